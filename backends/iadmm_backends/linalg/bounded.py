"""A positive definite system whose unknowns have bounds.

Gauss-Seidel sweeps find which unknowns rest on a bound, and a Cholesky factor solves for the rest.
A large matrix is formed only once sweeps without it have proved slow.
"""

from __future__ import annotations

import math
from functools import cache, partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.choice import direct_system, favours_iteration, iteration_budget
from iadmm_backends.linalg.coordinate_descent import solve_bounded
from iadmm_backends.linalg.dense import dense_seconds, hessian_seconds
from iadmm_backends.linalg.iterative import ConjugateGradients, iteration_seconds
from iadmm_backends.linalg.sweeps import TYPICAL_SWEEPS, Sweeps, sweep_seconds
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator

_NEAR = 0.02
_MOST_SWEEPS = 600
_WORTH_SWEEPS = 15  # a matrix that costs more is formed only once sweeps have proved slow
_FORMED_COST = 6  # times one factor: a formed matrix takes several, and sweeps of its own
_FOR_DIGITS_SECONDS = costs.calls(200)  # what the further digits of a factor are worth
_UNNOTICED_SECONDS = costs.calls(1000)
_TRUNCATION = 0.01  # of the residual, by conjugate gradients
_FEW_ITERATIONS = 3  # of conjugate gradients: they take more, but the model overprices each
_LEAST_DAMPING = 1e-10  # keeps conjugate gradients out of a direction that changes nothing


class BoundedSystem:
    """The matrix `P + A' weights A + diag(ridge)`, for weights that couple up to `width` rows.

    `may_sweep` says that there are bounds. Sweeps need diagonal weights. Without bounds, a matrix
    that is expensive to form goes to conjugate gradients. A `width` of zero says that the weights
    seldom change, so that another method's factor is the better bet.
    """

    def __init__(
        self, P: Operator | None, A: Operator, may_sweep: bool, width: int = 1, rival: float = 0.0
    ) -> None:
        """`rival` is the time of a step that is known to be the alternative to forming it."""
        self.P, self.A = P, A
        self._formed_seconds = formed = hessian_seconds(P, A, max(width, 1))
        self._sweeps: Sweeps | None = None
        self._products: System | None = None
        self._weights: Vector | None = None
        if width > 1:
            iterates = formed > _UNNOTICED_SECONDS + _FEW_ITERATIONS * iteration_seconds(P, A)
        else:
            iterates = width == 1 and formed > _UNNOTICED_SECONDS and favours_iteration(P, A)
        if iterates and not may_sweep:
            self._products = ConjugateGradients(P, A, cache(partial(direct_system, P, A)))
        if width > 1 or self._products:
            return
        own = iteration_budget(P, A) if favours_iteration(P, A) else 4 * dense_seconds(P, A)
        rival = max(rival, own)
        self._formed_seconds = formed if formed < _UNNOTICED_SECONDS + rival else math.inf
        sweeps = _FOR_DIGITS_SECONDS + _WORTH_SWEEPS * sweep_seconds(A)
        if may_sweep and P is None and formed > sweeps:
            budget = _FORMED_COST * self._formed_seconds
            self._sweeps = Sweeps(A, min(budget / sweep_seconds(A), _MOST_SWEEPS))

    @property
    def seconds(self) -> float:
        """The modelled time of a solve; infinite where another kind of system is far cheaper."""
        if self._products:
            return self._products.solve_seconds
        return TYPICAL_SWEEPS * sweep_seconds(self.A) if self._sweeps else self._formed_seconds

    @property
    def iterative(self) -> bool:
        return bool(self._sweeps or self._products)

    @property
    def exhausted(self) -> bool:
        return self.seconds == math.inf

    def weigh(self, curvature: Curvature, ridge: Vector, damping: float, is_slow: bool) -> Vector:
        """Returns what the `damping` adds to the diagonal. Weights within 2% of the last ones are
        not worth a new matrix, unless the steps with it are slow."""
        if self._products:
            added = max(damping, _LEAST_DAMPING) * (ridge + 1.0)
            self._products.factor(Structured(ridge + added), curvature)
            return added
        used, weights = self._weights, curvature.diagonal_entries()
        if used is None or not _is_near(weights, used, _NEAR**2 if is_slow else _NEAR):
            if self._sweeps:
                self._diagonal = self._sweeps.weigh(weights)
            else:
                self._matrix = np.ascontiguousarray(curvature.normal(self.A))
                if self.P:
                    self._matrix += self.P.to_dense()
                self._diagonal = self._matrix.diagonal().copy()
            self._weights = weights
        added = damping * (self._diagonal + ridge + 1.0)
        self._ridge = ridge + added
        return added

    def solve(
        self, slope: Vector, start: Vector, low: Vector, high: Vector, tolerance: float
    ) -> Vector:
        if self._products:
            # Digits beyond these cost more iterations than one more Newton step does.
            self._products.tolerance = max(tolerance / (largest(slope) or 1.0), _TRUNCATION)
            return start - self._products.solve_reduced(slope)
        if not self._sweeps:
            self._matrix.ravel()[:: slope.size + 1] = self._diagonal + self._ridge
            return solve_bounded(self._matrix, slope, start, low, high, tolerance)
        x = self._sweeps.solve(self._ridge, slope, start, low, high, tolerance)
        if self._sweeps.too_slow:
            self._sweeps = self._weights = None
        return x


def _is_near(weights: Vector, used: Vector, share: float) -> bool:
    change = np.abs(weights - used)
    return bool(change.sum() <= share * used.sum()) and largest(change) <= share * largest(used)
