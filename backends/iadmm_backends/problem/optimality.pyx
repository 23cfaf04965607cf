"""How far a point is from optimal, in residuals and duality gap, each on its own scale.

Nothing here depends on how the point was found, and nothing that the point claims is taken on
trust. docs/status.md states the guarantee.
"""

cimport cython
import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free

from iadmm_backends.core.function cimport Function, In, address, allocate, flat, larger, largest
from iadmm_backends.core.simd cimport dot
from iadmm_backends.core.views cimport EPSILON, Flat, Int
from iadmm_backends.functions.calculus cimport Part, SeparableFunction, entry
from iadmm_backends.functions.epigraph_search cimport EpigraphFunction
from iadmm_backends.functions.table_rows cimport KINK, LEFT, RIDGE, RIGHT
from iadmm_backends.functions.transcendental cimport scattered
from iadmm_backends.problem.check_columns cimport Columns, check_columns, measure
from iadmm_backends.problem.check_rows cimport (
    Rows, check_rows, need_terms, new_rows, plain_violation, release,
)
from iadmm_backends.problem.checked cimport Sum, result, worst

from iadmm_backends.core import arrays
from iadmm_backends.problem import results
from iadmm_backends.problem import residual_scales

cdef double BALANCED = residual_scales.BALANCED
cdef double ROUNDING = residual_scales.ROUNDING, TINY = arrays.TINY
cdef double FATAL_NOISE = results.FATAL_NOISE, OBJECTIVE_FLOOR = results.OBJECTIVE_FLOOR
cdef double TIGHTER = 1e-3
cdef double ESTIMATED = 10.0, INSIDE_A_CURVE = 100.0  # the margins of the tight figure on such gaps
cdef double EXCUSED_NOISE = 20.0  # in tolerances: how much of a gap rounding can excuse
cdef double SWALLOWED = 1e-6  # of the slopes: what the rounding of the multipliers may always hide
cdef double NEAR_ORIGIN = 100.0  # user's units, up to which a variable's size may loosen the gap
cdef double[3] REACHES = [1.0, 10.0, 1e3]  # times the size of the point
cdef double FADED = 1e-150  # only an exponential tail takes such a value so soon
cdef Int SMALL = 100_000  # entries of a matrix, over which a pass costs little
cdef Int BISECTIONS = 12
cdef double NUDGE = 1e-3  # of an argument: enough to double a function that is near its minimiser


@cython.final
cdef class OptimalityCheck(Checked):
    cdef int run(
        self, Claim* claim, double* v, double* w, double* y, Residuals* out
    ) except -1 nogil:
        cdef Rows rows = new_rows(claim.x, v, y)
        cdef double* work = allocate(3 * self.n)
        try:
            check_rows(self, claim, &rows)
            return assess(self, claim, &rows, w, work, out)
        finally:
            release(&rows)
            free(work)

    def figures(self, point, Ax, Aty, move):
        """The arrays that `run` writes, and then its figures."""
        cdef Int n = self.n, m = self.m
        cdef list kept = []
        cdef Flat v = np.empty(m), w = np.empty(n), y = np.empty(m)
        cdef Residuals out
        cdef Claim claim = Claim(
            held(point.x, n, kept), held(point.w, n, kept), held(point.u, m, kept),
            held(point.y, m, kept), point.interior, held(point.hint, n, kept), held(move, n, kept),
            held(Ax, m, kept), held(Aty, n, kept),
        )
        self.run(&claim, address(v), address(w), address(y), &out)
        return v.base, w.base, y.base, out

    def value_and_violations(self, x):
        """The objective without its constant; the worst violation, relative and in user's units."""
        cdef Flat point = flat(x, self.n)
        return value_and_violations(self, address(point))

    def falls_far_out(self, x, direction):
        cdef Flat point = flat(x, self.n), along = flat(direction, self.n)
        return bool(falls_far_out(self, address(point), address(along)))


cdef In held(object v, Int size, list kept) except? NULL:
    if v is None:
        return NULL
    cdef Flat view = flat(v, size)
    kept.append(view.base)
    return address(view)


cdef int assess(
    Checked p, Claim* claim, Rows* rows, double* w, double* work, Residuals* out
) except -1 nogil:
    cdef In x = claim.x
    cdef double* gradient = work
    cdef double* wanted = work + p.n
    cdef double* spare = work + 2 * p.n
    cdef double quadratic = p.quadratic(x, gradient), gap = rows.gap + rows.priced_violation
    if claim.move:
        gap += move_gradient(p, claim.move, gradient, spare)
    cdef In Aty = claim.Aty
    for i in range(p.m if Aty else 0):
        Aty = Aty if rows.y[i] == claim.y[i] else NULL
    if Aty == NULL:
        p.A.multiply_transposed(rows.y, spare)
        Aty = spare
    cdef double linear = 0.0
    for j in range(p.n):
        wanted[j] = -gradient[j] - Aty[j]
        linear += abs(p.q[j]) * abs(x[j])
    cdef Columns columns = Columns(
        x, rows.y, gradient, wanted, w, Sum(0.0, 0.0), 0.0, 0.0, 0.0, True, 0.0, 0.0
    )
    check_columns(p, claim, &columns)

    cdef Bool is_piecewise = p.r.count + p.h.count == 0
    cdef double of_rows = result(rows.value), of_columns = result(columns.value)
    cdef double value = quadratic + of_rows + of_columns, objective = value + p.constant
    cdef double size = min(abs(value), abs(objective))  # a large constant must not loosen the test
    cdef double terms = abs(quadratic) + abs(of_rows) + abs(of_columns) + linear
    cdef double floor = min(OBJECTIVE_FLOOR * max(terms, p.small**2), p.cost_unit)
    if size < floor and not is_piecewise:
        floor = min(floor, unvanishing(p, rows, w) or INFINITY)
    cdef double scale = max(size, floor), above_bound = value - p.lower_bound()

    measure(p, &columns, above_bound, 0.1 * p.tol * scale)
    gap += columns.gap + columns.shortfall
    cdef Bool is_bound = columns.is_bound
    cdef double by_bound = max(above_bound, 0.0) + rows.priced_violation
    cdef double lost = lost_in_multipliers(p, rows.y, gradient, terms)
    if by_bound < max(gap + lost, p.tol * size):
        gap, is_bound, columns.hidden_slope, lost = by_bound, True, 0.0, 0.0
    cdef Bool counts = rounding_counts(p, rows, linear + terms, scale)
    if size < floor and gap > p.tol * scale and is_exact_fit(p, rows, max(gap, above_bound)):
        gap, is_bound = 0.0, False
    elif counts:
        gap, is_bound = beyond_rounding(p, rows, linear + terms, scale, gap, above_bound), False
    if p.P is not None:
        lost += lost_in_quadratic(p, x, scale, wanted, spare)
    if not counts and (rows.terms or p.m * p.n <= SMALL):
        lost += lost_in_rows(p, rows, scale)
    if lost != 0:
        gap, is_bound = gap + lost, False

    cdef double primal = worst(rows.violation, rows.mismatch), dual = columns.residual
    cdef double error = worst(worst(gap / scale, primal), worst(dual, 0.0 * objective))
    # Inside a curved set, a point is as far from the solution as the root of its gap.
    cdef Bool is_round = claim.interior and not (is_piecewise or p.r.is_spectral or p.h.is_spectral)
    cdef double margin = INSIDE_A_CURVE if is_round else 1.0 if is_bound else ESTIMATED
    cdef double tight = worst(
        worst(error, rows.violation / TIGHTER),
        worst(gap / max(size, TIGHTER * floor) * margin, 0.0 if is_bound else 100.0 * dual),
    )
    out[0] = Residuals(
        objective, gap / scale, primal, dual, error, tight, is_bound, scale, columns.hidden_slope,
        plain_violation(rows, size) / p.tol,
        hidden_gap(p, gap - BALANCED * terms, rows.y) if above_bound == INFINITY else 0.0,
        columns.open_slope,
    )
    return 0


cdef double move_gradient(Checked p, In move, double* gradient, double* work) except? -1 nogil:
    """Take the gradient at `x + move`, and return what that adds to the gap."""
    cdef double change, curvature = 0.0
    if p.P is not None:
        p.P.multiply(move, work)
    for j in range(p.n):
        change = p.ridge[j] * move[j] + (work[j] if p.P is not None else 0.0)
        gradient[j] += change
        curvature += change * move[j]
    return 0.5 * abs(curvature)


cdef Bool rounding_counts(Checked p, Rows* rows, double terms, double scale) noexcept nogil:
    """Columns have about unit length, which spares most solves a pass over the data."""
    cdef double length = sqrt(dot(p.m, rows.y, rows.y))
    for i in range(p.m):
        terms += abs(rows.y[i] * p.b[i])
    for j in range(p.n):
        terms += length * abs(rows.x[j])
    return not EPSILON * terms < 0.1 * p.tol * scale


cdef int is_exact_fit(Checked p, Rows* rows, double excess) except -1 nogil:
    """Whether this `excess` over the lower bound is only the rounding of rows that rest on a kink.
    Their multipliers may be zero, so the steeper slope prices it."""
    cdef double noise = 0.0, rounding
    if not excess < INFINITY:
        return False
    need_terms(p, rows)
    for i in range(p.m):
        rounding = 4 * EPSILON * (rows.terms[i] + abs(p.b[i]))
        if abs(rows.v[i] - p.h.base.table[KINK, i]) <= rounding:
            noise += rounding * max(abs(p.h.base.table[LEFT, i]), abs(p.h.base.table[RIGHT, i]))
    return excess <= noise


cdef double beyond_rounding(
    Checked p, Rows* rows, double terms, double scale, double gap, double above_bound
) except? -1 nogil:
    """Rounding may move the gap by the `noise`, and the objective alone by its `own`."""
    cdef double noise = terms, own = terms, priced
    need_terms(p, rows)
    for i in range(p.m):
        priced = abs(rows.y[i]) * (rows.terms[i] + abs(p.b[i]))
        noise += priced
        if p.h.base.table[RIDGE, i] or p.h.base.table[LEFT, i] or p.h.base.table[RIGHT, i]:
            own += priced
    for part in p.h.parts[: p.h.count]:
        for k in range(0 if (<Function> part.function).is_indicator else part.size):
            i = entry(&part, k)
            own += abs(rows.y[i]) * (rows.terms[i] + abs(p.b[i]))
    noise, own = EPSILON * noise, EPSILON * own if noise == noise else noise
    # Multipliers that are no slopes near the point say nothing of what its rounding costs.
    if above_bound <= 4 * own and gap <= 4 * own and rows.gap <= 16 * own:
        return 0.0  # at its lower bound but for rounding, where no relative figure applies
    cdef double excused = min(2 * noise, EXCUSED_NOISE * p.tol * scale, gap)
    return gap - excused + max(noise - FATAL_NOISE * p.tol * scale, 0.0)


cdef double lost_in_multipliers(Checked p, In y, In gradient, double terms) noexcept nogil:
    """Huge multipliers that cancel leave a rounding in `A'y` that swallows the objective's slopes,
    even at `x = 0`. It is priced for a move of 1, since equilibrated variables are about that."""
    cdef double slopes = max(terms, largest(gradient, p.n), 1.0)
    return max(ROUNDING * largest(y, p.m) - max(p.tol, SWALLOWED) * slopes, 0.0)


cdef double lost_in_rows(Checked p, Rows* rows, double scale) except? -1 nogil:
    """What `rounding_counts` misses where the columns are far longer than it supposes."""
    cdef double terms = 0.0
    need_terms(p, rows)
    for i in range(p.m):
        terms += abs(rows.y[i]) * rows.terms[i]
    return max(EPSILON * terms - FATAL_NOISE * p.tol * scale, 0.0)


cdef double lost_in_quadratic(
    Checked p, In x, double scale, double* offset, double* norms
) except? -1 nogil:
    """Far along a direction that `P` all but ignores, its value is only rounding. A small `x` does
    not rule that out: in units taken from the solution, it is `P` that is large."""
    cdef double terms = 0.0
    for j in range(p.n):
        offset[j] = x[j] - p.anchor[j] if p.anchor.shape[0] else x[j]
    p.P.row_norms(offset, norms)
    for j in range(p.n):
        terms += abs(offset[j]) * norms[j]
    return max(EPSILON * terms - FATAL_NOISE * p.tol * scale, 0.0)


cdef double hidden_gap(Checked p, double gap, In y) noexcept nogil:
    """A linear cost grows with the origin, and a relative gap loosens with it. So the gap is also
    held against the cost of a modest move, in the user's units."""
    cdef double per_unit = 0.0
    for j in range(p.n):
        per_unit += abs(p.q[j]) * p.column_units[j]
    for i in range(p.m):
        per_unit += abs(y[i]) * p.row_units[i]
    return max(gap, 0.0) / max(p.tol * NEAR_ORIGIN * per_unit, TINY) if per_unit else 0.0


cdef double unvanishing(Checked p, Rows* rows, In w) except? -1 nogil:
    """The part of a tiny objective that is no rounding of zero, and so needs its own digits. The
    point may lie far along an asymptote, as for `exp(-40)`."""
    if p.h.count:
        need_terms(p, rows)
    cdef double tail = on_tails(p.r, rows.x, rows.x, p.small, w)
    tail += on_tails(p.h, rows.v, rows.terms, p.small, rows.y)
    return tail if tail and not falls_far_out(p, rows.x, rows.x) else 0.0


cdef double on_tails(SeparableFunction f, In z, In terms, double small, In y) except? -1 nogil:
    """What the curved terms add to the objective although they are nowhere near a minimiser.

    A term that vanishes with its argument, as a square does, is not counted. An atom inside another
    counts by the multiplier of its level.
    """
    cdef double total = 0.0
    cdef double* work = allocate(5 * f.longest)
    try:
        for part in f.parts[: f.count]:
            if (<Function> part.function).is_epigraph:
                total += on_tail(
                    (<EpigraphFunction> part.function).inner, &part, z, terms, small, y, work
                )
            else:
                total += on_tail(<Function> part.function, &part, z, terms, small, NULL, work)
    finally:
        free(work)
    return total


cdef double on_tail(
    Function f, Part* part, In z, In terms, double small, In y, double* work
) except? -1 nogil:
    if f.is_indicator:
        return 0.0
    cdef Int groups = f.groups, width = f.width + (y != NULL), at
    cdef double* values = work + f.size  # at the point less a nudge, at it, and plus the nudge
    cdef double excess, rise, total = 0.0
    for side in range(3):
        for i in range(f.size):
            at = entry(part, i // f.width * width + i % f.width)
            work[i] = z[at] + (side - 1) * NUDGE * larger(abs(terms[at]), small) * scattered(i, 0)
        f.values(0, groups, work, values + side * groups)
    f.infima(work)
    for k in range(groups):
        excess = values[groups + k] - work[k]
        rise = larger(values[k], values[2 * groups + k]) - values[groups + k]
        if rise < excess < INFINITY:
            total += excess * (abs(y[entry(part, (k + 1) * width - 1)]) if y else 1.0)
    return total


cdef int falls_far_out(Checked p, In x, In direction) except -1 nogil:
    """A piecewise quadratic objective attains its infimum, and so does a strongly convex one."""
    cdef double length = largest(direction, p.n), least = INFINITY, level, allowed, value, violation
    for j in range(p.n):
        least = min(least, p.moduli[j])
    if p.r.count + p.h.count == 0 or least > 0 or not 0 < length < INFINITY:
        return False
    cdef double* beyond = allocate(2 * p.n)
    try:
        value, violation, _ = value_and_violations(p, x)
        if value == 0 and before_underflow(p, x, beyond + p.n):
            x = beyond + p.n
            value, violation, _ = value_and_violations(p, x)
        level, allowed = value - ROUNDING * abs(value), max(violation, p.tol)
        stride = max(largest(x, p.n), 1.0) / length
        for reach in REACHES:
            for j in range(p.n):
                beyond[j] = x[j] + reach * (direction[j] * stride)
            value, violation, _ = value_and_violations(p, beyond)
            if not (value < level and violation <= allowed):
                return False
    finally:
        free(beyond)
    return True


cdef int before_underflow(Checked p, In x, double* out) except -1 nogil:
    """Whether it finds a point on the way to `x` where the objective is about to underflow."""
    cdef double near = 0.0, far = 1.0, share, value
    for _ in range(BISECTIONS):
        share = 0.5 * (near + far)
        for j in range(p.n):
            out[j] = share * x[j]
        value = value_and_violations(p, out)[0]
        if 0 < value < FADED:
            return True
        near, far = (near, share) if value == 0 else (share, far)
    return False


cdef (double, double, double) value_and_violations(Checked p, In x) except * nogil:
    cdef Claim claim = Claim(x, NULL, NULL, NULL, False, NULL, NULL, NULL, NULL)
    cdef Rows rows = new_rows(x, allocate(max(p.m, p.n)), NULL)
    cdef double value
    try:
        value = p.quadratic(x, rows.v) + p.r.value(x)
        check_rows(p, &claim, &rows)
        value += result(rows.value)
        return value if value == value else INFINITY, rows.violation, plain_violation(&rows, 0.0)
    finally:
        release(&rows)
        free(rows.v)
