"""`|x|^2 / y` of each group `(x, y)`, with `y > 0` last, and zero at the origin.

The prox is `(x y' / (y' + 2 step), y')` with `y' = y + step r^2`, where the ratio `r` solves
`r (y + 2 step + step r^2) = |x|`. It is zero where `y'` is not positive.
"""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.cones.second_order import rotated
from iadmm_backends.core.arrays import Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.dyads import Dyads
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import group_proxes
from iadmm_backends.functions.norm_proxes import lengths
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box


class QuadOverLin(Oracle):
    def _parts(self, v: Vector) -> tuple[Matrix, Vector]:
        rows = self.rows(v)
        return rows[:, :-1].copy(), rows[:, -1].copy()

    def values(self, v: Vector) -> Vector:
        x, y = self._parts(v)
        length = lengths(x)
        with np.errstate(all="ignore"):
            ratio = length * (length / y)
        return np.where(y > 0, ratio, np.where((y == 0) & (length == 0), 0.0, math.inf))

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        x, y = self._parts(v)
        steps = spread(self.per_group(step), self.groups)
        y = group_proxes.denominators(lengths(x), y, steps)
        p = self.rows(v) * (y / (y + 2.0 * steps))[:, None] + 0.0
        p[:, -1] = y
        return p.ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        (x, _), y, pull = self._parts(v), self.rows(p)[:, -1], 2.0 * self.per_group(step)
        kept, lost = y / (y + pull), pull / (y + pull)
        # `hypot(1, sqrt(lost) * ratio)`, times `y + pull` so that nothing overflows.
        size = np.hypot(y + pull, np.sqrt(lost) * lengths(x))
        ray = self.rows(v) * (lost / size)[:, None]
        ray[:, -1] = (y + pull) / size
        diagonal = kept.repeat(self.width)
        diagonal[self.width - 1 :: self.width] = 0.0
        return Structured(diagonal, Dyads.of_rows(ray, y > 0))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        x, y = v.split_last(self.width)
        rotated(
            form, level.affine(form.magnitude(x, self.width - 1) ** 2 / form.magnitude(y)), y, x
        )

    def infima(self) -> float:
        return 0.0

    def domain(self) -> Oracle:
        lower = np.full(self.size, -math.inf)
        lower[self.width - 1 :: self.width] = 0.0
        return box(self.size, lower)

    def recession(self) -> Oracle:
        return self
