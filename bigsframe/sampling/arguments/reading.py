"""From the arguments of ``svydesign`` to a scheme."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import pandas as pd

from bigsframe.arrays import Array, divide
from bigsframe.errors import BigsError, check_count, check_option, first_few
from bigsframe.graph.graph import Graph
from bigsframe.sampling.arguments.probabilities import (
    labelled_joint,
    read_joint,
    read_probabilities,
    read_weights,
    refuse_listed_values,
)
from bigsframe.sampling.frame.nesting import read_stages
from bigsframe.sampling.frame.sizes import check_frame_size, with_sizes
from bigsframe.sampling.schemes.draws import Draws
from bigsframe.sampling.schemes.joint import Joint
from bigsframe.sampling.schemes.listed import Listed
from bigsframe.sampling.schemes.multistage import LONELY_OPTIONS, Multistage
from bigsframe.sampling.schemes.poisson import Poisson
from bigsframe.sampling.schemes.scheme import Scheme
from bigsframe.sampling.schemes.stages_planned import stage_probability
from bigsframe.sparse import from_entries
from bigsframe.tables.door import as_pandas
from bigsframe.tables.frames import column_names, conventional, tidy
from bigsframe.tables.ids import encode, locate
from bigsframe.tables.rounding import slack
from bigsframe.tables.table import row_columns


@dataclass(frozen=True)
class Arguments:
    ids: Any
    strata: Any
    fpc: Any
    probs: Any
    weights: Any
    pps: Any
    draws: Any
    samples: Any
    n: Any

    def allow(self, design: str, *names: str) -> None:
        """An argument that the design would ignore is an error."""
        given = [field.name for field in fields(self) if getattr(self, field.name) is not None]
        if extra := [name for name in given if name not in names]:
            raise BigsError(
                f"Expected only {', '.join(names)} for {design}; found also {', '.join(extra)}, "
                "which that design does not use. Leave it out."
            )


def read_scheme(graph: Graph, given: Arguments, variance: Any, lonely_psu: Any) -> Scheme:
    check_option("variance", variance, ["HT", "YG"])
    check_option("lonely_psu", lonely_psu, LONELY_OPTIONS)
    if not column_names(given.ids, graph.units.columns):
        given = replace(given, ids=None)
    stages = len(column_names(given.ids, graph.units.columns)) or 1
    refuse_listed_values(graph, given.weights, "weights", stages, given.strata)
    refuse_listed_values(graph, given.probs, "probs", stages, given.strata)
    table = as_pandas(given.pps)
    if table is not given.pps:
        given = replace(given, pps=table.to_numpy())  # it has no index to match by
    if isinstance(given.pps, pd.DataFrame | np.ndarray):
        return _joint(graph, given, variance)
    if given.pps is not None and not isinstance(given.pps, str):
        raise BigsError(
            'Expected pps to be "poisson", "brewer" or a DataFrame or array of joint '
            f"probabilities; found {type(given.pps).__name__}."
        )
    if variance == "YG":
        raise BigsError('variance="YG" needs a matrix of joint probabilities as pps; found none.')
    if given.pps is not None and check_option("pps", given.pps, ["poisson", "brewer"]) == "poisson":
        return _poisson(graph, given)
    if given.samples is not None:
        return _listed(graph, given)
    if given.draws is not None:
        return _draws(graph, given)
    if graph.sampled is None and given.probs is not None and given.pps is None:
        return _planned_draws(graph, given)
    return _multistage(graph, given, lonely_psu)


def _counts(graph: Graph) -> Array | None:
    return None if graph.sampled is None else graph.sampled.astype(float)


def _unit_probabilities(graph: Graph, given: Arguments, design: str) -> Array:
    if (given.probs is None) == (given.weights is None):
        found = "neither" if given.probs is None else "both"
        raise BigsError(f"Expected either probs or weights for {design}; found {found}.")
    if given.probs is None:
        return divide(1, read_weights(graph, given.weights, given.pps is not None), np.inf)
    return np.prod(read_probabilities(graph, given.probs), axis=0)


def _sums_to_one(probabilities: Array) -> bool:
    return bool(abs(np.nansum(probabilities) - 1) <= np.nansum(slack(probabilities)))


def _multistage(graph: Graph, given: Arguments, lonely_psu: str) -> Scheme:
    if not graph.n_units:
        raise BigsError(
            "Expected at least one unit; found none. List every sampled unit in the units table, "
            "even if the sample found no motifs."
        )
    weighted = given.probs is not None or given.weights is not None
    if given.pps == "brewer":
        if not weighted and given.fpc is not None:  # as R spells it
            given = replace(given, probs=given.fpc, fpc=None)
        given.allow("Brewer's approximation", "pps", "probs", "weights", "ids", "strata", "n")
        weighted = True
    stages = read_stages(graph, given.ids, given.strata)
    counted = graph.population and not weighted
    probability = np.zeros(graph.n_units)
    if weighted and graph.sampled is not None:
        probability = _unit_probabilities(graph, given, "this design")
    stages = with_sizes(stages, graph, given.fpc, given.n, counted, np.isinf(probability))
    check_frame_size(stages[0], graph)
    complete = not any(np.isinf(stage.population_size).any() for stage in stages)
    if not weighted:
        if not complete:
            raise BigsError(
                f"Expected fpc (the frame's size, at each of {len(stages)} stage(s)), probs or "
                "weights; found too little to give the units' probabilities. Pass one of them."
            )
        probability = stage_probability(stages)
        return Multistage(probability, _counts(graph), stages, graph, lonely_psu, True)
    if graph.sampled is None:
        raise BigsError(
            "Expected a drawn sample, since probabilities alone do not say how to draw one; found "
            "none. Add a 'sampled' column, or plan with n=, pps=\"poisson\" or samples=."
        )
    if graph.population and graph.sampled.sum() > 1 and _sums_to_one(probability):
        raise BigsError(
            "Expected inclusion probabilities; found ones that sum to 1 over the frame, as "
            "probabilities per draw do. Pass the draws table as draws=."
        )
    if complete and not graph.population:
        implied, known = stage_probability(stages), ~np.isnan(probability)
        ours, theirs = implied[known], probability[known]
        if given.probs is None:
            ours, theirs = 1 / ours, 1 / theirs
        if (np.abs(ours - theirs) <= slack(theirs)).all():
            probability = np.where(known, probability, implied)
            return Multistage(probability, _counts(graph), stages, graph, lonely_psu, True)
    brewer = _brewer(graph, stages[0].cluster, len(stages), probability) if given.pps else None
    return Multistage(probability, _counts(graph), stages, graph, lonely_psu, False, brewer)


def _brewer(graph: Graph, cluster: Array, stages: int, probability: Array) -> Array:
    by_cluster = np.zeros(len(cluster))
    by_cluster[cluster[graph.sampled]] = probability[graph.sampled]
    varies = graph.sampled & (by_cluster[cluster] != probability)
    if stages > 1 or varies.any():
        raise BigsError(
            "Expected one stage, and one probability per cluster, for Brewer's approximation; "
            f"found {stages} stage(s) and {varies.sum()} units that differ from their cluster. "
            "Leave pps out for the with-replacement approximation."
        )
    return probability


def _poisson(graph: Graph, given: Arguments) -> Scheme:
    planning = ["n"] if graph.sampled is None else []
    given.allow("Poisson sampling", "pps", "probs", "weights", *planning)
    probability = _unit_probabilities(graph, given, "Poisson sampling")
    if graph.sampled is not None and (absent := (probability == 1) & ~graph.sampled).any():
        raise BigsError(
            "Expected every unit with probability 1 to be sampled; found "
            f"{first_few(graph.units.ids[absent])} unsampled in the units table. Correct the "
            "probability or the flag."
        )
    scheme = Poisson(probability, _counts(graph), graph)
    return scheme if given.n is None else scheme.resized(given.n)


def _joint(graph: Graph, given: Arguments, form: str) -> Scheme:
    if given.probs is None and given.weights is None:  # R gives them as fpc
        given = replace(given, probs=given.fpc, fpc=None)
    given.allow("joint probabilities", "pps", "probs", "weights")
    stated = given.probs is not None or given.weights is not None
    probability = np.full(graph.n_units, np.nan)
    if stated:
        probability = _unit_probabilities(graph, given, "joint probabilities")
    joint, row = read_joint(graph, labelled_joint(graph, given.pps), probability)
    if not stated:
        probability[row >= 0] = np.diagonal(joint)[row[row >= 0]]
    return Joint(probability, _counts(graph), joint, row, form)


def _check_single_draws(graph: Graph, probability: Array) -> None:
    total = np.nansum(probability)
    if (total > 1 or graph.population) and not _sums_to_one(probability):
        raise BigsError(
            "Expected probs for draws of one unit to be per draw, and so to sum to 1 over the "
            f"frame; found a sum of {total:.10g} in the units table. Divide them by their sum "
            'over the frame; for inclusion probabilities, pass pps="poisson".'
        )


def _planned_draws(graph: Graph, given: Arguments) -> Scheme:
    given.allow("independent draws", "probs", "n")
    probability = _unit_probabilities(graph, given, "independent draws")
    _check_single_draws(graph, probability)
    number = None if given.n is None else check_count("n", given.n)
    return Draws(probability, None, graph, number, None, True)


def _draws(graph: Graph, given: Arguments) -> Scheme:
    given.allow("independent draws", "draws", "probs")
    table = tidy(given.draws, "draws")
    if not len(table):
        raise BigsError("Expected at least one row in the draws table; found none.")
    names = [
        name if name in table or name != "unit" else conventional(table, name, "draws") or name
        for name in graph.units.id_names or ["unit"]
    ]
    unit = locate(row_columns(table, names, "draws"), graph.units.ids, "the draws table", "units")
    label = conventional(table, "draw", "draws") or "draw"
    (draw,), labels = encode(row_columns(table, [label], "draws"))
    hits = from_entries(draw, unit, (len(labels), graph.n_units))
    if hits.nnz < len(table):
        repeated = labels[np.flatnonzero(hits.max(axis=1).toarray().ravel() > 1)]
        raise BigsError(
            "Expected a unit at most once per draw in the draws table; found duplicate rows in "
            f"draw {first_few(repeated)}. Give each draw its own label."
        )
    counts = np.bincount(unit, minlength=graph.n_units).astype(float)
    graph = _with_drawn(graph, counts > 0)
    probability = _unit_probabilities(graph, given, "independent draws")
    single = len(labels) == len(table)
    if single:
        _check_single_draws(graph, probability)
    return Draws(probability, counts, graph, len(labels), hits, single)


def _with_drawn(graph: Graph, drawn: Array) -> Graph:
    if graph.sampled is not None and (differs := graph.sampled != drawn).any():
        raise BigsError(
            "Expected the units in the draws table to be the sampled units; found that they "
            f"disagree on {first_few(graph.units.ids[differs])}. If the units table also lists "
            "undrawn ancestors, give it a 'sampled' column."
        )
    return graph.with_sample(drawn)


def _listed(graph: Graph, given: Arguments) -> Scheme:
    given.allow("listed samples", "samples")
    graph.require_population("A design of listed samples")
    try:
        pairs = given.samples.items() if hasattr(given.samples, "items") else given.samples
        members, weights = zip(*((list(ids), float(p)) for ids, p in pairs), strict=True)
    except (TypeError, ValueError) as error:
        raise BigsError(
            "Expected samples to be pairs of unit ids and a probability, such as "
            f"[([1, 2], 0.5), ([2, 3], 0.5)]; found {given.samples!r:.80}."
        ) from error
    probabilities = np.array(weights)
    are_valid = (np.isfinite(probabilities) & (probabilities >= 0)).all()
    if not (are_valid and _sums_to_one(probabilities)):
        raise BigsError(
            "Expected the probabilities of the listed samples to be at least 0 and to sum to 1; "
            f"found {first_few(probabilities)}, with sum {probabilities.sum():.10g}. "
            "List every sample."
        )
    flat = [unit for ids in members for unit in ids]
    unit = locate(flat, graph.units.ids, "samples", "the units of the population")
    owner = np.repeat(np.arange(len(members)), [len(ids) for ids in members])
    samples = from_entries(unit, owner, (graph.n_units, len(members))).toarray()
    samples = samples[:, probabilities > 0]
    probabilities = probabilities[probabilities > 0] / probabilities.sum()
    for wrong, expected in [
        ((samples > 1).any(axis=1), "each unit at most once in a sample"),
        (~samples.any(axis=1), "each unit in some sample, so that its probability is in (0, 1]"),
    ]:
        if wrong.any():
            raise BigsError(
                f"Expected {expected}; found otherwise for {first_few(graph.units.ids[wrong])}. "
                "Correct the listed samples."
            )
    counts = _counts(graph)
    if counts is not None and not (samples == counts[:, None]).all(axis=0).any():
        raise BigsError(
            "Expected the sampled units to be one of the listed samples; found "
            f"{first_few(graph.units.ids[graph.sampled])}. Correct the sampled column or the list."
        )
    return Listed(np.minimum(samples @ probabilities, 1), counts, samples, probabilities)
