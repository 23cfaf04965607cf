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
from iadmm_model.atoms.tv import TV
from iadmm_model.lowering.batches import Batch
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.terms import COST, Stack, Term

_LEAST_SIZE = 1e-3  # of the move that would cost the whole objective: an operand may be all noise
_FAINT = 1e-6  # of the largest group: a smaller one is tried at zero, and the check decides
_MARGIN, _WIDEST_MARGIN = 10.0, 0.1  # times the root of the error; and of a multiplier
_TIGHT, _MORE_STEPS, _FEW_STEPS = 1e-10, 4, 100  # the private solve's tolerance, and its budget


class ProxSide:
    """Keeps the problem that was solved, since Parameters may change before anyone asks."""

    def __init__(self, component: Component, solution: Solution) -> None:
        self.placement, self.problem = component.placement, component.composite
        self.solution, self.batches = solution, component.batches
        self._offsets: dict[Stack, Vector] = {batch: batch.offset for batch in self.batches}

    def operand(self, term: Term) -> Vector | None:
        """None for a term that has no oracle of its own."""
        found = self._part(self._as_solved if self.is_exact(term) else self._settled, term)
        return None if np.isnan(found).any() else found

    def zeros(self, term: Term) -> Vector | None:
        """The entries that a kink holds at zero. None for a term that has no rows here."""
        if term not in self._batch_of or self.solution.status != OPTIMAL:
            return None
        return self._part(self._everywhere(self.solution), term) == 0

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
    def _settled(self) -> dict[Stack, Vector]:
        """Where a multiplier is at the edge of its kink, the prox keeps the error of the rows. So
        a private solve then takes an optimal point further."""
        solution, problem = self.solution, self.problem
        if solution.status == OPTIMAL and not self._has_clear_kinks():
            solver = Solver(problem)
            solver.resume_from(solution)
            steps = _MORE_STEPS * (len(solution.history) + _FEW_STEPS)
            tighter = solver.solve(Options(tol=_TIGHT, max_iter=steps))
            solution = tighter if _error(tighter) < _error(solution) else solution
        return self._everywhere(solution)

    def _has_clear_kinks(self) -> bool:
        """Whether the same entries are zero, or tied, for somewhat smaller and larger multipliers.
        A gap of `e` may leave them wrong by about `sqrt(e)`."""
        margin = max(_MARGIN * np.sqrt(_error(self.solution)), _FAINT)
        if not margin < _WIDEST_MARGIN:
            return False
        low, high = (self._everywhere(self.solution, 1.0 + d) for d in (-margin, margin))
        return all(
            np.array_equal(_kinks(batch, low[batch]), _kinks(batch, high[batch]))
            for batch in self.batches
        )

    def _everywhere(self, solution: Solution, reach: float = 1.0) -> dict[Stack, Vector]:
        """For the multipliers times `reach`."""
        found, start = self._on_variables(solution, reach), 0
        v = self.problem.A @ solution.x + self.problem.b
        for stack, _, entries, _, oracle in self.placement.on_rows:
            span, start = slice(start, start + oracle.size), start + oracle.size
            if stack in found:
                at = slice(None) if entries is None else entries
                found[stack][at] = self._prox(oracle, v[span], solution.y[span], reach)
        return found

    def _on_variables(self, solution: Solution, reach: float = 1.0) -> dict[Stack, Vector]:
        """With NaN for the other entries."""
        found: dict[Stack, Vector] = {batch: np.full(batch.size, np.nan) for batch in self.batches}
        for stack, entries, columns, stretch, oracle, _ in self.placement.on_variables:
            if isinstance(oracle, Piecewise):  # a later term may have joined it
                oracle = self.problem.r.base.take(columns)
            x = self._prox(oracle, solution.x[columns], solution.w[columns], reach)
            found[stack][entries] = _sum(stretch * x, self._offsets[stack][entries])
        return found

    def _prox(self, oracle: Oracle, v: Vector, y: Vector, reach: float = 1.0) -> Vector:
        if not (multiplier := largest(y)):
            return v
        whole = abs(self.solution.objective - self.problem.constant) / np.abs(y).sum()
        step = max(largest(v), _LEAST_SIZE * whole) / multiplier or 1.0
        with np.errstate(all="ignore"):
            return oracle.prox(v + (reach * step) * y, step)


def _kinks(batch: Batch, operand: Vector) -> Vector:
    return (np.diff(operand) if isinstance(batch.atom, TV) else operand) == 0


def _error(solution: Solution) -> float:
    figures = solution.gap, solution.primal_residual, solution.dual_residual
    return worst(*figures) if solution.status in (OPTIMAL, USER_LIMIT) else np.inf


def _sum(a: Vector, b: Vector) -> Vector:
    """What is zero but for rounding is zero."""
    return np.where(np.abs(a + b) <= 4 * np.spacing(np.abs(b)), 0.0, a + b)
