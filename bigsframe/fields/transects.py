"""Line-intersect sampling from a sheet of widths or lengths, with no positions: ``transects``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.adjustments.greg import Calibration
from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat, remembering, silenced, warn
from bigsframe.codes import sum_by
from bigsframe.design.design import Design
from bigsframe.design.prepared import adjusted
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, check_name, check_number, counted, first_few, is_number
from bigsframe.graph.big import SampleBIG, unwrap
from bigsframe.graph.graph import Graph
from bigsframe.sampling.frame.nesting import Stage, read_stages
from bigsframe.sampling.frame.sizes import by_group, with_sizes
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.sparse import membership
from bigsframe.tables.door import as_pandas
from bigsframe.tables.frames import column_names, conventional, tidy, unused_name
from bigsframe.tables.ids import encode
from bigsframe.tables.table import Table, refuse_repeats, row_columns

ByStratum = float | Mapping[Any, float] | None

_NOTABLE_BIAS = 0.9
_NO_POSITIONS = (
    "needs to know which lines could have crossed each object; found only widths or lengths. With "
    "positions on the baseline, use line_intercept. Here, leave weights= out."
)


def transects(
    crossings: pd.DataFrame,
    draws: pd.DataFrame,
    *,
    draw: Hashable = "draw",
    strata: Any = None,
    width: Hashable | None = None,
    baseline: ByStratum = None,
    interval: ByStratum = None,
    length: Hashable | None = None,
    line_length: float | Hashable | None = None,
    area: ByStratum = None,
) -> Design:
    r"""The design of a line-intersect survey whose sheet gives each object's width or length.

    Use it for shrubs, patches or woody debris. For parallel lines, give ``width`` with ``baseline``
    or ``interval``. For lines in random directions, give ``length``, ``line_length`` and ``area``.
    All must be in one unit of measure. With ``area=10_000`` in metres, totals are per hectare.

    Parameters
    ----------
    crossings : DataFrame
        A row each time that a line crossed an object, with its study variables.
    draws : DataFrame or list
        A row (or a label) for each independent placement of a line, or of a systematic set of
        lines, whether or not it crossed anything. Its other columns are copied to its crossings,
        for domains and models: estimates always describe the objects, and not the lines.
    draw : str
        The column of both tables that names the placement. One placement alone needs none.
    strata : columns, optional
        Of ``draws``. If labels of placements repeat across strata, ``crossings`` needs them too.
    width : str, optional
        The column of each object's width, measured along the baseline.
    baseline, interval : number or mapping by stratum, optional
        The baseline's length; or, if a placement is a systematic set, the spacing of its lines,
        which is used if both are given.
    length : str, optional
        The column of each piece's length, measured horizontally.
    line_length : number or str, optional
        The length of the lines, or its column in ``draws``.
    area : number or mapping by stratum, optional
        That of the region, or of each stratum.

    Returns
    -------
    Design

    Raises
    ------
    BigsError
        If a width or length is missing or not above zero, or a crossing's placement is not listed.

    See Also
    --------
    line_intercept : With each object's position on the baseline, which also allows HT.

    Notes
    -----
    A placement crosses an object :math:`e` times on average, and each crossing has weight
    :math:`1/e`. For a width :math:`b`, and for a piece of length :math:`\ell` and a line of length
    :math:`L` in an area :math:`A`,

    .. math::

        e = \frac{b}{\text{baseline}}, \qquad e = \frac{b}{\text{interval}}
        \qquad \text{or} \qquad e = \frac{2 L \ell}{\pi A}.

    The last is Buffon's needle. The estimate is the mean of the placements' estimates :math:`t_i`,
    which are the primary sampling units, drawn with replacement. Lines of unequal length are
    weighted by their shares :math:`a_i` of their stratum's length, and :math:`n` of them have the
    variance estimate of a ratio, :math:`\frac{n}{n-1} \sum a_i^2 (t_i - \sum a t)^2`. That is too
    small where one line is most of the length, and a note then says so. An object near the boundary
    must have the same :math:`e` as any other, so wrap or reflect a line that leaves the region.

    References
    ----------
    Thompson, S. K. (2012). *Sampling*, 3rd edition, chapter 19. Wiley.

    Van Wagner, C. E. (1968). The line intersect method in forest fuel sampling. *Forest Science*,
    14, 20-26.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> shrubs = pd.DataFrame({"draw": [1, 1, 3], "width": [2.0, 4.0, 5.0]})
    >>> design = bf.transects(shrubs, pd.DataFrame({"draw": [1, 2, 3]}), width="width", baseline=60)
    >>> round(bf.svytotal("~1", design).estimate, 9)
    19.0
    """
    sizes = {"baseline": baseline, "interval": interval, "line_length": line_length, "area": area}
    _check_kind({"width": width, "length": length} | sizes)
    with remembering() as caveats:
        graph = _graph(crossings, draws, draw, strata)
    (stage,) = with_sizes(read_stages(graph, None, strata), graph, None, None, counted=False)
    placement, stratum = graph.links.unit, stage.group
    column = replace(graph.members.column(length if width is None else width), by_position=True)
    size = column.numbers()
    column.require((size > 0) & np.isfinite(size), "a size above zero", "Correct those rows.")

    def per_placement(argument: str) -> Array:
        return _by_stratum(sizes[argument], argument, stage, graph)[stratum]

    lines = np.ones(graph.n_units)
    if width is None:
        lines = _line_lengths(line_length, graph.units)
        expected = 2 * size * (lines / (np.pi * per_placement("area")))[placement]
    else:
        expected = size / per_placement("baseline" if interval is None else "interval")[placement]
        if baseline is not None:
            column.require(
                size <= per_placement("baseline")[placement],
                "widths no greater than the baseline",
                "Give both in one unit of measure.",
            )
    graph = replace(
        graph,
        multiplicity=expected,
        ancestry_known=np.zeros(len(expected), bool),
        is_share=True,
        why_no_ancestry=_NO_POSITIONS,
    )
    share = lines / sum_by(stratum, lines, len(stage.parent))[stratum]
    scheme = _Placements(1 / share, np.ones(len(share)), [stage], graph, "fail", False)
    survey = Survey(graph, scheme, caveats=tuple(caveats))
    if np.allclose(share * stage.sample_size[stratum], 1, rtol=1e-12, atol=0):
        return Design(survey)
    # What the variance estimate is of the variance, if each line's varies inversely as its length.
    n = stage.sample_size
    fraction = divide(n * (1 - sum_by(stratum, share**2, len(n))), n - 1, 1)
    if fraction.min() < _NOTABLE_BIAS:
        text = (
            "A few lines make up most of the length, so the standard errors tend to be too small."
        )
        survey = survey.warned([Caveat(text)])
    return Design(adjusted(survey, _to_total_length(stage, graph)))


@dataclass(frozen=True, eq=False)
class _Placements(Multistage):
    @property
    def description(self) -> str:
        text, stage = f"transects, {counted(self.n, 'independent placement')}", self.stages[0]
        strata = counted(len(stage.parent), "stratum", "strata")
        return f"{text} in {strata}" if stage.stratified else text

    @property
    def has_true_weights(self) -> bool:
        return True

    @property
    def phase_weights(self) -> None:
        return None

    def why_no_variance(self, units: Array | None) -> str | None:
        stage = self.stages[0]
        if (stage.sample_size > 1).all():
            return None
        where = f" in {stage.name(stage.sample_size == 1)}" if stage.stratified else ""
        return f"there is only one placement{where}, and it takes two to show how they vary"


def _to_total_length(stage: Stage, graph: Graph) -> Calibration:
    """The shares already sum to 1. Keeping them so makes the variance that of a ratio."""
    everyone, count = np.ones(graph.n_units, bool), len(stage.parent)
    return Calibration(
        "lines weighted by their length",
        on_units=True,
        matrix=membership(stage.group, count),
        inside=everyone,
        missing=~everyone,
        ids=graph.units.ids,
        names=stage.labels,
        totals=np.ones(count),
    )


def _check_kind(arguments: dict[str, Any]) -> None:
    given = [name for name, value in arguments.items() if value is not None]
    is_parallel = "width" in given[:1] and {*given[1:]} <= {"baseline", "interval"} and given[1:]
    if not (is_parallel or given == ["length", "line_length", "area"]):
        raise BigsError(
            "Expected width= with baseline= or interval=, for parallel lines; or length=, "
            f"line_length= and area=, for lines in random directions; found {first_few(given, 6)}."
        )


def _by_stratum(given: Any, argument: str, stage: Stage, graph: Graph) -> Array:
    if is_number(given):
        check_number(argument, given, 0)
        if len(stage.parent) > 1 and argument != "interval":
            warn(
                f"{argument}={given} is taken as that of each stratum, not of them all. If that is "
                "meant, a mapping by stratum says so without this warning."
            )
    values = by_group(given, stage, graph.units, argument, np.ones(graph.n_units, bool))
    if not ((values > 0) & np.isfinite(values)).all():
        raise BigsError(f"Expected {argument} to be above zero; found {first_few(values)}.")
    return values


def _line_lengths(given: Any, placements: Table) -> Array:
    if is_number(given):
        return np.full(len(placements), check_number("line_length", given, 0))
    column = placements.column(given)
    lengths = column.numbers()
    column.require((lengths > 0) & np.isfinite(lengths), "a length above zero", "Correct it.")
    return lengths


def _graph(crossings: Any, draws: Any, draw: Any, strata: Any) -> Graph:
    """The placements are the units, and each crossing is a motif with one link."""
    draws, draw = as_pandas(draws), check_name("draw", draw)
    if not isinstance(draws, pd.DataFrame) and pd.api.types.is_list_like(draws):
        draws = pd.DataFrame({draw: list(draws)})
    crossings, draws = tidy(crossings, "crossings"), tidy(draws, "draws")
    if not len(draws):
        raise BigsError("Expected at least one placement in the draws table; found none.")
    if draw == "draw":
        crossings = crossings.rename(columns={conventional(crossings, draw, "crossings"): draw})
        draws = draws.rename(columns={conventional(draws, draw, "draws"): draw})
    if len(draws) == 1 and draw not in crossings:
        draws = draws if draw in draws else draws.assign(**{draw: 1})
        crossings = crossings.assign(**{draw: draws[draw].iloc[0]})

    names = [check_name("strata", name) for name in column_names(strata, draws.columns)]
    if draw in draws and draws[draw].duplicated().any():
        (within_strata,), labels = encode(row_columns(draws, [*names, draw], "draws"))
        refuse_repeats(within_strata, labels, "draws")
        row_columns(crossings, names, "crossings", " Placements share labels, so it needs strata.")
    keys = [name for name in names if name in crossings] + [draw]
    in_draws = row_columns(draws, keys, "draws")
    in_crossings = row_columns(crossings, keys, "crossings")
    (listed, placement), ids = encode(in_draws, in_crossings, trust_first=True)
    refuse_repeats(listed, ids, "draws")
    in_crossings[-1].require(
        placement < len(draws),
        "only placements that the draws table lists",
        "List every placement there, with its stratum, or correct the label.",
    )
    name = unused_name("crossing", [*crossings, *draws])
    carried = {c: draws[c].array.take(placement) for c in draws if c not in crossings}
    rows = pd.concat([crossings, pd.DataFrame(carried, crossings.index)], axis=1)
    ones, flag, degree = (unused_name(n, [*rows]) for n in ("multiplicity", "sampled", "degree"))
    rows[name], rows[ones] = crossings.index, 1
    units = draws.assign(**{flag: True, degree: np.bincount(placement, minlength=len(draws))})
    with silenced():
        big = SampleBIG(
            rows[[*keys, name]],
            units,
            rows,
            unit=keys,
            motif=name,
            sampled=flag,
            degree=degree,
            multiplicity=ones,
        )
    graph = unwrap(big)
    members = replace(graph.members, name="crossings", frame=graph.members.frame.drop(columns=ones))
    return replace(graph, members=members, units=replace(graph.units, name="draws"))
