"""Where the entries of a sparse factor lie, found from the pattern alone.

`places` are the rows and the columns of one triangle's entries, each once and in any order.
"""

import numpy as np

from iadmm_backends.linalg.dissection import nested_dissection
from iadmm_backends.linalg.minimum_degree import minimum_degree

cimport cython

from iadmm_backends.core.views cimport Bool, Int, Ints, OutInts, OutInts2

cdef Int WIDEST_PANEL = 128  # wider ones gain no speed in BLAS, and store a larger unused triangle
cdef Int SHORTEST_PANEL = 13  # rows; shorter columns are faster one by one
cdef double ZERO_SHARE = 0.12  # of a panel's entries, which may be zeros so that it grows wider


def dissected(places, Tree tree):
    """The tree of a nested dissection, if that takes fewer flops than `tree`."""
    order = nested_dissection(*_graph(tree.size, *places))
    if order is None:
        return tree
    other = Tree(tree.size, places, order)
    return other if other.flops < tree.flops else tree


def _graph(Int size, Ints first, Ints second):
    """The neighbours of each row."""
    cdef OutInts starts = np.zeros(size + 2, np.intp)
    for q in range(len(first)):
        if first[q] != second[q]:
            starts[first[q] + 2] += 1
            starts[second[q] + 2] += 1
    for j in range(size):
        starts[j + 2] += starts[j + 1]
    cdef OutInts neighbours = np.empty(starts[size + 1], np.intp)
    for q in range(len(first)):
        i, j = first[q], second[q]
        if i != j:
            neighbours[starts[i + 1]], neighbours[starts[j + 1]] = j, i
            starts[i + 1] += 1
            starts[j + 1] += 1
    return starts.base[: size + 1], neighbours.base


@cython.final
cdef class Tree:
    """The elimination tree for `order`, or for a minimum degree ordering, in time near to linear.
    Each node comes before its parent."""

    def __init__(self, Int size, places, order=None):
        graph = _graph(size, *places)
        cdef Ints starts = graph[0], neighbours = graph[1]
        cdef Ints given = minimum_degree(*graph) if order is None else np.asarray(order, np.intp)
        cdef OutInts2 work = np.empty((3, size + 1), np.intp)
        self.size, self.nodes = size, np.empty((4, size + 1), np.intp)
        self._order, self._parent = &self.nodes[0, 0], &self.nodes[1, 0]
        self._counts, self.position = &self.nodes[2, 0], &self.nodes[3, 0]
        with nogil:
            for j in range(size):
                self._order[j], self.position[given[j]] = given[j], j
            self._find_parents(starts, neighbours, &work[0, 0])
            self._postorder(&work[0, 0], &work[1, 0])
            self._move(&work[0, 0], &work[1, 0], &work[2, 0])
            self._count(starts, neighbours, &work[0, 0], &work[1, 0])

    @property
    def order(self):
        return self.nodes.base[0, : self.size]

    @property
    def parent(self):
        return self.nodes.base[1, : self.size]

    @property
    def counts(self):
        return self.nodes.base[2, : self.size]

    cdef void _find_parents(self, Ints starts, Ints neighbours, Int* top) noexcept nogil:
        for i in range(self.size):
            self._parent[i] = top[i] = -1
            for q in range(starts[self._order[i]], starts[self._order[i] + 1]):
                j = self.position[neighbours[q]]
                while 0 <= j < i:
                    above, top[j] = top[j], i
                    if above < 0:
                        self._parent[j] = i
                    j = above

    cdef void _postorder(self, Int* place, Int* span) noexcept nogil:
        cdef Int* parent = self._parent
        cdef Int end = self.size
        for j in range(self.size):
            span[j] = 1
        for j in range(self.size):
            if parent[j] >= 0:
                span[parent[j]] += span[j]
        # From the roots down; once a node is placed, `span` holds the end of its children's room.
        for j in range(self.size - 1, -1, -1):
            if parent[j] < 0:
                place[j], end = end - 1, end - span[j]
            else:
                place[j] = span[parent[j]] - 1
                span[parent[j]] -= span[j]
            span[j] = place[j]

    cdef void _move(self, const Int* place, Int* order, Int* parent) noexcept nogil:
        """Each node to its `place`. The other two arrays are for its work."""
        for j in range(self.size):
            order[place[j]] = self._order[j]
            parent[place[j]] = place[self._parent[j]] if self._parent[j] >= 0 else -1
        for j in range(self.size):
            self._order[j], self._parent[j], self.position[order[j]] = order[j], parent[j], j

    cdef void _count(self, Ints starts, Ints neighbours, Int* latest, Int* top) noexcept nogil:
        """Column counts after Gilbert, Ng and Peyton (1994).

        A row of L is a union of paths in the tree. Each path adds one where it starts, and takes
        one away where it meets the row's last path, so that sums over subtrees count a row once.
        """
        cdef Int* counts = self._counts
        for j in range(self.size):
            counts[j], latest[j], top[j] = 0, -1, -1
        for j in range(self.size):
            counts[j] += latest[j] < 0
            for q in range(starts[self._order[j]], starts[self._order[j] + 1]):
                i = self.position[neighbours[q]]
                if i > j:
                    counts[j] += 1
                    meeting, latest[i] = latest[i], j
                    if meeting >= 0:
                        while top[meeting] >= 0:
                            if top[top[meeting]] >= 0:
                                top[meeting] = top[top[meeting]]
                            meeting = top[meeting]
                        counts[meeting] -= 1
            top[j] = self._parent[j]
            if top[j] >= 0:
                counts[top[j]] += counts[j] - 1
            self.nonzeros += counts[j]
            self.flops += <double>counts[j] * counts[j]


cdef class Panels:
    """L as dense column-major blocks, each a run of columns that share their rows."""

    def __init__(self, places, Tree tree):
        cdef Int size = tree.size, count, width, height, s
        cdef OutInts owner = np.empty(size + 1, np.intp)
        count = _group(tree, &owner[0])
        self.columns, self.row_starts = np.zeros(count + 1, np.intp), np.zeros(count + 1, np.intp)
        self.value_starts = np.zeros(count + 1, np.intp)
        self.widths, self.heights = np.empty(count, np.uint8), np.empty(count, np.int32)
        for j in range(size):
            self.columns[owner[j] + 1] = j + 1
        for s in range(count):
            width = self.columns[s + 1] - self.columns[s]
            height = width + tree._counts[self.columns[s + 1] - 1] - 1
            self.widths[s], self.heights[s] = width, height
            self.row_starts[s + 1] = self.row_starts[s] + height
            self.value_starts[s + 1] = self.value_starts[s] + width * height
        self._list_rows(places[0], places[1], tree, &owner[0])
        for k in range(len(self.rows)):
            self.rows[k] = tree._order[self.rows[k]]

    cdef int _list_rows(self, Ints first, Ints second, Tree tree, const Int* owner) except -1:
        """Append each row to the panels on the paths from its entries up to its diagonal.

        The first such row among the columns of a later panel starts an update of that panel.
        """
        cdef Int count = len(self.widths), total = self.row_starts[count], updates = 0, above
        cdef OutInts starts = np.zeros(tree.size + 2, np.intp), ends = np.empty(count, np.intp)
        cdef OutInts2 entries = np.empty((len(first), 2), np.intp)
        self.rows, self.slots = np.empty(total, np.int32), np.empty(len(first), np.intp)
        self.sources = np.empty(total - tree.size, np.int32)
        self.tops = np.empty(total - tree.size, np.int32)
        self.update_starts = np.zeros(count + 1, np.intp)
        with nogil:
            _sort_entries(first, second, tree, starts, entries)
            for s in range(count):
                ends[s] = self.row_starts[s] + self.widths[s]
                for j in range(self.widths[s]):
                    self.rows[self.row_starts[s] + j] = self.columns[s] + j
            for i in range(tree.size):
                top = self.columns[owner[i]]
                for q in range(starts[i], starts[i + 1]):
                    j = entries[q, 0]
                    s = above = owner[j]
                    while self.rows[ends[above] - 1] < i:
                        if self.rows[ends[above] - 1] < top:
                            self.sources[updates] = above
                            self.tops[updates] = ends[above] - self.row_starts[above]
                            updates += 1
                        self.rows[ends[above]] = i
                        ends[above] += 1
                        above = owner[tree._parent[self.columns[above + 1] - 1]]
                    row = i - top if s == owner[i] else ends[s] - 1 - self.row_starts[s]
                    column = self.value_starts[s] + (j - self.columns[s]) * self.heights[s]
                    self.slots[entries[q, 1]] = column + row
                self.update_starts[owner[i] + 1] = updates
        return 0


cdef Int _group(Tree tree, Int* owner) noexcept nogil:
    """Put each column into the panel of the one before it, if that stores few zeros. Returns the
    number of panels."""
    cdef Int panel = -1, width = 0, zeros = 0
    cdef Int* counts = tree._counts
    cdef Bool joins
    for j in range(tree.size):
        joins = j > 0 and tree._parent[j - 1] == j and width < WIDEST_PANEL
        joins = joins and width + counts[j] >= SHORTEST_PANEL
        if joins:
            added = width * (counts[j] + 1 - counts[j - 1])
            zeros += added
            joins = added == 0 or zeros <= ZERO_SHARE * width * (width + counts[j])
        if not joins:
            panel, width, zeros = panel + 1, 0, 0
        owner[j], width = panel, width + 1
    return panel + 1


cdef void _sort_entries(
    Ints first, Ints second, Tree tree, OutInts starts, OutInts2 entries
) noexcept nogil:
    """A counting sort by the rows of L. `entries` gets the column of each, and its number."""
    cdef Int* position = tree.position
    for q in range(len(first)):
        starts[max(position[first[q]], position[second[q]]) + 2] += 1
    for i in range(tree.size):
        starts[i + 2] += starts[i + 1]
    for q in range(len(first)):
        a, b = position[first[q]], position[second[q]]
        at = starts[max(a, b) + 1]
        entries[at, 0], entries[at, 1], starts[max(a, b) + 1] = min(a, b), q, at + 1
