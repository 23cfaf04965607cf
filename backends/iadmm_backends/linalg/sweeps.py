"""Gauss-Seidel sweeps for `A' diag(weights) A + diag(ridge)` with bounds, on the columns of `A`.

A sweep costs about two products. So where few are needed, they beat forming the matrix.
"""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, Vector, is_uniform
from iadmm_backends.linalg.coordinate_descent import sweep_to_minimum
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse

TYPICAL_SWEEPS = 40  # of one solve on well-conditioned columns
_COPIED_UP_TO = 2e7  # entries of a dense matrix that is not stored by columns
_SINGLE_FROM = 1e5  # dense entries, from which a sweep waits for memory


def sweep_seconds(A: Operator) -> float:
    """The modelled time of one sweep; infinite where the columns are not at hand."""
    stored = isinstance(A, Dense) and A.array.flags.f_contiguous
    if not (A.explicit and (stored or A.is_sparse or A.cost <= _COPIED_UP_TO)):
        return math.inf
    return costs.sweep(A)


class Sweeps:
    def __init__(self, A: Operator, budget: float) -> None:
        """`budget` is the number of sweeps that one solve may take."""
        self.A, self.budget = A, budget
        self.too_slow = False
        self.weights: tuple[Vector | None, float] = None, 1.0

    @cached_property
    def _columns(self) -> tuple[Index, Index, Vector]:
        if self.A.is_sparse:
            return Sparse.canonical(self.A.T.to_sparse()).arrays
        m, n = self.A.shape
        # The caller's slopes are exact, so rounded columns cost at most one more Newton step.
        kind = np.float32 if self.A.cost > _SINGLE_FROM else float
        values = np.asfortranarray(self.A.to_dense(), kind).ravel("F")
        return m * np.arange(n + 1), np.empty(0, int), values

    def weigh(self, weights: Vector) -> Vector:
        """Take these weights, and return the diagonal of `A' diag(weights) A`."""
        self.weights = (None, weights[0]) if is_uniform(weights) else (weights.copy(), 1.0)
        self.diagonal = self.A.column_norms(np.sqrt(weights)) ** 2
        return self.diagonal

    def solve(
        self,
        ridge: Vector,
        slope: Vector,
        start: Vector,
        low: Vector,
        high: Vector,
        tolerance: float,
    ) -> Vector:
        """As `solve_bounded`. It ends early, `too_slow`, when its rate would exceed the budget."""
        model = self.diagonal + ridge, ridge, slope, start, low, high
        limits = self.A.shape[0], tolerance, self.budget
        x, self.too_slow = sweep_to_minimum(*self._columns, *self.weights, *model, *limits)
        return x
