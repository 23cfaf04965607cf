"""`f*(y) = max over x of y'x - f(x)`, with the prox `v - step prox_f(v / step, 1 / step)`.

That difference is accurate only to the rounding of `v`.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, PerEntry, Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.balls import origin
from iadmm_backends.functions.derived_proxes import ConjugateFunction
from iadmm_backends.functions.norm_proxes import lengths
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.regrouped import Regrouped

TOLERANCE = 1e-11
"""How near, relative to its size, a point must be to a subgradient to count as one."""


class Conjugate(Oracle):
    """The convex conjugate of an oracle, `v -> sup(v' x - f(x))` over `x`.

    Parameters
    ----------
    inner : Oracle
        The function `f`.
    homogeneous : bool, default False
        Whether `f` is positively homogeneous of degree 1, so that its conjugate is an indicator.

    Examples
    --------
    >>> from iadmm_backends import Conjugate, l1
    >>> Conjugate(l1(2)).prox(np.array([3.0, 0.5]), 1.0)  # a projection on [-1, 1]
    array([1. , 0.5])
    """

    def __init__(self, inner: Oracle, homogeneous: bool = False) -> None:
        """The conjugate of a `homogeneous` function, one of degree 1, is an indicator."""
        super().__init__(inner.groups, inner.width)
        self.inner = inner
        self.homogeneous = homogeneous
        self.strong_convexity = 1.0 / inner.smoothness if inner.smoothness else 0.0
        self.smoothness = 1.0 / inner.strong_convexity if inner.strong_convexity else math.inf

    @cached_property
    def is_indicator(self) -> bool:  # type: ignore[override]
        return self.homogeneous or self.inner.recession() is self.inner

    def values(self, v: Vector) -> Vector:
        """By Fenchel's equality, at a point where `v` is a subgradient of the inner function."""
        f = self.inner
        if (norms := f.dual_norms(v)) is not None:
            return np.where(norms <= 1.0 + TOLERANCE, 0.0, math.inf)
        if isinstance(f, Piecewise):
            x = f.witness(v, f.kink)
            found = np.isfinite(x)
            x = np.where(found, x, f.clip(f.kink))
            return np.where(found, v * x - f.values(x), math.inf)
        if self.is_indicator:
            # The inner prox is what remains of `v` after the projection on this set.
            distance = lengths(self.rows(f.prox(v, 1.0)))
            return np.where(distance <= TOLERANCE * (1.0 + lengths(self.rows(v))), 0.0, math.inf)
        return self._searched(v)

    def _searched(self, v: Vector) -> Vector:
        """Proximal steps of growing length on `f(x) - v'x` find that point."""
        f, domain = self.inner, self.domain()
        result, x = np.full(self.groups, math.nan), np.zeros(self.size)
        if domain:
            result[domain.values(v) > 0] = math.inf
        size = lengths(self.rows(v))
        for step in 4.0 ** np.arange(40):
            x, before = f.prox(x + step * v, step), x
            error = lengths(self.rows(x - before)) / step
            found = np.isnan(result) & (error <= 1e-3 * TOLERANCE * np.where(size > 0, size, 1.0))
            result[found] = (self.rows(v * x).sum(axis=1) - f.values(x))[found]
            if not np.isnan(result).any():
                return result
        raise ValueError(
            f"the conjugate of {type(f).__name__} cannot be evaluated here: "
            "no point was found at which the argument is a subgradient"
        )

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        f, scaled = self.inner, v / step
        x = f.prox(scaled, 1.0 / step)
        y = np.where(x == 0, v, step * (scaled - x))
        # Where the domain is known, undo the rounding that leaves it.
        if isinstance(f, Piecewise):
            return f.nearest_subgradient(x, y)
        if (norms := f.dual_norms(y)) is not None:
            return y / np.maximum(norms, 1.0).repeat(self.width)
        return self._slopes.prox(y, 1.0) if not self.is_indicator and self._slopes else y

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        f, scaled = self.inner, v / step
        return f.jacobian(scaled, 1.0 / step, f.prox(scaled, 1.0 / step)).complement()

    def infima(self) -> PerEntry:
        return -self.inner.values(np.zeros(self.size))

    def domain(self) -> Oracle | None:
        return self if self.is_indicator else self._slopes

    @cached_property
    def _slopes(self) -> Oracle | None:
        """The set whose support function is the inner recession function."""
        recession = None if self.inner.strong_convexity else self.inner.recession()
        return recession and Conjugate(recession, homogeneous=True)

    def recession(self) -> Oracle:
        """The support function of the inner domain."""
        domain = self.inner.domain()
        if not domain:
            return origin(self.groups, self.width)
        if domain.width != self.width:
            domain = Regrouped(domain, self.width)
        return Conjugate(domain)

    def take(self, entries: Index) -> Oracle:
        return Conjugate(self.inner.take(entries), self.is_indicator)


class BareConjugate(Conjugate):
    """For a method that reads no values, and so need not mind a result just outside the domain."""

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return self.compile().prox_of(v, step)

    def compile(self) -> ConjugateFunction:
        return ConjugateFunction(self)
