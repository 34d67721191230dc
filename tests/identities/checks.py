"""Identities that need no oracle: two routes to one estimate must agree in every figure."""

import copy
import pickle
import warnings

import numpy as np
import pandas as pd

import bigsframe as bf
from tests.identities.pipelines import generate, rows_of


def figures(result):
    """A row per estimate: its value, variance, df, interval and p-value."""
    limits = result.confint()
    columns = [result.estimate, result.variance_estimate, result.df, *limits.T.to_numpy()]
    return np.column_stack([*columns, result.pvalues])


def assert_same(found, expected):
    """A variance that is zero but for rounding is compared as zero."""
    found, expected = np.array(found), np.array(expected)
    size = np.nan_to_num(np.abs(expected[:, 0])) + 1e-3
    is_exact = np.fmax(np.abs(found[:, 1]), np.abs(expected[:, 1])) < (1e-7 * size) ** 2
    found[is_exact, 1:], expected[is_exact, 1:] = 0, 0
    np.testing.assert_allclose(found, expected, rtol=1e-6, atol=1e-9)


class Run:
    """A pipeline with its own answers."""

    def __init__(self, pipeline):
        self.pipeline, self.design = pipeline, pipeline.design()
        self.rng = np.random.default_rng([pipeline.seed, 99])
        self.by = str(self.rng.choice(["k", "k", "h"]))
        self.by_domain = pipeline.estimate(f"y ~ {self.by}", self.design)
        self.expected = self.figures_of(self.design)

    def figures_of(self, design):
        """Of the whole, of each domain, and of a contrast."""
        whole = self.pipeline.estimate("y", design)
        by_domain = self.pipeline.estimate(f"y ~ {self.by}", design)
        contrast = bf.svycontrast(by_domain, np.resize([1, -2], len(by_domain.coef())))
        return np.vstack([figures(result) for result in (whole, by_domain, contrast)])

    def assert_unchanged(self, **changes):
        assert_same(self.figures_of(self.pipeline.design(**changes)), self.expected)

    def assert_unchanged_by(self, touch):
        at = self.rng.integers(len(self.pipeline.steps) + 2)
        self.assert_unchanged(touch=touch, at=at)


def domain_totals_add_up(run):
    """A sum has no p-value, and only the fewest df of its parts."""
    parts = bf.svytotal(f"y ~ {run.by}", run.design)
    found = figures(bf.svycontrast(parts, np.ones(len(parts.coef()))))
    expected = figures(bf.svytotal("y", run.design))
    df = parts.df[(parts.df > 0) | (parts.variance_estimate != 0)]  # of the parts that vary
    assert found[0, 2] >= min(df, default=0)
    assert not found[0, 2] > expected[0, 2]
    shown = 5 if (df == expected[0, 2]).all() else 2
    assert_same(found[:, :shown], expected[:, :shown])


def a_subset_is_its_level(run):
    place = run.rng.integers(len(run.by_domain.coef()))
    level = run.by_domain.coef().index.tolist()[place]
    found = run.pipeline.estimate("y", run.design.subset(f"{run.by} == {level!r}"))
    assert_same(figures(found), figures(run.by_domain)[[place]])


def a_stack_of_one(run):
    run.assert_unchanged_by(lambda design: bf.stack({"only": design}, "alone"))


def _linked_one_to_one(design):
    rows = rows_of(design).assign(multiplicity=1)
    return bf.share_weights(design, rows[["id"]], rows, unit="id", motif="id")


def one_to_one_links(run):
    run.assert_unchanged_by(_linked_one_to_one)


def the_order_of_rows(run):
    run.assert_unchanged(arrange=lambda table: table.sample(frac=1, random_state=run.rng))


def _pickled(design):
    return pickle.loads(pickle.dumps(design))


def copies(run):
    """Each design that goes into a join is copied by itself."""
    for copied in (copy.deepcopy, _pickled):
        run.assert_unchanged(touch=copied, at=len(run.pipeline.steps) + 1, relative=copied)


def assigning_is_declaring(run):
    def with_column(table):
        return table.assign(z=table["y"] * table["x"]) if "y" in table else table

    declared = run.pipeline.design(arrange=with_column)
    assigned = run.design.assign(z=lambda rows: rows["y"] * rows["x"])
    found, expected = (run.pipeline.estimate(f"z ~ {run.by}", d) for d in (assigned, declared))
    assert_same(figures(found), figures(expected))


def pooling_and_a_contrast_commute(run):
    noise = [pd.Series(run.rng.normal(size=7)) for _ in range(3)]
    imputed = [run.design.assign(y=lambda d, e=e: d["y"] + (d["id"] % 7).map(e)) for e in noise]
    results = [run.pipeline.estimate(f"y ~ {run.by}", design) for design in imputed]
    count = len(results[0].coef())
    contrasts = {"first": np.eye(count)[0], "sum": np.ones(count), "gap": np.resize([1, -1], count)}
    pooled, after = bf.pool(results), bf.pool([bf.svycontrast(r, contrasts) for r in results])
    assert_same(figures(bf.svycontrast(pooled, contrasts)), figures(after))
    assert_same(figures(pooled)[:1, :5], figures(after)[:1, :5])


SPELLINGS = [
    ["a - b", "-b + a", "-(b - a)", "(2 * a - 2 * b) / 2", "a + c - b - c", {"a": 1, "b": -1}],
    ["log(a / b)", "-log(b / a)", "log(a) - log(b)", "2 * log(sqrt(a / b))"],
    ["a / b - 1", "-1 + a / b", "(a - b) / b", "-(1 - a / b)"],
    ["a / b", "1 / (b / a)", "exp(log(a) - log(b))", "a * b ^ -1"],
    ["a - 5", "-5 + a", "-(5 - a)", "(2 * a - 10) / 2"],
    ["(a + b) / 2", "a - (a - b) / 2", {"a": 0.5, "b": 0.5}],
    ["a", "-(-a)", "a - b + b", {"a": 1}],
    ["log(a)", "-log(1 / a)", "log(a * a) / 2"],
]


def equal_spellings(run):
    estimates = run.pipeline.estimate("y ~ k", run.design)
    spellings = SPELLINGS[run.rng.integers(len(SPELLINGS))]
    first, *others = (figures(bf.svycontrast(estimates, spelling)) for spelling in spellings)
    for other in others:
        assert_same(other, first)
    gaps = bf.svycontrast(estimates, {"u": "a - c", "v": "b - c"})
    if not np.isnan(gaps.se).any():
        at_once = bf.svycontrast(estimates, "a - b")
        assert_same(figures(bf.svycontrast(gaps, "u - v")), figures(at_once))


IDENTITIES = [
    domain_totals_add_up,
    a_subset_is_its_level,
    a_stack_of_one,
    one_to_one_links,
    the_order_of_rows,
    copies,
    assigning_is_declaring,
    pooling_and_a_contrast_commute,
    equal_spellings,
]


def faults_of(seed, identities=IDENTITIES):
    """Each identity that fails, or None if the package refuses the pipeline itself."""
    pipeline, faults = generate(seed), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bf.BigsWarning)
        # A join drops the nonrespondents, and the package says when that hides a household's size.
        warnings.filterwarnings("error", "The design cannot tell the full size")
        try:
            run = Run(pipeline)
        except (bf.BigsError, bf.BiasWarning):
            return None
        for identity in identities:
            run.rng = np.random.default_rng([seed, IDENTITIES.index(identity)])
            try:
                identity(run)
            except bf.BiasWarning:
                continue
            except (AssertionError, bf.BigsError) as error:
                faults.append(f"{identity.__name__}, {pipeline}: {str(error).strip():.600}")
    return faults
