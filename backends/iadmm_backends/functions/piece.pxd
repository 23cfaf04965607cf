# Which piece of a `Piecewise` table an entry is on. A piece is named by a row of the table: LEFT or
# RIGHT where the entry is free to move, and KINK, LOWER or UPPER where it is held.

from iadmm_backends.core.views cimport Int, View2
from iadmm_backends.functions.table_rows cimport KINK, LEFT, LOWER, RIGHT, UPPER


cdef inline Int piece_at(View2 table, Int i, double z) noexcept nogil:
    if z <= table[LOWER, i]:
        return LOWER
    if z >= table[UPPER, i]:
        return UPPER
    if table[LEFT, i] == table[RIGHT, i] or z > table[KINK, i]:
        return RIGHT
    return LEFT if z < table[KINK, i] else KINK


cdef inline bint is_free(Int piece) noexcept nogil:
    return piece == LEFT or piece == RIGHT


cdef inline bint is_free_at(View2 table, Int i, double z) noexcept nogil:
    # The same for the piece at `z`, without a branch that the processor could not foresee.
    cdef bint is_inside = (z > table[LOWER, i]) & (z < table[UPPER, i])
    return is_inside & ((table[LEFT, i] == table[RIGHT, i]) | (z != table[KINK, i]))
