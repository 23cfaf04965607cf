"""`w -> L diag(w) R'`, stored row by row. Column `j` is the outer product of `L_j` and `R_j`."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator

_FORMED_UP_TO = 1e6  # entries; the product of more is faster from the factors


def outer_products(left: Matrix, right: Matrix) -> Operator:
    """One matrix when that is small."""
    lazy = OuterProducts(left, right)
    return FormedOuterProducts(lazy.to_dense()) if lazy.cost <= _FORMED_UP_TO else lazy


class FormedOuterProducts(Dense):
    """A dense matrix like any other, of which `explain()` can say where it came from."""


class OuterProducts(Operator):
    """The Khatri-Rao product of two dense matrices with equally many columns."""

    explicit = True

    def __init__(self, left: Matrix, right: Matrix) -> None:
        self.left, self.right = left, right
        self.shape = (len(left) * len(right), left.shape[1])
        self.cost = self.shape[0] * self.shape[1]

    def matvec(self, v: Vector) -> Vector:
        return ((self.left * v) @ self.right.T).ravel()

    def rmatvec(self, v: Vector) -> Vector:
        return np.einsum("ij,ij->j", self.left, v.reshape(len(self.left), -1) @ self.right)

    def columns(self, index: Index) -> Operator:
        return outer_products(self.left[:, index], self.right[:, index])

    def row_norms(self, v: Vector) -> Vector:
        return np.sqrt(OuterProducts(self.left**2, self.right**2).matvec(v * v))

    def column_norms(self, v: Vector) -> Vector:
        return np.sqrt(OuterProducts(self.left**2, self.right**2).rmatvec(v * v))

    def to_dense(self) -> Matrix:
        memory.require(8.0 * self.cost, f"A dense {self.shape} matrix")
        return (self.left[:, None] * self.right).reshape(self.shape)
