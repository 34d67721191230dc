import itertools

import numpy as np
import pandas as pd
import pytest

import bigsframe as bf
from tests import oracle, worlds
from tests.worlds import close, prove

COUNTS = np.array([[3, 0, 0, 1], [2, 0, 5, 0], [0, 0, 4, 7]])
CELLS = list(np.ndindex(COUNTS.shape))
REGION = ((0, 2), (0, 3))


def beside(cell, rule):
    steps = {"rook": {(0, 1), (1, 0)}, "queen": {(0, 1), (1, 0), (1, 1)}}[rule]
    return {c for c in CELLS if (abs(c[0] - cell[0]), abs(c[1] - cell[1])) in steps}


def visit(start, rule):
    """What the field team does: keep adding the neighbours of cells with plants."""
    visited = set(start)
    while more := {c for v in visited if COUNTS[v] for c in beside(v, rule)} - visited:
        visited |= more
    return visited


def table(cells, drawn=None):
    frame = pd.DataFrame(sorted(cells), columns=["row", "col"])
    frame["plants"] = COUNTS[frame["row"], frame["col"]]
    frame["stones"] = frame["row"] - 2.0 * frame["col"]  # also in cells with no plants
    if drawn is not None:
        frame["sampled"] = [cell in drawn for cell in sorted(cells)]
    return frame


def pairs(rule):
    rows = [(*a, *b) for a in CELLS for b in beside(a, rule) if a < b]
    return pd.DataFrame(rows, columns=["row", "col", "to_row", "to_col"])


@pytest.mark.parametrize("rule", ["rook", "queen"])
@pytest.mark.parametrize("unit", [None, "col"])
def test_every_initial_sample(rule, unit):
    owner = {cell: cell if unit is None else cell[1] for cell in CELLS}
    plan = worlds.Plan(oracle.srs(sorted(set(owner.values())), 2))
    graph = {
        cell: {owner[c] for c in visit([cell], rule) if COUNTS[c]} or {owner[cell]}
        for cell in CELLS
    }
    y = {cell: COUNTS[cell] + cell[0] - 2.0 * cell[1] for cell in CELLS}
    designs = []
    for number, (sample, _) in enumerate(plan.design):
        drawn = {cell for cell in CELLS if owner[cell] in sample}
        cells = table(visit(drawn, rule), drawn).eval("y = plants + stones")
        how = {"neighbours": rule, "region": [REGION, table(CELLS)][number % 2]}
        how = {"neighbours": pairs(rule)} if number % 3 == 0 else how
        big = bf.adaptive_cluster(cells, "plants > 0", unit=unit, **how)
        designs.append(bf.svydesign(big, fpc=len(set(owner.values()))))
    whole = table(CELLS).eval("y = plants + stones")
    big = bf.adaptive_cluster(whole, "plants > 0", neighbours=rule, unit=unit, population=True)
    cases = [
        ("ht", oracle.ht_type(graph, plan.design, y)),
        ("multiplicity", oracle.constant(plan.design, oracle.multiplicity_shares(graph), y)),
        ("gwsm", None),
        ("priority", None),
    ]
    for weights, expected in cases:
        variance = prove(plan, designs, weights, expected, sum(y.values()))
        result = bf.svyiwe("y ~ 1", bf.svydesign(big, n=2), weights=weights)
        assert result.variance == close(variance)
    if unit is None:
        prove(plan, designs, bf.RaoBlackwell("multiplicity"), None, sum(y.values()))


def test_five_cells():
    cells = bf.datasets.five_cells().drop(index=1)
    design = bf.svydesign(bf.adaptive_cluster(cells, "y > 5", region=((0, 0), (0, 4))), fpc=5)
    assert round(bf.svyiwe("y ~ 1", design, weights="ht").estimate / 5, 3) == 289.071
    assert bf.svyiwe("y ~ 1", design).estimate / 5 == close(253)
    assert design.data.motifs["y"].tolist() == [1, 10, 1000]  # the edge cell is left out


def test_rao_blackwell_moves_a_repeated_hit_between_networks():
    drawn = {(0, 0), (1, 0), (1, 2)}
    big = bf.adaptive_cluster(table(visit(drawn, "rook"), drawn), "plants > 0", region=REGION)
    result = bf.svyiwe("plants ~ 1", bf.svydesign(big, fpc=12), weights=bf.RaoBlackwell("pida"))
    # Of nine such samples, three hit the first network twice and six the second.
    assert result.estimate == close(4 * (3 * (5 + 16 / 3) + 6 * (2.5 + 32 / 3)) / 9)


def test_a_network_costs_one_link_per_cell():
    cells = pd.DataFrame(itertools.product(range(60), repeat=2), columns=["row", "col"])
    big = bf.adaptive_cluster(cells.assign(plants=1), "plants > 0", population=True)
    assert len(big.edges) == 3600
    assert (big.multiplicities == 3600).all()


def test_an_unvisited_neighbour():
    cells = table(visit([(0, 0)], "rook") - {(2, 0)}, {(0, 0)})
    for how in [{"region": REGION}, {"region": table(CELLS)}, {"neighbours": pairs("rook")}]:
        with pytest.raises(bf.BigsError, match=r"cells \(1, 0\) meet .* such as \(2, 0\)"):
            bf.adaptive_cluster(cells, "plants > 0", **how)
    with pytest.warns(bf.AncestryWarning, match="region="):
        bf.adaptive_cluster(cells, "plants > 0")
    big = bf.adaptive_cluster(cells, "plants > 0", region={"row": (0, 1), "col": (0, 3)})
    assert len(big.motifs) == 2


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        (lambda t: pd.concat([t, t.head(1)]), {}, "duplicate rows for"),
        (lambda t: t.assign(sampled=t["col"] == 0), {}, "none in the network of"),
        (lambda t: t.assign(plants=t["plants"].where(t["col"] > 0)), {}, "missing values for"),
        (lambda t: t.assign(col=t["col"] / 2), {}, "whole-number grid positions"),
        (lambda t: t.drop(columns="sampled"), {}, "a column 'sampled'"),
        (lambda t: t.assign(col=t["col"] * 10), {"population": True}, "differ by 1"),
        (lambda t: t, {"region": ((0, 1), (0, 3))}, "outside it"),
        (lambda t: t, {"region": (3, 4)}, "first and last position"),
        (lambda t: t, {"neighbours": "roook"}, "Did you mean 'rook'"),
        (lambda t: t.assign(sampled=t["row"] == 0), {"unit": "col", "population": True}, "differ"),
    ],
)
def test_bad_cells(change, arguments, message):
    arguments = ({} if "population" in arguments else {"region": REGION}) | arguments
    with pytest.raises(bf.BigsError, match=message):
        bf.adaptive_cluster(change(table(CELLS, CELLS)), "plants > 0", **arguments)


def test_named_cells_with_a_table_of_neighbours():
    cells = pd.DataFrame({"pond": list("abc"), "newts": [3, 5, 0], "sampled": [1, 0, 1]})
    streams = pd.DataFrame({"from": list("abb"), "to": list("bcd")})
    how = {"coords": "pond", "neighbours": streams}
    with pytest.raises(bf.BigsError, match="such as 'd'"):
        bf.adaptive_cluster(cells, "newts > 0", **how)
    big = bf.adaptive_cluster(cells, "newts > 0", region=cells[["pond"]], **how)
    assert bf.svyiwe("newts ~ 1", bf.svydesign(big, fpc=10)).estimate == 5 * 8 / 2
