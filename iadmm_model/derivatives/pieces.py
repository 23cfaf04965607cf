"""Each stack of terms as it was solved, and what a change of its data amounts to.

A change of a weight or of a setting moves the graph of a function's subgradients. To first order
that is a shift `db` of its argument and a change `dy` of its multiplier, which acts as a `dq`.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, Vector, largest
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box
from iadmm_model.derivatives.rules import symmetrised
from iadmm_model.derivatives.settings import by_group, diagonal, rates
from iadmm_model.derivatives.subgradients import subgradient
from iadmm_model.derivatives.tape import Arrays
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.data import dense, require_memory
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.batches import Batch
from iadmm_model.lowering.boxes import Boxes
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.quadratic import Quadratic
from iadmm_model.lowering.terms import BALL, COST, EPIGRAPH, Stack

Add = Callable[[Form, Any], None]
At = tuple[Vector, Vector]
"""A point, and a subgradient there."""

_DIFFERENT = 1e-7  # of the terms of a gradient, between its values on the two sides of a kink


class _Operands:
    def __init__(self, stack: Stack, moving: set[Form]) -> None:
        self.stack, self.linear, self.offset = stack, stack.linear, stack.offset
        self._moving = [term for term in stack.terms if term.form in moving]

    def gather(self, changes: Arrays) -> Vector:
        shift = np.zeros(self.stack.size)
        for term in self._moving:
            shift[term.rows] = np.ravel(changes.get(term.form, 0.0))
        return shift

    def scatter(self, amounts: Vector, add: Add) -> None:
        for term in self._moving:
            add(term.form, amounts[term.rows])


class Piece(_Operands):
    """Linear constraints, whose function is fixed."""

    def __init__(self, stack: Stack, start: int, moving: set[Form]) -> None:
        super().__init__(stack, moving)
        self.rows = slice(start, start + stack.size)
        self.is_shifted = bool(self._moving)
        """Whether `db` can be other than zero."""
        self._binding = np.isfinite(self.offset)
        self.offset = np.where(self._binding, self.offset, 0.0)

    def functions(self) -> list[tuple[Index, Oracle]]:
        assert isinstance(self.stack, Boxes)
        lower = np.where(self.stack.equal, 0.0, -np.inf)
        upper = np.where(self._binding, 0.0, np.inf)
        return [(np.arange(lower.size), box(lower.size, lower, upper))]

    def forward(self, changes: Arrays, slopes: Vector, at: At) -> tuple[Vector, Vector]:
        """`dy` and `db`."""
        return np.zeros(self.stack.size), np.where(self._binding, self.gather(changes), 0.0)

    def backward(self, in_y: Vector, in_b: Vector, at: At, add: Add, slopes: Vector) -> None:
        self.scatter(in_b, add)

    def in_settings(self, in_y: Vector, in_b: Vector, at: At, add: Add, side: Arrays) -> bool:
        """Add the gradients in the constant arguments, on the `side` to which these changes lead.
        Returns whether those on the other side differ."""
        return False


class AtomPiece(Piece):
    def __init__(self, batch: Batch, start: int, moving: set[Form], slopes: Vector) -> None:
        super().__init__(batch, start, moving)
        self.batch, self._forms = batch, batch.setting_forms
        self._settings = [dense(form.offset) for form in self._forms]
        self._tuned = [k for k, form in enumerate(self._forms) if form in moving]
        self._weights = batch.weights(slopes) if batch.role == COST else np.ones(batch.size)
        self.is_shifted |= bool(self._tuned)

    def functions(self) -> list[tuple[Index, Oracle]]:
        _require_jacobian(self.batch.atom)
        oracle, weights = self.batch.oracle_at(self._settings), self._weights
        used, parts = np.flatnonzero(weights), []
        if used.size < weights.size:
            idle = np.flatnonzero(weights == 0)
            parts = [(idle, domain)] if (domain := oracle.take(idle).domain()) else []
            if not used.size:
                return parts
            oracle, weights = oracle.take(used), weights[used]
        return [*parts, (used, oracle if (weights == 1).all() else oracle.transformed(weights))]

    def forward(self, changes: Arrays, slopes: Vector, at: At) -> tuple[Vector, Vector]:
        dy, db = super().forward(changes, slopes, at)
        if self.batch.role == COST:
            own = slopes[self.batch.slots]
            dy = np.where(own == 0, 0.0, self._per_slope(at) * own)
        for k in self._tuned:
            if (change := changes.get(self._forms[k])) is not None:
                shift, slope = self._rates(k, change, at)
                dy, db = dy + slope @ np.ravel(change), db + shift @ np.ravel(change)
        return dy, db

    def backward(self, in_y: Vector, in_b: Vector, at: At, add: Add, slopes: Vector) -> None:
        super().backward(in_y, in_b, at, add, slopes)
        if self.batch.role == COST:
            slopes += np.bincount(self.batch.slots, self._per_slope(at) * in_y, slopes.size)

    def in_settings(self, in_y: Vector, in_b: Vector, at: At, add: Add, side: Arrays) -> bool:
        is_kink = False
        for k in self._tuned:
            move = side[self._forms[k]]
            both = [self._rates(k, d, at) for d in (move, -move)]
            one, other = (shift.T @ in_b + slope.T @ in_y for shift, slope in both)
            size = sum(abs(shift).T @ abs(in_b) + abs(slope).T @ abs(in_y) for shift, slope in both)
            is_kink |= largest(one - other) > _DIFFERENT * np.max(size)
            add(self._forms[k], one)
        return is_kink

    def _per_slope(self, at: At) -> Vector:
        """The multiplier for each unit of the objective's slope in the atom."""
        (u, y), weights = at, self._weights
        unweighted = y / np.where(weights > 0, weights, 1.0)
        if (idle := np.flatnonzero(weights == 0)).size:
            f = self.batch.oracle_at(self._settings).take(idle)
            unweighted[idle] = subgradient(f, u[idle], np.zeros(idle.size))
        return unweighted * self.batch.factors()

    def _rates(self, k: int, change: Any, at: At) -> tuple[Any, Any]:
        """The matrices from a change of setting `k`, on the side of this one, to `db` and `dy`."""
        (u, y), batch, settings, change = at, self.batch, self._settings, np.asarray(change)
        atom, width = batch.atom, batch.atom.width
        if batch.role == BALL:  # it grows as a root of its level, and keeps its normals
            levels = np.concatenate([np.ravel(level) for level in settings])
            f, first = atom.oracle(levels.size), batch.terms[k].start // width
            degrees = np.nan_to_num(
                f.rows(u * subgradient(f, u, y)).sum(axis=1) / f.values(u), nan=1
            )
            shifts = by_group(-u / (degrees * levels).repeat(width), width)
            shift = shifts[first : first + change.size].T
            return shift, sp.csr_array(shift.shape)
        if batch.role != EPIGRAPH:
            weights = self._weights
            found = rates(atom, k, settings, change, u, y / np.where(weights > 0, weights, 1.0))
            return found.shift, diagonal(weights) @ found.slope
        # The multiplier is `(g, -1)` times a weight, and the level follows the function's value.
        is_level = np.arange(u.size) % (width + 1) == width
        side = np.where(y[is_level] > 0, -1.0, 1.0)  # a power cone bounds its level on both
        v, g, weights = u[~is_level], y[~is_level], np.abs(y[is_level]).repeat(width)
        found = rates(atom, k, settings, change, v, g)
        slopes = subgradient(atom.oracle(v.size // width, *settings), v, g)
        level = (
            by_group(slopes, width) @ found.shift - by_group(np.ones(v.size), width) @ found.value
        )
        place = sp.eye_array(u.size, format="csc")
        shift = place[:, ~is_level] @ found.shift + place[:, is_level] @ diagonal(side) @ level
        return shift, place[:, ~is_level] @ diagonal(weights) @ found.slope


def _require_jacobian(atom: Any) -> None:
    """An estimate of a user's Jacobian serves Newton steps, and is no derivative."""
    if (custom := getattr(atom, "custom", None)) and not custom.has_jacobian:
        raise UnsupportedError(
            f"a derivative through {custom.name} needs the Jacobian of its prox; "
            "pass jacobian= to prox_atom"
        )
    for name in ("inner", "outer"):
        if (part := getattr(atom, name, None)) is not None:
            _require_jacobian(part)


class QuadraticPiece(_Operands):
    """Terms `weight * v'Mv`, whose multipliers `2 weight M v` are explicit."""

    def __init__(self, stack: Quadratic, slopes: Vector, moving: set[Form]) -> None:
        super().__init__(stack, moving)
        self._middle, self._width = stack.middle, stack.columns.width
        self._terms = [
            (t, t.settings[0].offset, slopes[t.weights].item(), t.settings[0] in moving)
            for t in stack.terms
        ]

    def _operand(self, x: Vector) -> Vector:
        return self.linear.times(x) + self.offset

    def multiplier(self, x: Vector) -> Vector:
        return self._middle.times(self._operand(x))

    def gradient(self, x: Vector) -> Vector:
        return self.linear.transposed_times(self.multiplier(x), self._width)

    def forward(self, changes: Arrays, slopes: Vector, x: Vector) -> Vector:
        """The change of the gradient, at a fixed `x` and for fixed coefficients of the operands."""
        v, dy = self._operand(x), self._middle.times(self.gather(changes))
        for term, matrix, weight, _ in self._terms:
            if slope := slopes[term.weights].item():
                dy[term.rows] += 2 * slope * (matrix @ v[term.rows])
            if (change := changes.get(term.settings[0])) is not None:
                dy[term.rows] += 2 * weight * (symmetrised(change) @ v[term.rows])
        return self.linear.transposed_times(dy, self._width)

    def backward(self, in_q: Vector, x: Vector, add: Add, slopes: Vector) -> None:
        v, in_y = self._operand(x), self.linear.times(in_q)
        self.scatter(self._middle.times(in_y), add)
        for term, matrix, weight, moves in self._terms:
            own, along = v[term.rows], in_y[term.rows]
            slopes[term.weights] += 2 * along.dot(matrix @ own)
            if moves:
                require_memory(matrix.shape, f"The gradient in the matrix of {term.source}")
                add(term.settings[0], 2 * weight * symmetrised(np.outer(along, own)).ravel())


def pieces_of(component: Component, slopes: Vector, moving: set[Form]) -> list[Piece]:
    """All but the quadratic forms, each on the rows after those of the one before."""
    pieces: list[Piece] = []
    start = 0
    for batch in component.batches:
        pieces.append(AtomPiece(batch, start, moving, slopes))
        start += batch.size
    return [*pieces, Piece(component.boxes, start, moving)] if component.boxes else pieces
