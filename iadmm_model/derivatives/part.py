"""One component at its solution: from changes of its terms to that of its variables, and back."""

from __future__ import annotations

from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.driver.sensitivity import Adjoint, Gradients, Picks, Sensitivity
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.composite import Composite
from iadmm_model.derivatives.pieces import At, Piece, QuadraticPiece, pieces_of
from iadmm_model.derivatives.tape import Arrays, add_to
from iadmm_model.errors import UnsupportedError
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.columns import Columns
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.linear import Linear, stacked
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import Shares

_DENSE_UP_TO = 100_000  # entries, whose rows and columns are picked sooner from a dense array
_matrices: WeakKeyDictionary[Columns, tuple[list[Linear], Operator, Picks]] = WeakKeyDictionary()


class Part:
    """It keeps what it needs of the model as it is now. The work is done on first use."""

    def __init__(self, model: Model, component: Component, shares: Shares, moving: set[Form]):
        self.columns, self._shares = component.columns, shares
        self._composite, self._scales = component.composite, component.solver.scales()
        self._pieces = pieces_of(component, model.slopes, moving)
        quadratic = component.quadratic
        self._quadratic = QuadraticPiece(quadratic, model.slopes, moving) if quadratic else None
        self._q, self._is_declared = self.columns.pick(model.q), model.is_declared

    @cached_property
    def sensitivity(self) -> Sensitivity:
        pieces, n, x = self._pieces, self.columns.width, self._shares.solution.x
        (A, picks), q, none = self._matrix(), self._q, np.zeros(n)
        parts: list[tuple[Index, Oracle]] = []
        for piece in pieces:
            parts += [(piece.rows.start + index, f) for index, f in piece.functions()]
        if self._quadratic:
            q = q + self._quadratic.gradient(none)
        b = np.concatenate([np.empty(0), *(piece.offset for piece in pieces)])
        h = Separable(b.size, parts)
        problem = Composite(self._composite.P, none, none, q, Separable(n), A, b, h)
        y = np.concatenate([np.empty(0), *(self._shares.of_stacks[p.stack] for p in pieces)])
        counted = np.zeros(n, bool)
        for leaf, span in self.columns.spans.items():
            counted[span] = self._is_declared(leaf)
        return Sensitivity(problem, picks, (x, y), self._scales(), counted)

    def _matrix(self) -> tuple[Operator, Picks]:
        """All the operands' rows. They are the last solve's, unless a coefficient has changed."""
        parts, n = [piece.linear for piece in self._pieces], self.columns.width
        if (kept := _matrices.get(self.columns)) is None or kept[0] != parts:
            linear = stacked(parts)
            A = linear.operator(n) if linear.size else Dense(np.zeros((0, n)))
            if A.explicit and linear.size * n <= _DENSE_UP_TO:
                A = Dense(A.to_dense())
            kept = _matrices[self.columns] = parts, A, Picks(*linear.single_entries())
        return kept[1:]

    def _each(self) -> list[tuple[Piece, At]]:
        """The pieces, each with its point and its multiplier."""
        u, y = self.sensitivity.pair
        return [(piece, (u[piece.rows], y[piece.rows])) for piece in self._pieces]

    def add_multipliers(self, multipliers: Arrays) -> None:
        found, add = self.sensitivity, partial(add_to, multipliers)
        for piece in self._pieces:
            piece.scatter(found.pair.slope[piece.rows], add)
        if self._quadratic:
            self._quadratic.scatter(self._quadratic.multiplier(found.x), add)

    def forward(
        self, changes: Arrays, dual_change: Vector, slopes: Vector
    ) -> tuple[Vector, set[str]]:
        """From the changes of the forms' values, of `A'y`, and of the objective's slopes."""
        found = self.sensitivity
        dq, (dy, db) = self.columns.pick(dual_change), np.zeros((2, found.A.shape[0]))
        for piece, at in self._each():
            dy[piece.rows], db[piece.rows] = piece.forward(changes, slopes, at)
        if dy.any():
            dq = dq + found.A.rmatvec(dy)
        if self._quadratic:
            dq = dq + self._quadratic.forward(changes, slopes, found.x)
        require_finite(dq, db)
        return found.forward(dq, db)

    def adjoints(self, gradient: Vector) -> Gradients:
        """For a gradient over all the model's columns."""
        shifted = [piece for piece in self._pieces if piece.is_shifted]
        of_picks = any(piece.linear.single_entries()[0].size for piece in shifted)
        return self.sensitivity.backward(self.columns.pick(gradient), of_picks)

    def backward(self, adjoint: Adjoint, gradients: Arrays, slopes: Vector, side: Arrays) -> bool:
        """Add to the `gradients` in the forms' values, and to those in the objective's `slopes`.
        Returns whether a constant argument is on a kink, whose `side` then counts."""
        found, add, is_kink = self.sensitivity, partial(add_to, gradients), False
        in_q, in_b, in_y = adjoint
        for piece, at in self._each():
            piece.backward(in_y[piece.rows], in_b[piece.rows], at, add, slopes)
            is_kink |= piece.in_settings(in_y[piece.rows], in_b[piece.rows], at, add, side)
        if self._quadratic:
            self._quadratic.backward(in_q, found.x, add, slopes)
        return is_kink


def require_finite(*arrays: Vector) -> None:
    if not all(np.isfinite(array).all() for array in arrays):
        raise UnsupportedError(
            "there is no derivative, since a function has an infinite slope here, as sqrt has at 0"
        )
