"""The paper's split of a standard QP: `y` meets the equations, and `z = y` the cost and bounds.

No matrix that holds both `P` and `A` is factored, so a dense `P` causes no fill.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector, norm
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.linalg.iterative import ConjugateGradients, iteration_seconds
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.paper.split import Block, Subproblem

_ROW_WEIGHT = 1e9  # the weight of a row of unit length; a finite one lets rows depend on each other
_HELD = 1e30  # the curvature that keeps a variable on its bound
_INEXACT = 0.03  # of the z-step's first gradient, which itself shrinks as the run converges
_MOST_NEWTON_STEPS, _MOST_HALVINGS = 30, 20
_TYPICAL_PRODUCTS = 6


class Projection(Subproblem):
    """Step 1: the nearest `y` with `Ay = b`, by one sparse factor for all penalties.

    Each call corrects the last result, so the factor's error fades with the steps.
    """

    name, bound = "projection", 1.0

    def __init__(self, A: Operator, b: Vector) -> None:
        (m, n), self.A, self.b = A.shape, A, b
        self.M, self.system = Sparse.diagonal(np.full(n, -1.0)), SparseKKT(None, A)
        self.seconds = self.system.solve_seconds + 2 * costs.product(A)
        squares = A.row_norms(np.ones(n)) ** 2
        self.weights = Structured(_ROW_WEIGHT / np.where(squares > 0, squares, 1.0))
        self.multiplier = np.zeros(m)
        """Of the equations, at the last result."""

    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        A, system = self.A, self.system
        system.factor(Structured(np.ones(target.size)), self.weights)
        descent = -target - previous - A.rmatvec(self.multiplier) / beta
        move, multiplier = system.solve(descent, self.b - A @ previous)
        y, self.multiplier = previous + move, self.multiplier + beta * multiplier
        return y, -y


class BoxedQuadratic(Subproblem):
    """Step 2, by projected Newton steps with conjugate gradients on the free variables."""

    name, bound = "projected Newton", 1.0
    tolerated_imbalance = 2.5  # a new penalty costs neither step anything

    def __init__(self, P: Operator) -> None:
        n = P.shape[0]
        self.P, self.M, self.seconds = P, Sparse.identity(n), step_seconds(P)
        self.system = ConjugateGradients(P, Dense(np.empty((0, n))), lambda: None)
        self.last = np.zeros(n), np.zeros(n)
        """The last result, and `P` times it."""

    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        box = F.oracle
        assert isinstance(box, Piecewise)
        z, shift, enough = box.clip(previous), F.ridge + beta, None
        Pz = self.last[1] if np.array_equal(z, self.last[0]) else self.P @ z
        for _ in range(_MOST_NEWTON_STEPS):
            slope = Pz + shift * z + F.linear - beta * target
            free = np.where(slope > 0, z > box.lower, z < box.upper)
            size = norm(slope * free)
            if size <= (enough := enough or _INEXACT * size):
                break
            self.system.factor(Structured(np.where(free, shift, _HELD)), Structured(np.empty(0)))
            self.system.tolerance = 0.5 * enough / size
            direction = self.system.solve_reduced(-slope * free) * free
            for length in 0.5 ** np.arange(_MOST_HALVINGS):
                new = box.clip(z + length * direction)
                change = self.P @ (move := new - z)
                if move.dot(slope + 0.5 * (change + shift * move)) < 0:
                    break
            else:
                break  # only rounding is left
            z, Pz = new, Pz + change
        self.last = z, Pz
        return z, z


def step_seconds(P: Operator) -> float:
    """The modelled time of step 2."""
    return _TYPICAL_PRODUCTS * iteration_seconds(P, Sparse.identity(P.shape[0]))
