"""The step for a quadratic block: one linear system, spectral, factorised or iterative."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Vector, spread
from iadmm_backends.linalg.bounds import frobenius_bound, gram_bound
from iadmm_backends.linalg.dense import Spectral
from iadmm_backends.linalg.system import System
from iadmm_backends.paper.split import Block, Subproblem


class LinearStep(Subproblem):
    """With `Q = 0`. `system` holds `M` and the block's `P`; the block has no oracle."""

    def __init__(self, system: System) -> None:
        self.system, self.M, self.name = system, system.A, system.name
        self.holds_penalty = not (system.iterative or isinstance(system, Spectral))

    @cached_property
    def bound(self) -> float:  # type: ignore[override]
        # A penalty that is held has no use for a tight interval.
        return frobenius_bound(self.M) if self.holds_penalty else gram_bound(self.M)

    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        system, (m, n) = self.system, self.M.shape
        ridge = np.maximum(spread(F.ridge, n), 0.0 if F.sigma > 0 else 1e-12)
        system.factor_diagonal(ridge, np.full(m, beta))
        rhs = -spread(F.linear, n)
        if system.iterative:
            system.tolerance = 1e-2  # of a correction, which itself shrinks as IADMM converges
            change, multiplier = system.solve(rhs - system.apply_columns(previous), target - image)
            return previous + change, target + multiplier / beta
        v, multiplier = system.solve(rhs, target)
        return v, target + multiplier / beta
