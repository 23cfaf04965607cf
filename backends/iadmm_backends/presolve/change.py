"""A change of variables, and the two simplest: a new origin, and a cap on huge numbers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.piecewise import KINK, LEFT, LOWER, RIGHT, UPPER, Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point, derived_pair

_GULF = 1e4  # between two sizes in the data, above which the larger ones count as huge
_CAP = 1e2  # times the largest of the others


class Change(ABC):
    problem: Composite
    """In the new variables."""

    @abstractmethod
    def reduce(self, point: Point) -> Point: ...

    @abstractmethod
    def lift(self, point: Point) -> Point: ...

    def lift_x(self, x: Vector) -> Vector:
        return self.lift_direction(x)

    def lift_direction(self, direction: Vector) -> Vector:
        return direction


class Shift(Change):
    """The variables and the piecewise rows count from their values at `origin`."""

    def __init__(self, problem: Composite, origin: Vector) -> None:
        self.origin, self.r, v = origin, problem.r, problem.A @ origin + problem.b
        self.level = np.where(problem.h.in_base, v, problem.h.level(v))
        at_zero = replace(problem, ridge=0 * origin)
        value, gradient = at_zero.quadratic(origin)
        self.problem = replace(
            problem,
            center=problem.center - origin,
            q=gradient,
            r=problem.r.shifted(origin),
            b=v - self.level,
            h=problem.h.shifted(self.level * problem.h.in_base),
            constant=problem.constant + value,
            anchor=None,
        )

    def reduce(self, point: Point) -> Point:
        return replace(point, x=point.x - self.origin, u=point.u - self.level)

    def lift(self, point: Point) -> Point:
        x, old, new = self.lift_x(point.x), self.r.base.table, self.problem.r.base.table
        for row in (KINK, LOWER, UPPER):  # what rests on these must still do so exactly
            x = np.where((point.x == new[row]) & self.r.in_base, old[row], x)
        return replace(point, x=self.r.nearest_finite(x), u=point.u + self.level)

    def lift_x(self, x: Vector) -> Vector:
        return x + self.origin


class Cap(Change):
    """Huge slopes become large ones, and what is very far from zero comes nearer or goes.

    A solution on which they play no part solves the original too.
    """

    def __init__(self, problem: Composite) -> None:
        (r_slopes, r_places), (h_slopes, h_places) = _numbers(problem.r), _numbers(problem.h)
        bends = bool(problem.P) or problem.ridge.any() or problem.h.base.ridge.any()
        # The objective has no unit of its own, so a slope is huge only beside another term.
        slope, _ = _cap(float(bends), problem.q, *r_slopes, *h_slopes)
        reach, modest = _cap(1.0, problem.b, *r_places, *h_places)
        r = _without_wide_sets(problem.r, 0 * problem.q, _GULF * modest)
        h = _without_wide_sets(problem.h, problem.b, _GULF * modest)
        self.changes_anything = min(slope, reach) < np.inf or (r, h) != (problem.r, problem.h)
        q, b = np.clip(problem.q, -slope, slope), np.clip(problem.b, -reach, reach)
        self.spared, self.moved = problem.q - q, problem.b - b
        r, h = _capped(r, slope, reach), _capped(h, slope, reach)
        self.problem = replace(problem, q=q, r=r, b=b, h=h)

    def reduce(self, point: Point) -> Point:
        """The origin: any point found so far bears the marks of the huge numbers."""
        return Point(0 * point.x, 0 * point.w, self.problem.b, 0 * point.y)

    def lift(self, point: Point) -> Point:
        # A variable that a capped cost holds at its bound must lie exactly there.
        r = self.problem.r.base
        x = np.where(self.spared > 0, r.lower, np.where(self.spared < 0, r.upper, point.x))
        x = np.where(np.isfinite(x), x, point.x)
        w = _exact_slopes(self.problem.r, point.x, point.w)
        y = _exact_slopes(self.problem.h, point.u, point.y)
        return replace(point, x=x, w=w - self.spared, u=point.u + self.moved, y=y)


def _exact_slopes(f: Separable, v: Vector, slopes: Vector) -> Vector:
    """Without what a barrier leaves on idle entries, which their true distance would magnify."""
    slopes = slopes.copy()
    for index, oracle in f.others:
        slopes[index] = derived_pair(oracle, v[index], slopes[index], search=False).slope
    return slopes


def _numbers(f: Separable) -> tuple[list[PerEntry], list[PerEntry]]:
    """Those that are slopes, and those that are places."""
    table, moved = f.base.table, [g for _, g in f.others if isinstance(g, Transformed)]
    costs = (g for _, g in f.others if not g.is_indicator)
    slopes = [
        table[[LEFT, RIGHT]],
        *(g.weight if isinstance(g, Transformed) else 1.0 for g in costs),
    ]
    return slopes, [table[[KINK, LOWER, UPPER]], *(g.shift for g in moved)]


def _cap(*numbers: PerEntry) -> tuple[float, float]:
    """A size in place of the huge ones, infinite if no gulf parts any from the rest; and the
    largest of the rest."""
    sizes = np.abs(np.concatenate([np.ravel(part) for part in numbers]))
    sizes = np.unique(np.maximum(sizes[(sizes > 0) & (sizes < np.inf)], 1.0))
    below = np.flatnonzero(sizes[1:] > _GULF * sizes[:-1])
    if not below.size:
        return np.inf, float(sizes.max(initial=1.0))
    return _CAP * float(sizes[below[0]]), float(sizes[below[0]])


def _without_wide_sets(f: Separable, v: Vector, far: float) -> Separable:
    """Without the sets that reach `far` from `v` both ways, such as a ball of a huge radius."""
    parts = []
    for index, g in f.others:
        binds = np.ones(g.groups, bool)
        if g.is_indicator:
            ends = (v[index] + sign * far * np.cos(np.arange(g.size)) for sign in (1, -1))
            binds = np.isinf(sum(map(g.values, ends)))
        if (kept := np.flatnonzero(binds.repeat(g.width))).size:
            parts.append((index[kept], g if binds.all() else g.take(kept)))
    is_whole = sum(g.size for _, g in parts) == sum(g.size for _, g in f.others)
    return f if is_whole else Separable(f.size, parts, f.base)


def _capped(f: Separable, slope: float, reach: float) -> Separable:
    table = f.base.table.copy()
    table[[LEFT, RIGHT]] = np.clip(table[[LEFT, RIGHT]], -slope, slope)
    table[KINK] = np.where(f.base.ridge > 0, table[KINK], np.clip(table[KINK], -reach, reach))
    table[LOWER, table[LOWER] < -reach], table[UPPER, table[UPPER] > reach] = -np.inf, np.inf
    others = [(index, _capped_oracle(g, slope, reach)) for index, g in f.others]
    return Separable(f.size, others, Piecewise(table))


def _capped_oracle(g: Oracle, slope: float, reach: float) -> Oracle:
    if not isinstance(g, Transformed):
        return g
    weight, shift = np.minimum(g.weight, slope), np.clip(g.shift, -reach, reach)
    return Transformed(g.inner, weight, g.stretch, shift)
