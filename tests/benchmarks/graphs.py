"""Simulated tables for the benchmarks, and the hand-written code that we are timed against."""

from math import comb

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.special import gammaln


def survey(motifs, frame, sample, multiplicities=(1, 5), strata=1, text=False):
    """Each motif has one sampled ancestor and the rest anywhere; links are in shuffled order."""
    rng = np.random.default_rng(0)
    drawn = rng.choice(frame, sample, replace=False)
    size = rng.integers(multiplicities[0], multiplicities[1] + 1, motifs)
    motif = np.repeat(np.arange(motifs), size)
    unit = rng.integers(frame, size=len(motif))
    unit[np.cumsum(size) - size] = rng.choice(drawn, motifs)
    motif, unit = np.divmod(rng.permutation(np.unique(motif * frame + unit)), frame)
    sampled, found = np.zeros(frame, bool), np.bincount(unit, minlength=frame)
    sampled[drawn] = True
    known = rng.permutation(np.flatnonzero(sampled | (found > 0)))

    def ids(prefix, codes):
        return pd.Series(codes).map((prefix + "{:08d}").format) if text else codes

    edges = pd.DataFrame({"unit": ids("U", unit), "motif": ids("M", motif)})
    units = pd.DataFrame(
        {
            "unit": ids("U", known),
            "sampled": sampled[known],
            "degree": (found + ~sampled * rng.poisson(8, frame))[known],
        }
    )
    if strata > 1:
        units["stratum"] = known % strata
    y = rng.gamma(2, 3, (2, motifs))
    table = pd.DataFrame({"motif": ids("M", rng.permutation(motifs)), "y": y[0], "x": y[1]})
    return edges, units, table


def baseline(edges, units, motifs, frame, gamma=0.5):
    """The PIDA estimate and its variance estimate in plain pandas, with no checks."""
    links = edges.merge(units[["unit", "degree"]], on="unit").merge(
        motifs[["motif", "y"]], on="motif"
    )
    links["score"] = links["degree"] ** -gamma
    links["share"] = links["score"] / links.groupby("motif")["score"].transform("sum")
    z = (links["share"] * links["y"]).groupby(links["unit"]).sum()
    z = z.reindex(units.loc[units["sampled"], "unit"], fill_value=0)
    return frame * z.mean(), frame**2 * (1 - len(z) / frame) * z.var() / len(z)


def tuned_probabilities(edges, motifs, frame, sample):
    """The motifs' inclusion probabilities, and all the joint ones by a look-up table."""
    unit, _ = pd.factorize(edges["unit"])
    row = pd.Index(motifs["motif"]).get_indexer(edges["motif"])
    incidence = sparse.csr_array((np.ones(len(edges), int), (row, unit)))
    size = incidence.sum(axis=1)
    missed = np.append(1, np.cumprod(1 - sample / (frame - np.arange(2 * size.max()))))
    union = size[:, None] + size - (incidence @ incidence.T).toarray()
    return 1 - missed[size], 1 - missed[size][:, None] - missed[size] + missed[union]


def textbook_probabilities(edges, motifs, frame, sample):
    """The same as it is printed: a dense incidence matrix, and a binomial ratio for each pair."""
    unit, units = pd.factorize(edges["unit"])
    incidence = np.zeros((len(motifs), len(units)))
    incidence[pd.Index(motifs["motif"]).get_indexer(edges["motif"]), unit] = 1

    def missed(size):
        outside = gammaln(frame - size + 1) - gammaln(frame - size - sample + 1)
        return np.exp(outside - gammaln(frame + 1) + gammaln(frame - sample + 1))

    size = incidence.sum(axis=1)
    neither = missed(size[:, None] + size - incidence @ incidence.T)
    return 1 - missed(size), 1 - missed(size)[:, None] - missed(size) + neither


def dense_ht(probabilities, edges, motifs, frame, sample):
    chance, joint = probabilities(edges, motifs, frame, sample)
    weighted = motifs["y"].to_numpy() / chance
    return weighted.sum(), weighted @ (1 - np.outer(chance, chance) / joint) @ weighted


def simulation_loop(big, sizes, replicates):
    """The paper's seven estimators, one replicate at a time, with all else worked out first."""
    rng, incidence = np.random.default_rng(0), big.incidence().toarray().astype(float)
    frame, degree, size = len(incidence), incidence.sum(axis=1), incidence.sum(axis=0)
    scores = [incidence * np.maximum(degree, 1)[:, None] ** -gamma for gamma in (0, 1, 2)]
    z = np.array([(score / score.sum(axis=0)).sum(axis=1) for score in scores])
    orders = [rng.permutation(frame), np.argsort(degree), np.argsort(-degree)]
    ranks, motif = [np.argsort(order) for order in orders], np.arange(len(size))
    found = np.empty((len(sizes), replicates, 7))
    for at, m in enumerate(sizes):
        ht = 1 / np.array([1 - comb(frame - int(a), m) / comb(frame, m) for a in size])
        first = np.array(
            [comb(frame - 1 - d, m - 1) / comb(frame, m) for d in range(int(size.max()) + 1)]
        )
        weights = [
            incidence[o] / size / first[(np.cumsum(incidence[o], 0) - incidence[o]).astype(int)]
            for o in orders
        ]
        for replicate in range(replicates):
            sample = rng.choice(frame, m, replace=False)
            row = [ht @ incidence[sample].any(axis=0), *z[:, sample].sum(axis=1) * frame / m]
            for rank, weight in zip(ranks, weights, strict=True):
                own = weight[np.sort(rank[sample])]
                row.append(own[(own > 0).argmax(axis=0), motif].sum())
            found[at, replicate] = row
    return found


def grid(side):
    """A square of cells, a tenth of them in one network."""
    row, col = np.divmod(np.random.default_rng(0).permutation(side * side), side)
    patch = int(np.ceil(side / 10**0.5))
    plants = ((row < patch) & (col < patch)).astype(int)
    return pd.DataFrame(
        {"row": row, "col": col, "plants": plants, "sampled": np.arange(side * side) < 100}
    )
