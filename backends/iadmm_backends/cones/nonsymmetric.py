"""Cones of three entries that are not their own duals, after Dahl and Andersen (2022).

A barrier `F` of degree 3 gives each slack a shadow `-F'(slack)` among the duals, and each dual one
among the slacks. The scaling takes the dual to the slack, and shadow to shadow. In the third
direction it follows `F''`. The corrector uses `F'''`.
"""

from __future__ import annotations

from abc import abstractmethod

import numpy as np

from iadmm_backends.cones import nonsymmetric_loops
from iadmm_backends.cones.cone import Curved, Margins, Survey
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.curvature.blocks import SmallBlocks

_NEAR = 0.1  # along the axis: a start this close to the cone is moved in, and not replaced
_FARTHEST = 100.0  # the product of the shadows, in units of what it is on the central path


class Nonsymmetric(Curved):
    """A subclass gives its barrier's derivatives, on arrays with a row for each cone."""

    axis: Matrix
    """For each cone, the point that is its own shadow."""

    def __init__(self, widths: Vector, shapes: Vector) -> None:
        super().__init__(widths, shapes)
        self.degree, self.shapes = self.size, shapes

    @abstractmethod
    def contains(self, points: Matrix) -> Vector:
        """Which points are strictly inside."""

    @abstractmethod
    def derivatives(self, slacks: Matrix) -> tuple[Matrix, Matrix]:
        """The shadows of slacks, and for each three rows `R` with `R'R` the inverse of `F''`."""

    @abstractmethod
    def shadows(self, duals: Matrix) -> Matrix:
        """The slacks whose shadows are these duals."""

    @abstractmethod
    def third(self, slacks: Matrix, a: Matrix, b: Matrix) -> Matrix:
        """`F'''[a, b]`."""

    def survey(self, z: Vector, multiplier: Vector) -> Survey:
        points = z.reshape(-1, 3)
        sizes = np.abs(points).max(axis=1)
        deep = self.contains(points - 0.1 * sizes[:, None] * self.axis)
        inside, near = self.contains(points), self.contains(points + _NEAR * self.axis)
        self._kept = inside | near
        outside = np.where(near, -np.minimum(sizes, _NEAR), -sizes)
        depths = np.where(deep, 0.1 * sizes, np.where(inside, 0.0, outside))
        self._lifts = np.where(inside, np.maximum(depths, 0.0), 2 * _NEAR * near)
        return Survey(depths, np.abs(multiplier.reshape(-1, 3)).max(axis=1))

    def center(self, z: Vector, multiplier: Vector, margins: Margins) -> None:
        points, lift = (
            z.reshape(-1, 3) * self._kept[:, None],
            np.maximum(margins.primal, self._lifts),
        )
        slacks = points + lift[:, None] * self.axis
        self.slacks[:] = slacks.ravel()
        self.duals[:] = margins.mu * self.derivatives(slacks)[0].ravel()

    def pattern(self) -> SmallBlocks:
        return SmallBlocks(np.tile(np.eye(3), (self.size // 3, 1, 1)))

    def scale(self, damping: float, cushion: float = 0.0) -> SmallBlocks:
        slacks, duals = self.slacks.reshape(-1, 3), self.duals.reshape(-1, 3)
        self.damping, self.of_duals = damping, self.shadows(duals)
        of_slacks, self.roots = self.derivatives(slacks)
        shadows = self.of_duals, of_slacks
        self.factors, blocks = nonsymmetric_loops.scale(
            slacks, duals, *shadows, self.roots, damping + cushion
        )
        return SmallBlocks(blocks)

    def scaling(self, v: Vector) -> Vector:
        return nonsymmetric_loops.through(self.factors, v.reshape(-1, 3)).ravel()

    def correct(self, goal: float, slack_move: Vector, dual_move: Vector, shifts: Vector) -> None:
        turned = nonsymmetric_loops.through(self.roots, dual_move.reshape(-1, 3))
        third = self.third(self.slacks.reshape(-1, 3), slack_move.reshape(-1, 3), turned)
        shifts += (
            goal * self.of_duals + 0.5 * nonsymmetric_loops.through(self.factors, third)
        ).ravel()

    def accepts(self, a: float, b: float, slack_move: Vector, dual_move: Vector, mu: float) -> bool:
        of_slacks = self.derivatives((self.slacks + a * slack_move).reshape(-1, 3))[0]
        of_duals = self.shadows((self.duals + b * dual_move).reshape(-1, 3))
        return bool(mu * np.einsum("ij,ij->i", of_slacks, of_duals).max() <= 3 * _FARTHEST)
