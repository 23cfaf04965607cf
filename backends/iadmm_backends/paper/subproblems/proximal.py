"""Steps that are one prox: exactly when the matrix is the identity, and else by linearising."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.linalg.bounds import gram_bound
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.paper.split import Block, Subproblem


class _OnOracle(Subproblem):
    _block: Block | None = None

    def oracle(self, F: Block) -> Oracle:
        if F is not self._block:
            if F.P:
                raise ValueError(f"the {self.name} step cannot take a block with a matrix P")
            self._oracle, self._block = F.as_oracle(self.M.shape[1]), F
        return self._oracle


class ProxStep(_OnOracle):
    """For `M = I`, or `-I` when `negated`, with `Q = 0`."""

    name = "prox"
    bound = 1.0

    def __init__(self, size: int, negated: bool = False) -> None:
        self.M = Sparse.diagonal(np.full(size, -1.0 if negated else 1.0))
        self.negated = negated

    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        v = self.oracle(F).prox(-target if self.negated else target, 1.0 / beta)
        return v, -v if self.negated else v


class LinearisedStep(_OnOracle):
    """With `Q = bound I - M'M`, which cancels the coupling: two products and a prox."""

    name = "linearised"

    def __init__(self, M: Operator) -> None:
        self.M = M
        self.q_bound = gram_bound(M) or 1.0

    @property
    def bound(self) -> float:
        return self.q_bound

    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        descended = previous - self.M.rmatvec(image - target) / self.bound
        v = self.oracle(F).prox(descended, 1.0 / (beta * self.bound))
        return v, self.M @ v
