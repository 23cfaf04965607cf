"""Curvature that is diagonal, or diagonal plus low rank minus low rank."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import TINY, Matrix, PerEntry, Vector, is_uniform
from iadmm_backends.curvature.curvature import NO_BORDER, Bordered, Curvature, RowWeights
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.operators.operator import Operator

_LEAST_PIVOT = 1e-11  # of a projection's border, which would be zero
_FEW_EXCEPTIONS = 0.3  # of the rows: a Gram matrix of fewer pays for the subtraction


class Structured(Curvature):
    """`diag(diagonal) + plus - minus`.

    In the Jacobian of a prox, the vectors of `plus` have disjoint supports, and `diag(diagonal) +
    plus` has no eigenvalue above 1. So in its complement, `diag(diagonal) - minus` is positive
    semidefinite, which sparse solves rely on.
    """

    def __init__(
        self, diagonal: Vector, plus: LowRank | None = None, minus: LowRank | None = None
    ) -> None:
        self.diagonal, self.plus, self.minus = diagonal, plus, minus
        self.size, self.is_diagonal = diagonal.size, plus is None and minus is None

    def apply(self, v: Vector) -> Vector:
        result = self.diagonal * v
        if self.plus:
            result += self.plus.apply(v)
        if self.minus:
            result -= self.minus.apply(v)
        return result

    def diagonal_entries(self) -> Vector:
        if self.is_diagonal:
            return self.diagonal
        parts = (sign * v.diagonal_entries(self.size) for sign, v in self._signed)
        return np.maximum(sum(parts, self.diagonal), 1e-12 * self.diagonal)  # digits may cancel

    def complement(self) -> Structured:
        return Structured(1.0 - self.diagonal, self.minus, self.plus)

    def times(self, factor: PerEntry) -> Structured:
        if self.is_diagonal:
            return Structured(self.diagonal * factor)
        root = np.sqrt(factor)
        plus, minus = (v and v.scaled(root) for v in (self.plus, self.minus))
        return Structured(self.diagonal * factor, plus, minus)

    def masked(self, factor: Vector) -> Structured:
        H = self.times(factor)
        return Structured(H.diagonal, H.plus and H.plus.pruned(), H.minus and H.minus.pruned())

    def shifted(self, amount: PerEntry) -> Structured:
        return Structured(self.diagonal + amount, self.plus, self.minus)

    @property
    def _signed(self) -> list[tuple[float, LowRank]]:
        return [
            (sign, low_rank)
            for sign, low_rank in ((1.0, self.plus), (-1.0, self.minus))
            if low_rank
        ]

    def low_rank(self) -> tuple[Vector, list[tuple[float, LowRank]]]:
        return self.diagonal, self._signed

    def explicit_inverse(self) -> Structured:
        """By Sherman and Morrison, for vectors that are orthogonal in the diagonal's metric."""
        inverse = 1.0 / self.diagonal

        def turned(v: LowRank, sign: float) -> LowRank:
            values = v.values * inverse[v.entries]
            pivots = np.maximum(1.0 + sign * v.totals(values * v.values), 1e-16)
            return LowRank(v.entries, v.labels, values / np.sqrt(pivots)[v.labels], v.count)

        plus, minus = self.minus and turned(self.minus, -1.0), self.plus and turned(self.plus, 1.0)
        return Structured(inverse, plus, minus)

    def normal(self, A: Operator) -> Matrix:
        weights = self.diagonal
        if is_uniform(weights) and not weights[0]:
            M = np.zeros((A.shape[1], A.shape[1]))
        elif is_uniform(weights):
            M = np.multiply(A.unit_gram, weights[0], order="C")
        elif self.minus and A.explicit and _has_few_exceptions(weights):
            # Where low-rank terms are subtracted, digits cancel anyway.
            M = np.multiply(A.unit_gram, weights.max(), order="C")
            M -= A.gram(weights.max() - weights)
        else:
            M = np.ascontiguousarray(A.gram(weights))
        for sign, low_rank in self._signed:
            M += sign * low_rank.normal(A)
        return M

    def bordered(self) -> Bordered:
        border, above = NO_BORDER, []
        for sign, v in self._signed:
            above.append((v.entries, v.labels + (self.size + border.size), v.values))
            border = np.concatenate((border, np.full(v.count, -sign)))
        return Bordered(self.diagonal, border, above)

    def as_rows(self) -> RowWeights:
        """The root of the diagonal goes on the rows, so that one without weight keeps the pattern.

        What is then left of a subtracted vector has the inverse `I + vv' / (1 - v'v)`.
        """
        root, ones = np.sqrt(np.maximum(self.diagonal, 0.0)), np.ones(self.size)
        inverse = Bordered(ones, NO_BORDER, [])
        if v := self.minus:
            values = v.values / np.maximum(root[v.entries], TINY)
            rest = np.maximum(1.0 - v.totals(values**2), _LEAST_PIVOT)
            inverse = Bordered(ones, -rest, [(v.entries, v.labels + self.size, values)])
        return RowWeights(root, inverse, self.plus, needs_refinement=not self.is_diagonal)

    def to_dense(self) -> Matrix:
        result = np.diag(self.diagonal)
        for sign, low_rank in self._signed:
            rows = np.zeros((low_rank.count, self.size))
            rows[low_rank.labels, low_rank.entries] = low_rank.values
            result += sign * rows.T @ rows
        return result


def _has_few_exceptions(weights: Vector) -> bool:
    return int(np.count_nonzero(weights < weights.max())) < _FEW_EXCEPTIONS * weights.size
