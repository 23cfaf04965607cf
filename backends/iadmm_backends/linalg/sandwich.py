"""The matrix of all `<A_i, W A_j W>`, for sparse symmetric `A_i` that stay while `W` changes.

As Fujisawa, Kojima and Nakata do, take the fullest `A_i` first, and meet the sparser ones in the
cheaper of two ways: entry by entry, or through the dense `W A_i W`. Where most `A_i` are full, BLAS
is faster on the Gram matrix of all `F A_i F'`, for `W = F'F`.
"""

from __future__ import annotations

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index
from iadmm_backends.core.triangles import layout, turned
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.linalg import sandwich_products


class Sandwich:
    """Matrix number `matrices[e]` has `values[e]` at `places[e]` of `groups` packed blocks.

    A run is the entries of one matrix in one block.
    """

    def __init__(
        self, groups: int, order: int, matrices: Index, places: Index, values: Vector
    ) -> None:
        at, count = layout(order), int(matrices.max(initial=0)) + 1
        shape = count, groups * at.rows.size
        lines = sp.csr_array((values, (matrices, places)), shape)
        blocks, places = np.divmod(lines.indices.astype(int), at.rows.size)
        keys = blocks * count + np.arange(count).repeat(np.diff(lines.indptr))
        begins = np.flatnonzero(np.diff(keys, prepend=-1))
        keys, lengths = keys[begins], np.diff(begins, append=keys.size)
        ranked = np.lexsort((-lengths, keys // count))
        keys, lengths = keys[ranked], lengths[ranked]
        starts = np.append(0, lengths.cumsum())
        sort = np.arange(places.size) + (begins[ranked] - starts[:-1]).repeat(lengths)
        places, values = places[sort], lines.data[sort]
        firsts = np.searchsorted(keys // count, np.arange(groups + 1))
        rows, columns = at.rows[places], at.columns[places]
        fresh = np.append(True, rows[1:] != rows[:-1])[: rows.size]
        fresh[starts[:-1]] = True
        heights = np.diff(np.append(0, fresh.cumsum())[starts])
        later = starts[firsts[keys // count + 1]] - starts[:-1]
        by_pairs = costs.gathers(lengths * later)
        by_product = costs.sandwich(order, heights, lengths) + costs.gathers(later)
        self.seconds = float(np.minimum(by_pairs, by_product).sum())
        by_gram = costs.sandwich(order, heights, lengths).sum() + costs.gathers(count * shape[1])
        by_gram += costs.dense_factor(0, 0.5 * count**2 * shape[1])
        is_full = by_gram < self.seconds and memory.fits(8.0 * count * shape[1])
        self._gram_of: tuple[int, int] | None = shape if is_full else None
        self.seconds = by_gram if is_full else self.seconds
        self._runs = firsts, starts, as_index(keys % count), by_product < by_pairs
        # With these values at both `(row, column)` and `(column, row)`, the entries add up to `A`.
        halves = values * at.merges[places]
        self._entries = rows.astype(np.int32), columns.astype(np.int32), halves

    def add(self, scaling: Congruence, M: Matrix) -> None:
        """Add the matrix to the upper triangle of `M`."""
        if not self._gram_of:
            sandwich_products.add(np.ascontiguousarray(scaling.W), *self._runs, *self._entries, M)
            return
        self.write_scaled(scaling.root, B := np.zeros(self._gram_of), 0)
        M[: len(B), : len(B)] += blas.dsyrk(1.0, B.T, trans=1, lower=1).T

    def write_scaled(self, F: Matrix, B: Matrix, first: int) -> None:
        """Write each packed `F A_i F'` into row `i` of `B`, from the column `first` on."""
        sandwich_products.write_scaled(
            np.ascontiguousarray(turned(F)), *self._runs[:3], *self._entries, B, first
        )
