"""The user's data as an expression."""

from __future__ import annotations

import copy
import math
from functools import lru_cache
from typing import Any

from iadmm_backends.core.arrays import EPSILON
from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions import data, ownership
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.interop import claim_operators
from iadmm_model.expressions.labels import Axes, are_equal, labels_of
from iadmm_model.expressions.traits import (
    AFFINE,
    CONSTANT,
    FIXED,
    NONNEG,
    NONPOS,
    OWNED,
    PLAIN,
    REAL,
    UNKNOWN,
    UNLABELLED,
)

claim_operators(Expression)


def as_expression(value: Any) -> Expression:
    if isinstance(value, Expression):
        return value
    if type(value) in (int, float):
        return _number(value)
    # Used by entry, a large matrix makes a model so large that a copy is cheap.
    return Constant(value, borrows=False)


def as_matrix(value: Any) -> Expression:
    """For a factor of a matrix product, which is borrowed if it is large."""
    return value if isinstance(value, Expression) else Constant(value)


@lru_cache(256)
def _number(value: float) -> Constant:
    """Loops repeat their numbers, and each node that they share spares the garbage collector."""
    return Constant(value)


class Constant(Expression):
    """Fixed data as an expression. Data that meets an expression is wrapped in one for you.

    Parameters
    ----------
    value : float, array_like, sparse matrix or LinearOperator
        The data. It is copied, but for a matrix of over a million entries, which must then not
        change.
    name : str, optional
        What it prints as, in messages and in `Problem.explain`.
    borrows : bool, default True
        With False, a large matrix is copied too.

    Attributes
    ----------
    data : float, ndarray, sparse matrix or operator
        What is stored. `value` gives it in a form that is safe to edit, unless it is your own.

    Examples
    --------
    >>> print(im.Constant(np.eye(2), "A") @ im.Variable(2, "x"))
    A @ x
    """

    args, depth, traits = (), 0, AFFINE | CONSTANT | FIXED | PLAIN
    precision = EPSILON
    """The rounding error of the type that the data came in."""
    loan: ownership.Loan | None = None

    def __init__(self, value: Any, name: str | None = None, *, borrows: bool = True) -> None:
        value = data.computed(value)
        self.data = data.as_data(value)
        self.shape = self.data.shape
        if type(value) is not float and data.is_complex(self.data):
            self.data = data.real_if_possible(self.data)
            if data.is_complex(self.data):
                self.traits &= ~REAL
        if self.shape and not isinstance(self.data, Operator):
            if borrows and ownership.can_borrow(self.data):
                self.loan = ownership.Loan(self.data, ownership.checksum(self.data))
                self.traits &= ~OWNED
            else:
                self.data = ownership.copied(self.data)
        self.size = math.prod(self.shape)
        self._name = name
        if type(value) is not float:
            self.precision = data.precision_of(value)
            self.labelled(labels_of(value))

    def with_data(self, entries: Any, name: str | None = None) -> Constant:
        """Other entries of the same shape, with these labels and this precision."""
        other = Constant(entries, name)
        other.precision = self.precision
        return other.labelled(self.labels)

    def labelled(self, labels: Axes | None) -> Constant:
        """Give labels to a constant that has just been made."""
        if labels:
            self.labels = labels
            self.traits &= ~UNLABELLED
        return self

    def compute(self) -> Any:  # type: ignore[override]
        if (loan := self.loan) and not loan.is_intact():
            raise ownership.changed(str(self))
        return self.data

    @property
    def value(self) -> Any:
        """A copy, unless the data is the user's own."""
        return self.compute() if self.loan or isinstance(self.data, Operator) else self.data.copy()

    def transposed(self) -> Constant:
        flipped = copy.copy(self)
        vars(flipped).pop("positions", None)
        flipped.data, flipped.shape = self.data.T, self.shape[::-1]
        flipped._name = self._name and f"{self._name}.T"
        flipped.loan = flipped.loan and flipped.loan._replace(matrix=flipped.data)
        flipped.labels = self.labels and self.labels[::-1]
        return flipped

    def keep(self) -> None:
        """End the loan with a copy, which costs less than the checks of a few solves."""
        if (loan := self.loan) and loan.matrix.size <= ownership.KEPT:
            own = loan._replace(matrix=ownership.copied(loan.matrix))
            if not own.is_intact():
                raise ownership.changed(str(self))
            self.data = own.matrix  # first, so that no thread sees the user's array without a loan
            self.loan = None

    def sign_from(self, *signs: int) -> int:
        if isinstance(self.data, Operator) or self.is_complex():
            return UNKNOWN
        entries = data.stored(self.compute())
        # NaN passes both tests, so that it is reported as bad data and not as a curvature.
        negative, positive = entries.min(initial=0.0) < 0, entries.max(initial=0.0) > 0
        return NONNEG * (not negative) + NONPOS * (not positive)

    def matches(self, other: Constant) -> bool:
        return are_equal(self.labels, other.labels) and data.equal(self.data, other.data)

    def format(self, depth: int) -> str:
        if self._name is not None:
            return str(self._name)
        if not self.shape:
            return f"{self.data:g}"
        if self.ndim == 1 and self.size <= 4:
            return "[" + ", ".join(f"{entry:g}" for entry in self.data) + "]"
        if self.ndim == 1:
            return f"<vector {self.size}>"
        return f"<matrix {'x'.join(map(str, self.shape))}>"
