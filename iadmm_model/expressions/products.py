"""Elementwise and matrix products, and division."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.operators.convert import as_operator
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.product import product
from iadmm_model.expressions.axes import moveaxis
from iadmm_model.expressions.complex import conj
from iadmm_model.expressions.constants import Constant, as_expression, as_matrix
from iadmm_model.expressions.data import Shape, dense, is_complex, require_memory
from iadmm_model.expressions.expression import PRODUCT, TIGHT, Expression, operation, operations
from iadmm_model.expressions.labels import misfit
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias, broadcast_shape, scale, times, unwrapped
from iadmm_model.expressions.traits import CONSTANT, REAL, UNKNOWN, sign_of_product
from iadmm_model.expressions.traversal import same
from iadmm_model.notices import warn


class Product(Expression):
    """A product of two factors, which is affine in one when the other is constant."""

    binding = PRODUCT
    symbol = "*"

    def __init__(self, shape: Shape, left: Expression, right: Expression) -> None:
        self.varying = 1 if left.traits & CONSTANT else 0
        """Which factor holds the variables."""
        if not (left.traits | right.traits) & CONSTANT:
            self.own_curvature = UNKNOWN
        super().__init__(shape, (left, right))

    def monotonicity(self, k: int) -> int:
        return self.args[1 - k].sign_bits

    def sign_from(self, *signs: int) -> int:
        return sign_of_product(*signs)

    def matches(self, other: Any) -> bool:
        return True

    def format(self, depth: int) -> str:
        left, right = self.args
        return f"{left.text(depth, PRODUCT)} {self.symbol} {right.text(depth, TIGHT)}"


class Multiply(Product):
    def compute(self, *values: Any) -> Any:
        left, right = values
        if not left.shape or not right.shape:
            return times(right, left) if left.shape else times(left, right)
        return dense(left) * dense(right)

    def format(self, depth: int) -> str:
        left, right = self.args
        if isinstance(right, Reciprocal):
            return f"{left.text(depth, PRODUCT)} / {right.args[0].text(depth, TIGHT)}"
        if left.size > 1 and right.size > 1:
            return f"multiply({left.text(depth)}, {right.text(depth)})"
        return super().format(depth)


class Reciprocal(Expression):
    own_curvature = UNKNOWN
    binding = PRODUCT

    def compute(self, *values: Any) -> Any:
        return 1.0 / dense(values[0])

    def matches(self, other: Any) -> bool:
        return True

    def format(self, depth: int) -> str:
        return f"1 / {self.args[0].text(depth, TIGHT)}"


class MatMul(Product):
    symbol = "@"

    def compute(self, *values: Any) -> Any:
        left, right = values
        if isinstance(left, Operator):
            if is_complex(right):  # an operator is real
                return self.compute(left, right.real.copy()) + 1j * self.compute(
                    left, right.imag.copy()
                )
            if isinstance(right, Operator) or sp.issparse(right):
                return product(left, as_operator(right))
            return left.matvec(right) if right.ndim == 1 else left.matmat(right)
        if isinstance(right, Operator):
            return self.compute(right.T, left.T).T
        return left @ right


def multiply(left: Any, right: Any) -> Expression:
    """The product entry by entry.

    Parameters
    ----------
    left, right : Expression or array_like
        Of shapes that broadcast. One must be constant, unless both are the same real expression,
        which gives its square.

    Returns
    -------
    Expression
        Of the broadcast shape. Affine in the factor that varies: increasing if the constant is
        nonnegative, and decreasing if it is nonpositive.

    Examples
    --------
    >>> im.multiply([1, 2], [3, 4]).value
    array([3., 8.])
    """
    if isinstance(left, float | int):
        return scale(float(left), as_expression(right))
    a, b = as_expression(left), as_expression(right)
    for number, other in ((a, b), (b, a)):
        if isinstance(number, Constant) and not number.shape and number.traits & REAL:
            return scale(float(number.data), other)
    if not (a.traits | b.traits) & CONSTANT:
        (first, u), (second, v) = unwrapped(a), unwrapped(b)
        if u.is_real() and same(u, v):
            return _multiple(first * second, u**2)
    return Multiply(broadcast_shape(a, b), a, b)


@operation
def star(left: Any, right: Any) -> Expression:
    """`left * right`, which is a matrix product unless a factor is a scalar."""
    if not isinstance(left, float | int):
        left, right = as_expression(left), as_expression(right)
        if left.size != 1 and right.size != 1:
            warn("`*` between arrays is a matrix product; write `@`, or multiply() by entry")
            return matmul(left, right)
    return multiply(left, right)


@operation
def divide(left: Any, right: Any) -> Expression:
    a, b = as_expression(left), as_expression(right)
    if isinstance(b, Constant):
        if not dense(b.data).all():
            raise ZeroDivisionError(f"{a} is divided by zero")
        if not b.shape and b.is_real():
            return scale(1.0 / float(b.data), a)
    return Multiply(broadcast_shape(a, b), a, Reciprocal(b.shape, (b,)))


@operation
def matmul(left: Any, right: Any) -> Expression:
    """The matrix product, also written `left @ right`.

    Parameters
    ----------
    left, right : Expression, array_like, sparse matrix or LinearOperator
        Any axes before the last two broadcast. One must be constant, but for the quadratic forms
        `e @ e` and `x @ P @ x`.

    Returns
    -------
    Expression
        Affine in the factor that varies: increasing if the constant is nonnegative, and decreasing
        if it is nonpositive.

    Examples
    --------
    >>> im.matmul(np.array([[1, 2], [3, 4]]), [1, 1]).value
    array([3., 7.])
    """
    a, b = as_matrix(left), as_matrix(right)
    if not (a.shape and b.shape) or a.shape[-1] != b.shape[-2:][0]:
        hint = "" if a.shape and b.shape else "; use `*` with a scalar"
        if a.labels and b.labels:
            hint = misfit(a.labels[-1], b.labels[-2:][0])
        raise ValueError(
            f"cannot form the matrix product of {a}, of shape {a.shape}, "
            f"and {b}, of shape {b.shape}{hint}"
        )
    if len(a.shape) > 2 or len(b.shape) > 2:
        return Alias("matmul", (a, b), _batched(a, b))
    shape = a.shape[:-1] + b.shape[1:]
    if not (a.traits | b.traits) & CONSTANT:
        if all(n == 1 for n in shape) and (square := _quadratic(a, b)) is not None:
            return reshaped(square, shape)
    elif len(shape) == 2 and not a.traits & b.traits & CONSTANT:
        require_memory(shape, "A matrix product")
    return MatMul(shape, a, b)


def _batched(a: Expression, b: Expression) -> Expression:
    """A factor without a batch meets all the other's matrices in one plain product."""
    if b.ndim <= 2:
        rows = reshaped(a, (math.prod(a.shape[:-1]), a.shape[-1]))
        return reshaped(MatMul(rows.shape[:1] + b.shape[1:], rows, b), a.shape[:-1] + b.shape[1:])
    if a.ndim <= 2:
        product = _batched(moveaxis(b, -2, -1), a.T)
        return moveaxis(product, -2, -1) if a.ndim == 2 else product
    try:
        batch = np.broadcast_shapes(a.shape[:-2], b.shape[:-2])
    except ValueError:
        raise ValueError(
            f"cannot broadcast the batches of shapes {a.shape} and {b.shape}"
        ) from None
    require_memory(shape := (*batch, *a.shape[-2:], b.shape[-1]), "A batch of matrix products")
    left, right = reshaped(a, (*a.shape, 1)), reshaped(b, (*b.shape[:-2], 1, *b.shape[-2:]))
    return Total(Multiply(shape, left, right), -2, False)


def outer(left: Any, right: Any) -> Expression:
    """The outer product, whose entry `(i, j)` is `left[i] * right[j]`.

    Parameters
    ----------
    left, right : Expression or array_like
        Each is flattened row by row. One must be constant.

    Returns
    -------
    Expression
        An affine matrix.

    Examples
    --------
    >>> im.outer([1, 2], [3, 4]).value
    array([[3., 4.],
           [6., 8.]])
    """
    a, b = as_expression(left), as_expression(right)
    return matmul(reshaped(a, (a.size, 1)), reshaped(b, (1, b.size)))


def _multiple(number: float, x: Expression) -> Expression:
    return x if number == 1 else scale(number, x)


def _quadratic(row: Expression, column: Expression) -> Expression | None:
    """`row @ column` as an atom, if it reads `e'e`, `(e'P) e` or `e'(P e)`."""
    if ratio := _ratio(row, column):
        return _multiple(ratio, operations.sum_squares(column))
    factor, left = unwrapped(row)
    if _has_matrix(left, 1) and (ratio := _ratio(left.args[0], column)):
        return _multiple(factor * ratio, operations.bilinear_form(column, left.args[1]))
    factor, right = unwrapped(column)
    if _has_matrix(right, 0) and (ratio := _ratio(row, right.args[1])):
        return _multiple(factor * ratio, operations.bilinear_form(right.args[1], right.args[0]))
    return None


def _has_matrix(x: Expression, k: int) -> bool:
    return isinstance(x, MatMul) and x.args[k].is_constant() and x.args[k].ndim == 2


def _ratio(row: Expression, column: Expression) -> float:
    """The number `c` for which `row` is written as `c * column.H`, or zero."""
    (first, u), (second, v) = unwrapped(row), unwrapped(column)
    u = conj(u)
    third, u = unwrapped(u.T)
    return first * third / second if second and same(u, v) else 0.0
