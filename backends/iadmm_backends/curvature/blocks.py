"""Curvature that is one small dense block for each run of `width` entries."""

from __future__ import annotations

from functools import lru_cache

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, pick, plain, spread
from iadmm_backends.curvature import hessian_products
from iadmm_backends.curvature.curvature import NO_BORDER, Bordered, Curvature, RowWeights
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.weights import BlockWeights

_LIFT = 1e-14  # of a block's diagonal: it keeps an inverse definite in spite of rounding


class SmallBlocks(Curvature):
    """`blocks` has the shape (groups, width, width)."""

    def __init__(self, blocks: Matrix) -> None:
        self.blocks = np.ascontiguousarray(blocks, float)
        self.groups, self.width, _ = blocks.shape
        self.size = self.groups * self.width

    def apply(self, v: Vector) -> Vector:
        return hessian_products.block_product(self.blocks, np.ascontiguousarray(v, float))

    def diagonal_entries(self) -> Vector:
        return self.blocks.diagonal(0, 1, 2).ravel()

    def times(self, factor: PerEntry) -> SmallBlocks:
        factor = plain(pick(factor, slice(None, None, self.width)))
        return SmallBlocks(self.blocks * np.reshape(factor, (-1, 1, 1)))

    def masked(self, factor: Vector) -> SmallBlocks:
        root = np.sqrt(factor).reshape(self.groups, self.width)
        return SmallBlocks(self.blocks * root[:, :, None] * root[:, None, :])

    def shifted(self, amount: PerEntry) -> SmallBlocks:
        amounts = spread(amount, self.size).reshape(self.groups, self.width, 1)
        return SmallBlocks(self.blocks + amounts * np.eye(self.width))

    def complement(self) -> SmallBlocks:
        return SmallBlocks(np.eye(self.width) - self.blocks)

    def explicit_inverse(self) -> SmallBlocks:
        return SmallBlocks(np.linalg.inv(self.blocks * (1.0 + _LIFT * np.eye(self.width))))

    def normal(self, A: Operator) -> Matrix:
        return self.normal_on(A, np.arange(self.size))

    def normal_on(self, A: Operator, rows: Index) -> Matrix:
        weights = BlockWeights(rows.reshape(self.groups, self.width), self.blocks)
        return np.ascontiguousarray(A.block_gram(weights))

    def bordered(self) -> Bordered:
        rows, columns, places = _above(self.groups, self.width)
        values = self.blocks.take(places)
        return Bordered(self.diagonal_entries(), NO_BORDER, [(rows, columns, values)])

    def as_rows(self) -> RowWeights:
        """A singular block gets the least weight that has an inverse."""
        sizes = self.blocks.trace(0, 1, 2).repeat(self.width)
        inverse = self.shifted(_LIFT * sizes + 1e-100).explicit_inverse()
        return RowWeights(np.ones(self.size), inverse.bordered(), needs_refinement=True)


@lru_cache(maxsize=8)
def _above(groups: int, width: int) -> tuple[Index, Index, Index]:
    """The rows and the columns of the entries above the diagonal, and their places in `blocks`."""
    i, j = np.nonzero(np.arange(width)[:, None] < np.arange(width))
    starts = width * np.arange(groups)[:, None]
    return (starts + i).ravel(), (starts + j).ravel(), ((starts + i) * width + j).ravel()
