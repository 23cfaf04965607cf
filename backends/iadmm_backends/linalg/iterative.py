"""Conjugate gradients, for a system that is matrix-free or too large to factor."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.linalg.system import Reduced, System
from iadmm_backends.operators.operator import Operator

_PATIENCE = 150  # iterations after which a look for a factorisation costs little more
_MOST_ITERATIONS = 2000
UNNOTICED_SECONDS = 0.1
"""A factor this quick is worth its accuracy, whatever products would cost."""
_PREMIUM = 3  # on the time of a factor that is quick, or whose accuracy the products cannot reach


class ConjugateGradients(Reduced):
    """With a diagonal preconditioner. Once the solves with one matrix have cost as much as its
    factorisation would, and `direct` offers one, that takes over for good."""

    name = "conjugate gradients"
    iterative = True

    def __init__(self, P: Operator | None, A: Operator, direct: Callable[[], System | None]):
        super().__init__(P, A)
        self.direct = direct
        self.successor: System | None = None
        self.iteration_seconds = iteration_seconds(P, A)
        self.factor_seconds = 2 * self.iteration_seconds
        self.solve_seconds = 20 * self.iteration_seconds
        self.diagonal = P.diagonal_entries() if P else 0.0
        self.norms_of = self.norms = np.empty(0)
        self.iterations = 0

    def _factor(self, columns: Curvature, rows: Curvature) -> None:
        if self.successor:
            self.successor.factor(columns, rows)
            return
        weights, self.iterations = rows.diagonal_entries(), 0
        top = weights.max(initial=0.0) or 1.0
        if not np.array_equal(weights / top, self.norms_of) or not self.norms.size:
            self.norms = self.A.column_norms(np.sqrt(weights / top)) ** 2
            self.norms_of = weights / top
        own = columns.diagonal_entries() + self.diagonal
        shared = top * self.norms
        loose = own < 0.1 * shared
        if self.P is None and np.count_nonzero(weights) < 0.7 * np.count_nonzero(loose):
            # Few rows leave most eigenvalues to `own`. Scaled by that alone, those are all equal.
            self.scale = 1.0 / np.maximum(own, 0.05 * np.median(own[loose]))
        else:
            self.scale = 1.0 / (own + shared)

    def solve_reduced(self, rhs: Vector) -> Vector:
        if self.successor:
            return self.successor.solve_reduced(rhs)
        x, residual = np.zeros(rhs.size), rhs.copy()
        direction = self.scale * residual
        energy = residual.dot(direction)
        threshold = self.tolerance**2 * energy
        for k in range(1, _MOST_ITERATIONS):
            if not energy > threshold:
                break
            if k % _PATIENCE == 0 and self._hand_over(k):
                return self.solve_reduced(rhs)
            self.iterations += 1
            image = self.apply(direction)
            curvature = direction.dot(image)
            if not curvature > 0:
                break
            x += energy / curvature * direction
            residual -= energy / curvature * image
            scaled = self.scale * residual
            energy, previous = residual.dot(scaled), energy
            direction = scaled + energy / previous * direction
        return x

    def _hand_over(self, of_this_solve: int) -> bool:
        if (system := self.direct()) is None:
            return False
        is_last_chance = of_this_solve + _PATIENCE >= _MOST_ITERATIONS
        premium = _PREMIUM if is_last_chance or system.factor_seconds < UNNOTICED_SECONDS else 1
        if system.factor_seconds > premium * self.iterations * self.iteration_seconds:
            return False
        system.factor(self.columns, self.rows)
        self.successor = system
        self.factor_seconds, self.solve_seconds = system.factor_seconds, system.solve_seconds
        return True


def iteration_seconds(P: Operator | None, A: Operator) -> float:
    """The modelled time of one iteration."""
    return costs.calls(15) + costs.passes(3, sum(A.shape)) + 2 * costs.product(A) + costs.product(P)
