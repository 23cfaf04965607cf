"""Two ways in which small residuals, or a certificate, can still mislead.

Each is a property of the model and not of one point, so it is looked at once, before a status is
given: columns that differ only in their last digits, and constraints that are met only at infinity.
"""

from __future__ import annotations

import math
from dataclasses import replace
from itertools import islice

import numpy as np

from iadmm_backends.certify.certificates import Infeasible, Unbounded
from iadmm_backends.certify.interior import Interior
from iadmm_backends.core.arrays import Index, largest
from iadmm_backends.driver.diagnosis import Diagnosis, View
from iadmm_backends.driver.monitor import Monitor
from iadmm_backends.presolve.collinearity import (
    Collinearity,
    collinearity,
    has_far_origin,
    unrestrained,
)
from iadmm_backends.presolve.dependent_rows import is_rounding_of_equations
from iadmm_backends.presolve.reconditioning import follow_chains
from iadmm_backends.presolve.scaling import Scaled, scaling_at
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import BALANCED
from iadmm_backends.problem.results import Cause

_AMPLIFIED = 10.0  # in tolerances: the most that collinear columns may make of a dual residual
_MOST_EARLIER, _STRIDE = 8, 2  # steps that are tested for an interior, and those between two


class Objections:
    def __init__(self, checker: Checker, monitor: Monitor) -> None:
        self.checker, self.problem, self.monitor = checker, checker.problem, monitor
        self.is_final = False
        """Whether an objection has been raised that no further run can answer."""
        self.cause: Cause | None = None
        self.doubts_feasibility = False
        """Whether a point has passed as feasible only in its own units, or not at all."""

    def to_optimum(self, found: Residuals, view: View) -> bool:
        problem, point = self.problem, found.point
        if found.hidden_slope > 1 and (not problem.A.explicit or follow_chains(problem, point)):
            return True  # along a chain of growth, a faded slope may have far to go
        above_bound = found.objective - problem.constant - self.checker.lowest
        if not above_bound <= self.checker.tol * found.gap_scale:
            multiplier = max(largest(point.y), largest(problem.q))
            # In an orthonormal basis, a dual residual grows by one over a column's own share.
            least_share = min(found.dual_residual, BALANCED) / (_AMPLIFIED * self.checker.tol)
            kind = self._collinearity(unrestrained(problem, point.w, multiplier), least_share)
            if self.is_final or (kind is Collinearity.SEVERE and not view.is_orthonormal):
                return True
        return self._is_on_asymptote(point)

    def to_proof(self, proof: Infeasible | Unbounded) -> bool:
        problem = self.problem
        if isinstance(proof, Infeasible):
            if is_rounding_of_equations(problem, proof, self.checker.tol):
                return True
            columns = unrestrained(replace(problem, P=None), proof.w, largest(proof.y))
            self._collinearity(columns[problem.A.column_norms(proof.y)[columns] > 0])
            return self.is_final
        # Any ray is a dependence, so here only the mark of a far origin tells of a lost one.
        if has_far_origin(
            problem.A, self.checker.scales.row_units, columns := proof.ray.nonzero()[0]
        ):
            self._collinearity(columns)
        point = Point(proof.x, 0 * proof.x, problem.b, 0 * problem.b)
        return self.is_final or self._is_on_asymptote(point)

    def _collinearity(self, columns: Index, least_share: float = 0.0) -> Collinearity:
        kind = collinearity(self.problem.A, columns, least_share)
        if kind is not Collinearity.HARMLESS:
            # The one to centre has the largest entries, and so the smallest unit.
            largest_entries = columns[self.checker.scales.column_units[columns].argmax()]
            self.cause = Cause("collinear", int(largest_entries))
        self.is_final |= kind is Collinearity.BEYOND_ROUNDING
        return kind

    def _is_on_asymptote(self, point: Point) -> bool:
        problem, scales = self.problem.expanded(), self.checker.scales
        interior = Interior(problem, point.x)
        if not interior.may_be_on_asymptote(point, scales.small, self.checker.tol):
            return False
        # The barrier's own steps are strictly feasible, if any point is, long before the last.
        earlier = islice(self.monitor.recent(), 0, _MOST_EARLIER * _STRIDE, _STRIDE)
        if any(Interior(problem, problem.r.base.clip(x)).is_strict for x in earlier):
            return False
        diagnosis, reach = Diagnosis(self.checker, self.monitor), interior.reach()
        if diagnosis.confirms_feasibility(View(problem, scales), reach):
            return False
        self.doubts_feasibility = True
        if not self.monitor.halted and (scaling := scaling_at(problem, point)).is_finite:
            resized = Scaled(problem, scaling)
            view = View(resized.problem, replace(scales, small=1.0), lift_x=resized.lift_x)
            # In the far point's units, only a strictly feasible point can tell.
            if diagnosis.confirms_feasibility(view, math.inf):
                return False
        self.blame_asymptote(point)
        return True

    def blame_asymptote(self, point: Point) -> None:
        self.is_final, self.cause = True, Cause("asymptote", int(np.abs(point.x).argmax()))
