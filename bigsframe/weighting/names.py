"""The meaning of ``weights=`` and ``gamma=``."""

from __future__ import annotations

from typing import Any, TypeAlias

from bigsframe.errors import BigsError, check_option
from bigsframe.weighting.balanced import BalancedHT
from bigsframe.weighting.constant import GWSM, PIDA, Multiplicity
from bigsframe.weighting.estimator import Estimator
from bigsframe.weighting.ht import HT
from bigsframe.weighting.optimal import Optimal
from bigsframe.weighting.priority import Priority

Weights: TypeAlias = str | Estimator | None

NAMED: dict[str, Estimator] = {
    "multiplicity": Multiplicity(),
    "pida": PIDA(),
    "ht": HT(),
    "priority": Priority(),
    "gwsm": GWSM(),
    "optimal": Optimal(),
    "balanced": BalancedHT(),
}


def resolve(
    weights: Any, gamma: float | None = None, default: Estimator | None = None
) -> Estimator:
    if isinstance(weights, str):
        weights = weights.lower()
        estimator = NAMED[check_option("weights (the estimator)", weights, NAMED)]
    else:
        estimator = default if weights is None and default is not None else weights
    if not isinstance(estimator, Estimator):
        raise BigsError(
            'Expected weights to be an estimator, such as "pida" or bf.PIDA(0.5); found '
            f"{weights!r:.80}. Sampling weights go to svydesign, and link weights to LinkWeights."
        )
    if gamma is None:
        return estimator
    if weights not in ("pida", "balanced"):
        raise BigsError(
            f'Expected gamma only with weights="pida" or "balanced"; found it with '
            f"weights={weights!r}. Leave gamma out, or write bf.PIDA(gamma)."
        )
    return PIDA(gamma) if weights == "pida" else BalancedHT(PIDA(gamma))
