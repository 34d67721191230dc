"""The wrong kind of object, passed to each public argument, gets our own error and no other."""

import inspect
import io
import re
import warnings
import zlib

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf

ROWS = pd.DataFrame({"id": range(12), "y": np.arange(12.0) ** 1.5, "x": np.arange(12) % 5 + 1.0})
ROWS = ROWS.assign(g=list("ab") * 6, home=ROWS["id"] // 2, r=ROWS["id"] % 5 > 0, w=10.0, p=0.1)
EDGES = pd.DataFrame({"unit": list("AABBCDE"), "motif": [1, 2, 2, 3, 3, 4, 4], "share": 1.0})
UNITS = pd.DataFrame({"unit": list("ABCDE"), "sampled": [1, 1, 0, 1, 0], "size": range(5)})
MOTIFS = pd.DataFrame({"motif": [1, 2, 3, 4], "y": [3.0, 1, 4, 2], "x": [1, 2, 2, 1]})
BIG = EDGES.big(UNITS, MOTIFS, population=True)
PLAN, PLAIN = bf.svydesign(BIG), bf.svydesign(ROWS, ids="home", weights="w")
REPLICATED = bf.as_svrepdesign(PLAIN, "jackknife")
MEANS, MODEL = bf.svymean("y ~ g", PLAIN), bf.svyglm("y ~ x + g", PLAIN)
CELLS = pd.DataFrame({"row": np.arange(9) // 3, "col": np.arange(9) % 3, "y": [0, 1, 0] * 3})
TRACKS, POSITIONS = bf.datasets.wolverines()
STUDY = bf.simulate("y", PLAN, ["ht"], replicates=3, seed=0)


def total(weights):
    return bf.svytotal("y", PLAN, weights=weights)


# For each callable, a call that works. An estimator is also used, to read its arguments.
CALLS = {
    bf.SampleBIG: (EDGES, UNITS, MOTIFS),
    bf.svydesign: {"data": ROWS, "weights": "w"},
    bf.svrepdesign: {
        "data": ROWS,
        "weights": "w",
        "repweights": REPLICATED.motif_weights(replicates=True),
        "type": "JK1",
    },
    bf.as_svrepdesign: {"design": PLAIN, "replicates": 3},
    bf.nonresponse: (PLAIN, "r ~ 1"),
    bf.twophase: (PLAIN, "r"),
    bf.calibrate: (PLAIN, "~1", {"Intercept": 130}),
    bf.poststratify: (PLAIN, "g", {"a": 60, "b": 70}),
    bf.rake: {
        "design": PLAIN,
        "margins": {"g": {"a": 60, "b": 60}},
        "equal_within": "home",
        "group_margins": {"p": {0.1: 60}},
    },
    bf.trim_weights: {"design": PLAIN, "upper": 50},
    bf.share_weights: {"design": PLAIN, "edges": ROWS.assign(motif=ROWS["id"]), "unit": "id"},
    bf.stack: ({1: PLAIN, 2: PLAIN},),
    bf.multiframe: ({1: PLAIN, 2: bf.svydesign(ROWS, weights="w")}, {1: "True", 2: "True"}),
    **dict.fromkeys([bf.svyiwe, bf.svytotal, bf.svymean, bf.svyvar], ("y", PLAIN)),
    bf.svyratio: ("y", "x", PLAIN),
    bf.svyquantile: ("y", PLAIN, 0.5),
    bf.svyby: ("y", "g", PLAIN, bf.svymean),
    bf.svyglm: ("y ~ x", PLAIN),
    bf.svytable: ("~g", PLAIN),
    bf.svychisq: ("~g + r", PLAIN),
    bf.svycontrast: (MEANS, "a - b"),
    bf.with_replicates: (REPLICATED, lambda rows, w: w @ rows["y"]),
    bf.pool: ([MEANS, MEANS],),
    bf.etable: ({"m": MEANS},),
    bf.compare: ("y", PLAN, ["ht"]),
    bf.simulate: {"formula": "y", "design": PLAN, "estimators": ["ht"], "replicates": 3},
    bf.tune_gamma: ("y", PLAN),
    bf.allocate: {"formula": "y", "design": PLAN, "cv": 0.5},
    bf.recall_curve: ("y", PLAN),
    bf.plot_efficiency: (bf.compare("y", PLAN, ["ht"], n=[2, 3]),),
    bf.adaptive_cluster: {"cells": CELLS, "condition": "y > 0", "population": True},
    bf.line_intercept: {"tracks": TRACKS, "draws": POSITIONS, "baseline": 36, "interval": 12},
    bf.transects: {
        "crossings": pd.DataFrame({"draw": [1, 2], "width": [1.0, 2]}),
        "draws": [1, 2],
        "width": "width",
        "baseline": 50,
    },
    bf.snowball: {
        "links": pd.DataFrame({"source": [1, 2], "target": [2, 3]}),
        "nodes": pd.DataFrame({"node": [1]}),
        "motifs": "edge",
        "waves": 2,
    },
    bf.trace_links: (EDGES, ["A"]),
    bf.PIDA: (),
    bf.BalancedHT: (),
    bf.Priority: (),
    bf.Optimal: (),
    bf.RaoBlackwell: ("multiplicity",),
    bf.LinkWeights: ("share", True),
    bf.HTType: (lambda hits, multiplicity: 1.0 / hits,),
    bf.Custom: (lambda links: np.ones(len(links)),),
    bf.datasets.hospitals: (),
    bf.datasets.simulation_graph: (),
    BIG.ancestors: (1,),
    BIG.successors: ("A",),
    BIG.observe: (["A"],),
    BIG.pipe: (repr,),
    BIG.plot: (),
    PLAIN.subset: ("y > 1",),
    PLAIN.pipe: (repr,),
    PLAN.using: ("ht",),
    PLAN.draw: (),
    PLAN.incidence_weights: (),
    PLAN.motif_weights: (),
    PLAN.plot: (),
    MEANS.confint: (),
    MEANS.to_frame: (),
    MEANS.summary: (),
    MEANS.plot: (),
    MODEL.wald_test: ("g",),
    MODEL.predict: (ROWS,),
    MODEL.margins: ("g",),
    STUDY.plot: (),
    MEANS.summary().to_excel: (io.BytesIO(),),
}
WRONG = {
    "none": None,
    "flag": True,
    "number": -3,
    "fraction": 2.5,
    "nan": np.nan,
    "text": "nonsense",
    "no text": "",
    "bytes": b"y",
    "empty list": [],
    "names": ["y", "x"],
    "nested": [["y"], [1, 2]],
    "tuple": ("y", 1),
    "set": {"y"},
    "empty mapping": {},
    "mapping": {"y": [1]},
    "array": np.arange(3),
    "matrix": np.ones((2, 2)),
    "series": pd.Series(["a", "b"]),
    "table": pd.DataFrame({"a": [[1], [2]]}),
    "function": lambda: 0,
    "class": bf.PIDA,
    "object": object(),
    "design": PLAIN,
    "result": MEANS,
}


def _arguments(function):
    given, signature = CALLS[function], inspect.signature(function)
    bound = signature.bind(**given) if isinstance(given, dict) else signature.bind(*given)
    return dict(bound.arguments)


def _call(function, arguments):
    is_positional = function.__name__ == "pipe"
    found = function(*arguments.values()) if is_positional else function(**arguments)
    return total(found) if hasattr(found, "_bind") else found


CASES = [
    pytest.param(function, name, id=f"{function.__qualname__}-{name}")
    for function in CALLS
    for name, parameter in inspect.signature(function).parameters.items()
    if parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
]


def faults_of(function, name, kinds):
    faults = []
    for kind in kinds:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", bf.BigsWarning)
            try:
                _call(function, _arguments(function) | {name: WRONG[kind]})
            except bf.BigsError:
                continue
            except Exception as error:
                if not (type(error) is TypeError and re.search(rf"\b{name}\b", str(error))):
                    faults.append(f"{kind}: {type(error).__name__}: {error!s:.70}")
    return faults


@pytest.mark.parametrize(("function", "name"), CASES)
def test_a_wrong_kind_of_object_gets_our_own_error(function, name):
    rng = np.random.default_rng(zlib.crc32(f"{function.__qualname__} {name}".encode()))
    assert faults_of(function, name, rng.permutation(list(WRONG))) == []


@pytest.mark.filterwarnings("ignore::bigsframe.BigsWarning")
def test_each_call_works_as_it_stands_and_none_is_left_out():
    for function in CALLS:
        _call(function, _arguments(function))
    has_arguments = [
        thing
        for thing in map(vars(bf).get, bf.__all__)
        if inspect.isfunction(thing)
        or (hasattr(thing, "_bind") and inspect.signature(thing).parameters)
    ]
    assert [thing for thing in has_arguments if thing not in CALLS] == []
