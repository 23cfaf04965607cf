"""The identity matrix, which stores nothing."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.core.linear_map import LinearMap
from iadmm_backends.operators.maps import IdentityMap
from iadmm_backends.operators.operator import Compiled, Operator


class Identity(Compiled):
    explicit = has_gram = True

    def __init__(self, size: int) -> None:
        self.shape, self.cost = (size, size), size

    def compile(self) -> LinearMap:
        return IdentityMap(self.shape[0])

    def matmat(self, V: Matrix) -> Matrix:
        return V.copy()

    @property
    def T(self) -> Operator:
        return self

    def gram(self, weights: Vector) -> Matrix:
        return np.diag(weights)

    def gram_cost(self) -> float:
        return self.cost

    def to_dense(self) -> Matrix:
        memory.require(8.0 * self.shape[0] ** 2, f"A dense {self.shape} matrix")
        return np.eye(self.shape[0])

    def to_sparse(self) -> sp.csr_array:
        return sp.eye_array(self.shape[0], format="csr")
