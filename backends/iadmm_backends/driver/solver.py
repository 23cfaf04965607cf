"""Solves a `Composite`: equilibrates it, plans, searches, and reports in its own units."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from iadmm_backends.certify.certificates import Infeasible, Unbounded
from iadmm_backends.certify.status import status_of
from iadmm_backends.core.arrays import Index, Vector, worst
from iadmm_backends.driver.hot_start import HotStart
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.driver.outcome import Outcome
from iadmm_backends.driver.runner import Runner
from iadmm_backends.driver.search import Search
from iadmm_backends.presolve.causes import likely_cause
from iadmm_backends.presolve.reduction import WarmStart
from iadmm_backends.presolve.scaling import Scaling, equilibrate
from iadmm_backends.problem.batch import BatchData, Optima
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.moduli import quadratic_moduli
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.problem.results import (
    INFEASIBLE,
    OPTIMAL,
    UNBOUNDED,
    USER_LIMIT,
    Solution,
)
from iadmm_backends.strategy import estimates, outline
from iadmm_backends.strategy.phases import require_finish
from iadmm_backends.strategy.plan import Plan, make_plan
from iadmm_backends.strategy.split import modulus_in_user_units, require_route

_WARM_RUNS = 3  # without an answer, after which a re-solve starts again cold


class Solver:
    """Keeps what a re-solve can use again. A copy or a pickle keeps only the last point."""

    _was_optimal = False

    def __init__(self, problem: Composite) -> None:
        self.problem = problem
        self._last: Point | None = None
        self._hot, self._method = HotStart(), ""
        self._forget()

    def _forget(self) -> None:
        self._scaling: Scaling | None = None
        self._scaled: tuple[Composite, Composite] | None = None
        """The last problem, before and after the scaling."""
        self._plan: Plan | None = None
        self._runner: Runner | None = None
        self._moduli = np.empty(0)
        self._current = False

    def __getstate__(self) -> dict[str, Any]:
        return {"problem": self.problem, "_last": self._last}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, _hot=HotStart(), _method="")
        self._forget()

    def update(self, problem: Composite) -> None:
        """Take new values. Factorisations survive when `A` and `P` are the same objects."""
        old, self.problem = self.problem, problem
        if problem is old:
            return
        self._current = False
        if problem.ridge is not old.ridge and problem.ridge.all() != old.ridge.all():
            self._hot = HotStart()  # the split is chosen again
        if problem.A is not old.A or problem.P is not old.P or _layout(problem) != _layout(old):
            self._forget()
        if (problem.rows, problem.columns) != (old.rows, old.columns):
            self._last = None

    def scales(self) -> Callable[[], tuple[Vector, float]]:
        """Gives the units of `x` and the factor on the objective that suit the present problem."""
        problem, known, is_current = self.problem, self._scaling, self._current

        def find() -> tuple[Vector, float]:
            scaling = known if is_current or not known else known.refreshed(problem)
            scaling = scaling or equilibrate(problem)
            return scaling.columns, scaling.cost

        return find

    def plan(self, options: Options) -> outline.Outline:
        """What `solve` would run."""
        require_route(self.problem, options)
        require_finish(self.problem, options)
        if self._is_one_prox(options):
            return outline.of_one_prox(self.problem)
        with np.errstate(all="ignore"):
            problem, scales, plan, _ = self._prepare(options)
            sigma = modulus_in_user_units(self.problem.expanded(), plan.split)
            return outline.of_plan(problem.expanded(), scales, plan, sigma)

    def solve(
        self, options: Options, warm_start: bool = True, x0: Vector | None = None
    ) -> Solution:
        """Start from the last solution, if there is one and `warm_start`; else from `x0`."""
        require_route(self.problem, options)
        require_finish(self.problem, options)
        self._hot.has_solved = False
        monitor = Monitor(options, self.problem.rows + self.problem.columns)
        if not warm_start:
            self._last = None
            self._forget()
        try:
            with np.errstate(all="ignore"):  # overflow shows as a failed test, never as an answer
                if self._is_one_prox(options):
                    solution = self._one_prox(monitor)
                else:
                    solution = self._hot_started(monitor) or self._warm_or_cold(monitor, x0)
        except BaseException:
            self._forget()  # an interrupt may have left a factorisation half done
            self._hot = HotStart()
            raise
        solution.history = monitor.history()
        return solution

    def expect_many(self) -> None:
        self._hot.expect_many()

    @property
    def is_hot(self) -> bool:
        """Whether the last solve was a compiled one, which `solve_batch` may follow."""
        return self._hot.has_solved and self._last is not None

    def solve_batch(self, batch: BatchData, count: int, options: Options) -> Optima:
        """Of the first `count` instances, those before the first that needs a solve of its own."""
        assert self._last
        found = self._hot.solve_batch(self.problem, batch, count, options, self._last)
        if found.steps.size:
            self._last = Point(
                found.x[-1].copy(), found.w[-1].copy(), self.problem.b, found.y[-1].copy()
            )
        return found

    def resume_from(self, solution: Solution) -> None:
        """Start the next solve from a solution that another solver found."""
        self._last = Point(solution.x, solution.w, self.problem.b, solution.y)

    def with_zeros(self, solution: Solution, columns: Index) -> Solution:
        """The last solution with these entries at zero, if it is still surely optimal so."""
        if not (columns.size and self._current and self._runner and self._scaling and self._last):
            return solution
        checker, point = self._runner.checker, self._scaling.reduce(self._last)
        point.x[columns] = 0.0
        with np.errstate(all="ignore"):
            status = status_of(checker, checker(point))
        if not (status.is_optimal and status.is_sure):
            return solution
        outcome = Outcome(status.residuals, status.residuals.point, True)
        new = _in_user_units(outcome, self._scaling)
        kept = ("method", "history", "ray")
        return replace(new, **{name: getattr(solution, name) for name in kept})

    def _is_one_prox(self, options: Options) -> bool:
        problem = self.problem
        bare = not problem.rows and problem.P is None and options.method != "pppm"
        return bare and problem.ridge.min() > 0 and not isinstance(options.finish, str)

    def _one_prox(self, monitor: Monitor) -> Solution:
        """With no constraint to enforce, IADMM's first z-step is exact."""
        problem, ridge, none = self.problem, self.problem.ridge, np.empty(0)
        v = problem.center - problem.q / ridge if problem.q.any() else problem.center
        x = problem.r.prox(v, 1.0 / ridge)
        objective = problem.quadratic(x)[0] + problem.r.value(x) + problem.constant
        solution = Solution(OPTIMAL, x, none, ridge * (v - x), objective, 0.0, 0.0, 0.0, True)
        monitor.note_whole("iadmm", 1, solution)
        if not math.isfinite(objective):
            solution.status, solution.reason = USER_LIMIT, "stalled"
            solution.gap, solution.gap_is_bound = math.inf, False
        solution.method, self._last = "IADMM", Point(x, solution.w, none, none)
        return solution

    def _hot_started(self, monitor: Monitor) -> Solution | None:
        problem = self.problem
        options, deadline = monitor.options, monitor.deadline
        if not (found := self._hot.solve(problem, options, self._last, self._scaling, deadline)):
            return None
        solution, steps = found
        monitor.note_whole("active_set", steps, solution)
        solution.method, self._last = (
            self._method,
            Point(solution.x, solution.w, problem.b, solution.y),
        )
        return solution

    def _prepare(self, options: Options) -> tuple[Composite, ResidualScales, Plan, Scaling]:
        if not self._current:
            self._scale(options)
        assert self._scaling and self._scaled
        scaled, scales = self._scaled[1], self._scaling.scales(self._moduli)
        if not (self._plan and self._plan.options == options):
            self._plan = make_plan(scaled, scales, options)
        return scaled, scales, self._plan, self._scaling

    def _scale(self, options: Options) -> None:
        """New values keep the units and the plan for as long as those suit them."""
        problem = self.problem
        # A level that the loss ignores would otherwise pass for the size of the data.
        self._level = problem.h.level(problem.b)
        if np.count_nonzero(self._level):
            problem = replace(problem, b=problem.b - self._level)
        if not (scaling := self._scaling and self._scaling.refreshed(problem)):
            self._forget()
            scaling = equilibrate(problem)
        scaled, old = scaling.apply(problem, self._scaled), self._scaled and self._scaled[1]
        if not old or np.count_nonzero(old.ridge != scaled.ridge):
            self._plan = None
            proves = not options.working_set or estimates.modulus_pays(scaled)
            self._moduli = quadratic_moduli(scaled) if proves else scaled.ridge
        elif self._plan and not self._plan.still_suits(old, scaled):
            self._plan = None
        self._scaling, self._scaled, self._current = scaling, (problem, scaled), True

    def _start(self, problem: Composite, scaling: Scaling, x0: Vector | None) -> Point:
        if self._last:
            last = scaling.reduce(self._last)
            return Point(last.x, last.w, problem.b, last.y)
        x = np.zeros(problem.columns)
        if x0 is not None and np.isfinite(x0).all():
            x = x0 / scaling.columns
        return Point(x, np.zeros(problem.columns), problem.b, np.zeros(problem.rows))

    def _warm_or_cold(self, monitor: Monitor, x0: Vector | None) -> Solution:
        """Another problem's optimum can be a trap, so a search from there may not go on long."""
        if not (self._last and self._was_optimal and monitor.options.finish):
            return self._iterate(monitor, x0)
        warm = self._iterate(monitor, x0, _WARM_RUNS)
        if warm.reason != "stalled":
            return warm
        self._last = None
        self._forget()
        cold = self._iterate(monitor, x0)
        if cold.status != USER_LIMIT or _error(cold) <= _error(warm):
            return cold
        self.resume_from(warm)
        self._forget()
        return replace(warm, reason=cold.reason)

    def _iterate(self, monitor: Monitor, x0: Vector | None, runs: int | None = None) -> Solution:
        problem, scales, plan, scaling = self._prepare(monitor.options)
        monitor.scales, monitor.level = scales, self._level
        old = self._runner
        if old and (old.plan is plan or _kind(old.problem, old.plan) == _kind(problem, plan)):
            old.update(problem, scales, plan)
        else:
            self._runner, self._warm_start = Runner(problem, scales, plan), WarmStart()
        assert self._runner
        warm_start = self._warm_start
        warm_start.beta, warm_start.finishing = plan.options.beta0 or warm_start.beta, False

        search = Search(self._runner, monitor, warm_start)
        outcome = search.run(self._start(problem, scaling, x0), runs)
        warm_start.solved = self._was_optimal = outcome.is_optimal
        solution = _in_user_units(outcome, scaling)
        solution.method = self._method = plan.split.method
        if outcome.is_optimal:
            self._hot.note(self.problem, problem, outcome.last)
        if solution.status == USER_LIMIT:
            solution.reason = monitor.halted or "stalled"
            is_stuck = not monitor.halted or search.has_stalled
            if is_stuck and not outcome.cause and not monitor.is_out_of_time():
                allowed = monitor.options.tol * outcome.found.gap_scale
                solution.cause = likely_cause(problem, scales, outcome.last, allowed)
        self._last = None if outcome.proof else scaling.lift(outcome.last)
        if outcome.proof or solution.reason == "stalled":
            self._runner = None  # its penalty has run away
        return solution


def _error(solution: Solution) -> float:
    return worst(solution.gap, solution.primal_residual, solution.dual_residual)


def _layout(problem: Composite) -> list[tuple[bytes, int]]:
    """The groups whose entries a scaling must treat alike."""
    return [(i.tobytes(), f.width) for i, f in problem.r.others + problem.h.others]


def _kind(problem: Composite, plan: Plan) -> object:
    """What must stay the same for a runner's steps and factors to serve again."""
    split, masks = plan.split, (problem.r.free.tobytes(), problem.square_rows.tobytes())
    choice = split.method, split.route, split.lifted, split.folds, split.linearised, split.slacks
    return choice, split.projects, plan.reductions, masks, problem.ridge.min() > 0


def _in_user_units(outcome: Outcome, scaling: Scaling) -> Solution:
    columns, rows, proof, found = scaling.columns, scaling.rows, outcome.proof, outcome.found
    face = (outcome.face.y / rows, outcome.face.w / columns) if outcome.face else None
    if isinstance(proof, Infeasible):
        y, w = proof.y / rows, proof.w / columns
        return Solution(INFEASIBLE, 0 * columns, y, w, math.inf, face=face)
    if isinstance(proof, Unbounded):
        x, ray = proof.x * columns, proof.ray * columns
        return Solution(UNBOUNDED, x, 0 * rows, 0 * columns, -math.inf, ray=ray)
    point = scaling.lift(found.point)
    return Solution(
        OPTIMAL if outcome.is_optimal else USER_LIMIT,
        *(point.x, point.y, point.w, found.objective / scaling.cost),
        *(found.gap, found.primal_residual, found.dual_residual, found.gap_is_bound),
        None if outcome.runaway is None else outcome.runaway * columns,
        outcome.cause,
        rivals=[x * columns for x in outcome.rivals],
        gap_scale=found.gap_scale / scaling.cost,
        face=face,
    )
