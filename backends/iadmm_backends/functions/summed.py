"""`f(v) + piece(v)`, for a `Piecewise` piece, when the prox of the sum is one after the other.

That holds when the second prox takes no subgradient away from the first function: each subgradient
at a point is still one at the point's image. `joint` knows the pairs for which this is so.
A quadratic can go before any function, whose step its ridge then shortens.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Cost, Form, Level
from iadmm_backends.core.arrays import EPSILON, TINY, Index, Matrix, PerEntry, Vector, plain
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.derived_proxes import SummedFunction
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.norm_proxes import lengths
from iadmm_backends.functions.oracle import Compiled, Oracle, Transformed
from iadmm_backends.functions.piecewise import Piecewise


class Summed(Compiled):
    native = SummedFunction

    def __init__(self, f: Oracle, piece: Piecewise, piece_first: bool = False) -> None:
        super().__init__(f.groups, f.width)
        self.f, self.piece, self.piece_first = f, piece, piece_first
        self.strong_convexity = f.strong_convexity + piece.strong_convexity
        self.smoothness = f.smoothness + piece.smoothness
        self.is_indicator = f.is_indicator and piece.is_indicator

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        middle = self.piece.prox(v, step) if self.piece_first else v
        slopes = self.piece.jacobian(v, step, middle if self.piece_first else p).diagonal
        if self.piece_first and self.piece.curved.size:
            step = plain(step / (1.0 + step * self.piece.ridge))
        # When `f` goes first, `p` differs from its prox only in ways that the slopes mask.
        return self.f.jacobian(middle, step, p).masked(slopes)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if self.piece.is_indicator:
            self.piece.conic(form, v, Cost(form, np.ones(v.size)))
        else:
            level, rest = level.shares(1, self.width)
            self.piece.conic(form, v, rest)
        self.f.conic(form, v, level)

    def domain(self) -> Oracle | None:
        domain, bounds = self.f.domain(), self.piece.domain()
        return Summed(domain, bounds, self.piece_first) if domain and bounds else domain or bounds

    def recession(self) -> Oracle | None:
        recession = self.f.recession()
        return recession and Summed(recession, self.piece.recession(), self.piece_first)

    def dual_norms(self, s: Vector) -> Vector | None:
        """Known for a weighted l1 norm plus a Euclidean norm."""
        f, piece = self.f, self.piece
        if not isinstance(f.inner if isinstance(f, Transformed) else f, Norm2):
            return None
        symmetric = (piece.left == -piece.right).all() and not piece.bounded.any()
        if not symmetric or piece.kink.any() or piece.ridge.any():
            return None
        inverse = f.dual_norms(np.ones(self.size))
        if inverse is None:
            return None
        return _sparse_group_dual(
            self.rows(abs(s)), self.rows(piece.right), self.width**0.5 / inverse
        )

    def take(self, entries: Index) -> Oracle:
        return Summed(self.f.take(entries), self.piece.take(entries), self.piece_first)

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Oracle:
        change = (weight, stretch, shift)
        return Summed(
            self.f.transformed(*change), self.piece.transformed(*change), self.piece_first
        )


def tilted(
    f: Oracle, linear: PerEntry = 0.0, ridge: PerEntry = 0.0, center: PerEntry = 0.0
) -> Summed:
    """`f(v) + linear'(v - center) + ridge/2 |v - center|^2`, with one ridge within each group."""
    if not np.all(ridge >= 0):
        raise ValueError("a ridge must be nonnegative")
    quadratic = Piecewise.of(f.size, ridge=ridge, kink=center, left=linear, right=linear)
    return Summed(f, quadratic, piece_first=True)


def _sparse_group_dual(magnitudes: Matrix, weights: Matrix, radius: Vector) -> Vector:
    """The root `r` of `|max(magnitudes - r weights, 0)| = r radius`, by Newton's method from 0."""
    roots, active = np.zeros(radius.size), np.arange(radius.size)
    while active.size:
        r = roots[active]
        left = np.maximum(magnitudes - r[:, None] * weights, 0.0)
        length = lengths(left)
        rate = np.einsum("ij,ij->i", left / np.maximum(length, TINY)[:, None], weights) + radius
        rise = np.maximum(length - r * radius, 0.0) / rate
        roots[active] = r + rise
        going = rise > 4 * EPSILON * r
        active, magnitudes, weights, radius = (
            a[going] for a in (active, magnitudes, weights, radius)
        )
    return roots
