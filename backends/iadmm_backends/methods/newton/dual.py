"""Projected Newton steps on the dual, where the terms on the variables are strictly convex.

With `F` for those terms, the dual is `min h*(y) - b'y + F*(-A'y)`. It has the composite form again:
`F*` is a smooth loss, and `h*` is kinks and bounds. A free variable becomes a constraint on `y`.
For an SVM a sweep is then a pass of dual coordinate descent, and for an entropy the Newton matrix
has a line for each constraint and none for a variable.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property, partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.functions.legendre import SmoothConjugate, tabled_conjugate
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.bounded import BoundedSystem
from iadmm_backends.methods.method import Progress, Start, Stepwise
from iadmm_backends.methods.newton.multipliers import SHARPER, Multipliers
from iadmm_backends.methods.newton.projected import Projected
from iadmm_backends.methods.split import Block
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_BARRIER_PASSES = 3000  # over the variables, in a barrier step with a cone for each
_MOST_LOOSE = 10  # variables without curvature, each of which is a constraint of the dual


class Dual(Stepwise):
    name = "projected_newton"

    def __init__(self, problem: Composite) -> None:
        self.problem = problem

    @staticmethod
    def applies(problem: Composite) -> bool:
        r, h = problem.r, problem.h
        if problem.P or h.others or h.has_derivatives or any(f.width > 1 for _, f in r.others):
            return False
        loose = r.in_base & (problem.ridge + r.base.ridge == 0)
        return int(np.count_nonzero(loose)) <= _MOST_LOOSE

    @cached_property
    def _steps(self) -> Projected | None:
        if not (dual := _dual_of(self.problem)):
            return None
        kind = Projected if dual.h.has_derivatives else Multipliers
        rival = costs.passes(_BARRIER_PASSES, dual.rows)
        return kind(dual, BoundedSystem(None, dual.A, may_sweep=True, rival=rival))

    def cost(self) -> float:
        return self._steps.cost() if self._steps else math.inf

    def steps(self, start: Start) -> Iterator[Progress]:
        assert self._steps
        point = start.point
        turned = Point(point.y, point.u, point.w, -point.x)
        strictness = SHARPER if start.sharp and not self.problem.h.is_finite else 1.0
        aim = Start(turned, tol=start.tol / strictness, sharp=start.sharp)
        for progress in self._steps.steps(aim):
            found = next(iter(progress.candidates()))
            residuals = progress.dual_residual, progress.primal_residual
            yield Progress(
                -found.y, *residuals, strictness * progress.error, partial(self._turned, found)
            )

    def _turned(self, found: Point) -> list[Point]:
        problem = self.problem
        x = problem.r.base.clip(0.0 - found.y)
        w = -problem.quadratic(x)[1] - problem.A.rmatvec(found.x)
        return [Point(x, w, found.w, found.x)]


def _dual_of(problem: Composite) -> Composite | None:
    """In the variable `y`, with the rows `A'y + q`. Their multiplier is minus `x`."""
    r, (m, n) = problem.r, problem.A.shape
    on_y, is_right = tabled_conjugate(problem.h.base)
    if not is_right.all():
        return None
    if any(problem.ridge[index].any() or not SmoothConjugate.exists(f) for index, f in r.others):
        return None
    ridge = problem.ridge
    F = Block(r.base, None, ridge, -ridge * problem.center).as_oracle(n)
    assert isinstance(F, Piecewise)
    base, is_right = tabled_conjugate(F)
    parts, rest = list(r.others), np.flatnonzero(~is_right)
    if rest.size:
        parts.append((rest, F.take(rest)))
        if not SmoothConjugate.exists(parts[-1][1]):
            return None
    for index, _ in parts:
        base.table[:, index] = Piecewise.of(1).table
    loss = Separable(n, [(index, SmoothConjugate(f)) for index, f in parts], base)
    loss, zeros = loss.transformed(stretch=-1.0), np.zeros(m)
    on_variables = Separable.of(on_y)
    return Composite(None, zeros, zeros, -problem.b, on_variables, problem.A.T, problem.q, loss)
