"""A proximal augmented Lagrangian method whose inner steps are semismooth Newton.

With `z = (x, Ax + b)`, `F = (r, h)` and the multiplier `m`, an outer step minimises over `x`

    quadratic(x) + envelope of F at (z + m / sigma) + rho/2 |x - center|^2.

The envelope's gradient is the next multiplier, and its Hessian is `sigma (I - J)` for the Jacobian
`J` of the prox: so every oracle brings all that the finish needs.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector, norm
from iadmm_backends.core.line_search import search
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.method import Progress, Start, Stepwise
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.envelope import Envelope, Side
from iadmm_backends.problem.point import Point

_MOST_INNER_STEPS = 30
_LARGEST_PENALTY = 1e8
_SMOOTH_PENALTY = 1e4  # times the curvature: the envelope is then the function, nearly
_FLOOR = 1e-3
_FIRST_PENALTY, _FIRST_PROXIMAL_WEIGHT = 6.0, 1e-4  # times IADMM's penalty
_GROWTH, _LEAP = 3.0, 25.0


class Semismooth(Stepwise):
    name = "semismooth_newton"

    def __init__(self, problem: Composite, system: System) -> None:
        self.problem, self.system = problem, system

    def cost(self) -> float:
        overhead = costs.calls(100) + costs.passes(40, sum(self.problem.A.shape))
        return overhead + self.system.factor_seconds + 2 * self.system.solve_seconds

    def steps(self, start: Start) -> Iterator[Progress]:
        return semismooth_newton(self.problem, self.system, start.point, start.penalty)


def _envelopes(function: Separable) -> Callable[[float], Envelope]:
    """For each penalty. A smooth part has a penalty of its own, which stays."""
    fixed = _SMOOTH_PENALTY * function.base.ridge * function.base.smooth
    for index, oracle in function.others:
        if oracle.smoothness < np.inf:
            fixed[index] = _SMOOTH_PENALTY * oracle.smoothness
    if not fixed.any():
        return partial(Envelope, function)
    return lambda sigma: Envelope(function, np.where(fixed > 0, fixed, sigma))


def semismooth_newton(
    problem: Composite, system: System, start: Point, penalty: float
) -> Iterator[Progress]:
    """Yield after each Newton step. `penalty` is the one that IADMM had reached on the primal."""
    A = problem.A
    of_r, of_h = _envelopes(problem.r), _envelopes(problem.h)
    x, w, y = start.x, start.w, start.y
    sigma, rho = _FIRST_PENALTY * penalty, _FIRST_PROXIMAL_WEIGHT * penalty
    primal_floor, dual_floor = max(norm(problem.b), _FLOOR), max(norm(problem.q), _FLOOR)
    while True:
        r, h = of_r(sigma), of_h(sigma)
        center, v = x, A @ x + problem.b
        columns, rows = r.at(x + r.step * w), h.at(v + h.step * y)
        gradient = problem.quadratic(x)[1]
        for steps in range(_MOST_INNER_STEPS + 1):
            stationarity = gradient + columns.multiplier + A.rmatvec(rows.multiplier)
            descent = -stationarity - rho * (x - center)
            primal_size = max(norm(x), norm(v), primal_floor)
            dual_size = max(norm(gradient), norm(rows.multiplier), dual_floor)
            primal = math.hypot(norm(x - columns.prox), norm(v - rows.prox)) / primal_size
            dual, inner = norm(stationarity) / dual_size, norm(descent) / dual_size
            if steps:
                point = Point(columns.prox, columns.multiplier, rows.prox, rows.multiplier)
                yield Progress(x, primal, dual, max(primal, dual), partial(iter, [point]))
                rounding = 1e-15 * sigma * primal_size / dual_size
                if inner <= max(primal, 0.1 * dual, rounding) or steps == _MOST_INNER_STEPS:
                    break

            system.tolerance = min(0.1, max(inner**0.5, 1e-3))
            # Levenberg and Marquardt's term keeps a step along a flat face about as long as `x`.
            damping = rho + 8.0 * inner * dual_size / primal_size
            system.factor(r.hessian(columns).shifted(problem.ridge + damping), h.hessian(rows))
            dx = system.solve_reduced(descent)
            dv, bend = A @ dx, problem.bend(dx)
            slope, curvature = -descent.dot(dx), dx.dot(bend) + rho * dx.dot(dx)
            if not slope <= 0:
                return
            if slope:
                sides = ((r, columns, dx), (h, rows, dv))
                t, (columns, rows) = search(partial(_along, sides, slope, curvature), slope)
                x, v, gradient = x + t * dx, v + t * dv, gradient + t * bend

        w, y = columns.multiplier, rows.multiplier
        # A large penalty amplifies rounding in the multiplier.
        growth = 0.2 if primal < 0.1 * rounding else _growth(steps)
        sigma = min(sigma * growth, _LARGEST_PENALTY * max(penalty, 1.0))
        rho = max(rho / max(growth, _GROWTH), 1e-14)


def _growth(steps: int) -> float:
    """The factor on the penalty: the easier the last subproblem was, the larger."""
    if steps < 8:
        return _LEAP if steps == 1 else _GROWTH
    return 2.0 if steps < _MOST_INNER_STEPS else 0.5


def _along(
    sides: Iterable[tuple[Envelope, Side, Vector]], slope: float, curvature: float, t: float
) -> tuple[float, tuple[Side, Side]]:
    """The slope a length `t` along a step, and the envelopes there."""
    moved, slope = [], slope + t * curvature
    for envelope, side, direction in sides:
        moved.append(envelope.at(side.argument + t * direction))
        slope += direction.dot(moved[-1].multiplier - side.multiplier)
    return slope, (moved[0], moved[1])
