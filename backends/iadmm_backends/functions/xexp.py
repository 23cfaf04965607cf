"""`v exp(v)` on `v >= 0`, by entry."""

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.functions.elementwise import Elementwise, Kink


class XExp(Elementwise):
    lower, infimum, strong_convexity = 0.0, 0.0, 2.0
    kinks = (Kink(0.0, -math.inf, 1.0),)

    def formula(self, v: Vector) -> Vector:
        return v * np.exp(v)

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        power = np.exp(v)
        return (1.0 + v) * power, (2.0 + v) * power

    def guess(self, v: Vector, step: PerEntry) -> Vector:
        """The root is below both `v` and the point where `step exp(p)` alone makes up `v`."""
        return np.minimum(v, np.log(np.maximum(v, step)) - np.log(step))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """`v exp(u / v)`, for any `u >= v^2`."""
        square = form.variable(v.size)
        form.rotated(square, Affine.constant(v.size, 1.0), v)
        form.exponential(square, v, level.affine(1.0))
