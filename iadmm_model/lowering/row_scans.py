"""Loops over the entries of the linear constraints, for their bounds and their chains."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Ints,
    Mask,
    Out,
    OutInts,
    OutInts2,
    OutMask,
    View,
)
from cython.cimports.libc.math import INFINITY

from iadmm_backends.core.arrays import Index, Vector

_NO_CHAINS = np.empty((0, 0), np.intp)


@cython.locals(is_alone=Bool)
def sorted_out(
    rows: Ints, columns: Ints, values: View, apart: Mask, width: Int
) -> tuple[Index, Vector, Index, Index]:
    """Each row's slot and scale if none repeats, and the sum of its columns; and the rows that do
    not just bound a variable."""
    size, count = len(apart), 0
    slots: OutInts = np.full(size, width)
    scale: Out = np.ones(size)
    places: OutInts = np.zeros(size, np.intp)
    for k in range(len(rows)):
        row = rows[k]
        is_alone = slots[row] == width and columns[k] < width
        slots[row], scale[row] = (columns[k] if is_alone else -1), values[k]
        places[row] += columns[k]
    general: OutInts = np.empty(size, np.intp)
    for row in range(size):
        if slots[row] < 0 or apart[row]:
            slots[row], scale[row], general[count] = width + 1 + count, 1.0, row
            count += 1
    return slots.base, scale.base, places.base, general.base[:count]


def ends(
    offset: View, slots: Ints, scale: View, equal: Mask, zero: Int, rows: Int
) -> tuple[Vector, Vector, Vector]:
    """The `edges`, `lower` and `upper` of a `Box`."""
    edges: Out = np.empty(len(offset))
    size = zero + 1 + rows
    lower: Out = np.empty(size)
    upper: Out = np.empty(size)
    lower[:], upper[:] = -INFINITY, INFINITY
    lower[zero] = upper[zero] = 0.0
    for i in range(len(offset)):
        slot, edges[i] = slots[i], 0.0 - offset[i] / scale[i]
        if equal[i] or scale[i] > 0:
            upper[slot] = min(upper[slot], edges[i])
        if equal[i] or scale[i] < 0:
            lower[slot] = max(lower[slot], edges[i])
    return edges.base, lower.base, upper.base


@cython.locals(caps=Bool, is_below=Bool)
def chains(
    rows: Ints, columns: Ints, values: View, lower: View, upper: View, width: Int
) -> tuple[Index, Index, Vector, Vector]:
    """The chains' columns and rows, or none; and each row's scale, and the least rise it asks."""
    size, none = len(lower), _NO_CHAINS
    scale: Out = np.zeros(size)
    gaps: Out = np.empty(size)
    above: OutInts = np.full(size, -1)
    outgoing: OutInts = np.full(width, -1)
    has_incoming: OutMask = np.zeros(width, np.bool_)
    is_taken: Bool
    for k in range(len(rows)):
        row, column = rows[k], columns[k]
        caps = upper[row] < INFINITY
        if caps == (lower[row] > -INFINITY) or values[k] == 0:
            return none, none, scale.base, gaps.base
        is_below = (values[k] > 0) == caps
        own = values[k] if is_below else -values[k]
        is_taken = outgoing[column] >= 0 if is_below else has_incoming[column] or above[row] >= 0
        if is_taken or (scale[row] != 0 and scale[row] != own):
            return none, none, scale.base, gaps.base
        scale[row], gaps[row] = own, -(upper[row] if caps else lower[row]) / own
        if is_below:
            outgoing[column] = row
        else:
            above[row], has_incoming[column] = column, True
    heads: Ints = np.flatnonzero((outgoing.base >= 0) & ~has_incoming.base)
    if not len(heads) or size % len(heads) or above.base.min() < 0:
        return none, none, scale.base, gaps.base
    length = size // len(heads)
    chained: OutInts2 = np.empty((len(heads), length + 1), np.intp)
    links: OutInts2 = np.empty((len(heads), length), np.intp)
    for k in range(len(heads)):
        column = chained[k, 0] = heads[k]
        for i in range(length):
            links[k, i] = outgoing[column]
            if links[k, i] < 0:
                return none, none, scale.base, gaps.base
            column = chained[k, i + 1] = above[links[k, i]]
    return chained.base, links.base, scale.base, gaps.base
