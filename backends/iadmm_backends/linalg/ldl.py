"""The sparse LDL' factorisation of a quasi-definite matrix, for many values on one pattern."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.linalg.supernodal import SupernodalLDL
from iadmm_backends.linalg.symbolic import Tree, dissected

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
            self._tree = tree = Tree(size, (first, second))
            is_light = first.size <= _SMALL_ENTRIES and tree.flops <= _SMALL_FLOPS
            self._is_small = is_light and size <= _SMALL_ORDER
            self._estimate(tree.nonzeros, tree.flops)

    def _estimate(self, nonzeros: float, flops: float) -> None:
        size, by_panels = self.signs.size, not self._is_small
        self.nonzeros = nonzeros
        self.solve_seconds = costs.sparse_solve(size, nonzeros, by_panels)
        self.factor_seconds = costs.sparse_factor(size, nonzeros, flops, by_panels)

    def new_factor(self) -> SupernodalLDL:
        size, places = self.signs.size, (self.first, self.second)
        tree = self._tree or Tree(size, places)
        # Not part of the analysis, since many patterns are analysed only to learn their cost.
        dissection = costs.nested_dissection(size, self.first.size)
        if not self._is_small and dissection < _DISSECTION_WORTH * self.factor_seconds:
            tree = dissected(places, tree)
            self._estimate(tree.nonzeros, tree.flops)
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
