"""How far a point is from optimal, in residuals and duality gap, each on its own scale.

Nothing here depends on how the point was found, and nothing that the point claims is taken on
trust. docs/status.md states the guarantee.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import EPSILON, TINY, Vector, norm, worst
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.columns import BALANCED, Columns
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.results import FATAL_NOISE, OBJECTIVE_FLOOR
from iadmm_backends.problem.rows import Rows
from iadmm_backends.problem.runaway import runaway, tail_value
from iadmm_backends.problem.yardstick import Yardstick

_SHARPER = 1e-3
_ESTIMATED, _INSIDE_A_CURVE = 10.0, 100.0  # the margins of the sharp figure on such gaps
_EXCUSED_NOISE = 20.0  # in tolerances: how much of a gap rounding can excuse
_NEAR_ORIGIN = 100.0  # user's units, up to which a variable's size may loosen the gap


@dataclass(slots=True)
class Assessment:
    point: Point
    """With multipliers that are true slopes."""
    objective: float
    gap: float
    primal_residual: float
    dual_residual: float
    error: float
    """The largest of the three. At most `tol` is needed for optimal."""
    sharp_error: float
    """A stricter figure, which Newton steps go on to meet while they make progress."""
    gap_is_bound: bool = False
    gap_scale: float = 1.0
    hidden_slope: float = 0.0
    hidden_violation: float = 0.0
    hidden_gap: float = 0.0
    """Above 1, each is a doubt that the relative figures cannot lift: a gentle slope may go on for
    long, or a far origin may make a violation or the gap look small."""
    open_slope: float = 0.0
    """The imbalance behind `hidden_slope`."""

    @property
    def doubt(self) -> float:
        return worst(self.hidden_slope, self.hidden_violation, self.hidden_gap)

    def rank(self, tol: float) -> tuple[int, float]:
        """Lower is better."""
        if self.sharp_error <= tol:
            return 0, self.doubt
        return (1, self.sharp_error) if self.error <= tol else (2, self.error)


class Products(NamedTuple):
    """`Ax` and `A'y`, where a reduction has already worked them out from the data."""

    Ax: Vector | None = None
    force: Vector | None = None


NO_PRODUCTS = Products()


class Judge:
    def __init__(self, problem: Composite, yardstick: Yardstick, tol: float) -> None:
        self.problem, self.yardstick, self.tol = problem, yardstick, tol

    @cached_property
    def lowest(self) -> float:
        """A lower bound on the objective without its constant."""
        problem = self.problem
        return -math.inf if problem.q.any() else problem.h.infima() + problem.r.infima()

    def __call__(
        self, point: Point, known: Products = NO_PRODUCTS, move: Vector | None = None
    ) -> Assessment:
        """The multipliers may balance the quadratic's gradient at `x + move`, not at `x`."""
        problem, x = self.problem, point.x
        v = (problem.A @ x if known.Ax is None else known.Ax) + problem.b
        rows = Rows(problem, self.yardstick, point, v)
        y, force = rows.y, known.force
        if force is None or not np.array_equal(y, point.y):
            force = problem.A.rmatvec(y)
        quadratic, gradient = problem.quadratic(x)
        gap = rows.gap + rows.priced_violation
        if move is not None:
            bend = problem.bend(move)
            gradient, gap = gradient + bend, gap + 0.5 * abs(bend.dot(move))
        columns = Columns(problem, self.yardstick, point, y, -gradient - force)

        value = quadratic + rows.value + columns.value
        objective = value + problem.constant
        size = min(abs(value), abs(objective))  # a large constant must not loosen the test
        linear = np.abs(problem.q).dot(np.abs(x))
        terms = abs(quadratic) + abs(rows.value) + abs(columns.value) + linear
        floor = OBJECTIVE_FLOOR * max(terms, self.yardstick.small**2)
        floor = min(floor, self.yardstick.cost_unit)
        if size < floor and not problem.is_piecewise:
            floor = min(floor, self._unvanishing(rows, columns) or math.inf)
        scale, room = max(size, floor), value - self.lowest

        columns.measure(gradient, room, 0.1 * self.tol * scale)
        gap += columns.gap + columns.shortfall
        is_bound, hidden_slope = columns.is_bound, columns.hidden_slope
        if (by_room := max(room, 0.0) + rows.priced_violation) < max(gap, self.tol * size):
            gap, is_bound, hidden_slope = by_room, True, 0.0
        if noises := self._noises(rows, linear + terms, scale):
            gap, is_bound = self._beyond_rounding(gap, room, scale, *noises), False
        if problem.P and (lost := self._lost_in_quadratic(problem.P, x, scale)):
            gap, is_bound = gap + lost, False

        primal, dual = worst(rows.violation, rows.mismatch), columns.residual
        error = worst(gap / scale, primal, dual, 0.0 * objective)
        # Inside a curved set, a point is as far from the solution as the root of its gap.
        is_blunt = point.interior and not (problem.is_piecewise or problem.decomposition_seconds)
        margin = _INSIDE_A_CURVE if is_blunt else 1.0 if is_bound else _ESTIMATED
        sharp = worst(
            error,
            rows.violation / _SHARPER,
            gap / max(size, _SHARPER * floor) * margin,
            0.0 if is_bound else 100.0 * dual,
        )
        return Assessment(
            Point(x, columns.w, v if point.interior else point.u, y, point.interior),
            *(objective, gap / scale, primal, dual, error, sharp, is_bound, scale),
            hidden_slope,
            rows.plain_violation(size) / self.tol,
            self._hidden_gap(gap - BALANCED * terms, y) if room == math.inf else 0.0,
            columns.open_slope,
        )

    def _unvanishing(self, rows: Rows, columns: Columns) -> float:
        """The part of a tiny objective that is no rounding of zero, and so needs its own digits."""
        problem, small, x = self.problem, self.yardstick.small, columns.x
        tail = tail_value(problem.r, x, np.maximum(np.abs(x), small), columns.w)
        if problem.h.others:
            tail += tail_value(problem.h, rows.v, np.maximum(rows.terms, small), rows.y)
        return tail if tail and runaway(problem, self.yardstick, self.tol, x) is None else 0.0

    def _noises(self, rows: Rows, terms: float, scale: float) -> tuple[float, float] | None:
        """How much rounding may move the gap, and the objective alone; None if of no account."""
        problem, x, y = self.problem, rows.point.x, np.abs(rows.y)
        offsets = y.dot(np.abs(problem.b))
        # Columns have about unit length, which spares most solves a pass over the data.
        if EPSILON * (terms + offsets + norm(y) * np.abs(x).sum()) < 0.1 * self.tol * scale:
            return None
        own = (y * problem.h.sloped).dot(rows.terms + np.abs(problem.b))
        return EPSILON * (terms + offsets + y.dot(rows.terms)), EPSILON * (terms + own)

    def _lost_in_quadratic(self, P: Operator, x: Vector, scale: float) -> float:
        """Far along a direction that `P` all but ignores, its value is only rounding."""
        offset = x if self.problem.anchor is None else x - self.problem.anchor
        sizes, fatal = np.abs(offset), FATAL_NOISE * self.tol * scale
        if EPSILON * sizes.sum() ** 2 < 0.1 * self.tol * scale:
            return 0.0
        return max(EPSILON * sizes.dot(P.row_norms(offset)) - fatal, 0.0)

    def _beyond_rounding(
        self, gap: float, room: float, scale: float, noise: float, own_noise: float
    ) -> float:
        if room <= 4 * own_noise and gap <= 4 * own_noise:
            return 0.0  # at its lower bound but for rounding, where no relative figure applies
        excused = min(2 * noise, _EXCUSED_NOISE * self.tol * scale, gap)
        return gap - excused + max(noise - FATAL_NOISE * self.tol * scale, 0.0)

    def _hidden_gap(self, gap: float, y: Vector) -> float:
        """A linear cost grows with the origin, and a relative gap loosens with it. So the gap is
        also held against the cost of a modest move, in the user's units."""
        units = self.yardstick
        per_unit = np.abs(self.problem.q).dot(units.column_units) + np.abs(y).dot(units.row_units)
        return max(gap, 0.0) / max(self.tol * _NEAR_ORIGIN * per_unit, TINY) if per_unit else 0.0
