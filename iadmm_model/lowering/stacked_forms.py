"""The affine forms that some Parameters reach, for many of their values at once.

Each array has two axes in front of its node's shape: the instances, and the columns. An offset has
one column, and an axis of length 1 is shared.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.expressions.products import MatMul, Multiply, Product, Reciprocal
from iadmm_model.expressions.sums import Sum
from iadmm_model.lowering.affine import Form, has_rule, of_argument
from iadmm_model.lowering.forms import Forms, Operation

_MOST_ENTRIES = 100_000  # of one instance's array; a larger one gains nothing from company


class NotStackable(Exception):
    """These instances must be lowered one at a time."""


def require(condition: Any) -> None:
    if not condition:
        raise NotStackable


class StackedForms:
    def __init__(self, forms: Forms, values: Mapping[Parameter, Any]) -> None:
        require(all(isinstance(v, np.ndarray) and v.dtype == float for v in values.values()))
        self.width = forms.width
        used = {p: v for p, v in values.items() if p in forms.parameters}
        self.offsets: dict[Form, Any] = {forms.parameters[p]: v[:, None] for p, v in used.items()}
        self.slopes: dict[Form, Any] = {}
        """Only of the forms whose linear part moves."""
        self.steps: list[tuple[Operation, bool, list[Any]]] = []
        """What was applied, whether to slopes, and to which arrays."""
        for step in forms.operations(frozenset(used)):
            require(not any(node.is_complex() for node in (step.node, *step.args)))
            require(step.node.size * (self.width if step.has_slopes else 1) <= _MOST_ENTRIES)
            pairs = list(zip(step.inputs, step.args, strict=True))
            self._apply(step, False, [self._offset(*pair) for pair in pairs])
            if step.has_slopes:
                self._apply(step, True, [self._slope(step, *pair) for pair in pairs])

    def _apply(self, step: Operation, to_slopes: bool, arrays: list[Any]) -> None:
        (self.slopes if to_slopes else self.offsets)[step.result] = _applied(step, arrays)
        self.steps.append((step, to_slopes, arrays))

    def _offset(self, form: Form, node: Expression) -> Any:
        if form in self.offsets or form.offset is None:
            return self.offsets.get(form)
        require(node.size <= _MOST_ENTRIES and not isinstance(form.offset, Operator))
        return np.reshape(dense(form.offset), (1, 1, *node.shape))

    def _slope(self, step: Operation, form: Form, node: Expression) -> Any:
        if not form.leaves:
            return self._offset(form, node) if isinstance(step.node, Product) else None
        if form in self.slopes:
            return self.slopes[form]
        require(node.size * self.width <= _MOST_ENTRIES)
        matrix = form.linear.operator(self.width)
        require(matrix.explicit)
        return matrix.to_dense().T.reshape(1, self.width, *node.shape)


def _applied(step: Operation, arrays: list[Any]) -> Any:
    """None stands for zeros."""
    node = step.node
    if weights := sum_weights(step):
        parts = [w * padded(a, node) for w, a in zip(weights, arrays, strict=True) if a is not None]
    elif isinstance(node, Multiply) or type(node) is MatMul:
        parts = [] if any(a is None for a in arrays) else [_product(node, *arrays)]
    elif isinstance(node, Reciprocal):
        parts = [1.0 / arrays[0]]
    else:
        require(has_rule(node))
        parts = [_rearranged(node, k, a) for k, a in enumerate(arrays) if a is not None]
    if not parts:
        return None
    total = sum(parts[1:], parts[0])
    return np.broadcast_to(total, total.shape[:2] + node.shape)


def sum_weights(step: Operation) -> Sequence[float] | None:
    return step.weights or (step.node.weights if isinstance(step.node, Sum) else None)


def padded(array: Any, node: Expression) -> Any:
    return array.reshape(array.shape[:2] + (1,) * (node.ndim + 2 - array.ndim) + array.shape[2:])


def _product(node: Expression, left: Any, right: Any) -> Any:
    if isinstance(node, Multiply):
        return padded(left, node) * padded(right, node)
    if left.shape[1] == 1 and (left.ndim, right.ndim) == (4, 3):  # one product for all columns
        return right @ left[:, 0].swapaxes(1, 2)
    both = (left[:, :, None] if left.ndim == 3 else left) @ (
        right[..., None] if right.ndim == 3 else right
    )
    return both.reshape(both.shape[:2] + node.shape)


def _rearranged(node: Expression, k: int, array: Any) -> Any:
    size = node.args[k].size
    result = of_argument(node, k).operator(size).matmat(array.reshape(-1, size).T)
    return result.T.reshape(array.shape[:2] + node.shape)
