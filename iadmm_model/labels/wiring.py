"""For each kind of node, which axes of its operands meet, and what becomes of them.

A node without a rule here has no axes that meet, and its result has no labels.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_model.atoms.atom import Elementwise, Reduction
from iadmm_model.atoms.box import Box
from iadmm_model.atoms.cones import RSOC, ExpCone, PowCone3D, PowConeND
from iadmm_model.atoms.cox_loss import CoxLoss
from iadmm_model.atoms.cummax import Cummax
from iadmm_model.atoms.cumsum import Cumsum
from iadmm_model.atoms.eigenvalues import OfEigenvalues
from iadmm_model.atoms.huber import ScaledHuber
from iadmm_model.atoms.matrix_frac import MatrixFrac
from iadmm_model.atoms.maximum import Maximum
from iadmm_model.atoms.perspective import Perspective
from iadmm_model.atoms.quad_form import QuadForm, Vouched
from iadmm_model.atoms.quantum import QuantumRelEntr
from iadmm_model.atoms.rel_entr import RelEntr
from iadmm_model.atoms.semidefinite import PSD
from iadmm_model.atoms.soc import SOC
from iadmm_model.expressions.comparisons import Comparison
from iadmm_model.expressions.complex import Conj, Part
from iadmm_model.expressions.contractions import Einsum
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import MatMul, Multiply, Reciprocal
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.selection import (
    ByLabel,
    Concatenate,
    Diagonal,
    Meeting,
    Reshape,
    Select,
    Transpose,
)
from iadmm_model.expressions.sums import Alias, Sum

Place = tuple[int, int]
"""The number of an operand, and one of its axes."""
Group = list[Place]
"""Axes whose entries are paired."""


class Picked(NamedTuple):
    """Some entries along an axis, none of them twice."""

    place: Place
    positions: Index


class Joined(NamedTuple):
    """Axes end to end."""

    places: list[Place]


class Wiring(NamedTuple):
    operands: Sequence[Expression]
    axes: Sequence[Group | Picked | Joined | None] = ()
    """What each axis of the result comes from. If empty, it has no labels."""
    consumed: Sequence[Group] = ()
    """The groups that leave no axis in the result."""
    aligns: bool = True
    """Whether the node would follow if an operand were reordered."""
    is_square: bool = False
    """Whether a group holds both sides of a square matrix."""


@singledispatch
def wiring(node: Any) -> Wiring:
    """Of an expression or a constraint."""
    return Wiring(node.args)


def _rule(*kinds: type) -> Callable[[Any], Any]:
    def register(function: Any) -> Any:
        for kind in kinds:
            wiring.register(kind, function)
        return function

    return register


def broadcast(operands: Sequence[Expression]) -> list[Group]:
    """For each axis of an elementwise result, the axes that are not repeated to fill it."""
    groups = []
    for back in range(max(x.ndim for x in operands), 0, -1):
        sizes = {
            (k, x.ndim - back): x.shape[-back] for k, x in enumerate(operands) if x.ndim >= back
        }
        groups.append([place for place, size in sizes.items() if size == max(sizes.values())])
    return groups


def _along(operands: Sequence[Expression]) -> Group:
    """The long axes of vectors, which may be rows or columns."""
    return [(k, x.shape.index(x.size)) for k, x in enumerate(operands) if x.size in x.shape]


def _sides(k: int, X: Expression) -> Group:
    return [(k, X.ndim - 2), (k, X.ndim - 1)]


@_rule(Sum, Multiply, Reciprocal, Part, Conj, Vouched, Cumsum, Cummax)
@_rule(Elementwise, Maximum, RelEntr, ScaledHuber)
def _by_entry(node: Expression) -> Wiring:
    return Wiring(node.args, broadcast(node.args)[-node.ndim :] if node.ndim else ())


@_rule(Box, Comparison, ExpCone)
def _compared(node: Any) -> Wiring:
    return Wiring(node.args, consumed=broadcast(node.args))


@_rule(MatMul)
def _product(node: MatMul) -> Wiring:
    left, right = node.args
    axes = [[(0, 0)]] * (left.ndim - 1) + [[(1, 1)]] * (right.ndim - 1)
    return Wiring(node.args, axes, [[(0, left.ndim - 1), (1, 0)]])


@_rule(Total, Reduction)
def _reduced(node: Total | Reduction) -> Wiring:
    count = node.args[0].ndim
    kept = [k for k in range(count) if node.ndim == count or k not in node.axes]
    return Wiring(node.args, [None if k in node.axes else [(0, k)] for k in kept])


@_rule(Transpose)
def _transposed(node: Transpose) -> Wiring:
    return Wiring(node.args, [[(0, k)] for k in reversed(range(node.ndim))])


@_rule(Reshape)
def _reshaped(node: Reshape) -> Wiring:
    """An axis survives if it keeps its length, and the number of entries before it."""
    old, new = node.args[0].shape, node.shape
    if old == new:
        return _by_entry(node)
    found = {(math.prod(old[:k]), n): [(0, k)] for k, n in enumerate(old) if n > 1}
    return Wiring(node.args, [found.get((math.prod(new[:k]), n)) for k, n in enumerate(new)])


@_rule(Select)
def _selected(node: Select) -> Wiring:
    """An axis of the result has labels if it runs along one axis of the operand alone."""
    picked, shape = node.picked, node.args[0].shape
    if isinstance(node.key, ByLabel):  # it works out the labels of the other axes itself
        return Wiring(node.args, [None if k is None else [(0, k)] for k in node.key.kept])
    if node.size < 2 or not shape:
        return Wiring(node.args)
    keys = node.key if isinstance(node.key, tuple) else (node.key,)
    if all(type(key) in (int, slice) for key in keys):
        return Wiring(node.args, _sliced(shape, keys))
    lines = [
        picked[(0,) * k + (slice(None),) + (0,) * (node.ndim - k - 1)] for k in range(node.ndim)
    ]
    corner = lines[0][0]
    if node.ndim > 1 and (sum(np.ix_(*(line - corner for line in lines))) + corner != picked).any():
        return Wiring(node.args)
    moves = [
        {k: at for k, at in enumerate(np.unravel_index(line, shape)) if (at != at[0]).any()}
        for line in lines
    ]
    used = [k for move in moves for k in move]
    axes: list[Group | Picked | None] = []
    for move in moves:
        if not move or any(used.count(k) > 1 for k in move):
            axes.append(None)
        elif all(np.array_equal(at, np.arange(shape[k])) for k, at in move.items()):
            axes.append([(0, k) for k in move])  # a whole axis, or a diagonal
        else:
            k, at = next(iter(move.items()))
            is_plain = len(move) == 1 and np.diff(np.sort(at)).all()
            axes.append(Picked((0, k), at) if is_plain else None)
    return Wiring(node.args, axes, aligns=False, is_square=True)


def _sliced(shape: tuple[int, ...], keys: tuple[Any, ...]) -> list[Group | Picked | None]:
    """The same for plain slices, without a pass over the entries."""
    axes: list[Group | Picked | None] = []
    for k, size in enumerate(shape):
        if type(key := keys[k] if k < len(keys) else slice(None)) is slice:
            run = range(size)[key]
            if len(run) < 2 or run == range(size):
                axes.append([(0, k)] if len(run) > 1 else None)
            else:
                axes.append(Picked((0, k), np.arange(run.start, run.stop, run.step)))
    return axes


@_rule(Concatenate)
def _joined(node: Concatenate) -> Wiring:
    groups = [[(k, axis) for k in range(len(node.args))] for axis in range(node.ndim)]
    axes = [
        Joined(group) if axis == node.axis else group if node.shape[axis] > 1 else None
        for axis, group in enumerate(groups)
    ]
    return Wiring(node.args, axes)


@_rule(Diagonal)
def _diagonal(node: Diagonal) -> Wiring:
    return Wiring(node.args, () if node.k else [_along(node.args)] * 2)


@_rule(Perspective)
def _scaled(node: Perspective) -> Wiring:
    return Wiring((node.f, *node.args), [[(0, k)] for k in range(node.ndim)], aligns=False)


@_rule(CoxLoss)
def _of_samples(node: CoxLoss) -> Wiring:
    return Wiring(node.args, consumed=[_along(node.args)])


@_rule(QuadForm, MatrixFrac)
def _quadratic(node: Any) -> Wiring:
    return Wiring(node.args, consumed=[[(0, 0), (1, 0), (1, 1)]], is_square=True)


@_rule(OfEigenvalues, PSD, QuantumRelEntr)
def _of_square_matrices(node: Any) -> Wiring:
    sides = [place for k, X in enumerate(node.args) if X.ndim > 1 for place in _sides(k, X)]
    stacks = [[(0, k)] for k in range(node.args[0].ndim - 2)]
    return Wiring(node.args, stacks, [sides], aligns=False, is_square=True)


@_rule(SOC, RSOC)
def _second_order(node: SOC | RSOC) -> Wiring:
    *levels, X = node.args
    axis = node.lengths.axis if isinstance(node, SOC) else node.axis
    cones = [(len(levels), (axis + 1) % 2)] if X.ndim == 2 else []
    return Wiring(node.args, consumed=[_along(levels) + cones])


@_rule(PowCone3D)
def _power_cones(node: PowCone3D) -> Wiring:
    return Wiring(operands := (*node.args, node.alpha), consumed=broadcast(operands))


@_rule(PowConeND)
def _power_cones_of_many(node: PowConeND) -> Wiring:
    groups = broadcast((node.W, node.alpha))
    if node.W.ndim == 2 and node.z.ndim:
        groups[1 - node.axis].append((2, 0))
    return Wiring((node.W, node.alpha, node.z), consumed=groups)


# The definition of an alias is already written, so its operands can be checked but not reordered.


@_rule(Meeting)
def _meeting(node: Meeting) -> Wiring:
    axes = [[(0, k)] for k in range(node.ndim)]
    for k in range(node.shown[1].ndim):
        axes[node.axis + k].append((1, k))
    return Wiring(node.shown, axes, aligns=False)


@_rule(Einsum)
def _contracted(node: Einsum) -> Wiring:
    operands, groups = node.shown[1:], dict[str, Group]()
    for k, (x, term) in enumerate(zip(operands, node.terms, strict=True)):
        for axis, letter in enumerate(term):
            if x.shape[axis] > 1:
                groups.setdefault(letter, []).append((k, axis))
    axes = [groups.pop(letter, None) for letter in node.result]
    return Wiring(operands, axes, list(groups.values()), aligns=False)


@_rule(Alias)
def _by_title(node: Alias) -> Wiring:
    """The rules for functions whose definitions lose sight of their operands' axes."""
    operands = [x for x in node.shown if isinstance(x, Expression)]
    if node.title == "cumsum":
        return Wiring(operands, broadcast(operands))
    if node.title == "tv":
        return Wiring(operands, consumed=broadcast(operands), aligns=False)
    if node.title in ("quad_form", "matrix_frac", "quantum_rel_entr"):
        sides = [(0, 0), (1, 0), (1, 1)] + [(0, 1)] * (node.title == "quantum_rel_entr")
        is_written_out = node.title == "quad_form" and not operands[1].is_constant()
        if not is_written_out:
            return Wiring(operands, consumed=[sides], aligns=False, is_square=True)
    if node.title == "geo_mean" and len(operands) == 2:
        (x, weights), text = operands, str(node.shown[-1]).removeprefix("axis=")
        along = [(0, int(text) % x.ndim)] if text.lstrip("-").isdigit() else _along([x])
        if along and x.shape[along[0][1]] == weights.size:
            axes = [[(2, k)] for k in range(node.ndim)]
            return Wiring((*operands, *node.args), axes, [[*along, (1, 0)]], aligns=False)
    return _by_entry(node)
