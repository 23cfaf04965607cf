"""The power cone `|w| <= p`, where `p = u^alpha v^(1 - alpha)`.

Its barrier is Chares's, `-log(p - w) - log(p + w) - (1 - alpha) log(u) - alpha log(v)`.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones import nonsymmetric_loops
from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form
from iadmm_backends.cones.nonsymmetric import Nonsymmetric
from iadmm_backends.cones.second_order import rotated
from iadmm_backends.core.arrays import Matrix, PerEntry, Vector


def power(form: Form, u: Affine, v: Affine, w: Affine, alpha: PerEntry) -> None:
    """Require `|w| <= u^alpha v^(1 - alpha)` by entry, for `0 < alpha < 1`."""
    if np.all(alpha == 0.5):
        rotated(form, u, v, w)
        return
    a, b = form.magnitude(u), form.magnitude(v)
    form.require(Power, u.size, u / a, v / b, w / (a**alpha * b ** (1 - alpha)), shape=alpha)


class Power(Nonsymmetric):
    def __init__(self, widths: Vector, shapes: Vector) -> None:
        super().__init__(widths, shapes)
        self.axis = np.sqrt(np.column_stack((1.0 + shapes, 2.0 - shapes, 0.0 * shapes)))

    def contains(self, points: Matrix) -> Vector:
        u, v = np.maximum(points.T[:2], 0.0)
        return u**self.shapes * v ** (1.0 - self.shapes) > np.abs(points[:, 2])

    def derivatives(self, slacks: Matrix) -> tuple[Matrix, Matrix]:
        return nonsymmetric_loops.power_derivatives(self.shapes, slacks)

    def shadows(self, duals: Matrix) -> Matrix:
        return nonsymmetric_loops.power_shadows(self.shapes, duals)

    def third(self, slacks: Matrix, a: Matrix, b: Matrix) -> Matrix:
        return nonsymmetric_loops.power_third(self.shapes, slacks, a, b)

    def room(self, slack_move: Vector, dual_move: Vector) -> tuple[float, float]:
        primal = nonsymmetric_loops.power_room(self.shapes, self.slacks, slack_move, False)
        return primal, nonsymmetric_loops.power_room(self.shapes, self.duals, dual_move, True)
