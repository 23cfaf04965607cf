"""From a start to a status: run the plan, ask for the verdict, and retry while there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, islice

import numpy as np

from iadmm_backends.core.arrays import Vector, largest, worst
from iadmm_backends.planning.estimates import second_run_pays
from iadmm_backends.planning.legs import CLOSE
from iadmm_backends.planning.plan import Retry, make_plan, retries
from iadmm_backends.problem.certificates import Conflict, Infeasible, Unbounded
from iadmm_backends.problem.judge import Assessment, Judge
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.results import Cause
from iadmm_backends.problem.verdict import Verdict, verdict_on
from iadmm_backends.reductions.dependent_rows import reconciled
from iadmm_backends.reductions.reduction import Experience
from iadmm_backends.reductions.refinement import Refinement, resize
from iadmm_backends.run.diagnosis import Diagnosis, View
from iadmm_backends.run.goal import Goal
from iadmm_backends.run.monitor import Monitor
from iadmm_backends.run.objections import Objections
from iadmm_backends.run.runner import Runner

_NEARLY_FEASIBLE = 1e-4  # a violation up to which points are ranked by their objective
_RUNS_BEFORE_A_DIAGNOSIS = 3
_TIGHTER = 0.1  # on the goal: in new variables, and each time that a point is refuted


@dataclass(slots=True)
class Outcome:
    found: Assessment
    """The answer or, without one, the best point that was seen."""
    last: Point
    """Where to go on from."""
    is_optimal: bool = False
    proof: Infeasible | Unbounded | None = None
    runaway: Vector | None = None
    rivals: Sequence[Vector] = ()
    cause: Cause | None = None


class Search:
    def __init__(
        self, runner: Runner, monitor: Monitor, experience: Experience, may_reconcile: bool = True
    ) -> None:
        self.may_reconcile = may_reconcile
        self.runner, self.judge, self.monitor = runner, runner.judge, monitor
        self.options, self.experience = monitor.options, experience
        self.tol, self.attempt = self.options.tol, 0
        self.seen: list[Assessment] = []

    @property
    def has_stalled(self) -> bool:
        return len(self.seen) > 1

    def run(self, start: Point, most_runs: int | None = None) -> Outcome:
        self.start, self.farthest, self.refuted = start, start, False
        unsure: Verdict | None = None
        diagnosis: Diagnosis | None = None
        objections = self.objections = Objections(self.judge, self.monitor)
        for view, last, found in islice(self._runs(), most_runs):
            verdict = verdict_on(self.judge, found, self.monitor.may_factor)
            if not verdict.is_optimal and view.judge:
                verdict = self._in_own_units(view, view.judge, last) or verdict
            self.seen.append(verdict.assessment)
            if verdict.is_optimal and objections.to_optimum(verdict.assessment, view):
                verdict.is_optimal = False
            if verdict.is_optimal and (verdict.is_sure or unsure or not self._looks_again(verdict)):
                return self._optimal(verdict)
            if unsure and not self._is_lower(verdict.assessment, unsure.assessment):
                break  # a second look has found nothing against it
            unsure = verdict if verdict.is_optimal else None
            self.refuted = found.error <= self.options.tol
            self._move_on(verdict)
            # A point that lacks only its proof is first given another run.
            is_unproved = verdict.assessment.error <= self.options.tol and not verdict.conflict
            is_early = is_unproved and len(self.seen) <= _RUNS_BEFORE_A_DIAGNOSIS
            if not (unsure or is_early or self.monitor.halted or objections.is_final):
                is_close = (
                    verdict.assessment.primal_residual <= _NEARLY_FEASIBLE and not is_unproved
                )
                if is_close and not diagnosis and (outcome := self._reconciled(found, most_runs)):
                    return outcome
                diagnosis = diagnosis or Diagnosis(self.judge, self.monitor)
                if verdict.conflict:
                    diagnosis.consider_point(verdict.conflict)
                if verdict.move is not None:
                    diagnosis.consider_direction(verdict.move)
                if not diagnosis.proof:
                    diagnosis.search(view, last, self.attempt + 1)
                if diagnosis.conflict and (outcome := self._reconciled(found, most_runs)):
                    return outcome
                if diagnosis.proof and not objections.to_proof(diagnosis.proof):
                    return Outcome(found, found.point, proof=diagnosis.proof)
            if self.monitor.is_out_of_time() or self.monitor.halted or objections.is_final:
                break
        return self._optimal(unsure) if unsure else self._best_seen(start)

    def _reconciled(self, found: Assessment, most_runs: int | None) -> Outcome | None:
        """The search again, if the equations are dependent and disagree by their rounding."""
        runner, original = self.runner, self.runner.problem
        if not self.may_reconcile:
            return None
        problem = reconciled(runner.problem, found.point.x, self.tol, self.monitor.may_factor)
        if not problem:
            return None
        runner.update(problem, runner.yardstick, runner.plan)
        search = Search(runner, self.monitor, Experience(), may_reconcile=False)
        # The multipliers have drifted along the dependence.
        outcome = search.run(replace(self.start, y=np.zeros(problem.rows)), most_runs)
        if isinstance(proof := outcome.proof, Infeasible):
            # Without an interior, the least change of a right-hand side can itself be the conflict.
            point = outcome.found.point
            if not Conflict(original, proof.y, point.x, point.u).proof:
                runner.update(original, runner.yardstick, runner.plan)
                self.may_reconcile = False
                return None
        self.seen += search.seen[1:]
        return outcome

    def _runs(self) -> Iterator[tuple[View, Point, Assessment]]:
        """Each run's variables, its best point in those, and the judge's view of that point."""
        yield self._plain()
        for retry in retries(self.judge.problem, self.options, lambda: self.refuted):
            if not retry.looks:
                self.attempt += 1
                yield self._plain()
            elif refined := self._refined(retry):
                yield refined

    def _looks_again(self, verdict: Verdict) -> bool:
        return verdict.assessment.hidden_gap > 1 or second_run_pays(self.judge.problem)

    def _goal(self) -> Goal:
        self.tol *= _TIGHTER if self.refuted and not self.options.finish else 1.0
        return Goal(self.tol, sharp=bool(self.options.finish))

    def _plain(self) -> tuple[View, Point, Assessment]:
        goal, runner = self._goal(), self.runner
        runner.run(self.start, goal, self.monitor, self.experience, self.attempt)
        self.farthest = (goal.last or goal.reached).point
        return View(runner.problem.expanded(), runner.yardstick), goal.reached.point, goal.reached

    def _refined(self, retry: Retry) -> tuple[View, Point, Assessment] | None:
        last = self.seen[-1]
        if (
            retry.from_farthest
            and abs(last.objective) < last.gap_scale
            and self._runaway(last) is not None
        ):
            return None  # it would follow an infimum of zero until the objective underflows
        refinement = Refinement(self.judge.problem, self.judge.yardstick, retry.looks, retry.needs)
        refinement.begin(self.tol, Experience())
        if not (part := refinement.reduce(self.farthest if retry.from_farthest else self.start)):
            return None
        problem, yardstick, goal = part.problem, part.yardstick, self._goal()
        goal = Goal(_TIGHTER * goal.tol, goal.sharp)
        runner = Runner(problem, yardstick, make_plan(problem, yardstick, self.options))
        is_resized = retry.looks == (resize,) and not problem.is_piecewise
        if (
            is_resized
        ):  # the barrier forgets its start, and the steps after it may do better from it
            goal.test(runner.judge, part.start, math.inf)
        with self.monitor.within(part.lift_x, yardstick.cost_unit / self.judge.yardstick.cost_unit):
            runner.run(part.start, goal, self.monitor, Experience())

        def lift(point: Point) -> Point:
            return refinement.lift(point, goal.met).point

        self.farthest = lift((goal.last or goal.reached).point)
        view = View(problem.expanded(), yardstick, lift, part.lift_x, refinement.lift_direction)
        if is_resized and goal.met:
            view = replace(view, judge=runner.judge)
        view = replace(view, is_orthonormal=goal.met and refinement.is_orthonormal)
        return view, goal.reached.point, self.judge(lift(goal.reached.point))

    def _in_own_units(self, view: View, judge: Judge, last: Point) -> Verdict | None:
        """A curved function's slopes are known to a share of the largest in their group. In units
        that were chosen before the solution was known, that can be too coarse for a proof.

        The new units are powers of two, so the problem is the same. They vouch for the multipliers
        only: feasibility, and the scale of the gap, stay with the first judge.
        """
        verdict, tol = verdict_on(judge, judge(last), self.monitor.may_factor), self.options.tol
        own, point = verdict.assessment, view.lift(verdict.assessment.point)
        found = self.judge(point)
        cost = self.judge.yardstick.cost_unit / judge.yardstick.cost_unit
        gap = own.gap * max(own.gap_scale * cost / found.gap_scale, 1.0)
        error = worst(gap, found.primal_residual, own.dual_residual)
        is_proved = verdict.is_optimal and verdict.is_sure and found.hidden_violation <= 1
        if not (is_proved and error <= tol) or any(self._is_lower(a, found) for a in self.seen):
            return None
        figures = found.objective, gap, found.primal_residual, own.dual_residual, error, error
        return Verdict(Assessment(point, *figures, own.gap_is_bound, found.gap_scale), True, True)

    def _move_on(self, verdict: Verdict) -> None:
        """Choose the start of the next run. A wild point would be a poor origin."""
        closest = min(self.seen, key=lambda found: found.error)
        start = closest.point
        if not closest.error < CLOSE:  # multipliers that have run away would spoil a new run too
            start = min((found.point for found in self.seen), key=lambda p: self._merit(p.x))
            start = replace(start, w=np.zeros_like(start.w), y=np.zeros_like(start.y))
        if largest(start.x) + largest(start.y) < math.inf:
            self.start = start
        if verdict.move is not None and not verdict.is_optimal:
            point = verdict.assessment.point
            self.farthest = replace(point, x=point.x + verdict.move)

    def _merit(self, x: Vector) -> tuple[float, float]:
        """Lower is better: by the violation, and among nearly feasible points by the objective."""
        value, violation, _ = self.judge.check.value_and_violations(x)
        if not value + violation < math.inf:
            return math.inf, math.inf
        return violation if violation > _NEARLY_FEASIBLE else 0.0, value

    def _is_lower(self, new: Assessment, old: Assessment) -> bool:
        feasible = new.primal_residual <= self.options.tol and new.hidden_violation <= 1
        return feasible and new.objective < old.objective - 10 * self.options.tol * old.gap_scale

    def _optimal(self, verdict: Verdict) -> Outcome:
        found = verdict.assessment
        # Only a repaired point, or one whose gap closed on a floor, can be on its way to infinity.
        suspect = verdict.move is not None or abs(found.objective) < found.gap_scale
        direction = self._runaway(found, verdict.move) if suspect else None
        return Outcome(found, found.point, True, runaway=direction)

    def _runaway(self, found: Assessment, move: Vector | None = None) -> Vector | None:
        return self.judge.runaway(found.point.x, move)

    def _best_seen(self, start: Point) -> Outcome:
        judge, problem = self.judge, self.judge.problem
        found = closest = min(self.seen, key=lambda assessment: assessment.error)
        rivals, merits = [], []
        judged = (closest.point.x, start.x, *(a.point.x for a in self.seen))
        for x in chain(judged, self.monitor.recent()):
            rivals.append(problem.r.nearest_finite(x))
            merits.append(self._merit(rivals[-1]))
            if len(rivals) > 1 and self.monitor.is_well_past_its_time():
                break
        if min(merits) < merits[0] and not closest.error <= self.options.tol:
            x = rivals[merits.index(min(merits))]
            found = judge(replace(closest.point, x=x, u=problem.A @ x + problem.b, interior=False))
        cause = self.objections.cause
        ray = None if cause or self.monitor.is_out_of_time() else self._runaway(found)
        return Outcome(found, closest.point, runaway=ray, rivals=rivals, cause=cause)
