"""The values of CVXPY's leaves, and of its expressions without variables."""

from __future__ import annotations

from typing import Any

import cvxpy as cp
import numpy as np
import scipy.sparse as sp
from cvxpy.atoms.atom import Atom

from iadmm_model.errors import ParameterError
from iadmm_model.expressions.data import SMALL, as_data, dense, is_complex
from iadmm_model.expressions.traversal import postorder


def leaf_value(leaf: Any) -> Any:
    return leaf.value if getattr(leaf, "sparse_idx", None) is None else leaf.value_sparse


def value_of(source: cp.Expression) -> Any:
    """Atom by atom, with each result in the shape that its atom declares.

    `source.value` passes results on as they come. One that lacks an axis then broadcasts against
    its neighbour, and a sparse one may be in a format that cannot be indexed.
    """
    for leaf in source.parameters():
        if leaf_value(leaf) is None:
            raise ParameterError(f"the parameter {leaf.name()} has no value")
    values: dict[cp.Expression, Any] = {}

    def argument(node: cp.Expression) -> Any:
        value = values[node] if node in values else _whole(node)
        return dense(value) if node.size <= SMALL else value

    for node in postorder([source], _is_whole):
        args = [argument(arg) for arg in node.args]
        if type(node).value is Atom.value:
            values[node] = _as_declared(node.numeric(args), node)
        else:  # its `value` checks the arguments, as for symmetry
            values[node] = _as_declared(node.copy(list(map(cp.Constant, args))).value, node)
    return values[source] if source in values else _whole(source)


def _is_whole(node: Any) -> bool:
    """Whether its value does not follow from those of its arguments."""
    return not (isinstance(node, Atom) and node.size and all(x.is_constant() for x in node.args))


def _whole(node: Any) -> Any:
    if not node.size:
        return np.zeros(node.shape)
    if isinstance(node, Atom):  # the power 0, whose base may have variables
        return _as_declared(node.numeric([np.ones(arg.shape) for arg in node.args]), node)
    return _as_declared(leaf_value(node), node)


def _as_declared(value: Any, node: cp.Expression) -> Any:
    value = as_data(value)
    if value.shape != node.shape:
        value = as_data(dense(value).reshape(node.shape))
    elif sp.isspmatrix(value):
        value = (sp.csr_array if value.format == "csr" else sp.csc_array)(value)
    return value.real.copy() if is_complex(value) and node.is_real() else value
