"""A dense matrix of low rank as its factors: `A = F G`, with new variables `z = G x`.

A Gram matrix of few samples is such a one. A factorisation of it costs the cube of its order, and
one with `z` only its order times the square of its rank.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.linalg import lapack

from iadmm_backends import settings
from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator, Scaled
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

_ROUNDING = 1e-12  # of the largest pivot or singular value: a smaller one stands for zero


class LowRank(Reduction):
    def __init__(self, problem: Composite, scales: ResidualScales) -> None:
        super().__init__(problem, scales)
        A, (m, n), most = problem.A, problem.A.shape, _most_rank(problem.A)
        sketch = A.matmat(np.random.default_rng(0).standard_normal((n, most)))
        U, sizes, _ = np.linalg.svd(sketch, full_matrices=False)
        U = U[:, sizes > _ROUNDING * sizes[0]]
        G = A.T.matmat(U).T
        roots, self._rank = np.sqrt(np.linalg.norm(G, axis=1)), len(G)
        self._G, minus = G / roots[:, None], Sparse.diagonal(-np.ones(len(G)))
        blocks = [(0, n, Dense(U * roots)), (m, 0, Dense(self._G)), (m, n, minus)]
        self._A = Blocks((m + len(G), n + len(G)), blocks) if 0 < len(G) < most else None

    @staticmethod
    def applies(problem: Composite) -> bool:
        """Whether the problem needs a factorisation, and a sample of its matrix is singular."""
        A = problem.A
        core, order = A.inner if isinstance(A, Scaled) else A, _most_rank(A)
        if problem.P or not isinstance(core, Dense) or min(A.shape) < settings.LOW_RANK_FROM:
            return False
        if not problem.is_piecewise or problem.h.has_derivatives:
            return False
        m, n = A.shape
        sample = core.array[:: m // order, :: n // order][:order, :order]
        if 2 * np.count_nonzero(sample) < sample.size:  # zeros alone may make it singular
            return False
        pivots = np.abs(lapack.dgetrf(sample)[0].diagonal())
        return bool(pivots[-1] <= _ROUNDING * pivots.max())

    def reduce(self, point: Point) -> Part | None:
        if self.rounds or not self._A:
            return None
        self.rounds += 1
        problem, scales, rank = self.problem, self.scales, self._rank

        def longer(v: Vector, value: float = 0.0) -> Vector:
            return np.append(v, np.full(rank, value))

        ridge, center, q, b = map(longer, (problem.ridge, problem.center, problem.q, problem.b))
        r = problem.r.stacked(Separable(rank))
        h = problem.h.stacked(Separable.of(box(rank, 0.0, 0.0)))
        lifted = Composite(None, ridge, center, q, r, self._A, b, h, problem.constant)
        columns, rows = longer(scales.column_units, 1.0), longer(scales.row_units, 1.0)
        scales = replace(scales, moduli=longer(scales.moduli), column_units=columns, row_units=rows)
        x = np.append(point.x, self._G @ point.x)
        start = Point(x, longer(point.w), longer(point.u), longer(point.y))
        return Part(lifted, scales, start, lambda x: x[: x.size - rank])

    def lift(self, found: Point, solved: bool) -> Lifted:
        m, n = self.problem.A.shape
        hint = None if found.hint is None else found.hint[:n]
        return Lifted(
            Point(found.x[:n], found.w[:n], found.u[:m], found.y[:m], found.interior, hint)
        )


def _most_rank(A: Operator) -> int:
    return min(A.shape) // settings.LINES_A_RANK
