"""The indicator of `v[0] <= v[1] <= ...` in each group. Its prox pools adjacent violators."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import PerEntry, Vector, spread
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import pooling
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.total_variation import TotalVariation


class Monotone(Oracle):
    """Its prox is exact even for steps that differ within a group."""

    is_homogeneous = True
    is_indicator = True

    def values(self, v: Vector) -> Vector:
        rows = self.rows(v)
        return np.where((rows[:, 1:] >= rows[:, :-1]).all(axis=1), 0.0, math.inf)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return pooling.isotonic(self.rows(v), self.rows(spread(step, self.size))).ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        return TotalVariation(self.groups, self.width).jacobian(v, step, p)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if (later := np.flatnonzero(np.arange(v.size) % self.width)).size:
            form.nonnegative(v[later] - v[later - 1])
        level.close()
