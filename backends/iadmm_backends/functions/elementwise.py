"""`sum(f(v))` for a convex function `f` of one variable, given by its formula and derivatives."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import PerEntry, Vector, pick, spread
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.oracle import Compiled, Oracle
from iadmm_backends.functions.piecewise import Piecewise, box
from iadmm_backends.functions.roots import interpolated, resolvent

_CELLS = 4000


class Kink(NamedTuple):
    """A point whose subgradients are the interval from `left` to `right`."""

    point: float
    left: float
    right: float


class Elementwise(Oracle):
    """A subclass gives `formula`, `derivatives` and the attributes that apply.

    Its methods are called with floating-point warnings off. It overrides `solve` if its prox has a
    closed form, and `guess` if it knows a better start for the root search than `v`.
    """

    lower: float = -math.inf
    upper: float = math.inf
    """The closure of the domain is `[lower, upper]`."""
    kinks: Sequence[Kink] = ()
    """Each jump of the derivative, and each end of the domain where the derivative is finite.

    At such an end, the slope on the outer side is infinite.
    """
    slopes: tuple[float, float] = (-math.inf, math.inf)
    """The limits of the derivative at -inf and +inf; ignored on a side where the domain ends."""
    infimum: float = -math.inf

    @property
    def has_derivatives(self) -> bool:  # type: ignore[override]
        return not self.kinks and self.smoothness < math.inf

    @property
    def is_smooth_inside(self) -> bool:
        return not self.kinks

    @abstractmethod
    def formula(self, v: Vector) -> Vector:
        """The function on `[lower, upper]`, with its limit, which may be +inf, at each end."""

    @abstractmethod
    def derivatives(self, v: Vector) -> tuple[PerEntry, PerEntry]:
        """The first and second derivatives. At a kink, the values are not used."""

    def guess(self, v: Vector, step: PerEntry) -> Vector:
        """Many entries with one step share a curve, which is cheap to tabulate and interpolate."""
        if v.size < 16 * _CELLS or np.ndim(step):
            return v
        low, high = float(v.min()), float(v.max())
        if not 1e-300 < high - low < math.inf:
            return v
        grid, width = np.linspace(low, high, _CELLS + 1), (high - low) / _CELLS
        p = self.solve(grid, step)
        slopes = self.jacobian(grid, step, p).diagonal
        return interpolated(v, low, width, p, width * slopes)

    def solve(self, v: Vector, step: PerEntry) -> Vector:
        """The prox, by a root search between the two nearest kinks."""
        start = self.guess(v, step)
        if not self.kinks and v.size and self.lower < start.min() <= start.max() < self.upper:
            return resolvent(self.derivatives, v, step, start, self.lower, self.upper)
        low, high = np.full(v.size, float(self.lower)), np.full(v.size, float(self.upper))
        for point, left, right in self.kinks:
            np.maximum(low, point, out=low, where=v - point >= step * left)
            np.minimum(high, point, out=high, where=v - point <= step * right)
        astray = ~((low < start) & (start < high))
        reach = np.minimum(0.5 * (high - low), 1.0 + np.minimum(abs(low), abs(high)))
        inner = np.where(low > -math.inf, low + reach, np.where(high < math.inf, high - reach, 0.0))
        p = np.where(astray, inner, start)
        free = np.flatnonzero(low < high)
        step = pick(step, free)
        p[free] = resolvent(self.derivatives, v[free], step, p[free], low[free], high[free])
        return p

    def values(self, v: Vector) -> Vector:
        with np.errstate(all="ignore"):
            if self.lower == -math.inf and self.upper == math.inf:
                return self.formula(v)
            return np.where((v < self.lower) | (v > self.upper), math.inf, self.formula(v + 0.0))

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        with np.errstate(all="ignore"):
            return self.solve(v, step)

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        with np.errstate(all="ignore"):
            diagonal = spread(1.0 / (1.0 + step * np.maximum(self.derivatives(p)[1], 0)), v.size)
            for point, left, right in self.kinks:
                diagonal[(v - point >= step * left) & (v - point <= step * right)] = 0.0
        # A second derivative has no value only where it grows without bound.
        return Structured(np.fmax(diagonal, 0.0))

    def infima(self) -> PerEntry:
        return self.infimum

    def domain(self) -> Oracle | None:
        whole = self.lower == -math.inf and self.upper == math.inf
        return None if whole else box(self.size, self.lower, self.upper)

    def recession(self) -> Oracle:
        left, right = self.slopes
        goes_left = self.lower == -math.inf and left > -math.inf
        goes_right = self.upper == math.inf and right < math.inf
        left = left if goes_left else right if goes_right else 0.0
        return Piecewise.of(
            self.size,
            left=left,
            right=right if goes_right else left,
            lower=-math.inf if goes_left else 0.0,
            upper=math.inf if goes_right else 0.0,
        )


class CompiledElementwise(Compiled, Elementwise):
    """The formula, the derivatives and the prox are in a `ScalarFunction`."""

    def formula(self, v: Vector) -> Vector:
        return self.values(v)
