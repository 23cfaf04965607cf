"""From a start to a status: run the plan, check its point, and retry while there is none."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from itertools import chain, islice

import numpy as np

from iadmm_backends.certify.certificates import Conflict, Infeasible
from iadmm_backends.certify.status import PointStatus, status_of
from iadmm_backends.core.arrays import EPSILON, Vector, largest, worst
from iadmm_backends.driver.degeneracy import Degeneracy
from iadmm_backends.driver.diagnosis import Diagnosis, View
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.objections import Objections
from iadmm_backends.driver.outcome import Outcome
from iadmm_backends.driver.runner import Runner
from iadmm_backends.driver.termination import Criteria
from iadmm_backends.presolve.dependent_rows import reconciled
from iadmm_backends.presolve.facial import Faces
from iadmm_backends.presolve.reconditioning import Reconditioning, resize
from iadmm_backends.presolve.reduction import Part, WarmStart
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import FAR, ROUNDING
from iadmm_backends.strategy.estimates import second_run_pays
from iadmm_backends.strategy.phases import CLOSE, DUAL
from iadmm_backends.strategy.plan import Retry, make_plan, retries

_NEARLY_FEASIBLE = 1e-4  # a violation up to which points are ranked by their objective
_RUNS_BEFORE_A_DIAGNOSIS = 3
_IDLE_RUNS = 2  # of a problem with semidefinite cones, once its faces have led nowhere
_ALL_BUT_SOLVED = 1e-3  # an error that rules out a conflict or a ray with a margin
_TIGHTER = 0.1  # on the criteria: in new variables, and each time that a point is refuted


def _excused(x: Vector, violation: float) -> float:
    """How much of it the relative figures may have put down to the rounding of a huge entry."""
    return min(violation, ROUNDING * largest(x))


class Search:
    def __init__(
        self, runner: Runner, monitor: Monitor, warm_start: WarmStart, may_reconcile: bool = True
    ) -> None:
        self.may_reconcile, self.is_on_a_face = may_reconcile, False
        self.runner, self.checker, self.monitor = runner, runner.checker, monitor
        self.options, self.warm_start = monitor.options, warm_start
        self.tol, self.attempt = self.options.tol, 0
        self.seen: list[Residuals] = []
        self.degeneracy: Degeneracy | None = None

    @property
    def has_stalled(self) -> bool:
        return len(self.seen) > 1

    @cached_property
    def diagnosis(self) -> Diagnosis:
        return Diagnosis(self.checker, self.monitor)

    def run(self, start: Point, most_runs: int | None = None) -> Outcome:
        self.start, self.farthest, self.refuted = start, start, False
        # The dual of equations that disagree is unbounded, and Newton steps would drift along it.
        is_dual = any(phase.method is DUAL.method for phase in self.runner.plan.phases)
        if is_dual and (outcome := self._reconciled(None, most_runs)):
            return outcome
        unsure: PointStatus | None = None
        has_diagnosed = False
        objections = self.objections = Objections(self.checker, self.monitor)
        for view, last, found in islice(self._runs(), most_runs):
            if self.degeneracy and (outcome := self.degeneracy.with_multipliers(found.point)):
                return outcome
            status = status_of(self.checker, found, self.monitor.may_factor)
            if not status.is_optimal and view.checker:
                status = self._in_own_units(view, view.checker, last) or status
            self.seen.append(status.residuals)
            if status.is_optimal and objections.to_optimum(status.residuals, view):
                status.is_optimal = False
            is_settled = status.is_optimal or unsure is not None
            is_settled = is_settled or (len(self.seen) == 1 and self.diagnosis.has_certificate)
            if not is_settled or objections.doubts_feasibility:
                if outcome := self._on_a_face(found):
                    return outcome
                if (
                    self.degeneracy
                    and self.degeneracy.may_be_empty
                    and objections.doubts_feasibility
                ):
                    status.is_optimal = False
                    objections.blame_asymptote(found.point)
            if (
                status.is_optimal
                and not self.is_on_a_face
                and self._rests_on_rounding(status.residuals)
            ):
                if outcome := self._on_a_face(status.residuals):
                    return outcome
                status.is_optimal = not (self.degeneracy and self.degeneracy.has_found_a_face)
            if status.is_optimal and (status.is_sure or unsure or not self._runs_again(status)):
                return self._optimal(status)
            if unsure and not self._is_lower(status.residuals, unsure.residuals):
                break  # a second run has found nothing against it
            unsure = status if status.is_optimal else None
            self.refuted, heading = found.error <= self.options.tol, self.farthest.x
            self._move_on(status)
            # A point that lacks only its proof, or its last digits, is first given another run.
            is_unproved = status.residuals.error <= self.options.tol and not status.conflict
            is_early = len(self.seen) <= _RUNS_BEFORE_A_DIAGNOSIS
            is_early &= is_unproved or self._is_all_but_solved()
            if not (unsure or is_early or self.monitor.halted or objections.is_final):
                is_close = status.residuals.primal_residual <= _NEARLY_FEASIBLE and not is_unproved
                tries_reconciling = is_close and not has_diagnosed
                if tries_reconciling and (outcome := self._reconciled(found, most_runs)):
                    return outcome
                diagnosis, has_diagnosed = self.diagnosis, True
                if status.conflict:
                    diagnosis.consider_point(status.conflict)
                if status.move is not None:
                    diagnosis.consider_direction(status.move)
                if largest(heading) > FAR and not self.is_on_a_face:
                    diagnosis.consider_direction(heading)
                if not diagnosis.proof and (diagnosis.ray is not None or self._may_diagnose()):
                    diagnosis.may_fall &= not self.is_on_a_face
                    diagnosis.search(view, last, self.attempt + 1)
                if diagnosis.conflict and (outcome := self._reconciled(found, most_runs)):
                    return outcome
                if diagnosis.proof and not objections.to_proof(diagnosis.proof):
                    return Outcome(found, found.point, proof=diagnosis.proof)
            if self.monitor.is_out_of_time() or self.monitor.halted or objections.is_final:
                break
            if self.degeneracy and self._idle_runs() >= _IDLE_RUNS:
                break
        if unsure:
            return self._optimal(unsure)
        if proof := Diagnosis(self.checker, self.monitor).open_conflict():
            return Outcome(self.seen[0], self.seen[0].point, proof=proof)
        return self._best_seen(start)

    def _on_a_face(self, found: Residuals) -> Outcome | None:
        """Once, since the faces belong to the problem and not to a run."""
        if self.degeneracy or self.is_on_a_face or self.monitor.halted:
            return None
        if not (self.options.is_automatic and Faces.applies(self.checker.problem)):
            return None

        def solve(part: Part) -> Outcome:
            problem, scales = part.problem, part.scales
            plan = make_plan(problem, scales, replace(self.options, working_set=False))
            search = Search(Runner(problem, scales, plan), self.monitor, WarmStart(), False)
            search.is_on_a_face = True
            with self.monitor.within(part.lift_x):
                outcome = search.run(part.start, most_runs=1)
            outcome.is_optimal &= not search.objections.doubts_feasibility
            outcome.is_optimal &= not search._rests_on_rounding(outcome.found)
            outcome.last = search.farthest
            return outcome

        def accepts(found: Residuals) -> Outcome | None:
            status = status_of(self.checker, found, lambda: False)
            if not status.is_optimal:
                return None
            view = View(self.checker.problem.expanded(), self.checker.scales)
            objections = Objections(self.checker, self.monitor)
            if objections.to_optimum(status.residuals, view) or objections.doubts_feasibility:
                self.objections.doubts_feasibility |= objections.doubts_feasibility
                return None
            return self._optimal(status)

        self.degeneracy = Degeneracy(self.checker, self.monitor, solve, accepts)
        is_in_doubt = self.objections.doubts_feasibility
        outcome = self.degeneracy.resolve(found, self.farthest, is_in_doubt)
        if not (outcome or is_in_doubt) and self.objections.doubts_feasibility:
            return self.degeneracy.resolve(found, self.farthest, True)
        return outcome

    def _rests_on_rounding(self, found: Residuals) -> bool:
        """Whether the multipliers price the rows' rounding above the tolerance. The data's own
        rounding can give a matrix the thin interior that it was not meant to have, and with that
        an optimum which is far from the one on its face."""
        problem, point = self.checker.problem, found.point
        if not (largest(point.y) > FAR and Faces.applies(problem)):
            return False
        terms = problem.A.row_norms(point.x) + np.abs(problem.b)
        return bool(EPSILON * np.abs(point.y).dot(terms) > self.options.tol * found.gap_scale)

    def _may_diagnose(self) -> bool:
        """With semidefinite cones it costs several solves. It is spent once, and not on a problem
        that a run has all but solved."""
        if not (self.degeneracy or self.is_on_a_face):
            return True
        first = self.seen[0]
        # A point that has run away has small residuals too, but no small gap.
        is_feasible = max(first.primal_residual, first.dual_residual) <= self.options.tol
        is_near = first.error <= _ALL_BUT_SOLVED or (is_feasible and first.gap < 1)
        return len(self.seen) == 1 and not is_near

    def _is_all_but_solved(self) -> bool:
        """Whether some run has lacked only the last digits of its gap."""
        tol = self.options.tol
        gaps = (a.gap for a in self.seen if max(a.primal_residual, a.dual_residual) <= tol)
        return not self.degeneracy and tol < min(gaps, default=1.0) < _ALL_BUT_SOLVED

    def _idle_runs(self) -> int:
        """Since the last that has halved the error."""
        errors = np.fmin.accumulate([found.error for found in self.seen])
        return int(np.count_nonzero(~(errors > 2 * errors[-1]))) - 1

    def _reconciled(self, found: Residuals | None, most_runs: int | None) -> Outcome | None:
        """The search anew, if the equations are dependent and disagree by their rounding. Before
        the first run, nothing is `found`."""
        runner, original = self.runner, self.runner.problem
        if not self.may_reconcile:
            return None
        x = (found.point if found else self.start).x
        problem = reconciled(runner.problem, x, self.tol, self.monitor.may_factor)
        if not problem:
            return None
        runner.update(problem, runner.scales, runner.plan)
        search = Search(runner, self.monitor, WarmStart(), may_reconcile=False)
        # The multipliers have drifted along the dependence.
        start = replace(self.start, y=np.zeros(problem.rows)) if found else self.start
        outcome = search.run(start, most_runs)
        if isinstance(proof := outcome.proof, Infeasible):
            # Without an interior, the least change of a right-hand side can itself be the conflict.
            point = outcome.found.point
            if not Conflict(original, proof.y, point.x, point.u).proof:
                runner.update(original, runner.scales, runner.plan)
                self.may_reconcile = False
                return None
        self.seen += search.seen[1:]
        return outcome

    def _runs(self) -> Iterator[tuple[View, Point, Residuals]]:
        """Each run's variables, its best point in those, and the check's view of that point."""
        yield self._plain()
        for retry in retries(self.checker.problem, self.options, lambda: self.refuted):
            if not retry.changes:
                self.attempt += 1
                yield self._plain()
            elif refined := self._refined(retry):
                yield refined

    def _runs_again(self, status: PointStatus) -> bool:
        return status.residuals.hidden_gap > 1 or second_run_pays(self.checker.problem)

    def _criteria(self) -> Criteria:
        self.tol *= _TIGHTER if self.refuted and not self.options.finish else 1.0
        return Criteria(self.tol, tight=bool(self.options.finish))

    def _plain(self) -> tuple[View, Point, Residuals]:
        criteria, runner = self._criteria(), self.runner
        # Where steps are cheap, the least violation is solved for, which gives a shorter proof.
        if runner.problem.decomposition_seconds and not (self.seen or self.is_on_a_face):
            criteria.rules_out = self.diagnosis.consider_iterate
        runner.run(self.start, criteria, self.monitor, self.warm_start, self.attempt)
        self.farthest = (criteria.last or criteria.reached).point
        return (
            View(runner.problem.expanded(), runner.scales),
            criteria.reached.point,
            criteria.reached,
        )

    def _refined(self, retry: Retry) -> tuple[View, Point, Residuals] | None:
        last = self.seen[-1]
        if (
            retry.from_farthest
            and abs(last.objective) < last.gap_scale
            and self._runaway(last) is not None
        ):
            return None  # it would follow an infimum of zero until the objective underflows
        refinement = Reconditioning(
            self.checker.problem, self.checker.scales, retry.changes, retry.needs
        )
        refinement.begin(self.tol, WarmStart())
        if not (part := refinement.reduce(self.farthest if retry.from_farthest else self.start)):
            return None
        problem, scales, criteria = part.problem, part.scales, self._criteria()
        criteria = Criteria(_TIGHTER * criteria.tol, criteria.tight)
        options = replace(self.options, working_set=False) if self.degeneracy else self.options
        runner = Runner(problem, scales, make_plan(problem, scales, options))
        is_resized = retry.changes == (resize,) and not problem.is_piecewise
        if (
            is_resized
        ):  # the barrier forgets its start, and the steps after it may do better from it
            criteria.test(runner.checker, part.start, math.inf)
        with self.monitor.within(part.lift_x, scales.cost_unit / self.checker.scales.cost_unit):
            runner.run(part.start, criteria, self.monitor, WarmStart())

        def lift(point: Point) -> Point:
            return refinement.lift(point, criteria.met).point

        self.farthest = lift((criteria.last or criteria.reached).point)
        view = View(problem.expanded(), scales, lift, part.lift_x, refinement.lift_direction)
        if is_resized and criteria.met:
            view = replace(view, checker=runner.checker)
        view = replace(view, is_orthonormal=criteria.met and refinement.is_orthonormal)
        return view, criteria.reached.point, self.checker(lift(criteria.reached.point))

    def _in_own_units(self, view: View, checker: Checker, last: Point) -> PointStatus | None:
        """A curved function's slopes are known to a share of the largest in their group. In units
        that were chosen before the solution was known, that can be too coarse for a proof.

        The new units are powers of two, so the problem is the same. They vouch for the multipliers
        only: feasibility, and the scale of the gap, stay with the first check.
        """
        status, tol = status_of(checker, checker(last), self.monitor.may_factor), self.options.tol
        own, point = status.residuals, view.lift(status.residuals.point)
        found = self.checker(point)
        cost = self.checker.scales.cost_unit / checker.scales.cost_unit
        gap = own.gap * max(own.gap_scale * cost / found.gap_scale, 1.0)
        error = worst(gap, found.primal_residual, own.dual_residual)
        is_proved = status.is_optimal and status.is_sure and found.hidden_violation <= 1
        if not (is_proved and error <= tol) or any(self._is_lower(a, found) for a in self.seen):
            return None
        figures = found.objective, gap, found.primal_residual, own.dual_residual, error, error
        return PointStatus(
            Residuals(point, *figures, own.gap_is_bound, found.gap_scale), True, True
        )

    def _move_on(self, status: PointStatus) -> None:
        """Choose the start of the next run. A wild point would be a poor origin."""
        closest = min(self.seen, key=self._error)
        start = closest.point
        if not self._error(closest) < CLOSE:  # multipliers that have run away would spoil a new run
            start = min((found.point for found in self.seen), key=lambda p: self._merit(p.x))
            start = replace(start, w=np.zeros_like(start.w), y=np.zeros_like(start.y))
        if largest(start.x) + largest(start.y) < math.inf:
            self.start = start
        if status.move is not None and not status.is_optimal:
            point = status.residuals.point
            self.farthest = replace(point, x=point.x + status.move)

    def _error(self, found: Residuals) -> float:
        plain = found.hidden_violation * self.checker.tol
        return worst(found.error, _excused(found.point.x, plain))

    def _merit(self, x: Vector) -> tuple[float, float]:
        """Lower is better: by the violation, and among nearly feasible points by the objective."""
        value, violation, plain = self.checker.check.value_and_violations(x)
        violation = worst(violation, _excused(x, plain))
        if not value + violation < math.inf:
            return math.inf, math.inf
        return violation if violation > _NEARLY_FEASIBLE else 0.0, value

    def _is_lower(self, new: Residuals, old: Residuals) -> bool:
        feasible = new.primal_residual <= self.options.tol and new.hidden_violation <= 1
        return feasible and new.objective < old.objective - 10 * self.options.tol * old.gap_scale

    def _optimal(self, status: PointStatus) -> Outcome:
        found = status.residuals
        # Only a repaired point, or one whose gap closed on a floor, can be on its way to infinity.
        suspect = status.move is not None or abs(found.objective) < found.gap_scale
        direction = self._runaway(found, status.move) if suspect else None
        return Outcome(found, found.point, True, runaway=direction)

    def _runaway(self, found: Residuals, move: Vector | None = None) -> Vector | None:
        return self.checker.runaway(found.point.x, move)

    def _best_seen(self, start: Point) -> Outcome:
        checker, problem = self.checker, self.checker.problem
        found = closest = min(self.seen, key=self._error)
        rivals, merits = [], []
        checked = (closest.point.x, start.x, *(a.point.x for a in self.seen))
        for x in chain(checked, self.monitor.recent()):
            rivals.append(problem.r.nearest_finite(x))
            merits.append(self._merit(rivals[-1]))
            if len(rivals) > 1 and self.monitor.is_well_past_its_time():
                break
        if self.degeneracy and self.degeneracy.best:
            found, rivals = self.degeneracy.best, []
        elif not self._error(closest) <= self.options.tol:
            if max(closest.primal_residual, closest.dual_residual) < CLOSE:
                self._price(rivals, merits, closest.point.y)
            if min(merits) < merits[0]:
                x = rivals[merits.index(min(merits))]
                u = problem.A @ x + problem.b
                found = checker(replace(closest.point, x=x, u=u, interior=False))
        cause = self.objections.cause
        ray = None if cause or self.monitor.is_out_of_time() else self._runaway(found)
        return Outcome(found, closest.point, runaway=ray, rivals=rivals, cause=cause)

    def _price(self, rivals: list[Vector], merits: list[tuple[float, float]], y: Vector) -> None:
        """Charge the leaders for their violations, at twice the multipliers. Far out, a violation
        that is slight beside its terms can buy any objective."""
        problem, charged = self.checker.problem, set()
        while (k := merits.index(min(merits))) not in charged:
            v = problem.A @ rivals[k] + problem.b
            charge = 2 * np.abs(y).dot(np.abs(v - problem.h.nearest_finite(v)))
            merits[k] = merits[k][0], merits[k][1] + np.nan_to_num(charge, nan=math.inf)
            charged.add(k)
            if self.monitor.is_well_past_its_time():
                return
