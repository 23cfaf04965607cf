"""The one linear system behind every quadratic z-step and every Newton step."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.core.kkt_solver import KKTSolver
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import stacked
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.operators.operator import Operator

_UNKNOWN: Curvature = Structured(np.full(1, np.nan))


class System(ABC):
    """`(P + columns) x + A'y = rhs` with `y = rows (Ax - target)`, for fixed `P` and `A`.

    `columns` is positive definite and `rows` is positive semidefinite. The costs come from a model
    and never from a clock, so that the same input always takes the same path.
    """

    name: str
    factor_seconds: float
    solve_seconds: float
    iterative: bool = False
    tolerance: float = 1e-8
    """The reduction of the residual that an iterative solve aims at. Callers set it."""
    damped: PerEntry = 1.0
    """Zero for the columns that can take no weight, and need none."""
    needs_static_reg = True
    """Whether rows with a scaling near zero would spoil the factor."""

    def __init__(self, P: Operator | None, A: Operator) -> None:
        self.P, self.A = P, A
        self.columns = self.rows = _UNKNOWN

    def factor(self, columns: Curvature, rows: Curvature) -> None:
        """Prepare to solve with these weights. Raises `LinAlgError` on a breakdown."""
        if _same(columns, self.columns) and _same(rows, self.rows):
            return
        self.forget()  # an interrupted factorisation must not look valid
        self._factor(columns, rows)
        self.columns, self.rows = columns, rows

    def compile(self) -> KKTSolver:
        """The system for one compiled loop."""
        return KKTSolver(self)

    def factor_diagonal(self, columns: Vector, rows: Vector) -> None:
        self.factor(Structured(columns), Structured(rows))

    def factor_scalings(self, columns: Curvature, parts: Sequence[Curvature]) -> None:
        """The same, given the inverse of the rows' weights, block by block."""
        self.factor(columns, stacked(parts).explicit_inverse())

    def pivot(self, wanted: bool) -> bool:
        """Turn a slower factorisation with pivoting on or off; return whether anything changed."""
        return False

    def was_inexact(self) -> None:  # noqa: B027
        """Note that a solve needed refinement. Later factorisations may then take more care."""

    def forget(self) -> None:
        """Make the next `factor` do its work, even for the same weights."""
        self.columns = _UNKNOWN

    def _factor(self, columns: Curvature, rows: Curvature) -> None:
        raise NotImplementedError(f"the {self.name} needs the scalings apart")

    @abstractmethod
    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        """`x` and `y`."""

    def solve_reduced(self, rhs: Vector) -> Vector:
        """The solution of `(P + columns + A' rows A) x = rhs`."""
        return self.solve(rhs, np.zeros(self.A.shape[0]))[0]

    def apply_columns(self, x: Vector) -> Vector:
        """`(P + columns) x`."""
        result = self.columns.apply(x)
        return result + self.P @ x if self.P else result

    def apply(self, x: Vector) -> Vector:
        """`(P + columns + A' rows A) x`."""
        return self.apply_columns(x) + self.A.rmatvec(self.rows.apply(self.A @ x))


class Reduced(System):
    """A system that is solved for `x` first, with `y` eliminated."""

    @abstractmethod
    def solve_reduced(self, rhs: Vector) -> Vector: ...

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        if np.count_nonzero(target):
            rhs = rhs + self.A.rmatvec(self.rows.apply(target))
        x = self.solve_reduced(rhs)
        return x, self.rows.apply(self.A @ x - target)


def _same(a: Curvature, b: Curvature) -> bool:
    plain = a.is_diagonal and b.is_diagonal and a.size == b.size
    return plain and not np.count_nonzero(a.diagonal_entries() != b.diagonal_entries())
