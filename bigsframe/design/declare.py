"""Declaring a design: ``svydesign``."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import Caveat, remembering, silenced
from bigsframe.design.design import Design
from bigsframe.design.survey import NoEdgeUnits, Survey
from bigsframe.errors import BigsError, check_flag
from bigsframe.graph.big import SampleBIG, unwrap
from bigsframe.graph.gaps import possible_gaps
from bigsframe.graph.graph import Graph
from bigsframe.graph.interviews import with_multiplicity
from bigsframe.graph.reading import read_ordinary
from bigsframe.graph.subsample import with_plan
from bigsframe.sampling.arguments.reading import Arguments, read_scheme
from bigsframe.sampling.frame.nesting import require_own_labels
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.sampling.schemes.poisson import Poisson
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.tables.door import as_pandas
from bigsframe.tables.frames import column_names, not_a_table


def svydesign(
    data: SampleBIG | pd.DataFrame,
    *,
    ids: Any = None,
    strata: Any = None,
    fpc: Any = None,
    probs: Any = None,
    weights: Any = None,
    pps: str | pd.DataFrame | Array | None = None,
    draws: pd.DataFrame | None = None,
    samples: Any = None,
    n: Any = None,
    variance: str = "HT",
    lonely_psu: str = "fail",
    nest: bool = True,
    multiplicity: Any = None,
    share: Any = None,
    per_unit: Any = None,
) -> Design:
    r"""Say how the units were sampled. The arguments mean what they do in R's ``survey``.

    A column of the units table is given as ``"region"`` or ``"~region"``, and several as a list
    or ``"~a + b"``.

    Parameters
    ----------
    data : SampleBIG or DataFrame
        A DataFrame is an ordinary survey: each row is its own unit and motif.
    ids : columns, optional
        Cluster labels, one column per stage. Labels reused across strata are different clusters.
    strata : columns, optional
        One column per stage; with a single stage, several are cross-classified.
    fpc : number, mapping or columns, optional
        The number of units (or clusters) in each stratum of the frame, one per stage: with
        ``ids="household"`` it counts households, and not their people. Values all at most 1 are
        sampling fractions. On a population it is counted from the units table.
    probs, weights : columns, optional
        Inclusion probabilities or their inverses; several, one for each stage, are multiplied.
        With ``draws``, ``probs`` is per draw. Alone, they give the with-replacement approximation
        to the variance. A row of weight zero needs no values and is outside every domain, but its
        primary sampling unit stays in the design.
    pps : {"poisson", "brewer"}, DataFrame or array, optional
        Joint inclusion probabilities: labelled by unit id, or in the order of the units table.
    draws : DataFrame, optional
        Independent draws: a column ``draw`` and the unit id, one row per unit drawn.
    samples : list of (unit ids, probability), optional
        Every possible sample, on a population.
    n : number, mapping or list by stage, optional
        The size of a sample not yet drawn, in each stratum. With ``probs`` and no ``pps``, the
        number of independent draws.
    variance : {"HT", "YG"}
        The Horvitz-Thompson or Yates-Grundy form, for joint probabilities.
    lonely_psu : {"fail", "certainty", "remove", "adjust", "average"}
        What a stratum with one primary sampling unit (PSU) adds to the variance estimate.
    nest : bool
        With False, a cluster label that appears in two strata is an error.
    multiplicity, share : column, optional
        For a DataFrame with a row per interview, one of the two: the respondent's number of ways
        into the sample (from 1 up, fractions too), or the incidence weight itself (0 to 1).
    per_unit : number or column, optional
        On a population, how many motifs will be taken at random in each unit; all, if it has
        fewer. Unless the graph has a ``subsample``, there is no sample until ``draw``.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If the arguments contradict each other or the data, or a sampled unit lacks its stratum,
        cluster, weight or population size.

    See Also
    --------
    svrepdesign : For a sample that comes with replicate weights.
    nonresponse, calibrate, trim_weights : Adjust the weights that it gives.

    Notes
    -----
    Variances are by Taylor linearisation. A stratum with :math:`n` primary sampling units, whose
    weighted totals are :math:`t_i`, adds

    .. math::

        (1 - f)\, \frac{n}{n - 1} \sum_i (t_i - \bar t)^2,

    where :math:`1 - f` is the finite population correction. Without ``fpc``, :math:`f` is 0: the
    with-replacement approximation. Each later stage adds the same, times the sampling fractions
    above it. Brewer's approximation puts each unit's own inclusion probability :math:`\pi_i` for
    :math:`f`. Poisson sampling has :math:`\sum (1 - \pi_i)\, t_i^2`.

    References
    ----------
    Särndal, C.-E., Swensson, B. and Wretman, J. (1992). *Model Assisted Survey Sampling*. Springer.

    Examples
    --------
    >>> import bigsframe as bf
    >>> edges, units, motifs = bf.datasets.hospitals()
    >>> big = edges.big(units, motifs, unit="hospital", motif="patient")
    >>> bf.svydesign(big, fpc=54).degf
    11
    """
    graph = graph_of(data) if per_unit is None else with_plan(graph_of(data), per_unit)
    given = Arguments(ids, strata, fpc, probs, weights, pps, draws, samples, n)
    with remembering() as caveats:
        scheme = read_scheme(graph, given, variance, lonely_psu)
    if not check_flag("nest", nest) and isinstance(scheme, Multistage):
        require_own_labels(scheme.stages[0], graph, ids)
    if scheme.counts is not None and graph.sampled is None:
        if graph.per_unit is not None:
            raise BigsError("Expected no draws table with per_unit=, which plans a sample. Use n=.")
        graph = graph.with_sample(scheme.counts > 0)
    zeros_counted = n is not None or draws is not None or isinstance(scheme, Poisson)
    graph = with_multiplicity(graph, multiplicity, share, ~np.isinf(scheme.probability))
    survey = checked_survey(graph, scheme, caveats, zeros_counted=zeros_counted)
    survey = replace(survey, design_columns=named_columns(graph, ids, strata, fpc, probs, weights))
    if graph.edge_units is not None and graph.edge_units.with_edges is not None:
        whole = _with_edge_units(survey, graph.edge_units.with_edges, given, variance, lonely_psu)
        survey = replace(survey, with_edges=whole)
    return Design(survey)


def _with_edge_units(survey: Survey, graph: Graph, *arguments: Any) -> Survey | NoEdgeUnits:
    """The survey with its edge units. Few estimators need it, so a fault waits until one does."""
    try:
        with silenced():
            return replace(survey, graph=graph, scheme=read_scheme(graph, *arguments))
    except BigsError as error:
        return NoEdgeUnits(str(error))


def named_columns(graph: Graph, *arguments: Any) -> tuple[Any, ...]:
    """The columns of the units table among some arguments."""
    names = column_names(arguments, graph.units.columns)
    return tuple(name for name in names if isinstance(name, str))


def graph_of(data: Any, together: Callable[[pd.Index], list[Any]] | None = None) -> Graph:
    if isinstance(data, SampleBIG):
        return unwrap(data)
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame):
        return read_ordinary(data, together)
    raise BigsError(
        f"Expected a SampleBIG, such as edges.big(units), or a pandas, Polars or Arrow table; "
        f"found {not_a_table(data)}"
    )


def checked_survey(
    graph: Graph,
    scheme: Scheme,
    earlier: Sequence[Caveat],
    *,
    zeros_counted: bool = False,
    is_census: bool = False,
) -> Survey:
    """A survey that has warned of the ways in which its tables may be incomplete."""
    caveats = possible_gaps(graph, is_census or scheme.is_census, zeros_counted)
    return Survey(graph, scheme, caveats=(*graph.caveats, *earlier)).warned(caveats)
