"""Finding what samples that were declared apart have in common, for ``stack(matched=True)``."""

from __future__ import annotations

import itertools
from collections.abc import Mapping
from typing import Any, cast

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.caveats import Caveat
from bigsframe.codes import representatives
from bigsframe.errors import BigsError, UnsupportedError, VarianceWarning, first_few
from bigsframe.joins.sources import Earlier
from bigsframe.sampling.schemes.matched import Matched, MatchedReplicates, MatchedUnits
from bigsframe.sampling.schemes.multistage import Multistage
from bigsframe.sampling.schemes.replicates import Replicated
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.tables.ids import encode
from bigsframe.tables.values import Column


def match(designs: Mapping[Any, Earlier]) -> tuple[Matched | None, list[Caveat]]:
    """None if they all go back to one sample."""
    samples: dict[bytes, tuple[str, Scheme]] = {}
    for design in designs.values():
        (token, scheme), *others = design.survey.first_samples.items()
        if others:
            raise UnsupportedError(
                f"Expected each matched design to go back to one sample; found several for "
                f"{design.label!r}. Match all the waves in one call, and frames one at a time."
            )
        samples.setdefault(token, (design.label, scheme))
    if len(samples) == 1:
        return None, []
    by_label = dict(samples.values())
    if all(isinstance(scheme, Replicated) and scheme.base is None for scheme in by_label.values()):
        return _by_position(cast(dict[str, Replicated], by_label))
    for label, scheme in by_label.items():
        if not isinstance(scheme, Multistage) or scheme.averages_strata:
            raise UnsupportedError(
                "Expected matched designs all to have strata and primary sampling units, or all "
                f"to be from svrepdesign; found {scheme.description} for {label!r}. Declare them "
                'alike, without as_svrepdesign and with no lonely_psu="average".'
            )
    return _by_labels(cast(dict[str, Multistage], by_label))


def _all_units(samples: list[Any]) -> tuple[Array, Array]:
    """The probabilities and counts of the samples' drawn units, one sample after another."""
    weights = np.concatenate([sample.unit_weights for sample in samples])
    return divide(1, weights, np.inf), np.ones(len(weights))


def _by_position(by_label: dict[str, Replicated]) -> tuple[Matched, list[Caveat]]:
    (label, first), samples = next(iter(by_label.items())), list(by_label.values())
    for other, scheme in by_label.items():
        is_alike = scheme.description == first.description and scheme.mse == first.mse
        if not (is_alike and np.allclose(scheme.scales, first.scales, rtol=1e-9, atol=0)):
            raise BigsError(
                "Expected matched designs to have replicates of one type, number, scale and mse; "
                f"found {first.description} for {label!r}, and {scheme.description} for {other!r}. "
                "Declare them alike, if each one's replicates follow the same sample."
            )
    weights = np.vstack([sample.weights for sample in samples])
    whole = MatchedReplicates(
        *_all_units(samples), first.kind, weights, first.scales, first.mse, samples=samples
    )
    return whole, [Caveat("Replicates in the same position are taken as the same in each design.")]


def _labels(name: str, scheme: Multistage) -> list[Column]:
    """Of each drawn primary sampling unit: those of its strata, and then its own."""
    stage, units = scheme.stages[0], scheme.graph.units
    names = list(stage.columns) if stage.has_ids else [*stage.columns, *units.id_names]
    if not stage.has_ids and not units.id_names:
        raise BigsError(
            f"Expected labels by which to match the rows of {name!r}; found only their positions. "
            "Give svydesign ids=, with the column of households or of people."
        )
    clusters, codes = np.unique(stage.cluster[scheme.drawn], return_inverse=True)
    rows = scheme.drawn[representatives(codes, len(clusters))]
    columns = [units.column(column) for column in names]
    return [
        Column(c.values.iloc[rows].reset_index(drop=True), c.place, c.ids[rows]) for c in columns
    ]


def _by_labels(by_label: dict[str, Multistage]) -> tuple[Matched, list[Caveat]]:
    samples = list(by_label.values())
    columns = list(itertools.starmap(_labels, by_label.items()))
    if len(set(map(len, columns))) > 1:
        raise BigsError(
            "Expected matched designs to name their strata and primary sampling units alike; found "
            f"{first_few([s.stages[0].columns for s in samples])}. Declare them alike."
        )
    codes, caveats = encode(*columns)[0], []
    strata = len(samples[0].stages[0].columns) - samples[0].stages[0].has_ids
    alone, names = encode(*(own[strata:] for own in columns))
    if strata and all(pd.Index(own).is_unique for own in alone):  # so a label needs no stratum
        pairs = np.unique([np.concatenate(alone), np.concatenate(codes)], axis=1)
        moved, codes = names[np.flatnonzero(np.bincount(pairs[0]) > 1)], alone
        if len(moved):
            text = (
                f"The primary sampling units {first_few(moved)} are in another stratum in one of "
                "the designs, and are matched all the same. If their labels are reused for other "
                "units, relabel them; if they moved, give them the stratum they were drawn in."
            )
            caveats.append(Caveat(text, VarianceWarning))
    stages = [sample.first_stage_form() for sample in samples]
    whole = MatchedUnits(*_all_units(samples), samples=samples, first_stages=stages, labels=codes)
    return whole, [_on_shared(list(by_label), codes), *caveats]


def _on_shared(names: list[str], codes: list[Array]) -> Caveat:
    times = np.bincount(np.concatenate(codes))
    shared = [int((times[own] > 1).sum()) for own in codes]
    if not all(shared):
        raise BigsError(
            "Expected matched designs to have primary sampling units in common; found none in "
            f"{names[shared.index(0)]!r}. Check that the labels are written alike. If the samples "
            "are independent, pass independent=True instead."
        )
    parts = (
        f"{n:,} of {len(own):,} in {name}"
        for n, own, name in zip(shared, codes, names, strict=True)
    )
    return Caveat(f"Primary sampling units that are in another design too: {'; '.join(parts)}.")
