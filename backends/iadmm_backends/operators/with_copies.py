"""A matrix with rows of the identity below it."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.operators.operator import Operator


class WithCopies(Operator):
    """`x -> (Ax, x[copied])`."""

    def __init__(self, A: Operator, copied: Index) -> None:
        self.A, self.copied = A, copied
        self.shape, self.cost = (A.shape[0] + copied.size, A.shape[1]), A.cost + copied.size
        self.has_gram, self.latency = A.has_gram, A.latency

    def matvec(self, v: Vector) -> Vector:
        return np.concatenate((self.A @ v, v[self.copied]))

    def rmatvec(self, v: Vector) -> Vector:
        result = self.A.rmatvec(v[: self.A.shape[0]])
        result[self.copied] += v[self.A.shape[0] :]
        return result

    def column_norms(self, v: Vector) -> Vector:
        norms = self.A.column_norms(v[: self.A.shape[0]])
        norms[self.copied] = np.hypot(norms[self.copied], v[self.A.shape[0] :])
        return norms

    def gram(self, weights: Vector) -> Matrix:
        result = self.A.gram(weights[: self.A.shape[0]])
        result[self.copied, self.copied] += weights[self.A.shape[0] :]
        return result
