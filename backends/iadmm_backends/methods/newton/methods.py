"""The Newton methods, each as a `Method` around its compiled loop."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import replace
from functools import cached_property

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.linalg.bounded import BoundedSystem
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.method import Method, Start
from iadmm_backends.methods.newton.active_set import FactoredSteps, pieces_at
from iadmm_backends.methods.newton.dual import dual_of, first_temperature
from iadmm_backends.methods.newton.projected_steps import ProjectedSteps
from iadmm_backends.methods.newton.semismooth_steps import SemismoothSteps
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_SPARE, _ENOUGH = 1e-3, 0.3  # of the tolerance: with a factor, digits beyond it cost little
_TIGHTER = 1e3  # the check wants so much less of a violation than of a dual residual
_BARRIER_PASSES = 3000  # over the variables, in a barrier step with a cone for each
_PREDICTOR_DAMPING = 1e-10
_COOLING, _NEAR_THE_PATH = 5.0, 0.01  # the fall of the temperature, and the error at which it falls


class _Newton(Method):
    _steps: FactoredSteps | ProjectedSteps | SemismoothSteps

    def run(self, log: StepLog) -> bool:
        return self._steps.run(log)

    def candidates(self) -> Iterable[Point]:
        return [self._steps.point()]

    def stop(self) -> None:
        vars(self).pop("_steps", None)


class ActiveSet(_Newton):
    name = "active_set"

    def __init__(self, problem: Composite, system: System) -> None:
        self.problem, self.system = problem, system

    @staticmethod
    def applies(problem: Composite) -> bool:
        return problem.is_piecewise

    def cost(self) -> float:
        return costs.calls(5) + self.system.factor_seconds + self.system.solve_seconds

    def start(self, start: Start) -> int:
        self._steps = steps = FactoredSteps(self.problem, self.system)
        steps.start(start.point, pieces_at(self.problem, start.point))
        return self.problem.columns


class SemismoothNewton(_Newton):
    name = "semismooth_newton"

    def __init__(self, problem: Composite, system: System) -> None:
        self.problem, self.system = problem, system

    def cost(self) -> float:
        calls = costs.calls(10 if self.problem.is_piecewise else 70)
        overhead = calls + costs.passes(25, sum(self.problem.A.shape))
        return overhead + self.system.factor_seconds + 2 * self.system.solve_seconds

    def start(self, start: Start) -> int:
        self._steps = SemismoothSteps(self.problem, self.system, start.point, start.penalty)
        return self.problem.columns


class ProjectedNewton(_Newton):
    name = "projected_newton"

    def __init__(self, problem: Composite, system: BoundedSystem) -> None:
        self.problem, self.system = problem, system

    @staticmethod
    def applies(problem: Composite) -> bool:
        return not (problem.r.others or problem.decomposition_seconds)

    def cost(self) -> float:
        """Of the few steps that it needs in all, since they share their matrix."""
        calls = costs.calls(150 if self.problem.h.has_derivatives else 300)
        return calls + costs.passes(80, sum(self.problem.A.shape)) + self.system.seconds

    def start(self, start: Start) -> int:
        self._steps = self.steps_from(start.point, start.tol, start.tight)
        return self.problem.columns

    def steps_from(self, point: Point, tol: float, tight: bool) -> ProjectedSteps:
        wanted = tol * (_SPARE if tight and not self.system.iterative else _ENOUGH)
        return ProjectedSteps(self.problem, self.system, point, wanted, _TIGHTER if tight else 1.0)


class DualProjectedNewton(_Newton):
    """For an SVM a sweep is then a pass of dual coordinate descent, and for an entropy the Newton
    matrix has a line for each constraint and none for a variable."""

    name = "projected_newton"
    _temperature: float

    def __init__(self, problem: Composite) -> None:
        self.problem = problem

    @staticmethod
    def applies(problem: Composite) -> bool:
        return dual_of(problem) is not None

    @cached_property
    def _on_dual(self) -> ProjectedNewton | None:
        if not (dual := dual_of(self.problem)):
            return None
        rival = costs.passes(_BARRIER_PASSES, dual.rows)
        return ProjectedNewton(dual, BoundedSystem(None, dual.A, may_sweep=True, rival=rival))

    def cost(self) -> float:
        return self._on_dual.cost() if self._on_dual else math.inf

    def start(self, start: Start) -> int:
        point, self._start = start.point, start
        temperature = 1.0 if point.y.any() else first_temperature(self.problem)
        self._cool(temperature, Point(point.y, point.u, point.w, -point.x))
        return self.problem.columns

    def _cool(self, temperature: float, point: Point, is_on_path: bool = False) -> None:
        """Go on with the variables' terms times the `temperature`."""
        assert self._on_dual
        method, start = self._on_dual, self._start
        temperature = temperature if temperature > _COOLING**0.5 else 1.0
        if is_on_path:
            point = replace(point, x=self._predicted(point, temperature / self._temperature))
        self._temperature = temperature
        if temperature > 1:
            h = method.problem.h.transformed(temperature, 1.0 / temperature)
            method = ProjectedNewton(replace(method.problem, h=h), method.system)
        self._method = method
        strictness = _TIGHTER if start.tight and not self.problem.h.is_finite else 1.0
        self._steps = steps = method.steps_from(point, start.tol / strictness, start.tight)
        # On this scale the error keeps falling from one temperature to the next.
        self._warm_enough = _NEAR_THE_PATH * strictness * temperature
        steps.report_as_dual(strictness * temperature)

    def _predicted(self, point: Point, ratio: float) -> Vector:
        """The rows shrink with the temperature, as nearly as they can in the Hessian's norm."""
        dual, system = self._method.problem, self._method.system
        if system.exhausted:
            return point.x
        hessian = dual.h.hessian(point.u)
        system.weigh(hessian, dual.ridge + dual.r.base.ridge, _PREDICTOR_DAMPING, False)
        slope = (1.0 - ratio) * dual.A.rmatvec(hessian.apply(point.u))
        bounds = dual.r.base.lower, dual.r.base.upper
        return system.solve(slope, point.x, *bounds, _NEAR_THE_PATH * largest(slope))

    def run(self, log: StepLog) -> bool:
        test_below = log.test_below
        while self._temperature > 1:
            log.test_below, before = self._warm_enough, log.count
            goes_on, log.test_below = self._steps.run(log), test_below
            is_near = log.count > before and log.error <= self._warm_enough
            if is_near or not goes_on:
                self._cool(self._temperature / _COOLING, self._steps.point(), is_on_path=is_near)
            if goes_on:
                return True
        return self._steps.run(log)

    def candidates(self) -> Iterable[Point]:
        problem, found = self.problem, self._steps.point()
        x = problem.r.base.clip(0.0 - found.y)
        w = -problem.quadratic(x)[1] - problem.A.rmatvec(found.x)
        return [Point(x, w, found.w, found.x)]

    def variables(self, state: Vector) -> Vector:
        return -state
