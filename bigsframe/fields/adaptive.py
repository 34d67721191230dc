"""Adaptive cluster sampling as a bipartite graph."""

from __future__ import annotations

from collections.abc import Callable, Hashable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import scipy

from bigsframe.arrays import Array
from bigsframe.caveats import remark, remembering, warn
from bigsframe.display import field_plots
from bigsframe.display.canvas import Axes
from bigsframe.errors import (
    AncestryWarning,
    BigsError,
    check_flag,
    check_name,
    check_option,
    first_few,
    plain,
)
from bigsframe.fields.neighbours import (
    Neighbours,
    cells_per_unit,
    count_units,
    find_neighbours,
    is_coarse,
    require_unit_steps,
)
from bigsframe.formulas.conditions import read_condition
from bigsframe.graph.big import Columns, SampleBIG, unwrap, wrap
from bigsframe.graph.graph import EdgeUnits, Graph
from bigsframe.sparse import from_entries
from bigsframe.tables.door import as_pandas
from bigsframe.tables.frames import conventional, id_names, tidy, unused_name
from bigsframe.tables.table import Table, read_table

_UNLIKELY_RUN = 5  # drawn cells that all meet the condition


def adaptive_cluster(
    cells: pd.DataFrame,
    condition: Any,
    *,
    coords: Columns = ("row", "col"),
    neighbours: str | pd.DataFrame = "rook",
    region: Any = None,
    sampled: Hashable | None = "sampled",
    unit: Columns | None = None,
    population: bool = False,
    unlisted: str = "unknown",
) -> SampleBIG:
    r"""Find the networks of an adaptive cluster sample.

    Each cell is a motif, and each network a cluster of them. An edge cell (one that was visited
    but fails the condition) is left out unless it was drawn, as in Thompson's estimators.

    Use it for rare, clumped populations. In the field, whenever a cell meets the condition, its
    neighbours are visited too. Record every visited cell, empty ones included, and which were
    drawn. Edge cells are Thompson's *edge units*. The result's ``plot()`` draws the map.

    Parameters
    ----------
    cells : DataFrame
        One row per visited cell, with its position, whether it was drawn, and study variables.
    condition : str or callable
        What made the team visit a cell's neighbours, such as ``"plants > 0"``. Text is code.
    coords : columns
        Whole-number grid positions or, with a table of neighbours, any id.
    neighbours : {"rook", "queen"} or DataFrame
        Four or eight neighbours, or a table of pairs: one cell's ``coords``, then the other's.
    region : bounds or DataFrame, optional
        Which cells exist: the first and last position on each axis, as in
        ``((0, 39), (0, 39))`` or ``{"row": (0, 39), "col": (0, 39)}``, or a table of them. An
        unvisited neighbour of a network is then an error, where without it it is a warning.
    sampled : str
        The column that marks the initial sample.
    unit : columns, optional
        Strips or blocks, where those were the initial units.
    population : bool
        Whether ``cells`` holds every cell. Then ``sampled`` may be absent.
    unlisted : {"unknown", "empty"}
        With "empty", a neighbour that has no row was visited and failed the condition. Every
        drawn cell still needs its row, empty or not.

    Returns
    -------
    SampleBIG

    Raises
    ------
    BigsError
        If the neighbours of a cell that meets the condition were not all recorded.

    See Also
    --------
    RaoBlackwell : With ``given="visited"``, it uses the edge units too.

    Notes
    -----
    A network is a connected set of cells that meet the condition, or a single cell that does not.
    With :math:`n` of :math:`N` cells drawn at random, and a network of :math:`m_k` cells with total
    :math:`y_k`, multiplicity weights give Thompson's Hansen-Hurwitz estimator, and ``weights="ht"``
    his Horvitz-Thompson estimator:

    .. math::

        \frac{N}{n} \sum_{i \in s} \frac{y_{k(i)}}{m_{k(i)}}, \qquad \sum_k y_k \Big/ \Big[1 -
        \binom{N - m_k}{n} \Big/ \binom{N}{n}\Big].

    References
    ----------
    Thompson, S. K. (1990). Adaptive cluster sampling. *Journal of the American Statistical
    Association*, 85, 1050-1059.

    Examples
    --------
    >>> import bigsframe as bf
    >>> cells = bf.datasets.five_cells()
    >>> big = bf.adaptive_cluster(cells.drop(index=1), "y > 5", region=((0, 0), (0, 4)))
    >>> round(bf.svyiwe("y ~ 1", bf.svydesign(big, fpc=5), weights="ht").estimate / 5, 3)
    289.071
    """
    population = check_flag("population", population)
    is_full = check_option("unlisted", unlisted, ["unknown", "empty"]) == "unknown"
    if population and not is_full:
        raise BigsError(
            'Expected a row for every cell of a population; found unlisted="empty". Add the empty '
            "cells, as they can be drawn too."
        )
    hint = " Name the position columns with coords=."
    table = read_table(tidy(cells, "cells"), id_names("coords", coords), "cells", hint)
    neighbours, region = as_pandas(neighbours), as_pandas(region)
    meets, unknown = read_condition(condition, table)
    if unknown.any():
        raise BigsError(
            "Expected the condition to be true or false for every row of the cells table; found "
            f"missing values for {first_few(table.ids[unknown])}. Fill them in, or drop the rows "
            "of cells that were not visited."
        )
    if check_name("sampled", sampled) == "sampled" and "sampled" not in table.columns:
        sampled = conventional(table.frame, "sampled", "cells")
    drawn = None if population and sampled is None else table.column(sampled or "sampled").flags()
    found = find_neighbours(table, meets, neighbours, region)
    is_unreached = drawn is not None and bool((meets & ~drawn).any()) and not len(found.visited)
    if isinstance(neighbours, str) and (population or (is_unreached and is_coarse(table))):
        require_unit_steps(table)
    network, kept = _networks(found, meets), np.ones(len(table), bool)
    units = table.id_names if unit is None else id_names("unit", unit)
    of_cells = set(units) == set(table.id_names)
    with remembering() as caveats:
        if is_full:
            _report_gaps(table, found, population)
        elif drawn is not None:
            _check_empty_draws(meets[drawn])
        if drawn is not None and not population:
            kept = drawn | meets
            _check_reached(table, found, network, drawn, kept)
        build = partial(_graph, table, units, network, (sampled, drawn))
        graph = build(population, kept)
        if population or (of_cells and (is_full or not len(found.beside_gap))):
            graph = _with_edge_units(graph, found, meets, kept, partial(build, True), of_cells)
        if not of_cells and drawn is not None:
            _check_whole_units(table, units, drawn, region, is_full)
    graph = replace(
        graph,
        picture=_picture(table, meets, kept, isinstance(neighbours, str)),
        field_lacks_degrees=not of_cells,
        frame_size=count_units(region, table, units),
        caveats=(*caveats, *graph.caveats),
    )
    return wrap(graph)


def _report_gaps(table: Table, found: Neighbours, population: bool) -> None:
    if not len(found.beside_gap):
        return
    gaps = (
        f"cells {first_few(table.ids[found.beside_gap])} meet the condition beside a cell that is "
        f"not in the cells table, such as {plain(found.gap_example)!r}"
    )
    if found.gaps_exist:
        raise BigsError(
            f"Expected every neighbour of a network to have been visited; found that {gaps}. The "
            "network may be larger than it looks: add the cell, or correct the region."
        )
    if not population:
        warn(
            f"The {gaps}. If that cell exists, the network may be incomplete and the estimate "
            "biased. Pass region= to say where the study area ends.",
            AncestryWarning,
        )


def _check_whole_units(
    table: Table, units: list[Any], drawn: Array, region: Any, is_full: bool
) -> None:
    """A drawn strip was searched from end to end, so each of its cells should have a row."""
    unit, ids = table.groups(units)
    expected = cells_per_unit(region, table, units, ids)
    lacking = (np.bincount(unit, drawn) > 0) & (np.bincount(unit) < expected)
    if lacking.any() and not is_full:
        remark(
            f"The drawn units {first_few(ids[lacking])} have empty cells with no row. Totals are "
            "right, but means and counts describe only the cells that have one."
        )
    elif lacking.any():
        warn(
            f"The drawn units {first_few(ids[lacking])} have fewer rows than the region has cells "
            "in them, so means and counts of cells are wrong, and totals too unless those cells "
            "are empty. Add their rows. If they are empty and you need only totals, pass "
            'unlisted="empty".'
        )


def _check_empty_draws(drawn_meets: Array) -> None:
    if not drawn_meets.all():
        return
    text = (
        "Every drawn cell in the table meets the condition. If empty cells were drawn too, each "
        "needs a row, or the estimate is far too high."
    )
    if len(drawn_meets) < _UNLIKELY_RUN:
        remark(text)
    else:
        warn(text, AncestryWarning)


def _with_edge_units(
    graph: Graph,
    found: Neighbours,
    meets: Array,
    kept: Array,
    build: Callable[[Array], Graph],
    of_cells: bool,
) -> Graph:
    """Record which networks reveal which edge units, in a graph that has them all."""
    is_edge, visited = ~meets[found.visited], kept.copy()
    visited[found.visited] = True
    with_edges = graph if visited.sum() == kept.sum() else replace(build(visited), population=False)
    motif = with_edges.spread(np.arange(with_edges.n_motifs))[np.maximum(np.cumsum(visited) - 1, 0)]
    pairs = motif[found.visited[is_edge]], motif[found.cell[is_edge]]
    borders = from_entries(*pairs, (with_edges.n_motifs,) * 2)
    if with_edges is graph:
        return replace(graph, edge_units=EdgeUnits(borders, of_cells=of_cells))
    with_edges = replace(with_edges, edge_units=EdgeUnits(borders, shown=True))
    return replace(graph, edge_units=EdgeUnits(with_edges=with_edges))


def _networks(found: Neighbours, meets: Array) -> Array:
    joined = meets[found.visited]
    adjacency = from_entries(found.cell[joined], found.visited[joined], (len(meets), len(meets)))
    return scipy.sparse.csgraph.connected_components(adjacency, directed=False)[1]


def _check_reached(
    table: Table, found: Neighbours, network: Array, drawn: Array, kept: Array
) -> None:
    unreached = kept & (np.bincount(network, drawn)[network] == 0)
    if unreached.any():
        raise BigsError(
            "Expected every network in the cells table to hold a sampled cell; found none in the "
            f"network of {first_few(table.ids[unreached])}. Check the sampled column, the "
            "condition and neighbours=; if the table holds every cell, pass population=True."
        )
    stray = ~kept
    stray[found.visited] = False
    if stray.any():
        warn(
            f"The cells {first_few(table.ids[stray])} were neither drawn nor beside a network, so "
            "they are left out. If they were drawn, correct the sampled column."
        )


def _graph(
    table: Table,
    unit_names: list[Any],
    network: Array,
    sample: tuple[Any, Array | None],
    population: bool,
    kept: Array,
) -> Graph:
    """One edge per cell, from its unit; the cluster then links each unit to a whole network."""
    flag, drawn = sample
    cells = table.to_frame()
    if drawn is not None:
        cells[flag] = drawn
    unit_code, unit_ids = table.groups(unit_names)
    by_unit = Table("cells", unit_ids, cells.drop(columns=unit_names), unit_code)
    if drawn is not None:
        by_unit.column(flag)  # a strip is drawn whole or not at all
    units = by_unit.to_frame().iloc[np.unique(unit_code[kept])].reset_index(drop=True)
    links = from_entries(network[kept], unit_code[kept], (len(table), len(unit_ids)))
    ours = ("network", "multiplicity", "degree")
    cluster, multiplicity, degree = (unused_name(name, cells.columns) for name in ours)
    motifs = cells.assign(**{cluster: network, multiplicity: np.diff(links.indptr)[network]})[kept]
    # An unsampled strip has networks that nobody saw; an unsampled cell has only its own.
    units = units.assign(**{degree: 1 if set(table.id_names) <= set(unit_names) else np.nan})
    big = SampleBIG(
        motifs[list(dict.fromkeys([*unit_names, *table.id_names]))],
        units,
        motifs,
        unit=unit_names,
        motif=table.id_names,
        sampled=flag,
        degree=degree,
        multiplicity=multiplicity,
        cluster=cluster,
        population=population,
    )
    return unwrap(big)


def _picture(table: Table, meets: Array, kept: Array, has_unit_steps: bool) -> Any:
    places = table.ids.to_frame(index=False)
    if places.shape[1] != 2 or any(dtype.kind not in "if" for dtype in places.dtypes):
        return None
    return partial(_draw, places, has_unit_steps, meets, kept)


def _cell_size(places: pd.DataFrame) -> Array:
    """The least step along each axis; a single row has square cells."""
    steps = [np.diff(np.unique(axis.round(9))) for axis in places.to_numpy(float).T]
    least = np.array([own.min(initial=np.inf) for own in steps])
    return np.where(np.isinf(least), np.nan_to_num(least.min(), posinf=1), least)


def _draw(
    places: pd.DataFrame,
    has_unit_steps: bool,
    meets: Array,
    kept: Array,
    graph: Graph,
    ax: Axes | None,
) -> Axes:
    drawn, observed = np.zeros((2, len(kept)), bool)
    if graph.sampled is not None:
        drawn[kept], observed[kept] = graph.sampled[graph.edges.unit], graph.spread(graph.observed)
    states = pd.DataFrame({"meets": meets, "drawn": drawn, "observed": observed})
    size = np.ones(2) if has_unit_steps else _cell_size(places)
    return field_plots.cell_map(places, states, size, graph.population, ax)
