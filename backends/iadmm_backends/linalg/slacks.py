"""A system with slack variables, solved with the factorisation of the other columns alone."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator


class WithSlacks(System):
    """A slack is a column with one entry. With diagonal weights, eliminating it only lowers the
    weight of its row, so `[A I]` needs no more than a Gram matrix of `A`."""

    def __init__(self, P: Operator | None, A: Operator, is_slack: Vector, inner: System) -> None:
        super().__init__(P, A)
        self.slacks, self.kept = np.flatnonzero(is_slack), np.flatnonzero(~is_slack)
        self.S, self.inner, self.name = A.columns(self.slacks), inner, inner.name
        self.factor_seconds, self.solve_seconds = inner.factor_seconds, inner.solve_seconds

    @staticmethod
    def of(
        P: Operator | None, A: Operator, make: Callable[[Operator | None, Operator], System | None]
    ) -> WithSlacks | None:
        """None unless most columns are slacks, and `make` has a system for the others."""
        if P and not P.explicit:
            return None
        is_slack = A.slacks() & (P.diagonal_entries() == 0 if P else True)
        kept = np.flatnonzero(~is_slack)
        if not 0 < 2 * kept.size < is_slack.size:
            return None
        inner = make(P.columns(kept).rows(kept) if P else None, A.columns(kept))
        return WithSlacks(P, A, is_slack, inner) if inner else None

    @cached_property
    def _for_coupled(self) -> System:
        return ConjugateGradients(self.P, self.A, lambda: None)

    def _factor(self, columns: Curvature, rows: Curvature) -> None:
        if not (columns.is_diagonal and rows.is_diagonal):
            self._for_coupled.factor(columns, rows)
            return
        own, weights = columns.diagonal_entries(), rows.diagonal_entries()
        self.give = 1.0 / own[self.slacks]
        lowered = weights / (1.0 + weights * self.S.row_norms(np.sqrt(self.give)) ** 2)
        self.inner.factor(Structured(own[self.kept]), Structured(lowered))

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        if not (self.columns.is_diagonal and self.rows.is_diagonal):
            self._for_coupled.tolerance = self.tolerance
            return self._for_coupled.solve(rhs, target)
        x, own = np.empty(rhs.size), rhs[self.slacks]
        x[self.kept], y = self.inner.solve(rhs[self.kept], target - self.S @ (self.give * own))
        x[self.slacks] = self.give * (own - self.S.rmatvec(y))
        return x, y
