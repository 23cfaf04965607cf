"""`log(sum(exp(v)))` of each group.

The prox is `v - q`, where the shares `q` sum to the step and `q + log(q) - v` is the same for all
entries. Every share is a convex function of the largest one, so Newton's method on that one falls
steadily to its root.
"""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.exponential import exponential
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import EPSILON, TINY, Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.covariances import Covariances
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.dyads import Dyads
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import group_proxes
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.roots import wright_omega
from iadmm_backends.functions.sum_largest import Max

_WIDEST_BLOCK = 16  # beyond this, a Hessian is cheaper to apply as a diagonal less a dyad


class LogSumExp(Oracle):
    smoothness = 0.5
    has_derivatives = True

    def values(self, v: Vector) -> Vector:
        below, top = group_proxes.below_top(self.rows(v))
        return top + np.log(np.exp(below, out=below) @ np.ones(self.width))

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        rows, steps = self.rows(v), spread(self.per_group(step), self.groups)
        below = group_proxes.below_top(rows)[0]
        top_share = steps / np.exp(below).sum(axis=1)
        shares, active = np.empty(rows.shape), np.arange(self.groups)
        while active.size:
            q = wright_omega(below + (top_share + np.log(top_share))[:, None])
            rates = q / (1.0 + q)
            fall = (q.sum(axis=1) - steps) / rates.sum(axis=1)
            shares[active] = q - rates * fall[:, None]
            fall *= top_share / (1.0 + top_share)
            # The last step is taken to first order, so its square is the error.
            going = (fall > 1e-8 * np.minimum(top_share, 1.0)) & (fall > 4 * EPSILON * top_share)
            top_share = top_share - fall
            active, below, steps, top_share = (a[going] for a in (active, below, steps, top_share))
        return v - shares.ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        moved = v - p  # the shares, but without their digits when they are small
        q = self.rows(np.where(moved > 1.0, moved, step * _softmax(self.rows(p)).ravel()))
        rates = q / (1.0 + q)
        common = rates / np.sqrt(rates.sum(axis=1, keepdims=True))
        return Structured(1.0 / (1.0 + q.ravel()), Dyads.of_rows(common))

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        shares = _softmax(self.rows(v)).ravel()
        return shares, shares * (1.0 - shares)

    def hessian(self, v: Vector) -> Curvature:
        shares = _softmax(self.rows(v))
        if self.width <= _WIDEST_BLOCK and self.groups >= self.width:
            return Covariances(shares)
        return Structured(shares.ravel(), None, Dyads.of_rows(shares))

    def witness(self, s: Vector, near: Vector) -> Vector:
        return np.log(np.maximum(s, TINY)) + self.values(near).repeat(self.width)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """`sum(exp(v - t)) <= 1`."""
        shares = form.variable(v.size, self.width**-0.5)
        exponential(form, v - level.affine(1.0, self.width), Affine.constant(v.size, 1.0), shares)
        form.between(shares.totals(self.width), -math.inf, 1.0)

    def recession(self) -> Oracle:
        return Max(self.groups, self.width)


def _softmax(rows: Matrix) -> Matrix:
    below = group_proxes.below_top(rows)[0]
    return group_proxes.normalised(np.exp(below, out=below))
