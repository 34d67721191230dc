import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from bigsframe.errors import UnsupportedError
from tests import oracle
from tests.field_work import text
from tests.worlds import Plan, close, estimate, prove

VISITED = bf.RaoBlackwell("multiplicity", given="visited")


class Field:
    """A grid on which the team visits the four neighbours of every cell with y > 5."""

    def __init__(self, values, take):
        self.y = {cell: float(value) for cell, value in np.ndenumerate(np.array(values))}
        self.region = tuple((0, size - 1) for size in np.shape(values))
        self.plan, self.take = Plan(oracle.srs(list(self.y), take)), take
        self.graph = {c: {d for d in self.visit([c]) if self.y[d] > 5} or {c} for c in self.y}
        self.total = sum(self.y.values())

    def visit(self, start):
        cells = set(start)
        for _ in self.y:
            rich = [c for c in cells if self.y[c] > 5]
            cells |= {d for d in self.y for c in rich if abs(c[0] - d[0]) + abs(c[1] - d[1]) == 1}
        return frozenset(cells)

    def sheet(self, cells, sample=None):
        frame = pd.DataFrame([(*c, self.y[c]) for c in sorted(cells)], columns=["row", "col", "y"])
        return (
            frame if sample is None else frame.assign(sampled=[c in sample for c in sorted(cells)])
        )

    def design(self, sample, occupied_only=False):
        cells = [c for c in self.visit(sample) if not occupied_only or c in sample or self.y[c] > 5]
        unlisted = "empty" if occupied_only else "unknown"
        big = bf.adaptive_cluster(
            self.sheet(cells, sample), "y > 5", region=self.region, unlisted=unlisted
        )
        return bf.svydesign(big, fpc=len(self.y))

    def population(self, sample=None):
        big = bf.adaptive_cluster(self.sheet(self.y, sample), "y > 5", population=True)
        return bf.svydesign(big, n=self.take)

    def expected(self, weights):
        if weights == "ht":
            return oracle.ht_type(self.graph, self.plan.design, self.y)
        return oracle.constant(self.plan.design, oracle.multiplicity_shares(self.graph), self.y)


FIVE = Field([[1, 0, 2, 10, 1000]], 2)
GRID = Field([[9, 2, 30], [7, 1, 4]], 3)  # two networks that share an edge cell


@pytest.mark.parametrize("field", [FIVE, GRID], ids=["five cells", "grid"])
@pytest.mark.parametrize("source", ["design", "population"])
def test_rao_blackwell_given_the_visited_cells(field, source):
    designs = [getattr(field, source)(sample) for sample, _ in field.plan.design]
    for base in ("multiplicity", "ht"):
        weights = bf.RaoBlackwell(base, given="visited")
        expected = oracle.conditional_means(field.plan.design, field.expected(base), field.visit)
        variance = prove(field.plan, designs, weights, expected, field.total)
        assert estimate(field.population(), weights)[0].variance == close(variance)
        assert variance < oracle.variance(field.plan.design, field.expected(base))


def test_the_five_cells_reference_values():
    for columns, before in [((2, 3), 253.5), ((2, 4), 253.5), ((3, 4), 505)]:
        design = FIVE.design([(0, column) for column in columns])
        assert estimate(design, "multiplicity")[0].estimate / 5 == close(before)
        assert round(estimate(design, VISITED)[0].estimate / 5, 3) == 337.333
    variances = [estimate(FIVE.population(), w)[0].variance for w in ("multiplicity", VISITED)]
    assert [round(variance / 25, 2) for variance in variances] == [22861.59, 18644.77]


def test_edge_cells_get_weights_and_join_domains():
    design = FIVE.design([(0, 3), (0, 4)])
    assert design.motif_weights(VISITED).tolist() == close([5 / 3] * 3)
    result, _ = estimate(design.subset("col < 4"), VISITED)
    assert result.estimate == close(5 / 3 * 12)
    assert "given the visited cells" in text(result)


def test_where_the_visited_cells_cannot_be_used():
    sample = [(0, 3), (0, 4)]
    ordinary = bf.svydesign(bf.datasets.four_units().observe([1, 2]), fpc=4)
    for design, message in [
        (ordinary, "needs an adaptive cluster sample"),
        (FIVE.design(sample, occupied_only=True), "a row for every visited cell"),
        (bf.trim_weights(FIVE.design(sample), upper=9), "no adjusted weights"),
    ]:
        with pytest.raises(UnsupportedError, match=message):
            bf.svyiwe("y ~ 1", design, weights=VISITED)
    with pytest.raises(bf.BigsError, match="Did you mean 'visited'"):
        bf.RaoBlackwell("ht", given="visted")


def test_a_sheet_without_the_empty_neighbours():
    designs = [GRID.design(sample, occupied_only=True) for sample, _ in GRID.plan.design]
    for weights in ("multiplicity", "ht"):
        prove(GRID.plan, designs, weights, GRID.expected(weights), GRID.total)


def test_a_sheet_that_may_lack_its_empty_draws():
    cells = pd.DataFrame({"row": 0, "col": range(0, 10, 2), "y": 9, "sampled": True})
    with pytest.warns(bf.AncestryWarning, match="If empty cells were drawn too"):
        bf.adaptive_cluster(cells, "y > 5", unlisted="empty")
    few = bf.adaptive_cluster(cells.head(2), "y > 5", unlisted="empty")
    assert "If empty cells were drawn too" in text(bf.svydesign(few, fpc=20))
    with pytest.raises(bf.BigsError, match="a row for every cell of a population"):
        bf.adaptive_cluster(cells, "y > 5", unlisted="empty", population=True)
    with pytest.raises(bf.BigsError, match="Did you mean 'empty'"):
        bf.adaptive_cluster(cells, "y > 5", unlisted="emty")


HOMES, INCOME = {"a": {1, 2, 3}, "b": {4, 5}, "c": {6}}, {"a": 9.0, "b": -4.0, "c": 2.5}


def households(sample, sizes=None, disjoint=True):
    rows = [(u, k, INCOME[k], len(HOMES[k])) for k in HOMES for u in sample if u in HOMES[k]]
    edges = pd.DataFrame(rows, columns=["unit", "motif", "y", "multiplicity"])
    edges = edges if sizes is None else edges.assign(multiplicity=sizes)
    return edges.big(pd.DataFrame({"unit": sample, "p": 0.5}), disjoint=disjoint)


def test_ht_from_sizes_equals_ht_from_every_ancestor():
    plan = Plan(oracle.srs(range(1, 8), 2))  # unit 7 is in no household
    designs = [bf.svydesign(households(sample), fpc=7) for sample, _ in plan.design]
    prove(plan, designs, "ht", oracle.ht_type(HOMES, plan.design, INCOME), 7.5)
    for (sample, _), design in zip(plan.design, designs, strict=True):
        rows = [
            (u, k, INCOME[k], len(HOMES[k]))
            for k in oracle.observed(HOMES, sample)
            for u in HOMES[k]
        ]
        edges = pd.DataFrame(rows, columns=["unit", "motif", "y", "multiplicity"])
        full = bf.svydesign(edges.big(pd.DataFrame({"unit": sample})), fpc=7)
        ours, theirs = (estimate(d, "ht")[0].variance_estimate for d in (design, full))
        assert ours == close(theirs)


@pytest.mark.parametrize(
    ("change", "how", "message"),
    [
        ({"disjoint": False}, {"fpc": 7}, "ancestor"),
        ({}, {"probs": "p", "pps": "poisson"}, "only under simple random sampling"),
        ({"sizes": [2.5, 2]}, {"fpc": 7}, "whole multiplicities"),
        ({"sizes": [5, 3]}, {"fpc": 7}, "fit in the frame of 7 units; found 8"),
    ],
)
def test_where_sizes_are_not_enough(change, how, message):
    with pytest.raises(bf.BigsError, match=message):
        bf.svyiwe("y ~ 1", bf.svydesign(households([1, 4], **change), **how), weights="ht")


def test_a_unit_with_two_motifs_is_not_disjoint():
    with pytest.raises(bf.BigsError, match="at most one motif .* found more for 1"):
        pd.DataFrame({"unit": [1, 1], "motif": ["a", "b"]}).big(disjoint=True)
