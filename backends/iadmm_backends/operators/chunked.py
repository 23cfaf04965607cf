"""A dask array in row chunks. Only vectors, Gram matrices and small parts reach the driver."""

from __future__ import annotations

import itertools
from functools import cached_property, partial
from operator import methodcaller
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, is_uniform
from iadmm_backends.operators.cluster import Chunks, Job, entries
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import COPY_BYTES, Operator, Transposed
from iadmm_backends.operators.sparse import Sparse

_ALWAYS_FETCHED = 2**23  # entries, which cross a network in about the time of a few round trips
_MOST_FETCHED = 0.7  # of any matrix, so that the whole is never gathered
_FETCHED_SHARE = 1 / 32  # of a larger matrix


class Chunked(Operator):
    """Each method is at most one round trip to the workers, and one pass over their chunks."""

    has_gram = True
    latency = costs.ROUND_TRIP

    def __init__(self, chunks: Chunks) -> None:
        self.chunks = chunks
        starts = np.cumsum((0, *chunks.heights)).tolist()
        self.spans = list(itertools.starmap(slice, itertools.pairwise(starts)))
        self.shape = (starts[-1], chunks.widths[0])
        self.cost = sum(chunks.costs)

    @staticmethod
    def of(array: Any) -> Chunked:
        """An array that is also cut between columns is copied, on the workers, into row chunks."""
        if array.numblocks[1] > 1:
            known = array.compute_chunk_sizes() if np.isnan(array.shape).any() else array
            array = known.rechunk((-(-known.shape[0] // known.npartitions), -1), method="tasks")
        return Chunked(Chunks(array))

    def _stacked(self, method: str, operand: Matrix) -> Matrix:
        if not operand.any():
            return np.zeros((self.shape[0], *operand.shape[1:]))
        return np.concatenate(self.chunks.each([methodcaller(method, operand)] * len(self.spans)))

    def _summed(self, function: Any, operand: Matrix) -> Matrix:
        return self.chunks.total([partial(function, operand[span]) for span in self.spans])

    def matvec(self, v: Vector) -> Vector:
        return self._stacked("matvec", v)

    def matmat(self, V: Matrix) -> Matrix:
        return self._stacked("matmat", V)

    def rmatvec(self, v: Vector) -> Vector:
        """Takes a matrix too."""
        if not v.any():
            return np.zeros((self.shape[1], *v.shape[1:]))
        return self._summed(_transposed_product, v)

    @property
    def T(self) -> Operator:
        return _Transposed(self)

    @cached_property
    def flipped(self) -> Chunked:
        """The transpose in row chunks of its own. `A A'` pairs rows of different chunks, so a wide
        matrix that needs it is exchanged between the workers, once."""
        return Chunked.of(self.chunks.array.T)

    def row_norms(self, v: Vector) -> Vector:
        return self._stacked("row_norms", v)

    def column_norms(self, v: Vector) -> Vector:
        if is_uniform(v):
            return abs(v[0]) * self._unit_column_norms
        return np.sqrt(self._summed(_column_squares, v))

    @cached_property
    def _unit_column_norms(self) -> Vector:
        return np.sqrt(self._summed(_column_squares, np.ones(self.shape[0])))

    def gram(self, weights: Vector) -> Matrix:
        if is_uniform(weights):
            return weights[0] * self.unit_gram
        return self._summed(_gram, weights)

    @cached_property
    def unit_gram(self) -> Matrix:
        return self._summed(_gram, np.ones(self.shape[0]))

    def gram_cost(self) -> float:
        return self.chunks.gram_cost

    def columns(self, index: Index) -> Operator:
        if index.size == self.shape[1]:
            return self
        jobs = [partial(_columns, index)] * len(self.spans)
        return self._part(jobs, index.size / self.shape[1])

    def rows(self, index: Index) -> Operator:
        if index.size == self.shape[0]:
            return self
        parts = np.split(index, np.searchsorted(index, [span.start for span in self.spans[1:]]))
        jobs = [partial(_rows, i - span.start) for i, span in zip(parts, self.spans, strict=True)]
        return self._part(jobs, index.size / self.shape[0])

    def _part(self, jobs: list[Any], share: float) -> Operator:
        """A part of the matrix: on the driver if it is small, and otherwise on the workers."""
        if not self.is_sparse and self._fits(share * self.cost):
            return _joined(self.chunks.each(jobs))
        part = Chunked(self.chunks.derived(jobs))  # a sparse part's size is known once it is cut
        return part._fetched() if self._fits(part.cost) else part

    def _fits(self, cost: float) -> bool:
        limit = min(max(_ALWAYS_FETCHED, _FETCHED_SHARE * self.cost), _MOST_FETCHED * self.cost)
        return cost <= limit and memory.fits(COPY_BYTES * cost)

    def _fetched(self) -> Operator:
        jobs: list[Job] = [entries] * len(self.spans)
        return _joined(self.chunks.each(jobs))

    def to_dense(self) -> Matrix:
        if self.shape[0] * self.shape[1] > _ALWAYS_FETCHED:
            raise MemoryError(f"this step would gather a dask array of shape {self.shape}")
        return self._fetched().to_dense()


class _Transposed(Transposed):
    inner: Chunked

    def __init__(self, inner: Chunked) -> None:
        super().__init__(inner)
        self.has_gram = inner.shape[0] < inner.shape[1]

    def gram(self, weights: Vector) -> Matrix:
        return self.inner.flipped.gram(weights)

    def gram_cost(self) -> float:
        """As if the entries were spread evenly; the true figure would take the copy."""
        return self.inner.gram_cost() * self.inner.shape[0] / max(self.inner.shape[1], 1)

    def matmat(self, V: Matrix) -> Matrix:
        return self.inner.rmatvec(V)

    def columns(self, index: Index) -> Operator:
        return self.inner.rows(index).T

    def to_dense(self) -> Matrix:
        return self.inner.to_dense().T


def _joined(parts: list[Any]) -> Operator:
    if any(map(sp.issparse, parts)):
        return Sparse(sp.vstack(list(map(sp.csr_array, parts)), format="csr"))
    return Dense(np.concatenate(parts))


def _transposed_product(v: Matrix, chunk: Operator) -> Matrix:
    return chunk.rmatvec(v) if v.ndim == 1 else chunk.T.matmat(v)


def _column_squares(v: Vector, chunk: Operator) -> Vector:
    return chunk.column_norms(v) ** 2


def _gram(weights: Vector, chunk: Operator) -> Matrix:
    return chunk.gram(weights)


def _columns(index: Index, chunk: Operator) -> Any:
    return entries(chunk.columns(index))


def _rows(index: Index, chunk: Operator) -> Any:
    return entries(chunk.rows(index))
