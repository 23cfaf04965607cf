"""What each CVXPY constraint becomes, and the layout in which its dual value goes back."""

from __future__ import annotations

import importlib.util
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.dcp2cone.canonicalizers import CANON_METHODS

import iadmm_model as im
from iadmm_model.cvxpy.rules import Rule

CONSTRAINTS: dict[str, Rule] = {
    "Inequality": lambda c, left, right: left <= right,
    "Equality": lambda c, left, right: left == right,
    "NonNeg": lambda c, x: x >= 0,
    "NonPos": lambda c, x: x <= 0,
    "Zero": lambda c, x: x == 0,
    "PSD": lambda c, X: X >> 0,
    "SOC": lambda c, t, X: im.SOC(t, X, axis=c.axis),
    "RSOC": lambda c, t, u, X: im.RSOC(t, u, X, c.axis),
    "ExpCone": lambda c, *args: im.ExpCone(*args),
    "PowCone3D": lambda c, *args: im.PowCone3D(*args),
    "PowCone3DApprox": lambda c, *args: im.PowCone3D(*args),
    "PowConeND": lambda c, W, z, alpha: im.PowConeND(W, z, alpha, c.axis),
    "FiniteSet": lambda c, x, numbers: im.FiniteSet(x, numbers),
}
"""A rule takes the constraint and its translated arguments, followed by `alpha` if it has one."""

EXPANDED = ("SuppFuncAtom", "quantum_rel_entr", "RelEntrConeQuad", "OpRelEntrConeQuad")
"""CVXPY defines these by its own reduction to simpler cones, so it is asked for that."""


def expanded(item: Any) -> tuple[Any, list[cp.Constraint]]:
    """What takes the place of an atom or a constraint in `EXPANDED`, and further constraints."""
    is_complex = any(arg.is_complex() for arg in item.args)
    if is_complex:
        item = item.copy([_embedded(arg) for arg in item.args])
    if isinstance(item, cp.Expression):
        bound, constraints = CANON_METHODS[type(item)](item, item.args, **_context())
        return bound / 2 if is_complex else bound, constraints
    name = "approx" if hasattr(cp.constraints, "PowCone3DApprox") else "approximations"
    quadratures = importlib.import_module(f"cvxpy.reductions.cone2cone.{name}")
    return getattr(quadratures, f"{type(item).__name__}_canon")(item, item.args)


def _context() -> dict[str, Any]:
    """The cones that a reduction may use, for the versions of CVXPY that ask."""
    module = "cvxpy.utilities.solver_context"
    if importlib.util.find_spec(module) is None:
        return {}
    cones = frozenset((cp.Zero, cp.NonNeg, cp.SOC, cp.PSD, cp.ExpCone, cp.PowCone3D, cp.PowConeND))
    context = importlib.import_module(module).SolverInfo(supported_constraints=cones)
    return {"solver_context": context}


def _embedded(Z: cp.Expression) -> cp.Expression:
    A, B = cp.real(Z), cp.imag(Z)
    return cp.symmetric_wrap(cp.bmat([[A, -B], [B, A]]))


def save_dual(constraint: cp.Constraint, dual: Any) -> Any:
    """Returns what a solution lists for the constraint."""
    if dual is None or type(constraint).__name__ in EXPANDED:
        for variable in constraint.dual_variables:
            variable.save_value(None)
        return None
    if isinstance(constraint, cp.SOC):  # as a solver gives it: one cone after another
        t, X = np.ravel(dual[0]), np.asarray(dual[1])
        dual = np.column_stack((t, (X if constraint.axis else X.T).reshape(t.size, -1))).ravel()
    elif isinstance(dual, list):
        for variable, part in zip(constraint.dual_variables, dual, strict=True):
            variable.save_value(np.reshape(part, variable.shape))
        return dual
    else:
        dual = np.reshape(dual, constraint.shape) if constraint.shape else np.asarray(dual).item()
    constraint.save_dual_value(dual)
    return dual
