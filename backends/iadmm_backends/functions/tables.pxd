# Entry `i` of a `Piecewise` table.

from libc.math cimport INFINITY

from iadmm_backends.core.views cimport Int, View2
from iadmm_backends.functions.table_rows cimport KINK, LEFT, LOWER, RIDGE, RIGHT, UPPER


cdef inline double value_at(View2 table, Int i, double z) noexcept nogil:
    # Without the bounds. An index picks the side, since the processor could not foresee a branch.
    cdef double d = z - table[KINK, i]
    return (0.5 * table[RIDGE, i] * d + table[LEFT + (d > 0), i]) * d


cdef inline double value_within(View2 table, Int i, double z) noexcept nogil:
    return INFINITY if z < table[LOWER, i] or z > table[UPPER, i] else value_at(table, i, z)


cdef inline bint is_bounded(View2 table, Int i) noexcept nogil:
    return table[LOWER, i] > -INFINITY or table[UPPER, i] < INFINITY


cdef inline double clipped(View2 table, Int i, double z) noexcept nogil:
    return min(max(z, table[LOWER, i]), table[UPPER, i])


cdef inline (double, double) slopes_at(View2 table, Int i, double z) noexcept nogil:
    # The least and the greatest subgradient.
    cdef double d = z - table[KINK, i]
    cdef double low = table[RIDGE, i] * d + table[LEFT + (d > 0), i]
    cdef double high = table[RIDGE, i] * d + table[RIGHT - (d < 0), i]
    return -INFINITY if z <= table[LOWER, i] else low, INFINITY if z >= table[UPPER, i] else high


cdef inline double attained_slope(View2 table, Int i, double s) noexcept nogil:
    # The closest to `s` that is a subgradient anywhere. No branch depends on `s`, whose sign the
    # processor could not foresee.
    cdef bint is_flat = table[RIDGE, i] == 0.0
    cdef double low = table[LEFT, i] if is_flat and table[LOWER, i] == -INFINITY else -INFINITY
    cdef double high = table[RIGHT, i] if is_flat and table[UPPER, i] == INFINITY else INFINITY
    return min(max(s, low), high)


cdef inline double witness_at(View2 table, Int i, double slope, double near) noexcept nogil:
    # A point with this subgradient; infinite if there is none.
    cdef double kink = table[KINK, i], left = table[LEFT, i], right = table[RIGHT, i], point
    cdef double excess = slope - min(max(slope, left), right)
    if excess != 0.0 or table[RIDGE, i] > 0.0:
        point = kink + excess / table[RIDGE, i]
    else:
        point = max(near, -INFINITY if slope == left else kink)
        point = min(point, INFINITY if slope == right else kink)
    return clipped(table, i, point)


cdef inline double growth_rate(View2 table, Int i) noexcept nogil:
    # How fast the function grows from its kink at least, where the bounds allow.
    cdef double upwards = table[RIGHT, i] if table[UPPER, i] > table[KINK, i] else INFINITY
    return min(upwards, -table[LEFT, i] if table[LOWER, i] < table[KINK, i] else INFINITY)


cdef inline bint is_loose(View2 table, Int i, double ridge, double weak, double far) noexcept nogil:
    # Whether no curvature, no slope above `weak` and no box keeps the entry from going `far`.
    if (ridge + table[RIDGE, i]) * far * far > 1 or table[UPPER, i] - table[LOWER, i] <= far:
        return False
    return growth_rate(table, i) <= weak


# A piece is named by a row of the table: LEFT or RIGHT where the entry is free to move, and KINK,
# LOWER or UPPER where it is held.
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
