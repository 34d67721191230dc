"""Degrees of freedom against a plain count, and the coverage that they give."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests.worlds import noted


def count(units, holders, whole, is_total):
    """Units are (stratum, primary unit) pairs."""
    strata = {h for h, _ in holders} - whole
    return len({u for u in (units if is_total else holders) if u[0] in strata}) - len(strata)


@pytest.mark.filterwarnings("ignore:The statistic is undefined in")
@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("linked", [False, True])
def test_against_a_count(seed, linked):
    rng = np.random.default_rng(seed)
    sizes = rng.integers(2, 5, 4)
    places = [(h, c) for h, n in enumerate(sizes) for c in range(n) for _ in range(2)]
    whole = set(range(seed % 3))
    units = pd.DataFrame(places, columns=["h", "c"])
    units["N"] = [sizes[h] if h in whole else 20 for h, _ in places]
    size = len(places)
    motifs = pd.DataFrame({"y": rng.normal(size=size), "g": rng.integers(0, 4, size)})
    links, data = [(k, k) for k in range(size)], units.join(motifs)
    if linked:
        links = [(u, k) for k in range(size) for u in set(rng.integers(0, size, 2).tolist())]
        edges = pd.DataFrame(links, columns=["unit", "motif"])
        motifs = motifs.assign(motif=range(size), multiplicity=3)
        data = edges.big(units.assign(unit=range(size)), motifs)
    used = bf.svydesign(data, strata="h", ids="c", fpc="N")
    assert used.degf == count(places, places, whole, True)
    holders = {g: {places[u] for u, k in links if motifs["g"][k] == g} for g in set(motifs["g"])}
    for design in (used, bf.as_svrepdesign(used, "jackknife")):
        for statistic in (bf.svytotal, bf.svymean):
            is_total = statistic is bf.svytotal
            expected = {g: count(places, held, whole, is_total) for g, held in holders.items()}
            assert statistic("y ~ g", design).df.to_dict() == expected
    assert bf.svyglm("y ~ 1", used.subset("g == 1")).df.item() == expected[1]
    gap = bf.svycontrast(bf.svymean("y ~ g", used), {0: 1, 1: -1})
    assert gap.df == min(expected[0], expected[1])


@pytest.mark.parametrize(
    "call",
    [
        lambda d: bf.svymean("y", d),
        lambda d: bf.svyratio("y", "w", d),
        lambda d: bf.svyglm("y ~ w", d),
        lambda d: bf.svycontrast(bf.svymean("y + w", d), "y - w"),
    ],
)
def test_a_domain_inside_one_primary_unit(call):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"y": rng.random(20), "w": rng.uniform(2, 9, 20), "c": np.arange(20) % 4})
    result = call(bf.svydesign(data, ids="c", weights="w").subset("c == 0"))
    assert result.confint().isna().all(axis=None) and noted(result, "no degrees of freedom")
    table = result.summary().to_frame()
    assert "p" not in table or pd.to_numeric(table["p"], errors="coerce").isna().all()


def test_stratum_means_of_two_units_cover():
    rng, covered = np.random.default_rng(0), []
    population = rng.normal(size=(40, 200))
    truth = population.mean(axis=1)
    for _ in range(60):
        y = rng.permuted(population, axis=1)[:, :2].ravel()
        data = pd.DataFrame({"y": y, "h": np.arange(80) // 2, "N": 200})
        means = bf.svymean("y ~ h", bf.svydesign(data, strata="h", fpc="N"))
        assert (means.df == 1).all() and means.degf == 40
        ends = means.confint()
        covered += list((ends["lower"] <= truth) & (truth <= ends["upper"]))
    assert np.mean(covered) >= 0.93


def test_a_stratum_taken_whole_adds_none_and_the_intervals_cover():
    edges, units, motifs = bf.datasets.hospitals(population=True)
    largest = units["beds"].rank(method="first", ascending=False) <= 20
    units = units.drop(columns="sampled").assign(h=np.where(largest, "large", "rest"))
    big = edges.big(units, motifs, unit="hospital", motif="patient", population=True)
    planned = bf.svydesign(big, strata="h", n={"large": 20, "rest": 3})
    drawn = planned.draw(0)
    for design in (drawn, bf.as_svrepdesign(drawn, "jackknife")):
        assert design.degf == bf.svytotal("cost", design).df == 2
    run = bf.simulate("cost ~ 1", planned, {"m": "multiplicity"}, seed=0, coverage=True)
    assert run.to_frame()["coverage"].item() >= 0.93
