"""The second-order cone `|x| <= t`, stored as `(t, x)`, with Nesterov and Todd's scaling.

That is the `W` with `W dual = W^-1 slack`, a point called `scaled` here. It is `eta` times the
hyperbolic rotation that takes `(1, 0)` to `w`.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones import symmetric_loops
from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.cone import Curved, Margins, Survey
from iadmm_backends.cones.form import Form
from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.blocks import SmallBlocks
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.dyads import Dyads
from iadmm_backends.curvature.structured import Structured

_WIDEST_BLOCK = 5  # beyond this, two dyads have fewer entries than a dense block


def second_order(form: Form, t: Affine, x: Affine) -> None:
    """Require `|x| <= t`, for each entry of `t` and its run of `x`."""
    form.require(SecondOrder, t.size, t, x)


def rotated(form: Form, a: Affine, b: Affine, x: Affine) -> None:
    """Require `|x|^2 <= a b` and `a, b >= 0`, for each entry of `a` and its run of `x`."""
    balance = np.sqrt(form.magnitude(a) / form.magnitude(b))
    a, b = a * (0.5 / balance), b * (0.5 * balance)
    form.require(SecondOrder, a.size, a + b, a - b, x)


class SecondOrder(Curved):
    def __init__(self, widths: Vector, shapes: Vector) -> None:
        super().__init__(widths, shapes)
        self.degree, self.widths = widths.size, widths
        self.labels, self.entries = np.arange(widths.size).repeat(widths), np.arange(self.size)
        self.w, self.scaled = np.empty((2, self.size))
        self.eta = np.empty(self.degree)

    @staticmethod
    def batch(width: int) -> int:
        return min(width, _WIDEST_BLOCK + 1)

    def _depths(self, v: Vector) -> Vector:
        heads, squares = self.starts[:-1], v * v
        squares[heads] = 0.0
        return v[heads] - np.sqrt(np.add.reduceat(squares, heads))

    def survey(self, z: Vector, multiplier: Vector) -> Survey:
        pulls = np.maximum.reduceat(np.abs(multiplier), self.starts[:-1])
        return Survey(self._depths(z), pulls)

    def center(self, z: Vector, multiplier: Vector, margins: Margins) -> None:
        heads, depths = self.starts[:-1], self._depths(z)
        self.slacks[:] = z
        self.slacks[heads] += np.maximum(-depths, 0.0) + margins.primal
        self.duals[:] = multiplier * -(depths < margins.far)[self.labels].astype(float)
        lift = np.where(depths < margins.far, margins.dual, margins.mu / self.slacks[heads])
        self.duals[heads] += np.maximum(-self._depths(self.duals), 0.0) + lift

    def scale(self, damping: float, cushion: float = 0.0) -> Curvature:
        self.damping = damping
        symmetric_loops.soc_scale(
            self.starts, self.slacks, self.duals, self.w, self.eta, self.scaled
        )
        return self._square(self.w, self.eta, damping + cushion)

    def pattern(self) -> Curvature:
        return self._square(np.ones(self.size), np.ones(self.degree), 0.0)

    def _square(self, w: Vector, eta: Vector, damping: float) -> Curvature:
        if self.widths[0] <= _WIDEST_BLOCK:
            return SmallBlocks(symmetric_loops.soc_blocks(w.reshape(self.degree, -1), eta, damping))
        diagonal, *vectors = symmetric_loops.soc_dyads(self.starts, w, eta, damping)
        plus, minus = (Dyads(self.entries, self.labels, v, self.degree) for v in vectors)
        return Structured(diagonal, plus, minus)

    def scaling(self, v: Vector) -> Vector:
        return symmetric_loops.soc_twice(self.starts, self.w, self.eta, v)

    def correct(self, goal: float, slack_move: Vector, dual_move: Vector, shifts: Vector) -> None:
        scaling = self.starts, self.w, self.eta, self.scaled
        symmetric_loops.soc_shift(*scaling, goal, 0.0, 0.0, slack_move, dual_move, shifts)

    def recenter(
        self, goal: float, a: float, b: float, slack_move: Vector, dual_move: Vector, shifts: Vector
    ) -> None:
        scaling = self.starts, self.w, self.eta, self.scaled
        symmetric_loops.soc_shift(*scaling, goal, a, b, slack_move, dual_move, shifts)

    def room(self, slack_move: Vector, dual_move: Vector) -> tuple[float, float]:
        starts = self.starts
        return symmetric_loops.soc_room(starts, self.slacks, slack_move), symmetric_loops.soc_room(
            starts, self.duals, dual_move
        )
