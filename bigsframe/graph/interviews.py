"""A row per interview, on which respondents say how many ways they had into the sample."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bigsframe.arrays import Array, divide
from bigsframe.errors import BigsError
from bigsframe.graph.graph import Graph, Roles


def with_multiplicity(graph: Graph, multiplicity: Any, share: Any, needed: Array) -> Graph:
    """An ordinary survey whose rows count for a share of themselves."""
    if multiplicity is None and share is None:
        return graph
    if graph.has_links:
        raise BigsError(
            "Expected multiplicity= or share= only with a DataFrame of interviews; found a "
            "SampleBIG. Give multiplicity= to edges.big(...), or use weights=bf.LinkWeights(...)."
        )
    if multiplicity is not None and share is not None:
        raise BigsError("Expected either multiplicity or share, which is its inverse; found both.")
    spec = multiplicity if share is None else share
    column = graph.units.argument(spec)
    values = np.where(needed, column.numbers(), 1)
    if share is None:
        column.require(
            ~((values < 1) | np.isinf(values)),
            "multiplicities of at least 1",
            "Count the way by which the respondent was found, too. For weights from 0 to 1, use "
            "share=.",
        )
    else:
        column.require(
            ~((values < 0) | (values > 1)), "shares from 0 to 1", "For counts, use multiplicity=."
        )
        values = divide(1, values, np.inf)
    return replace(
        graph,
        multiplicity=values,
        ancestry_known=np.zeros(len(values), bool),
        roles=Roles(multiplicity=column.values.name),
        is_share=share is not None,
    )
