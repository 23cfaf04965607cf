"""The one loop: step, check, record, switch. It executes a plan and decides nothing."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from iadmm_backends.core.step_log import StepLog
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.termination import Criteria
from iadmm_backends.methods.method import Method, Start
from iadmm_backends.presolve.reduction import Part, Reduction, WarmStart
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.strategy.phases import CLOSE, SPLITTING, PhaseRule, SolverState
from iadmm_backends.strategy.plan import Plan
from iadmm_backends.strategy.workspace import Workspace


class Runner:
    """For one equilibrated problem. It keeps its factors for the next with the same matrices."""

    def __init__(self, problem: Composite, scales: ResidualScales, plan: Plan) -> None:
        self._reduction: Reduction | None = None
        self._space: Workspace | None = None
        self._of_part: Runner | None = None
        self._of_whole: Runner | None = None
        self.update(problem, scales, plan)

    def update(self, problem: Composite, scales: ResidualScales, plan: Plan) -> None:
        self.problem, self.scales, self.plan = problem, scales, plan
        if self._reduction:
            self._reduction.update(problem.expanded(), scales)
        elif self._space:
            self._space.update(problem.expanded(), plan.split, plan.options)
        elif plan.reductions:
            self._reduction = plan.reductions[0].make(problem.expanded(), scales)
        else:
            self._space = Workspace(problem.expanded(), plan.split, plan.options)
        if self._space:
            space = self._space
            problem = space.problem if problem.anchor is None else problem.with_matrix(space.A)
        self.checker = Checker(problem, scales, plan.options.tol)
        if self._of_whole:
            self._of_whole.update(self.problem, scales, plan.below(self.problem))

    def run(
        self,
        point: Point,
        criteria: Criteria,
        monitor: Monitor,
        warm_start: WarmStart,
        attempt: int = 0,
    ) -> None:
        """Offer points to the criteria until they are met, the monitor halts or the plan is
        spent."""
        if not self._reduction:
            self._take_phases(point, criteria, monitor, warm_start, attempt)
            return
        if not attempt:
            point = self._solve_parts(self._reduction, point, criteria, monitor, warm_start)
            if criteria.met or criteria.is_acceptable or monitor.halted:
                return
            if self._reduction.replaces_whole:
                criteria.test(self.checker, point, np.inf)
                return
        if not self._of_whole:
            self._of_whole = Runner(self.problem, self.scales, self.plan.below(self.problem))
        self._of_whole.run(point, criteria, monitor, warm_start, attempt)

    def _solve_parts(
        self,
        reduction: Reduction,
        point: Point,
        criteria: Criteria,
        monitor: Monitor,
        past: WarmStart,
    ) -> Point:
        reduction.begin(criteria.tol, past)
        while not (criteria.met or monitor.halted) and (part := reduction.reduce(point)):
            inner, runner, start = (
                criteria.for_part(part.rough),
                self._runner_of(part, past),
                part.start,
            )
            with monitor.within(part.lift_x):
                for attempt in range(part.attempts):
                    runner.run(start, inner, monitor, past, attempt)
                    if inner.met or inner.is_acceptable or monitor.halted:
                        break
                    start = inner.reached.point if inner.reached.error < CLOSE else start
            found = inner.reached
            point, is_candidate, known = reduction.lift(
                found.point, inner.met or inner.is_acceptable
            )
            if is_candidate or monitor.halted:
                criteria.test(self.checker, point, found.error, known)
                criteria.settle()
        return point

    def _runner_of(self, part: Part, warm_start: WarmStart) -> Runner:
        plan, last = self.plan.below(part.problem), self._of_part
        if last and last.problem.A is part.problem.A:
            last.update(part.problem, part.scales, replace(plan, reductions=last.plan.reductions))
            return last
        if warm_start.finishing and part.problem.A.explicit:
            plan = plan.without_reductions()  # projected steps form the Gram matrix themselves
        self._of_part = Runner(part.problem, part.scales, plan)
        return self._of_part

    def _take_phases(
        self,
        point: Point,
        criteria: Criteria,
        monitor: Monitor,
        warm_start: WarmStart,
        attempt: int,
    ) -> None:
        assert self._space
        now = SolverState(
            self._space, warm_start, attempt, criteria.tol, criteria.test_below, criteria.tight
        )
        for phase in self.plan.phases:
            if monitor.halted or criteria.futile:
                break
            if phase.polishes != criteria.met or not phase.when(now):
                continue
            if phase.polishes:
                self._polish(phase, now, criteria, monitor)
                continue
            start = criteria.reached.point if phase.from_best and now.best_error < CLOSE else point
            last = self._follow(phase, start, now, criteria, monitor)
            if phase is SPLITTING:
                warm_start.beta = last.beta if last else 1.0
                if last and now.opening:
                    point, now.opening_error = now.opening, last.error
            now.winner = phase if criteria.met else None
            now.best_error, now.is_acceptable = (
                criteria.best.error if criteria.best else np.inf,
                criteria.is_acceptable,
            )
        if not criteria.met:
            farthest = criteria.last
            criteria.test(self.checker, point, now.opening_error)
            criteria.last = farthest or criteria.last
            criteria.settle()
        warm_start.finishing = self.plan.options.finish is True and criteria.met and now.projects

    def _polish(
        self, phase: PhaseRule, now: SolverState, criteria: Criteria, monitor: Monitor
    ) -> None:
        trial = Criteria(criteria.tol, criteria.tight)
        self._follow(phase, criteria.reached.point, now, trial, monitor)
        if trial.met and trial.reached.doubt <= max(criteria.reached.doubt, 1.0):
            criteria.best = trial.reached

    def _follow(
        self, phase: PhaseRule, point: Point, now: SolverState, criteria: Criteria, monitor: Monitor
    ) -> StepLog | None:
        """Take the steps of one phase. Returns their log, unless the method broke down at once."""
        began = time.perf_counter()
        method, rule, beta = phase.method(now.space), phase.rule(now), now.warm_start.beta
        penalty = 1.0 / beta if self.plan.split.route == "dual" else beta
        resume = bool(now.attempt) and (self.plan.split.linearised or not self.plan.options.finish)
        start = Start(
            point, beta, penalty, criteria.tol, criteria.tight, resume, monitor.shows_blocks
        )
        log, residuals, criteria.is_eased = None, None, not rule.is_tight
        try:
            log = monitor.open(method, method.start(start), criteria.tol, began)
            while True:
                before = log.count
                rule.set_pause(log, criteria.is_acceptable)
                monitor.limit(log)
                goes_on = method.run(log)
                if log.count > before:
                    residuals = (
                        self._test(method, log, now, criteria) if rule.wants_test(log) else None
                    )
                monitor.note(residuals)
                excess = criteria.excess(residuals) if residuals else None
                if (
                    criteria.met
                    or criteria.futile
                    or monitor.halted
                    or not goes_on
                    or rule.leaves(log, excess, criteria.is_acceptable)
                ):
                    break
            if log.count and phase is SPLITTING:
                now.opening = None if criteria.met else next(iter(method.candidates()))
            elif log.count and not residuals:
                criteria.test(
                    self.checker, self._last_point(method, log, point, monitor), log.error
                )
        except np.linalg.LinAlgError:
            if log:
                monitor.note(None)
            log = None
        finally:
            method.stop()
        criteria.settle()
        now.is_exact = now.is_exact and criteria.met and criteria.reached.doubt <= 1
        return log if log and log.count else None

    def _last_point(self, method: Method, log: StepLog, start: Point, monitor: Monitor) -> Point:
        """A method's multipliers may cost it a factorisation, for which there may be no time."""
        if not monitor.is_out_of_time() or (state := log.state(log.count - 1)) is None:
            return next(iter(method.candidates()))
        problem = self.checker.problem
        x = problem.r.nearest_finite(method.variables(state))
        return Point(x, start.w, problem.A @ x + problem.b, start.y)

    def _test(
        self, method: Method, log: StepLog, now: SolverState, criteria: Criteria
    ) -> Residuals:
        """The candidates in turn, until one meets the criteria."""
        for rank, point in enumerate(method.candidates()):
            residuals = criteria.test(self.checker, point, log.error)
            if criteria.met:
                now.is_exact = rank == 0
                break
        return residuals
