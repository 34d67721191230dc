"""Samples from several overlapping frames, for one population: ``multiframe``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, dense, divide
from bigsframe.caveats import Caveat
from bigsframe.design.assigning import assigned
from bigsframe.design.design import Design
from bigsframe.design.survey import Survey
from bigsframe.errors import BigsError, check_option, first_few
from bigsframe.formulas.conditions import columns_of, read_condition, without_tilde
from bigsframe.joins.overlaps import on_disagreement
from bigsframe.joins.sources import Earlier, origins, read_designs
from bigsframe.joins.stacking import stacked
from bigsframe.statistics.selection import NOT_OFFERED
from bigsframe.statistics.totals import Total, totals
from bigsframe.tables.ids import numbers_by_label

Frames = Mapping[Any, Earlier]
ByRow = dict[Any, Array]  # for each frame's sample: its rows by all the frames


def multiframe(
    designs: Mapping[Any, Design],
    member: Mapping[Any, Any],
    *,
    theta: str | Mapping[Any, float] = "equal",
    probs: Mapping[Any, Hashable] | None = None,
    outcome: str | None = None,
) -> Design:
    r"""Combine independent samples from overlapping frames, such as landline and mobile phones.

    Someone who is on several frames could come from any of them, so that person's weight is shared
    among the frames. Each respondent must say which of the other frames they are on.

    Parameters
    ----------
    designs : mapping
        Each frame's label and its design, of any kind and with any adjustments. A statistic's
        ``weights=`` applies to each as it would alone. All weights must be on the population's
        scale, and not rescaled to a mean of 1.
    member : mapping
        For each label, the flag column (or a condition) that says who is on that frame. A design
        needs no flag for its own frame, which is filled in.
    theta : {"equal", "effective", "single", "hartley"} or mapping
        How a member of several frames is shared; see the Notes. A mapping gives each label a
        number, and shares are in proportion to them. Give 0 to a frame that screened out those who
        are on another.
    probs : mapping, optional
        For ``"single"``: each label's column of inclusion probabilities, in every design.
    outcome : str, optional
        For ``"hartley"``: the variable whose total's variance is minimised.

    Returns
    -------
    Design
        Its rows have a column ``frame``, and its summary gives the shares.

    Raises
    ------
    BigsError
        If a flag is missing, a row is not on its own frame, or two designs share a sample.

    See Also
    --------
    stack : Designs for different populations or times.

    Notes
    -----
    A person's shares sum to 1 over their frames, so they are constant incidence weights, and the
    variance is the sum of the frames' own.

    ===============  ==========================================================================
    ``theta``        shares in proportion to
    ===============  ==========================================================================
    ``"equal"``      1, which is the multiplicity estimator
    ``"effective"``  Kish's effective size of each frame's sample in that overlap
    ``"single"``     the person's inclusion probability in each frame (Bankier 1986)
    ``"hartley"``    :math:`\theta` and :math:`1 - \theta`, for two frames (Hartley 1962)
    ===============  ==========================================================================

    Kish's effective size is :math:`(\sum w)^2 / \sum w^2`. Write :math:`Y_a` and :math:`Y_b` for
    the estimated totals of those on one frame only, and :math:`Y_{ab}` and :math:`Y_{ba}` for the
    overlap as the first and the second frame estimate it. Hartley's share for the first frame is

    .. math::

        \theta = \frac{V(Y_{ba}) + \mathrm{Cov}(Y_b, Y_{ba}) - \mathrm{Cov}(Y_a, Y_{ab})}
                      {V(Y_{ab}) + V(Y_{ba})},

    clipped to :math:`[0, 1]`. Effective and Hartley's shares come from the sample, and the
    variance treats them as fixed.

    References
    ----------
    Hartley, H. O. (1962). Multiple frame surveys. *Proceedings of the Social Statistics Section*,
    American Statistical Association, 203-206.

    Bankier, M. D. (1986). Estimators based on several stratified samples with applications to
    multiple frame surveys. *Journal of the American Statistical Association*, 81, 1074-1079.

    Examples
    --------
    >>> import bigsframe as bf, pandas as pd
    >>> landline = bf.svydesign(pd.DataFrame({"has_mobile": [1, 0]}), fpc=100)
    >>> mobile = bf.svydesign(pd.DataFrame({"has_landline": [1, 0, 0, 0]}), fpc=200)
    >>> both = bf.multiframe(
    ...     {"landline": landline, "mobile": mobile},
    ...     {"landline": "has_landline", "mobile": "has_mobile"},
    ... )
    >>> bf.svytotal("~1", both).estimate
    250.0
    """
    frames = read_designs(designs, 2)
    _require_independent(frames)
    flags = _by_label(member, frames, "member", "a flag column")
    on = {k: _membership(k, frames[k], flags, place) for place, k in enumerate(frames)}
    kind = "given"
    if not isinstance(theta, Mapping | pd.Series):
        kind = check_option("theta", theta, ["equal", "effective", "single", "hartley"])
    for name, value, user in [("probs", probs, "single"), ("outcome", outcome, "hartley")]:
        if (value is None) == (kind == user):
            raise BigsError(
                f'Expected {name}= with theta="{user}" and only then; found {name}={value!r:.60} '
                f"and theta={theta!r:.60}."
            )

    notes: list[str] = []
    if kind == "single":
        scores = _probabilities(frames, on, _by_label(probs, frames, "probs", "a column"))
    elif kind == "effective":
        scores = _effective_sizes(frames, on)
    else:
        numbers = np.ones(len(frames))
        if kind == "given":
            numbers = _given(theta, frames)
        if kind == "hartley":
            numbers, notes = _hartley(frames, on, outcome)
        scores = {label: on[label] * numbers for label in frames}
    # A row whose frames all score zero must still be counted, so it is shared equally.
    scores = {k: np.where(s.any(axis=1, keepdims=True), s, on[k]) for k, s in scores.items()}
    shares = {label: s / s.sum(axis=1, keepdims=True) for label, s in scores.items()}

    if kind == "single":
        notes.append("Those on several frames are shared by their inclusion probabilities.")
    else:
        notes[:0] = _describe(frames, on, shares)
    if kind in ("effective", "hartley"):
        notes.append("The shares came from the sample, and the variance treats them as fixed.")
    own = {label: shares[label][:, place] for place, label in enumerate(frames)}
    survey = stacked(frames, "frame", f"{len(frames)} frames, with {_NAMES[kind]} shares", own)
    survey = _with_own_flags(survey, flags)
    return Design(survey.warned([*map(Caveat, notes), *on_disagreement(frames, on, shares)]))


_NAMES = {
    "equal": "equal",
    "given": "given",
    "effective": "effective-size",
    "single": "single-frame",
    "hartley": "Hartley's",
}


def _require_independent(frames: Frames) -> None:
    seen: set[Any] = set()
    for label, frame in frames.items():
        if seen & origins(frame):
            raise BigsError(
                f"Expected an independent sample from each frame; found that {label!r} descends "
                "from the same svydesign call as another. Declare each frame's sample by itself."
            )
        seen |= origins(frame)


def _by_label(given: Any, frames: Frames, argument: str, what: str) -> list[Any]:
    if not isinstance(given, Mapping) or set(given) != set(frames):
        raise BigsError(
            f"Expected {argument} to map each of {first_few(frames)} to {what}; found "
            f"{given!r:.80}."
        )
    return [given[label] for label in frames]


def _membership(label: Any, frame: Earlier, conditions: list[Any], place: int) -> Array:
    """Rows by frames: who is on which."""
    table, used = frame.survey.graph.members, frame.is_used
    on = np.ones((len(table), len(conditions)), bool)
    for other, given in enumerate(conditions):
        condition = without_tilde(given, table)
        if other == place and not set(columns_of(condition, table)) <= set(table.columns):
            continue
        holds, unknown = read_condition(condition, table)
        if other != place:
            on[:, other], wrong = holds, unknown & used
            problem = f"a value of {condition!r} for every row of {label!r}; found missing values"
        else:
            wrong = ~holds & ~unknown & used
            problem = f"each row of {label!r} to be on its own frame; found {condition!r} false"
        if wrong.any():
            raise BigsError(
                f"Expected {problem} for {first_few(table.ids[wrong])}. Correct the flags: a row "
                "on no frame could not have been drawn, and a blank is not taken to mean no."
            )
    return on


def _with_own_flags(survey: Survey, conditions: list[Any]) -> Survey:
    """A frame's own rows need no flag for it, but in the joined table a blank would be missing."""
    graph = survey.graph
    columns: dict[str, pd.Series] = {}
    place = graph.members.column("frame").values.cat.codes.to_numpy()
    for own, given in enumerate(conditions):
        name = without_tilde(given, graph.members)
        if not isinstance(name, str) or name not in graph.members.columns:
            continue
        holds, unknown = read_condition(name, graph.members)
        values, is_blank = graph.members.column(name).values, unknown & (place == own)
        if is_blank.any():
            yes = values[holds].iloc[0] if holds.any() else 1
            filled = columns.get(name, values) if holds.any() else values.astype(object)
            columns[name] = filled.mask(is_blank, yes).infer_objects()
    return assigned(survey, {name: values.array for name, values in columns.items()})


def _given(theta: Any, frames: Frames) -> Array:
    labels = pd.Index(list(frames), tupleize_cols=False)
    numbers = numbers_by_label(theta, labels, "theta", "the frames")
    if (numbers < 0).any() or not numbers.any():
        raise BigsError(
            f"Expected theta to be 0 or more, and not all 0; found {first_few(numbers)}."
        )
    return numbers


def _probabilities(frames: Frames, on: ByRow, names: list[Any]) -> ByRow:
    scores = {label: 1.0 * flags for label, flags in on.items()}
    for label, frame in frames.items():
        table = frame.survey.graph.members
        shared = frame.is_used & (on[label].sum(axis=1) > 1)
        for place, name in enumerate(names):
            needed = shared & on[label][:, place]
            if not needed.any():
                continue
            column = table.argument(name)
            p = column.numbers()
            column.require(
                ((p > 0) & (p <= 1)) | ~needed,
                f"an inclusion probability in (0, 1] for each shared row of {label!r}",
                "Fill it in, or choose another theta.",
            )
            scores[label][needed, place] = p[needed]
    return scores


def _of_used_rows(frames: Frames, values: ByRow) -> Array:
    return np.vstack([values[label][frame.is_used] for label, frame in frames.items()])


def _overlaps(frames: Frames, on: ByRow) -> Array:
    """A row of flags for each set of two or more frames that someone in the samples is on."""
    sets = np.unique(_of_used_rows(frames, on), axis=0)
    return sets[sets.sum(axis=1) > 1]


def _effective_sizes(frames: Frames, on: ByRow) -> ByRow:
    scores = {label: 1.0 * flags for label, flags in on.items()}
    for overlap in _overlaps(frames, on):
        inside = {label: (on[label] == overlap).all(axis=1) for label in frames}
        weights = [f.sample.weights[inside[label] & f.is_used] for label, f in frames.items()]
        sizes = [float(divide(w.sum() ** 2, (w**2).sum())) for w in weights]
        for label in frames:
            scores[label][inside[label]] = sizes
    return scores


def _hartley(frames: Frames, on: ByRow, outcome: Any) -> tuple[Array, list[str]]:
    if len(frames) != 2:
        raise BigsError(
            f'Expected two frames for theta="hartley"; found {len(frames)}. Use "effective", '
            "without outcome=."
        )
    covariances = []
    for label, frame in frames.items():
        estimand = totals(outcome, frame.survey, NOT_OFFERED)
        if not (estimand.labels.is_scalar and isinstance(estimand.statistic, Total)):
            raise BigsError(f"Expected outcome to be one numeric variable; found {outcome!r}.")
        is_shared, sample = on[label].all(axis=1), frame.sample
        parts = Total(dense(estimand.statistic.values) * np.column_stack([~is_shared, is_shared]))
        if sample.why_no_variance:
            raise BigsError(
                f"Hartley's share needs a variance estimate in {label!r}, but "
                f'{sample.why_no_variance}. Use theta="equal", without outcome=.'
            )
        found = parts.uncertainty(sample, parts.value(sample.weights), np.inf)
        covariances.append(found.covariance.matrix())
    a, b = covariances
    best = float(divide(b[1, 1] + b[0, 1] - a[0, 1], a[1, 1] + b[1, 1], 0.5))
    theta, notes = min(max(best, 0), 1), []
    if theta != best:
        notes.append(f"Hartley's share came to {best:.4g}, and was clipped to {theta:g}.")
    return np.array([theta, 1 - theta]), notes


def _describe(frames: Frames, on: ByRow, shares: ByRow) -> list[str]:
    flags, values = _of_used_rows(frames, on), _of_used_rows(frames, shares)
    names, notes = np.array([frame.label for frame in frames.values()]), []
    for overlap in _overlaps(frames, on):
        own = values[(flags == overlap).all(axis=1).argmax()]
        parts = (f"{n} {share:.4g}" for n, share in zip(names[overlap], own[overlap], strict=True))
        notes.append(f"The shares of those on {' and '.join(names[overlap])}: {', '.join(parts)}.")
    return notes
