"""What in the data is likely to blame, when a solve has found no answer."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import largest
from iadmm_backends.presolve.change import Cap
from iadmm_backends.presolve.reconditioning import in_users_units, orthogonalise
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ROUNDING, ResidualScales
from iadmm_backends.problem.results import Cause

_FAR = 1e6  # in the user's units, or as a ratio: half the digits that a relative figure can use


def likely_cause(
    problem: Composite, scales: ResidualScales, point: Point, allowed_gap: float
) -> Cause | None:
    if ROUNDING * abs(problem.constant) > allowed_gap:
        return Cause("constant", 0)
    change = in_users_units(problem, scales)
    problem, point = change.problem, change.reduce(point)
    if (basis := orthogonalise(problem, point)) and basis.kept.min() < 1 / _FAR:
        # Of the columns that nearly cancel, the one to centre has the largest entries.
        unit = np.arange(problem.columns) == basis.kept.argmin()
        shares = np.abs(basis.lift_direction(unit.astype(float))) * basis.lengths
        return Cause("collinear", int(np.argmax(basis.lengths * (shares > 0.1 * shares.max()))))
    if not largest(point.x) < np.inf:
        return None
    column = int(np.abs(point.x).argmax())
    if largest(point.x) > _FAR:
        return Cause("origin", column)
    return Cause("spread", column) if Cap(problem).changes_anything else None
