"""Products that add into a vector of the caller's, with the scaling folded in, on a few threads."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Vector, is_uniform
from iadmm_backends.core.threads import Team
from iadmm_backends.operators import sparse_products
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.differences import Differences
from iadmm_backends.operators.operator import COPY_BYTES, Operator, Scaled
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.operators.stencil import Stencil


class Leaf(NamedTuple):
    """`diag(left) matrix diag(right)` at these rows and columns; None stands for ones."""

    rows: slice
    columns: slice
    matrix: Operator
    left: Vector | None = None
    right: Vector | None = None

    @property
    def factor(self) -> float | None:
        """What multiplies the matrix, if that is one number."""
        sides = [side for side in (self.left, self.right) if side is not None]
        return float(np.prod([side[0] for side in sides])) if all(map(is_uniform, sides)) else None


def leaves(A: Operator) -> Iterator[Leaf]:
    """The matrices that add up to `A`, without its blocks and scalings."""
    if isinstance(A, Blocks):
        for rows, columns, block in A.blocks:
            for leaf in leaves(block):
                yield leaf._replace(
                    rows=_moved(leaf.rows, rows.start), columns=_moved(leaf.columns, columns.start)
                )
    elif isinstance(A, Scaled):
        for leaf in leaves(A.inner):
            left = _times(leaf.left, A.left, leaf.rows)
            yield leaf._replace(left=left, right=_times(leaf.right, A.right, leaf.columns))
    else:
        yield Leaf(slice(0, A.shape[0]), slice(0, A.shape[1]), A)


def stencils(A: Operator) -> list[Leaf]:
    return [leaf for leaf in leaves(A) if isinstance(leaf.matrix, Stencil)]


def magnitudes(A: Operator) -> tuple[Operator, Vector]:
    """At least `|A|`, entry by entry, in the rows where that is cheap; and which rows those are."""
    blocks, known = [], np.ones(A.shape[0], bool)
    for rows, columns, matrix, *sides in leaves(A):
        if isinstance(matrix, Differences):
            matrix = Differences(*matrix.grid, own=1.0)
        elif matrix.is_stored_sparsely and memory.fits(COPY_BYTES * matrix.cost):
            matrix = Sparse(abs(matrix.to_sparse()))
        else:
            known[rows] = False
            continue
        sides = [None if side is None else np.abs(side) for side in sides]
        blocks.append((rows.start, columns.start, matrix.scaled(*sides)))
    return Blocks(A.shape, blocks), known


def _moved(span: slice, by: int) -> slice:
    return slice(span.start + by, span.stop + by)


def _times(own: Vector | None, outer: Vector | None, span: slice) -> Vector | None:
    if outer is None:
        return own
    return outer[span] if own is None else own * outer[span]


class InPlace:
    """Stencils and sparse matrices have kernels of their own. Any other makes its usual product."""

    def __init__(self, A: Operator) -> None:
        self.stencils: list[tuple[slice, slice, Stencil, float]] = []
        self.sparse: list[tuple[slice, slice, _Lines, _Lines]] = []
        self.others: list[tuple[slice, slice, Operator]] = []
        for leaf in leaves(A):
            rows, columns, matrix, left, right = leaf
            whole = matrix if left is None and right is None else matrix.scaled(left, right)
            if isinstance(matrix, Stencil) and (factor := leaf.factor) is not None:
                self.stencils.append((rows, columns, matrix, factor))
            elif matrix.is_stored_sparsely and memory.fits(COPY_BYTES * matrix.cost):
                entries = whole.to_sparse()
                self.sparse.append((rows, columns, _Lines(entries), _Lines(entries.T)))
            else:
                self.others.append((rows, columns, whole))

    def add_product(self, v: Vector, out: Vector, team: Team) -> None:
        for rows, columns, stencil, factor in self.stencils:
            stencil.add_product(v[columns], factor, out[rows], team)
        for rows, columns, A, _ in self.sparse:
            A.add_product(v[columns], out[rows], team)
        for rows, columns, other in self.others:
            out[rows] += other.matvec(v[columns])

    def add_transposed(self, v: Vector, out: Vector, team: Team) -> None:
        for rows, columns, stencil, factor in self.stencils:
            stencil.add_transposed(v[rows], factor, out[columns], team)
        for rows, columns, _, A in self.sparse:
            A.add_product(v[rows], out[columns], team)
        for rows, columns, other in self.others:
            out[columns] += other.rmatvec(v[rows])


class _Lines:
    """Sparse rows in the order of their length, so that the processor foresees where each ends."""

    def __init__(self, matrix: sp.sparray) -> None:
        rows = sp.csr_array(matrix)
        order = np.diff(rows.indptr).argsort(kind="stable")
        self.order, self.arrays = order, Sparse(rows[order]).arrays

    def add_product(self, v: Vector, out: Vector, team: Team) -> None:
        work = self.arrays[2].size
        team.share(sparse_products.add_row_sums, out.size, work, self.order, *self.arrays, v, out)
