"""Linear rows `lower <= Ax <= upper`, and what they imply for the bounds of the variables."""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import EPSILON, Vector

LARGEST_INTEGER = 1e15  # beyond which floats cannot tell neighbours apart for long
_RELATIVE_MARGIN, _LARGEST_MARGIN = 1e-9, 1e-7  # of a row's terms, and in the user's units
_WORTH_A_ROUND = 0.01  # the relative gain in the bound of a continuous variable
_WORTH_TIGHTENING = 0.9  # of a coefficient


def margin(terms: Vector) -> Vector:
    """By how much a row with terms of this size may miss its bound and still hold."""
    return np.minimum(_RELATIVE_MARGIN * terms, _LARGEST_MARGIN) + 16 * EPSILON * terms


class LinearRows:
    """Each finite side of a row is one inequality: `sum(values * x[columns]) <= limits[k]` over
    the entries with `sides == k`. It comes from row `origins[k]`, times `signs[k]`."""

    def __init__(self, A: sp.sparray, lower: Vector, upper: Vector, is_integer: Vector) -> None:
        self.A, self.lower, self.upper, self.is_integer = sp.csr_array(A), lower, upper, is_integer
        above, below = np.flatnonzero(upper < np.inf), np.flatnonzero(lower > -np.inf)
        self.origins = np.concatenate((above, below))
        self.signs = np.repeat([1.0, -1.0], (above.size, below.size))
        self.limits = np.concatenate((upper[above], -lower[below]))
        entries = self.A[self.origins].tocoo()
        used = entries.data != 0
        self.sides, self.columns = entries.row[used].astype(int), entries.col[used].astype(int)
        self.values = entries.data[used] * self.signs[self.sides]
        # Bounds are held as one vector, `(upper, -lower)`. An entry reads one and caps the other.
        n, rises = is_integer.size, self.values > 0
        self._read, self._capped = self.columns + n * rises, self.columns + n * ~rises
        self._sizes, self._is_whole = np.abs(self.values), is_integer[self.columns]

    def totals(self, amounts: Vector) -> Vector:
        """The sum over the entries of each inequality."""
        return np.bincount(self.sides, amounts, self.limits.size)

    def extremes(self, ufunc: np.ufunc, amounts: Vector, initial: float) -> Vector:
        found = np.full(self.limits.size, initial)
        ufunc.at(found, self.sides, amounts)
        return found

    def propagated(self, lower: Vector, upper: Vector, rounds: int) -> tuple[Vector, Vector] | None:
        """Tighter bounds that keep every feasible point; None if there is no such point."""
        caps, n, sides = np.concatenate((upper, -lower)), lower.size, self.sides
        for _ in range(rounds if sides.size else 0):
            relief = self._sizes * caps[self._read]
            is_open = relief == np.inf
            relief[is_open] = 0.0
            opens = self.totals(is_open)
            slack = self.limits + self.totals(relief)
            slack += margin(self.totals(np.abs(relief)) + np.abs(self.limits))
            if ((slack < 0) & (opens == 0)).any():
                return None
            new = (slack[sides] - relief) / self._sizes
            sizes = np.abs(new)
            wanted = np.where(self._is_whole, new, new + _WORTH_A_ROUND * sizes)
            gains = (wanted < caps[self._capped]) & (opens[sides] == is_open)
            if not (at := np.flatnonzero(gains & (sizes < LARGEST_INTEGER))).size:
                break
            new = np.where(self._is_whole[at], np.floor(new[at]), new[at])
            np.minimum.at(caps, self._capped[at], new)
        lower, upper = 0.0 - caps[n:], caps[:n]
        return None if (lower > upper).any() else (lower, upper)

    def tightened(self, lower: Vector, upper: Vector) -> LinearRows:
        """Rows with the same integer points within these bounds, and no big-M larger than it has
        to be: a boolean's coefficient need not exceed the most by which its row can be violated."""
        most = self._sizes * np.concatenate((upper, -lower))[self._capped]
        excess = self.totals(most) - self.limits
        excess += margin(self.totals(np.abs(most)) + np.abs(self.limits))
        enough = np.maximum(excess, self.extremes(np.minimum, self._sizes, np.inf))[self.sides]
        is_boolean = (self.is_integer & (lower == 0) & (upper == 1))[self.columns]
        is_one_sided = (np.isinf(self.lower) | np.isinf(self.upper))[self.origins][self.sides]
        cut = is_boolean & is_one_sided & (enough < _WORTH_TIGHTENING * self._sizes)
        if not cut.any():
            return self
        values, lowers = np.where(cut, np.copysign(enough, self.values), self.values), cut.copy()
        lowers &= self.values > 0
        limits = self.limits - self.totals(lowers * self.values) + self.totals(lowers * values)
        bounds, above = (self.lower.copy(), self.upper.copy()), self.signs > 0
        bounds[0][self.origins[~above]] = -limits[~above]
        bounds[1][self.origins[above]] = limits[above]
        once = (above | np.isinf(self.upper)[self.origins])[self.sides]
        places = self.origins[self.sides[once]], self.columns[once]
        A = sp.csr_array(((values * self.signs[self.sides])[once], places), self.A.shape)
        return LinearRows(A, *bounds, self.is_integer)

    def has_indivisible_equation(self) -> bool:
        """Whether an equation is like `2x + 4y == 1`, which no branching could refute."""
        is_whole = self._is_whole & (self._sizes % 1 == 0) & (self._sizes < LARGEST_INTEGER)
        divisors = np.zeros(self.limits.size, np.int64)
        np.gcd.at(divisors, self.sides[is_whole], self._sizes[is_whole].astype(np.int64))
        tested = (self.lower == self.upper)[self.origins] & (self.totals(~is_whole) == 0)
        limits, divisors = self.limits[tested], np.maximum(divisors[tested], 1)
        misses = np.abs(limits - divisors * np.round(limits / divisors))
        return bool((misses > _LARGEST_MARGIN + margin(np.abs(limits))).any())
