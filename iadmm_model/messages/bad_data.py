"""Finds the number that made a term unusable."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.operators.operator import Operator
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import stored
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import entry_text
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.sums import Sum
from iadmm_model.expressions.traversal import postorder


def bad_data_error(source: Any, constraints: Sequence[Constraint]) -> ValueError:
    """`source` is the constraint, variable or part of the objective that was refused."""
    roots: Sequence[Expression]
    if isinstance(source, Constraint):
        place, roots = f"constraint {constraints.index(source)}, {source},", source.args
    elif isinstance(source, Variable):
        place, roots = f"a bound of {source}", [b for b in source.bounds if b is not None]
    else:
        place, roots = f"the objective's term {_summand(source)}", [source]
    if fault := _fault(roots):
        return ValueError(f"Bad data: {place} has {fault}.")
    return ValueError(f"Bad data: {place} has a coefficient that overflows or is out of range.")


def _summand(x: Expression) -> Expression:
    while isinstance(x, Sum) and len(x.args) == 2:
        left, right = x.args
        x = right if _fault([right]) else left
    return x


def _fault(roots: Sequence[Expression]) -> str:
    """A NaN comes first, since an infinity may be a bound that is meant."""
    nodes = postorder(roots)
    for test, kind in ((np.isnan, "NaN"), (np.isinf, "an infinite value")):
        for node in nodes:
            if isinstance(node, Sum) and test(node.weights).any():
                return f"{kind} as a factor in {node}"
            value = node.value if node.is_constant() else None
            if isinstance(value, Operator):
                value = value.matvec(np.ones(value.shape[1]))
                if test(value).any():
                    return f"{kind} in the products of {node}"
            elif value is not None and test(stored(value)).any():
                return f"{kind} in {node}{_position(node, value, test)}"
    return ""


def _position(node: Expression, value: Any, test: Any) -> str:
    if sp.issparse(value):
        entries = value.tocoo()
        k = test(entries.data).argmax()
        number = int(entries.row[k]) * value.shape[1] + int(entries.col[k])
    else:
        number = test(value).argmax()
    return f", at {entry_text(node.shape, node.labels, number)}" if node.shape else ""
