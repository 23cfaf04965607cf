"""The indicators of `|v|_2 <= radius`, of `|v|_1 <= radius`, and of `v >= 0, sum(v) = total`."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Bound, Form, Level
from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.norm_proxes import (
    Ball1Function,
    Ball2Function,
    SimplexFunction,
    lengths,
)
from iadmm_backends.functions.oracle import Compiled, Oracle
from iadmm_backends.functions.piecewise import l1


class _Ball(Compiled):
    """A bounded set for each group, which shrinks to the origin with its radius."""

    is_indicator = True

    def __init__(self, groups: int, width: int, radius: PerEntry) -> None:
        super().__init__(groups, width)
        self.radius = spread(radius, groups).copy()
        if not ((self.radius >= 0) & (self.radius < math.inf)).all():
            raise ValueError(f"the size of a {type(self).__name__} must be finite and nonnegative")

    def recession(self) -> Oracle:
        return origin(self.groups, self.width)

    def take(self, entries: Index) -> Oracle:
        radius = self.radius[entries[:: self.width] // self.width]
        return type(self)(radius.size, self.width, radius)


class Ball2(_Ball):
    native = Ball2Function

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if not self.radius.any():
            form.between(v, 0.0, 0.0)
        else:
            form.second_order(Affine.constant(self.groups, self.radius), v)
        level.close()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        length = lengths(self.rows(v))
        length[~(outside := length > self.radius)] = 1.0
        kept = np.where(outside, self.radius / length, self.radius > 0)
        normal = self.rows(v) / length[:, None] * np.sqrt(kept)[:, None]
        minus = LowRank.of_rows(normal, outside & (kept > 0))
        return Structured(kept.repeat(self.width), None, minus)


class Ball1(_Ball):
    native = Ball1Function

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        l1(v.size).conic(
            form, v, *Bound(form, Affine.constant(self.groups, self.radius)).shares(self.width)
        )
        level.close()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        inside = (self.rows(np.abs(v)).sum(axis=1) < self.radius).repeat(self.width)
        face = _face(self.rows(np.where(inside, 0.0, p)))
        face.diagonal[inside] = 1.0
        return face


class Simplex(_Ball):
    native = SimplexFunction

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        form.nonnegative(v)
        form.between(v.totals(self.width), self.radius, self.radius)
        level.close()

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
    normal = LowRank(entries, labels, values, sizes.size) if sizes.size else None
    return Structured(free.ravel().astype(float), None, normal)
