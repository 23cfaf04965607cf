"""The data that a lowered model uses in place, and the check that it is still what was lowered."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.matrix_free import MatrixFree
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.expressions import ownership
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression

_NOISE = 1e-13  # by which two products of one LinearOperator may differ, as threads reorder sums


class Borrowed:
    def __init__(self) -> None:
        self.operators: dict[int, Operator] = {}
        """By the `id` of a borrowed matrix."""
        self._matrices: dict[Hashable, tuple[str, ownership.Loan]] = {}
        self._products: dict[Expression, tuple[Operator, Vector]] = {}

    def value(self, leaf: Expression, value: Any) -> Any:
        """What to lower for a Constant or a Parameter that has this value."""
        if type(value) is MatrixFree:
            operator = MatrixFree(value.inner)  # without what earlier models have learnt of it
            self._products[leaf] = operator, _probed(operator)
            return operator
        if self._products:
            self._products.pop(leaf, None)
        return value

    def constant(self, leaf: Constant) -> Any:
        """What to lower for it. A borrowed matrix is read once, however many terms hold it."""
        if not (loan := leaf.loan):
            return leaf.data if type(leaf.data) is np.float64 else self.value(leaf, leaf.data)
        if (key := ownership.address(loan.matrix)) not in self._matrices:
            checksum, self.operators[id(loan.matrix)] = _surveyed(loan.matrix)
            self._matrices[key] = str(leaf), loan._replace(checksum=checksum)
        present = self._matrices[key][1]
        if present.checksum != loan.checksum:
            raise ownership.changed(str(leaf))
        return present.matrix

    def is_current(self) -> bool:
        """False if a LinearOperator acts in a new way. A changed matrix is an error."""
        for name, loan in self._matrices.values():
            if not loan.is_intact():
                raise ownership.changed(name)
        return all(
            largest(_probed(operator) - before) <= _NOISE * largest(before)
            for operator, before in self._products.values()
        )


def _surveyed(matrix: Any) -> tuple[int, Operator]:
    if sp.issparse(matrix):
        kind = sp.csc_array if matrix.format == "csc" else sp.csr_array
        return ownership.checksum(matrix), Sparse.canonical(kind(matrix))
    operator = Dense(matrix)
    checksum, operator.unit_column_norms = ownership.survey(matrix)
    return checksum, operator


def _probed(operator: Operator) -> Vector:
    return operator.matvec(np.cos(np.arange(operator.shape[1]) + 0.5))
