"""Which entries of a matrix expression can differ from zero, and which of a variable are read.

Both hold for all values of the Parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, PerEntry, Vector
from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Leaf
from iadmm_model.expressions.products import Multiply, multiply
from iadmm_model.expressions.selection import (
    Concatenate,
    Diagonal,
    Reshape,
    Scatter,
    Select,
    Transpose,
    reshaped,
)
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traits import CONSTANT, FIXED
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.forms import Forms

_MOST_VISITS = 1_000_000  # of nodes: a shared one is visited once for each way to it
_ONE = Constant(np.ones(1))


class Summand(NamedTuple):
    """It adds `factors * source[picks]` at these `places` of an array. Both count row by row."""

    places: Index
    source: Expression
    picks: Index
    factors: PerEntry = 1.0


Move = Callable[[Summand], Summand]
"""From a summand of an argument to one of its node."""


def sparse_summands(X: Expression, forms: Forms, most: float) -> list[Summand] | None:
    """What adds up to `X`; None if one part of it has more than the `most` entries.

    Sums, transposes, blocks and diagonals cost only their entries. Any other node is written out.
    """
    found: list[Summand] = []
    stack: list[tuple[Expression, float, tuple[Move, ...]]] = [(X, 1.0, ())]
    for _ in range(_MOST_VISITS):
        if not stack:
            return found
        node, weight, moves = stack.pop()
        if (below := _arguments(node, forms)) is not None:
            stack += [(arg, weight * own, (*more, *moves)) for arg, own, more in below[::-1]]
            continue
        if (summand := _entries(node, forms, most if weight else 0)) is None:
            if weight:
                return None
            none = np.zeros(0, int)  # its variables still need values
            summand = Summand(none, Select(node, none), none)
        for move in moves:
            summand = move(summand)
        found.append(summand._replace(factors=weight * summand.factors))
    return None


def _arguments(
    node: Expression, forms: Forms
) -> list[tuple[Expression, float, tuple[Move, ...]]] | None:
    """If the node only moves or scales entries: each argument, its weight, and its way here."""
    args = node.args
    if node.traits & CONSTANT and node.traits & FIXED:
        return None
    if node.is_shorthand:
        return [(forms.written_out(node), 1.0, ())]
    if isinstance(node, Sum) and all(arg.size == node.size or _is_zero(arg) for arg in args):
        return [(arg, weight, ()) for arg, weight in zip(args, node.weights, strict=True)]
    if type(node) is Reshape:
        return [(args[0], 1.0, ())]
    if type(node) is Transpose:
        return [(args[0], 1.0, (partial(_transposed, node),))]
    if type(node) is Concatenate:
        starts = np.cumsum([0] + [arg.shape[node.axis] for arg in args])
        return [
            (arg, 1.0, (partial(_placed, node, arg, start),))
            for arg, start in zip(args, starts, strict=False)
        ]
    if type(node) is Multiply:
        for number, other in (args, args[::-1]):
            if number.size == 1 and number.traits & CONSTANT and not other.traits & CONSTANT:
                return [(other, 1.0, (partial(_scaled, reshaped(number, ())),))]
    return None


def _is_zero(x: Expression) -> bool:
    return isinstance(x, Constant) and x.is_zero()


def _transposed(node: Expression, summand: Summand) -> Summand:
    index = np.unravel_index(summand.places, node.shape[::-1])
    return summand._replace(places=np.ravel_multi_index(index[::-1], node.shape))


def _placed(node: Concatenate, arg: Expression, start: int, summand: Summand) -> Summand:
    index = list(np.unravel_index(summand.places, arg.shape))
    index[node.axis] = index[node.axis] + start
    return summand._replace(places=np.ravel_multi_index(index, node.shape))


def _scaled(number: Expression, summand: Summand) -> Summand:
    return summand._replace(source=multiply(number, summand.source))


def _entries(node: Expression, forms: Forms, most: float) -> Summand | None:
    if isinstance(node, Diagonal):
        picks, n = np.arange(node.args[0].size), node.shape[0]
        return Summand(picks * (n + 1) + max(node.k, -node.k * n), node.args[0], picks)
    if isinstance(node, Scatter):
        places, picks, factors = node.placing
        return Summand(places, node.args[0], picks, factors) if places.size <= most else None
    if node.traits & CONSTANT and node.traits & FIXED:
        found = _nonzeros(node, forms, most)
        return found and Summand(found[0], _ONE, np.zeros(found[0].size, int), found[1])
    if type(node) is Multiply:
        for data, other in (node.args, node.args[::-1]):
            is_data = data.traits & CONSTANT and data.traits & FIXED and data.size == node.size
            if is_data and (found := _nonzeros(data, forms, most)):
                if other.size == 1:
                    return Summand(found[0], other, np.zeros(found[0].size, int), found[1])
                return _picked(other, _broadcast(found[0], node, other), *found)
            if is_data and other.size == 1:
                return None
    if isinstance(node, Leaf) and node.layout:
        places = node.layout.places
    elif node.traits & FIXED:
        form = forms.of(node)
        with np.errstate(all="ignore"):
            used = form.linear.times(_probe(forms.width)) != 0
        places = np.flatnonzero(
            used if form.offset is None else used | (dense(form.offset) != 0).ravel()
        )
    else:
        return None
    return _picked(node, places, places) if places.size <= most else None


def _picked(x: Expression, picks: Index, places: Index, factors: PerEntry = 1.0) -> Summand:
    return Summand(places, Select(x, picks), np.arange(picks.size), factors)


def _broadcast(places: Index, node: Expression, arg: Expression) -> Index:
    """The entries of an argument that lie at these places of the node."""
    index = np.unravel_index(places, node.shape)[node.ndim - arg.ndim :]
    return np.ravel_multi_index(index, arg.shape, mode="clip")


def _nonzeros(data: Expression, forms: Forms, most: float) -> tuple[Index, Vector] | None:
    value = forms.value(data)
    if isinstance(value, Operator):
        return None
    if not sp.issparse(value):
        if np.count_nonzero(value) > most:
            return None
        places = np.flatnonzero(value)
        return places, np.take(value, places)
    entries = value.tocoo()
    kept = entries.data != 0
    places = np.ravel_multi_index(entries.coords, entries.shape)[kept]
    return (places, entries.data[kept]) if places.size <= most else None


def _probe(size: int) -> Vector:
    """Generic numbers, which only a sum without any terms takes to zero."""
    return np.random.default_rng(0).uniform(1.0, 2.0, size)


def read_columns(roots: Iterable[Form], forms: Forms) -> Vector:
    """Which columns have a coefficient in one of these forms, for some values of the Parameters."""
    read = np.zeros(forms.width, bool)
    for form in {*roots, *forms.fixed_inputs()}:
        linear = form.linear
        read[linear.columns[linear.values != 0]] = True
        for _, column, matrix, scale in linear.blocks:
            height, width = matrix.shape
            read[column : column + width] |= matrix.rmatvec(scale * _probe(height)) != 0
    return read
