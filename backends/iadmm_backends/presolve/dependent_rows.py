"""Equations that repeat each other, with right-hand sides that agree only to their rounding.

The margins of a survey each add up to the population, but for their tenth digit. Taken literally,
such a model is infeasible.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.certify import repair
from iadmm_backends.certify.certificates import Infeasible
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.functions import piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import FLOOR, ROUNDING

_AGREEMENT, _LOOSEST = 1e-3, 1e-6  # of the tolerance, and the largest that counts


def reconciled(
    problem: Composite, x: Vector, tol: float, may_factor: repair.MayFactor
) -> Composite | None:
    """With the nearest right-hand sides that agree, if those differ by under `tol / 1000` of each
    equation's terms. None if they agree already, or differ by more. `x` gives the sizes."""
    r, h = problem.r.base, problem.h.base
    rows, columns = np.flatnonzero(h.lower == h.upper), np.flatnonzero(r.lower < r.upper)
    if not (rows.size and largest(x) < np.inf):
        return None
    x, A, target = r.clip(x), problem.A.rows(rows), h.lower[rows] - problem.b[rows]
    terms = np.maximum(np.abs(target), A.row_norms(x))
    if not terms.any():
        return None
    terms = np.maximum(terms, FLOOR * terms.max())
    weights, zero = terms.max() / terms, np.zeros(x.size)
    equations = Separable.of(piecewise.box(rows.size, 0.0, 0.0))
    weighted = Composite(
        None,
        zero,
        zero,
        zero,
        Separable(x.size),
        A.scaled(weights, None),
        -weights * target,
        equations,
    )
    for _ in range(2 * bool(columns.size)):  # the second pass restores what the first has rounded
        start = Point(x, zero, target, target)
        x = repair.feasible(weighted, start, columns, may_factor, cautious=True).point.x
    disagreement = A @ x - target
    # Only data can disagree: a residual beyond their rounding is what the repair has left undone.
    data = np.maximum(np.abs(target), A.row_norms(x * (r.lower == r.upper)))
    allowed = _AGREEMENT * min(tol, _LOOSEST) * min(largest(data / terms), 1.0)
    if not ROUNDING < largest(disagreement / terms) <= allowed:
        return None
    b = problem.b.copy()
    b[rows] -= disagreement
    return replace(problem, b=b)


def is_rounding_of_equations(problem: Composite, proof: Infeasible, tol: float) -> bool:
    """Whether a conflict is only such a disagreement, which the repair has failed to remove."""
    r, h, y, w = problem.r.base, problem.h.base, proof.y, proof.w
    if y[h.lower < h.upper].any() or w[r.lower < r.upper].any():
        return False
    rows, columns = np.flatnonzero(y), np.flatnonzero(w)
    terms = np.append(y[rows] * (h.lower - problem.b)[rows], w[columns] * r.lower[columns])
    return abs(terms.sum()) <= _AGREEMENT * min(tol, _LOOSEST) * largest(terms)
