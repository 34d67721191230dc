"""Passing a design's weights on through a further graph: ``share_weights``."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.design.declare import checked_survey
from bigsframe.design.design import Design
from bigsframe.errors import BigsError
from bigsframe.graph.big import Columns, SampleBIG, unwrap
from bigsframe.joins.sources import Earlier, Inherited, inherited_caveats
from bigsframe.tables.frames import as_list, id_names, unused_name
from bigsframe.tables.lookalikes import fold_name
from bigsframe.weighting.constant import Constant, Multiplicity
from bigsframe.weighting.names import Weights


def share_weights(
    design: Design,
    edges: pd.DataFrame,
    motifs: pd.DataFrame | None = None,
    *,
    unit: Columns = "unit",
    motif: Columns = "motif",
    cluster: Columns | None = None,
    multiplicity: Hashable | None = None,
    weights: Weights = None,
    gamma: float | None = None,
) -> Design:
    r"""Share a design's final weights through a further graph: the generalised weight share.

    The rows of ``design``, with all its adjustments and replicates, become the units of a new
    graph. Use it for the later waves of a panel, where sample members pass their weights to those
    who live with them, or for any chain of links. For each new motif, the field must record every
    unit that leads to it, in the sample or not, or else their number.

    Parameters
    ----------
    design : Design
        Any drawn design. On a subset, only the domain's rows pass on a weight.
    edges : DataFrame
        One row per link. An id that is not a row of ``design`` is an out-of-sample ancestor.
    motifs : DataFrame, optional
        One row per new motif, with the study variables.
    unit : str or list of str
        The column that identifies the rows of ``design``, both there and in ``edges``.
    motif, cluster
        As in :class:`SampleBIG`.
    multiplicity : str, optional
        A column with the number of units that lead to each motif, where the edges lack some. With
        ``cluster``, it counts those that lead to any member: in a household of two adults from the
        first wave's population and a baby, all three have 2. Counts by person (1, 1 and 0) must
        first be summed over the household.
    weights, gamma
        The estimator of ``design``, if that is itself linked, as in :func:`svyiwe`. That of the
        new graph is chosen later, by each statistic's own ``weights``.

    Returns
    -------
    Design
        It takes constant weights, and multiplicity weights by default. The probabilities of
        out-of-sample units are unknown, so PIDA shares by degree alone, from a ``degree`` column
        of the edges, which must also give the degree of any nonrespondent that is an ancestor.

    Raises
    ------
    BigsError
        If ``unit`` does not tell the rows apart, or a motif has no link from any of them.

    See Also
    --------
    stack : Put the waves side by side, for net change.

    Notes
    -----
    With :math:`w_i` the final weight of row :math:`i`, motif :math:`k` gets

    .. math:: w_k = \sum_i W_{ik}\, w_i,

    for incidence weights :math:`W` that sum to 1 over all of its ancestors. A row of weight zero,
    such as a nonrespondent, still counts as an ancestor. The variance is that of the total of
    :math:`z_i = \sum_k W_{ik} y_k` under ``design``, and so goes back to the first sample.

    References
    ----------
    Lavallée, P. (2007). *Indirect Sampling*. Springer.

    Examples
    --------
    Persons 1 and 2 were drawn from 200. A year later, person 1 lives with person 3, who was not.

    >>> import bigsframe as bf, pandas as pd
    >>> first = bf.svydesign(pd.DataFrame({"person": [1, 2]}), fpc=200)
    >>> later = pd.DataFrame({"person": [1, 3, 2], "home": ["a", "a", "b"]})
    >>> second = bf.share_weights(first, later, unit="person", motif="person", cluster="home")
    >>> second.motif_weights().to_dict()
    {1: 50.0, 3: 50.0, 2: 100.0}
    """
    earlier = Earlier("From", design, weights, gamma)
    estimator = earlier.ready.estimator
    needs_links = isinstance(estimator, Constant) and estimator != Multiplicity()
    is_linked = earlier.survey.graph.has_links or earlier.survey.sources
    if weights is not None and needs_links and not is_linked:
        raise BigsError(
            f"Expected weights= only for a design that is itself linked; found {weights!r} for one "
            "with no links. To choose the weights of the new graph, pass it to the statistic."
        )
    table, rows = earlier.survey.graph.members, np.flatnonzero(earlier.sample.observed)
    for name in id_names("unit", unit):
        table.column(name)
    units = table.take(rows).frame
    # Columns of these names meant something else in the earlier graph.
    spent = [name for name in units if fold_name(name) in ("sampled", "degree")]
    units = units.drop(columns=spent).assign(sampled=True)
    # Nobody traces the links of a nonrespondent, so those listed need not be all of them.
    traced = None
    if not earlier.is_used[rows].all():
        traced = unused_name("traced", units.columns)
        units[traced] = earlier.is_used[rows]
    if cluster is None and as_list(unit) == id_names(
        "motif", motif
    ):  # the same people, each on their own
        cluster = motif
    big = SampleBIG(
        edges,
        units,
        motifs,
        unit=unit,
        motif=motif,
        cluster=cluster,
        multiplicity=multiplicity,
        responded=traced,
    )
    graph = unwrap(big)
    probability = np.full(graph.n_units, np.nan)
    probability[: len(rows)][~earlier.is_used[rows]] = np.inf
    counts = cast(Array, graph.sampled).astype(float)
    scheme = Inherited(probability, counts, "weights shared from an earlier design")
    is_census = earlier.survey.is_census and not earlier.survey.subsets
    survey = checked_survey(graph, scheme, inherited_caveats([earlier]), is_census=is_census)
    return Design(replace(survey, sources=(earlier.source(rows),)))
