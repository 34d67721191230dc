"""How exactly stored numbers can be taken."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bigsframe.arrays import Array

SINGLE = 2.0**-22  # a few roundings to 32 bits, as a relative error
_DECIMALS = range(5, 13)


def as_typed(values: pd.Series) -> Array:
    """Floats in 64 bits. A shorter one becomes the decimal that it prints as, such as 0.2."""
    numbers = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    size = values.dtype.itemsize
    if values.dtype.kind != "f" or size >= 8:
        return numbers
    short = np.dtype(f"f{size}")
    rows = np.flatnonzero(np.isfinite(numbers) & (numbers != np.round(numbers)))
    for digits in range(np.finfo(short).precision, 10):
        held = numbers[rows]
        scale = 10.0 ** (digits - 1 - np.floor(np.log10(np.abs(held))))
        rounded = np.round(held * scale) / scale
        fits = rounded.astype(short) == held
        numbers[rows[fits]] = rounded[fits]
        rows = rows[~fits]
    return numbers


def slack(numbers: Array) -> Array:
    """How far each may be from what was meant, if stored in 32 bits or to five or more decimals."""
    known = np.abs(numbers[np.isfinite(numbers)])
    for decimals in range(_DECIMALS.start - 1, _DECIMALS.stop):
        if (np.abs(np.round(known, decimals) - known) <= 1e-15 * known).all():
            return SINGLE * np.abs(numbers) + 0.5 * 10.0**-decimals * (decimals in _DECIMALS)
    return SINGLE * np.abs(numbers)
