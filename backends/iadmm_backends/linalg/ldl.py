"""The sparse LDL' factorisation of a quasi-definite matrix, for many values on one pattern."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index
from iadmm_backends.linalg.supernodal import SupernodalLDL
from iadmm_backends.linalg.symbolic import Tree, analyse, dissected

_TINY_ORDER = 200  # even a full factor takes about a millisecond
_TINY_FILL = 3.0  # a guess at the entries of its L, for each entry of the matrix
# Up to this order, entries and flops, a factor has few wide panels, and rates of its own.
_SMALL_ORDER, _SMALL_ENTRIES, _SMALL_FLOPS = 1500, 15_000, 3e5
_PIVOT_UP_TO, _LONGEST_PIVOTED_ROW = 2e4, 2000  # entries; on larger LPs, no pivoting was faster
_DISSECTION_WORTH = 3  # factorisations: at most this is spent on a second ordering


class Pattern:
    """The places of a triangle's entries, with its whole diagonal, and the signs of its pivots.

    Before any factor is allocated, a caller can read `nonzeros`, the entries of L, and the modelled
    costs `factor_seconds` and `solve_seconds`. `new_factor` lowers them if it finds a better order.
    """

    def __init__(self, first: Index, second: Index, signs: Vector) -> None:
        self.first, self.second, self.signs = first, second, signs
        size = signs.size
        self._tree: Tree | None = None  # a tiny matrix is analysed only when it is factored
        self._is_small = True
        if size <= _TINY_ORDER:
            nonzeros = min(_TINY_FILL * first.size, size * (size + 1) / 2)
            self._estimate(nonzeros, nonzeros**2 / max(size, 1))
        else:
            self._tree = tree = analyse(size, (first, second))
            is_light = first.size <= _SMALL_ENTRIES and tree.flops <= _SMALL_FLOPS
            self._is_small = is_light and size <= _SMALL_ORDER
            self._estimate(float(tree.counts.sum()), tree.flops)

    def _estimate(self, nonzeros: float, flops: float) -> None:
        size, by_panels = self.signs.size, not self._is_small
        self.nonzeros = nonzeros
        self.solve_seconds = costs.sparse_solve(size, nonzeros, by_panels)
        self.factor_seconds = costs.sparse_factor(size, nonzeros, flops, by_panels)

    def new_factor(self) -> SupernodalLDL:
        size, places = self.signs.size, (self.first, self.second)
        tree = self._tree or analyse(size, places)
        # Not part of the analysis, since many patterns are analysed only to learn their cost.
        dissection = costs.nested_dissection(size, self.first.size)
        if not self._is_small and dissection < _DISSECTION_WORTH * self.factor_seconds:
            tree = dissected(places, tree)
            self._estimate(float(tree.counts.sum()), tree.flops)
        memory.require(8 * self.nonzeros, "The sparse factor")
        self._tree = None  # one factor serves all values
        return SupernodalLDL(places, self.signs, tree)

    def may_pivot(self) -> bool:
        """Pivoting multiplies the entries of the factor, and a long row may fill all it meets."""
        lengths = np.bincount(np.concatenate((self.first, self.second)))
        return self.nonzeros <= _PIVOT_UP_TO and lengths.max() <= _LONGEST_PIVOTED_ROW

    def pivoted(self, data: Vector) -> Any:
        """An LU factor with pivoting, for values on which LDL' loses too many digits."""
        from scipy.sparse.linalg import splu

        halved = np.where(self.first == self.second, 0.5 * data, data)
        triangle = sp.csc_array((halved, (self.first, self.second)), (self.signs.size,) * 2)
        try:
            return splu(sp.csc_array(triangle + triangle.T))
        except RuntimeError as error:
            raise np.linalg.LinAlgError(str(error)) from error


class SparseLDL(Pattern):
    """Analyse a SciPy matrix once, then `factor` and `solve` many times.

    `upper` is the upper triangle, with sorted indices and a full diagonal.
    """

    def __init__(self, upper: sp.csc_array, signs: Vector) -> None:
        _check_pattern(upper, signs)
        columns = np.arange(len(signs)).repeat(np.diff(upper.indptr))
        super().__init__(as_index(upper.indices), columns, np.array(signs, dtype=float))
        self._engine: SupernodalLDL | None = None
        self._is_factored = False

    def factor(self, data: Vector) -> None:
        """Factor the matrix with these values for `upper.data`.

        After a breakdown, which raises `LinAlgError`, other values can be factored. A pivot
        that cancels or has the wrong sign is replaced instead, and the factor is that of a nearby
        matrix: ask `has_signs`, or refine what `solve` returns.
        """
        if data.shape != self.first.shape:
            raise ValueError(f"expected {self.first.size} values, got the shape {data.shape}")
        self._is_factored = False
        if data.size:
            self._engine = self._engine or self.new_factor()
            if not self._engine.factor(np.ascontiguousarray(data, float)):
                raise np.linalg.LinAlgError("the LDL' factorisation met a zero or non-finite pivot")
        self._is_factored = True

    def has_signs(self) -> bool:
        """Whether the last `factor` succeeded, and each pivot had its expected sign by itself."""
        return self._is_factored and (self._engine is None or self._engine.has_signs())

    def solve(self, rhs: Matrix) -> Matrix:
        """The solution for a vector, or for each column of a matrix, as a new array."""
        if not self._is_factored:
            raise np.linalg.LinAlgError("there is no factor: the last `factor` must have succeeded")
        if rhs.shape[:1] != self.signs.shape or rhs.ndim > 2:
            raise ValueError(f"expected {self.signs.size} entries, got the shape {rhs.shape}")
        return self._engine.solve(rhs) if self._engine and rhs.size else np.empty(rhs.shape)


def _check_pattern(upper: sp.csc_array, signs: Vector) -> None:
    """Compiled code trusts the pattern, so a wrong one must stop here."""
    size = len(signs)
    if upper.format != "csc" or upper.shape != (size, size):
        raise ValueError(f"expected a square CSC matrix with a row for each of the {size} signs")
    ends = upper.indptr[1:]
    if not (
        upper.has_canonical_format
        and (ends > upper.indptr[:-1]).all()
        and (upper.indices[ends - 1] == np.arange(size)).all()
    ):
        raise ValueError("expected an upper triangle with sorted indices and a full diagonal")
