"""The judge's look at the columns: the imbalance of each variable, and what that may cost.

With the imbalance `e` of the optimality condition, the objective can fall by `e'(x - x*)` at most.
Strong convexity bounds that, and so do a near kink or bound, a bounded set and a norm in `r`. A
column that none covers may hide a long, gentle slope, unless its imbalance is down to rounding.
"""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.core.arrays import TINY, Index, Vector, largest
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.separable import Separable
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Pair, Point, derived_pair, fenchel_gaps, unresolved_gap
from iadmm_backends.problem.yardstick import FAR, FLOOR, NEGLIGIBLE, ROUNDING, Yardstick

BALANCED = 1e-12
"""Of a column's terms: a smaller imbalance hides nothing that the data could express."""
_TRIVIAL = 1e-9  # a relative imbalance whose exact scale is not worth a pass over the data
_SPARSE_FROM, _DEAR_FROM = 500, 1e5  # columns and entries, from which a subset of them pays


class Columns:
    """`pull` is minus the gradient of all but `r`: at a solution, a subgradient of `r`."""

    def __init__(
        self, problem: Composite, yardstick: Yardstick, point: Point, y: Vector, pull: Vector
    ) -> None:
        self.problem, self.yardstick = problem, yardstick
        self.x, self.y, self.pull = point.x, y, pull
        self.value = self.gap = self.residual = self.shortfall = 0.0
        self.hidden_slope = 0.0
        """The worst imbalance of an uncovered column, where 1 counts as balanced."""
        self.open_slope = 0.0
        """The same in absolute terms."""
        self.is_bound = True
        """Whether the `shortfall` is proved."""
        self.w = self._subgradient(point)

    def _subgradient(self, point: Point) -> Vector:
        r, x = self.problem.r, point.x
        values = r.base.values(x)
        self.value = float(values.sum())
        if point.interior:
            w = r.base.nearest_slope(point.w)
            witness = r.base.witness(w, x)
            self.gap = float(np.abs(values - r.base.values(witness) - w * (x - witness)).sum())
        else:
            w = r.base.nearest_subgradient(x, self.pull)
        for index, oracle in r.others:
            values = oracle.values(x[index])
            near = x if point.hint is None else point.hint
            found = oracle.tangent(self.pull[index])  # the slope that leaves the least imbalance
            pair = Pair(
                *(found or derived_pair(oracle, near[index], point.w[index], point.interior))
            )
            w[index] = pair.slope
            self.value += float(values.sum())
            self.gap += float(fenchel_gaps(oracle, x[index], values, pair).sum())
            self.gap += unresolved_gap(oracle, x[index], pair)
        return w

    def measure(self, gradient: Vector, room: float, allowance: float) -> None:
        """`room` is how far the objective is above a lower bound. A bound that costs more than the
        `allowance` is not used."""
        problem, x = self.problem, self.x
        imbalance = np.abs(self.w - self.pull)
        at: Index | slice = slice(None)
        large = x.size > _SPARSE_FROM or problem.A.cost > 10 * _DEAR_FROM
        if large and not problem.r.others and np.count_nonzero(imbalance) < 0.2 * x.size:
            at = np.flatnonzero(imbalance != 0)  # a sparse solution leaves most columns with none
        imbalance = imbalance[at]
        uncovered = self._cover(imbalance, at, room, allowance)

        # A linear solve leaves the rounding of the largest multiplier in every other.
        noise = ROUNDING * FAR * largest(self.y) / np.maximum(np.abs(x[at]), FAR)
        excess = np.maximum(imbalance - noise, 0.0)
        forces = np.maximum(np.abs(self.w[at]), np.abs(problem.q[at]))
        forces = np.maximum(forces, np.abs(gradient[at]))
        curved, floor = np.abs(problem.ridge[at] * x[at]), FLOOR * self.yardstick.small
        self.residual = largest(excess / np.maximum(np.maximum(forces, curved), floor))
        unbalanced = excess * uncovered > ROUNDING * np.maximum(forces, curved)
        # A variable may be as far from the solution as from zero, however small its slope looks.
        sizes, exposed = np.abs(x[at]), imbalance * uncovered
        is_cheap = exposed.dot(sizes) <= allowance
        if self.residual < _TRIVIAL and is_cheap and not unbalanced.any():
            return  # the other terms would only lower the figures
        forces = np.maximum(forces, self._forces_of_rows(at))
        if problem.P:
            curved = np.maximum(curved, problem.P.row_norms(x)[at])
        terms = np.maximum(forces, curved)
        cost = 0.0 if is_cheap else np.maximum(exposed - 4 * ROUNDING * terms, 0.0).dot(sizes)
        forces, terms = _pooled(problem.r, forces), _pooled(problem.r, terms)
        self.residual = largest(excess / np.maximum(terms, floor))
        excess = np.maximum(excess * uncovered - 4 * ROUNDING * terms, 0.0)
        if excess.any():
            self.hidden_slope = largest(excess / np.maximum(BALANCED * forces, TINY))
            self.open_slope = largest(excess)
            cost = max(cost, excess.dot(sizes + np.abs(x).sum() / x.size))
        self.shortfall += cost
        self.is_bound = not (cost or excess.any())

    def _forces_of_rows(self, at: Index | slice) -> Vector:
        A = self.problem.A
        if isinstance(at, slice) or not A.explicit or A.cost < _DEAR_FROM:
            return A.column_norms(self.y)[at]
        return A.columns(at).column_norms(self.y)

    def _cover(self, imbalance: Vector, at: Index | slice, room: float, allowance: float) -> Vector:
        """Add the costs that can be proved to the `shortfall`, and say which columns are left."""
        r, x = self.problem.r, self.x[at]
        moduli = self.yardstick.moduli[at] + r.moduli[at]
        strong = moduli > NEGLIGIBLE
        costs = 0.5 * imbalance * imbalance / np.maximum(moduli, NEGLIGIBLE)
        self.shortfall = float(costs.dot(strong))
        left = (imbalance != 0) & ~strong
        if not left.any():
            return left

        base = r.base if isinstance(at, slice) else r.base.take(at)
        # Where the pull is a slope of `r`, the variable can gain only on its way to that place.
        costs = imbalance * np.abs(x - base.witness(self.pull[at], x))
        near = left & (costs <= allowance / np.count_nonzero(left)) & r.in_base[at]
        self.shortfall += float(costs[near].sum())
        left &= ~near
        for index, oracle in r.others:  # a bounded set keeps the solution within its diameter
            tops = oracle.rows(imbalance[index] * left[index]).max(axis=1)
            if (cost := float((tops * oracle.diameters())[tops > 0].sum())) <= allowance:
                self.shortfall, left[index] = self.shortfall + cost, False
        if room == math.inf or not left.any():
            return left

        # A norm keeps the solution within `room` of its kink, measured by that norm.
        rest, growth = imbalance * left, growth_rates(r)[at]
        normed = growth > NEGLIGIBLE
        excess = largest(rest[normed] / growth[normed])
        for index, oracle in r.others:
            dual_norms = oracle.dual_norms(rest[index])
            if dual_norms is not None and largest(dual_norms) * NEGLIGIBLE <= largest(rest[index]):
                normed[index], excess = True, max(excess, largest(dual_norms))
        self.shortfall += (rest * normed).dot(np.abs(x - base.kink)) + excess * room
        return left & ~normed


def _pooled(r: Separable, amounts: Vector) -> Vector:
    """A group's slopes are known only to the rounding of its largest. But the level of an epigraph
    has a unit of its own, and says nothing of the slopes in its argument."""
    pooled = r.pooled(amounts)
    for index, oracle in r.others:
        if isinstance(oracle, Epigraph):
            rows = oracle.rows(amounts[index])
            rows[:, :-1] = rows[:, :-1].mean(axis=1, keepdims=True)
            pooled[index] = rows.ravel()
    return pooled


def growth_rates(r: Separable) -> Vector:
    """How fast each entry's function grows from its kink at least, wherever the bounds allow."""
    base = r.base
    upwards = np.where(base.upper > base.kink, base.right, math.inf)
    return np.minimum(upwards, np.where(base.lower < base.kink, -base.left, math.inf))
