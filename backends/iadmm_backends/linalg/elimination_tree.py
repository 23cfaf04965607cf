"""The loops that find the tree, the column counts and the panels of a sparse factor."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Ints,
    Ints2,
    OutInts,
    OutInts2,
    OutInts32,
)

from iadmm_backends.core.arrays import Index

_WIDEST_PANEL = 128  # wider ones gain no speed in BLAS, and store a larger unused triangle
_SHORTEST_PANEL = 13  # rows; shorter columns are faster one by one
_ZERO_SHARE = 0.12  # of a panel's entries, which may be zeros so that it grows wider


def graph(size: Int, first: Ints, second: Ints) -> tuple[Index, Index]:
    """The neighbours of each row, from the places of one triangle's entries."""
    starts: OutInts = np.zeros(size + 2, np.intp)
    for q in range(len(first)):
        if first[q] != second[q]:
            starts[first[q] + 2] += 1
            starts[second[q] + 2] += 1
    for j in range(size):
        starts[j + 2] += starts[j + 1]
    neighbours: OutInts = np.empty(starts[size + 1], np.intp)
    for q in range(len(first)):
        i, j = first[q], second[q]
        if i != j:
            neighbours[starts[i + 1]], neighbours[starts[j + 1]] = j, i
            starts[i + 1] += 1
            starts[j + 1] += 1
    return starts.base[: size + 1], neighbours.base


def find_parents(indptr: Ints, indices: Ints, order: Ints, parent: OutInts, top: OutInts) -> None:
    for i in range(len(order)):
        for q in range(indptr[order[i]], indptr[order[i] + 1]):
            j = indices[q]
            while 0 <= j < i:
                above = top[j]
                top[j] = i
                if above < 0:
                    parent[j] = i
                j = above


def postorder(parent: Ints, place: OutInts, span: OutInts) -> None:
    for j in range(len(parent)):
        if parent[j] >= 0:
            span[parent[j]] += span[j]
    # From the roots down; once a node is placed, `span` holds the end of its children's room.
    end = len(parent)
    for j in range(len(parent) - 1, -1, -1):
        if parent[j] < 0:
            place[j] = end - 1
            end -= span[j]
        else:
            place[j] = span[parent[j]] - 1
            span[parent[j]] -= span[j]
        span[j] = place[j]


def count(
    indptr: Ints,
    indices: Ints,
    order: Ints,
    parent: Ints,
    counts: OutInts,
    latest: OutInts,
    top: OutInts,
) -> None:
    """Column counts after Gilbert, Ng and Peyton (1994).

    A row of L is a union of paths in the tree. Each path adds one where it starts, and takes one
    away where it meets the row's previous path, so that sums over subtrees count each row once.
    """
    for j in range(len(order)):
        if latest[j] < 0:
            counts[j] += 1
        for q in range(indptr[order[j]], indptr[order[j] + 1]):
            i = indices[q]
            if i > j:
                counts[j] += 1
                meeting = latest[i]
                latest[i] = j
                if meeting >= 0:
                    while top[meeting] >= 0:
                        if top[top[meeting]] >= 0:
                            top[meeting] = top[top[meeting]]
                        meeting = top[meeting]
                    counts[meeting] -= 1
        top[j] = parent[j]
        if parent[j] >= 0:
            counts[parent[j]] += counts[j] - 1


def group(parent: Ints, counts: Ints, owner: OutInts) -> None:
    """Put each column into the panel of the one before it, if that stores few zeros."""
    panel, width, zeros = -1, 0, 0
    joins: Bool
    for j in range(len(parent)):
        joins = j > 0 and parent[j - 1] == j and width < _WIDEST_PANEL
        joins = joins and width + counts[j] >= _SHORTEST_PANEL
        if joins:
            added = width * (counts[j] + 1 - counts[j - 1])
            zeros += added
            joins = added == 0 or zeros <= _ZERO_SHARE * width * (width + counts[j])
        if not joins:
            panel, width, zeros = panel + 1, 0, 0
        owner[j] = panel
        width += 1


def sort_entries(
    first: Ints, second: Ints, position: Ints, starts: OutInts, entries: OutInts2
) -> None:
    """A counting sort by rows. `entries` gets the column of each, and its place in the data."""
    for q in range(len(first)):
        starts[max(position[first[q]], position[second[q]]) + 2] += 1
    for i in range(len(position)):
        starts[i + 2] += starts[i + 1]
    for q in range(len(first)):
        a, b = position[first[q]], position[second[q]]
        at = starts[max(a, b) + 1]
        entries[0, at], entries[1, at] = min(a, b), q
        starts[max(a, b) + 1] = at + 1


@cython.locals(above=Int, i=Int, q=Int, s=Int)
def list_rows(
    indptr: Ints,
    entries: Ints2,
    owner: Ints,
    parent: Ints,
    columns: Ints,
    row_starts: Ints,
    value_starts: Ints,
    rows: OutInts32,
    update_starts: OutInts,
    sources: OutInts32,
    tops: OutInts32,
    ends: OutInts,
    slots: OutInts,
) -> None:
    """Append each row to the panels on the paths from its entries up to its diagonal.

    The first such row among the columns of a later panel starts an update of that panel.
    """
    for s in range(len(columns) - 1):
        for i in range(columns[s], columns[s + 1]):
            rows[ends[s]] = i
            ends[s] += 1
    count = 0
    for i in range(len(owner)):
        first = columns[owner[i]]
        for q in range(indptr[i], indptr[i + 1]):
            j = entries[0, q]
            s = above = owner[j]
            while rows[ends[above] - 1] < i:
                if rows[ends[above] - 1] < first:
                    sources[count], tops[count] = above, ends[above] - row_starts[above]
                    count += 1
                rows[ends[above]] = i
                ends[above] += 1
                above = parent[above]
            row = i - first if s == owner[i] else ends[s] - 1 - row_starts[s]
            height = row_starts[s + 1] - row_starts[s]
            slots[entries[1, q]] = value_starts[s] + (j - columns[s]) * height + row
        update_starts[owner[i] + 1] = count
