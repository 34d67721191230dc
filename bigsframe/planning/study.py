"""What the planning functions share: the estimators and the sample sizes to try."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from typing import Any

from bigsframe.caveats import warn
from bigsframe.design.building import bound
from bigsframe.design.design import Design, survey_of
from bigsframe.design.drawing import undrawn
from bigsframe.design.survey import Survey
from bigsframe.errors import BiasWarning, BigsError, TooLargeError, UnsupportedError, first_few
from bigsframe.pairs.sums import SlowError
from bigsframe.sampling.schemes.capabilities import Drawing
from bigsframe.statistics.asking import read_statistic
from bigsframe.statistics.estimand import Estimand
from bigsframe.statistics.selection import NOT_OFFERED
from bigsframe.weighting.constant import PIDA, Multiplicity
from bigsframe.weighting.estimator import Estimator
from bigsframe.weighting.ht import HT
from bigsframe.weighting.names import resolve
from bigsframe.weighting.priority import Priority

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


def survey_to_compare(design: Design, user: str) -> Survey:
    survey = survey_of(design)
    if survey.has_branches:
        raise UnsupportedError(
            f"{user} compares the weights of one graph; found {survey.scheme.description}. Call it "
            "on each design before joining them, and give the joined statistic weights=."
        )
    return survey


def read_estimators(estimators: Any, survey: Survey) -> dict[Any, Estimator]:
    if estimators is None:
        return _usual(survey)
    if isinstance(estimators, list | tuple):
        labels = [
            w if isinstance(w, str) else resolve(w, None, survey.default)._label for w in estimators
        ]
        if len(set(labels)) == len(labels):
            estimators = dict(zip(labels, estimators, strict=True))
    if not isinstance(estimators, Mapping) or not estimators:
        raise BigsError(
            'Expected estimators to map distinct labels to weights, such as {"HT": "ht", '
            f'"PIDA": bf.PIDA(0.5)}}; found {estimators!r:.80}.'
        )
    return {label: resolve(weights, None, survey.default) for label, weights in estimators.items()}


def _usual(survey: Survey) -> dict[Any, Estimator]:
    """The paper's estimators, as far as the design and the tables allow them."""
    usable = {}
    for label, estimator in _USUAL.items():
        if estimator == PIDA(0) and survey.scheme.is_uniform:
            continue  # it is the multiplicity estimator
        try:
            bound(survey, estimator)
        except TooLargeError as error:
            warn_of_omission(label, error)
            continue
        except UnsupportedError:
            continue
        usable[label] = estimator
    return usable


def warn_of_omission(label: Any, error: Exception) -> None:
    how = "passes a size limit"
    if isinstance(error, SlowError):
        how = "would take minutes: name it in estimators= to wait"
    warn(f"{label} is left out, as its exact variance {how}.")


def at_sizes(survey: Survey, n: Any) -> list[Survey]:
    """The undrawn design at each size; a mapping by stratum is one size."""
    several = isinstance(n, Iterable) and not isinstance(n, str) and not hasattr(n, "keys")
    surveys = [undrawn(survey, size) for size in (n if several else [n])]
    if not surveys:
        raise BigsError("Expected at least one sample size in n; found none.")
    return surveys


def size_of(survey: Survey) -> int | float:
    n = survey.scheme.n
    return round(n) if abs(n - round(n)) < 1e-9 else n


def allocations(surveys: list[Survey]) -> list[str] | None:
    """Each size in full, where a total alone would not tell them apart."""
    sizes = [size_of(survey) for survey in surveys]
    if len(set(sizes)) == len(sizes):
        return None
    texts = [Drawing.of(survey.scheme).allocation for survey in surveys]
    return texts if len(set(sizes)) < len(set(texts)) else None


def asker(formula: str, statistic: Any, denominator: Any = None) -> Callable[[Survey], Estimand]:
    return partial(read_statistic(statistic, denominator=denominator), formula, na_rm=NOT_OFFERED)


def single(estimand: Estimand, user: str) -> Estimand:
    if not estimand.labels.is_scalar:
        raise BigsError(
            f'Expected one numeric total (or mean or ratio) for {user}, as in "y ~ 1"; found '
            f"{first_few(estimand.labels.index)}. For one domain, use design.subset."
        )
    return estimand


def require_values(estimand: Estimand, user: str) -> None:
    if not estimand.selection.known:
        raise BigsError(
            f"{user} needs the study variable for every motif of the population; found missing or "
            'infinite values. Use a proxy that is known for all of them, or "1 ~ 1".'
        )


def warn_of_bias(sizes: list[Any], flags: dict[Any, list[bool]]) -> None:
    """One warning for a whole study, from whether each label is biased at each size."""
    biased = {label: list(itertools.compress(sizes, at)) for label, at in flags.items() if any(at)}
    if biased:
        cases = "; ".join(f"{label} at n = {first_few(sizes)}" for label, sizes in biased.items())
        warn(
            f"Some estimators are biased under this design: {cases}. See the bias column.",
            BiasWarning,
        )
