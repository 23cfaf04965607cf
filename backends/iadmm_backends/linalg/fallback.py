"""A fast system that gives way to a more exact one, once its solves have lost their digits."""

from __future__ import annotations

from collections.abc import Sequence

from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.linalg.schur_root import GuardedSchur
from iadmm_backends.linalg.system import System

_MOST_SLOWDOWN = 40.0  # times a fast step: only the last few steps should need the exact factor


class WithFallback(System):
    def __init__(self, fast: System, exact: GuardedSchur) -> None:
        super().__init__(fast.P, fast.A)
        self._fast, self._exact = fast, exact
        self.factor_seconds, self.solve_seconds = fast.factor_seconds, fast.solve_seconds
        self._use(fast)

    def _use(self, system: System) -> None:
        self._now, self.name = system, system.name
        self.damped, self.needs_static_reg = system.damped, system.needs_static_reg

    def pivot(self, wanted: bool) -> bool:
        before = self._now
        most = _MOST_SLOWDOWN * (self.factor_seconds + self.solve_seconds)
        is_exact = wanted and self._exact.orthogonal_seconds < most
        self._use(self._exact if is_exact else self._fast)
        return self._now.pivot(wanted) or self._now is not before

    def was_inexact(self) -> None:
        self._now.was_inexact()

    def factor_scalings(self, columns: Curvature, parts: Sequence[Curvature]) -> None:
        self._now.factor_scalings(columns, parts)

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        return self._now.solve(rhs, target)
