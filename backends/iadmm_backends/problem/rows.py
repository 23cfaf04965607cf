"""The judge's look at the rows: the value of `h`, its part of the gap, and the violations."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, largest, norm, worst
from iadmm_backends.core.congruences import diagonal_part, products
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import (
    Pair,
    Point,
    derived_pair,
    fenchel_gaps,
    group_largest,
    unresolved_gap,
)
from iadmm_backends.problem.yardstick import FAR, FLOOR, ROUNDING, SLIGHT, Yardstick


class Rows:
    """At `v = Ax + b`. Here `y` is a true slope of `h`, as near as can be to the one claimed."""

    @staticmethod
    def without_multipliers(problem: Composite, yardstick: Yardstick, x: Vector) -> Rows:
        """For the value and the violations, which need no search for slopes."""
        v = problem.A @ x + problem.b
        return Rows(problem, yardstick, Point(x, 0 * x, v, 0 * v), v, has_slopes=False)

    def __init__(
        self,
        problem: Composite,
        yardstick: Yardstick,
        point: Point,
        v: Vector,
        has_slopes: bool = True,
    ) -> None:
        self.problem, self.yardstick, self.point, self.v = problem, yardstick, point, v
        self._has_slopes = has_slopes
        self.value = self.gap = 0.0
        self.priced_violation = 0.0
        """The violations times their multipliers."""
        self.violation = 0.0
        """The worst one, over the terms of its row."""
        self._violated: list[tuple[Index | slice, Vector, Vector, Vector]] = []
        self.mismatch = 0.0
        """Between `v` and the place where the slope of a curved function was taken."""
        self.floor = FLOOR * yardstick.small
        h = problem.h
        self.y = self._piecewise() if h.uses_base and v.size else point.y.copy()
        for index, oracle in h.runs:
            self.y[index] = self._curved(index, oracle)

    @cached_property
    def terms(self) -> Vector:
        """The size of what adds up to each entry of `Ax`. It costs a pass over the data."""
        return self.problem.A.row_norms(self.point.x)

    def _piecewise(self) -> Vector:
        h, b, v = self.problem.h.base, self.problem.b, self.v
        y = h.nearest_slope(self.point.y)
        inside = h.clip(v) if h.has_bounds else v
        witness, values = h.witness(y, inside), h.values(inside)
        self.value = float(values.sum())
        self.gap = float(np.abs(values - h.values(witness) - y * (inside - witness)).sum())
        if (curved := h.curved).size:
            ours, theirs, offset = inside[curved], witness[curved], b[curved]
            size = max(norm(ours - offset), norm(theirs), norm(offset), self.floor)
            self.mismatch = norm(ours - theirs) / size
        if h.has_bounds and (violation := np.abs(v - inside)).any():
            self._count(violation, np.maximum(np.abs(inside - b), self.terms), y)
            self._violated.append((slice(None), violation, self.terms, np.abs(inside) + np.abs(b)))
        return y

    def _curved(self, index: Index | slice, oracle: Oracle) -> Vector:
        point, v, b = self.point, self.v[index], self.problem.b[index]
        claimed, values = point.u[index], oracle.values(v)
        pair = Pair(v, point.y[index])
        if self._has_slopes:
            pair = derived_pair(oracle, claimed, pair.slope, point.interior)
        inside = v
        if np.isinf(values).any():
            inside = oracle.nearest_finite(v)
            values = oracle.values(inside)
            terms = np.maximum(np.abs(inside - b), self.terms[index])
            # Entries that the projection leaves alone may be huge, and are no measure of it.
            terms = np.maximum(terms, np.abs(b)) * (inside != v)
            violation = np.abs(v - inside)
            self._count(violation, self._scales(oracle, terms), pair.slope)
            terms = group_largest(oracle, terms)
            self._violated.append(
                (index, violation, terms, group_largest(oracle, b * (inside != v)))
            )
        self.value += float(values.sum())
        if not self._has_slopes:
            return pair.slope
        self.gap += float(fenchel_gaps(oracle, inside, values, pair).sum())
        self.gap += unresolved_gap(oracle, v - b, pair)
        if not point.interior and (distance := norm(v - claimed)) != 0:
            terms = np.abs(v - b) if self.problem.h.is_finite else self.terms[index]
            size = norm(np.maximum(np.maximum(np.abs(b), np.abs(claimed)), terms))
            self.mismatch = worst(self.mismatch, distance / max(size, self.floor))
        return pair.slope

    def _scales(self, oracle: Oracle, terms: Vector) -> Vector:
        """Those of a group, but in a semidefinite matrix those of an entry's row and column."""
        scales, order = group_largest(oracle, terms), oracle.congruent_order
        if not order:
            return scales
        sides = np.sqrt(np.maximum(diagonal_part(terms, order, oracle.width), self.floor))
        return np.minimum(scales, np.maximum(terms, products(sides, oracle.width)))

    def _count(self, violation: Vector, terms: Vector, y: Vector) -> None:
        self.priced_violation += float(np.abs(y).dot(violation))
        # A linear solve leaves the rounding of the largest entry in every other.
        excess = np.maximum(violation - ROUNDING * largest(self.point.x), 0.0)
        self.violation = worst(self.violation, largest(excess / np.maximum(terms, self.floor)))

    def plain_violation(self, objective: float = 0.0) -> float:
        """The worst violation beyond rounding, in the user's units.

        Far enough out, rounding would hide any conflict. So it excuses more than a slight violation
        only for terms of a size that the data, or else the objective, account for.
        """
        reach, figure = FAR * max(abs(objective), 1.0), 0.0
        for at, violation, terms, data in self._violated:
            units = self.yardstick.row_units[at]
            rounding = np.minimum(ROUNDING * terms, np.maximum(ROUNDING * reach, SLIGHT * units))
            excess = np.maximum(violation - rounding - ROUNDING * data, 0.0)
            figure = worst(figure, largest(excess / units))
        return figure
