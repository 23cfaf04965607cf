"""The Hessian of a log-sum-exp by rows, whose blocks are formed only when they are needed."""

from __future__ import annotations

from functools import cached_property

from iadmm_backends.core.arrays import Matrix, PerEntry, Vector, pick, spread
from iadmm_backends.curvature import hessian_products
from iadmm_backends.curvature.blocks import SmallBlocks


class Covariances(SmallBlocks):
    """`weight (diag(p) - pp')` for each row `p` of `shares`, which sums to 1."""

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
