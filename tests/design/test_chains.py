"""Generated chains of up to four steps, against steps written plainly.

The suite deals a share of the chains out to the samples. To run every one on every sample:
``python -m tests.design.test_chains``.
"""

import itertools
import multiprocessing
import sys
import warnings

import numpy as np
import pytest

import bigsframe as bf
from tests.design import generated
from tests.design.generated import FIXED, LONGEST, RANDOM, SAMPLES, build, name
from tests.worlds import close

pytestmark = pytest.mark.filterwarnings(
    "ignore:.*replicate.* omit:bigsframe.VarianceWarning",
    "ignore:.*replicates overstate:bigsframe.VarianceWarning",
    "ignore:.*trimmed weights were sums:bigsframe.VarianceWarning",
)

IDLE = [
    lambda design: bf.trim_weights(design, upper=1e9),
    lambda design: bf.nonresponse(design, "everyone ~ g"),
    lambda design: bf.nonresponse(design, "everyone ~ 1", probs=1),
    lambda design: bf.twophase(design, "everyone", strata="g"),
    lambda design: bf.stack({"only": design}, name="alone"),
]


def allowed(steps):
    """Several frames are joined in one call: a second would need the column ``frame`` again."""
    return steps.count(generated.multiframe) < 2


def covering(steps):
    """Chains in which any two places hold every ordered pair, for a prime number of steps."""
    n = len(steps)
    for first, stride in itertools.product(range(n), repeat=2):
        chain = tuple(steps[(first + stride * place) % n] for place in range(LONGEST))
        yield chain if allowed(chain) else chain[:1]


def dealt(chains):
    cases = zip(itertools.cycle(SAMPLES), chains)
    return pytest.mark.parametrize(
        ("sample", "steps"),
        [pytest.param(*case, id=f"{case[0]}-{name(case[1])}") for case in cases],
    )


CORE = [generated.household, generated.calibrate, generated.share, generated.trim]
OF_FIXED_STEPS = [*covering(FIXED), *itertools.islice(itertools.permutations(CORE), 0, None, 2)]
WITH_PHASES = [*covering([*RANDOM, generated.calibrate, generated.trim])][1::2]
WITH_PHASES += [
    (join, phase, generated.trim)[::direction]
    for join, phase, direction in zip(
        [generated.share, generated.stack, generated.multiframe] * 2,
        [*RANDOM, *RANDOM[1:], RANDOM[0]],
        [1, 1, 1, -1, -1, -1],
        strict=True,
    )
]


def statistics(chain):
    """A total and a domain's mean, for every way of counting the units."""
    w, y, inside = chain.weights.total, chain.rows["y"].to_numpy(), chain.rows["x"].to_numpy() > 1
    return w @ y, w @ (y * inside) / (w @ inside)


def results(design):
    return bf.svytotal("y", design), bf.svymean("y", design.subset("x > 1"))


def check_linearised(chain):
    for result, values in zip(results(chain.design), statistics(chain), strict=True):
        assert result.estimate == close(values[0])
        assert result.se == pytest.approx(chain.counts.linearised(values), rel=1e-7)


def check_replicates(chain):
    design = bf.as_svrepdesign(chain.design, "jackknife")
    found = design.motif_weights(replicates=True)
    lines, factors = chain.counts.jackknife(chain.strata)
    assert np.asarray(found.attrs["rscales"]) == close(factors)
    np.testing.assert_allclose(chain.in_order(found).T, chain.weights.total[lines], 1e-8, 1e-8)


@dealt(OF_FIXED_STEPS)
def test_standard_errors_are_those_of_central_differences(sample, steps):
    check_linearised(build(sample, steps))


@dealt([*OF_FIXED_STEPS[::4], *WITH_PHASES])
def test_each_replicate_takes_every_step_again(sample, steps):
    chain = build(sample, steps)
    assert chain.in_order(chain.design.motif_weights()).tolist() == close(chain.weights.total[0])
    check_replicates(chain)


def test_a_dropped_household_keeps_its_weight_per_copy():
    """Sharing and then trimming is the one way for that weight to reach an estimate."""
    check_replicates(build("clustered", (generated.household, generated.share, generated.trim)))


def numbers(design):
    return [(result.estimate, result.variance_estimate, result.df) for result in results(design)]


@dealt(OF_FIXED_STEPS[10::24] + WITH_PHASES[::4])
def test_a_step_that_changes_no_weight_changes_nothing(sample, steps):
    """Each idle step goes into the chain at another place."""
    expected = np.ravel(numbers(build(sample, steps).design))
    for place, idle in enumerate(IDLE):
        chain = generated.with_idle_step(sample, steps, idle, (place + 1) % (len(steps) + 1))
        assert np.ravel(numbers(chain.design)) == close(expected), place


@dealt(OF_FIXED_STEPS[10::24] + WITH_PHASES[1::2])
@pytest.mark.filterwarnings("ignore:No weight is above 1")
def test_the_scale_of_the_weights_changes_no_mean(sample, steps):
    means = [bf.svymean("y", build(sample, steps, scale).design) for scale in (1.0, 1e-3)]
    first, second = ([mean.estimate, mean.se, mean.df] for mean in means)
    assert second == close(first)


def fault_of(case):
    """What is wrong with one chain, if anything."""
    sample, steps = case
    warnings.simplefilter("ignore", bf.BigsWarning)
    try:
        chain = build(sample, steps)
        check_replicates(chain)
        if set(steps) <= set(FIXED):
            check_linearised(chain)
    except (AssertionError, bf.BigsError) as error:
        return f"{sample}-{name(steps)}: {error!r:.200}"
    return None


def main():
    faults = []
    with multiprocessing.Pool() as pool:
        for length, sample in itertools.product(range(1, LONGEST + 1), SAMPLES):
            chains = filter(allowed, itertools.product([*FIXED, *RANDOM], repeat=length))
            found = pool.map(fault_of, [(sample, steps) for steps in chains], chunksize=100)
            faults += filter(None, found)
            print(f"{sample}: {len(found):,} chains of {length}", *filter(None, found), sep="\n")
    sys.exit(f"{len(faults):,} chains failed." if faults else 0)


if __name__ == "__main__":
    main()
