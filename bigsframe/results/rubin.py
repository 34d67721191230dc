"""The covariance and degrees of freedom of estimates that are pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, divide, gram
from bigsframe.results.covariances import Covariances


@dataclass(frozen=True, eq=False)
class Pooled(Covariances):
    """Within and between. The parts are kept, so that a contrast is taken in each imputation."""

    parts: Sequence[Covariances]
    deviations: Array  # a row per imputation, scaled so that their squares add up to "between"

    @classmethod
    def over(cls, parts: Sequence[Covariances], deviations: Array) -> Pooled:
        within = np.mean([part.variances for part in parts], axis=0)
        return cls(within + (deviations**2).sum(axis=0), None, parts, deviations)

    def among(self, places: Array) -> Array:
        within = sum(part.among(places) for part in self.parts) / len(self.parts)
        return within + gram(self.deviations[:, places], np.ones(len(self.parts)))

    def transformed(self, gradient: Array) -> Covariances:
        parts = [part.transformed(gradient) for part in self.parts]
        return Pooled.over(parts, np.nan_to_num(self.deviations) @ gradient.T)


def pooled_df(values: Array, variances: Array, complete_df: Array) -> tuple[Array, Array]:
    """Barnard and Rubin's, and the fraction of missing information. A row is an imputation."""
    m = len(values)
    between = (1 + 1 / m) * values.var(axis=0, ddof=1)
    share = divide(between, between + variances.mean(axis=0))
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = complete_df * (1 - share) * (1 - 2 / (complete_df + 3))
        observed = np.where(np.isinf(complete_df), np.inf, observed)
        df = 1 / (share**2 / (m - 1) + 1 / observed)
    return np.nan_to_num(df, posinf=np.inf), share + (1 - share) * 2 / (df + 3)
