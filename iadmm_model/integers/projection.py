"""The perspective relaxation with its booleans projected out, as for the best subset.

Let each boolean `z` switch one `x` with the cost `w x^2`, and appear otherwise only in the
objective and in one budget `a'z <= k`. Its multiplier gives `z` a price `c`, and

    min over z of  w x^2 / z + c z  =  2 w t |x|   if |x| <= t = sqrt(c / w),
                                       w x^2 + c   otherwise.

So once it is known which entries are beyond `t`, a node is a LASSO with no big-M in it. A few such
solves settle that and the multiplier. Each gives a true bound, settled or not: its multipliers `p`
put the rest of the problem above a plane, and `w x^2 - p x` is minimised exactly over `x` and `z`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.piecewise import LEFT, LOWER, RIGHT, UPPER
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.results import OPTIMAL, Solution
from iadmm_model.integers import perspective
from iadmm_model.integers.budget import Budget
from iadmm_model.integers.incumbent import Incumbent
from iadmm_model.integers.mixed import Bounds, Mixed, only_columns, only_rows, with_table
from iadmm_model.integers.relaxations import Afresh, Relaxed, WarmSolver

_MOST_SOLVES = 12  # of one node, after which it is cheaper to branch
_NEAR_ENOUGH = 0.2  # of the way to the cutoff: a bound that could rise by less is left as it is
_WITHOUT_CUTOFF = 0.02  # the same, relative to the bound
_FIRST_EXPONENT, _LONGEST_STEP = 1.0, 3.0  # of the multiplier's logarithm, against that of `a'z/k`


@dataclass(frozen=True)
class Subset:
    """`problem` has the `kept` columns, which are all but the booleans, and no switched squares."""

    problem: Composite
    kept: Index
    columns: Index
    """Those of `x` in `problem`. All that follows is in their order."""
    booleans: Index
    weights: Vector
    costs: Vector
    lower: Vector
    upper: Vector
    """With `lower`, the range of an `x` that is on. It includes zero."""
    sizes: Vector
    capacity: float
    """The budget is `sizes'z <= capacity`. Without one, the sizes are zeros."""

    @staticmethod
    def of(mixed: Mixed) -> Subset | None:
        switches, rows, n = perspective.switches_of(mixed), mixed.rows, mixed.problem.columns
        x, z, off = switches
        if not x.size or off.any() or np.unique(z).size < z.size or mixed.is_integer[x].any():
            return None
        partner, is_switch = np.full(n, -1), np.zeros(n, bool)
        partner[x], is_switch[z] = z, True
        of_z, counts = is_switch[rows.columns], rows.totals(np.ones(rows.sides.size))
        own = rows.totals(of_z * rows.columns) == rows.totals(~of_z * partner[rows.columns])
        is_pair = (counts == 2) & (rows.totals(of_z) == 1) & own
        is_budget = (rows.totals(of_z) == counts) & (rows.totals(rows.values < 0) == 0)
        budgets = np.flatnonzero(is_budget & (counts > 0))[:1]
        dropped = np.unique(np.concatenate((rows.origins[is_pair], rows.origins[budgets])))
        others = 1.0 * ~mixed.problem.h.free
        others[mixed.linear[dropped]] = 0.0
        problem, r = mixed.problem, mixed.problem.r
        is_plain = mixed.is_pure_bound[dropped].all() and not (r.sloped[x] | r.sloped[z]).any()
        is_coupled = problem.A.column_norms(others)[z].any() or problem.ridge[z].any()
        if (
            is_coupled
            or not is_plain
            or (problem.P and problem.P.column_norms(np.ones(n))[z].any())
        ):
            return None
        has_floor = np.isin(rows.origins, rows.origins[budgets]).sum() > 1
        if has_floor and (problem.q[z] > 0).any():  # only then could the floor matter
            return None
        lower, upper, sizes = r.base.lower.copy(), r.base.upper.copy(), np.zeros(n)
        at = np.flatnonzero(is_pair[rows.sides] & ~of_z)
        ends = (rows.limits - rows.totals(of_z * rows.values))[rows.sides[at]] / rows.values[at]
        rises = rows.values[at] > 0
        np.minimum.at(upper, rows.columns[at[rises]], ends[rises])
        np.maximum.at(lower, rows.columns[at[~rises]], ends[~rises])
        if (lower[x] > 0).any() or (upper[x] < 0).any():
            return None
        at = np.flatnonzero(np.isin(rows.sides, budgets))
        sizes[rows.columns[at]] = rows.values[at]
        problem, squared = perspective.with_squares(
            only_rows(problem, np.flatnonzero(others)), switches
        )
        if squared.columns.size < x.size:
            return None
        kept = np.flatnonzero(~is_switch)
        rest = only_columns(perspective.less_squares(problem, switches), kept)
        ranges, capacity = (lower[x], upper[x]), float(rows.limits[budgets].sum())
        weights, places = 0.5 * problem.ridge[x], kept.searchsorted(x)
        return Subset(rest, kept, places, z, weights, problem.q[z], *ranges, sizes[z], capacity)


class Projected:
    def __init__(self, mixed: Mixed, subset: Subset, budget: Budget, incumbent: Incumbent) -> None:
        self._subset, self._budget, self._incumbent = subset, budget, incumbent
        self._solver, self._fallback = WarmSolver(budget), Afresh(mixed, budget)
        self._width, self._own = mixed.problem.columns, mixed.integers.searchsorted(subset.booleans)
        self._others = np.setdiff1d(np.arange(mixed.integers.size), self._own)
        self._other_columns = subset.kept.searchsorted(mixed.integers[self._others])
        self._multiplier, self._exponent = 0.0, _FIRST_EXPONENT
        self._x = np.full(subset.columns.size, math.inf)

    def solve(self, bounds: Bounds) -> Relaxed:
        s, best, last = self._subset, Relaxed(OPTIMAL), None
        is_on = bounds[0][self._own] > 0
        is_free = ~is_on & (bounds[1][self._own] > 0)
        left = max(s.capacity - s.sizes.dot(is_on), 0.0)
        for _ in range(_MOST_SOLVES):
            prices = s.costs + self._multiplier * s.sizes
            knees = np.sqrt(np.maximum(prices, 0.0) / s.weights)
            is_square = is_on | (is_free & (np.abs(self._x) >= knees))
            problem = self._lasso(bounds, is_square, is_free & ~is_square, prices, knees)
            if (found := Relaxed.of(self._solver.solve(problem))).status != OPTIMAL:
                if found.bound == math.inf or (best.x is None and self._budget.is_spent()):
                    return Relaxed(found.status, found.bound)
                return best if best.x is not None else self._fallback.solve(bounds)
            assert found.solution
            x = self._x = found.solution.x[s.columns]
            rest = found.bound - problem.r.base.take(s.columns).value(x)
            rest -= s.weights.dot(is_square * x * x)
            reach = np.minimum(knees, np.where(x > 0, s.upper, -s.lower))
            z = np.where(np.abs(x) >= reach, 1.0 * ((x != 0) | (prices < 0)), np.abs(x) / reach)
            z = np.where(is_free, z, is_on)
            bound, reduced_costs = self._dual(found.solution, rest, is_square, is_on, is_free, left)
            if bound >= best.bound or best.x is None:
                best.bound, best.w = bound, np.zeros(self._width)
                best.w[s.booleans] = -reduced_costs
            best.x, used = np.zeros(self._width), s.sizes.dot(z * is_free)
            best.x[s.kept], best.x[s.booleans] = found.solution.x, z
            if used > left:
                best.x[s.booleans[is_free]] *= left / used

            # About as high as the bound could get: the value here, and the multiplier's share.
            value = rest + s.costs.dot(z) + s.weights.dot(x * x / np.where(z > 0, z, 1.0))
            excess = math.log(max(used / left, 1e-3)) if left > 0 and s.sizes.any() else 0.0
            value += self._multiplier * (used - left) * (1.0 + max(min(excess, 1.0), -1.0))
            is_unpriced = excess > 0 and not self._multiplier
            if not is_unpriced and self._is_near(best.bound, value):
                break
            if is_unpriced:
                lengths = np.sqrt(s.weights * s.sizes).dot(np.abs(x) * is_free)
                self._multiplier = (lengths / left) ** 2 or float(np.abs(s.costs).max())
            elif self._multiplier:
                last = self._adjust(excess, last)
        return best

    def _is_near(self, bound: float, value: float) -> bool:
        gap = self._incumbent.cutoff - bound
        allowed = _NEAR_ENOUGH * gap if gap < math.inf else _WITHOUT_CUTOFF * abs(bound)
        return gap <= 0 or value - bound <= allowed or self._budget.is_spent()

    def _adjust(self, excess: float, last: tuple[float, float] | None) -> tuple[float, float]:
        """A secant step towards the multiplier at which the budget is just used."""
        here = math.log(self._multiplier)
        if last and here != last[0] and excess:
            fall = (last[1] - excess) / (here - last[0])
            wanted = 1.0 / fall if fall > 0 else math.inf
            self._exponent = min(max(wanted, self._exponent / 4), 4 * self._exponent, 1e3)
        self._multiplier *= math.exp(
            max(min(self._exponent * excess, _LONGEST_STEP), -_LONGEST_STEP)
        )
        return here, excess

    def _lasso(
        self, bounds: Bounds, is_square: Vector, is_linear: Vector, prices: Vector, knees: Vector
    ) -> Composite:
        s = self._subset
        table, ridge = s.problem.r.base.table.copy(), s.problem.ridge.copy()
        for row, side in zip((LOWER, UPPER), bounds, strict=True):
            table[row, self._other_columns] = side[self._others]
        for end, slope, sign, limits in ((LOWER, LEFT, -1, s.lower), (UPPER, RIGHT, 1, s.upper)):
            reach = np.where(limits != 0, np.minimum(knees, sign * limits), knees)
            table[end, s.columns] = np.where(is_square | is_linear, limits, 0.0)
            table[slope, s.columns] = np.where(
                is_linear, sign * (s.weights * reach + prices / reach), 0
            )
        ridge[s.columns] = 2.0 * s.weights * is_square
        return replace(with_table(s.problem, table), ridge=ridge)

    def _dual(
        self,
        solution: Solution,
        rest: float,
        is_square: Vector,
        is_on: Vector,
        is_free: Vector,
        left: float,
    ) -> tuple[float, Vector]:
        """The bound, and by how much it would rise if each boolean went against its choice."""
        s, x = self._subset, self._x
        p = solution.w[s.columns] + 2.0 * s.weights * is_square * x
        best = (0.5 * p / s.weights).clip(s.lower, s.upper)
        # The dual residual may have left each slope wrong by so much.
        doubt = solution.dual_residual * np.abs(p).max()
        gains = s.costs + (s.weights * best - p) * best - doubt * np.abs(best - x)
        wanted = np.flatnonzero(is_free & (gains < 0) & (s.sizes > 0))
        wanted = wanted[np.argsort(gains[wanted] / s.sizes[wanted])]
        beyond = wanted[s.sizes[wanted].cumsum() > left][:1]
        multiplier = -float((gains[beyond] / s.sizes[beyond]).sum())
        costs = is_free * (gains + multiplier * s.sizes)
        bound = rest + p.dot(x) + gains.dot(is_on) + np.minimum(costs, 0.0).sum()
        return bound - multiplier * left, costs
