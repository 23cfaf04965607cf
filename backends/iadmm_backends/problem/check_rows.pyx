"""The check of the rows `v = Ax + b`: the value of `h`, its part of the gap, and the violations.

With `y` a subgradient at a witness `u`, that part is `h(v) - h(u) - y'(v - u)`.
"""

from libc.math cimport isinf, sqrt
from libc.stdlib cimport free

from iadmm_backends.core.function cimport Function, allocate, assign, larger, largest, smaller
from iadmm_backends.core.views cimport Bool, View2
from iadmm_backends.functions.calculus cimport Part, entry, gathered, scatter, target
from iadmm_backends.functions.table_rows cimport RIDGE
from iadmm_backends.functions.tables cimport attained_slope, clipped, value_at, witness_at
from iadmm_backends.problem.checked cimport add, worst
from iadmm_backends.problem.subgradients cimport Pair, derive_pair, fenchel_gaps, unresolved_gap

from iadmm_backends.problem import residual_scales

cdef double FAR = residual_scales.FAR, FLOOR = residual_scales.FLOOR
cdef double ROUNDING = residual_scales.ROUNDING, SLIGHT = residual_scales.SLIGHT


cdef Rows new_rows(In x, double* v, double* y) noexcept nogil:
    return Rows(x, v, y, Sum(0.0, 0.0), 0.0, 0.0, 0.0, 0.0, NULL, NULL, 0)


cdef void release(Rows* rows) noexcept nogil:
    free(rows.terms)
    free(rows.violated)


cdef int check_rows(Checked p, Claim* claim, Rows* rows) except -1 nogil:
    """If `rows.y` is NULL, it finds only the value and the violations."""
    if claim.Ax:
        assign(rows.v, claim.Ax, p.m)
    else:
        p.A.multiply(claim.x, rows.v)
    for i in range(p.m):
        rows.v[i] += p.b[i]
    # A linear solve leaves the rounding of the largest entry in every other.
    cdef double noise = ROUNDING * largest(claim.x, p.n)
    if p.h.uses_base:
        piecewise(p, p.h.base.table, claim, rows, noise)
    cdef double* work = allocate(7 * p.h.longest)
    try:
        for part in p.h.parts[: p.h.count]:
            curved(p, <Function> part.function, &part, claim, rows, noise, work)
    finally:
        free(work)
    return 0


cdef int need_terms(Checked p, Rows* rows) except -1 nogil:
    """The size of what adds up to each entry of `Ax`. It costs a pass over the data."""
    if rows.terms == NULL:
        rows.terms = allocate(p.m)
        p.A.row_norms(rows.x, rows.terms)
    return 0


cdef int piecewise(Checked p, View2 h, Claim* claim, Rows* rows, double noise) except -1 nogil:
    cdef double inside, value, witness, b, amount, scale, y = 0.0
    cdef double ours = 0.0, theirs = 0.0, offsets = 0.0, apart = 0.0  # sums of squares
    for i in range(p.m):
        inside, b = clipped(h, i, rows.v[i]), p.b[i]
        value = value_at(h, i, inside)
        add(&rows.value, value)
        if rows.y:
            y = rows.y[i] = attained_slope(h, i, claim.y[i])
            witness = witness_at(h, i, y, inside)
            rows.gap += abs(value - value_at(h, i, witness) - y * (inside - witness))
            if h[RIDGE, i] != 0:
                ours, theirs = ours + (inside - b) ** 2, theirs + witness**2
                offsets, apart = offsets + b**2, apart + (inside - witness) ** 2
        amount = abs(rows.v[i] - inside)
        if amount != 0:
            need_terms(p, rows)
            scale = larger(abs(inside - b), rows.terms[i])
            count(p, rows, Violation(amount, rows.terms[i], abs(inside) + abs(b), p.row_units[i]))
            weigh(p, rows, amount, noise, scale, y)
    if apart != 0:
        rows.mismatch = sqrt(apart) / max(sqrt(max(ours, theirs, offsets)), FLOOR * p.small)
    return 0


cdef int curved(
    Checked p, Function f, Part* part, Claim* claim, Rows* rows, double noise, double* work
) except -1 nogil:
    cdef Int size = f.size
    cdef In v = gathered(part, rows.v, work)
    cdef In inside = v
    cdef In u = NULL
    cdef double* values = work + size
    cdef double* spare = work + 2 * size
    cdef Pair pair = Pair(work + 3 * size, target(part, rows.y, work + 4 * size))
    f.values(0, f.groups, v, values)
    if rows.y:
        u = gathered(part, claim.u, work + 5 * size)
        derive_pair(f, u, gathered(part, claim.y, spare), claim.interior, pair)
        scatter(part, pair.subgradient, rows.y)
    for k in range(f.groups):
        if isinf(values[k]):
            inside = work + 6 * size
            f.nearest_finite(v, work + 6 * size)
            f.values(0, f.groups, inside, values)
            outside(p, f, part, rows, inside, noise, spare)
            break
    for k in range(f.groups):
        add(&rows.value, values[k])
    if rows.y == NULL:
        return 0
    fenchel_gaps(f, inside, values, pair)
    for k in range(f.groups):
        rows.gap += values[k]
    for i in range(size):
        spare[i] = v[i] - p.b[entry(part, i)]
    rows.gap += unresolved_gap(f, spare, pair)
    return 0 if claim.interior else mismatch(p, part, rows, v, u)


cdef int outside(
    Checked p, Function f, Part* part, Rows* rows, In inside, double noise, double* terms
) except -1 nogil:
    """The scale of a violation is that of its group, but in a semidefinite matrix that of its row
    and column. Entries that the projection leaves alone may be huge, and are no measure of it."""
    cdef Int order = f.congruent_order, start, row, column, at
    cdef double top, data, scale, amount, sides, floor = FLOOR * p.small
    cdef Bool moves
    need_terms(p, rows)
    for k in range(f.groups):
        start, data, row, column = k * f.width, 0.0, 0, 0
        for i in range(start, start + f.width):
            at = entry(part, i)
            moves = inside[i] != rows.v[at]
            b = p.b[at]
            terms[i] = larger(larger(abs(inside[i] - b), rows.terms[at]), abs(b)) * moves
            data = larger(data, abs(b) * moves)
        top = scale = largest(terms + start, f.width)
        for i in range(start, start + f.width):
            if order:
                sides = 1.0
                if row < order:
                    sides = sqrt(larger(terms[start + diagonal(row, order)], floor))
                    sides *= sqrt(larger(terms[start + diagonal(column, order)], floor))
                    row, column = (row, column + 1) if column + 1 < order else (row + 1, row + 1)
                scale = smaller(top, larger(terms[i], sides))
            at = entry(part, i)
            amount = abs(rows.v[at] - inside[i])
            weigh(p, rows, amount, noise, scale, rows.y[at] if rows.y else 0.0)
            if amount != 0:
                count(p, rows, Violation(amount, top, data, p.row_units[at]))
    return 0


cdef inline Int diagonal(Int i, Int order) noexcept nogil:
    """The place of `X[i, i]` in the packed upper triangle."""
    return i * order - i * (i - 1) // 2


cdef int mismatch(Checked p, Part* part, Rows* rows, In v, In u) except -1 nogil:
    cdef double apart = 0.0, size = 0.0, b, terms
    for i in range(part.size):
        apart += (v[i] - u[i]) ** 2
    if apart == 0:
        return 0
    cdef Bool is_finite = not p.h.has_domain()
    if not is_finite:
        need_terms(p, rows)
    for i in range(part.size):
        b = p.b[entry(part, i)]
        terms = abs(v[i] - b) if is_finite else rows.terms[entry(part, i)]
        size += larger(larger(abs(b), abs(u[i])), terms) ** 2
    rows.mismatch = worst(rows.mismatch, sqrt(apart) / max(sqrt(size), FLOOR * p.small))
    return 0


cdef inline void weigh(
    Checked p, Rows* rows, double amount, double noise, double scale, double y
) noexcept nogil:
    cdef double relative = larger(amount - noise, 0.0) / larger(scale, FLOOR * p.small)
    rows.priced_violation += abs(y) * amount
    rows.violation = worst(rows.violation, relative)


cdef inline int count(Checked p, Rows* rows, Violation violation) except -1 nogil:
    if rows.violated == NULL:  # a row that is not a number may count twice
        rows.violated = <Violation*> allocate(2 * p.m * sizeof(Violation) // sizeof(double))
    rows.violated[rows.count] = violation
    rows.count += 1
    return 0


cdef double plain_violation(Rows* rows, double objective) noexcept nogil:
    """The worst violation beyond rounding, in the user's units.

    Far enough out, rounding would hide any conflict. So it excuses more than a slight violation
    only for terms of a size that the data, or else the objective, account for.
    """
    cdef double reach = FAR * max(abs(objective), 1.0), figure = 0.0, rounding
    for row in rows.violated[: rows.count]:
        rounding = smaller(ROUNDING * row.terms, larger(ROUNDING * reach, SLIGHT * row.unit))
        figure = worst(figure, larger(row.amount - rounding - ROUNDING * row.data, 0.0) / row.unit)
    return figure
