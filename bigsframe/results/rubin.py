"""The covariance and degrees of freedom of estimates that are pooled over imputations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bigsframe.arrays import Array, divide, gram
from bigsframe.results.covariances import Covariances
from bigsframe.results.numbers import Numbers


@dataclass(frozen=True, eq=False)
class _WithinAndBetween(Covariances):
    parts: Sequence[Covariances]
    deviations: Array  # a row per imputation, scaled so that their squares add up to "between"

    def among(self, places: Array) -> Array:
        within = sum(part.among(places) for part in self.parts) / len(self.parts)
        return within + gram(self.deviations[:, places], np.ones(len(self.parts)))


def pooled(parts: Sequence[Numbers]) -> tuple[Numbers, Array]:
    """By Rubin's rules, with each estimate's fraction of missing information."""
    m, values = len(parts), np.array([part.value for part in parts])
    # Taken from the first, so that equal estimates have no variance between them at all.
    deviations = values - values[0]
    deviations = (deviations - deviations.mean(axis=0)) * np.sqrt((1 + 1 / m) / (m - 1))
    between = (deviations**2).sum(axis=0)
    variances = between + np.mean([part.variances for part in parts], axis=0)
    covariance = _WithinAndBetween(variances, None, [part.covariance for part in parts], deviations)
    complete = np.min([np.where(part.is_exact, np.inf, part.df_for_t()) for part in parts], axis=0)
    df, missing = _barnard_and_rubin(m, divide(between, variances), complete)
    is_certain = np.zeros(len(df), bool)
    return Numbers(values.mean(axis=0), covariance, df, is_certain, is_census=False), missing


def _barnard_and_rubin(m: int, share: Array, complete_df: Array) -> tuple[Array, Array]:
    """Their df, and the missing information, from the share of the variance that is "between"."""
    with np.errstate(divide="ignore", invalid="ignore"):
        observed = complete_df * (1 - share) * (1 - 2 / (complete_df + 3))
        observed = np.where(np.isinf(complete_df), np.inf, observed)
        df = 1 / (share**2 / (m - 1) + 1 / observed)
    return np.nan_to_num(df, posinf=np.inf), share + (1 - share) * 2 / (df + 3)
