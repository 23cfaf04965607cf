"""`sum(abs(v[i + 1] - v[i]))` of each group, with a direct prox in linear time.

A greedy scan extends each run of equal entries as far as it can go. It is the fastest way on noisy
data, but reads smooth data again and again. A group on which it does so goes to a dynamic
programme, which is linear on any data.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import PerEntry, Vector, spread
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import pooling
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import l1


class TotalVariation(Oracle):
    """The sum of `|v[i+1] - v[i]|` within each group.

    Parameters
    ----------
    groups : int
        The number of consecutive groups of entries.
    width : int, default 1
        The entries in each group.

    Examples
    --------
    >>> from iadmm_backends import TotalVariation
    >>> TotalVariation(1, 2).prox(np.array([0.0, 5.0]), 1.0).round(3)
    array([1., 4.])
    """

    is_homogeneous = True

    def values(self, v: Vector) -> Vector:
        rows = self.rows(v)
        return np.abs(rows[:, 1:] - rows[:, :-1]).sum(axis=1)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        rows, steps = self.rows(np.asarray(v, float)), spread(self.per_group(step), self.groups)
        p, abandoned = pooling.tv_scan(rows, steps)
        if abandoned.size:
            p[abandoned] = pooling.tv_programme(rows[abandoned], steps[abandoned])
        return p.ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        """The average over each run of equal entries."""
        places = np.arange(self.width)
        order = np.broadcast_to(places, (self.groups, self.width))
        return pooling.averages(self.rows(np.asarray(p, float)), order, 1.0 * places, None)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if self.width == 1:
            level.close()
            return
        later = np.flatnonzero(np.arange(v.size) % self.width)
        l1(later.size).conic(form, v[later] - v[later - 1], *level.shares(self.width - 1))

    def level(self, v: Vector) -> Vector:
        return self.rows(v).mean(axis=1).repeat(self.width)

    def infima(self) -> float:
        return 0.0
