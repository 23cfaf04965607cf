"""Finds the independent parts of a problem that all have one matrix, as the columns of `A X` do.

The matrices are compared by one random product. So the answer is a guess, and only the optimality
check on the whole problem proves a point that was put together from the parts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convert import formed
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.kronecker import Kronecker
from iadmm_backends.operators.operator import Operator, Scaled
from iadmm_backends.operators.product import Product
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.problem.composite import Composite

_ROUNDING = 1e-9  # by which the same sum in another order may differ, where its terms cancel


class Parts(NamedTuple):
    """Part `k` has the matrix `A` in the `rows[k]` and the `columns[k]` of the whole, with each row
    times its entry of any `factors`, such as the labels of one class against the rest."""

    A: Operator
    rows: Index
    columns: Index
    factors: Vector | None


def like_parts(problem: Composite, fewest: int, most_entries: float) -> Parts | None:
    """None unless there are at least the `fewest` parts, whose matrix has the `most_entries`."""
    A, (m, n) = problem.A, problem.A.shape
    if problem.P or not m or not _may_part(A, n / fewest) or _twins(A) < fewest:
        return None
    if not (places := _places(problem)) or len(places[0]) < fewest:
        return None
    rows, columns = places
    if rows.shape[1] * columns.shape[1] > most_entries:
        return None
    factors = _row_factors(A, rows, columns)
    if factors is not None:
        if not (factors.all() and np.isfinite(factors).all()):
            return None
        if any(oracle.width > 1 for _, oracle in problem.h.others):
            return None
        A = A.scaled(1.0 / factors, None)
    shared = _shared_matrix(A, rows, columns)
    return None if shared is None else Parts(shared, rows, columns, factors)


def _places(problem: Composite) -> tuple[Index, Index] | None:
    """The rows and the columns of each independent part, if all have equally many."""
    A, (m, n) = problem.A, problem.A.shape
    if isinstance(A, Kronecker) and problem.h.widest == problem.r.widest == 1:
        return A.places(0), A.places(1)
    graph = _Graph(m + n)
    graph.add(A, np.arange(m), np.arange(m, m + n))
    for first, function in ((0, problem.h), (m, problem.r)):
        for index, oracle in function.others:
            graph.join(first + index.reshape(-1, oracle.width))
    labels = graph.components()[: m + n]
    rows, columns = (_by_label(own) for own in (labels[:m], labels[m:]))
    if rows is None or columns is None:
        return None
    return (
        (rows, columns) if np.array_equal(labels[rows[:, 0]], labels[m + columns[:, 0]]) else None
    )


def _may_part(A: Operator, widest: float) -> bool:
    """False if one block ties too many columns, which costs nothing to see."""
    if isinstance(A, Blocks):
        return all(_may_part(block, widest) for *_, block in A.blocks)
    if isinstance(A, Scaled):
        return _may_part(A.inner, widest)
    if isinstance(A, Product):
        return _may_part(A.left, widest) and _may_part(A.right, widest)
    core = A.inner if isinstance(A, Kronecker) else A
    return isinstance(A, Sparse) or (core.shape[1] <= widest and core.explicit and not A.latency)


def _twins(A: Operator) -> int:
    """The count of parts divides that of the rows, or of the columns, of any one length."""
    if not isinstance(A, Sparse):
        return math.gcd(*A.shape)
    starts, places, _ = A.arrays
    counts = np.concatenate((np.bincount(np.diff(starts)), np.bincount(np.bincount(places))[1:]))
    return math.gcd(*A.shape, *np.unique(counts).tolist())


class _Graph:
    def __init__(self, size: int) -> None:
        self._size = size
        self._edges: list[tuple[Index, Index]] = []

    def join(self, groups: Index) -> None:
        """The nodes in each row."""
        self._edges.append((groups[:, 1:].ravel(), groups[:, 0].repeat(groups.shape[1] - 1)))

    def add(self, A: Operator, rows: Index, columns: Index) -> None:
        """The entries of a matrix whose rows and columns are these nodes."""
        if isinstance(A, Blocks):
            for down, across, block in A.blocks:
                self.add(block, rows[down], columns[across])
        elif isinstance(A, Scaled):
            self.add(A.inner, rows, columns)
        elif isinstance(A, Product):
            between = self._size + np.arange(A.left.shape[1])
            self._size += between.size
            self.add(A.left, rows, between)
            self.add(A.right, between, columns)
        elif isinstance(A, Kronecker):
            self.join(np.hstack([rows[A.places(0)], columns[A.places(1)]]))
        elif isinstance(A, Sparse):
            self._add_lines(A, *((rows, columns) if A.matrix.format == "csr" else (columns, rows)))
        else:
            self.join(np.append(rows, columns)[None])

    def _add_lines(self, A: Sparse, lines: Index, places: Index) -> None:
        """Each entry ties its place to the first of its line. Most of these ties repeat."""
        starts, at, _ = A.arrays
        counts = np.diff(starts)
        used = np.flatnonzero(counts)
        firsts = at[starts[used]]
        ties, known = firsts.repeat(counts[used]), np.arange(places.size, dtype=at.dtype)
        known[at] = ties
        new = np.flatnonzero(known[at] != ties)
        self._edges += [(lines[used], places[firsts]), (places, places[known])]
        self._edges.append((places[at[new]], places[ties[new]]))

    def components(self) -> Index:
        heads, tails = map(np.concatenate, zip(*self._edges, strict=True))
        links = sp.coo_array((np.ones(heads.size), (heads, tails)), (self._size, self._size))
        return connected_components(links, directed=False)[1]


def _by_label(labels: Index) -> Index | None:
    """A row for each label with the places that have it, if all rows are equally long."""
    counts = np.bincount(labels)
    counts = counts[counts > 0]
    is_even = (counts == counts[0]).all()
    return labels.argsort(kind="stable").reshape(counts.size, -1) if is_even else None


def _row_factors(A: Operator, rows: Index, columns: Index) -> Vector | None:
    """Each row over that of the first part, if they are parallel. None stands for ones."""
    v, factors = np.empty(A.shape[1]), np.empty(A.shape[0])
    v[columns] = np.random.default_rng(1).uniform(1.0, 2.0, columns.shape[1])
    values = (A @ v)[rows]
    with np.errstate(all="ignore"):
        factors[rows] = np.where(values == values[0], 1.0, values / values[0])
    return None if (np.abs(factors - 1.0) <= _ROUNDING).all() else factors


def _shared_matrix(A: Operator, rows: Index, columns: Index) -> Operator | None:
    """Each part gives another column of it, so that few products give them all."""
    count, n = columns.shape
    if isinstance(A, Kronecker) and A.copies == count:
        return A.inner
    j = np.arange(n)
    units = np.zeros((A.shape[1], -(-n // count)))
    units[columns[j % count, j], j // count] = 1.0
    entries = A.matmat(units)[rows[j % count], j[:, None] // count].T
    probe, v = np.random.default_rng(0).uniform(1.0, 2.0, n), np.empty(A.shape[1])
    v[columns] = probe
    misses = np.abs((A @ v)[rows] - entries @ probe)
    return formed(Dense(entries)) if (misses <= _ROUNDING * np.abs(entries) @ probe).all() else None
