"""The matrix of all `<A_i, W A_j W>`, for sparse symmetric `A_i` that stay while `W` changes.

As Fujisawa, Kojima and Nakata do, take the fullest `A_i` first, and meet the sparser ones in the
cheaper of two ways: entry by entry, or through the dense `W A_i W`.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, Matrix, Vector, as_index
from iadmm_backends.core.triangles import layout, turned
from iadmm_backends.linalg import sandwich_products


class Sandwich:
    """Matrix number `matrices[e]` has `values[e]` at `places[e]` of `groups` packed blocks.

    A run is the entries of one matrix in one block.
    """

    def __init__(
        self, groups: int, order: int, matrices: Index, places: Index, values: Vector
    ) -> None:
        at, count = layout(order), int(matrices.max(initial=0)) + 1
        blocks, places = np.divmod(places.astype(int), at.rows.size)
        keys, runs, lengths = np.unique(
            blocks * count + matrices, return_inverse=True, return_counts=True
        )
        ranked = np.lexsort((-lengths, keys // count))
        sort = np.lexsort((places, ranked.argsort()[runs]))
        keys, lengths, places = keys[ranked], lengths[ranked], places[sort]
        starts = np.append(0, lengths.cumsum())
        firsts = np.searchsorted(keys // count, np.arange(groups + 1))
        rows, columns = at.rows[places], at.columns[places]
        fresh = np.append(True, rows[1:] != rows[:-1])[: rows.size]
        fresh[starts[:-1]] = True
        heights = np.diff(np.append(0, fresh.cumsum())[starts])
        later = starts[firsts[keys // count + 1]] - starts[:-1]
        by_pairs = costs.gathers(lengths * later)
        by_product = costs.sandwich(order, heights, lengths) + costs.gathers(later)
        self.seconds = float(np.minimum(by_pairs, by_product).sum())
        self._runs = firsts, starts, as_index(keys % count), by_product < by_pairs
        # With these values at both `(row, column)` and `(column, row)`, the entries add up to `A`.
        halves = values[sort] * at.merges[places]
        self._entries = rows.astype(np.int32), columns.astype(np.int32), halves

    def add(self, W: Matrix, M: Matrix) -> None:
        """Add the matrix to the upper triangle of `M`."""
        sandwich_products.add(np.ascontiguousarray(W), *self._runs, *self._entries, M)

    def write_scaled(self, F: Matrix, B: Matrix, first: int) -> None:
        """Write each packed `F A_i F'` into row `i` of `B`, from the column `first` on."""
        sandwich_products.write_scaled(
            np.ascontiguousarray(turned(F)), *self._runs[:3], *self._entries, B, first
        )
