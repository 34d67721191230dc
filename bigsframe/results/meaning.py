"""What kind of quantity a contrast is.

That is read from what the function does at some trial values, and not from how it was written. So
``log(a / b)`` and ``-log(b / a)`` are one kind, as are ``a - b`` and the coefficients (1, -1).
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy

from bigsframe.arrays import Array
from bigsframe.results.algebra import Function
from bigsframe.results.kinds import Kind, Kinds, Null, Scale

_TRIALS = 400
_HALVINGS = 40
_ROUNDING = 1e-9
_SLOW_GROWTH = 0.2  # a power of the unit, which a logarithm stays below


@dataclass(frozen=True)
class Linear:
    """A contrast that is ``coefficients @ estimates + constant``."""

    coefficients: Array
    constant: float = 0.0

    @property
    def used(self) -> Array:
        return np.flatnonzero(self.coefficients)

    @property
    def definition(self) -> str:
        return _rounded(np.append(self.coefficients, self.constant))

    def linearise(self, at: Array) -> tuple[float, Array]:
        return self.coefficients[self.used] @ at[self.used] + self.constant, self.coefficients

    def is_single(self, coefficient: float, constant: float) -> bool:
        own = [*self.coefficients[self.used], self.constant]
        return len(own) == 2 and np.allclose(own, [coefficient, constant], rtol=0, atol=1e-12)

    def is_complement(self, given: Kinds) -> bool:
        return self.is_single(-1, 1) and bool(given.is_proportion[self.used].all())

    def kind(self, given: Kinds) -> Kind:
        return Kind(self._scale(given), Null.ZERO if self._has_null(given) else Null.NONE)

    def _scale(self, given: Kinds) -> Scale:
        used = self.used
        if given.is_proportion[used].all() and (self.is_single(1, 0) or self.is_single(-1, 1)):
            return Scale.PROPORTION
        if given.takes_percent[used].all() and np.abs(self.coefficients).max() < 100 - _ROUNDING:
            return Scale.POINTS
        if given.is_total[used].all():
            return Scale.TOTAL
        return _scale(given.has_unit[used].any(), given.is_on_own_scale[used].any())

    def _has_null(self, given: Kinds) -> bool:
        """A sum or an average cannot be zero, and one less a proportion is only a proportion."""
        own = self.coefficients[self.used]
        if given.is_tested[self.used].all() or own.min(initial=0) < 0 < own.max(initial=0):
            return True
        wholes = [1, 100, -own.min(initial=0), -own.sum()]
        is_rest = np.isclose(self.constant, wholes, rtol=_ROUNDING, atol=0).any()
        if is_rest and given.is_proportion[self.used].all():
            return False
        return bool(self.constant * own.sum() < 0)


@dataclass(frozen=True)
class Curved:
    """Any other contrast."""

    function: Function
    count: int  # of the estimates

    @property
    def used(self) -> Array:
        return np.array(sorted(self.function.places.values()))

    @property
    def definition(self) -> str:
        return _rounded(self._at(self._trials(np.zeros(self.count, bool))[:, :8]))

    def linearise(self, at: Array) -> tuple[float, Array]:
        return self.function.linearise(at)

    def kind(self, given: Kinds, *, of_model: bool) -> Kind:
        has_unit, outer = self._has_unit(given), self.function.outer_functions - {"sqrt"}
        is_on_own_scale = given.is_on_own_scale[self.used].any() or not (has_unit or of_model)
        scale = _scale(has_unit, "exp" in outer if outer else is_on_own_scale)
        return Kind(scale, Null.ZERO if self._has_null(given) else Null.NONE)

    @cached_property
    def _own(self) -> Function:
        """Of the estimates that it uses alone, in their order."""
        places = {
            name: int(np.searchsorted(self.used, at)) for name, at in self.function.places.items()
        }
        return replace(self.function, places=places)

    def _at(self, points: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.asarray(self._own.at(points))

    def _trials(self, is_proportion: Array) -> Array:
        """Positive values of every size, with the proportions below 1. A column is one trial."""
        rng, shape = np.random.default_rng(0), (len(self.used), _TRIALS)
        spread = rng.uniform(-1, 1, shape) * np.resize([0.3, 3, 9], _TRIALS)
        sizes = rng.uniform(-1, 1, _TRIALS) * np.resize([1, 1, 10, 30], _TRIALS)
        shares = scipy.special.expit(spread)
        return np.where(is_proportion[self.used, None], shares, np.exp(spread + sizes))

    def _has_unit(self, given: Kinds) -> bool:
        """Whether it grows as a power of the unit of measure, as a / b and log(a) do not."""
        unit = np.where(given.has_unit[self.used, None], [1e20, 1e40], 1)
        with np.errstate(all="ignore"):
            small, large = np.abs(self._at(_generic(len(self.used))[:, :1] * unit))
            growth = np.log10(large / small) / 20
        return bool(np.isfinite(growth) and growth > _SLOW_GROWTH)

    def _has_null(self, given: Kinds) -> bool:
        """Whether it can pass through zero, and is not one estimate on another scale."""
        points, are_signed = self._trials(given.is_proportion), given.is_tested[self.used].all()
        if are_signed and self._is_smooth_at_zero():
            points = np.hstack([points, -points])
        if not self._passes_through_zero(points):
            return False
        return bool(are_signed or not given.has_unit[self.used].any() or not self._is_rescaling())

    def _passes_through_zero(self, points: Array) -> bool:
        """By bisection between trials of opposite sign, since 1 / (a - b) changes sign too."""
        values = self._at(points)
        pairs = min((values > 0).sum(), (values < 0).sum())
        above, below = points[:, values > 0][:, :pairs], points[:, values < 0][:, :pairs]
        nearest = np.minimum(self._at(above), -self._at(below))
        for _ in range(_HALVINGS if pairs else 0):
            middle = (above + below) / 2
            is_above = self._at(middle) > 0
            above, below = np.where(is_above, middle, above), np.where(is_above, below, middle)
        return bool((self._at(above) - self._at(below) < 1e-3 * nearest).any())

    def _is_smooth_at_zero(self) -> bool:
        """As exp(a) - 1 is. The signs of a / b and a * b are no hypothesis."""
        zero = np.zeros(len(self.used))
        with np.errstate(all="ignore"):
            gradient = self._own.gradient(zero)
        return bool(np.isfinite(self._at(zero)) and (np.abs(gradient) > _ROUNDING).any())

    def _is_rescaling(self) -> bool:
        """As the logarithm of a mean, of a sum or of a product is, and a proportion's logit."""
        points = _generic(len(self.used))
        values, doubled = self._at(points), self._at(2 * points)
        if len(self.used) == 1:
            ratios = [values / scale(points[0]) for scale in (np.log, scipy.special.logit)]
            return any(map(_are_equal, ratios))
        with np.errstate(all="ignore"):
            signs = np.sign([self._own.gradient(point) for point in points.T])
        return _are_equal(doubled - values) and np.ptp(signs) == 0


def as_contrast(function: Function, count: int) -> Linear | Curved:
    """A function of so many estimates."""
    points = np.zeros((count, 3))
    points[list(function.places.values())] = _generic(len(function.places))
    with np.errstate(all="ignore"):
        gradients = np.array([function.gradient(point) for point in points.T])
        constant = float(np.ravel(function.at(0 * points[:, 0]))[0])
        if not np.isfinite(constant):
            constant = float(function.at(points[:, 0]) - gradients[0] @ points[:, 0])
    size = np.abs(gradients).max()
    if not np.isfinite(constant) or not np.ptp(gradients, axis=0).max() <= 1e-13 * size:
        return Curved(function, count)
    constant = constant if abs(constant) > 1e-14 * size else 0.0
    return Linear(np.where(np.abs(gradients[0]) > 1e-15 * size, gradients[0], 0), constant)


def _generic(count: int) -> Array:
    """Three points (columns) at which no function has anything special, all below 1/2."""
    return np.random.default_rng(1).uniform(0.1, 0.45, (count, 3))


def _are_equal(values: Array) -> bool:
    return bool(np.ptp(values) < _ROUNDING * np.abs(values).max())


def _rounded(values: Array) -> str:
    return " ".join(f"{value:z.9g}" for value in values)


def _scale(has_unit: bool | np.bool_, is_on_own_scale: bool | np.bool_) -> Scale:
    if has_unit:
        return Scale.RESPONSE if is_on_own_scale else Scale.AMOUNT
    return Scale.RATIO if is_on_own_scale else Scale.LOGARITHM
