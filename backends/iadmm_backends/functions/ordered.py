"""`scale * sum(weights * sorted(v))`, largest entry first, for nonincreasing weights.

The prox subtracts the weights from the sorted entries and restores their order by isotonic
regression, pooling adjacent violators. scipy's routine for that takes one group a call, and would
need the weights subtracted first, which loses the entries' digits under a long step.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level, NoConicForm
from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import pooling
from iadmm_backends.functions.oracle import Compiled
from iadmm_backends.functions.ordered_prox import OrderedFunction
from iadmm_backends.functions.piecewise import Piecewise

# A conic form copies the entries for each drop in the weights: beyond a few, only up to a size.
_FEW_DROPS, _MOST_ROWS = 4, 20_000


class OrderedWeights(Compiled):
    is_homogeneous = True
    native = OrderedFunction
    absolute = False
    """Whether the magnitudes of the entries stand in for the entries."""

    def __init__(self, groups: int, width: int, weights: Vector, scale: float = 1.0) -> None:
        super().__init__(groups, width)
        self.weights, self.scale = weights[::-1].astype(float), scale  # smallest first, as sorted
        self.totals = scale * np.cumsum(weights, dtype=float)[::-1]
        self.conic_copies = max(int(np.count_nonzero(np.diff(self.weights))), 1)

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        """The average over each pool."""
        keys = self.rows(np.asarray(np.abs(p) if self.absolute else p, float))
        signs = np.asarray(p, float) if self.absolute else None
        return pooling.averages(keys, keys.argsort(axis=1), self.weights, signs)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """A sum of sums of the `k` largest, each the least `k t + sum(max(v - t, 0))`."""
        weights, width = self.scale * self.weights[::-1], self.width
        drops = weights - np.append(weights[1:], 0.0)
        counts = np.flatnonzero(drops[:-1]) + 1
        if counts.size > _FEW_DROPS and counts.size * v.size > _MOST_ROWS:
            raise NoConicForm(f"{type(self).__name__} with {counts.size} different weights")
        unit, sides = form.magnitude(v, width), (v, -v) if self.absolute else (v,)
        if counts.tolist() == [1] and not drops[-1]:
            top = level.over(drops[0]).affine(unit, width)
            for side in sides:
                form.nonnegative(top - side)
            return
        if self.absolute:
            v = form.variable(v.size, unit.repeat(width))
            for side in sides:
                form.nonnegative(v - side)
        if drops[-1]:
            level = level.less(v.totals(width) * drops[-1])
        if not counts.size:
            level.close()
            return
        cuts = form.variable(self.groups * counts.size, unit.repeat(counts.size))
        slopes = np.tile(drops[counts - 1], self.groups)
        level = level.less((cuts * (slopes * np.tile(counts, self.groups))).totals(counts.size))
        copies = v[self.rows(np.arange(v.size)).repeat(counts.size, axis=0).ravel()]
        excess = Piecewise.of(copies.size, right=slopes.repeat(width))
        excess.conic(form, copies - cuts.repeat(width), *level.shares(counts.size * width))
