"""Puts an axis of an expression in the order of other labels."""

from __future__ import annotations

from iadmm_backends.core.arrays import Index
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import Labels, alignment
from iadmm_model.expressions.selection import permuted


def reordered(x: Expression, axis: int, places: Index, labels: Labels) -> Expression:
    """`x` with the entries at `places` along this axis, which then has these `labels`."""
    assert x.labels
    if not isinstance(x, Constant):
        return permuted(x, axis, places, labels)
    moved = x.with_data(x.compute().take(places, axis), x._name)
    moved.labels = (*x.labels[:axis], labels, *x.labels[axis + 1 :])
    return moved


def aligned(x: Expression, axis: int, labels: Labels | None, where: object) -> Expression:
    """`x` with this axis in the order of `labels`, if it has labels too."""
    own = x.labels[axis] if x.labels else None
    if labels and own and (places := alignment(labels, own, where)) is not None:
        return reordered(x, axis, places, labels)
    return x


def squared(P: Expression) -> Expression:
    """A square matrix, with its columns in the order of its rows."""
    rows, columns = P.labels or (None, None)
    if rows and columns:
        places = alignment(rows, columns, f"the rows and columns of {P}", is_linked=True)
        if places is not None:
            return reordered(P, 1, places, rows)
    return P
