"""The shortcuts for independent draws and for many strata, against the matrix of all pairs."""

from math import perm

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.pairs.smooth import Smooth
from bigsframe.sampling.laws import hypergeometric
from tests.worlds import estimate


def population(rng, units, count):
    """One to four ancestors a motif, and three domains."""
    incidence = np.zeros((count, len(units)))
    for row in incidence:
        row[rng.choice(len(units), rng.integers(1, 5), replace=False)] = 1
    motif, unit = incidence.nonzero()
    motifs = pd.DataFrame({"motif": range(count), "y": rng.normal(1, 2, count)})
    motifs["g"] = motifs["motif"] % 3
    big = pd.DataFrame({"unit": unit, "motif": motif}).big(units, motifs, population=True)
    return incidence, pd.get_dummies(motifs["g"]).to_numpy() * motifs[["y"]].to_numpy(), big


def sampled(design, size):
    return np.isin(range(size), design.data.units.query("sampled")["unit"])


def ht_coefficients(missed):
    """From the chance that both of a pair are missed: the true and estimating coefficients."""
    q = np.diag(missed)
    covariance = missed - np.outer(q, q)
    independent = np.outer(1 - q, 1 - q)
    true = covariance / independent
    return true, true / (independent + covariance)


def check(result, values, seen, true, estimating):
    found = values * seen[:, None]
    assert result.vcov().to_numpy() == pytest.approx(found.T @ estimating @ found, rel=1e-10)
    assert result.variance.to_numpy() == pytest.approx(np.diag(values.T @ true @ values), rel=1e-10)


@pytest.mark.parametrize(
    ("draws", "largest"), [(2, None), (150, None), (1500, None), (3, 0.55), (300, 0.46)]
)
def test_independent_draws(monkeypatch, draws, largest):
    rng = np.random.default_rng(draws)
    p = rng.lognormal(0, 0.5, 300)
    if largest:
        p[0] = p[1:].sum() * largest / (1 - largest)
    p /= p.sum()
    incidence, values, big = population(rng, pd.DataFrame({"unit": range(300), "p": p}), 1500)
    design = bf.svydesign(big, probs="p", n=draws).draw(1)
    used, call = set(), Smooth.__call__
    monkeypatch.setattr(Smooth, "__call__", lambda s, totals: used.add(id(s)) or call(s, totals))

    chance = incidence @ p
    either = chance[:, None] + chance - (incidence * p) @ incidence.T
    missed = (1 - either) ** draws
    result, _ = estimate(design, "ht", "y ~ g")
    assert bool(used) == (draws > 100)  # a few draws see too few motifs to gain from it
    used.clear()
    check(result, values, incidence @ sampled(design, 300) > 0, *ht_coefficients(missed))
    assert used


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("weights", ["ht", "priority"])
def test_many_strata(monkeypatch, weights, sparse):
    if sparse:
        monkeypatch.setattr(hypergeometric, "_DENSE_ENTRIES", 0)
    rng = np.random.default_rng(5)
    sizes, take = rng.integers(6, 12, 40), rng.integers(2, 5, 40)
    take[0] = sizes[0] - 1
    stratum = rng.permutation(np.repeat(range(40), sizes))
    units = pd.DataFrame({"unit": range(len(stratum)), "h": stratum})
    incidence, values, big = population(rng, units, 150)
    design = bf.svydesign(big, strata="h", n=dict(enumerate(take.tolist()))).draw(2)
    sample = sampled(design, len(units))

    def chance(drawn, missed):
        """For each pair of rows, that all of their drawn units are drawn and the others missed."""
        result = (drawn @ missed.T + missed @ drawn.T == 0).astype(float)
        for h, (size, m) in enumerate(zip(sizes, take, strict=True)):
            t, u = (
                part.sum(axis=1)[:, None] + part.sum(axis=1) - part @ part.T
                for part in (drawn[:, stratum == h], missed[:, stratum == h])
            )
            table = [
                [perm(m, i) * perm(size - m, j) / (perm(size, i + j) or 1) for j in range(9)]
                for i in range(3)
            ]
            result *= np.array(table)[t.astype(int), u.astype(int)]
        return result

    if weights == "ht":
        terms = incidence @ sample > 0, *ht_coefficients(chance(0 * incidence, incidence))
    else:
        motif, unit = incidence.nonzero()
        own = np.eye(len(units))[unit]
        both = chance(own, incidence[motif] * (np.arange(len(units)) < unit[:, None]))
        first = np.diag(both)
        weight = 1 / incidence.sum(axis=1)[motif] / np.where(first > 0, first, np.inf)
        true = (both - np.outer(first, first)) * np.outer(weight, weight)
        values, terms = values[motif], (sample[unit], true, true / chance(own, 0 * own))
    check(estimate(design, weights, "y ~ g")[0], values, *terms)
