"""Agreement with R's survey package, version 4.1.1. answers.R wrote answers.csv."""

from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf

HERE = Path(__file__).parent
DATA, LINKS = pd.read_csv(HERE / "ordinary.csv"), pd.read_csv(HERE / "linked.csv")
ANSWERS = dict(iter(pd.read_csv(HERE / "answers.csv").groupby(["design", "statistic"])))
TOTALS = {"Intercept": 1700, "x": 14000, "sex[T.M]": 800}
SEXES = pd.DataFrame({"sex": ["F", "M"], "Freq": [900, 800]})
MARGINS = {"sex": SEXES, "g": {"u": 600, "v": 500, "w": 600}}
ITERATIVE = {"binomial", "poisson_model", "truncated", "raking", "logit", "raked", "raked_srs"}


@cache
def design(name, linked=False):
    data = LINKS.big(DATA, unit="row") if linked else DATA
    p = DATA["p"].to_numpy()
    joint = np.outer(p, p) * (1 - np.outer(1 - p, 1 - p) / (1 - p).sum())
    np.fill_diagonal(joint, p)

    def declared(**arguments):
        return lambda: bf.svydesign(data, **arguments)

    def replicated(**arguments):
        return lambda: bf.svrepdesign(data, weights="~w", repweights="rep[0-9]", **arguments)

    def calibrated(base, **arguments):
        on = "units" if linked else "motifs"
        return lambda: bf.calibrate(design(base, linked), "~x + sex", TOTALS, on=on, **arguments)

    lonely = declared(ids="psu", strata="lone", fpc="N3", lonely_psu=name)
    return {
        "srs": declared(ids="~1", fpc=1500),
        "stratified": declared(strata="~h", fpc="~N"),
        "fractions": declared(strata="h", fpc="fraction"),
        "clustered": declared(ids="psu", strata="h", fpc="N1"),
        "two_stage": declared(ids="~psu + ssu", strata="h", fpc=["N1", "N2"]),
        "weights": declared(weights="w"),
        "weights_clustered": declared(ids=["psu", "ssu"], strata="h", weights="w"),
        "weights_fpc": declared(ids="psu", strata="h", weights="w", fpc="N1"),
        "probs": declared(strata="h", probs="p"),
        "brewer": declared(strata="h", probs="p", pps="brewer"),
        "poisson": declared(probs="p", pps="poisson"),
        "joint_ht": declared(probs="p", pps=pd.DataFrame(joint).iloc[::-1]),
        "joint_yg": declared(fpc="p", pps=pd.DataFrame(joint), variance="YG"),
        "bootstrap": replicated(type="bootstrap"),
        "bootstrap_mse": replicated(type="bootstrap", mse=True),
        "jk1": replicated(type="JK1"),
        "jkn": replicated(type="JKn", rscales=np.arange(1, 9) / 10),
        "brr": replicated(type="BRR"),
        "fay": replicated(type="Fay", rho=0.3),
        "other": replicated(type="other", scale=0.4, rscales=np.arange(1, 9) / 10),
        "made_jkn": lambda: bf.as_svrepdesign(design("clustered", linked), "JKn"),
        "made_jk1": lambda: bf.as_svrepdesign(declared(ids="ssu", fpc=1500)(), "JK1"),
        "linear": calibrated("weights"),
        "truncated": calibrated("weights", bounds=(0.55, 1.5)),
        "raking": calibrated("clustered", calfun="raking"),
        "logit": calibrated("weights", calfun="logit", bounds=(0.4, 1.8)),
        "poststratified": lambda: bf.poststratify(design("clustered"), "~sex", SEXES),
        "raked": lambda: bf.rake(design("weights"), MARGINS),
        "raked_srs": lambda: bf.rake(design("srs"), MARGINS),
        "replicate_calibrated": calibrated("made_jkn"),
        "replicate_poststratified": lambda: bf.poststratify(design("made_jkn"), "sex", SEXES),
    }.get(name, lonely)()


STATISTICS = {
    "total": lambda d: bf.svytotal("~y + x + g", d),
    "mean": lambda d: bf.svymean("~y + g", d),
    "ratio": lambda d: bf.svyratio("~y", "~x", d),
    "gaussian": lambda d: bf.svyglm("y ~ x + g", d),
    "binomial": lambda d: bf.svyglm("b ~ x + sex", d, "binomial"),
    "poisson_model": lambda d: bf.svyglm("k ~ log(x)", d, "poisson"),
    "contrast": lambda d: bf.svycontrast(bf.svytotal("~y + x", d), "log(y / x)"),
    "quantile": lambda d: bf.svyquantile("~y", d, [0.25, 0.5]),
    "quantile_interval": lambda d: bf.svyquantile("~y", d, [0.25, 0.5]).confint().to_numpy().T,
    "domain_gap": lambda d: bf.svycontrast(bf.svyiwe("y ~ g", d), {"u": 1, "v": -1}),
    "by_total": lambda d: bf.svyby("~y", "~g", d, bf.svytotal),
    "by_mean": lambda d: bf.svyby("~y", "~g", d, bf.svymean),
    "by_ratio": lambda d: bf.svyby("~y", "~g", d, bf.svyratio, denominator="~x"),
    "subset": lambda d: bf.svymean("~y", d.subset("x > 6 & sex == 'F'")),
    "na_rm": lambda d: bf.svymean("~gappy", d, na_rm=True),
    "deff": lambda d: [bf.svymean("~y + x", d).deff, bf.svytotal("~y + x", d).deff],
    "mean_gap": lambda d: bf.svycontrast(bf.svyby("y", "g", d, "svymean"), [1, -1, 0]),
    "degf": lambda d: [[d.degf], [0]],
    "linked_total": lambda d: bf.svytotal("~y + x", d),
    "linked_mean": lambda d: bf.svymean("~y", d),
    "linked_ratio": lambda d: bf.svyratio("~y", "~x", d),
    "linked_domain": lambda d: bf.svymean("~y", d.subset("g == 'u'")),
}


@pytest.mark.parametrize(("name", "statistic"), ANSWERS)
@pytest.mark.filterwarnings(
    "ignore:With this type and scale:bigsframe.VarianceWarning"
)  # they are random
def test_agrees_with_r(name, statistic):
    found = STATISTICS[statistic](design(name, statistic.startswith("linked")))
    if isinstance(found, bf.Result):
        found = [np.atleast_1d(found.estimate), np.atleast_1d(found.se)]
    tolerance = 1e-6 if {name, statistic} & ITERATIVE else 1e-8
    expected = ANSWERS[name, statistic][["estimate", "se"]].to_numpy().T
    zero = expected[1] < 1e-10  # a calibrated total has no variance, so both sides are rounding
    np.testing.assert_allclose(found[0], expected[0], rtol=tolerance)
    np.testing.assert_allclose(np.array(found[1])[~zero], expected[1, ~zero], rtol=tolerance)
    assert (np.array(found[1])[zero] < 1e-10).all()
