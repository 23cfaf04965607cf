"""Affine forms of expressions, kept up to date as Parameters change.

Each variable and each nonlinear atom is a leaf with columns of its own, so that any expression
is affine in the leaves.
"""

from __future__ import annotations

import heapq
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_backends.operators.convert import as_operator, thinned
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.errors import ParameterError
from iadmm_model.expressions import data
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Parameter, Stored
from iadmm_model.expressions.products import MatMul, Product
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traits import CONSTANT, FIXED
from iadmm_model.lowering.affine import Form, linear_part, offset
from iadmm_model.lowering.borrowed import Borrowed
from iadmm_model.lowering.linear import Linear, added
from iadmm_model.lowering.scalars import Entry, single_entries
from iadmm_model.lowering.stand_in import StandIn, fills, is_wasteful, may_repeat
from iadmm_model.passes.complex import Splitter

_NO_LEAVES: frozenset[Expression] = frozenset()
_KEPT_UPDATES = 4  # sets of Parameters whose operations are remembered


class BadData(ValueError):
    """A number is NaN, infinite or out of range. The argument, if any, is the user's term."""


Recipe = tuple[Expression, Sequence[Expression], Sequence[float] | None]
"""A node, the nodes that it is made from and, for a sum, their weights."""


class Operation(NamedTuple):
    """A recipe that some Parameters reach, with its forms."""

    node: Expression
    args: Sequence[Expression]
    weights: Sequence[float] | None
    result: Form
    inputs: list[Form]
    has_slopes: bool
    """Whether they reach its linear part."""


class Forms:
    def __init__(self, stored: Iterable[Stored] = ()) -> None:
        self.columns: dict[Expression, slice] = {}
        """The columns of each leaf, in the order that the leaves were met."""
        self.width = 0
        self.parameters: dict[Parameter, Form] = {}
        self._values: dict[Parameter, Any] = {}
        self._borrowed = Borrowed()
        self._forms: dict[Expression, Form] = {}
        self._splitter = Splitter(stored)
        self._opened: set[Expression] = set()
        self._parametric: list[Recipe] = []
        self._operators: dict[int, tuple[Any, Operator]] = {}
        self._zeros: dict[int, Linear] = {}
        self._updates: dict[frozenset[Parameter], list[Operation]] = {}
        self.definitions: Mapping[Any, Expression] = {}
        """The variables that have no columns, but the forms of these expressions."""
        self.substituted: set[Expression] = set()
        """The nodes that are affine in such a variable."""
        self.stand_ins: list[StandIn] = []
        self.splits_products = False
        """Whether the thin factor of a product gets a stand-in."""
        self._has_stand_ins = True

    def as_written(self) -> Forms:
        """Forms of the same data, without definitions or stand-ins."""
        forms = Forms()
        forms._borrowed, forms._operators = self._borrowed, self._operators
        forms._has_stand_ins = False
        return forms

    def of(self, root: Expression) -> Form:
        forms, defined = self._forms, self.definitions
        stack: list[Any] = [root]
        while stack:
            node = stack.pop()
            if type(node) is tuple:
                self._make(node)
            elif node in forms:
                continue
            elif node.is_shorthand or node in defined:
                written = defined[node] if node in defined else self._splitter.written_out(node)
                stack += ((node, (written,), (1.0,)), written)
            elif not node.args or (node.is_nonlinear and not node.traits & CONSTANT):
                forms[node] = self._leaf(node)
            else:
                merges = isinstance(node, Sum) and not node.traits & CONSTANT
                recipe: Any = self._summands(node) if merges else (node, node.args, None)
                scalar = single_entries(*recipe[1:]) if merges and not node.shape else None
                if scalar and not (defined and any(x in defined for x, _, _ in scalar[0])):
                    forms[node] = self._of_entries(*scalar)
                    continue
                stack.append(recipe)
                stack += recipe[1][::-1]
        return forms[root]

    def nodes(self) -> Iterable[Expression]:
        """Those that have a form."""
        return self._forms.keys()

    def written_out(self, shorthand: Expression) -> Expression:
        return self._splitter.written_out(shorthand)

    def fixed_inputs(self) -> list[Form]:
        """The forms without Parameters from which those with Parameters are made."""
        args = (arg for recipe in self._parametric for arg in recipe[1])
        return [self._forms[arg] for arg in args if arg.traits & FIXED]

    def value(self, constant: Expression) -> Any:
        return self.of(constant).offset

    def _leaf(self, node: Expression) -> Form:
        if not node.traits & CONSTANT:
            first, self.width = self.width, self.width + node.size
            self.columns[node] = slice(first, self.width)
            return Form(Linear.identity(first, node.size), None, frozenset((node,)))
        if not isinstance(node, Parameter):
            value = self._borrowed.constant(node) if isinstance(node, Constant) else node.compute()
            return Form(self._zero(node.size), value, _NO_LEAVES)
        form = self.parameters[node] = Form(
            self._zero(node.size), self._read(node, node.snapshot()), _NO_LEAVES
        )
        form.may_change = True
        return form

    def _read(self, parameter: Parameter, value: Any) -> Any:
        self._values[parameter] = value
        if value is None:
            raise ParameterError(f"the parameter {parameter} has no value; set its .value")
        return self._borrowed.value(parameter, value)

    def _of_entries(self, entries: list[Entry], constant: Any) -> Form:
        columns, values, forms = [], [], self._forms
        for x, position, weight in entries:
            if x not in forms:
                forms[x] = self._leaf(x)
            columns.append(self.columns[x].start + position)
            values.append(weight)
        variables = {entry[0] for entry in entries}
        leaves = forms[x].leaves if len(variables) == 1 else frozenset(variables)
        rows = None if len(entries) == 1 else _row_zero(len(entries))
        return Form(Linear(1, rows, np.array(columns), np.array(values)), constant, leaves)

    def _zero(self, size: int) -> Linear:
        return self._zeros.get(size) or self._zeros.setdefault(size, Linear(size))

    def _summands(self, root: Sum) -> Recipe:
        """Nested sums as one, so that a sum built in a loop costs time linear in its length.

        A sum that an earlier root has opened gets a form of its own, for later roots to build on.
        """
        first, last = root.args[0], root.args[-1]
        if first is not last and not (isinstance(first, Sum) or isinstance(last, Sum)):
            return root, root.args, root.weights
        opened, is_shared = self._opened, root in self._opened

        def opens(node: Expression) -> bool:
            if not isinstance(node, Sum) or node.traits & CONSTANT or node in self._forms:
                return False
            return node.shape == root.shape and (is_shared or node not in opened)

        if first is not last and not any(map(opens, root.args)):
            return root, root.args, root.weights
        weights: dict[Expression, float] = {root: 1.0}
        # Deepest first: a shared sum has its whole weight before it is opened.
        heap: list[tuple[int, int, Any]] = [(0, 0, root)]
        count = 0
        while heap:
            node = heapq.heappop(heap)[2]
            outer = weights.pop(node)
            for arg, weight in zip(node.args, node.weights, strict=True):
                if arg not in weights and opens(arg):
                    count += 1
                    opened.add(arg)
                    heapq.heappush(heap, (-arg.depth, count, arg))
                weights[arg] = weights.get(arg, 0.0) + outer * weight
        return root, list(weights), list(weights.values())

    def _make(self, recipe: Recipe) -> None:
        node = recipe[0]
        if self._has_stand_ins and (may_repeat(node) or type(node) is MatMul):
            recipe = node, [self._cheap(node, arg) for arg in recipe[1]], recipe[2]
        inputs = [self._forms[arg] for arg in recipe[1]]
        leaves = inputs[0].leaves
        if len(inputs) > 2:
            leaves = leaves.union(*{form.leaves for form in inputs})
        elif (other := inputs[-1].leaves) and other is not leaves:
            leaves = leaves | other if leaves else other
        linear = self._linear(recipe, inputs)
        self._forms[node] = form = Form(linear, _offset(recipe, inputs), leaves)
        form.may_change = not node.traits & FIXED
        if self.definitions and (
            node in self.definitions or not self.substituted.isdisjoint(recipe[1])
        ):
            self.substituted.add(node)
            form.may_change |= any(own.may_change for own in inputs)
        if form.may_change:
            self._parametric.append(recipe)

    def _cheap(self, node: Expression, arg: Expression) -> Expression:
        form = self._forms[arg]
        if type(node) is MatMul:
            matrix = self._forms[node.args[1 - node.varying]].offset
            if not (self.splits_products and form.leaves and fills(node, matrix, form)):
                return arg
        elif not is_wasteful(node, form.linear):
            return arg
        self.stand_ins.append(stand_in := StandIn(arg))
        self._forms[stand_in] = self._leaf(stand_in)
        return stand_in

    def _linear(self, recipe: Recipe, inputs: list[Form]) -> Linear:
        node, args, weights = recipe
        if node.traits & CONSTANT:
            return self._zero(node.size)
        if weights is None:
            return linear_part(node, inputs, self.operator)
        return added(
            [
                form.linear.scaled(weight).broadcast(arg.shape, node.shape)
                for arg, form, weight in zip(args, inputs, weights, strict=True)
                if form.leaves
            ]
        )

    def operator(self, source: Expression, matrix: Any) -> Operator:
        """The value of `source` as an operator. Large data is wrapped and checked just once."""
        if type(matrix) is np.ndarray and matrix.size <= data.SMALL:
            operator: Operator = Dense(matrix)
            if not np.isfinite(matrix).all():
                raise BadData
            return operator
        if id(matrix) in self._operators:
            return self._operators[id(matrix)][1]
        operator = self._borrowed.operators.get(id(matrix)) or as_operator(matrix)
        if not _is_finite(operator):
            raise BadData
        if source.traits & FIXED:
            operator = thinned(operator)
            self._operators[id(matrix)] = matrix, operator
        return operator

    def refresh(self) -> set[Form]:
        """Follow the Parameters' values. Returns the forms that changed.

        A form keeps its `linear`, the very object, unless a coefficient in it has changed.
        """
        if self._has_stand_ins and not self._borrowed.is_current():
            raise BadData
        values = {parameter: parameter.snapshot() for parameter in self._values}
        moved = [p for p, before in self._values.items() if not data.equal(values[p], before)]
        if not moved:
            return set()
        for parameter in moved:
            self.parameters[parameter].offset = self._read(parameter, values[parameter])
        changed = {self.parameters[parameter] for parameter in moved}
        for operation in self.operations(frozenset(moved)):
            recipe, (form, inputs, slopes) = operation[:3], operation[3:]
            if slopes:
                form.linear = self._linear(recipe, inputs)
            form.offset = _offset(recipe, inputs)
            changed.add(form)
        return changed

    def operations(self, parameters: frozenset[Parameter]) -> list[Operation]:
        """What to redo, in order, when these Parameters change."""
        if parameters not in self._updates:
            slopes: dict[Expression, bool] = dict.fromkeys(parameters, False)
            steps = []
            for recipe in self._parametric:
                node = recipe[0]
                if touched := [slopes[arg] for arg in recipe[1] if arg in slopes]:
                    factor = isinstance(node, Product) and node.args[1 - node.varying] in slopes
                    slopes[node] = not node.traits & CONSTANT and (factor or any(touched))
                    inputs = [self._forms[arg] for arg in recipe[1]]
                    steps.append(Operation(*recipe, self._forms[node], inputs, slopes[node]))
            if len(self._updates) >= _KEPT_UPDATES:
                self._updates.clear()
            self._updates[parameters] = steps
        return self._updates[parameters]


@lru_cache(16)
def _row_zero(count: int) -> Index:
    return np.zeros(count, int)


def _is_finite(matrix: Operator) -> bool:
    """The solver's scaling needs the norms of stored columns anyway, so they cost no pass."""
    if isinstance(matrix, Dense | Sparse) and np.isfinite(matrix.unit_column_norms).all():
        return True
    return bool(np.isfinite(matrix.matvec(np.ones(matrix.shape[1]))).all())


def _offset(recipe: Recipe, inputs: list[Form]) -> Any:
    node, _, weights = recipe
    if node.traits & CONSTANT:
        return node.compute(*[form.offset for form in inputs])
    if weights is None:
        return offset(node, inputs)
    total = None
    for form, weight in zip(inputs, weights, strict=True):
        if form.offset is not None:
            part = data.dense(form.offset) if weight == 1 else weight * data.dense(form.offset)
            total = part if total is None else total + part
    if total is None or total.shape == node.shape:
        return total
    data.require_memory(node.shape, "The constant part of a sum")
    return np.full(node.shape, total)
