"""Minus the weighted geometric mean `g = prod(v ** w)` of each group, on `v >= 0`.

The prox is `(v + sqrt(v^2 + 4 w t^2)) / 2`, where `t^2` is the step times the mean of that point.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector
from iadmm_backends.core.function import Function
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.epigraph import Epigraph, entries_of
from iadmm_backends.functions.epigraph_search import EpigraphFunction
from iadmm_backends.functions.group_proxes import NegGeoMeanFunction
from iadmm_backends.functions.oracle import Compiled, Oracle
from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.rank_one import RankOneOracle


class NegGeoMean(RankOneOracle):
    """`weights` has a row for each group, or one for all. They are scaled to add up to 1."""

    is_homogeneous = True
    native = NegGeoMeanFunction

    def __init__(self, groups: int, width: int, weights: Matrix) -> None:
        super().__init__(groups, width)
        weights = np.broadcast_to(np.reshape(weights, (-1, width)), (groups, width))
        if width < 2 or not (weights > 0).all():
            raise ValueError("a geometric mean needs at least two weights, all positive")
        self.weights = np.ascontiguousarray(weights / weights.sum(axis=1, keepdims=True))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        mean = form.variable(self.groups, self._typical(form, v))
        self.dominate(form, v, mean)
        level.less(-mean).close()

    def _typical(self, form: Form, v: Affine) -> Vector:
        return 0.0 - self.values(form.magnitude(v))

    def dominate(self, form: Form, v: Affine, z: Affine) -> None:
        """Require `|z| <= g(v)`, by a tree of means of two."""
        weights = self.weights
        while (width := weights.shape[1]) > 2:
            places, pairs = np.arange(v.size).reshape(-1, width), width // 2
            left, right = places[:, 0 : 2 * pairs : 2].ravel(), places[:, 1::2].ravel()
            totals = weights.take(left) + weights.take(right)
            alpha = weights.take(left) / totals
            unit = form.magnitude(v[left]) ** alpha * form.magnitude(v[right]) ** (1.0 - alpha)
            means = form.variable(left.size, unit)
            form.power(v[left], v[right], means, alpha)
            totals = totals.reshape(-1, pairs)
            if width % 2:  # the odd entry goes up as it is
                totals = np.column_stack((totals, weights[:, -1]))
                means = _with_last(means, v[places[:, -1]])
            v, weights = means, totals
        form.power(*v.split_last(2), z, weights[:, 0] / weights.sum(axis=1))

    def domain(self) -> Oracle:
        return box(self.size, 0.0)

    def take(self, entries: Index) -> NegGeoMean:
        return NegGeoMean(entries.size // self.width, self.width, self.weights.take(entries))


def _with_last(runs: Affine, last: Affine) -> Affine:
    """Equal runs of entries, each followed by one entry of `last`."""
    length = runs.size // last.size
    group, place = np.divmod(np.arange(runs.size + last.size), length + 1)
    is_last = place == length
    return runs[group * length + np.minimum(place, length - 1)] * ~is_last + last[group] * is_last


class PowerCone(Compiled):
    """The indicator of `|z| <= g(v)` for each group `(v, z)`. On either side of `z = 0`, its
    projection is that on the region under the mean."""

    native = EpigraphFunction
    is_homogeneous = True
    is_indicator = True

    def __init__(self, mean: NegGeoMean) -> None:
        super().__init__(mean.groups, mean.width + 1)
        self.mean = mean
        self.side = Epigraph(mean)

    def compile(self) -> Function:
        return self.native(self.side, two_sided=True)

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        sign = np.where(self.rows(v)[:, -1] < 0, 1.0, -1.0)
        return Epigraph(self.mean, sign).jacobian(v, step, p)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        self.mean.dominate(form, *v.split_last(self.width))
        level.close()

    def take(self, entries: Index) -> Oracle:
        groups = entries[:: self.width] // self.width
        return PowerCone(self.mean.take(entries_of(groups, self.mean.width)))
