"""Small examples whose answers are in print."""

from __future__ import annotations

import pandas as pd

from bigsframe.graph.big import SampleBIG


def _population(successors: dict[int, list[int]]) -> SampleBIG:
    pairs = [(unit, motif) for unit, motifs in successors.items() for motif in motifs]
    edges = pd.DataFrame(pairs, columns=["unit", "motif"])
    motifs = pd.DataFrame({"motif": sorted(set(edges["motif"])), "y": 1})
    return SampleBIG(edges, pd.DataFrame({"unit": list(successors)}), motifs, population=True)


def four_units() -> SampleBIG:
    """A population of four units and seven motifs, each with ``y = 1``.

    From Zhang's lecture notes on graph sampling, after Patone (2020).

    Examples
    --------
    >>> four_units().degrees.tolist()
    [1, 3, 5, 4]
    """
    return _population({1: [10], 2: [5, 7, 9], 3: [6, 8, 9, 10, 11], 4: [7, 9, 10, 11]})


def paper_example() -> SampleBIG:
    """Patone and Zhang's running example: four units, one without links, and three motifs.

    Each motif is given ``y = 1``.

    Examples
    --------
    >>> paper_example().degrees.tolist()
    [1, 2, 1, 0]
    """
    return _population({1: [1], 2: [1, 2], 3: [3], 4: []})


def five_cells() -> pd.DataFrame:
    """Thompson's (1990) five cells in a row, for :func:`adaptive_cluster` with ``"y > 5"``.

    ``sampled`` marks the cells with values 1 and 10.

    Examples
    --------
    >>> five_cells()["y"].tolist()
    [1, 0, 2, 10, 1000]
    """
    sampled = [True, False, False, True, False]
    return pd.DataFrame({"row": 0, "col": range(5), "y": [1, 0, 2, 10, 1000], "sampled": sampled})


def wolverines() -> tuple[pd.DataFrame, pd.DataFrame]:
    """Becker's (1991) wolverine survey, for :func:`line_intercept`: baseline 36, interval 12.

    The counts and the lengths of the projections (in miles) are Becker's. The positions are a
    reconstruction that gives every published length, hit and inclusion probability.

    Returns
    -------
    tracks, draws : DataFrame

    Examples
    --------
    >>> tracks, draws = wolverines()
    >>> tracks["wolverines"].tolist()
    [1, 2, 2, 1]
    """
    tracks = pd.DataFrame(
        {
            "track": [1, 2, 3, 4],
            "start": [0, 0, 9, 20.7],
            "end": [5.25, 7.5, 11.4, 27.75],
            "wolverines": [1, 2, 2, 1],
        }
    )
    return tracks, pd.DataFrame({"draw": list("ABCD"), "position": [1.0, 3.0, 10.0, 11.0]})
