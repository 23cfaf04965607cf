"""Operations that pick or rearrange entries: indexing, transposing, reshaping and stacking."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index
from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.constants import Constant, as_expression, as_matrix
from iadmm_model.expressions.coords import in_order
from iadmm_model.expressions.data import Shape, dense, require_memory
from iadmm_model.expressions.expression import TIGHT, Expression, operation
from iadmm_model.expressions.labels import Labels, alignment, labels_of
from iadmm_model.expressions.layouts import Placing
from iadmm_model.expressions.sums import Alias, call_text
from iadmm_model.expressions.traits import INCREASING, NONNEG, ZERO
from iadmm_model.expressions.traversal import postorder

_DENSE_DIAGONAL, _DENSE_VALUE = (
    100,
    3000,
)  # the largest dense `diag`: of data, of variables
_BASIC = frozenset((int, slice))


@dataclass(frozen=True)
class ByLabel:
    """The key of a selection by `loc`."""

    text: str
    kept: tuple[int | None, ...]
    """For each axis of the result, the operand's axis, if that was taken whole."""


class Select(Expression):
    """The entries of `x` with these numbers. It prints as `x[key]`."""

    def __init__(self, x: Expression, picked: Index, key: Any = ...) -> None:
        self.picked, self.key = picked, key
        Expression.__init__(self, picked.shape, (x,))  # loops make many, and `super()` is slow

    def compute(self, *values: Any) -> Any:
        return dense(values[0]).take(self.picked)

    def monotonicity(self, k: int) -> int:
        return INCREASING if self.size else ZERO

    def sign_from(self, *signs: int) -> int:
        return signs[0] if self.size else ZERO

    def matches(self, other: Select) -> bool:
        return np.array_equal(self.picked, other.picked)

    @property
    def subscript(self) -> str:
        if isinstance(self.key, ByLabel):
            return self.key.text
        return ", ".join(map(_key_text, self.key if isinstance(self.key, tuple) else (self.key,)))

    def format(self, depth: int) -> str:
        how = ".loc" * isinstance(self.key, ByLabel)
        return f"{self.args[0].text(depth + 1, TIGHT)}{how}[{self.subscript}]"


def permuted(x: Expression, axis: int, places: Index, labels: Labels) -> Expression:
    """`x` with the entries at `places` along this axis, which then has these `labels`."""
    assert x.labels
    moved = Select(x, x.positions.take(places, axis))
    moved.labels = (*x.labels[:axis], labels, *x.labels[axis + 1 :])
    return moved


def main_diagonal(x: Expression) -> Expression:
    """Of each square matrix in `x`: the entries whose row and column have the same label."""
    rows, columns = (x.labels or (None, None))[-2:]
    where = f"the rows and columns of {x}" if x.labels else ""
    if rows and columns and (places := alignment(rows, columns, where, True)) is not None:
        x = permuted(x, x.ndim - 1, places, rows)
    return Select(x, x.positions.diagonal(0, -2, -1))


def _key_text(key: Any) -> str:
    if isinstance(key, slice):
        parts = (key.start, key.stop) if key.step is None else (key.start, key.stop, key.step)
        return ":".join("" if part is None else str(part) for part in parts)
    return str(key) if key is None or isinstance(key, int | np.integer) else "..."


class Transpose(Expression):
    def __init__(self, x: Expression) -> None:
        super().__init__(x.shape[::-1], (x,))

    def compute(self, *values: Any) -> Any:
        return values[0].T

    def matches(self, other: Any) -> bool:
        return True

    def format(self, depth: int) -> str:
        return f"{self.args[0].text(depth, TIGHT)}.T"


class Reshape(Expression):
    """The same entries, row by row, in another shape."""

    def compute(self, *values: Any) -> Any:
        return dense(values[0]).reshape(self.shape)

    def matches(self, other: Any) -> bool:
        return True

    def format(self, depth: int) -> str:
        return call_text("reshape", (self.args[0], self.shape), depth)


class Signed(Reshape):
    """`x`, with a sign that the rules do not show. Unless it `is_proved`, a solve checks it."""

    def __init__(self, x: Expression, sign: int, is_proved: bool = False) -> None:
        self.vouched, self.is_proved = sign, is_proved
        super().__init__(x.shape, (x,))

    def sign_from(self, *signs: int) -> int:
        return self.vouched

    def matches(self, other: Any) -> bool:
        return self.vouched == other.vouched

    def format(self, depth: int) -> str:
        return call_text(
            "nonneg_wrap" if self.vouched == NONNEG else "nonpos_wrap", self.args, depth
        )


class Concatenate(Expression):
    def __init__(self, title: str, args: tuple[Expression, ...], axis: int) -> None:
        self.title, self.axis = title, axis
        first = args[0].shape
        for arg in args:
            shape = arg.shape
            if shape[:axis] != first[:axis] or shape[axis + 1 :] != first[axis + 1 :]:
                raise ValueError(f"{title} cannot join shapes {first} and {shape} (of {arg})")
            if len(shape) != len(first):
                raise ValueError(f"{title} cannot join shapes {first} and {shape} (of {arg})")
        length = sum(arg.shape[axis] for arg in args)
        super().__init__((*first[:axis], length, *first[axis + 1 :]), args)

    def compute(self, *values: Any) -> Any:
        return np.concatenate([dense(value) for value in values], self.axis)

    def matches(self, other: Concatenate) -> bool:
        return self.axis == other.axis

    def format(self, depth: int) -> str:
        return call_text(self.title, self.args, depth)


class Meeting(Alias):
    """`x`, whose entries from this axis on are paired with those of some labelled data."""

    def __init__(self, x: Expression, data: Constant, axis: int, entries: np.ndarray) -> None:
        self.axis, self.entries = axis, entries
        super().__init__("", (x, data), x)

    def format(self, depth: int) -> str:
        return self.args[0].text(depth + 1, TIGHT)


def meeting(x: Expression, value: Any, axis: int = 0) -> Expression:
    """`x`, tied to the labels of data that stays out of the model, such as a mask, and in its
    order."""
    if not ((labels := labels_of(value)) or x.labels):
        return x
    for k, (given, own) in enumerate(zip(labels or (), (x.labels or ())[axis:], strict=False)):
        if given and own and (places := alignment(given, own, x)) is not None:
            x = permuted(x, axis + k, places, given)
    marker = Constant(np.zeros(np.shape(value)))
    return Meeting(x, marker.labelled(labels), axis, np.array(value))


def _meeting_masks(x: Expression, key: Any) -> tuple[Expression, Any]:
    """The key has its masks in the order of `x`."""
    keys = list(key) if isinstance(key, tuple) else [key]
    if _BASIC.issuperset(map(type, keys)) or not any(hasattr(part, "to_numpy") for part in keys):
        return x, key
    masks = [np.asarray(part).dtype == bool for part in keys]
    widths = [
        np.ndim(part) if is_mask else int(part is not None)
        for part, is_mask in zip(keys, masks, strict=True)
    ]
    axis = 0
    for k, (part, is_mask, width) in enumerate(zip(keys, masks, widths, strict=True)):
        if is_mask and hasattr(part, "to_numpy"):
            keys[k] = in_order(part, (x.labels or ())[axis : axis + width], f"the mask of {x}")
            if np.shape(part) == x.shape[axis : axis + width]:  # numpy reports any other
                x = meeting(x, keys[k], axis)
        axis += x.ndim - sum(widths) + 1 if part is ... else width
    return x, tuple(keys)


@operation
def index(x: Expression, key: Any) -> Expression:
    if type(key) not in (int, slice):
        x, key = _meeting_masks(x, key)
    try:
        picked = x.positions[key]
    except IndexError as error:
        raise IndexError(f"cannot index {x}, of shape {x.shape}: {error}") from None
    if picked.size or _may_have_domain(x):
        return Select(x, picked, key)
    return Constant(np.zeros(picked.shape))


def _may_have_domain(x: Expression) -> bool:
    """An atom keeps its argument in its domain, even if none of its entries is selected."""
    return x.is_dcp() and any(node.is_nonlinear for node in postorder([x], Expression.is_constant))


@operation
def transpose(x: Any, axes: Sequence[int] | None = None) -> Expression:
    """Reverse the axes, as `x.T` does, or put them in a given order.

    Parameters
    ----------
    x : Expression or array_like
        Of any shape.
    axes : sequence of int, optional
        Axis `k` of the result is axis `axes[k]` of `x`.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.transpose(im.Variable((2, 3))).shape
    (3, 2)
    """
    x = as_matrix(x)
    if axes is not None:
        return Alias("transpose", (x, tuple(axes)), Select(x, x.positions.transpose(axes)))
    if x.ndim < 2:
        return x
    if isinstance(x, Constant) and not isinstance(x.data, Operator):
        return x.transposed()
    return x.args[0] if isinstance(x, Transpose) else Transpose(x)


def reshaped(x: Expression, shape: Shape) -> Expression:
    """The entries of `x`, row by row, in this shape."""
    return x if x.shape == shape else Reshape(shape, (x,))


def broadcast_to(x: Any, shape: Shape) -> Expression:
    """Repeat an array to fill a shape, by numpy's rules.

    Parameters
    ----------
    x : Expression or array_like
        Of a shape that broadcasts to `shape`.
    shape : tuple of int
        That of the result.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.broadcast_to(im.Variable(3), (2, 3)).shape
    (2, 3)
    """
    x = as_expression(x)
    if x.shape == shape:
        return x
    require_memory(shape, f"Broadcasting {x.shape}")
    return Alias("broadcast_to", (x, shape), Select(x, np.broadcast_to(x.positions, shape)))


@operation
def reshape(x: Any, shape: Any, order: Any = "F") -> Expression:
    """The same entries in another shape.

    Parameters
    ----------
    x : Expression or array_like
        Of any shape.
    shape : int or tuple of int
        That of the result. One length may be -1, to be inferred.
    order : {"F", "C"}, default "F"
        Column by column, or row by row. The default differs from numpy's.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.reshape([1, 2, 3, 4], (2, 2)).value
    array([[1., 3.],
           [2., 4.]])
    """
    x = as_expression(x)
    if order not in ("F", "C", None):
        raise ValueError(f'order must be "F" or "C", not {order!r}')
    try:
        picked = x.positions.reshape(shape, order=order or "F")
    except ValueError:
        raise ValueError(f"cannot reshape {x} from {x.shape} to {shape}") from None
    if order == "C" or (x.is_vector() and max(picked.shape, default=1) == x.size):
        return reshaped(x, picked.shape)
    return Alias("reshape", (x, picked.shape), Select(x, picked))


@operation
def vec(x: Any, order: Any = "F") -> Expression:
    """The entries as a vector.

    Parameters
    ----------
    x : Expression or array_like
        Of any shape.
    order : {"F", "C"}, default "F"
        Column by column, or row by row. The default differs from numpy's.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.vec(np.array([[1, 2], [3, 4]])).value
    array([1., 3., 2., 4.])
    """
    return reshape(x, -1, order)


def _joined(title: str, parts: Iterable[Any], padded: Callable[[Shape], Shape]) -> Expression:
    args = tuple(reshaped(x, padded(x.shape)) for x in map(as_expression, parts))
    if not args:
        raise ValueError(f"{title} needs at least one expression")
    return Concatenate(title, args, int(title == "hstack" and args[0].ndim > 1))


def hstack(parts: Iterable[Any]) -> Expression:
    """Join scalars and vectors end to end, or matrices side by side.

    Parameters
    ----------
    parts : iterable of Expression or array_like
        Matrices need equal numbers of rows.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.hstack([im.Variable(2), 1, np.zeros(3)]).shape
    (6,)
    """
    return _joined("hstack", parts, lambda shape: shape or (1,))


def vstack(parts: Iterable[Any]) -> Expression:
    """Join scalars, vectors or matrices, one below another.

    Parameters
    ----------
    parts : iterable of Expression or array_like
        With equal numbers of columns. A vector counts as a row.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.vstack([im.Variable((2, 3)), np.zeros(3)]).shape
    (3, 3)
    """
    return _joined("vstack", parts, lambda shape: (1,) * (2 - len(shape)) + shape)


def bmat(blocks: Iterable[Iterable[Any]]) -> Expression:
    """Assemble a matrix from rows of blocks.

    Parameters
    ----------
    blocks : list of list of Expression or array_like
        Each inner list is joined by `hstack`, and the results by `vstack`.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> X, v = im.Variable((2, 2)), im.Variable((2, 1))
    >>> im.bmat([[X, v], [v.T, np.ones((1, 1))]]).shape
    (3, 3)
    """
    return vstack([hstack(row) for row in blocks])


class Scatter(Expression):
    """An array that holds entries of `x` where `placing` says, and zeros elsewhere."""

    def __init__(self, x: Expression, shape: Shape, placing: Placing) -> None:
        self.placing = placing
        super().__init__(shape, (x,))

    def compute(self, *values: Any) -> Any:
        return self.placing.spread(dense(values[0]).ravel(), self.shape)

    def format(self, depth: int) -> str:
        return self.args[0].text(depth, TIGHT)


class Diagonal(Expression):
    """The matrix with a vector on its diagonal `k`."""

    def __init__(self, x: Expression, k: int) -> None:
        self.k = k
        n = x.size + abs(k)
        super().__init__((n, n), (x,))

    def compute(self, *values: Any) -> Any:
        entries = dense(values[0]).ravel()
        if entries.size > (_DENSE_DIAGONAL if self.is_constant() else _DENSE_VALUE):
            return sp.diags_array(entries, offsets=self.k, format="csr")
        return np.diag(entries, self.k)

    def format(self, depth: int) -> str:
        return call_text("diag", (*self.args, self.k) if self.k else self.args, depth)


def diag(x: Any, k: int = 0) -> Expression:
    """Make a diagonal matrix from a vector, or take the diagonal of a matrix.

    Parameters
    ----------
    x : Expression or array_like
        A vector or a square matrix.
    k : int, default 0
        Which diagonal: positive above the main one, and negative below.

    Returns
    -------
    Expression
        Affine and increasing.

    Examples
    --------
    >>> im.diag(im.Variable(3)).shape, im.diag(im.Variable((3, 3)), 1).shape
    ((3, 3), (2,))
    """
    x = as_expression(x)
    if x.is_vector():
        return Diagonal(x, k)
    if x.ndim != 2 or x.shape[0] != x.shape[1] or isinstance(getattr(x, "data", None), Operator):
        raise ValueError(f"diag needs a vector or a square matrix, and {x} has shape {x.shape}")
    entries = Select(x, x.positions.diagonal(k)) if k else main_diagonal(x)
    return Alias("diag", (x, k) if k else (x,), entries)
