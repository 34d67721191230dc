"""Optimal weights for a noisy outcome, against a dense quadratic programme."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize

import bigsframe as bf
from tests import oracle, worlds
from tests.weighting.test_reference_values import lecturers
from tests.worlds import PLANS, close

PROMISED_GAP = 1e-6  # the search stops within this share of the least variance


def quadratic_form(links, design, proxy, cv):
    """The anticipated variance is ``shares @ form @ shares``."""
    chance, p = oracle.expected_counts(design), np.array([p for _, p in design])
    errors = np.array([[(u in s) / chance[u] - 1 for u, _ in links] for s, _ in design])
    moments = [[proxy[k] * proxy[j] * (1 + cv**2 * (k == j)) for _, j in links] for _, k in links]
    return errors.T * p @ errors * moments


def least(links, form):
    sums = pd.get_dummies([k for _, k in links]).to_numpy(float).T
    start = sums.T @ (1 / sums.sum(1))
    scaled = form / (start @ form @ start)
    found = minimize(
        lambda w: (w @ scaled @ w, 2 * scaled @ w),
        start,
        jac=True,
        method="SLSQP",
        bounds=[(0, 1)] * len(links),
        constraints={"type": "eq", "fun": lambda w: sums @ w - 1, "jac": lambda w: sums},
        options={"ftol": 1e-14, "maxiter": 1000},
    )
    assert found.success
    return found.x @ form @ found.x


@pytest.mark.parametrize(
    ("name", "seed", "column", "cv"),
    [
        (name, *case)
        for name in ["srs2", "stratified", "clustered", "poisson"]
        for case in [(0, None, 0.5), (1, "y", 1), (3, "y", 4)]
    ]
    + [("certain stratum", 0, None, 0.5)],
)
def test_the_anticipated_variance_is_the_least(name, seed, column, cv):
    world, plan = worlds.world(seed), PLANS[name]
    design, weights = plan.on_population(world), bf.Optimal(column, cv=cv)
    shares = design.incidence_weights(weights).set_index(["unit", "motif"])["weight"]
    assert shares.min() >= 0
    assert shares.groupby("motif").sum().to_dict() == close(dict.fromkeys(world.graph, 1))

    links, w = list(shares.index), shares.to_numpy()
    proxy = world.y if column else dict.fromkeys(world.graph, 1)
    form, plain = (quadratic_form(links, plan.design, proxy, noise) for noise in (cv, 0))
    result, best = bf.svyiwe("y ~ 1", design, weights=weights), least(links, form)
    assert w @ form @ w == pytest.approx(best, rel=PROMISED_GAP)
    assert w @ form @ w - result.details["optimality_gap"] <= best * (1 + 1e-9)
    assert result.details["anticipated_variance"] == close(w @ form @ w)
    assert result.details["proxy_variance"] == close(w @ plain @ w)
    estimates = oracle.constant(plan.design, shares.to_dict(), world.y)
    assert result.variance == close(oracle.variance(plan.design, estimates))


def test_members_of_a_cluster_scatter_independently():
    world, plan = worlds.world(3), PLANS["srs2"]
    edges, units, motifs = world.tables()
    motifs = motifs[["motif", "y"]].assign(home=np.arange(len(motifs)) // 2)
    big = edges.big(units[["unit"]], motifs, cluster="home", population=True)
    design, weights = bf.svydesign(big, n=2), bf.Optimal("y", cv=2)
    shares = design.incidence_weights(weights).set_index(["unit", "home"])["weight"]
    links, y = list(shares.index), motifs["y"]
    totals, sizes = y.groupby(motifs["home"]).sum(), (y**2).groupby(motifs["home"]).sum() ** 0.5
    form = quadratic_form(links, plan.design, totals, 0)
    form += quadratic_form(links, plan.design, sizes, 2) - quadratic_form(
        links, plan.design, sizes, 0
    )
    w = shares.to_numpy()
    assert w @ form @ w == pytest.approx(least(links, form), rel=PROMISED_GAP)


def test_a_rare_condition_among_students():
    design, p = bf.svydesign(lecturers()[0], n=60), 0.05

    def expected_variance(weights):
        """Of the count, up to a factor that is common to all constant weights."""
        links = design.incidence_weights(weights)
        totals, squares = links.groupby("d")["weight"].sum(), (links["weight"] ** 2).sum()
        noise = (squares - links["s"].nunique() / len(totals)) / (len(totals) - 1)
        return p**2 * totals.var() + p * (1 - p) * noise

    equal = expected_variance("multiplicity")
    assert round(expected_variance("pida") / equal, 2) == 0.60
    assert expected_variance(bf.Optimal(cv=((1 - p) / p) ** 0.5)) / equal <= 0.46


@pytest.mark.parametrize("cv", [-1, np.nan, np.inf, "1", None])
def test_a_bad_cv(cv):
    with pytest.raises(bf.BigsError, match="cv"):
        bf.Optimal(cv=cv)
