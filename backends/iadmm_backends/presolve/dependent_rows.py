"""Equations that repeat each other, with right-hand sides that agree only to their rounding.

The margins of a survey each add up to the population, but for their tenth digit. Taken literally,
such a model is infeasible.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.certify.certificates import Infeasible
from iadmm_backends.certify.repair import MayFactor
from iadmm_backends.core.arrays import Vector, largest, norm
from iadmm_backends.linalg.choice import any_system
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.residual_scales import FLOOR, ROUNDING

_AGREEMENT, _LOOSEST = 1e-3, 1e-6  # of the tolerance, and the largest that counts
_DAMPING, _INEXACT, _MOST_SOLVES = 1e-6, 1e-4, 30


def reconciled(
    problem: Composite, x: Vector, tol: float, may_factor: MayFactor
) -> Composite | None:
    """With the nearest right-hand sides that agree, if those differ by under `tol / 1000` of each
    equation's terms. None if they agree already, or differ by more. `x` gives the sizes."""
    r, h = problem.r.base, problem.h.base
    rows = np.flatnonzero(h.lower == h.upper)
    if not (rows.size and largest(x) < np.inf):
        return None
    A = problem.A if rows.size == problem.rows else problem.A.rows(rows)
    x, target = r.clip(x), h.lower[rows] - problem.b[rows]
    terms = np.maximum(np.abs(target), A.row_norms(x))
    if not terms.any():
        return None
    terms = np.maximum(terms, FLOOR * terms.max())
    if not may_factor():
        return None
    x, disagreement = _nearest(A, target, terms, x, 1.0 * (r.lower < r.upper))
    # Only data can disagree: a residual beyond their rounding is what the repair has left undone.
    data = np.maximum(np.abs(target), A.row_norms(x * (r.lower == r.upper)))
    allowed = _AGREEMENT * min(tol, _LOOSEST) * min(largest(data / terms), 1.0)
    if not ROUNDING < largest(disagreement / terms) <= allowed:
        return None
    b = problem.b.copy()
    b[rows] -= disagreement
    return replace(problem, b=b)


def _nearest(
    A: Operator, target: Vector, terms: Vector, x: Vector, is_free: Vector
) -> tuple[Vector, Vector]:
    """The point near `x` with the least residual relative to the `terms`, and that residual.

    The damping keeps a move out of the directions that the equations barely feel, where it would
    chase their rounding. Repeated solves make up for it in all others.
    """
    residual, lengths = A @ x - target, A.row_norms(is_free) / terms
    if not lengths.any():
        return x, residual
    system = any_system(None, A.T)
    system.tolerance = _INEXACT
    try:
        system.factor_diagonal(_DAMPING * (lengths[lengths > 0].min() * terms) ** 2, is_free)
        for _ in range(_MOST_SOLVES):
            x, before = x - is_free * A.rmatvec(system.solve_reduced(residual)), residual
            residual = A @ x - target
            if not ROUNDING < norm(residual / terms) < 0.9 * norm(before / terms):
                break
    except np.linalg.LinAlgError:
        pass
    return x, residual


def is_rounding_of_equations(problem: Composite, proof: Infeasible, tol: float) -> bool:
    """Whether a conflict is only such a disagreement, which the repair has failed to remove."""
    r, h, y, w = problem.r.base, problem.h.base, proof.y, proof.w
    if y[h.lower < h.upper].any() or w[r.lower < r.upper].any():
        return False
    rows, columns = np.flatnonzero(y), np.flatnonzero(w)
    terms = np.append(y[rows] * (h.lower - problem.b)[rows], w[columns] * r.lower[columns])
    return abs(terms.sum()) <= _AGREEMENT * min(tol, _LOOSEST) * largest(terms)
