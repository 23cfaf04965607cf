"""Comparisons without a variable, which the solver could only call true or false to the bit."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import Product
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traversal import postorder
from iadmm_model.lowering.forms import Forms

_ROUNDING = 1e-12  # of the terms, which is all that is forgiven far from the origin


def holds_within(difference: Expression, is_equality: bool, forms: Forms, tol: float) -> bool:
    """Whether `difference` is zero, or at most zero, within `tol` of its terms and of 1."""
    value = dense(forms.value(difference))
    miss = np.abs(value) if is_equality else value
    if (miss <= 0).all():
        return True
    size = dense(_size_of_terms(difference, forms))
    allowed = np.maximum(tol * np.minimum(size, 1.0), _ROUNDING * size)
    return bool(((miss <= allowed) & (miss < np.inf)).all())


def _size_of_terms(root: Expression, forms: Forms) -> Any:
    """What the value would be if nothing in its sums cancelled."""
    sizes: dict[Expression, Any] = {}
    for node in postorder([root]):
        parts = [sizes[arg] for arg in node.args]
        if isinstance(value := forms.value(node), Operator):
            sizes[node] = None
        elif any(part is None for part in parts) or not isinstance(node, Sum | Total | Product):
            sizes[node] = abs(value)
        elif isinstance(node, Sum):
            sizes[node] = sum(abs(w) * dense(p) for w, p in zip(node.weights, parts, strict=True))
        else:
            sizes[node] = node.compute(*parts)
    return sizes[root]
