cimport cython

from iadmm_backends.core.views cimport Int, Ints, OutInts, OutInts2, OutInts32, OutMask


@cython.final
cdef class Tree:
    cdef readonly double nonzeros, flops  # of L, and of its factorisation
    cdef Int size
    cdef OutInts2 nodes  # holds the next four
    cdef Int* _order  # the row of the matrix behind each pivot
    cdef Int* position  # the pivot of each row
    cdef Int* _parent  # the first row below the diagonal in each column of L, or -1
    cdef Int* _counts  # the entries in each column of L, with its diagonal

    cdef void _find_parents(self, Ints starts, Ints neighbours, Int* top) noexcept nogil
    cdef void _postorder(self, Int* place, Int* span) noexcept nogil
    cdef void _move(self, const Int* place, Int* order, Int* parent) noexcept nogil
    cdef void _count(self, Ints starts, Ints neighbours, Int* latest, Int* top) noexcept nogil


cdef class Panels:
    # Where each panel starts among the columns, in `rows`, among the values, and in the updates.
    cdef OutInts columns, row_starts, value_starts, update_starts
    cdef OutMask widths
    cdef OutInts32 heights
    # A panel's own columns come first. The numbers are the matrix's, so a solve permutes nothing.
    cdef OutInts32 rows
    # For each update, the earlier panel that it comes from, and its first row that is used.
    cdef OutInts32 sources, tops
    cdef OutInts slots  # the place of each entry among the values

    cdef int _list_rows(self, Ints first, Ints second, Tree tree, const Int* owner) except -1
