"""Newton steps for a smooth loss, with the kinks and bounds of `r` kept exactly.

Each entry of `x` is held to one piece of `r`, on which `r` is quadratic. The Newton equations then
have bounds, and their solution puts entries exactly on a kink or a bound.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from functools import partial

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.core.line_search import doubling_search, search
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import pieces
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.bounded import BoundedSystem
from iadmm_backends.methods.method import Progress, Start, Stepwise
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_Derivatives = tuple[Vector, Vector]


_SPARE, _ENOUGH = 1e-3, 0.3  # of the tolerance: with a factor, digits beyond it cost little


class Projected(Stepwise):
    name = "projected_newton"

    def __init__(self, problem: Composite, system: BoundedSystem) -> None:
        self.problem, self.system = problem, system

    @staticmethod
    def applies(problem: Composite) -> bool:
        return problem.h.has_derivatives and not problem.r.others

    def cost(self) -> float:
        """Of the few steps that it needs in all, since they share their matrix."""
        return costs.calls(300) + costs.passes(120, sum(self.problem.A.shape)) + self.system.seconds

    def steps(self, start: Start) -> Iterator[Progress]:
        return projected_newton(self.problem, self.system, start.point, self.wanted(start))

    def wanted(self, start: Start) -> float:
        """The relative residual to aim at."""
        return start.tol * (_SPARE if start.sharp and not self.system.iterative else _ENOUGH)


def projected_newton(
    problem: Composite, system: BoundedSystem, start: Point, wanted: float
) -> Iterator[Progress]:
    """Yield after each step. `wanted` is the relative residual that the caller is after."""
    A, P, h, r = problem.A, problem.P, problem.h, problem.r.base
    x = r.clip(start.x)
    v = A @ x + problem.b
    y, curvature = h.derivatives(v)
    ridge, damping = problem.ridge + r.ridge, 1e-12
    is_smooth = r.has_derivatives  # and so no kink or bound ends a step
    for steps in itertools.count():
        gradient = problem.quadratic(x)[1] + A.rmatvec(y)
        slope, low, high, residual = pieces.projected_slopes(r.table, x, gradient)
        size = max(largest(gradient), 1e-3 * largest(y), 1e-3 * largest(problem.q), 1e-9)
        error = residual / size
        if steps:
            yield Progress(x, 0.0, error, error, partial(iter, [Point(x, -gradient, v, y)]))
        if system.exhausted:
            return

        # A quadratic model is exact, and so worth solving to the end.
        accuracy = min(max(0.1 * error if h.others else 0.0, wanted / error if error else 1), 0.1)
        system.weigh(h.hessian(v) if h.widest > 1 else Structured(curvature), ridge, damping)
        target = system.solve(slope, x, low, high, accuracy * residual)

        dx = target - x
        descent, bend = slope.dot(dx), dx.dot(ridge * dx + P @ dx if P else ridge * dx)
        if not descent <= 0:
            return
        t = 1.0
        if descent:
            line = partial(_along, h, v, y, A @ dx, descent, bend)
            t, (v, (y, curvature)) = (doubling_search if is_smooth else search)(line, descent)
        x = target if t == 1.0 else r.clip(x + t * dx)
        # Where the loss is flat, only damping keeps a step in proportion.
        damping = max(100 * damping, 1e-6) if t < 0.1 else max(damping / 10, 1e-12)


def _along(
    h: Separable, v: Vector, y: Vector, dv: Vector, descent: float, bend: float, t: float
) -> tuple[float, tuple[Vector, _Derivatives]]:
    """The objective's slope a length `t` along the step, and the state of the loss there."""
    moved = v + t * dv
    derivatives = h.derivatives(moved)
    return descent + t * bend + dv.dot(derivatives[0] - y), (moved, derivatives)
