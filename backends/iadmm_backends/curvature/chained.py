"""Curvature that is a diagonal, plus or minus the inverse of a tridiagonal matrix in disguise.

Nested sums have such a Hessian. It is dense, and yet every operation on it takes linear time.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature import hessian_products
from iadmm_backends.curvature.curvature import Bordered, Curvature, RowWeights
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.operators.operator import Operator

_LIFT = 1e-12  # of the diagonal, which gives a singular matrix an inverse


@dataclass(eq=False)
class Chained(Curvature):
    """`diag(diagonal) + sign U' T^-1 U`.

    The rows of `U` are the vectors of `links`, whose supports are disjoint. `T` is positive
    definite, with `main` on its diagonal and `beside` next to that.
    """

    diagonal: Vector
    sign: float
    links: LowRank
    main: Vector
    beside: Vector

    def __post_init__(self) -> None:
        self.size = self.diagonal.size

    @cached_property
    def _roots(self) -> Vector:
        return hessian_products.chain_pivots(self.main, self.beside)

    def _halved(self, lines: Matrix) -> Matrix:
        """`L^-1 lines` in place, for the Cholesky factor `L` of `T`."""
        return hessian_products.chain_substitution(self._roots, self.beside, lines, False)

    def apply(self, v: Vector) -> Vector:
        links = self.links
        along = self._halved(links.totals(links.values * v[links.entries])[:, None])
        along = hessian_products.chain_substitution(self._roots, self.beside, along, True)[:, 0]
        result = self.diagonal * v
        result[links.entries] += self.sign * links.values * along[links.labels]
        return result

    def diagonal_entries(self) -> Vector:
        links, result = self.links, self.diagonal.copy()
        inverse = hessian_products.chain_inverse_diagonal(self._roots, self.beside)
        result[links.entries] += self.sign * links.values**2 * inverse[links.labels]
        return np.maximum(result, _LIFT * self.diagonal)  # digits may cancel

    def times(self, factor: PerEntry) -> Chained:
        links = self.links.scaled(np.sqrt(factor))
        return replace(self, diagonal=self.diagonal * factor, links=links)

    def shifted(self, amount: PerEntry) -> Chained:
        return replace(self, diagonal=self.diagonal + spread(amount, self.size))

    def complement(self) -> Chained:
        return replace(self, diagonal=1.0 - self.diagonal, sign=-self.sign)

    def explicit_inverse(self) -> Chained:
        """By Woodbury's identity, which changes only the diagonal of `T`."""
        links = self.links.scaled(1.0 / self.diagonal)
        main = self.main + self.sign * links.totals(links.values * self.links.values)
        main = np.maximum(main, hessian_products.LEAST_PIVOT * self.main)
        return Chained(1.0 / self.diagonal, -self.sign, links, main, self.beside)

    def normal(self, A: Operator) -> Matrix:
        lines = self._halved(np.ascontiguousarray(self.links.combined_rows(A)))
        return Structured(np.maximum(self.diagonal, 0.0)).normal(A) + self.sign * (lines.T @ lines)

    def bordered(self) -> Bordered:
        links, border = self.links, self.size + np.arange(self.main.size)
        above = [(links.entries, self.size + links.labels, links.values)]
        above.append((border[:-1], border[1:], -self.sign * self.beside))
        return Bordered(self.diagonal, -self.sign * self.main, above)

    def as_rows(self) -> RowWeights:
        inverse = self.shifted(_LIFT * self.diagonal.max() + 1e-100).explicit_inverse()
        return RowWeights(np.ones(self.size), inverse.bordered(), needs_refinement=True)
