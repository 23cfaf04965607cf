"""Iterative refinement: solve again from the best point, in the origin and units that it shows.

Equilibration sees only the data. A far origin, collinear columns, compound growth or a huge idle
number can leave the answer at a size where the methods cannot resolve it.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.presolve.basis import COLLINEAR, Basis
from iadmm_backends.presolve.change import Cap, Change, Shift
from iadmm_backends.presolve.geometric import chained_units
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.presolve.scaling import Scaled, Scaling, equilibrate, scaling_at
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.moduli import quadratic_moduli
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

Reconditioner = Callable[[Composite, Point], Change | None]
"""One change, for a problem and a point of it; None where it would change nothing."""

_LONG_CHAIN = 1e4  # the growth from which the usual units fail
_DENSE_UP_TO = 4e9  # multiplications for an orthogonal basis: a fraction of a second


class Reconditioning(Reduction):
    """Makes the changes in turn, from the user's units. The last one must equilibrate.

    There is no part if the change that it `needs` would do nothing.
    """

    def __init__(
        self,
        problem: Composite,
        scales: ResidualScales,
        reconditioners: Sequence[Reconditioner],
        needs: Reconditioner | None = None,
    ) -> None:
        super().__init__(problem, scales)
        self.reconditioners, self.needs = reconditioners, needs

    def reduce(self, point: Point) -> Part | None:
        if self.rounds or not largest(point.x) + largest(point.y) < np.inf:
            return None
        self.rounds += 1
        self.changes: list[Change] = [in_users_units(self.problem, self.scales)]
        point = self.changes[0].reduce(point)
        for reconditioner in self.reconditioners:
            if (change := reconditioner(self.changes[-1].problem, point)) is None:
                if reconditioner is self.needs:
                    return None
                continue
            self.changes.append(change)
            point = change.reduce(point)
        last = self.changes[-1]
        assert isinstance(last, Scaled)
        if not last.scaling.is_finite:
            return None
        scales = last.scaling.scales(quadratic_moduli(last.problem))
        return Part(last.problem, scales, point, self.lift_x)

    @property
    def is_orthonormal(self) -> bool:
        return any(isinstance(change, Basis) and change.is_complete for change in self.changes)

    def lift(self, found: Point, solved: bool) -> Lifted:
        for change in reversed(self.changes):
            found = change.lift(found)
        return Lifted(found)

    def lift_x(self, x: Vector) -> Vector:
        for change in reversed(self.changes):
            x = change.lift_x(x)
        return x

    def lift_direction(self, direction: Vector) -> Vector:
        for change in reversed(self.changes):
            direction = change.lift_direction(direction)
        return direction


def in_users_units(problem: Composite, scales: ResidualScales) -> Scaled:
    units = scales.column_units, scales.row_units, 1.0 / scales.cost_unit
    return Scaled(problem, Scaling(*units, small=1.0))


def shift(problem: Composite, point: Point) -> Change:
    return Shift(problem, problem.r.nearest_finite(point.x))


def cap(problem: Composite, point: Point) -> Change | None:
    capped = Cap(problem)
    return capped if capped.changes_anything else None


def orthogonalise(problem: Composite, point: Point) -> Basis | None:
    n, A, P = problem.columns, problem.A, problem.P
    explicit = A.explicit and (P is None or P.explicit)
    if not (explicit and problem.r.free.any() and (problem.rows + n) * n * n <= _DENSE_UP_TO):
        return None
    if not (problem.rows or P):
        return None
    basis = Basis(problem.expanded())
    return basis if basis.kept.min() < COLLINEAR else None


def balance(problem: Composite, point: Point) -> Change:
    """Equilibrate from the user's units, whatever the tiny entries of the matrix."""
    return Scaled(problem, equilibrate(problem, np.ones(problem.columns + problem.rows)))


def follow_chains(problem: Composite, point: Point) -> Change | None:
    """Equilibrate from the units that the matrix alone suggests, if those span many orders."""
    if not (problem.rows and problem.A.explicit):
        return None
    units = chained_units(problem.A)
    if not _LONG_CHAIN * units.min() < units.max() < np.inf:
        return None
    return Scaled(problem, equilibrate(problem, units))


def resize(problem: Composite, point: Point) -> Change | None:
    """Equilibrate from the sizes of the variables at the point."""
    sizes = np.abs(point.x)
    if not sizes.any():
        return None
    if not problem.is_piecewise:
        return Scaled(problem, scaling_at(problem, point))
    rows = problem.A.row_norms(sizes)
    rows = np.where(rows > 0, rows, np.median(rows[rows > 0]) if rows.any() else 1.0)
    # A variable at zero takes the size at which it would matter to its rows.
    reach = problem.A.column_norms(1.0 / rows)
    columns = np.where(reach > 0, 1.0 / np.where(reach > 0, reach, 1.0), np.maximum(sizes, 1.0))
    return Scaled(problem, equilibrate(problem, np.concatenate((columns, rows))))
