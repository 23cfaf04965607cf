"""Whether integer points can follow a ray on which the relaxation is unbounded."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.problem.results import OPTIMAL, UNBOUNDED
from iadmm_model.integers.budget import Budget
from iadmm_model.integers.linear import linear_program
from iadmm_model.integers.mixed import Mixed, picking, with_rows
from iadmm_model.integers.relaxations import Afresh

_LONGEST_STEPS = (1, 2, 3, 12, 60, 2520)  # of any one integer, with many divisors
_CLEAR_FALL = 1e-6  # of the terms of the objective along a ray


def feasibility_problem(mixed: Mixed) -> Mixed:
    """The same points, with an objective of zero."""
    problem, zeros = mixed.problem, np.zeros(mixed.problem.columns)
    r, h = (f.domain() or Separable(f.size) for f in (problem.r, problem.h))
    free = replace(problem, P=None, ridge=zeros, q=zeros, r=r, h=h, constant=0.0, anchor=None)
    return mixed.changed(free)


def integer_ray(mixed: Mixed, ray: Vector, budget: Budget) -> Vector | None:
    """A ray that proves the problem unbounded if it has any integer point; None if none is found.

    Floats are rational, so a polyhedron with a ray also has one in whole steps. On a curved set
    such steps have to be found.
    """
    problem, moves = mixed.problem, ray[mixed.integers]
    if problem.is_piecewise or not moves.any() or linear_program(mixed):
        return ray
    n, zeros = problem.columns, np.zeros(problem.columns)
    r, h = problem.r.recession(), problem.h.recession()
    cone = replace(
        problem, P=None, ridge=zeros, r=r, h=h, b=0 * problem.b, constant=0.0, anchor=None
    )
    for flat in (picking(np.flatnonzero(problem.ridge), n), problem.P and problem.P.to_sparse()):
        if flat is not None:
            cone = with_rows(cone, flat, Piecewise.of(flat.shape[0], lower=0.0, upper=0.0))
    directions = Afresh(mixed.changed(cone), budget)
    for longest in _LONGEST_STEPS:
        steps = np.round(moves * longest / largest(moves))
        if (steps < r.base.lower[mixed.integers]).any():
            continue
        if (steps > r.base.upper[mixed.integers]).any():
            continue
        found = directions.solve((steps, steps))
        if found.status == UNBOUNDED:
            return found.ray
        if found.status == OPTIMAL and found.solution:
            x, fall = found.solution.x, -found.solution.objective
            if fall > _CLEAR_FALL * np.abs(problem.q).dot(np.abs(x)):
                return x
    return None
