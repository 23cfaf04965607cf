"""Where the entries of a sparse factor lie, found from the pattern alone."""

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, as_index
from iadmm_backends.linalg import elimination_tree
from iadmm_backends.linalg.dissection import nested_dissection
from iadmm_backends.linalg.minimum_degree import minimum_degree

Places = tuple[Index, Index]
"""The rows and the columns of one triangle's entries, each once and in any order."""

_CACHED_ORDER = 20_000  # up to which a vector stays in the cache, in whatever order it is read
_SHORT_LEAF = 3  # entries; a longer column gains more from being next to those that it updates


class Tree(NamedTuple):
    """An elimination tree in which each node comes before its parent."""

    order: Index  # the row of the matrix behind each pivot
    parent: Index  # the first row below the diagonal in each column of L, or -1
    counts: Index  # the entries in each column of L, with its diagonal

    @property
    def flops(self) -> float:
        return count_flops(self.counts)


class Panels(NamedTuple):
    """L as dense column-major blocks, each a run of columns that share their rows."""

    columns: Index  # where the columns of each panel start
    row_starts: Index  # where its rows start in `rows`; its own columns come first
    value_starts: Index  # where its block starts among the values
    rows: Index
    update_starts: Index  # where its updates start in the next two
    sources: Index  # for each update, the earlier panel that it comes from
    tops: Index  # and the first of that panel's rows that it uses


def count_flops(counts: Index) -> float:
    """Those of a factorisation, from the entries in each column of L."""
    return float(np.square(counts, dtype=float).sum())


def analyse(size: int, places: Places, order: Index | None = None) -> Tree:
    """The tree for `order`, or for a minimum degree ordering, in time near to linear."""
    indptr, indices = elimination_tree.graph(size, *places)
    order = minimum_degree(indptr, indices) if order is None else as_index(order)
    parent, place = np.full(size, -1, np.intp), np.empty(size, np.intp)
    elimination_tree.find_parents(indptr, _inverse(order)[indices], order, parent, parent.copy())
    elimination_tree.postorder(parent, place, np.ones(size, np.intp))
    moved = _inverse(place)
    order, parent = order[moved], _relabelled(parent[moved], place)
    counts, latest = np.zeros(size, np.intp), np.full(size, -1, np.intp)
    elimination_tree.count(
        indptr, _inverse(order)[indices], order, parent, counts, latest, latest.copy()
    )
    tree = Tree(order, parent, counts)
    return _leaves_first(tree) if size > _CACHED_ORDER else tree


def _leaves_first(tree: Tree) -> Tree:
    """The shortest columns that take no update go first, in the order in which they are stored."""
    is_first = tree.counts <= _SHORT_LEAF
    is_first[tree.parent[tree.parent >= 0]] = False
    of_rows = _inverse(tree.order)
    moved = np.concatenate((of_rows[is_first[of_rows]], np.flatnonzero(~is_first)))
    parent = _relabelled(tree.parent[moved], _inverse(moved))
    return Tree(tree.order[moved], parent, tree.counts[moved])


def dissected(places: Places, tree: Tree) -> Tree:
    """The tree of a nested dissection, if that takes fewer flops than `tree`."""
    size = tree.order.size
    order = nested_dissection(*elimination_tree.graph(size, *places))
    return tree if order is None else min(tree, analyse(size, places, order), key=lambda t: t.flops)


def lay_out(places: Places, tree: Tree) -> tuple[Panels, Index]:
    """The panels of L, and the place of each entry among their values."""
    size, stored = tree.order.size, places[0].size
    owner = np.empty(size, np.intp)
    elimination_tree.group(tree.parent, tree.counts, owner)
    widths = np.bincount(owner)
    columns = _starts(widths)
    heights = widths + tree.counts[columns[1:] - 1] - 1
    rows = np.empty(heights.sum(), np.int32)
    sources, tops = np.empty((2, rows.size - size), np.int32)
    starts = _starts(heights), _starts(widths * heights)
    panels = Panels(columns, *starts, rows, np.zeros(columns.size, np.intp), sources, tops)

    # The entries of the lower triangle, row by row in the order of the pivots.
    indptr, entries = np.zeros(size + 2, np.intp), np.empty((2, stored), np.intp)
    elimination_tree.sort_entries(*places, _inverse(tree.order), indptr, entries)
    slots, ends = np.empty(stored, np.intp), panels.row_starts.copy()
    above = _relabelled(tree.parent[columns[1:] - 1], owner)
    elimination_tree.list_rows(indptr, entries, owner, above, *panels, ends, slots)
    return panels, slots


def _inverse(permutation: Index) -> Index:
    inverse = np.empty(permutation.size, np.intp)
    inverse[permutation] = np.arange(permutation.size)
    return inverse


def _relabelled(parents: Index, labels: Index) -> Index:
    return np.where(parents < 0, parents, labels[parents])


def _starts(lengths: Index) -> Index:
    starts = np.zeros(lengths.size + 1, np.intp)
    lengths.cumsum(out=starts[1:])
    return starts
