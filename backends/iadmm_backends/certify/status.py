"""The last word on a point that looks optimal: a repair lifts its doubts, or refutes it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iadmm_backends.certify import repair
from iadmm_backends.certify.certificates import EXACT
from iadmm_backends.certify.repair import MayFactor
from iadmm_backends.core.arrays import Index, Vector, largest
from iadmm_backends.problem.checker import Checker, Residuals
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import BALANCED, NEGLIGIBLE, SLIGHT

_PROMISING = 1e-3  # the figures up to which a repair may turn a point into an answer
_MOST_OF = 0.5  # of the columns: a repair of more of them saves too little
_OF_A_COST = 1e-6
_FIRM = 1e-3  # of the largest multiplier: a pinned variable with such a margin stays pinned


@dataclass(slots=True)
class PointStatus:
    residuals: Residuals
    is_optimal: bool = False
    is_sure: bool = False
    """An optimal point is worth a second run where a far origin has loosened the test."""
    move: Vector | None = None
    """Along which the objective still falls: perhaps a ray."""
    conflict: Point | None = None
    """The nearest to feasible that the point can get: perhaps a proof that none is."""


def status_of(
    checker: Checker, found: Residuals, may_factor: MayFactor = lambda: True
) -> PointStatus:
    """A point without doubts costs nothing here."""
    status = PointStatus(found)
    nearness = max(found.primal_residual, min(found.dual_residual, found.gap))
    if not nearness <= max(_PROMISING, checker.tol):
        return status
    # A long sum rounds by more than a short one, and no repair can undo that.
    is_rounding = found.primal_residual <= EXACT and found.hidden_violation * checker.tol <= SLIGHT
    if found.hidden_violation > 1 and not (
        _lift_violation(checker, status, may_factor) or is_rounding
    ):
        return status
    found = status.residuals
    if found.hidden_slope > 1 or not (found.error <= checker.tol or found.gap_is_bound):
        _lift_slope(checker, status, may_factor)
    found = status.residuals
    is_balanced = found.hidden_slope <= 1 or _is_balanced_as_a_whole(checker, found)
    status.is_optimal = found.error <= checker.tol and is_balanced
    status.is_sure = max(found.hidden_violation, found.hidden_gap) <= 1
    return status


def _is_balanced_as_a_whole(checker: Checker, found: Residuals) -> bool:
    """Where a cone's multipliers fade, a column has no terms of its own to be measured by.

    It is then held to the same share of the largest multiplier, and to far less than any cost.
    That needs units in which all columns are alike, which `driver/objections.py` checks.
    """
    problem = checker.problem
    if problem.is_piecewise:
        return False
    costs = np.abs(problem.quadratic(found.point.x)[1])
    least_cost = costs[costs > 0].min(initial=math.inf)
    return found.open_slope <= min(BALANCED * largest(found.point.y), _OF_A_COST * least_cost)


def _lift_violation(checker: Checker, status: PointStatus, may_factor: MayFactor) -> bool:
    problem, point = checker.problem, status.residuals.point
    loose = ~_is_pinned(checker, point)  # these go first, so that zeros stay exact
    tries = [loose] * bool(loose.any() and not loose.all()) + [np.ones(problem.columns, bool)]

    def moved_to(x: Vector) -> Residuals:
        return checker(Point(x, point.w, problem.A @ x + problem.b, point.y, interior=True))

    for columns in map(np.flatnonzero, tries):
        nearest = repair.feasible(problem, point, columns, may_factor).point
        if (found := moved_to(nearest.x)).hidden_violation <= 1:
            if status.residuals.error <= checker.tol < found.error:  # the move has cost too much
                short = repair.feasible(problem, point, columns, may_factor, cautious=True)
                near = moved_to(short.point.x)
                found = near if near.hidden_violation <= 1 and near.error < found.error else found
            status.residuals = found
            return True
        status.conflict = nearest
    return False


def _lift_slope(checker: Checker, status: PointStatus, may_factor: MayFactor) -> None:
    """A repair that runs out leaves the doubt as it is."""
    problem, tol, claimed = checker.problem, checker.tol, status.residuals
    point, enough = claimed.point, tol * claimed.gap_scale
    uncovered = checker.scales.moduli + problem.r.moduli <= NEGLIGIBLE
    if checker.lowest > -math.inf:
        uncovered &= problem.r.base.growth_rates() <= NEGLIGIBLE
    firm = _is_pinned(checker, point) & (np.abs(point.w) > _FIRM * largest(point.y))
    for columns in _narrow_then_all(uncovered & ~firm, uncovered):
        repaired = repair.balanced(problem, point, columns, enough, may_factor)
        found = checker(repaired.point, move=repaired.move)
        status.move = repaired.move
        if found.hidden_slope > 1 and found.gap <= tol and repaired.gain <= enough:
            exact = checker(repair.without_faint(problem, repaired.point), move=repaired.move)
            found = exact if exact.hidden_slope <= 1 and exact.error <= tol else found
        if found.hidden_slope <= 1 and found.error <= tol:
            status.residuals = found
            return
        if repaired.gain > enough or found.hidden_slope <= 1:
            gap = max(repaired.gain / claimed.gap_scale, found.gap * (found.hidden_slope <= 1))
            gap = max(gap, claimed.gap, 2 * tol)
            status.residuals = replace(claimed, gap=gap, error=gap, tight_error=gap)
            return


def _is_pinned(checker: Checker, point: Point) -> Vector:
    """Which variables rest on a kink or a bound."""
    r = checker.problem.r
    return r.in_base & r.base.pins(point.x)


def _narrow_then_all(narrow: Vector, wide: Vector) -> Iterator[Index]:
    if 0 < np.count_nonzero(narrow) <= _MOST_OF * np.count_nonzero(wide):
        yield np.flatnonzero(narrow)
    if wide.any():
        yield np.flatnonzero(wide)
