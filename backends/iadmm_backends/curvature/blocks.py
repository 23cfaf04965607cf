"""Curvature that is one dense block for each run of `width` entries."""

from __future__ import annotations

from abc import abstractmethod
from functools import cached_property, lru_cache

import numpy as np

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, pick, plain, spread
from iadmm_backends.curvature import hessian_products
from iadmm_backends.curvature.curvature import NO_BORDER, Bordered, Curvature, RowWeights
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.weights import BlockWeights, pieces

_LIFT = 1e-14  # of a block's diagonal: it keeps an inverse definite in spite of rounding


class SmallBlocks(Curvature):
    """`blocks` has the shape (groups, width, width)."""

    def __init__(self, blocks: Matrix) -> None:
        self.blocks = np.ascontiguousarray(blocks, float)
        self.groups, self.width, _ = blocks.shape
        self.size = self.groups * self.width

    def apply(self, v: Vector) -> Vector:
        return np.einsum("kij,kj->ki", self.blocks, v.reshape(self.groups, self.width)).ravel()

    def diagonal_entries(self) -> Vector:
        return self.blocks.diagonal(0, 1, 2).ravel()

    def times(self, factor: PerEntry) -> SmallBlocks:
        factor = plain(pick(factor, slice(None, None, self.width)))
        return SmallBlocks(self.blocks * np.reshape(factor, (-1, 1, 1)))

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
        return Bordered(SmallBlocks.diagonal_entries(self), NO_BORDER, [(rows, columns, values)])

    def as_rows(self) -> RowWeights:
        """A singular block gets the least weight that has an inverse."""
        sizes = self.blocks.trace(0, 1, 2).repeat(self.width)
        inverse = SmallBlocks.shifted(self, _LIFT * sizes + 1e-100).explicit_inverse()
        return RowWeights(np.ones(self.size), inverse.bordered(), needs_refinement=True)


class Covariances(SmallBlocks):
    """`weight (diag(p) - pp')` for each row `p` of `shares`, which sums to 1: the Hessian of a
    log-sum-exp. Its blocks are formed only when they are needed."""

    def __init__(self, shares: Matrix, weights: PerEntry = 1.0) -> None:
        self.groups, self.width = shares.shape
        self.size, self.shares, self.weights = shares.size, shares, spread(weights, self.groups)

    @cached_property
    def blocks(self) -> Matrix:  # type: ignore[override]
        return hessian_products.covariance_blocks(
            self.shares, self.weights, self.diagonal_entries()
        )

    @cached_property
    def _entries(self) -> Vector:
        return hessian_products.covariance_diagonal(self.shares, self.weights)

    def diagonal_entries(self) -> Vector:
        return self._entries

    def apply(self, v: Vector) -> Vector:
        return hessian_products.covariance_product(
            self.shares, self.weights, v.reshape(self.shares.shape)
        )

    def times(self, factor: PerEntry) -> Covariances:
        return Covariances(self.shares, self.weights * pick(factor, slice(None, None, self.width)))


class Implicit(SmallBlocks):
    """Wide blocks that are known by their products. They are written out only for what a subclass
    cannot do by its own structure."""

    normal_on = Curvature.normal_on

    def __init__(self, groups: int, width: int) -> None:
        self.groups, self.width, self.size = groups, width, groups * width

    @abstractmethod
    def apply_to_each(self, V: Matrix) -> Matrix:
        """The product with each row of `V`."""

    def apply(self, v: Vector) -> Vector:
        return self.apply_to_each(v[None])[0]

    @cached_property
    def blocks(self) -> Matrix:  # type: ignore[override]
        memory.require(40.0 * self.size * self.width, "The Newton matrix of a matrix function")
        images = self.apply_to_each(np.tile(np.eye(self.width), self.groups))
        blocks = images.reshape(self.width, self.groups, self.width).swapaxes(0, 1)
        return np.ascontiguousarray(0.5 * (blocks + blocks.swapaxes(1, 2)))

    def normal(self, A: Operator) -> Matrix:
        result, transpose = np.empty((A.shape[1], A.shape[1])), A.T
        for span in pieces(A.shape[1], 4 * self.size):
            result[:, span] = transpose.matmat(self.apply_to_each(A.dense_columns(span).T).T)
        return result


@lru_cache(maxsize=8)
def _above(groups: int, width: int) -> tuple[Index, Index, Index]:
    """The rows and the columns of the entries above the diagonal, and their places in `blocks`."""
    i, j = np.nonzero(np.arange(width)[:, None] < np.arange(width))
    starts = width * np.arange(groups)[:, None]
    return (starts + i).ravel(), (starts + j).ravel(), ((starts + i) * width + j).ravel()
