"""`log(sum(exp(v)))` of each group.

The prox is `v - q`, where the shares `q` sum to the step and `q + log(q) - v` is the same for all
entries. Every share is a convex function of the largest one, so Newton's method on that one falls
steadily to its root.
"""

from __future__ import annotations

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.blocks import Covariances
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.group_proxes import LogSumExpFunction
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.rank_one import RankOneOracle
from iadmm_backends.functions.sum_largest import Max

_WIDEST_BLOCK = 16  # beyond this, a Hessian is cheaper to apply as a diagonal less a rank-one term


class LogSumExp(RankOneOracle):
    native = LogSumExpFunction
    smoothness = 0.5
    has_derivatives = True

    def hessian(self, v: Vector) -> Curvature:
        shares = self.rows(self.compile().derivatives_of(v)[0])
        if self.width <= _WIDEST_BLOCK and self.groups >= self.width:
            return Covariances(shares)
        return Structured(shares.ravel(), None, LowRank.of_rows(shares))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """`sum(exp(v - t)) <= 1`."""
        shares = form.variable(v.size, self.width**-0.5)
        form.exponential(v - level.affine(1.0, self.width), Affine.constant(v.size, 1.0), shares)
        form.between(shares.totals(self.width), -math.inf, 1.0)

    def recession(self) -> Oracle:
        return Max(self.groups, self.width)
