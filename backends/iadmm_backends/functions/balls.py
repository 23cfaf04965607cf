"""The indicators of `|v|_2 <= radius`, of `|v|_1 <= radius`, and of `v >= 0, sum(v) = total`."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Bound, Form, Level
from iadmm_backends.cones.second_order import second_order
from iadmm_backends.core.arrays import EPSILON, Index, Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.dyads import Dyads
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import group_proxes
from iadmm_backends.functions.norm2 import lengths
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import l1


class _Ball(Oracle):
    """A bounded set for each group, which shrinks to the origin with its radius."""

    is_indicator = True

    def __init__(self, groups: int, width: int, radius: PerEntry) -> None:
        super().__init__(groups, width)
        self.radius = spread(radius, groups).copy()
        if not ((self.radius >= 0) & (self.radius < math.inf)).all():
            raise ValueError(f"the size of a {type(self).__name__} must be finite and nonnegative")

    def _indicator(self, excess: Vector) -> Vector:
        rounding = (16 + 2 * self.width) * EPSILON * self.radius
        return np.where(excess <= rounding, 0.0, math.inf)

    def recession(self) -> Oracle:
        return origin(self.groups, self.width)

    def diameters(self) -> PerEntry:
        return 2.0 * self.radius

    def take(self, entries: Index) -> Oracle:
        radius = self.radius[entries[:: self.width] // self.width]
        return type(self)(radius.size, self.width, radius)


class Ball2(_Ball):
    def values(self, v: Vector) -> Vector:
        return self._indicator(lengths(self.rows(v)) - self.radius)

    def witness(self, s: Vector, near: Vector) -> Vector:
        length = lengths(self.rows(s))
        return np.where(
            (length > 0).repeat(self.width), s * (self.radius / length).repeat(self.width), near
        )

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if not self.radius.any():
            form.between(v, 0.0, 0.0)
        else:
            second_order(form, Affine.constant(self.groups, self.radius), v)
        level.close()

    def diameters(self) -> PerEntry:
        return 2.0 * math.sqrt(self.width) * self.radius

    def _outside(self, v: Vector) -> tuple[Vector, Vector]:
        """Which groups are outside, and their lengths; 1 for the others."""
        length = lengths(self.rows(v))
        outside = length > self.radius
        return outside, np.where(outside, length, 1.0)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        outside, length = self._outside(v)
        radius = np.where(outside, self.radius, 1.0)
        return (self.rows(v) / length[:, None] * radius[:, None]).ravel() + 0.0

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        outside, length = self._outside(v)
        kept = np.where(outside, self.radius / length, self.radius > 0)
        normal = self.rows(v) / length[:, None] * np.sqrt(kept)[:, None]
        minus = Dyads.of_rows(normal, outside & (kept > 0))
        return Structured(kept.repeat(self.width), None, minus)


class Ball1(_Ball):
    def values(self, v: Vector) -> Vector:
        return self._indicator(self._excess(v))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        l1(v.size).conic(
            form, v, *Bound(form, Affine.constant(self.groups, self.radius)).shares(self.width)
        )
        level.close()

    def _excess(self, v: Vector) -> Vector:
        return self.rows(np.abs(v)).sum(axis=1) - self.radius

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return (
            np.copysign(group_proxes.lowered(self.rows(np.abs(v)), self.radius, True).ravel(), v)
            + 0.0
        )

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        inside = (self._excess(v) < 0).repeat(self.width)
        face = _face(self.rows(np.where(inside, 0.0, p)))
        face.diagonal[inside] = 1.0
        return face


class Simplex(_Ball):
    def __init__(self, groups: int, width: int, total: PerEntry) -> None:
        super().__init__(groups, width, total)

    def values(self, v: Vector) -> Vector:
        rows = self.rows(v)
        return self._indicator(np.maximum(abs(rows.sum(axis=1) - self.radius), -rows.min(axis=1)))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        form.nonnegative(v)
        form.between(v.totals(self.width), self.radius, self.radius)
        level.close()

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return group_proxes.lowered(self.rows(v), self.radius, False).ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        return _face(self.rows(p))


def origin(groups: int, width: int) -> Oracle:
    """The indicator of zero, in groups of the given width."""
    return Ball2(groups, width, 0.0)


def _face(rows: Matrix) -> Structured:
    """The projector on the moves that keep each row's zeros and the sum of its magnitudes."""
    sizes = np.count_nonzero(rows, axis=1)
    free = (rows != 0) & (sizes > 1)[:, None]
    entries, sizes = np.flatnonzero(free), sizes[sizes > 1]
    labels = np.arange(sizes.size).repeat(sizes)
    values = np.sign(rows.ravel()[entries]) / np.sqrt(sizes)[labels]
    normal = Dyads(entries, labels, values, sizes.size) if sizes.size else None
    return Structured(free.ravel().astype(float), None, normal)
