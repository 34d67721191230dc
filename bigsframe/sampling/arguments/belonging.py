"""Signs that some replicate weights are not this sample's, or not of the type that was declared."""

from __future__ import annotations

import re
from collections import Counter
from typing import Any

import numpy as np

from bigsframe.arrays import Array
from bigsframe.caveats import warn
from bigsframe.errors import VarianceWarning, first_few

_ROWS = 2000  # are enough to look at
_FAR = 0.2  # a share of the weights, in root mean square


def warn_of_strangers(pattern: str, names: list[Any]) -> None:
    """A pattern such as WGTP[0-9]+ also matches PWGTP1, and WGTP matches the weight itself."""
    stems = [re.sub(r"\d+", "0", str(name)) for name in names]
    families = Counter(stems)
    if len(families) < 2 or max(families.values()) < 2:
        return
    own = [stem for stem, name in zip(stems, names, strict=True) if re.match(pattern, str(name))]
    main = max(own or stems, key=families.__getitem__)
    others = [name for name, stem in zip(names, stems, strict=True) if stem != main]
    exact = "^" + re.escape(main).replace("0", "[0-9]+") + "$"
    warn(
        f"The pattern {pattern!r} matches {families[main]:,} numbered columns such as "
        f"{names[stems.index(main)]!r}, and also {first_few(others, 3)}. All are taken as "
        f"replicates. For the first family alone, pass repweights={exact!r}; if all are meant, "
        "list them.",
        VarianceWarning,
    )


def check_belonging(replicates: Array, full: Array, scales: Array, kind: str) -> None:
    """``kind`` is "other" if the user gave the scales."""
    rows = np.flatnonzero(full > 0)
    rows = rows[:: len(rows) // _ROWS + 1]
    text = _on_level(np.ones(len(full)) @ replicates / len(full), full.mean())
    text = text or _on_rows(replicates[rows], full[rows])
    text = text or _on_type(replicates[rows] / full[rows, None], scales, kind)
    if text:
        warn(text, VarianceWarning)


def _on_level(means: Array, full: float) -> str | None:
    """Each replicate estimates the same population size as the full weights do."""
    mean, noise = means.mean(), 4 * means.std(ddof=1) / np.sqrt(len(means))
    if abs(mean - full) <= min(max(0.05 * full, noise), 0.49 * full):
        return None
    return (
        f"The replicate weights average {mean:.3g} and the weights {full:.3g}, so they are on "
        "different scales, and standard errors will be wrong. If they are multipliers, multiply "
        "them by the weights first. If you rescaled the weights, rescale them alike."
    )


def _on_rows(replicates: Array, full: Array) -> str | None:
    """A row's replicate weights vary about its own weight."""
    gaps = np.mean((replicates.mean(axis=1) - full) ** 2)
    noise = replicates.var(axis=1, ddof=1).mean() / replicates.shape[1]
    if replicates.shape[1] < 4 or gaps <= max(10 * noise, _FAR**2 * np.mean(full**2)):
        return None
    return (
        "Each row's replicate weights should vary about its own weight, and these do not, so "
        "standard errors will be wrong. They may be in another order of rows, or belong to another "
        "weight. Merge them into the data by id, and name their columns."
    )


def _on_type(factors: Array, scales: Array, kind: str) -> str | None:
    """Under any method, a row's factors have a scaled sum of squares of 1, less its fpc."""
    squares = (factors - 1) ** 2 @ scales
    typical, large = np.quantile(squares, [0.5, 0.95])
    is_halving = kind in ("BRR", "Fay")
    # Replicates that are shrunk for a finite population leave nobody out.
    can_be_shrunk = not is_halving and not (factors == 0).any()
    least, most = (0.05, 10) if kind == "other" else (0.6, 2.5)
    if typical <= most and (large >= least or can_be_shrunk or not large):
        return None
    size = typical if typical > most else large
    advice = "Check type, scale and rscales against the survey's documentation."
    low, middle, high = np.quantile(np.abs(factors - 1), [0.25, 0.5, 0.75])
    if is_halving and high - low < 0.5 * middle and middle < 1.1:
        call = f'type="Fay", rho={1 - middle:.2f}' if middle < 0.95 else 'type="BRR"'
        advice = f"If they are half-samples, pass {call}."
    return (
        f"With this type and scale, the replicates give each row {size:.2g} times the variance "
        f"that its weight implies, so standard errors will be wrong. {advice}"
    )
