"""`sum(v**2)` of each group. Its prox is `v / (1 + 2 step)`."""

from __future__ import annotations

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Cost, Form, Level
from iadmm_backends.core.arrays import PerEntry, Vector, spread
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.balls import origin
from iadmm_backends.functions.norm_proxes import SumSquaresFunction
from iadmm_backends.functions.oracle import Compiled, Oracle
from iadmm_backends.functions.piecewise import squares


class SumSquares(Compiled):
    native = SumSquaresFunction
    strong_convexity = 2.0
    smoothness = 2.0
    has_derivatives = True

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        return Structured(spread(1.0 / (1.0 + 2.0 * step), self.size))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if isinstance(level, Cost):
            squares(v.size).conic(form, v, *level.shares(self.width))
        else:
            form.rotated(level.affine(1.0), Affine.constant(self.groups, 1.0), v)

    def recession(self) -> Oracle:
        return origin(self.groups, self.width)
