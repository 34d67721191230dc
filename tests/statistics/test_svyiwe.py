"""Formulas and domains."""

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import worlds
from tests.worlds import close
from tests.worlds import hospitals_with as design

ESTIMATORS = ["multiplicity", "pida", "ht", "priority", bf.HTType(lambda h, m: h**0.5)]


def by_hand(used, values, by=None):
    motifs = used.data.motifs.set_index("patient")
    weighted = used.motif_weights() * values(motifs)
    return weighted.sum() if by is None else weighted.groupby([motifs[b] for b in by]).sum()


@pytest.mark.parametrize(
    ("formula", "values"),
    [
        ("cost ~ 1", lambda t: t["cost"]),
        ("~cost", lambda t: t["cost"]),
        ("1 ~ 1", lambda t: 1),
        ("~1", lambda t: 1),
        ("I(age > 65) ~ 1", lambda t: t["age"] > 65),
        ("old ~ 1", lambda t: t["age"] > 65),
        ("`unit cost` ~ 1", lambda t: t["cost"] / t["days"]),
        ("I(cost / days) ~ 1", lambda t: t["cost"] / t["days"]),
        ("I(2 * days^2 + (age > 65)^2) ~ 1", lambda t: 2 * t["days"] ** 2 + (t["age"] > 65)),
        ("np.log(cost) ~ 1", lambda t: np.log(t["cost"])),
        ("I((sex == 'F') * cost) ~ 1", lambda t: (t["sex"] == "F") * t["cost"]),
        ("I(old + (days > 5)) ~ 1", lambda t: 1 * (t["age"] > 65) + (t["days"] > 5)),
    ],
)
def test_one_total(formula, values):
    used = design(old=lambda t: t["age"] > 65, **{"unit cost": lambda t: t["cost"] / t["days"]})
    result = bf.svyiwe(formula, used)
    assert isinstance(result.estimate, float) and isinstance(result.se, float)
    assert result.estimate == close(by_hand(used, values))
    assert result.vcov().shape == (1, 1)


def test_several_totals_levels_and_domains():
    used = design(old=lambda t: t["age"] > 65, long=lambda t: np.where(t["days"] > 6, "y", "n"))
    both = bf.svyiwe("cost + days ~ 1", used)
    assert both.estimate.index.tolist() == ["cost", "days"]
    assert both.vcov().sum().sum() == close(bf.svyiwe("I(cost + days) ~ 1", used).se ** 2)
    levels = bf.svyiwe("sex + long ~ 1", used).estimate
    assert levels.index.tolist() == ["sex[F]", "sex[M]", "long[n]", "long[y]"]
    assert levels[:2].tolist() == close(by_hand(used, lambda t: 1, ["sex"]).tolist())
    cells = bf.svyiwe("cost ~ sex + old", used)
    expected = by_hand(used, lambda t: t["cost"], ["sex", "old"])
    assert cells.estimate.to_dict() == close(expected.to_dict())
    assert cells.vcov().sum().sum() == close(both.variance_estimate["cost"])


@pytest.mark.parametrize("weights", ESTIMATORS)
def test_one_rule_for_domains(weights):
    used = design(women=lambda t: t["cost"].where(t["sex"] == "F"))
    grouped = bf.svyiwe("cost ~ sex", used, weights=weights)
    by = bf.svyby("~cost", "~sex", used, bf.svytotal, weights=weights)
    assert by.vcov().to_numpy() == close(grouped.vcov().to_numpy())
    for result in [
        bf.svyiwe("cost ~ 1", used.subset("sex == 'F'"), weights=weights),
        bf.svyiwe("women ~ 1", used.subset(lambda t: t["sex"] == "F"), weights=weights),
        bf.svyiwe("women ~ 1", used, weights=weights, na_rm=True),
    ]:
        assert [result.estimate, result.se] == close([grouped.estimate["F"], grouped.se["F"]])
        assert result.degf == 11


@pytest.mark.filterwarnings("ignore::bigsframe.VarianceWarning")
@pytest.mark.parametrize("weights", [*ESTIMATORS, "gwsm", "optimal", bf.RaoBlackwell("pida", 1)])
def test_a_domain_mean_is_a_ratio_and_a_coefficient(weights):
    used = worlds.hospital_population()
    means = bf.svyby("~cost", "~sex", used, bf.svymean, weights=weights)
    ratio = bf.svyratio("~I(cost * (sex == 'M'))", "~I(sex == 'M')", used, weights=weights)
    model = bf.svyglm("cost ~ 0 + sex", used, weights=weights)
    members = ["estimate", "variance_estimate"]
    for member in members + ["variance"] * (weights in ("multiplicity", "ht", "optimal")):
        assert getattr(ratio, member) == close(getattr(means, member)["M"])
        assert getattr(model, member).tolist() == close(getattr(means, member).tolist())


def test_a_missing_group_never_becomes_a_group():
    used = design(sex=lambda t: t["sex"].where(t["age"] < 90, " "))
    for call in [
        lambda **k: bf.svyiwe("cost ~ sex", used, **k),
        lambda **k: bf.svyby("cost", "sex", used, "svymean", **k),
        lambda **k: bf.svyiwe("sex ~ 1", used, **k),
        lambda **k: bf.svyglm("cost ~ sex", used, **k),
    ]:
        with pytest.raises(bf.BigsError, match="'sex' of the motifs table; found missing"):
            call()
        result = call(na_rm=True)
        assert len(result.estimate) == 2
        assert "na_rm left out" in result.notes[0]
    with pytest.raises(bf.BigsError, match="missing values"):
        used.subset("sex != 'F'")


@pytest.mark.parametrize("weights", [*ESTIMATORS, "gwsm", bf.RaoBlackwell("pida")])
def test_a_sample_that_found_nothing(weights):
    edges = pd.DataFrame(columns=["unit", "motif", "y", "g"])
    used = bf.svydesign(edges.big(pd.DataFrame({"unit": ["a", "b", "c"]})), fpc=10)
    result = bf.svyiwe("y ~ 1", used, weights=weights)
    assert (result.estimate, result.variance_estimate) == (0, 0)
    assert "need not mean that the estimate is exact" in result.notes[-1]
    assert "0 observed" in repr(result) + repr(used) + repr(used.data)
    assert bf.svyiwe("y ~ g", used, weights=weights).estimate.empty
    with pytest.warns(bf.BigsWarning, match="undefined"):
        assert np.isnan(bf.svymean("~y", used, weights=weights).estimate)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: bf.svyiwe("cost/days ~ 1", d), r"inside I\("),
        (lambda d: bf.svyiwe("cost - days ~ 1", d), r"inside I\("),
        (lambda d: bf.svyiwe("cost ~ sex ~ age", d), "more than one ~"),
        (lambda d: bf.svyiwe("", d), "A term is missing"),
        (lambda d: bf.svyiwe("csot ~ 1", d), "Did you mean 'cost'"),
        (lambda d: bf.svyiwe("beds ~ 1", d), "'beds' in the motifs table"),
        (lambda d: bf.svyiwe("I(lgo(cost)) ~ 1", d), "Did you mean 'log'"),
        (lambda d: bf.svyiwe("log(days - days) ~ 1", d), "infinite values"),
        (lambda d: bf.svyiwe(d, "cost ~ 1"), "Expected a Design; found str"),
        (lambda d: bf.svyiwe("cost ~ 1", d.data), "Expected a Design; found SampleBIG"),
        (lambda d: bf.svyiwe("cost ~ 1", d, weights="pdia"), "Did you mean 'pida'"),
        (lambda d: bf.svyiwe("cost ~ 1", d, weights="ht", gamma=1), "gamma only with"),
        (lambda d: bf.svyiwe("cost ~ 1", d, gamma=1), "gamma only with"),
        (lambda d: bf.svyiwe("cost ~ 1", d, weights="pida", gamma=np.nan), "finite number"),
        (lambda d: bf.svyiwe("cost ~ 1", d, weights=bf.Priority("bdes")), "Did you mean 'beds'"),
        (lambda d: bf.svyiwe("cost ~ 1", d, weights="optimal"), "population=True"),
        (lambda d: bf.svyiwe("cost ~ 1", d, na_rm="False"), "True or False"),
        (lambda d: bf.svyquantile("cost", d, 50), "from 0 to 1"),
        (lambda d: bf.svyby("cost", "sex", d, np.mean), "statistic to be one of"),
        (lambda d: bf.svyby("cost", "sex", d, bf.svyratio), "denominator"),
        (lambda d: d.subset("age == '50'"), "without quotes"),
        (lambda d: d.draw(1), "population=True"),
        (lambda d: bf.as_svrepdesign(d, seed="one"), "Expected seed"),
        (lambda d: bf.datasets.hospitals(seed="one"), "Expected seed"),
        (lambda d: bf.datasets.simulation_graph(seed=-1), "Expected seed"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(bf.BigsError, match=message):
        call(design())


def test_many_domains_stay_sparse_and_give_the_same_covariance(monkeypatch):
    sizes = {"north": 18, "centre": 18, "south": 18}
    used = worlds.hospital_design(strata="region", fpc=sizes)
    expected = bf.svyiwe("cost ~ age", used).vcov().to_numpy()
    monkeypatch.setattr("bigsframe.pairs.forms._DENSE_ENTRIES", 0)
    assert bf.svyiwe("cost ~ age", used).vcov().to_numpy() == close(expected)


def test_a_quantile_whose_interval_leaves_the_data_has_no_standard_error():
    used = bf.svydesign(pd.DataFrame({"y": range(8)}), fpc=80)
    with pytest.warns(bf.VarianceWarning, match="Woodruff's interval runs past"):
        result = bf.svyquantile("y", used, 0.1)
    assert result.estimate == 0 and np.isnan(result.se)
