"""The inverse Hessian of the Lagrangian at a solution, mapped to an expression.

A vector `dq` added to the objective's gradient moves the solution by `-K dq`, where `K` inverts the
Hessian on the directions that stay free. So each column of `K` is one solve with the factor that
derivatives use, and the covariance of an expression with the Jacobian `J` is `J K J'`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Matrix
from iadmm_backends.driver.sensitivity import INEXACT, KINK, NOT_UNIQUE, Sensitivity
from iadmm_model.derivatives.jacobians import chained, no_move
from iadmm_model.derivatives.part import Part
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.data import require_memory
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.tables import as_pandas, flat_index
from iadmm_model.expressions.traversal import postorder, substituted
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import Shares
from iadmm_model.lowering.prox_side import ProxSide

_FLAT = (
    "the model has no curvature at its solution, as a linear program or a quantile regression has "
    "none; a bootstrap with solve_many can give errors there"
)
_REFUSALS = {
    NOT_UNIQUE: "the solution is not unique, as with collinear columns or a dummy for every "
    "category beside an intercept; drop a column, or add a constraint that fixes it",
    INEXACT: "the optimality conditions are too ill-conditioned to invert; scale the model",
}
_ON_THE_EDGE = (
    "A constraint or a kink is just about to start or to stop acting. The covariance holds it "
    "fixed, and is larger on the other side."
)


def covariance(model: Model, sides: Sequence[ProxSide], expression: Expression) -> tuple[Any, str]:
    """For a model that is still as it was solved. Also gives what the user should be told."""
    if any(node.is_complex() for node in postorder([expression])):
        raise UnsupportedError(f"covariance needs a real expression, and {expression} is not one")
    require_memory((expression.size,) * 2, f"The covariance of {expression}")
    homes = {x: k for k, own in enumerate(model.components) for x in own.columns.spans}
    groups: dict[int, list[Variable]] = {}
    defined = substituted(expression, model.helpers)
    for x in defined.variables():
        if _unknown(x) not in homes:
            raise ValueError(f"{x} is not a variable of this problem")
        groups.setdefault(homes[_unknown(x)], []).append(x)
    total, doubts = np.zeros((expression.size,) * 2), set[str]()
    with np.errstate(all="ignore"):
        parts = {}
        for k in groups:
            component = model.components[k]
            parts[k] = Part(model, component, Shares(component, sides[k].solution), set())
        if parts and not any(part.sensitivity.is_curved() for part in parts.values()):
            raise UnsupportedError(f"there is no covariance, since {_FLAT}")
        values: dict[Expression, Any]
        values = {x: _value(x, parts[k]) for k, own in groups.items() for x in own}
        slopes = chained(defined, values, {x: no_move(x) for x in values}) if values else {}
        if slopes is None or not all(np.isfinite(J.data).all() for J in slopes.values()):
            raise UnsupportedError(f"{expression} has no finite value and slope at the solution")
        for k, own in groups.items():
            J = sum(slopes[x] @ _placing(x, parts[k]) for x in own)
            total += _mapped(parts[k].sensitivity, sp.csr_array(J), doubts)
    total = 0.5 * (total + total.T) + 0.0
    np.fill_diagonal(total, np.maximum(total.diagonal(), 0.0))  # a held entry has only rounding
    return _table(total, expression), _ON_THE_EDGE * (KINK in doubts)


def _unknown(x: Variable) -> Variable:
    return x.stored if x.layout else x


def _value(x: Variable, part: Part) -> Any:
    entries = part.sensitivity.x[part.columns.spans[_unknown(x)]]
    return x.layout.expanded(entries) if x.layout else entries.reshape(x.shape)[()]


def _placing(x: Variable, part: Part) -> Any:
    """The matrix from a component's columns to the entries of `x`."""
    start, shape = part.columns.spans[_unknown(x)].start, (x.size, part.columns.width)
    if not x.layout:
        return sp.eye_array(*shape, k=start, format="csr")
    own = x.layout.real
    assert own
    factors = np.broadcast_to(own.factors, own.places.shape)
    return sp.csr_array((factors, (own.places, start + own.sources)), shape)


def _mapped(sensitivity: Sensitivity, J: Any, doubts: set[str]) -> Matrix:
    """`J K J'`, by a solve for each row of `J`, or for each column in use if those are fewer."""
    used = np.unique(J.indices)
    by_columns = used.size < J.shape[0]
    gradients = sp.eye_array(J.shape[1], format="csr")[used] if by_columns else J
    product = np.empty((gradients.shape[0],) * 2)
    for k in range(gradients.shape[0]):
        move, own = sensitivity.inverse_hessian(gradients[[k]].toarray().ravel())
        for doubt, text in _REFUSALS.items():
            if doubt in own:
                raise UnsupportedError(f"there is no covariance, since {text}")
        product[k] = gradients @ move
        doubts |= own
    return J[:, used] @ (J[:, used] @ product).T if by_columns else product


def _table(matrix: Matrix, expression: Expression) -> Any:
    if not expression.shape:
        return matrix[0, 0]
    if not expression.labels:
        return matrix
    table, index = as_pandas(matrix, None), flat_index(expression.shape, expression.labels)
    return table.set_axis(index, axis=0).set_axis(index.copy(), axis=1)
