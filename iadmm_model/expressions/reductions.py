"""Sums, means and differences along an axis."""

from __future__ import annotations

import math
from collections.abc import Generator, Sequence
from typing import Any

from numpy.lib.array_utils import normalize_axis_index, normalize_axis_tuple

from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import Shape, dense
from iadmm_model.expressions.expression import Expression, operation, operations
from iadmm_model.expressions.selection import main_diagonal
from iadmm_model.expressions.sums import Alias, call_text, scale


def reduced(x: Expression, axis: Any, keepdims: bool) -> tuple[tuple[int, ...], Shape]:
    """The axes that a reduction removes, in order, and the shape that is left."""
    if axis is None:
        return tuple(range(x.ndim)), (1,) * x.ndim if keepdims else ()
    try:
        axes = tuple(sorted(normalize_axis_tuple(axis, x.ndim)))
    except ValueError:
        raise ValueError(f"{x} has shape {x.shape}, and no axis {axis}") from None
    sizes = [1 if k in axes else n for k, n in enumerate(x.shape) if keepdims or k not in axes]
    return axes, tuple(sizes)


class Total(Expression):
    def __init__(self, x: Expression, axis: Any, keepdims: bool) -> None:
        self.axes, shape = reduced(x, axis, keepdims)
        self.axis = axis
        super().__init__(shape, (x,))

    def compute(self, *values: Any) -> Any:
        return dense(values[0]).sum(self.axes).reshape(self.shape)

    def matches(self, other: Total) -> bool:
        return self.axes == other.axes

    def format(self, depth: int) -> str:
        return call_text("sum", with_axis(self.args, self.axis), depth)


def with_axis(shown: Sequence[Any], axis: Any) -> Sequence[Any]:
    return shown if axis is None else (*shown, f"axis={axis}")


@operation
def sum(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The sum of the entries.

    Parameters
    ----------
    x : Expression, array_like, or a list or generator of them
        The items of a list or a generator are added to each other, as by Python's `sum`.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Affine and increasing.

    Examples
    --------
    >>> im.sum(np.array([[1, 2], [3, 4]]), axis=0).value
    array([4., 6.])
    """
    if isinstance(x, Generator):
        x = list(x)
    are_terms = isinstance(x, list | tuple) and any(isinstance(item, Expression) for item in x)
    if isinstance(x, list) and axis is None and not are_terms:
        are_terms = any(getattr(item, "ndim", 0) for item in x)
    if are_terms:
        result = as_expression(x[0])
        for item in x[1:]:
            result = result + item
        return result
    x = as_expression(x)
    if axis is None and not x.shape:
        return x
    if axis is None and not keepdims and (whole := x.total()) is not None:
        return whole
    return Total(x, axis, keepdims)


@operation
def mean(x: Any, axis: Any = None, keepdims: bool = False) -> Expression:
    """The mean of the entries.

    Parameters
    ----------
    x : Expression or array_like
        Of any shape.
    axis : int or tuple of int, optional
        The axes to reduce. By default, all.
    keepdims : bool, default False
        Keep each reduced axis, with length 1.

    Returns
    -------
    Expression
        A scalar, or the axes that are left. Affine and increasing.

    Examples
    --------
    >>> im.mean(np.array([[1, 2], [3, 4]]), axis=0).value
    array([2., 3.])
    """
    x = as_expression(x)
    count = math.prod(x.shape[k] for k in reduced(x, axis, keepdims)[0])
    if not count:
        raise ValueError(f"the mean of {x} is not defined, since it is empty")
    return Alias("mean", with_axis((x,), axis), scale(1.0 / count, sum(x, axis, keepdims)))


@operation
def trace(x: Any) -> Expression:
    """The sum of the diagonal.

    Parameters
    ----------
    x : Expression or array_like
        A square matrix, or a stack of them in the last two axes.

    Returns
    -------
    Expression
        One entry for each matrix. Affine and increasing. It is real if `x.is_hermitian()`.

    Examples
    --------
    >>> print(im.trace(np.array([[1, 2], [3, 4]])).value)
    5.0
    """
    x = as_expression(x)
    if x.ndim < 2 or x.shape[-2] != x.shape[-1]:
        raise ValueError(f"trace needs a square matrix, and {x} has shape {x.shape}")
    total = sum(main_diagonal(x), -1 if x.ndim > 2 else None)
    is_real = x.is_complex() and x.is_hermitian()
    return Alias("trace", (x,), operations.real(total) if is_real else total)


def diff(x: Any, k: int = 1, axis: int = 0) -> Expression:
    """The differences of neighbouring entries, `x[1:] - x[:-1]`, taken `k` times.

    Parameters
    ----------
    x : Expression or array_like
        With at least one axis.
    k : int, default 1
        The order of the differences.
    axis : int, default 0
        The axis to take them along. The default differs from numpy's.

    Returns
    -------
    Expression
        Affine, and shorter than `x` by `k` along the axis.

    Examples
    --------
    >>> im.diff([1, 4, 9, 16], 2).value
    array([2., 2.])
    """
    x = result = as_expression(x)
    if not x.ndim or not 0 <= k < x.shape[normalize_axis_index(axis, x.ndim)]:
        raise ValueError(f"{x} has shape {x.shape}, and no differences of order {k}")
    before = (slice(None),) * (axis % x.ndim)
    for _ in range(k):
        result = result[(*before, slice(1, None))] - result[(*before, slice(None, -1))]
    return Alias("diff", with_axis((x,) if k == 1 else (x, k), axis or None), result)
