from iadmm_backends.core.views cimport Int, Ints, Ints2, OutInts, OutInts2, OutInts32

cdef Int _WIDEST_PANEL, _SHORTEST_PANEL
cdef double _ZERO_SHARE

cpdef void find_parents(
    Ints indptr, Ints indices, Ints order, OutInts parent, OutInts top
) noexcept nogil
cpdef void postorder(Ints parent, OutInts place, OutInts span) noexcept nogil
cpdef void count(
    Ints indptr, Ints indices, Ints order, Ints parent, OutInts counts, OutInts latest, OutInts top
) noexcept nogil
cpdef void group(Ints parent, Ints counts, OutInts owner) noexcept nogil
cpdef void sort_entries(
    Ints first, Ints second, Ints position, OutInts starts, OutInts2 entries
) noexcept nogil
cpdef void list_rows(
    Ints indptr, Ints2 entries, Ints owner, Ints parent, Ints columns, Ints row_starts,
    Ints value_starts, OutInts32 rows, OutInts update_starts, OutInts32 sources, OutInts32 tops,
    OutInts ends, OutInts slots
) noexcept nogil
