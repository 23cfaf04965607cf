"""The differences to the right and downwards, at each pixel that has both neighbours."""

from __future__ import annotations

from functools import cached_property

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.core.threads import Team
from iadmm_backends.operators import stencil_products
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.operators.stencil import Stencil


class Differences(Stencil):
    """The two differences of every image at one pixel are consecutive rows."""

    explicit = has_gram = True
    gram_bound = 8.0

    def __init__(self, images: int, height: int, width: int, own: float = -1.0) -> None:
        """`own` is the weight of the pixel itself: 1 gives the magnitudes, for products only."""
        self.grid, self.own = (images, height, width), own
        self.shape = (2 * images * (height - 1) * (width - 1), images * height * width)
        self.cost = 2 * self.shape[0]

    def add_product(self, v: Vector, factor: float, out: Vector, team: Team) -> None:
        arguments = *self.grid, v, factor, self.own, out
        team.share(stencil_products.differences, self.grid[1] - 1, self.cost, *arguments)

    def add_transposed(self, v: Vector, factor: float, out: Vector, team: Team) -> None:
        arguments = *self.grid, v, factor, self.own, out
        team.share(stencil_products.divergence, self.grid[1], self.cost, *arguments)

    def cosine_bound(self) -> Matrix:
        """The grid's Laplacian, which also has the differences along the last row and column."""
        down, across = (2.0 - 2.0 * np.cos(np.pi * np.arange(n) / n) for n in self.grid[1:])
        return down[:, None] + across

    def row_norms(self, v: Vector) -> Vector:
        squares = Differences(*self.grid, own=1.0).matvec(v * v)
        return np.sqrt(squares, out=squares)

    def column_norms(self, v: Vector) -> Vector:
        squares = Differences(*self.grid, own=1.0).rmatvec(v * v)
        return np.sqrt(squares, out=squares)

    @cached_property
    def stored(self) -> Sparse:
        pixels = np.arange(self.shape[1]).reshape(self.grid)[:, :-1, :-1].transpose(1, 2, 0)
        columns = (pixels[..., None] + np.array([0, 1, 0, self.grid[2]])).ravel()
        values, starts = np.tile([-1.0, 1.0], self.shape[0]), np.arange(0, columns.size + 1, 2)
        kind = np.int32 if columns.size < 2**31 else np.int64
        entries = values, columns.astype(kind), starts.astype(kind)
        return Sparse.canonical(sp.csr_array(entries, shape=self.shape))

    @property
    def T(self) -> Operator:
        return self.stored.T

    def to_sparse(self) -> sp.csr_array:
        return self.stored.to_sparse()

    def columns(self, index: Index) -> Operator:
        return self.stored.columns(index)

    def gram_cost(self) -> float:
        return self.stored.gram_cost()
