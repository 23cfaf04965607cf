"""`f(v) + linear'v + ridge/2 |v - center|^2`, whose prox is that of `f` at a moved point."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import Index, PerEntry, Vector, pick, spread
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.balls import origin
from iadmm_backends.functions.moved_proxes import TiltedFunction
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise, box
from iadmm_backends.functions.summed import Summed


class Tilted(Oracle):
    """`ridge` is nonnegative, and constant within each group."""

    def __init__(
        self, inner: Oracle, linear: PerEntry = 0.0, ridge: PerEntry = 0.0, center: PerEntry = 0.0
    ) -> None:
        super().__init__(inner.groups, inner.width)
        if not np.all(ridge >= 0):
            raise ValueError("a ridge must be nonnegative")
        self.inner, self.linear, self.ridge, self.center = inner, linear, ridge, center
        if self.size:
            self.strong_convexity = inner.strong_convexity + float(np.min(ridge))
            self.smoothness = inner.smoothness + float(np.max(ridge))

    def values(self, v: Vector) -> Vector:
        offset = v - self.center
        added = self.linear * v + 0.5 * self.ridge * offset * offset
        return self.inner.values(v) + self.rows(added).sum(axis=1)

    def _moved(self, v: Vector, step: PerEntry) -> tuple[Vector, PerEntry]:
        damping = 1.0 + step * self.ridge
        step = step / damping
        return v / damping + step * (self.ridge * self.center - self.linear), step

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return self.compile().prox_of(v, step)

    def compile(self) -> TiltedFunction:
        return TiltedFunction(self)

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        return self.inner.jacobian(*self._moved(v, step), p).times(1.0 / (1.0 + step * self.ridge))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        level = level.less((v * self.linear).totals(self.width))
        if np.any(self.ridge):
            level, rest = level.shares(1, self.width)
            Piecewise.of(v.size, ridge=self.ridge, kink=self.center).conic(form, v, rest)
        self.inner.conic(form, v, level)

    def infima(self) -> Vector:
        ridge, linear = spread(self.ridge, self.size), spread(self.linear, self.size)
        step = 1.0 / np.where(ridge > 0, ridge, 1.0)
        least = self.values(self.inner.prox(self.center - step * linear, step))
        bound = np.where(self.rows(linear).any(axis=1), -math.inf, self.inner.infima())
        return np.where(self.rows(ridge).all(axis=1), least, bound)

    def domain(self) -> Oracle | None:
        return self.inner.domain()

    def recession(self) -> Oracle | None:
        reach = np.where(spread(self.ridge, self.size) > 0, 0.0, math.inf)
        recession = self.inner.recession() if reach.any() else None
        if not recession:
            return None if reach.any() else origin(self.groups, self.width)
        recession = Tilted(recession, self.linear)
        return recession if reach.all() else Summed(recession, box(self.size, -reach, reach))

    def take(self, entries: Index) -> Oracle:
        parts = (pick(a, entries) for a in (self.linear, self.ridge, self.center))
        return Tilted(self.inner.take(entries), *parts)

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Oracle:
        if np.any(self.linear * shift != 0.0):  # that adds a constant, which has no place here
            return super().transformed(weight, stretch, shift)
        return Tilted(
            self.inner.transformed(weight, stretch, shift),
            weight * stretch * self.linear,
            weight * stretch * stretch * self.ridge,
            (self.center - shift) / stretch,
        )
