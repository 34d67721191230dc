"""Several designs side by side as one: ``stack``."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array
from bigsframe.caveats import remembering
from bigsframe.design.design import Design
from bigsframe.design.prepared import prepare
from bigsframe.design.survey import Survey
from bigsframe.display import escape
from bigsframe.errors import BigsError, check_flag, check_name, counted, first_few
from bigsframe.graph.reading import read_ordinary
from bigsframe.joins.columns import one_table
from bigsframe.joins.matching import match
from bigsframe.joins.sources import Earlier, Inherited, inherited_caveats, origins, read_designs
from bigsframe.tables.frames import unused_name


def stack(
    designs: Mapping[Any, Design],
    name: str = "wave",
    *,
    independent: bool = False,
    matched: bool = False,
) -> Design:
    r"""Put waves or years side by side as one design, so that their estimates covary rightly.

    Use it for net change, by :func:`svycontrast` on estimates by wave, or for a model with a term
    for the wave. Each design keeps its adjustments and its subset, and a statistic's ``weights=``
    applies to each as it would alone. A total over the whole stack is the sum of the waves' totals.

    Parameters
    ----------
    designs : mapping
        Labels and their designs. Those that descend from one call of :func:`svydesign` or
        :func:`svrepdesign` share its sample.
    name : str
        The new column that holds the labels, as categories in the order given. The parts of a
        tuple are joined by ", ".
    independent : bool
        Say that designs with no common origin are independent samples. Those that have one still
        covary.
    matched : bool
        Say that designs that were declared apart, each with its own published weights, come from
        one panel. Equal labels of strata and primary sampling units are then the same units, and
        the samples may overlap in part. With given replicates, those in one position are the same.

    Returns
    -------
    Design
        It has the rows that each design uses, and the columns of them all. So a later step sees
        nothing outside a design's subset.

    Raises
    ------
    BigsError
        If the designs have no common origin and are said to be neither independent nor matched, or
        designs from one sample have different replicates: call :func:`as_svrepdesign` on the stack
        instead. Also if matched designs have no unit in common, or replicates of different kinds.

    See Also
    --------
    share_weights : Make a panel's later wave from its first.
    multiframe : Samples from several frames, for one population.

    Notes
    -----
    Each wave's influence values go back through its own steps. Where two waves meet, at a step that
    they share or at the first sample, their influence values are added before any variance is
    taken. Independent samples add their variances. An estimate over several of them adds their
    degrees of freedom too, but a contrast has the fewest of those that it compares.

    In each matched design, the primary sampling units' weighted totals of the influence values are
    centred in their strata, and multiplied by :math:`\sqrt{(1 - f)\,n/(n - 1)}`. A unit that a
    design lacks has 0 there. The covariance of two designs' estimates is the sum of the products of
    these, and each design keeps its own variance. At large sampling fractions that is approximate.

    Response in steps that the waves do not share is taken as independent. So for attrition, build
    each wave on the one before it. A design keeps its origin through a copy or a pickle.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> before = pd.DataFrame({"person": [1, 2, 3], "y": [10, 20, 60]})
    >>> after = pd.DataFrame({"person": [1, 2, 3], "motif": [1, 2, 3], "y": [11, 23, 62]})
    >>> first = bf.svydesign(before, fpc=300)
    >>> second = bf.share_weights(first, after.assign(multiplicity=1), unit="person")
    >>> means = bf.svymean("y ~ wave", bf.stack({"old": first, "new": second}))
    >>> change = bf.svycontrast(means, "new - old")
    >>> round(change.estimate, 2), round(change.se, 2)
    (2.0, 0.57)
    """
    earlier = read_designs(designs, 1)
    strangers = _without_common_origin(earlier)
    independent, matched = check_flag("independent", independent), check_flag("matched", matched)
    if independent and matched:
        raise BigsError("Expected independent=True or matched=True; found both. Leave one out.")
    if strangers and not (independent or matched):
        raise BigsError(
            f"Expected designs that descend from one svydesign or svrepdesign call; found that "
            f"{first_few(strangers)} and {first_few([next(iter(earlier))])} do not, so their "
            "covariance is unknown. If they are waves of one panel, each with its own published "
            "weights, pass matched=True. If they are independent samples, pass independent=True."
        )
    survey = stacked(earlier, name, f"a stack of {counted(len(earlier), 'design')}")
    if matched:
        samples, caveats = match(earlier)
        survey = replace(survey, matched=samples).warned(caveats)
    return Design(survey.warned(prepare(survey).weights().on_repeated_phases()))


def _without_common_origin(designs: Mapping[Any, Earlier]) -> list[Any]:
    """The labels that no chain of shared samples joins to the first."""
    joined = origins(next(iter(designs.values())))
    for _ in designs:
        joined = joined.union(*(o for o in map(origins, designs.values()) if o & joined))
    return [label for label, design in designs.items() if not origins(design) & joined]


def stacked(
    designs: Mapping[Any, Earlier], name: str, text: str, shares: Mapping[Any, Array] | None = None
) -> Survey:
    """The used rows of some designs in one table, each with its weight times any share."""
    check_name("name", name)
    rows = [np.flatnonzero(design.is_used) for design in designs.values()]
    tables = [d.survey.graph.members.take(r) for d, r in zip(designs.values(), rows, strict=True)]
    taken = [label for label, table in zip(designs, tables, strict=True) if name in table.columns]
    if taken or not isinstance(name, str):
        raise BigsError(
            f"Expected a new column name for the labels; found {name!r}, which the rows of "
            f"{first_few(taken)} have already. Drop or rename that column"
            + (", or pass name=." if shares is None else ".")
        )
    with remembering() as on_columns:
        frame = one_table([table.frame for table in tables])
    sizes = list(map(len, rows))
    labels = pd.Index([escape.text(k) if isinstance(k, tuple) else k for k in designs])
    frame[name] = pd.Categorical.from_codes(np.repeat(np.arange(len(sizes)), sizes), labels)
    first, *others = (table.ids.to_flat_index() for table in tables)
    ids = first.append([other for other in others if len(other)])
    id_name = unused_name("row", frame.columns) if ids.name is None else ids.name
    frame.index = pd.MultiIndex.from_arrays([frame[name], ids], names=[name, id_name])

    sources = tuple(
        design.source(own, 1.0 if shares is None else shares[label])
        for (label, design), own in zip(designs.items(), rows, strict=True)
    )
    factors = np.concatenate([source.taken.factors for source in sources])
    scheme = Inherited(np.where(factors == 0, np.inf, np.nan), np.ones(len(frame)), text)
    caveats = (*inherited_caveats(list(designs.values())), *on_columns)
    columns = tuple(dict.fromkeys(n for d in designs.values() for n in d.survey.design_columns))
    return Survey(
        read_ordinary(frame),
        scheme,
        default=None,
        caveats=caveats,
        sources=sources,
        design_columns=columns,
        has_frames=shares is not None,
    )
