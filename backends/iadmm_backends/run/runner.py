"""The one loop: step, judge, record, switch. It executes a plan and decides nothing."""

from __future__ import annotations

import time
from dataclasses import replace

import numpy as np

from iadmm_backends.core.step_log import StepLog
from iadmm_backends.methods.method import Method, Start
from iadmm_backends.planning.legs import CLOSE, SPLITTING, Leg, Situation
from iadmm_backends.planning.plan import Plan
from iadmm_backends.planning.workspace import Workspace
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.judge import Assessment, Judge
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.yardstick import Yardstick
from iadmm_backends.reductions.reduction import Experience, Part, Reduction
from iadmm_backends.run.goal import Goal
from iadmm_backends.run.monitor import Monitor


class Runner:
    """For one equilibrated problem. It keeps its factors for the next with the same matrices."""

    def __init__(self, problem: Composite, yardstick: Yardstick, plan: Plan) -> None:
        self._reduction: Reduction | None = None
        self._space: Workspace | None = None
        self._of_part: Runner | None = None
        self._of_whole: Runner | None = None
        self.update(problem, yardstick, plan)

    def update(self, problem: Composite, yardstick: Yardstick, plan: Plan) -> None:
        self.problem, self.yardstick, self.plan = problem, yardstick, plan
        if self._reduction:
            self._reduction.update(problem.expanded(), yardstick)
        elif self._space:
            self._space.update(problem.expanded(), plan.split, plan.options)
        elif plan.stages:
            self._reduction = plan.stages[0].make(problem.expanded(), yardstick)
        else:
            self._space = Workspace(problem.expanded(), plan.split, plan.options)
        if self._space:
            problem = (
                self._space.problem if problem.anchor is None else replace(problem, A=self._space.A)
            )
        self.judge = Judge(problem, yardstick, plan.options.tol)
        if self._of_whole:
            self._of_whole.update(self.problem, yardstick, plan.below(self.problem))

    def run(
        self, point: Point, goal: Goal, monitor: Monitor, experience: Experience, attempt: int = 0
    ) -> None:
        """Offer points to the goal until it is met, the monitor halts or the plan is spent."""
        if not self._reduction:
            self._take_legs(point, goal, monitor, experience, attempt)
            return
        if not attempt:
            point = self._solve_parts(self._reduction, point, goal, monitor, experience)
            if goal.met or goal.will_do or monitor.halted:
                return
        if not self._of_whole:
            self._of_whole = Runner(self.problem, self.yardstick, self.plan.below(self.problem))
        self._of_whole.run(point, goal, monitor, experience, attempt)

    def _solve_parts(
        self, reduction: Reduction, point: Point, goal: Goal, monitor: Monitor, past: Experience
    ) -> Point:
        reduction.begin(goal.tol, past)
        while not (goal.met or monitor.halted) and (part := reduction.reduce(point)):
            inner, runner, start = (
                goal.for_part(part.rough),
                self._runner_of(part, past),
                part.start,
            )
            with monitor.within(part.lift_x):
                for attempt in range(part.attempts):
                    runner.run(start, inner, monitor, past, attempt)
                    if inner.met or inner.will_do or monitor.halted:
                        break
                    start = inner.reached.point if inner.reached.error < CLOSE else start
            found = inner.reached
            point, is_candidate, known = reduction.lift(found.point, inner.met or inner.will_do)
            if is_candidate or monitor.halted:
                goal.test(self.judge, point, found.error, known)
                goal.settle()
        return point

    def _runner_of(self, part: Part, experience: Experience) -> Runner:
        plan, last = self.plan.below(part.problem), self._of_part
        if last and last.problem.A is part.problem.A:
            last.update(part.problem, part.yardstick, replace(plan, stages=last.plan.stages))
            return last
        if experience.finishing and part.problem.A.explicit:
            plan = plan.without_stages()  # projected steps form the Gram matrix themselves
        self._of_part = Runner(part.problem, part.yardstick, plan)
        return self._of_part

    def _take_legs(
        self, point: Point, goal: Goal, monitor: Monitor, experience: Experience, attempt: int
    ) -> None:
        assert self._space
        now = Situation(self._space, experience, attempt, goal.tol, goal.test_below, goal.sharp)
        for leg in self.plan.legs:
            if monitor.halted or leg.polishes != goal.met or not leg.when(now):
                continue
            if leg.polishes:
                self._polish(leg, now, goal, monitor)
                continue
            start = goal.reached.point if leg.from_best and now.best_error < CLOSE else point
            last = self._follow(leg, start, now, goal, monitor)
            if leg is SPLITTING:
                experience.beta = last.beta if last else 1.0
                if last and now.opening:
                    point, now.opening_error = now.opening, last.error
            now.winner = leg if goal.met else None
            now.best_error, now.will_do = goal.best.error if goal.best else np.inf, goal.will_do
        if not goal.met:
            farthest = goal.last
            goal.test(self.judge, point, now.opening_error)
            goal.last = farthest or goal.last
            goal.settle()
        experience.finishing = self.plan.options.finish is True and goal.met and now.projects

    def _polish(self, leg: Leg, now: Situation, goal: Goal, monitor: Monitor) -> None:
        trial = Goal(goal.tol, goal.sharp)
        self._follow(leg, goal.reached.point, now, trial, monitor)
        if trial.met and trial.reached.doubt <= max(goal.reached.doubt, 1.0):
            goal.best = trial.reached

    def _follow(
        self, leg: Leg, point: Point, now: Situation, goal: Goal, monitor: Monitor
    ) -> StepLog | None:
        """Take the steps of one leg. Returns their log, unless the method broke down at once."""
        began = time.perf_counter()
        method, pace, beta = leg.method(now.space), leg.pace(now), now.experience.beta
        penalty = 1.0 / beta if self.plan.split.route == "dual" else beta
        resume = bool(now.attempt) and (self.plan.split.fused or not self.plan.options.finish)
        start = Start(point, beta, penalty, goal.tol, goal.sharp, resume, monitor.shows_blocks)
        log, assessment, goal.is_eased = None, None, not pace.is_sharp
        try:
            log = monitor.open(method, method.start(start), goal.tol, began)
            while True:
                before = log.count
                pace.set_pause(log, goal.will_do)
                monitor.limit(log)
                goes_on = method.run(log)
                if log.count > before:
                    assessment = (
                        self._test(method, log, now, goal) if pace.wants_test(log) else None
                    )
                monitor.note(assessment)
                excess = goal.excess(assessment) if assessment else None
                if (
                    goal.met
                    or monitor.halted
                    or not goes_on
                    or pace.leaves(log, excess, goal.will_do)
                ):
                    break
            if log.count and leg is SPLITTING:
                now.opening = None if goal.met else next(iter(method.candidates()))
            elif log.count and not assessment:
                goal.test(self.judge, self._last_point(method, log, point, monitor), log.error)
        except np.linalg.LinAlgError:
            if log:
                monitor.note(None)
            log = None
        finally:
            method.stop()
        goal.settle()
        now.is_exact = now.is_exact and goal.met and goal.reached.doubt <= 1
        return log if log and log.count else None

    def _last_point(self, method: Method, log: StepLog, start: Point, monitor: Monitor) -> Point:
        """A method's multipliers may cost it a factorisation, for which there may be no time."""
        if not monitor.is_out_of_time() or (state := log.state(log.count - 1)) is None:
            return next(iter(method.candidates()))
        problem = self.judge.problem
        x = problem.r.nearest_finite(method.variables(state))
        return Point(x, start.w, problem.A @ x + problem.b, start.y)

    def _test(self, method: Method, log: StepLog, now: Situation, goal: Goal) -> Assessment:
        """The candidates in turn, until one meets the goal."""
        for rank, point in enumerate(method.candidates()):
            assessment = goal.test(self.judge, point, log.error)
            if goal.met:
                now.is_exact = rank == 0
                break
        return assessment
