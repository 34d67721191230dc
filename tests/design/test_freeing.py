"""A design's arrays go when the design does, so that a loop over designs needs room for one."""

import gc

import pytest

import bigsframe as bf

STEPS = {
    "none": lambda design: design,
    "nonresponse": lambda design: bf.nonresponse(design, "answered ~ sex"),
    "post-strata": lambda design: bf.poststratify(design, "sex", {"F": 1040, "M": 960}),
    "trimming": lambda design: bf.trim_weights(design, upper=4),
    "stack": lambda design: bf.stack({1: design, 2: design}),
}


def analyse(step, replicates):
    edges, units, motifs = bf.datasets.hospitals()
    motifs["answered"] = motifs["patient"] % 4 > 0
    design = step(bf.svydesign(edges.big(units, motifs, unit="hospital", motif="patient"), fpc=54))
    if replicates:
        design = bf.as_svrepdesign(design, "jackknife")
    bf.svymean("cost ~ sex", design).summary()


@pytest.mark.filterwarnings("ignore:.*trimmed weights were sums:bigsframe.VarianceWarning")
@pytest.mark.parametrize("replicates", [False, True])
@pytest.mark.parametrize("step", STEPS)
def test_nothing_of_a_design_waits_for_the_garbage_collector(step, replicates):
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        analyse(STEPS[step], replicates)
        gc.collect()
        kinds = {type(thing) for thing in gc.garbage}
    finally:
        gc.set_debug(0)
        gc.garbage.clear()
    assert [kind for kind in kinds if str(kind.__module__).startswith("bigsframe")] == []
