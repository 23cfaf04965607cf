"""The exponential cone `v exp(u / v) <= w`.

Its barrier is `-log(psi) - log(v) - log(w)`, where `psi = v log(w / v) - u`.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones import nonsymmetric_loops
from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form
from iadmm_backends.cones.nonsymmetric import Nonsymmetric
from iadmm_backends.core.arrays import Matrix, Vector


def exponential(form: Form, u: Affine, v: Affine, w: Affine) -> None:
    """Require `v exp(u / v) <= w`, by entry."""
    ratio = form.magnitude(w) / form.magnitude(v)
    form.require(Exponential, u.size, u - v * np.log(ratio), v, w / ratio)


class Exponential(Nonsymmetric):
    axis = np.array([[-0.827838399, 0.805102005, 1.290927713]])

    def contains(self, points: Matrix) -> Vector:
        u, v, w = points.T
        with np.errstate(all="ignore"):
            return (v > 0) & (v * np.log(w / v) > u)

    def derivatives(self, slacks: Matrix) -> tuple[Matrix, Matrix]:
        return nonsymmetric_loops.exponential_derivatives(slacks)

    def shadows(self, duals: Matrix) -> Matrix:
        return nonsymmetric_loops.exponential_shadows(duals)

    def third(self, slacks: Matrix, a: Matrix, b: Matrix) -> Matrix:
        return nonsymmetric_loops.exponential_third(slacks, a, b)

    def room(self, slack_move: Vector, dual_move: Vector) -> tuple[float, float]:
        return nonsymmetric_loops.exponential_room(
            self.slacks, slack_move, False
        ), nonsymmetric_loops.exponential_room(self.duals, dual_move, True)
