"""Decides where each oracle goes: into the ridge, into `r` on the variables, or into `h` on rows.

A term stays on the variables if it reads single entries of them and those are free, or hold a
piecewise function with which it has a joint prox. Bounds come first, so that they hold exactly.
Only a spectral function goes before them: on the variables, its prox gives their exact rank and
definiteness, and its conjugate gives the optimality check a bound.
"""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import (
    EPSILON,
    Index,
    Matrix,
    PerEntry,
    Vector,
    as_slice,
    plain,
    spread,
)
from iadmm_backends.functions.joint import joint
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise, box
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.summed import Summed
from iadmm_model.expressions.leaves import Stored
from iadmm_model.lowering.batches import Batch
from iadmm_model.lowering.boxes import Box, Boxes
from iadmm_model.lowering.chains import Chains, chains
from iadmm_model.lowering.linear import Linear
from iadmm_model.lowering.simplices import Simplices, simplices
from iadmm_model.lowering.terms import COST, Stack


class OnVariables(NamedTuple):
    """Some `entries` of a batch, as an oracle of `x[columns]`."""

    stack: Stack
    entries: Index
    columns: Index
    stretch: Vector
    oracle: Oracle
    own: Oracle
    """The same without the functions that it has joined."""


class OnRows(NamedTuple):
    """An oracle of the rows `entries` of `linear @ x + offset`; None stands for all rows."""

    stack: Stack
    linear: Linear
    entries: Index | None
    offset: PerEntry
    oracle: Oracle


class Placement:
    def __init__(self, width: int) -> None:
        self.width, self.constant = width, 0.0
        self.ridge: Vector = np.zeros(width)
        self.center: Vector = np.zeros(width)
        self.on_variables: list[OnVariables] = []
        self.on_rows: list[OnRows] = []
        self.places: dict[Stack, str] = {}
        """For a batch that went to the ridge or shares another's rows: "ridge" or "h"."""
        self.squares: tuple[Batch, Linear, Vector, Vector] | None = None
        """The batch in the ridge, with its operands and its weights."""
        self.constants: list[OnRows] = []
        """The groups that read no variable."""
        self.box: Box | None = None
        self.sets: Simplices | Chains | None = None
        """The rows of the box, where they and its bounds make sets with a cheap projection."""
        # The columns with an entry in the table, with another oracle, and with any term at all.
        self._tabled, self._taken, self._read = np.zeros((3, width), bool)

    @cached_property
    def table(self) -> Matrix:
        """The piecewise functions and bounds on the entries of `x`."""
        return Piecewise.of(self.width).table

    @property
    def has_copies(self) -> bool:
        """Whether some rows only pick entries of `x`."""
        return any(rows.linear.rows is None for rows in self.on_rows)

    def add_ridge(self, batch: Batch, weights: Vector) -> None:
        """Add weighted squares of single entries."""
        linear, offset = batch.linear, batch.offset
        slopes = 2.0 * weights * linear.values
        self.places[batch], self.squares = "ridge", (batch, linear, offset, weights)
        if linear.first is not None and linear.values.all():  # one square for each entry
            batch.require(np.isfinite(offset))
            span = slice(linear.first, linear.first + linear.size)
            np.multiply(slopes, linear.values, out=self.ridge[span])
            np.divide(0.0 - offset, linear.values, out=self.center[span])
            return
        self.ridge = np.bincount(linear.columns, slopes * linear.values, self.width).astype(float)
        if offset.any():
            batch.require(np.isfinite(offset))
            moment = np.bincount(linear.columns, slopes * offset, self.width)
            self.center = 0.0 - moment / np.where(self.ridge > 0, self.ridge, 1.0)
            left = linear.values * self.center[linear.columns] + offset
            self.constant += float(weights.dot(left * left))

    def add_box(self, boxes: Boxes, projects: bool, is_alone: bool) -> None:
        """With `projects`, rows that make such sets stay on the variables. The box `is_alone` if
        the ridge is the only other term."""
        self._barred = self._taken.copy()
        self.box = found = boxes.box(self._barred)
        n, rows = self.width, found.layout.linear
        self._tabled = (found.lower[:n] > -np.inf) | (found.upper[:n] < np.inf)
        if self._tabled.any():
            piece = Piecewise(self.table)
            piece.lower[:], piece.upper[:] = found.lower[:n], found.upper[:n]

        if projects and not self._taken.any():
            is_one_prox = is_alone and bool(self.ridge.all())
            self.sets = chains(found, self.ridge, is_one_prox) or simplices(found, self.ridge)
        if self.sets:
            self._taken[self.sets.columns] = True
        elif rows.size:
            self.on_rows.append(_rows_of(boxes, found, n))

    def add(self, batch: Batch, oracle: Oracle, weights: Vector | None) -> None:
        batch.require(np.isfinite(batch.offset))
        entries = None
        if weights is not None:
            lowest, highest = weights.min(), weights.max()
            if lowest == 0 and not (highest and _is_finite_piecewise(oracle)):
                # Without weight, a term still keeps its argument in its domain.
                idle, entries = np.flatnonzero(weights == 0), np.flatnonzero(weights)
                if domain := oracle.take(idle).domain():
                    self._to_rows(batch, idle, domain)
                if not highest:
                    return
                oracle, weights = oracle.take(entries), weights[entries]
            if lowest != 1 or highest != 1:
                oracle = oracle.transformed(float(highest) if lowest == highest else weights)
        if batch.linear.rows is None:
            self._to_variables(batch, np.arange(batch.size) if entries is None else entries, oracle)
        else:
            self._to_rows(batch, entries, oracle)

    def _to_rows(self, batch: Batch, entries: Index | None, oracle: Oracle) -> None:
        if entries is None and isinstance(oracle, Piecewise):
            for k, other in enumerate(self.on_rows):
                twin = other.stack in batch.twins and other.entries is None
                if twin and isinstance(both := joint(other.oracle, oracle), Piecewise):
                    self.on_rows[k], self.places[batch] = other._replace(oracle=both), "h"
                    return
        offset = batch.offset if entries is None else batch.offset[entries]
        self.on_rows.append(OnRows(batch, batch.linear, entries, offset, oracle))

    def _to_variables(self, batch: Batch, entries: Index, oracle: Oracle) -> None:
        at = _all_or(entries, batch)
        columns, stretch = batch.linear.columns[at], batch.linear.values[at]
        fits = (stretch != 0) & ~self._taken[columns]
        if batch.linear.first is None:  # of the entries that read one column, the first may stay
            first = np.empty(self.width, int)
            first[columns[::-1]] = entries[::-1]
            fits &= first[columns] == entries
        crowded = self._tabled[columns]
        if oracle.width > 1:
            if oracle.decomposition_seconds:  # the roots of 2 in a packed matrix leave rounding
                stretch, self.ridge[columns] = (
                    _evened(oracle, v) for v in (stretch, self.ridge[columns])
                )
            even = _even(oracle, stretch) & _even(oracle, self.ridge[columns])
            fits = (oracle.rows(fits).all(axis=1) & even).repeat(oracle.width)
            crowded = oracle.rows(crowded).any(axis=1).repeat(oracle.width)
        if fits.all() and not crowded.any():
            self._settle(batch, entries, oracle, False)
            return
        left = ~fits
        for joins in (False, True):
            part = np.flatnonzero(fits & (crowded == joins))
            if part.size and not self._settle(batch, entries[part], _part(oracle, part), joins):
                left[part] = True
        if left.any() and isinstance(oracle, Piecewise) and oracle.size > 1:
            # A symmetric matrix has each entry twice, and the two functions may add up to one.
            again = np.flatnonzero(left & (stretch != 0) & ~self._taken[columns])
            once = again.size and np.bincount(columns[again]).max() == 1
            if (
                once
                and self._is_packed(batch)
                and self._settle(batch, entries[again], _part(oracle, again), True)
            ):
                left[again] = False
        if left.any() and batch.role == COST:
            left &= ~self._constant_groups(batch, entries, oracle, stretch)
        if (part := np.flatnonzero(left)).size:
            self._to_rows(batch, entries[part], _part(oracle, part))

    @staticmethod
    def _is_packed(batch: Batch) -> bool:
        return any(
            isinstance(leaf, Stored) and leaf.whole.symmetric for leaf in batch.columns.spans
        )

    def _constant_groups(
        self, batch: Batch, entries: Index, oracle: Oracle, stretch: Vector
    ) -> Vector:
        """Move the groups that read no variable to the constant, and say which entries they are."""
        values = oracle.values(offset := batch.offset[entries])
        constant = ~oracle.rows(stretch).any(axis=1) & np.isfinite(values)
        self.constant += float(values[constant].sum())
        constant = constant.repeat(oracle.width)
        if (part := np.flatnonzero(constant)).size:
            own = OnRows(batch, batch.linear, entries[part], offset[part], _part(oracle, part))
            self.constants.append(own)
        return constant

    def _settle(self, batch: Batch, entries: Index, oracle: Oracle, joins: bool) -> bool:
        at = _all_or(entries, batch)
        columns, stretch, shift = (
            batch.linear.columns[at],
            batch.linear.values[at],
            batch.offset[at],
        )
        if oracle.decomposition_seconds:
            stretch = _evened(oracle, stretch)
        if shift.any() or (stretch != 1).any():
            oracle = oracle.transformed(1.0, plain(stretch), plain(shift))
        own = oracle
        if joins:
            both = joint(oracle, Piecewise(self.table.take(columns, axis=1)))
            if not isinstance(both, Piecewise | Summed):
                return False
            oracle = both
        if isinstance(oracle, Piecewise):
            self.table[:, as_slice(columns)] = oracle.table
            self._tabled[columns] = True
        else:
            self._taken[columns] = True
        self._read[columns] = True
        self.on_variables.append(OnVariables(batch, entries, columns, stretch, oracle, own))
        return True

    def following(self, moved: list[Stack]) -> Placement | None:
        """The same places, after these stacks have taken new offsets or levels. None unless each
        still fits its own."""
        new = object.__new__(Placement)
        vars(new).update(vars(self), on_rows=self.on_rows.copy())
        for stack in moved:
            if isinstance(stack, Boxes) and not new._move_box(stack):
                return None
            if isinstance(stack, Batch) and not new._move_batch(stack):
                return None
        return new

    def _move_batch(self, batch: Batch) -> bool:
        if self.squares and self.squares[0] is batch:
            _, linear, _, weights = self.squares
            if linear is not batch.linear or linear.first is None or not linear.values.all():
                return False
            batch.require(np.isfinite(batch.offset))
            self.squares, self.center = (batch, linear, batch.offset, weights), np.zeros(self.width)
            np.divide(0.0 - batch.offset, linear.values, out=self.center[linear.span()])
            return True
        own = [k for k, rows in enumerate(self.on_rows) if rows.stack is batch]
        if len(own) != 1 or "h" in self.places.values():
            return False
        rows = self.on_rows[own[0]]
        is_whole = rows.linear is batch.linear and rows.oracle.size == batch.size
        if not is_whole or (batch.role == COST and any(f.may_change for f in batch.setting_forms)):
            return False
        batch.require(np.isfinite(batch.offset))
        oracle = rows.oracle if batch.role == COST else batch.oracle()
        self._replace(own[0], rows._replace(offset=batch.offset, oracle=oracle))
        return True

    def _move_box(self, boxes: Boxes) -> bool:
        old, n = self.box, self.width
        if not old or self.sets or (new := boxes.box(self._barred)).layout is not old.layout:
            return False
        self.box, differs = new, (new.lower != old.lower) | (new.upper != old.upper)
        if (columns := differs[:n].nonzero()[0]).size:
            if self.on_variables and np.count_nonzero(self._read[columns]):
                return False
            self.table, self._tabled = self.table.copy(), self._tabled | differs[:n]
            self.table[LOWER][columns] = new.lower[columns]
            self.table[UPPER][columns] = new.upper[columns]
            vars(self).pop("r", None)
        if np.count_nonzero(differs) > columns.size:
            k = next(k for k, rows in enumerate(self.on_rows) if rows.stack is boxes)
            self._replace(k, _rows_of(boxes, new, n))
        return True

    def _replace(self, k: int, rows: OnRows) -> None:
        old, self.on_rows[k] = self.on_rows[k], rows
        if rows.offset is not old.offset:
            vars(self).pop("b", None)
        if rows.oracle is not old.oracle:
            vars(self).pop("h", None)

    @cached_property
    def r(self) -> Separable:
        parts = [(part.columns, part.oracle) for part in self.on_variables]
        others = [part for part in parts if not isinstance(part[1], Piecewise)]
        if self.sets:
            others.append((self.sets.columns.ravel(), self.sets.oracle))
        if not np.count_nonzero(self._tabled):
            return Separable(self.width, others)
        table = np.where(self._taken, Piecewise.of(1).table, self.table) if others else self.table
        return Separable(self.width, others, Piecewise(table))

    @cached_property
    def h(self) -> Separable:
        """The function of the rows."""
        if len(self.on_rows) == 1:
            return Separable.of(self.on_rows[0].oracle)
        parts, size = [], 0
        for rows in self.on_rows:
            parts.append((np.arange(size, size + rows.oracle.size), rows.oracle))
            size += rows.oracle.size
        return Separable(size, parts)

    @cached_property
    def b(self) -> Vector:
        """The offset of the rows."""
        offsets = [spread(rows.offset, rows.oracle.size) for rows in self.on_rows]
        return offsets[0] if len(offsets) == 1 else np.concatenate([np.empty(0), *offsets])


def _rows_of(boxes: Boxes, found: Box, width: int) -> OnRows:
    rows, first = found.layout.linear, width + 1
    return OnRows(boxes, rows, None, 0.0, box(rows.size, found.lower[first:], found.upper[first:]))


def _all_or(entries: Index, batch: Batch) -> Index | slice:
    """A slice reads all the entries without a copy."""
    return slice(None) if entries.size == batch.size else entries


def _is_finite_piecewise(oracle: Oracle) -> bool:
    return isinstance(oracle, Piecewise) and not oracle.bounded.any()


def _even(oracle: Oracle, values: Vector) -> Vector:
    """In which groups the values are all equal."""
    rows = oracle.rows(values)
    return (rows == rows[:, :1]).all(axis=1)


def _evened(oracle: Oracle, values: Vector) -> Vector:
    """The values, made equal in each group where they differ only by rounding."""
    rows = oracle.rows(values)
    close = (np.abs(rows - rows[:, :1]) <= 4 * EPSILON * np.abs(rows)).all(axis=1, keepdims=True)
    return np.where(close, rows[:, :1], rows).ravel()


def _part(oracle: Oracle, entries: Index) -> Oracle:
    return oracle if entries.size == oracle.size else oracle.take(entries)
