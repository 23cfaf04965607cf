"""When a run ends without an answer, look for a proof that there is none."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iadmm_backends.certify import repair
from iadmm_backends.certify.certificates import Infeasible, Unbounded, open_levels, recession
from iadmm_backends.certify.interior import Interior
from iadmm_backends.certify.polish import polished_conflict, polished_ray
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.runner import Runner
from iadmm_backends.driver.termination import Question
from iadmm_backends.functions import piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.presolve.reduction import WarmStart
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point, exact_pair
from iadmm_backends.problem.residual_scales import FAR, NEGLIGIBLE, ResidualScales
from iadmm_backends.strategy.phases import INTERIOR_POINT, SEMISMOOTH, PhaseRule
from iadmm_backends.strategy.plan import make_plan

_RIPE = 1e-4  # the error of an auxiliary problem, from which a failed polish is tried again
_UNMET, _GROWN = 1e-2, 100.0  # a residual of an iterate that diverges; its growth between two tries
_FEASIBLE = 1e-2  # of the tolerance
_LOOSEST = 1e-6  # a looser tolerance asks for a rougher optimum, not for a weaker proof


@dataclass(frozen=True)
class View:
    """The problem in the variables that a run has used, and the ways back to the original."""

    problem: Composite
    scales: ResidualScales
    lift: Callable[[Point], Point] = lambda point: point
    lift_x: Callable[[Vector], Vector] = np.asarray
    lift_direction: Callable[[Vector], Vector] = np.asarray
    checker: Checker | None = None
    """Its own, if it differs from the original only in units, and those suit the solution."""
    is_orthonormal: bool = False
    """Whether the run met its criteria in an orthonormal basis of the free variables."""


class Diagnosis:
    """Candidates come from any view. They are polished and checked on the original."""

    def __init__(self, checker: Checker, monitor: Monitor) -> None:
        self.checker, self.problem, self.monitor = checker, checker.problem, monitor
        self.feasible: Vector | None = None
        self.ray: Vector | None = None
        self.conflict: Infeasible | None = None
        self.may_fall = checker.lowest == -math.inf and checker.scales.moduli.min() <= NEGLIGIBLE
        self._far_x = self._far_y = FAR

    @property
    def proof(self) -> Infeasible | Unbounded | None:
        if self.feasible is not None and self.ray is not None:
            return Unbounded(self.feasible, self.ray)
        return self.conflict

    @cached_property
    def _flat(self) -> Composite:
        return recession(self.problem)

    def consider_point(self, point: Point, may_prove: bool = True) -> bool:
        """A point that may be feasible, or whose multipliers may prove that none is."""
        if self.feasible is None and not self.conflict:
            x = self.problem.r.nearest_finite(point.x)
            tol = min(self.checker.tol, _LOOSEST)
            _, relative, plain = self.checker.check.value_and_violations(x)
            if relative <= _FEASIBLE * tol and plain <= tol:
                self.feasible = x
            elif may_prove:
                self.conflict = polished_conflict(self.problem, point)
        return self.feasible is not None or self.conflict is not None

    def consider_direction(self, direction: Vector) -> bool:
        if self.may_fall and self.ray is None and not self.conflict:
            self.ray = polished_ray(self._flat, direction)
        return self.ray is not None

    @property
    def has_certificate(self) -> bool:
        """Either kind shows that there is no optimum, though a ray still needs a feasible point."""
        return self.conflict is not None or self.ray is not None

    def consider_iterate(self, found: Residuals) -> bool:
        """Without a solution, IADMM's multipliers or variables diverge along a certificate
        (Banjac, Goulart, Stellato and Boyd, 2019). They are tried each time they have grown."""
        x, y = largest(found.point.x), largest(found.point.y)
        if y > self._far_y and found.primal_residual > _UNMET:
            self._far_y, self.conflict = _GROWN * y, polished_conflict(self.problem, found.point)
        if x > self._far_x and found.dual_residual > _UNMET:
            self._far_x = _GROWN * x
            self.consider_direction(found.point.x)
        return self.has_certificate

    def search(self, view: View, last: Point, effort: int) -> None:
        """Try what the run's `last` point suggests, and then solve for the certificates."""
        problem, everything = view.problem, np.arange(view.problem.columns)
        may_factor = self.monitor.may_factor
        if self.problem.h.is_finite:
            self.feasible = self.problem.r.nearest_finite(np.zeros(self.problem.columns))

        def settles_feasibility(point: Point) -> bool:
            if self.consider_point(view.lift(point)):
                return True
            return self.consider_point(
                view.lift(repair.feasible(problem, point, everything, may_factor).point)
            )

        def settles_boundedness(direction: Vector) -> bool:
            if self.consider_direction(view.lift_direction(direction)):
                return True
            if flat.is_piecewise or not 0 < largest(direction) < math.inf:
                return False
            start = Point(direction / largest(direction), flat.center, flat.b, flat.b)
            nearest = repair.feasible(flat, start, everything, may_factor).point.x
            return self.consider_direction(view.lift_direction(nearest))

        if largest(last.x) <= FAR * view.scales.small:  # farther out, rounding hides a conflict
            self.consider_point(view.lift(last), may_prove=False)
        if self.feasible is None and not self.conflict:
            n = problem.columns
            self._solve(
                _least_violation(problem),
                lambda p: settles_feasibility(replace(p, x=p.x[:n], w=p.w[:n])),
                *(view, effort),
            )
            if not self.monitor.is_out_of_time():
                self.consider_point(view.lift(last))  # its proof is seldom the shortest
        if self.feasible is not None and self.may_fall and self.ray is None and may_factor():
            flat = recession(problem)
            if not settles_boundedness(last.x):
                steepest = replace(flat, ridge=np.ones(flat.columns))
                self._solve(steepest, lambda p: settles_boundedness(p.x), view, effort)

    def open_conflict(self) -> Infeasible | None:
        """One that holds a function to an infimum which it never attains, as `exp(x) <= 0` does.
        Points then seem feasible, so only the multipliers of the least violation are asked."""
        problem, n = self.problem.expanded(), self.problem.columns

        def settles(point: Point) -> bool:
            self.conflict = polished_conflict(problem, replace(point, x=point.x[:n]))
            return self.conflict is not None

        if not self.monitor.halted and (open_levels(problem.r) or open_levels(problem.h)):
            self._solve(_least_violation(problem), settles, View(problem, self.checker.scales), 1)
        return self.conflict

    def confirms_feasibility(self, view: View, reach: float) -> bool:
        """For a point that may lie on an asymptote, `reach` from the origin.

        The feasible point of least norm exists only if some point is feasible. On the way to it,
        one that is strictly feasible settles the matter. Without an interior, the two points must
        be of a size: the far one could otherwise owe its objective to a violation.
        """
        problem, zero = view.problem, np.zeros(view.problem.columns)
        r, h = (f.domain() or Separable(f.size) for f in (problem.r, problem.h))
        is_confirmed = False

        def settles(found: Residuals) -> bool:
            nonlocal is_confirmed
            if not found.primal_residual <= self.checker.tol:
                return False
            x = view.lift_x(found.point.x)
            is_near = reach <= FAR * max(largest(x), self.checker.scales.small)
            is_confirmed = Interior(problem, found.point.x).is_strict
            is_confirmed |= is_near and found.error <= _RIPE
            return is_confirmed

        nearest = Composite(None, zero + 1.0, zero, zero, r, problem.A, problem.b, h)
        criteria = Question(settles)
        criteria.test_below = math.inf
        self._run(nearest, criteria, view, effort=1, inside=True)
        return is_confirmed

    def _solve(
        self, problem: Composite, settles: Callable[[Point], bool], view: View, effort: int
    ) -> None:
        """Each auxiliary problem has a solution, and the usual plan finds it."""
        due = math.inf

        def asks(found: Residuals) -> bool:
            nonlocal due
            if not found.error < due:
                return False
            due = min(_RIPE, 1e-2 * found.error)
            return settles(found.point)

        self._run(problem, criteria := Question(asks), view, effort)
        if criteria.best and not (self.proof or self.monitor.is_out_of_time()):
            settles(criteria.best.point)

    def _run(
        self,
        problem: Composite,
        criteria: Question,
        view: View,
        effort: int,
        inside: bool = False,
    ) -> None:
        n = view.problem.columns
        phases = (INTERIOR_POINT, SEMISMOOTH) if inside else ()  # the others land on the boundary
        with self.monitor.within(lambda x: view.lift_x(x[:n]), cost=math.nan):
            run_auxiliary(problem, criteria, self.monitor, view.scales.small, effort, phases)


def run_auxiliary(
    problem: Composite,
    criteria: Question,
    monitor: Monitor,
    small: float = 1.0,
    effort: int = 1,
    phases: tuple[PhaseRule, ...] = (),
) -> None:
    """By its usual plan, or by these `phases`."""
    ones = np.ones(problem.columns), np.ones(problem.rows)
    scales = ResidualScales(small, problem.ridge, *ones, 1.0)
    finish = bool(monitor.options.finish)
    options = replace(monitor.options, method="auto", working_set=False, finish=finish)
    plan = make_plan(problem, scales, options)
    runner = Runner(problem, scales, replace(plan, phases=phases or plan.phases))
    x, w = exact_pair(problem.r, problem.center, problem.center, 1.0)
    start, warm_start = Point(x, w, problem.b, np.zeros(problem.rows)), WarmStart()
    for attempt in range(effort):
        if not (criteria.met or monitor.halted):
            runner.run(start, criteria, monitor, warm_start, attempt)


def _least_violation(problem: Composite) -> Composite:
    """`min |e|_1` with `x` and `Ax + b + e` in their domains. Its multiplier is the proof."""
    m, n = problem.rows, problem.columns
    r = (problem.r.domain() or Separable(n)).stacked(Separable.of(piecewise.l1(m)))
    A = Blocks((m, n + m), [(0, 0, problem.A), (0, n, Sparse.identity(m))])
    zero = np.zeros(n + m)
    return Composite(None, zero, zero, zero, r, A, problem.b, problem.h.domain() or Separable(m))
