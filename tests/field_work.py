"""Every sample, subsample and response pattern of a tiny graph, and the tables each one yields."""

import itertools
import math
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

import bigsframe as bf
from tests import oracle
from tests.worlds import Plan, close

GRAPH = {"a": {1}, "b": {1, 2}, "c": {1, 3}, "d": {2}, "e": {2, 3}}  # units 4 and 5 have no links
DEGREE = oracle.degrees(GRAPH)
Y = {"a": 3.0, "b": -2.0, "c": 7.5, "d": 11.0, "e": 5.0, "B": 4.0, "E": -1.5}
GROUP = {"a": "u", "b": "v", "c": "u", "d": "v", "e": "u", "B": "u", "E": "v"}
EXTRA_MEMBERS = {"B": 2, "E": 3}  # of clusters b and e, and the one unit that each links to


def _plans():
    def column(*values):
        return dict(enumerate(values, start=1))

    strata = oracle.stratified({"a": [(1,), (3,), (4,)], "b": [(2,)]}, {"a": 2, "b": 1})
    clusters = oracle.stratified({0: [(1, 3), (2,), (4,)]}, {0: 2})
    pairs = [(1, 3), (1, 4), (3, 4)]
    stages = [((*pair, other), 1 / 9) for pair in pairs for other in (2, 5)] + [((2, 5), 1 / 3)]
    chance, per_draw = column(0.4, 0.7, 1, 1), column(0.2, 0.3, 0.5)
    return {
        "srs": Plan(oracle.srs([1, 2, 3, 4], 2), sizes={"fpc": 4}, planned={"n": 2}),
        "small srs": Plan(oracle.srs([1, 2, 3], 2), sizes={"fpc": 3}, planned={"n": 2}),
        "census": Plan(oracle.srs([1, 2, 3], 3), sizes={"fpc": 3}, planned={"n": 3}),
        "stratified": Plan(
            strata,
            {"h": column(*"abaa")},
            {"strata": "h"},
            {"fpc": {"a": 3, "b": 1}},
            {"n": {"a": 2, "b": 1}},
        ),
        "poisson": Plan(oracle.poisson(chance), {"p": chance}, {"probs": "p", "pps": "poisson"}),
        "clustered": Plan(clusters, {"c": column(1, 2, 1, 3)}, {"ids": "c"}, {"fpc": 3}, {"n": 2}),
        "two-stage": Plan(
            stages,
            {
                "c": column(1, 2, 1, 1, 3),
                "place": column(1, 2, 3, 4, 5),
                "clusters": column(3, 3, 3, 3, 3),
                "places": column(3, 1, 3, 3, 1),
                "quota": column(2, 1, 2, 2, 1),
            },
            {"ids": ["c", "place"]},
            {"fpc": ["clusters", "places"]},
            {"n": [2, "quota"]},
        ),
        "draws": Plan(oracle.draws(per_draw, 2), {"p": per_draw}, {"probs": "p"}, {}, {"n": 2}),
    }


PLANS = _plans()


def _answers(chances, asked):
    return oracle.poisson({case: chances.get(case, 1) for case in sorted(asked)})


@dataclass
class Study:
    """``units``, ``clusters`` and ``motifs`` give the chances of response that are below 1."""

    plan: Plan
    take: int | None = None
    units: dict | None = None
    clusters: dict | None = None
    motifs: dict | None = None
    grouped: bool = False
    counts_only: bool = False  # a multiplicity column, in place of the links that were not taken

    @property
    def members(self):
        return [*GRAPH, *(EXTRA_MEMBERS if self.grouped else [])]

    def _subsamples(self, units):
        links = [[(u, k) for k in GRAPH if u in GRAPH[k]] for u in units]
        ways = [itertools.combinations(own, min(self.take or 9, len(own))) for own in links]
        subsamples = [set().union(*picks) for picks in itertools.product(*ways)]
        return [(taken, 1 / len(subsamples)) for taken in subsamples]

    def outcomes(self):
        """Pairs of (sample, agreeing units, links taken, clusters in, motifs in) and its chance."""
        for sample, p in self.plan.design:
            for agreed, q in _answers(self.units or {}, set(sample)):
                for taken, r in self._subsamples(agreed):
                    for opened, s in _answers(self.clusters or {}, {k for _, k in taken}):
                        asked = [m for m in self.members if m.lower() in opened]
                        for answered, t in _answers(self.motifs or {}, asked):
                            yield (sample, agreed, taken, opened, answered), p * q * r * s * t

    def _edges(self, links):
        rows = sorted(links)
        if self.grouped:
            rows += [(u, m) for m, u in EXTRA_MEMBERS.items() if (u, m.lower()) in links]
        return pd.DataFrame(rows, columns=["unit", "motif"])

    def _units(self, ids, **more):
        columns = {name: [values[u] for u in ids] for name, values in self.plan.columns.items()}
        return pd.DataFrame({"unit": ids, "degree": [DEGREE[u] for u in ids], **columns, **more})

    def population(self, **arguments):
        edges = self._edges({(u, k) for k in GRAPH for u in GRAPH[k]})
        rows = [(m, m.lower(), Y[m], GROUP[m]) for m in self.members]
        big = edges.big(
            self._units(sorted(oracle.expected_counts(self.plan.design))),
            pd.DataFrame(rows, columns=["motif", "home", "y", "g"]),
            cluster="home" if self.grouped else None,
            population=True,
        )
        return bf.svydesign(big, **self.plan.arguments, **self.plan.planned, **arguments)

    def design(self, outcome):
        """From what the field team knows: those who did not answer have no study variables."""
        sample, agreed, taken, opened, answered = outcome
        found = {k for _, k in taken}
        edges = self._edges(
            taken if self.counts_only else {(u, k) for k in found for u in GRAPH[k]}
        )
        pairs = zip(edges["unit"], edges["motif"], strict=True)
        edges["taken"] = [(u, m.lower()) in taken for u, m in pairs]
        ids = sorted({*sample, *edges["unit"]}, reverse=True)
        units = self._units(
            ids,
            sampled=[u in sample for u in ids],
            agreed=[u in agreed if u in sample else None for u in ids],
            p_agreed=[(self.units or {}).get(u, 1.0) for u in ids],
        )
        rows = [
            (m, k, len(GRAPH[k]), k in opened, (self.clusters or {}).get(k, 1.0))
            + (m in answered if k in opened else None, (self.motifs or {}).get(m, 1.0))
            + ((Y[m], GROUP[m]) if m in answered else (np.nan, None))
            for m in self.members
            if (k := m.lower()) in found
        ]
        names = "motif home multiplicity opened p_opened answered p_answered y g"
        big = edges.big(
            units,
            pd.DataFrame(rows, columns=names.split()).astype({"y": float}),
            subsample=None if self.take is None else self.counts_only or "taken",
            responded="agreed" if self.units else None,
            cluster="home" if self.grouped else None,
        )
        design = bf.svydesign(
            big, **self.plan.arguments, **self.plan.sizes, **self.plan._draws(sample)
        )
        for on, flag in [("units", "agreed"), ("clusters", "opened"), ("motifs", "answered")]:
            if getattr(self, on):
                design = bf.nonresponse(design, f"{flag} ~ 1", probs=f"p_{flag}", on=on)
        return design

    def expected(self, outcome, weights):
        """The estimates for domains u and v, by their definition."""
        sample, _, taken, _, answered = outcome
        design = self.plan.design
        chance, totals = oracle.expected_counts(design), {"u": 0.0, "v": 0.0}
        shares = oracle.multiplicity_shares(GRAPH)
        if weights == "pida":
            shares = oracle.pida_shares(GRAPH, design, 1)
        for m in answered:
            k = m.lower()
            if weights == "ht":
                weight = 1 / sum(p for other, p in design if GRAPH[k] & set(other))
            else:
                weight = math.fsum(
                    sample.count(u)
                    / (chance[u] * (self.units or {}).get(u, 1))
                    * max(DEGREE[u] / (self.take or 9), 1)
                    * shares[u, k]
                    for u in GRAPH[k]
                    if (u, k) in taken
                )
            response = (self.clusters or {}).get(k, 1) * (self.motifs or {}).get(m, 1)
            totals[GROUP[m]] += weight * Y[m] / response
        return np.array(list(totals.values()))

    def covariance(self, weights):
        """The true covariance of the two domains' estimates, which are checked to be unbiased."""
        outcomes, chances = zip(*self.outcomes(), strict=True)
        values = np.array([self.expected(outcome, weights) for outcome in outcomes])
        truth = [sum(Y[m] for m in self.members if GROUP[m] == g) for g in "uv"]
        assert chances @ values == close(truth)
        return np.cov(values.T, aweights=chances, ddof=0)

    def prove(self, total=None, domains=None):
        """Check each estimate and the mean variance estimate, for the two estimators named."""
        variance, covariance = 0, np.zeros((2, 2))
        for outcome, p in self.outcomes():
            design = self.design(outcome)
            if total:
                result = _estimate("y ~ 1", design, total)
                assert result.estimate == close(self.expected(outcome, total).sum())
                variance += p * result.variance_estimate
            if domains and outcome[-1]:
                result = _estimate("y ~ g", design, domains)
                estimates = result.coef().reindex(["u", "v"], fill_value=0).to_numpy()
                assert estimates == close(self.expected(outcome, domains))
                found = result.vcov().reindex(index=["u", "v"], columns=["u", "v"], fill_value=0)
                covariance += p * found.to_numpy()
        assert not total or variance == close(self.covariance(total).sum())
        assert not domains or covariance == close(self.covariance(domains))


def _estimate(formula, design, weights):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.VarianceWarning)  # an unbiased one can be negative
        return bf.svyiwe(formula, design, weights=bf.PIDA(1) if weights == "pida" else weights)


def text(summarised):
    """A summary on one line."""
    return " ".join(summarised.summary().as_text().split())
