"""The last word on a point that looks optimal: a repair lifts its doubts, or refutes it."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, largest
from iadmm_backends.problem import repair
from iadmm_backends.problem.certificates import EXACT
from iadmm_backends.problem.judge import Assessment, Judge
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.repair import MayFactor
from iadmm_backends.problem.yardstick import BALANCED, NEGLIGIBLE, SLIGHT

_PROMISING = 1e-3  # the figures up to which a repair may turn a point into an answer
_MOST_OF = 0.5  # of the columns: a repair of more of them saves too little
_OF_A_COST = 1e-6
_FIRM = 1e-3  # of the largest force: a pinned variable with so much room stays pinned


@dataclass(slots=True)
class Verdict:
    assessment: Assessment
    is_optimal: bool = False
    is_sure: bool = False
    """An optimal point is worth a second run where a far origin has loosened the test."""
    move: Vector | None = None
    """Along which the objective still falls: perhaps a ray."""
    conflict: Point | None = None
    """The nearest to feasible that the point can get: perhaps a proof that none is."""


def verdict_on(judge: Judge, found: Assessment, may_factor: MayFactor = lambda: True) -> Verdict:
    """A point without doubts costs nothing here."""
    verdict = Verdict(found)
    nearness = max(found.primal_residual, min(found.dual_residual, found.gap))
    if not nearness <= max(_PROMISING, judge.tol):
        return verdict
    # A long sum rounds by more than a short one, and no repair can undo that.
    is_rounding = found.primal_residual <= EXACT and found.hidden_violation * judge.tol <= SLIGHT
    if found.hidden_violation > 1 and not (
        _lift_violation(judge, verdict, may_factor) or is_rounding
    ):
        return verdict
    found = verdict.assessment
    if found.hidden_slope > 1 or not (found.error <= judge.tol or found.gap_is_bound):
        _lift_slope(judge, verdict, may_factor)
    found = verdict.assessment
    is_balanced = found.hidden_slope <= 1 or _is_balanced_as_a_whole(judge, found)
    verdict.is_optimal = found.error <= judge.tol and is_balanced
    verdict.is_sure = max(found.hidden_violation, found.hidden_gap) <= 1
    return verdict


def _is_balanced_as_a_whole(judge: Judge, found: Assessment) -> bool:
    """Where a cone's multipliers fade, a column has no terms of its own to be measured by.

    It is then held to the same share of the largest multiplier, and to far less than any cost.
    That needs units in which all columns are alike, which `run/objections.py` checks.
    """
    problem = judge.problem
    if problem.is_piecewise:
        return False
    costs = np.abs(problem.quadratic(found.point.x)[1])
    least_cost = costs[costs > 0].min(initial=math.inf)
    return found.open_slope <= min(BALANCED * largest(found.point.y), _OF_A_COST * least_cost)


def _lift_violation(judge: Judge, verdict: Verdict, may_factor: MayFactor) -> bool:
    problem, point = judge.problem, verdict.assessment.point
    loose = ~_is_pinned(judge, point)  # these go first, so that zeros stay exact
    tries = [loose] * bool(loose.any() and not loose.all()) + [np.ones(problem.columns, bool)]

    def moved_to(x: Vector) -> Assessment:
        return judge(Point(x, point.w, problem.A @ x + problem.b, point.y, interior=True))

    for columns in map(np.flatnonzero, tries):
        nearest = repair.feasible(problem, point, columns, may_factor).point
        if (found := moved_to(nearest.x)).hidden_violation <= 1:
            if verdict.assessment.error <= judge.tol < found.error:  # the move has cost too much
                short = repair.feasible(problem, point, columns, may_factor, cautious=True)
                near = moved_to(short.point.x)
                found = near if near.hidden_violation <= 1 and near.error < found.error else found
            verdict.assessment = found
            return True
        verdict.conflict = nearest
    return False


def _lift_slope(judge: Judge, verdict: Verdict, may_factor: MayFactor) -> None:
    """A repair that runs out leaves the doubt as it is."""
    problem, tol, claimed = judge.problem, judge.tol, verdict.assessment
    point, enough = claimed.point, tol * claimed.gap_scale
    uncovered = judge.yardstick.moduli + problem.r.moduli <= NEGLIGIBLE
    if judge.lowest > -math.inf:
        uncovered &= problem.r.base.growth_rates() <= NEGLIGIBLE
    firm = _is_pinned(judge, point) & (np.abs(point.w) > _FIRM * largest(point.y))
    for columns in _narrow_then_all(uncovered & ~firm, uncovered):
        repaired = repair.balanced(problem, point, columns, enough, may_factor)
        found = judge(repaired.point, move=repaired.move)
        verdict.move = repaired.move
        if found.hidden_slope <= 1 and found.error <= tol:
            verdict.assessment = found
            return
        if repaired.gain > enough or found.hidden_slope <= 1:
            gap = max(repaired.gain / claimed.gap_scale, found.gap * (found.hidden_slope <= 1))
            gap = max(gap, claimed.gap, 2 * tol)
            verdict.assessment = replace(claimed, gap=gap, error=gap, sharp_error=gap)
            return


def _is_pinned(judge: Judge, point: Point) -> Vector:
    """Which variables rest on a kink or a bound."""
    r = judge.problem.r
    return r.in_base & r.base.pins(point.x)


def _narrow_then_all(narrow: Vector, wide: Vector) -> Iterator[Index]:
    if 0 < np.count_nonzero(narrow) <= _MOST_OF * np.count_nonzero(wide):
        yield np.flatnonzero(narrow)
    if wide.any():
        yield np.flatnonzero(wide)
