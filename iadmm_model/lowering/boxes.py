"""All linear constraints as one box.

A row with one entry bounds a variable. Rows that are equal up to their sign share a row of `A`.
Bounds that contradict each other keep rows of their own, so that the solver can prove it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, as_index, spread
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.lowering import row_scans
from iadmm_model.lowering.columns import Columns
from iadmm_model.lowering.linear import SMALL, Block, Linear
from iadmm_model.lowering.terms import EQUALITY, Stack, Term

_READ_SPARSE = 3_000_000  # entries up to which a sparse matrix is searched for bounds and repeats


class Layout(NamedTuple):
    """Each constraint row is `scale` times a slot: an entry of `x`, zero, or a row of `linear`."""

    slots: Index
    scale: Vector
    linear: Linear
    caps: Vector
    """Which constraint rows bound their slot from above."""
    floors: Vector


class Box(NamedTuple):
    layout: Layout
    edges: Vector
    """The bound that each constraint row puts on its slot."""
    lower: Vector
    upper: Vector

    def shares(self, multipliers: Vector) -> Vector:
        """Give the multiplier of each slot to the first constraint row that sets its bound."""
        slots, scale, _, caps, floors = self.layout
        own = multipliers[slots]
        from_above = caps & (own > 0) & (self.edges == self.upper[slots])
        from_below = floors & (own < 0) & (self.edges == self.lower[slots])
        tight = np.flatnonzero((from_above | from_below) & np.isfinite(self.edges))
        setters = np.full(multipliers.size, -1)
        setters[slots[tight[::-1]]] = tight[::-1]
        first = setters[setters >= 0]
        result = np.zeros(slots.size)
        result[first] = own[first] / scale[first]
        return result


class Boxes(Stack):
    def __init__(self, terms: list[Term], columns: Columns) -> None:
        super().__init__(terms, columns)
        kinds = np.array([term.role == EQUALITY for term in terms])
        self.equal = kinds.repeat([term.operand.size for term in terms])
        self._merged: tuple[Linear, Layout] | None = None
        self._parted: tuple[bytes, Layout] | None = None

    def box(self, taken: Vector) -> Box:
        """The bounds on the `taken` columns keep rows of their own."""
        offset = self.offset
        if np.count_nonzero(np.isfinite(offset)) < offset.size:
            self.require(np.isfinite(offset) | ((offset < 0) & ~self.equal))
        if not (self._merged and self._merged[0] is self.linear):
            self._merged, self._parted = (self.linear, self._layout(None)), None
        box = self._bounded(self._merged[1])
        barred = box.lower > box.upper
        barred[: taken.size] |= taken
        if np.count_nonzero(apart := barred[box.layout.slots]):
            if not (self._parted and self._parted[0] == apart.tobytes()):
                self._parted = apart.tobytes(), self._layout(apart)
            box = self._bounded(self._parted[1])
        return box

    def _bounded(self, layout: Layout) -> Box:
        zero = self.columns.width
        ends = row_scans.ends(
            self.offset, layout.slots, layout.scale, self.equal, zero, layout.linear.size
        )
        return Box(layout, *ends)

    def _layout(self, apart: Vector | None) -> Layout:
        linear = self.linear
        if linear.rows is None and apart is None and linear.values.all():
            slots, scale, rows = (
                as_index(linear.columns),
                np.asarray(linear.values, float),
                Linear(0),
            )
        else:
            slots, scale, rows = _slots(linear, self.columns.width, apart)
        return Layout(slots, scale, rows, self.equal | (scale > 0), self.equal | (scale < 0))


def _slots(linear: Linear, width: int, apart: Vector | None) -> tuple[Index, Vector, Linear]:
    linear = linear.absorbed([block for block in linear.blocks if _is_read(block)])
    size = linear.size
    rows, columns, values = _entries(linear, width)
    slots, scale, places, general = row_scans.sorted_out(
        as_index(rows),
        as_index(columns),
        values,
        np.zeros(size, bool) if apart is None else apart,
        width,
    )
    if general.size > 1:
        free = general if apart is None else general[~apart[general]]
        if not _all_differ(places[free]) and (
            repeats := _repeats(size, rows, columns, values, free)
        ):
            first, signs = repeats
            kept = general[first[general] == general]
            slots[kept] = np.arange(width + 1, width + 1 + kept.size)
            slots[general], scale[general] = slots[first[general]], signs[general]
            general = kept
    return slots, scale, linear if general.size == size else linear.take(general)


def _all_differ(keys: Index) -> bool:
    """The rows of a band come in order, and then need no sort."""
    return bool((keys[1:] > keys[:-1]).all() or np.diff(np.sort(keys)).all())


def _is_read(block: Block) -> bool:
    matrix = block.matrix
    limit = _READ_SPARSE if isinstance(matrix, Sparse) or matrix.shape[0] == 1 else SMALL
    return matrix.explicit and matrix.cost <= limit


def _entries(linear: Linear, width: int) -> tuple[Index, Index, Vector]:
    """The nonzero entries, where each row of a data matrix counts as a column of its own."""
    rows, columns, values = linear.row_index(), linear.columns, np.asarray(linear.values, float)
    if linear.blocks:
        parts, firsts = [(rows, columns, values)], {}
        for row, column, matrix, scale in linear.blocks:
            steps = np.arange(matrix.shape[0])
            if (key := (id(matrix), column)) not in firsts:
                firsts[key], width = width, width + steps.size
            parts.append((row + steps, firsts[key] + steps, spread(scale, steps.size)))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
    if values.all():
        return rows, columns, values
    used = values != 0
    return rows[used], columns[used], values[used]


def _repeats(
    size: int, rows: Index, columns: Index, values: Vector, among: Index
) -> tuple[Index, Vector] | None:
    """For each row, the first that equals it up to a sign, and that sign; None if all differ."""
    probes = np.bincount(rows, values * np.cos(columns + 0.5), size)
    ordered = np.sort(np.abs(probes[among]))
    if not (ordered[1:] == ordered[:-1]).any():
        return None
    _, found, group = np.unique(np.abs(probes[among]), return_index=True, return_inverse=True)
    first = np.arange(size)
    first[among] = among[found[group]]
    signs = np.where((probes < 0) == (probes[first] < 0), 1.0, -1.0)

    # Equal probes only suggest equal rows.
    is_suspect = np.bincount(first, minlength=size)[first] > 1
    order = np.flatnonzero(is_suspect[rows])
    order = order[np.lexsort((columns[order], rows[order]))]
    rows, columns, values = rows[order], columns[order], values[order]
    counts = np.bincount(rows, minlength=size)
    differs = counts != counts[first]
    starts = counts.cumsum() - counts
    twin = np.arange(rows.size) + np.where(differs, 0, starts[first] - starts)[rows]
    differs[rows[(columns != columns[twin]) | (values != signs[rows] * values[twin])]] = True
    first[differs], signs[differs] = np.flatnonzero(differs), 1.0
    return first, signs
