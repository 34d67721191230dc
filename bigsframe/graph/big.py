"""SampleBIG, the user's view of a graph, and the ``DataFrame.big`` accessor."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import replace
from typing import Any, Concatenate, ParamSpec, TypeVar

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, Sparse
from bigsframe.caveats import remembering
from bigsframe.display import graph_plots
from bigsframe.display.canvas import Axes
from bigsframe.display.summary import Summarised, Summary
from bigsframe.errors import BigsError, check_flag, check_function, check_option, first_few
from bigsframe.graph import views
from bigsframe.graph.graph import Graph, Roles
from bigsframe.graph.reading import as_disjoint, read_graph
from bigsframe.tables.ids import locate

Columns = Hashable | Sequence[Hashable]
Rest = ParamSpec("Rest")
Found = TypeVar("Found")

DRAWABLE_NODES = 60


class SampleBIG(Summarised):
    """A checked, immutable bipartite incidence graph: units, motifs and the links between them.

    The class is also the accessor ``DataFrame.big``, so ``edges.big(units, motifs)`` is
    ``SampleBIG(edges, units, motifs)``.

    Parameters
    ----------
    edges : DataFrame
        One row per link. Without ``motifs``, its other columns are the study variables.
    units : DataFrame, optional
        One row per unit. With no ``sampled`` column it is the sample, and units found only in
        the edges are out-of-sample ancestors.
    motifs : DataFrame, optional
        One row per motif, with the study variables.
    unit, motif : str or list of str
        The id columns.
    sampled, degree, multiplicity : str, optional
        The columns that say whether a unit was drawn, how many motifs it has in the population,
        and how many ancestors a motif has. Each defaults to a column of that name.
    cluster : str or list of str, optional
        A motif column that groups rows observed together. A link to any member is a link to
        the cluster, and degrees and multiplicities then count clusters and their ancestors. If
        household numbers start again in each area, name both: ``["area", "household"]``.
    population : bool
        Whether the tables hold the whole graph and the whole frame.
    subsample : True or str, optional
        Only some of a sampled unit's motifs were taken, at random; ``degree`` says of how many.
        True means that every link from a sampled unit was taken. Otherwise name a flag column of
        the edges: a motif taken at one unit may report a link to another that did not take it.
    responded : str, optional
        A flag column of the units table. A sampled unit that refused stays an ancestor, and its
        degree need not match its links. Estimates then need :func:`nonresponse`.
    disjoint : bool
        No unit has two motifs. Under simple random sampling, HT then needs only multiplicities.

    Raises
    ------
    BigsError
        If a link is repeated, an id is blank or written in two ways, or a declared degree or
        multiplicity contradicts the links.

    See Also
    --------
    svydesign : Say how the units were drawn.
    trace_links : Make the tables from a register.

    Examples
    --------
    >>> import pandas as pd
    >>> edges = pd.DataFrame({"unit": ["A", "B", "B"], "motif": [1, 1, 2], "y": [5, 5, 3]})
    >>> big = edges.big(pd.DataFrame({"unit": ["B", "C"]}))
    >>> big.multiplicities.to_dict()
    {1: 2, 2: 1}
    """

    _source: Graph | pd.DataFrame

    def __init__(
        self,
        edges: pd.DataFrame,
        units: pd.DataFrame | None = None,
        motifs: pd.DataFrame | None = None,
        *,
        unit: Columns = "unit",
        motif: Columns = "motif",
        sampled: Hashable | None = None,
        degree: Hashable | None = None,
        multiplicity: Hashable | None = None,
        cluster: Columns | None = None,
        population: bool = False,
        subsample: Hashable | None = None,
        responded: Hashable | None = None,
        disjoint: bool = False,
    ) -> None:
        if isinstance(subsample, bool | np.bool_):
            subsample = True if subsample else None
        roles = Roles(sampled, degree, multiplicity, cluster, responded, subsample)
        population = check_flag("population", population)
        with remembering() as caveats:
            graph = read_graph(edges, units, motifs, unit, motif, roles, population)
        graph = as_disjoint(graph) if check_flag("disjoint", disjoint) else graph
        vars(self)["_source"] = replace(graph, caveats=tuple(caveats)) if caveats else graph

    def __call__(
        self,
        units: pd.DataFrame | None = None,
        motifs: pd.DataFrame | None = None,
        *,
        unit: Columns = "unit",
        motif: Columns = "motif",
        sampled: Hashable | None = None,
        degree: Hashable | None = None,
        multiplicity: Hashable | None = None,
        cluster: Columns | None = None,
        population: bool = False,
        subsample: Hashable | None = None,
        responded: Hashable | None = None,
        disjoint: bool = False,
    ) -> SampleBIG:
        """Attach other tables to these edges; the arguments are the constructor's."""
        edges = self._source if isinstance(self._source, pd.DataFrame) else self.edges
        return SampleBIG(
            edges,
            units,
            motifs,
            unit=unit,
            motif=motif,
            sampled=sampled,
            degree=degree,
            multiplicity=multiplicity,
            cluster=cluster,
            population=population,
            subsample=subsample,
            responded=responded,
            disjoint=disjoint,
        )

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError("A SampleBIG is immutable: build a new one from changed tables.")

    @property
    def _graph(self) -> Graph:
        if isinstance(self._source, pd.DataFrame):
            vars(self)["_source"] = SampleBIG(self._source)._source
        return self._source

    @property
    def edges(self) -> pd.DataFrame:
        """A copy of the edges table."""
        return views.edges_frame(self._graph)

    @property
    def units(self) -> pd.DataFrame:
        """Every known unit, out-of-sample ancestors included, with its ``sampled`` flag."""
        return views.units_frame(self._graph)

    @property
    def motifs(self) -> pd.DataFrame:
        """A copy of the motifs table."""
        return self._graph.members.to_frame()

    @property
    def degrees(self) -> pd.Series:
        """Each unit's number of motifs in the population; NaN where that is unknown."""
        degree = self._graph.degree
        values = degree.copy() if np.isnan(degree).any() else degree.astype(int)
        return pd.Series(values, self._graph.units.ids.copy(), name="degree")

    @property
    def multiplicities(self) -> pd.Series:
        """Each motif's number of ancestors in the population; floats if any is fractional."""
        values = self._graph.spread(self._graph.multiplicity).copy()
        if np.isfinite(values).all() and (values == np.floor(values)).all():
            values = values.astype(int)
        return pd.Series(values, self._graph.members.ids.copy(), name="multiplicity")

    def ancestors(self, motif: Hashable) -> pd.Index:
        """The known units that lead to a motif.

        Examples
        --------
        >>> import bigsframe as bf
        >>> bf.datasets.four_units().ancestors(9).tolist()
        [2, 3, 4]
        """
        graph = self._graph
        (row,) = locate([motif], graph.members.ids, "motif", "the known motifs")
        code = graph.spread(np.arange(graph.n_motifs))[row]
        return graph.units.ids[np.sort(graph.links.unit[graph.links.motif == code])]

    def successors(self, unit: Hashable) -> pd.Index:
        """The known motifs that a unit leads to.

        Examples
        --------
        >>> import bigsframe as bf
        >>> bf.datasets.four_units().successors(2).tolist()
        [5, 7, 9]
        """
        graph = self._graph
        reached = graph.with_sample(self._flags([unit], "unit")).observed
        return graph.members.ids[graph.spread(reached)]

    def incidence(self) -> Sparse:
        """A sparse 0/1 array with a row per row of ``units`` and a column per row of ``motifs``.

        Examples
        --------
        >>> import bigsframe as bf
        >>> bf.datasets.four_units().incidence().shape
        (4, 7)
        """
        graph = self._graph
        return graph.ancestors[graph.spread(np.arange(graph.n_motifs))].T.tocsr().astype(int)

    def observe(self, unit_ids: Iterable[Hashable]) -> SampleBIG:
        """What a field team would bring back from sampling these units of a population.

        Parameters
        ----------
        unit_ids : iterable
            The sampled units; tuples where the id has several columns.

        Returns
        -------
        SampleBIG
            The motifs reached and all their ancestors, with degrees and multiplicities.

        Examples
        --------
        >>> import bigsframe as bf
        >>> bf.datasets.four_units().observe([1, 2]).motifs["motif"].tolist()
        [5, 7, 9, 10]
        """
        self._graph.require_population("observe()")
        return wrap(views.observe(self._graph, self._flags(unit_ids, "unit_ids")))

    def pipe(
        self,
        function: Callable[Concatenate[SampleBIG, Rest], Found],
        /,
        *args: Rest.args,
        **kwargs: Rest.kwargs,
    ) -> Found:
        """Call ``function(big, *args, **kwargs)``, as in pandas.

        Examples
        --------
        >>> import bigsframe as bf
        >>> bf.datasets.four_units().observe([1, 2]).pipe(bf.svydesign, fpc=4).degf
        1
        """
        return check_function("function", function, self, *args, **kwargs)(self, *args, **kwargs)

    def _flags(self, unit_ids: Any, argument: str) -> Array:
        ids = self._graph.units.ids
        if isinstance(unit_ids, str | pd.DataFrame) or not isinstance(unit_ids, Iterable):
            raise BigsError(f"Expected {argument} to be a list of ids; found {unit_ids!r:.80}.")
        times = np.bincount(locate(unit_ids, ids, argument, "the known units"), minlength=len(ids))
        if (times > 1).any():
            raise BigsError(
                f"Expected each unit once in {argument}; found duplicates of "
                f"{first_few(ids[times > 1])}. For draws with replacement, observe the distinct "
                "units and give svydesign the draws table."
            )
        return times > 0

    def summary(self) -> Summary:
        """Counts of units, motifs and links, and what is known of the graph.

        Examples
        --------
        >>> import bigsframe as bf
        >>> "the whole graph" in bf.datasets.four_units().summary().as_text()
        True
        """
        graph = self._graph
        spreads = {"degree": self.degrees.dropna(), "multiplicity": self.multiplicities}
        figures = ["min", "median", "mean", "max"]
        table = pd.DataFrame({name: v.agg(figures) for name, v in spreads.items() if len(v)}).T
        facts = views.facts(graph) + views.knowledge(graph)
        notes = [caveat.text for caveat in graph.caveats]
        return Summary("Bipartite incidence graph", facts, table, notes)

    def plot(self, kind: str = "auto", *, ax: Axes | None = None) -> Axes:
        """Draw the graph, its degree distributions, or a field design's map.

        Parameters
        ----------
        kind : {"auto", "graph", "degrees"}
            By default: the map of a field design, else the graph, else (past 60 units and
            motifs) the degree distributions.
        ax : matplotlib Axes, optional

        Returns
        -------
        matplotlib Axes

        Examples
        --------
        >>> import bigsframe as bf
        >>> ax = bf.datasets.four_units().observe([1, 2]).plot()
        """
        return plot_graph(self._graph, kind, ax)


def plot_graph(graph: Graph, kind: str, ax: Any, link_weights: Array | None = None) -> Axes:
    check_option("kind", kind, ["auto", "graph", "degrees"])
    if kind == "auto" and graph.picture is not None and link_weights is None:
        return graph.picture(graph, ax)
    if kind == "degrees" or (kind == "auto" and graph.n_units + graph.n_motifs > DRAWABLE_NODES):
        return graph_plots.degrees(pd.Series(graph.degree).dropna(), graph.multiplicity, ax)
    units = pd.DataFrame({"label": graph.units.ids.to_flat_index(), "rank": graph.units.rank})
    if graph.sampled is not None:
        units["sampled"] = graph.sampled
    links = pd.DataFrame({"unit": graph.links.unit, "motif": graph.links.motif})
    links["weight"] = np.nan if link_weights is None else link_weights
    return graph_plots.bipartite(units, graph.motif_ids, links, ax)


def wrap(source: Graph | pd.DataFrame) -> SampleBIG:
    """A SampleBIG around a graph, or around edges that will be read on first use."""
    big = object.__new__(SampleBIG)
    vars(big)["_source"] = source
    return big


class _Accessor:
    """Unlike pandas 2's descriptor, this never caches, so it cannot serve a frame's old rows."""

    def __get__(self, frame: pd.DataFrame | None, owner: type) -> Any:
        return SampleBIG if frame is None else wrap(frame.copy())


pd.api.extensions.register_dataframe_accessor("big")(SampleBIG)
pd.DataFrame.big = _Accessor()


def unwrap(big: SampleBIG) -> Graph:
    return big._graph
