"""Whether a point that is nearly feasible shows that some point is feasible.

It does not where it lies along an asymptote of the constraints: no `x` has `exp(x) <= 0` or
`norm([x, 1]) <= x`, but far points miss by as little as you like. A point that is strictly inside
the curved sets settles the matter, by Slater's condition.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, largest, row_maxima, row_sums, scattered
from iadmm_backends.functions.norm_proxes import lengths
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point, group_largest
from iadmm_backends.problem.yardstick import FAR, FLOOR, ROUNDING

# The margin of a point that is strictly inside: of its terms, and times the rows' violation.
_OF_ITS_TERMS, _CLEARANCE = 1e-12, 10.0
_WIDE = 30
_FLAT = 1e-4  # the elasticity under which a constraint no longer feels its variables
_OUTWARD = 1e-7  # of a group's size: a step outside, whose projection shows the normal


@dataclass(frozen=True)
class _Boundary:
    """Some groups of a set, at which a point is not strictly inside."""

    indicator: Oracle
    index: Index
    """Their entries of `z = (x, Ax + b)`."""


class Interior:
    """Where `x` stands in the curved sets of a problem."""

    def __init__(self, problem: Composite, x: Vector) -> None:
        self.problem, self.x = problem, x
        self.boundary = list(self._boundary())

    @property
    def is_strict(self) -> bool:
        return not self.boundary

    def _image(self, x: Vector) -> Vector:
        return np.concatenate((x, self.problem.A @ x))

    def _boundary(self) -> Iterator[_Boundary]:
        problem, n = self.problem, self.x.size
        parts = problem.r.others + [(n + index, f) for index, f in problem.h.others]
        if not (parts := [(index, f) for index, f in parts if f.is_indicator]):
            return
        self.travel, self.offset = self._image(self.x), np.append(np.zeros(n), problem.b)
        self.z = self.travel + self.offset
        terms = np.append(np.abs(self.x), problem.A.row_norms(self.x)) + np.abs(self.offset)
        slip = self._slip(ROUNDING * terms[n:])
        for index, f in parts:
            # A decomposition spreads the rounding of any entry over all.
            sizes = group_largest(f, terms[index]) if f.decomposition_seconds else terms[index]
            margin, z = _OF_ITS_TERMS * sizes + _CLEARANCE * slip[index] + 1e-290, self.z[index]
            # In a few dimensions, one probe may well be a tangent.
            probes = (margin * scattered(z.size, k) for k in range(1 if f.width > _WIDE else 3))
            touches = np.isinf(sum(f.values(z + p) + f.values(z - p) for p in probes))
            if (own := np.flatnonzero(touches.repeat(f.width))).size:
                yield _Boundary(f if touches.all() else f.take(own), index[own])

    def _slip(self, rounding: Vector) -> Vector:
        """How far each entry of `z` may have to move for the linear rows to hold exactly."""
        A, h, v = self.problem.A, self.problem.h.base, self.z[self.x.size :]
        violations = np.maximum(np.maximum(h.lower - v, v - h.upper) + rounding, 0.0)
        if not (worst := largest(violations)):
            return np.zeros(self.z.size)
        leverage = A.column_norms(1.0 * (violations > 0))
        moves = worst / np.where(leverage > 0, np.minimum(leverage, 1.0), 1.0)
        return np.append(moves, A.row_norms(moves))

    def reach(self) -> float:
        """How far out the point lies on the boundaries that it touches."""
        return max((largest(self._distances(part)) for part in self.boundary), default=0.0)

    def _distances(self, part: _Boundary) -> Vector:
        z, travel = (part.indicator.rows(np.abs(v[part.index])) for v in (self.z, self.travel))
        return np.minimum(row_maxima(z), row_maxima(travel))

    def may_be_on_asymptote(self, point: Point, small: float, tol: float) -> bool:
        """Whether it touches a boundary far out, or where that has all but stopped turning."""
        if self.reach() > FAR * small:
            return True
        multiplier = np.concatenate((point.w, point.y))
        for part in self.boundary:
            f, index = part.indicator, part.index
            normal = self._normal(part, multiplier[index])
            moves = (self._image(self.x * scattered(self.x.size, k))[index] for k in range(3))
            felt = np.max([np.abs(row_sums(f.rows(normal * move))) for move in moves], axis=0)
            usual = lengths(f.rows(normal)) * lengths(f.rows(self.travel[index])) / f.width**0.5
            if ((felt < max(_FLAT, tol) * usual) & (self._distances(part) > FLOOR * small)).any():
                return True
        return False

    def _normal(self, part: _Boundary, multiplier: Vector) -> Vector:
        f, z, normal = part.indicator, self.z[part.index], multiplier
        for sign in (1.0, -1.0):
            if (known := group_largest(f, normal) > 0).all():
                break
            outside = z + sign * _OUTWARD * group_largest(f, z) * scattered(z.size)
            normal = np.where(known, normal, outside - f.prox(outside, 1.0))
        return normal / np.maximum(group_largest(f, normal), 1e-300)
