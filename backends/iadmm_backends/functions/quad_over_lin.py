"""`|x|^2 / y` of each group `(x, y)`, with `y > 0` last, and zero at the origin.

The prox is `(x y' / (y' + 2 step), y')` with `y' = y + step r^2`, where the ratio `r` solves
`r (y + 2 step + step r^2) = |x|`. It is zero where `y'` is not positive.
"""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.group_proxes import QuadOverLinFunction
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.rank_one import RankOneOracle


class QuadOverLin(RankOneOracle):
    is_homogeneous = True
    native = QuadOverLinFunction

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        x, y = v.split_last(self.width)
        form.rotated(level.affine(form.magnitude(x, self.width - 1) ** 2 / form.magnitude(y)), y, x)

    def domain(self) -> Oracle:
        lower = np.full(self.size, -math.inf)
        lower[self.width - 1 :: self.width] = 0.0
        return box(self.size, lower)
