"""Gauss-Seidel sweeps for `A' diag(weights) A + diag(ridge)` with bounds, on the columns of `A`.

A sweep costs about two products. So where few are needed, they beat forming the matrix.
"""

from __future__ import annotations

import itertools
import math
from functools import cached_property, partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, Vector, is_uniform
from iadmm_backends.linalg import coordinate_descent
from iadmm_backends.linalg.anderson import Anderson
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse

TYPICAL_SWEEPS = 40  # of one solve on well-conditioned columns
_FULL_EVERY = 4  # the sweeps between skip the unknowns that rest on a bound
_JUDGED_FROM = 24  # sweeps, after which the rate means something
_COPIED_UP_TO = 2e7  # entries of a dense matrix that is not stored by columns
_SINGLE_FROM = 1e5  # dense entries, from which a sweep waits for memory
_LEAST_GAIN = 0.2  # slopes within a sweep can be far below those between sweeps
_ROUNDING = 1e-12  # a relative rise of the value that does not count against an extrapolation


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
        m, n = self.A.shape
        model = (self.diagonal + ridge, ridge, slope, start, low, high)
        sweep = partial(coordinate_descent.sweep, *self._columns, *self.weights, *model)
        state = np.concatenate((start, np.zeros(m)))  # `x`, and `A` times its move
        best, lowest, anderson, slopes = state, 0.0, Anderson(n, n + m), [math.inf]
        worst = math.inf
        for k in itertools.count():
            full = k % _FULL_EVERY == 0 or worst <= tolerance
            swept = state.copy()
            worst, value = sweep(swept[:n], swept[n:], full)
            if not k:
                tolerance = min(tolerance, _LEAST_GAIN * worst)
            if value <= lowest + _ROUNDING * abs(lowest) or state is best:
                best, lowest = swept, value
                if full and worst <= tolerance:
                    break
                state = anderson.extrapolate(swept, swept[:n] - state[:n])
            else:
                state = best
                anderson.forget()
            slopes.append(min(max(worst, 1.01 * tolerance), slopes[-1]))
            if k >= _JUDGED_FROM and not _in_time(slopes, tolerance, self.budget - k):
                self.too_slow = True
                break
        return best[:n].copy()


def _in_time(slopes: list[float], tolerance: float, sweeps: float) -> bool:
    """Whether so many more sweeps reach the tolerance, at the rate of the later half."""
    half = len(slopes) // 2
    gain = slopes[-1] / slopes[-1 - half] if slopes[-1] else 1.0
    return sweeps > 0 and slopes[-1] * gain ** (sweeps / half) <= 2 * tolerance
