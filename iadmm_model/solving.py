"""Solves the components of a lowered model in turn, and reads the result back."""

from __future__ import annotations

import math
import time
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Vector
from iadmm_backends.problem import results
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, UNBOUNDED, USER_LIMIT, Solution
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.leaves import Variable
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import Duals, Shares
from iadmm_model.lowering.prox_side import ProxSide
from iadmm_model.lowering.terms import Term
from iadmm_model.messages import outcomes
from iadmm_model.stats import SolverStats, Step

_RIVALS = 24  # each costs an evaluation of the whole model
_TIGHTER_SOLVES = 2  # of parts that cancel: the first also shows how small their sum is
_TIGHTEST = 1e-13  # a tolerance that rounding still allows


class Run:
    """One solve. Nothing of the user's changes before `save`."""

    def __init__(self, model: Model, options: Options, warm_start: bool) -> None:
        self.model, self.options = model, options
        self.solutions: list[Solution] = []
        started, self._steps = time.perf_counter(), 0
        self._deadline = time.perf_counter() + (options.time_limit or math.inf)
        self._solve_all(warm_start)
        self._close_the_whole_gap()
        self.seconds = time.perf_counter() - started
        self.shares = list(map(Shares, model.components, self.solutions))
        self.sides = list(map(ProxSide, model.components, self.solutions))
        # A ray proves nothing while another component may still be infeasible.
        order = (INFEASIBLE, USER_LIMIT, UNBOUNDED, OPTIMAL)
        ranks = [order.index(solution.status) for solution in self.solutions]
        self._deciding, self.status = ranks.index(min(ranks)), order[min(ranks)]
        self.has_point = self.status in (OPTIMAL, USER_LIMIT)

    @property
    def is_interrupted(self) -> bool:
        """Whether Ctrl-C was held back, so that the result could be saved first."""
        return False

    def for_whole_cones(self) -> Options | None:
        """If it has stalled on cliques, what is left of the limits for a solve without them. The
        overlaps can make a problem degenerate, and a dense system has a more exact factor."""
        trees = [tree for _, tree in self.model.lowering.decomposed]
        reasons = {solution.reason for solution in self.solutions if solution.status == USER_LIMIT}
        steps, seconds = self.options.max_iter - self._steps, self._deadline - time.perf_counter()
        is_stuck = self.status == USER_LIMIT and reasons == {"stalled"} and min(steps, seconds) > 0
        if not (is_stuck and trees and all(tree.is_optional for tree in trees)):
            return None
        return replace(self.options, max_iter=steps, time_limit=self.options.time_limit and seconds)

    def _solve_all(self, warm_start: bool) -> None:
        for number, component in enumerate(self.model.components):
            x0 = _assigned(component) if warm_start else None
            self.solutions.append(self._solve(number, self.options.tol, warm_start, x0))
            if self.solutions[-1].status == INFEASIBLE:
                break

    def _solve(self, number: int, tol: float, warm_start: bool, x0: Vector | None) -> Solution:
        component = self.model.components[number]
        solver, problem = component.solver, component.composite
        parted = component.by_parts.solve(problem, self._options(number, tol), solver)
        solution = parted or solver.solve(self._options(number, tol), warm_start, x0)
        if solution.status == OPTIMAL and component.placement.has_copies and not parted:
            held = ProxSide(component, solution).held_at_zero()
            solution = component.solver.with_zeros(solution, held)
        self._steps += len(solution.history)
        return solution

    def _close_the_whole_gap(self) -> None:
        """Each part is within `tol` of its own objective. If those cancel, that is too little."""
        solutions, tol = self.solutions, self.options.tol
        self.gap = max(solution.gap for solution in solutions)
        if len(solutions) == 1 or any(solution.status != OPTIMAL for solution in solutions):
            return
        spent: set[int] = set()  # the parts that have failed a tighter solve, and would again
        for _ in range(_TIGHTER_SOLVES):
            self.gap, gaps = _whole_gap(solutions)
            if self.gap <= tol:
                return
            allowed = 0.5 * tol / self.gap * sum(gaps) / len(gaps)
            for number, (old, gap) in enumerate(zip(solutions, gaps, strict=True)):
                if gap > allowed and old.gap > _TIGHTEST and number not in spent:
                    new = self._solve(number, max(old.gap * allowed / gap, _TIGHTEST), True, None)
                    solutions[number] = _continued(old, new)
                    if new.status != OPTIMAL:
                        spent.add(number)
        self.gap, gaps = _whole_gap(solutions)
        if not self.gap <= tol:
            widest = solutions[gaps.index(max(gaps))]
            widest.status, widest.gap = USER_LIMIT, self.gap
            widest.reason = widest.reason or "stalled"
            widest.cause = results.Cause("cancellation", 0)

    def _options(self, number: int, tol: float) -> Options:
        """The options for a component: what is left of the limits, and the callback."""
        options, before, component = self.options, self._steps, self.model.components[number]
        if callback := options.callback:
            spans = component.columns.spans

            def watch(step: results.Step) -> object:
                return callback(Step(step, spans, number, before, self.model.helpers))

            options = replace(options, callback=watch)
        if not self.solutions and options.time_limit is None:
            return options
        halted = any(solution.reason == "callback" for solution in self.solutions)
        steps = 1 if halted else max(options.max_iter - before, 1)
        options = replace(options, tol=tol, max_iter=steps)
        if options.time_limit is not None:
            left = self._deadline - time.perf_counter()
            options = replace(options, time_limit=max(left, 1e-9))
        return options

    def save(self, constraints: list[Constraint]) -> None:
        """Give the variables their values, and the constraints a way to their duals."""
        self._save_values()
        if self.status == USER_LIMIT and self.model.lowering.added:
            for component, solution in zip(self.model.components, self.solutions, strict=True):
                self._keep_the_best(component, solution, constraints)
        duals = self._duals()
        readers, has_duals = self.model.lowering.readers, self.status != UNBOUNDED
        for constraint in constraints:
            constraint.save((readers[constraint], duals) if has_duals else None)
        for constraint in self.model.lowering.perishable:
            constraint.settle()

    def _duals(self) -> Duals:
        is_proof = self.status == INFEASIBLE
        duals = Duals(shares := self.shares[-1:] if is_proof else self.shares)
        if substitution := self.model.substitution:
            duals.gradients = substitution.gradients(Duals(shares, with_costs=True), is_proof)
        return duals

    def _save_values(self) -> None:
        for k, component in enumerate(self.model.components):
            _save(component, self.solutions[k].x if self.has_point else None)
        self._save_helpers()

    def _save_helpers(self) -> None:
        if self.model.substitution:
            self.model.substitution.save(self.has_point, self._zeros, self.options.tol)

    def _zeros(self, term: Term) -> Vector | None:
        found = (side.zeros(term) for side in self.sides)
        return next((own for own in found if own is not None), None)

    def _keep_the_best(
        self, component: Component, solution: Solution, constraints: list[Constraint]
    ) -> None:
        """The solver saw only bounds on the nested atoms, so its best point need not be ours."""

        def standing(x: Vector) -> tuple[float, float]:
            _save(component, x)
            self._save_helpers()
            with np.errstate(all="ignore"):
                violation = max(
                    (float(np.max(c.violation())) for c in constraints if c.size), default=0
                )
                value = float(self.model.objective.value.item())
            return (math.inf, math.inf) if math.isnan(violation + value) else (violation, value)

        if rivals := solution.rivals[:_RIVALS]:
            best = solution.x
            allowed, lowest = standing(best)
            for x in rivals:
                violation, value = standing(x)
                if violation <= max(allowed, self.options.tol) and value < lowest:
                    best, lowest = x, value
            _save(component, best)
            self._save_helpers()

    def value(self) -> float:
        """The objective that was minimised, once the values are saved."""
        if self.status in (INFEASIBLE, UNBOUNDED):
            return math.inf if self.status == INFEASIBLE else -math.inf
        total = sum(solution.objective for solution in self.solutions)
        if self.model.lowering.added or not math.isfinite(total):
            # The solver saw bounds on nested atoms in place of their values.
            exact = self.model.objective.value.item()
            # At the edge of its domain an atom may jump, as `x^2 / s` does for the rounding in `x`
            # at `s = 0`. The optimum that was proved is then the bounds' value.
            allowed = self.options.tol * sum(solution.gap_scale for solution in self.solutions)
            has_jumped = self.status == OPTIMAL and exact > total + allowed
            return exact if math.isfinite(exact) and not has_jumped else total
        return total

    def stats(self, constraints: list[Constraint], setup_time: float) -> SolverStats:
        solutions, components = self.solutions, self.model.components
        deciding = solutions[self._deciding]
        measured = solutions if self.status == OPTIMAL else [deciding]
        stats = SolverStats(
            "+".join(sorted({solution.method for solution in solutions})),
            iadmm_steps := sum(solution.history.iadmm_steps for solution in solutions),
            sum(len(solution.history) for solution in solutions) - iadmm_steps,
            setup_time,
            self.seconds,
            self.gap if self.status == OPTIMAL else deciding.gap,
            max(solution.primal_residual for solution in measured),
            max(solution.dual_residual for solution in measured),
            gap_is_bound=all(solution.gap_is_bound for solution in solutions),
            helpers=self.model.helpers,
            runs=[
                (s.history, c.columns.spans) for s, c in zip(solutions, components, strict=False)
            ],
        )
        self._describe(stats, constraints)
        return stats

    def _describe(self, stats: SolverStats, constraints: list[Constraint]) -> None:
        solutions, components = self.solutions, self.model.components
        deciding, component = solutions[self._deciding], components[self._deciding]
        if self.status == INFEASIBLE:
            stats.conflicts = outcomes.conflicts(component, self.shares[-1])
            if self.model.substitution:
                self._add_definitions(stats.conflicts)
            stats.message = outcomes.infeasible(stats.conflicts, constraints)
        elif self.status == UNBOUNDED:
            stats.runaways = outcomes.runaways(component, deciding, self.model.is_declared)
            stats.message = outcomes.unbounded(stats.runaways)
        elif self.status == USER_LIMIT:
            cause = outcomes.cause(component, deciding, self.model.is_declared)
            stats.message = outcomes.user_limit(deciding, self.options, cause)
        else:
            faces = map(outcomes.on_a_face, components, solutions, repeat(constraints))
            stats.message = " ".join(filter(None, faces))
        if self.status in (OPTIMAL, USER_LIMIT):
            for part, solution in zip(components, solutions, strict=True):
                if solution.ray is not None and solution.status != UNBOUNDED:
                    stats.runaways += outcomes.runaways(part, solution, self.model.is_declared)
            if stats.runaways:
                stats.message = f"{stats.message} {outcomes.unattained(stats.runaways)}".strip()

    def _add_definitions(self, conflicts: Any) -> None:
        """The equations of helper variables that take part in a proof of infeasibility."""
        duals, lowering = self._duals(), self.model.lowering
        for constraint in (c for own in lowering.definitions for c in own.duals):
            if lowering.readers[constraint](duals).any():
                conflicts.append(constraint)
                conflicts.entries.append("")


def _whole_gap(solutions: list[Solution]) -> tuple[float, list[float]]:
    """The gap relative to the sum of the objectives, and each part's in the objective's units."""
    scales = [s.gap_scale if s.gap_scale > 0 else abs(s.objective) for s in solutions]
    gaps = [s.gap * scale for s, scale in zip(solutions, scales, strict=True)]
    objectives = [solution.objective for solution in solutions]
    floors = sum(max(scale - abs(f), 0.0) for scale, f in zip(scales, objectives, strict=True))
    floor = min(results.OBJECTIVE_FLOOR * sum(map(abs, objectives)), 1.0)
    size = max(abs(math.fsum(objectives)), floor) + floors
    rounding = EPSILON * sum(map(abs, objectives)) / results.FATAL_NOISE
    return (sum(gaps) + rounding) / size if size else 0.0, gaps


def _continued(old: Solution, new: Solution) -> Solution:
    """The better of two solutions of one part, with the steps of both."""
    better = new if new.status == OPTIMAL else old
    return replace(better, history=old.history + new.history, reason=new.reason)


def _save(component: Component, entries: Vector | None) -> None:
    for x, span in component.columns.spans.items():
        if isinstance(x, Variable):
            x.save(None if entries is None else _shaped(x, entries[span]))


def _shaped(x: Variable, entries: Vector) -> Any:
    return entries.reshape(x.shape).copy()[()]


def _assigned(component: Component) -> Vector | None:
    """A start from the values that the user gave to variables."""
    spans = component.columns.spans
    if not any(isinstance(x, Variable) and x.is_assigned for x in spans):
        return None
    start = np.zeros(component.columns.width)
    for leaf, span in spans.items():
        if (value := leaf.value) is not None:
            start[span] = np.nan_to_num(value, posinf=0.0, neginf=0.0).ravel()
    return start
