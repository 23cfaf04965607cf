"""The bounds, kinks and equalities of a piecewise function, as pairs `slack * dual = mu`.

A bound has `slack = sign (z - bound)`. A kink has two slacks with `z - kink = plus - minus`, and
their duals are the room between the multiplier and the right and the left slope. An equality has
a free dual, and a slack that stays zero. They are stored as bounds, pluses, minuses, equalities.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones import symmetric_loops
from iadmm_backends.cones.cone import Cone, Margins, Survey
from iadmm_backends.core.arrays import Matrix, Vector, largest
from iadmm_backends.curvature.structured import Structured

_INSIDE = 0.1  # of the jump at a kink: the least room that a first multiplier leaves


class Orthant(Cone):
    """`table` is that of a `Piecewise` function."""

    def __init__(self, table: Matrix) -> None:
        self.table, self.size = np.ascontiguousarray(table), table.shape[1]
        _, kink, left, right, lower, upper = table
        free = lower != upper
        masks = (lower > -np.inf) & free, (upper < np.inf) & free, (left < right) & free, ~free
        below, above, self.kinked, self.equal = (mask.nonzero()[0] for mask in masks)
        self.bounded = np.concatenate((below, above))
        self.entries = np.concatenate((self.bounded, self.kinked, self.kinked, self.equal))
        self.length, self.degree = self.entries.size, self.entries.size - self.equal.size
        self.counts = self.bounded.size, self.kinked.size
        self.signs = np.ones(self.bounded.size)
        self.signs[below.size :] = -1.0
        kinks = kink[self.kinked]
        self.places = np.concatenate((lower[below], upper[above], kinks, kinks, lower[self.equal]))
        self.weights, self.target = np.zeros(self.length), np.empty(0)

    def survey(self, z: Vector, multiplier: Vector) -> Survey:
        ridge, kink, left, right = self.table[:4]
        self._rest = rest = multiplier - ridge * (z - kink)
        excess = (rest - np.minimum(np.maximum(rest, left), right))[self.bounded]
        offsets, (bounds, kinks) = z[self.entries] - self.places, self.counts
        self._offsets, self._jumps = offsets[bounds : bounds + kinks], (right - left)[self.kinked]
        self._survey = Survey(
            self.signs * offsets[:bounds],
            np.maximum(-self.signs * excess, 0.0),
            largest(offsets[self.degree :]),
            _INSIDE * np.abs(self._offsets) * self._jumps,
        )
        return self._survey

    def center(self, z: Vector, multiplier: Vector, margins: Margins) -> None:
        depths, pulls, *_ = self._survey
        slacks, jumps = np.maximum(depths, 0.0) + margins.primal, self._jumps
        duals = np.where(depths < margins.far, pulls + margins.dual, margins.mu / slacks)
        over_left = self._rest - self.table[2]
        room = np.minimum(
            np.maximum(over_left[self.kinked], _INSIDE * jumps), (1 - _INSIDE) * jumps
        )
        spare = margins.mu / jumps
        plus, minus = (np.maximum(side, 0.0) + spare for side in (self._offsets, -self._offsets))
        np.concatenate((slacks, plus, minus, np.zeros(self.equal.size)), out=self.slacks)
        np.concatenate((duals, jumps - room, room, -over_left[self.equal]), out=self.duals)

    def measure(self, z: Vector, multiplier: Vector) -> tuple[float, float]:
        pairs = self.entries, self.signs, self.kinked.size, self.places, self.slacks, self.duals
        return symmetric_loops.orthant_measure(self.table, *pairs, z, self.errors, multiplier)

    def scale(self, damping: float, cushion: float = 0.0) -> Structured:
        pairs = self.entries, *self.counts, self.slacks, self.duals
        self.compliance = symmetric_loops.orthant_scale(
            self.table[0], *pairs, damping, self.weights
        )
        return Structured(self.compliance + cushion if cushion else self.compliance)

    def correct(self, goal: float, slack_move: Vector, dual_move: Vector, shifts: Vector) -> None:
        symmetric_loops.orthant_correct(
            self.degree, self.duals, goal, slack_move, dual_move, shifts
        )

    def recenter(
        self, goal: float, a: float, b: float, slack_move: Vector, dual_move: Vector, shifts: Vector
    ) -> None:
        symmetric_loops.orthant_recenter(
            self.degree, self.slacks, self.duals, goal, a, b, slack_move, dual_move, shifts
        )

    def aim(self, shifts: Vector, target: Vector) -> None:
        self.target = target
        pairs = self.entries, self.signs, self.kinked.size, self.errors, self.weights
        symmetric_loops.orthant_aim(*pairs, self.compliance, shifts, target)

    def miss(self, target: Vector, dz: Vector, dmultiplier: Vector, residual: Vector) -> float:
        return symmetric_loops.orthant_miss(self.compliance, target, dz, dmultiplier, residual)

    def leeway(self) -> Vector:
        return np.maximum(self.compliance, 1.0)

    def follow(
        self, shifts: Vector, dz: Vector, dmultiplier: Vector, slack_move: Vector, dual_move: Vector
    ) -> None:
        pairs = self.entries, self.signs, self.kinked.size, self.errors, self.weights
        solved = self.compliance, self.target, dz, dmultiplier
        symmetric_loops.orthant_follow(
            *pairs, self.slacks, self.duals, shifts, *solved, slack_move, dual_move
        )

    def room(self, slack_move: Vector, dual_move: Vector) -> tuple[float, float]:
        pairs = self.degree
        return symmetric_loops.orthant_room(
            pairs, self.slacks, slack_move
        ), symmetric_loops.orthant_room(pairs, self.duals, dual_move)
