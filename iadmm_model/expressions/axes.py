"""Joining arrays along any axis, and moving axes about, as numpy does."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_index

from iadmm_backends.core.arrays import Index
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import Shape
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import (
    Concatenate,
    Select,
    broadcast_to,
    hstack,
    reshaped,
    vec,
)
from iadmm_model.expressions.sums import Alias


def _listed(title: str, parts: Iterable[Any]) -> tuple[Expression, ...]:
    if not (args := tuple(map(as_expression, parts))):
        raise ValueError(f"{title} needs at least one expression")
    return args


def concatenate(arg_list: Iterable[Any], axis: int | None = 0) -> Expression:
    """Join arrays end to end along an existing axis.

    Parameters
    ----------
    arg_list : iterable of Expression or array_like
        Of shapes that agree on the other axes.
    axis : int or None, default 0
        The axis to join along. None joins all their entries, row by row.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.concatenate([im.Variable((2, 3)), np.ones((1, 3))]).shape
    (3, 3)
    """
    args = _listed("concatenate", arg_list)
    if axis is None:
        args, axis = tuple(reshaped(x, (x.size,)) for x in args), 0
    return Concatenate("concatenate", args, normalize_axis_index(axis, args[0].ndim))


def stack(arrays: Iterable[Any], axis: int = 0) -> Expression:
    """Join arrays along a new axis.

    Parameters
    ----------
    arrays : iterable of Expression or array_like
        All of one shape.
    axis : int, default 0
        The place of the new axis.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.stack([im.Variable(3), np.ones(3)], axis=1).shape
    (3, 2)
    """
    args = _listed("stack", arrays)
    if len(shapes := {x.shape for x in args}) > 1:
        raise ValueError(f"stack needs arrays of one shape, not {sorted(shapes)}")
    axis = normalize_axis_index(axis, args[0].ndim + 1)
    shape = (*args[0].shape[:axis], 1, *args[0].shape[axis:])
    return Alias("stack", args, Concatenate("stack", tuple(reshaped(x, shape) for x in args), axis))


def block(arrays: Any) -> Expression:
    """Assemble an array from nested lists of blocks, as `numpy.block` does.

    Parameters
    ----------
    arrays : nested list of Expression or array_like
        The innermost lists are joined along the last axis, the next along the one before, and so
        on.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.block([[im.Variable((2, 2)), np.ones((2, 1))], [np.ones((1, 2)), 0]]).shape
    (3, 3)
    """
    parts: list[Expression] = []
    start = 0

    def numbered(item: Any) -> Any:
        nonlocal start
        if isinstance(item, list | tuple):  # numpy has the error for a tuple
            return type(item)(map(numbered, item))
        parts.append(x := as_expression(item))
        start += x.size
        return np.asarray(x.positions + (start - x.size))

    picked = np.block(numbered(arrays))
    return Alias("block", tuple(parts), Select(concatenate(parts, None), picked))


def moved(title: str, x: Any, move: Callable[..., Index], *settings: Any) -> Expression:
    """`move`, a function of arrays that only picks and places entries, applied to `x`."""
    x = as_expression(x)
    try:
        picked = move(x.positions, *settings)
    except ValueError as error:
        raise ValueError(f"{title} cannot take {x}, of shape {x.shape}: {error}") from None
    return Alias(title, (x, *(s for s in settings if s is not None)), Select(x, picked))


def squeeze(expr: Any, axis: Any = None) -> Expression:
    """Remove axes of length 1.

    Parameters
    ----------
    expr : Expression or array_like
        Of any shape.
    axis : int or tuple of int, optional
        The axes to remove. By default, all of length 1.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.squeeze(im.Variable((1, 3, 1))).shape
    (3,)
    """
    return moved("squeeze", expr, np.squeeze, axis)


def swapaxes(expr: Any, axis1: int, axis2: int) -> Expression:
    """Exchange two axes.

    Parameters
    ----------
    expr : Expression or array_like
        Of any shape.
    axis1, axis2 : int
        The two axes.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.swapaxes(im.Variable((2, 3, 4)), 0, 2).shape
    (4, 3, 2)
    """
    return moved("swapaxes", expr, np.swapaxes, axis1, axis2)


def moveaxis(expr: Any, source: Any, destination: Any) -> Expression:
    """Move some axes to new places, and keep the others in their order.

    Parameters
    ----------
    expr : Expression or array_like
        Of any shape.
    source, destination : int or sequence of int
        The places of those axes, before and after.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.moveaxis(im.Variable((2, 3, 4)), 0, -1).shape
    (3, 4, 2)
    """
    return moved("moveaxis", expr, np.moveaxis, source, destination)


def permute_dims(expr: Any, axes: Sequence[int]) -> Expression:
    """Put the axes in another order.

    Parameters
    ----------
    expr : Expression or array_like
        Of any shape.
    axes : sequence of int
        Axis `k` of the result is axis `axes[k]` of `expr`.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.permute_dims(im.Variable((2, 3, 4)), (2, 0, 1)).shape
    (4, 2, 3)
    """
    return moved("permute_dims", expr, np.transpose, axes)


def promote(expr: Any, shape: Shape) -> Expression:
    """Repeat a scalar to fill a shape.

    Parameters
    ----------
    expr : Expression or float
        A scalar. An array that already has the shape is returned as it is.
    shape : tuple of int
        That of the result.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.promote(2, (3,)).value
    array([2., 2., 2.])
    """
    x = as_expression(expr)
    if x.shape != shape and x.size != 1:
        raise ValueError(f"promote needs a scalar, and {x} has shape {x.shape}")
    return x if x.shape == shape else broadcast_to(reshaped(x, ()), shape)


def deep_flatten(x: Any) -> Expression:
    """The entries of an array, or of nested lists of arrays, as one vector.

    Parameters
    ----------
    x : Expression, array_like or nested list of them
        Each array is read column by column, and a list item by item.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.deep_flatten([np.array([[1, 2], [3, 4]]), [5]]).value
    array([1., 3., 2., 4., 5.])
    """
    return hstack(map(deep_flatten, x)) if isinstance(x, list) else vec(x)
