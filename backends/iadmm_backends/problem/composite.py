"""The one form that every model is lowered to."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions import table_loops
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator


@dataclass(frozen=True, eq=False)
class Composite:
    """`min 1/2 x'Px + 1/2 sum(ridge (x - center)^2) + q'x + r(x) + h(Ax + b) + constant`.

    `P` is symmetric and positive semidefinite, or None. Squares of single entries of `x` go in
    `ridge`, not in `P` or `r`; they keep their centre so that a close fit loses no digits. `A` may
    have no rows. All vectors are contiguous float64, and nothing here is ever written to.
    """

    P: Operator | None
    ridge: Vector
    center: Vector
    q: Vector
    r: Separable
    A: Operator
    b: Vector
    h: Separable
    constant: float = 0.0
    anchor: Vector | None = None
    """If present, the first term is `1/2 (x - anchor)'P(x - anchor)`. Only the check and the
    changes of variables read it: all else takes the `expanded` problem."""

    @property
    def columns(self) -> int:
        return self.q.size

    @property
    def rows(self) -> int:
        return self.b.size

    @property
    def is_piecewise(self) -> bool:
        """Whether the whole problem is piecewise linear or quadratic."""
        return not (self.r.others or self.h.others)

    @property
    def decomposition_seconds(self) -> float:
        """The modelled time of the proxes of all spectral functions."""
        return self.r.decomposition_seconds + self.h.decomposition_seconds

    @cached_property
    def square_rows(self) -> Vector:
        """Which rows have a purely quadratic `h`."""
        return self.h.base.smooth & (self.h.base.ridge > 0)

    def with_matrix(self, A: Operator) -> Composite:
        """The same problem, with its matrix stored in another way."""
        terms = self.P, self.ridge, self.center, self.q, self.r
        return Composite(*terms, A, self.b, self.h, self.constant, self.anchor)

    def square_slopes(self, v: Vector) -> Vector:
        """The gradient of `h` at `v`, on those rows."""
        h = self.h.base
        return h.ridge * (v - h.kink) + h.left

    def folded(self) -> Composite:
        """The same problem, up to a constant, with those rows in `P`."""
        squares, left = self.square_rows, np.flatnonzero(~self.square_rows)
        gram = self.A.gram(self.h.base.ridge * squares)
        P = Dense(gram + self.P.to_dense() if self.P else gram)
        q = self.q + self.A.rmatvec(squares * self.square_slopes(self.b))
        return replace(self, P=P, q=q, A=self.A.rows(left), b=self.b[left], h=self.h.take(left))

    def quadratic(self, x: Vector) -> tuple[float, Vector]:
        """The value and the gradient of the terms in `P`, `ridge` and `q`."""
        value, gradient = table_loops.separable_quadratic(self.ridge, self.center, self.q, x)
        if self.P:
            offset = x if self.anchor is None else x - self.anchor
            Px = self.P @ offset
            value += 0.5 * Px.dot(offset)
            gradient += Px
        return float(value), gradient

    def hessian_product(self, move: Vector) -> Vector:
        """What a move adds to the gradient of those terms."""
        return self.ridge * move + self.P @ move if self.P else self.ridge * move

    def expanded(self) -> Composite:
        """The same problem without an `anchor`, and so without the digits that it kept."""
        return self if self.anchor is None else self._expanded

    @cached_property
    def _expanded(self) -> Composite:
        assert self.anchor is not None
        Px = self.P @ self.anchor if self.P else 0 * self.anchor
        constant = self.constant + 0.5 * Px.dot(self.anchor)
        return replace(self, q=self.q - Px, constant=constant, anchor=None)

    @cached_property
    def _at_zero(self) -> float:
        return self.r.value(np.zeros(self.columns)) + 0.5 * self.ridge.dot(self.center**2)

    def restricted(self, columns: Index) -> Composite:
        """The problem in which all other entries of `x` are held at zero."""
        r = self.r.take(columns)
        ridge, center = self.ridge[columns], self.center[columns]
        fixed = self._at_zero - r.value(np.zeros(columns.size)) - 0.5 * ridge.dot(center**2)
        return Composite(
            self.P and self.P.columns(columns).rows(columns),
            ridge,
            center,
            self.q[columns],
            r,
            self.A.columns(columns),
            self.b,
            self.h,
            self.constant + fixed,
        )
