"""The operands of a solved model's terms, as their proxes see them.

An operand `v` is only near its kinks. With its multiplier `y`, the prox at `v + step y` is the same
point for an exact solution, and for an inexact one it is exactly on each kink that holds it.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, largest, worst
from iadmm_backends.driver.solver import Solver
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import OPTIMAL, USER_LIMIT, Solution
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.terms import COST, Stack, Term

_LEAST_SIZE = 1e-3  # of the move that would cost the whole objective: an operand may be all noise
_FAINT = 1e-6  # of the largest group: a smaller one is tried at zero, and the check decides
_SHARP, _MORE_STEPS, _FEW_STEPS = 1e-10, 4, 100  # the private solve's tolerance, and its budget


class ProxSide:
    """Keeps the problem that was solved, since Parameters may change before anyone asks."""

    def __init__(self, component: Component, solution: Solution) -> None:
        self.placement, self.problem = component.placement, component.composite
        self.solution, self.batches = solution, component.batches
        self._offsets: dict[Stack, Vector] = {batch: batch.offset for batch in self.batches}

    def operand(self, term: Term) -> Vector | None:
        """None for a term that has no oracle of its own."""
        found = self._part(self._as_solved if self.is_exact(term) else self._sharpened, term)
        return None if np.isnan(found).any() else found

    def is_exact(self, term: Term) -> bool:
        """Whether the term acts on the variables alone, whose zeros then need no second look."""
        return not (self.placement.has_copies or np.isnan(self._part(self._as_solved, term)).any())

    def _part(self, operands: dict[Stack, Vector], term: Term) -> Vector:
        return operands[self._batch_of[term]][term.rows]

    @cached_property
    def _batch_of(self) -> dict[Term, Stack]:
        return {term: batch for batch in self.batches for term in batch.terms}

    def held_at_zero(self) -> Index:
        """The variables that are not zero, though a term on rows of their own holds them there."""
        x, start, held = self.solution.x, 0, [np.empty(0, int)]
        for stack, linear, entries, offset, oracle in self.placement.on_rows:
            start += oracle.size
            is_cost = getattr(stack, "role", None) == COST and not oracle.has_derivatives
            if is_cost and linear.rows is None and not np.any(offset):
                at = slice(None) if entries is None else entries
                columns, y = linear.columns[at], self.solution.y[start - oracle.size : start]
                p = self._prox(oracle, linear.values[at] * x[columns], y)
                idle = (oracle.rows(np.abs(p)).max(axis=1) <= _FAINT * largest(p)).repeat(
                    oracle.width
                )
                held.append(columns[idle & (linear.values[at] != 0) & (x[columns] != 0)])
        return np.concatenate(held)

    @cached_property
    def _as_solved(self) -> dict[Stack, Vector]:
        return self._on_variables(self.solution)

    @cached_property
    def _sharpened(self) -> dict[Stack, Vector]:
        """Where a multiplier is at the edge of its kink, the prox keeps the error of the rows. So
        a private solve first takes an optimal point further."""
        solution, problem = self.solution, self.problem
        if solution.status == OPTIMAL:
            solver = Solver(problem)
            solver.resume_from(solution)
            steps = _MORE_STEPS * (len(solution.history) + _FEW_STEPS)
            sharper = solver.solve(Options(tol=_SHARP, max_iter=steps))
            solution = sharper if _error(sharper) < _error(solution) else solution
        found, v, start = self._on_variables(solution), problem.A @ solution.x + problem.b, 0
        for stack, _, entries, _, oracle in self.placement.on_rows:
            span, start = slice(start, start + oracle.size), start + oracle.size
            if stack in found:
                at = slice(None) if entries is None else entries
                found[stack][at] = self._prox(oracle, v[span], solution.y[span])
        return found

    def _on_variables(self, solution: Solution) -> dict[Stack, Vector]:
        """With NaN for the other entries."""
        found: dict[Stack, Vector] = {batch: np.full(batch.size, np.nan) for batch in self.batches}
        for stack, entries, columns, stretch, oracle in self.placement.on_variables:
            if isinstance(oracle, Piecewise):  # a later term may have joined it
                oracle = self.problem.r.base.take(columns)
            x = self._prox(oracle, solution.x[columns], solution.w[columns])
            found[stack][entries] = _sum(stretch * x, self._offsets[stack][entries])
        return found

    def _prox(self, oracle: Oracle, v: Vector, y: Vector) -> Vector:
        if not (pull := largest(y)):
            return v
        whole = abs(self.solution.objective - self.problem.constant) / np.abs(y).sum()
        step = max(largest(v), _LEAST_SIZE * whole) / pull or 1.0
        with np.errstate(all="ignore"):
            return oracle.prox(v + step * y, step)


def _error(solution: Solution) -> float:
    figures = solution.gap, solution.primal_residual, solution.dual_residual
    return worst(*figures) if solution.status in (OPTIMAL, USER_LIMIT) else np.inf


def _sum(a: Vector, b: Vector) -> Vector:
    """What is zero but for rounding is zero."""
    return np.where(np.abs(a + b) <= 4 * np.spacing(np.abs(b)), 0.0, a + b)
