"""The same function in wider groups, each the sum of several of its own."""

from __future__ import annotations

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import Index, PerEntry, Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.derived_proxes import RegroupedFunction
from iadmm_backends.functions.oracle import Compiled, Oracle


class Regrouped(Compiled):
    """`width` is a multiple of the inner width."""

    native = RegroupedFunction

    def __init__(self, inner: Oracle, width: int) -> None:
        super().__init__(inner.size // width, width)
        self.inner, self.is_indicator = inner, inner.is_indicator
        self.strong_convexity, self.smoothness = inner.strong_convexity, inner.smoothness
        self.has_derivatives = inner.has_derivatives

    @property
    def is_smooth_inside(self) -> bool:
        return self.inner.is_smooth_inside

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        return self.inner.jacobian(v, step, p)

    def hessian(self, v: Vector) -> Curvature:
        return self.inner.hessian(v)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        self.inner.conic(form, v, *level.shares(self.width // self.inner.width))

    def domain(self) -> Oracle | None:
        return self.inner.domain()

    def recession(self) -> Oracle | None:
        recession = self.inner.recession()
        return recession and Regrouped(recession, self.width)

    def take(self, entries: Index) -> Oracle:
        return Regrouped(self.inner.take(entries), self.width)

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Oracle:
        return Regrouped(self.inner.transformed(weight, stretch, shift), self.width)
