"""Checks, at a solution, that what the user vouched for has not led to a wrong one."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Vector, largest
from iadmm_model.errors import DCPError
from iadmm_model.expressions import definiteness
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.traits import NONNEG
from iadmm_model.lowering.boxes import Box
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import Shares

_ROUNDS = 3  # of passing bounds through rows: enough for a budget on weights that are split


def require_signs(model: Model, tol: float) -> None:
    """Where a sign holds, the bounds on the atoms under it are tight, so the optimum is true."""
    for node in model.vouched:
        value = dense(node.value) * (1.0 if node.vouched == NONNEG else -1.0)
        if (lowest := np.min(value, initial=0.0)) < -tol * max(largest(np.ravel(value)), 1.0):
            raise DCPError(
                f"{node} has the wrong sign at the point that was found, by {-lowest:.3g}, so the "
                "model is not the convex one that it was taken for. Use pos(), or add a constraint"
            )


def require_global_optimum(model: Model, shares: list[Shares], tol: float) -> None:
    """A slightly indefinite quadratic may have other minima than the one that was found."""
    for component, own in zip(model.components, shares, strict=True):
        quadratic = component.quadratic
        if quadratic and quadratic.doubtful and not _is_global(component, own, tol):
            raise definiteness.may_matter(str(quadratic.doubtful[0].atom.args[1]))


def _is_global(component: Component, shares: Shares, tol: float) -> bool:
    """A feasible step `d` raises the objective by at least `d'Pd / 2 + sum(|w| |d|)`, where `w`
    holds the multipliers of the bounds. With `|d| <= reach`, the sum is at least
    `sum(|w| d^2 / reach)`: a curvature that can make up for what `P` lacks."""
    assert component.quadratic and component.quadratic.P
    P, x, box = component.quadratic.P, shares.solution.x, shares.placement.box
    if not (P.explicit or x.size <= definiteness.FORMED):
        return False
    matrix = P.to_sparse() if P.is_stored_sparsely else P.to_dense()
    curvature = definiteness.rounding(matrix.diagonal()) + shares.placement.ridge
    if box and component.boxes:
        lower, upper = _implied_bounds(box, x.size)
        reach = np.maximum(upper - x, x - lower)
        multipliers = box.layout.scale * shares.of_stacks[component.boxes]
        w = np.abs(np.bincount(box.layout.slots, multipliers, x.size)[: x.size])
        allowed = tol * abs(shares.solution.objective) / x.size  # the loss that each may cause
        with np.errstate(all="ignore"):
            gained = 2.0 * (w / reach + allowed / reach**2)
        curvature += np.where(reach > 0, gained, np.abs(matrix.diagonal()).max())
    return definiteness.is_definite(matrix, curvature)


def _implied_bounds(box: Box, n: int) -> tuple[Vector, Vector]:
    """The variables' own bounds, tightened by those of the rows."""
    lower, upper = box.lower[:n].copy(), box.upper[:n].copy()
    if not (box.layout.linear.size and (operator := box.layout.linear.operator(n)).explicit):
        return lower, upper
    A = sp.coo_array(sp.vstack([operator.to_sparse(), -operator.to_sparse()]))
    A.eliminate_zeros()
    limits, rises = np.concatenate((box.upper[n + 1 :], -box.lower[n + 1 :])), A.data > 0
    for _ in range(_ROUNDS):
        least = A.data * np.where(rises, lower[A.col], upper[A.col])
        is_open = np.isinf(least)
        least[is_open] = 0.0
        others = np.bincount(A.row, least)[A.row] - least
        ends = (limits[A.row] - others) / A.data
        holds = np.bincount(A.row, is_open)[A.row] == is_open  # all the others are bounded
        np.minimum.at(upper, A.col[holds & rises], ends[holds & rises])
        np.maximum.at(lower, A.col[holds & ~rises], ends[holds & ~rises])
    return lower, upper
