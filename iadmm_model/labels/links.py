"""The axes that Variables and Parameters link across a whole problem, which must agree.

Axes that are paired anywhere, directly or through unlabelled expressions, form one class. A slice
or a part of a stack is a class of its own, tied to its whole entry by entry.
"""

from __future__ import annotations

import sys
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import (
    Axes,
    Labels,
    are_equal,
    permutation,
    require_one_order,
    two_orders,
)
from iadmm_model.expressions.leaves import Leaf, Parameter, Variable
from iadmm_model.expressions.traversal import postorder
from iadmm_model.labels.wiring import Group, Joined, Picked, broadcast, wiring

Values = Mapping[Parameter, Axes]
"""The labels of the Parameters' values."""


class Links:
    def __init__(self, objective: Expression, constraints: Sequence[Constraint]) -> None:
        self._parents: list[int] = []
        self._sizes: list[int] = []
        self._axes: dict[Any, list[int]] = {}
        self._labels: list[tuple[int, Labels]] = []
        self._parts: list[tuple[int, int, Index]] = []
        """A part, its whole, and its positions there."""
        self._visit([objective, *constraints])
        self._leaves: dict[int, Leaf] = {}
        """Of each class that has one, a Variable, or else a Parameter."""
        for kind in (Parameter, Variable):
            for node, axes in self._axes.items():
                if isinstance(node, kind):
                    self._leaves.update((self._class(axis), node) for axis in axes)

    def _new(self, size: int) -> int:
        self._parents.append(len(self._sizes))
        self._sizes.append(size)
        return self._parents[-1]

    def _class(self, axis: int) -> int:
        parents = self._parents
        while parents[axis] != axis:
            parents[axis] = parents[parents[axis]]
            axis = parents[axis]
        return axis

    def _merged(self, operands: Sequence[Any], group: Group) -> int:
        first, *others = (self._class(self._axes[operands[k]][axis]) for k, axis in group)
        for other in others:
            self._parents[other] = first
        return first

    def _visit(self, roots: Iterable[Any]) -> None:
        for node in postorder(roots, self._axes.__contains__):
            if node in self._axes:
                continue
            if not node.args:
                self._visit_leaf(node)
                continue
            operands, sources, consumed, *_ = wiring(node)
            if operands is not node.args:
                self._visit(operands)
            for group in filter(None, consumed):
                self._merged(operands, group)
            self._axes[node] = [
                self._axis(node, k, operands, sources[k] if k < len(sources) else None)
                for k in range(len(node.shape))
            ]

    def _visit_leaf(self, node: Expression) -> None:
        axes = self._axes[node] = [self._new(size) for size in node.shape]
        self._labels += [pair for pair in zip(axes, node.labels or (), strict=False) if pair[1]]  # type: ignore[misc]
        if isinstance(node, Leaf):
            self._visit(bounds := [bound for bound in node.bounds if bound is not None])
            groups = broadcast(operands := [node, *bounds])
            if node.symmetric or (node.layout and "hermitian" in node.layout.kinds):
                groups.append([(0, node.ndim - 2), (0, node.ndim - 1)])
            for group in groups:
                self._merged(operands, group)

    def _axis(
        self, node: Any, k: int, operands: Sequence[Any], source: Group | Picked | Joined | None
    ) -> int:
        if isinstance(source, list) and source:
            return self._merged(operands, source)
        axis = self._new(node.shape[k])
        if isinstance(source, Picked):
            if (np.diff(source.positions) > 0).all():
                whole = self._merged(operands, [source.place])
                self._parts.append((axis, whole, source.positions))
            elif node.labels and node.labels[k]:
                self._labels.append((axis, node.labels[k]))
        elif source is None and node.labels and node.labels[k]:
            self._labels.append((axis, node.labels[k]))
        elif isinstance(source, Joined):
            start = 0
            for place in source.places:
                size = self._sizes[part := self._merged(operands, [place])]
                if size > 1:
                    self._parts.append((part, axis, np.arange(start, start + size)))
                start += size
        return axis

    def check(self, values: Values, before: Values | None) -> None:
        """`before` are the values that passed last, in whose order the variables then were."""
        is_alike = before is not None and values.keys() == before.keys()
        if is_alike and all(are_equal(values[p], axes) for p, axes in (before or {}).items()):
            return
        classes: dict[int, list[Labels]] = defaultdict(list)
        for axis, labels in self._labels:
            classes[self._class(axis)].append(labels)
        for p, axes in values.items():
            for k, axis in enumerate(map(self._class, self._axes.get(p, ()))):
                if new := axes[k]:
                    classes[axis].append(new)
                    old = before[p][k] if before and p in before else None
                    is_shown = isinstance(self._leaves.get(axis), Variable)
                    if old and is_shown and permutation(old, new) is not None:
                        raise two_orders(old, new, f"the values of {p}, for {self._name(axis)}")
        self._check_parts({axis: self._agreed(axis, found) for axis, found in classes.items()})

    def _name(self, axis: int) -> str:
        leaf = self._leaves.get(axis)
        return "an expression" if leaf is None else f"the {type(leaf).__name__} {leaf}"

    def _agreed(self, axis: int, found: list[Labels]) -> Labels:
        """Each is compared with the first, and with the first that holds the same labels."""
        first, *others = sorted(found, key=lambda own: (own.index is None, own.is_position))
        named = next((own for own in found if own.dim is not None), first)
        alike: dict[int, Labels] = {}
        for labels in others:
            rivals = {first, named}
            if labels.index is not None and not labels.equals(first):
                rivals.add(alike.setdefault(int(_hashes(labels).sum()), labels))
            for rival in rivals:
                require_one_order(rival, labels, f"the data that meets {self._name(axis)}")
        return first

    def _check_parts(self, agreed: dict[int, Labels]) -> None:
        """Labels spread to the entries that have none, which are zero, down and up the slices."""
        ties = [(self._class(part), self._class(whole), at) for part, whole, at in self._parts]
        ties = [tie for tie in ties if tie[0] != tie[1]]
        tied = {axis for tie in ties for axis in tie[:2]}
        origins = {k: own for k, own in agreed.items() if k in tied and own.index is not None}
        known = {axis: _hashes(labels) for axis, labels in origins.items()}
        for part, whole, at in (ties + ties[::-1]) * 2 if len(known) > 1 else ():
            if part not in known and whole not in known:
                continue
            for axis, other in ((part, whole), (whole, part)):
                if axis not in known:
                    known[axis] = np.zeros(self._sizes[axis], np.uint64)
                    origins[axis] = origins[other]
            inner, outer = known[part], known[whole][at]
            a, b = (own[(inner != 0) & (outer != 0)] for own in (inner, outer))
            if (a != b).any() and np.array_equal(np.sort(a), np.sort(b)):
                name = self._name(whole if whole in self._leaves else part)
                raise two_orders(origins[whole], origins[part], f"the data that meets {name}")
            known[whole][at] = np.where(outer == 0, inner, outer)
            known[part] = np.where(inner == 0, outer, inner)


def _hashes(labels: Labels) -> Index:
    """Odd, since pandas hashes the label 0 to zero."""
    return sys.modules["pandas"].util.hash_pandas_object(labels.index).to_numpy() | np.uint64(1)
