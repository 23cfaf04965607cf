"""Sums of outer products of sparse vectors: the low-rank part of a curvature."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, as_index, pick
from iadmm_backends.operators import dense_products
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator

_SHORT, _MANY = 8, 300


@dataclass(slots=True)
class LowRank:
    """`sum over k of u_k u_k'`, for `count` sparse vectors `u_k`.

    Vector `labels[i]` has the value `values[i]` at position `entries[i]`.
    """

    entries: Index
    labels: Index
    values: Vector
    count: int

    @staticmethod
    def of_rows(rows: Matrix, active: Vector | None = None) -> LowRank | None:
        """One vector a group, from an array (groups, width); only the `active` groups."""
        groups = np.arange(len(rows)) if active is None else np.flatnonzero(active)
        if not groups.size:
            return None
        width = rows.shape[1]
        if active is not None and width <= _SHORT and len(rows) >= _MANY:
            # Zero vectors cost little here, and a sparse factor can then keep its pattern.
            groups, rows = np.arange(len(rows)), np.where(active[:, None], rows, 0.0)
        entries = (groups[:, None] * width + np.arange(width)).ravel()
        labels = np.repeat(np.arange(groups.size), width)
        return LowRank(entries, labels, rows[groups].ravel(), groups.size)

    @staticmethod
    def joined(pieces: Sequence[tuple[Index, LowRank | None]]) -> LowRank | None:
        """The sum of several, each with the positions that its entries move to."""
        present = [(index, low_rank) for index, low_rank in pieces if low_rank is not None]
        if not present:
            return None
        starts = np.cumsum([0] + [low_rank.count for _, low_rank in present])
        return LowRank(
            np.concatenate([index[low_rank.entries] for index, low_rank in present]),
            np.concatenate([d.labels + s for (_, d), s in zip(present, starts, strict=False)]),
            np.concatenate([low_rank.values for _, low_rank in present]),
            int(starts[-1]),
        )

    def are_disjoint(self) -> bool:
        return bool(np.bincount(self.entries).max(initial=0) <= 1)

    def totals(self, terms: Vector) -> Vector:
        """For each vector, the sum of the `terms` of its entries."""
        return _sums(self.labels, terms, self.count)

    def apply(self, v: Vector) -> Vector:
        along = self.totals(self.values * v[self.entries])
        return _sums(self.entries, self.values * along[self.labels], v.size)

    def diagonal_entries(self, size: int) -> Vector:
        return _sums(self.entries, self.values**2, size)

    def scaled(self, factor: PerEntry) -> LowRank:
        """Each vector times `factor`, entry by entry."""
        values = self.values * pick(factor, self.entries)
        return LowRank(self.entries, self.labels, values, self.count)

    def as_rows(self, size: int) -> sp.csr_array:
        """The vectors as the rows of a sparse matrix."""
        return sp.csr_array((self.values, (self.labels, self.entries)), shape=(self.count, size))

    def pruned(self) -> LowRank | None:
        """Without the entries and the vectors that are zero."""
        if self.values.all():
            return self
        kept = np.flatnonzero(self.values)
        if not kept.size:
            return None
        labels = self.labels[kept]
        ranks = np.cumsum(np.bincount(labels) > 0)
        return LowRank(self.entries[kept], ranks[labels] - 1, self.values[kept], int(ranks[-1]))

    def normal(self, A: Operator) -> Matrix:
        """`A' U'U A`. Without entries, that takes products for each vector or each column."""
        n = A.shape[1]
        if A.is_stored_sparsely and self.count > n:
            sparse = self.as_rows(A.shape[0]) @ A.to_sparse()
            if 4 * sparse.nnz < self.count * n:
                return (sparse.T @ sparse).toarray()
        if A.explicit or self.count <= n or (not A.latency and memory.fits(16.0 * self.count * n)):
            combined = self.combined_rows(A)
            return combined.T @ combined
        return np.array([A.rmatvec(self.apply(A @ unit)) for unit in np.eye(n)])

    def combined_rows(self, A: Operator) -> Matrix:
        """`u'A` for each vector `u`."""
        m, n = A.shape
        memory.require(8.0 * self.count * n, "The Newton matrix")
        if isinstance(A, Dense):
            rows = A.array if A.array.flags.c_contiguous else A.array[self.entries]
            entries = self.entries if rows is A.array else np.arange(self.entries.size)
            rows, labels = np.ascontiguousarray(rows), as_index(self.labels)
            return dense_products.combinations(
                rows, as_index(entries), self.values, labels, self.count
            )
        return A.premultiplied(self.as_rows(m))


def _sums(labels: Index, terms: Vector, size: int) -> Vector:
    """Without terms, numpy would give integers."""
    return np.bincount(labels, terms, size).astype(float, copy=False)
