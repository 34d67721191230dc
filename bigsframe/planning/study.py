"""What the planning functions share: the estimators and the sample sizes to try."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import Any

from bigsframe.analysis import questions
from bigsframe.analysis.design import Design
from bigsframe.analysis.estimation import Question
from bigsframe.errors import BiasWarning, BigsError, UnsupportedError, first_few, warn
from bigsframe.weighting.constant import PIDA, Multiplicity
from bigsframe.weighting.ht import HT
from bigsframe.weighting.priority import Priority
from bigsframe.weighting.rule import Estimator

_USUAL: dict[str, Estimator] = {
    "HT": HT(),
    "multiplicity": Multiplicity(),
    "PIDA 0": PIDA(0),
    "PIDA 1": PIDA(1),
    "PIDA 2": PIDA(2),
    "priority random": Priority("random", seed=0),
    "priority ascending": Priority("ascending"),
    "priority descending": Priority("descending"),
}


def read_estimators(estimators: Any, design: Design) -> dict[Any, Estimator]:
    if estimators is None:
        return _usual(design)
    if isinstance(estimators, list | tuple):
        labels = [
            w if isinstance(w, str) else design._estimator(w, None)._label for w in estimators
        ]
        if len(set(labels)) == len(labels):
            estimators = dict(zip(labels, estimators, strict=True))
    if not isinstance(estimators, Mapping) or not estimators:
        raise BigsError(
            'Expected estimators to map distinct labels to weights, such as {"HT": "ht", '
            f'"PIDA": bf.PIDA(0.5)}}; found {estimators!r:.80}.'
        )
    return {label: design._estimator(weights, None) for label, weights in estimators.items()}


def _usual(design: Design) -> dict[Any, Estimator]:
    """The paper's estimators, as far as the design and the tables allow them."""
    usable = {}
    for label, estimator in _USUAL.items():
        if estimator == PIDA(0) and design._scheme.is_uniform:
            continue  # it is the multiplicity estimator
        try:
            design._rule(estimator)
        except UnsupportedError:
            continue
        usable[label] = estimator
    return usable


def at_sizes(design: Design, n: Any) -> list[Design]:
    """The undrawn design at each size; a mapping by stratum is one size."""
    several = isinstance(n, Iterable) and not isinstance(n, str) and not hasattr(n, "keys")
    designs = [design._undrawn(size) for size in (n if several else [n])]
    if not designs:
        raise BigsError("Expected at least one sample size in n; found none.")
    return designs


def size_of(design: Design) -> int | float:
    n = design._scheme.n
    return round(n) if abs(n - round(n)) < 1e-9 else n


def single_total(formula: str, design: Design, user: str) -> Question:
    question = questions.totals(formula, design, na_rm=False)
    if not question.scalar:
        raise BigsError(
            f'Expected one numeric total for {user}, as in "y ~ 1"; found {formula!r}, which has '
            f"{len(question.index)}. For one domain, use design.subset."
        )
    return question


def require_values(question: Question, user: str) -> None:
    if not question.selection.known:
        raise BigsError(
            f"{user} needs the study variable for every motif of the population; found missing or "
            'infinite values. Use a proxy that is known for all of them, or "1 ~ 1".'
        )


def warn_of_bias(biased: dict[Any, list[Any]]) -> None:
    """One warning for a whole study, from each label's sample sizes with a bias."""
    if biased:
        cases = "; ".join(f"{label} at n = {first_few(sizes)}" for label, sizes in biased.items())
        warn(
            f"Some estimators are biased under this design: {cases}. See the bias column.",
            BiasWarning,
        )
