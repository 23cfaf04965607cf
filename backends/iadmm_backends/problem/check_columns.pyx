"""The check of the columns: the dual residual of each variable, and what that may cost.

With the dual residual `e = gradient + A'y + w`, the objective can fall by `e'(x - x*)` at most.
Strong convexity bounds that, and so do a near kink or bound, a bounded set and a norm in `r`. A
column that none covers may hide a long, gentle slope, unless its residual is down to rounding.
"""

import numpy as np

from libc.math cimport INFINITY
from libc.stdlib cimport free

from iadmm_backends.core.buffers cimport copied
from iadmm_backends.core.function cimport Function, allocate, fill, larger, largest
from iadmm_backends.core.views cimport Flat, Int, Ints, View2
from iadmm_backends.functions.calculus cimport Part, entry, gathered, scatter, target
from iadmm_backends.functions.table_rows cimport KINK, RIDGE
from iadmm_backends.functions.tables cimport (
    attained_slope, growth_rate, slopes_at, value_within, witness_at,
)
from iadmm_backends.problem.checked cimport add
from iadmm_backends.problem.subgradients cimport Pair, derive_pair, fenchel_gaps, unresolved_gap

from iadmm_backends.core import arrays
from iadmm_backends.problem import residual_scales

cdef double FAR = residual_scales.FAR
cdef double FLOOR = residual_scales.FLOOR, ROUNDING = residual_scales.ROUNDING
cdef double BALANCED = residual_scales.BALANCED
cdef double NEGLIGIBLE = residual_scales.NEGLIGIBLE, TINY = arrays.TINY
cdef double TRIVIAL = 1e-9  # a relative residual whose exact scale is worth no pass over the data
cdef double OF_THE_COST = 1e-6  # a long ray spreads a cost thinly over its columns
cdef double FEW = 0.2  # of the columns: a pass over only those pays


cdef int check_columns(Checked p, Claim* claim, Columns* c) except -1 nogil:
    """Derive `w`, and find the value of `r` and its part of the gap."""
    cdef double value, witness, low, high
    for j in range(p.n):
        value = value_within(p.r.base.table, j, c.x[j])
        add(&c.value, value)
        if claim.interior:
            c.w[j] = attained_slope(p.r.base.table, j, claim.w[j])
            witness = witness_at(p.r.base.table, j, c.w[j], c.x[j])
            value -= value_within(p.r.base.table, j, witness)
            c.gap += abs(value - c.w[j] * (c.x[j] - witness))
        else:
            low, high = slopes_at(p.r.base.table, j, c.x[j])
            c.w[j] = min(max(c.wanted[j], low), high)
    cdef double* work = allocate(6 * p.r.longest)
    try:
        for part in p.r.parts[: p.r.count]:
            curved(<Function> part.function, &part, claim, c, work)
    finally:
        free(work)
    return 0


cdef int curved(Function f, Part* part, Claim* claim, Columns* c, double* work) except -1 nogil:
    cdef Int size = f.size
    cdef In x = gathered(part, c.x, work)
    cdef In near = gathered(part, claim.hint, work + size) if claim.hint else x
    cdef double* values = work + 2 * size
    cdef double* spare = work + 3 * size
    cdef Pair pair = Pair(work + 4 * size, target(part, c.w, work + 5 * size))
    f.values(0, f.groups, x, values)
    # A tangent leaves the least residual.
    if not f.tangent(gathered(part, c.wanted, spare), pair.witness, pair.subgradient):
        derive_pair(f, near, gathered(part, claim.w, spare), claim.interior, pair)
    scatter(part, pair.subgradient, c.w)
    for k in range(f.groups):
        add(&c.value, values[k])
    fenchel_gaps(f, x, values, pair)
    for k in range(f.groups):
        c.gap += values[k]
    c.gap += unresolved_gap(f, x, pair)
    return 0


cdef int measure(Checked p, Columns* c, double above_bound, double allowance) except -1 nogil:
    """The objective is `above_bound` over a lower bound. A proof that costs the gap more than the
    `allowance` is not used."""
    cdef double* uncovered = allocate(4 * p.n)
    try:
        for j in range(p.n):
            uncovered[j] = abs(c.w[j] - c.wanted[j])
        cover(p, p.r.base.table, c, uncovered, above_bound, allowance, uncovered + p.n)
        return weigh(p, c, uncovered, allowance, uncovered + p.n)
    finally:
        free(uncovered)


cdef int cover(
    Checked p, View2 r, Columns* c, double* left, double above_bound, double allowance, double* work
) except -1 nogil:
    """Add the costs that can be proved to the shortfall, and zero their residuals in `left`."""
    cdef double* moduli = work
    cdef double* in_base = work + p.n
    cdef double modulus, cost
    cdef Int count = 0
    for j in range(p.n):
        moduli[j], in_base[j] = r[RIDGE, j], True
    for part in p.r.parts[: p.r.count]:
        for i in range(part.size):
            moduli[entry(&part, i)] = (<Function> part.function).strong_convexity
            in_base[entry(&part, i)] = False
    for j in range(p.n):
        if left[j] != 0:
            modulus = p.moduli[j] + moduli[j]
            cost = 0.5 * left[j] * left[j] / larger(modulus, NEGLIGIBLE)
            c.shortfall += cost * (modulus > NEGLIGIBLE)  # a NaN must show
            left[j] *= not modulus > NEGLIGIBLE
            count += left[j] != 0
    if count == 0:
        return 0

    # Where `wanted` is a subgradient of `r`, the variable can gain only on its way to that place.
    for j in range(p.n):
        if left[j] != 0 and in_base[j]:
            cost = left[j] * abs(c.x[j] - witness_at(r, j, c.wanted[j], c.x[j]))
            if cost <= allowance / count:
                c.shortfall, left[j] = c.shortfall + cost, 0.0
    for part in p.r.parts[: p.r.count]:
        cover_by_diameter(<Function> part.function, &part, c, left, allowance, work)
    if above_bound != INFINITY and largest(left, p.n) != 0:
        cover_by_norms(p, r, c, left, above_bound, work)
    return 0


cdef int cover_by_diameter(
    Function f, Part* part, Columns* c, double* left, double allowance, double* work
) except -1 nogil:
    """A bounded set keeps the solution within its diameter."""
    cdef In own = gathered(part, left, work + f.groups)
    cdef double top, cost = 0.0
    f.diameters(work)
    for k in range(f.groups):
        top = largest(own + k * f.width, f.width)
        cost += top * work[k] if top > 0 else 0.0
    if cost <= allowance:
        c.shortfall += cost
        for i in range(f.size):
            left[entry(part, i)] *= 0.0
    return 0


cdef int cover_by_norms(
    Checked p, View2 r, Columns* c, double* left, double above_bound, double* work
) except -1 nogil:
    """A norm keeps the solution within `above_bound` of its kink, measured by that norm."""
    cdef double growth, top, most = 0.0
    cdef In own
    for j in range(p.n):
        growth = growth_rate(r, j)
        if growth > NEGLIGIBLE:
            most = larger(most, left[j] / growth)
            c.shortfall, left[j] = c.shortfall + left[j] * abs(c.x[j] - r[KINK, j]), 0.0
    for part in p.r.parts[: p.r.count]:
        own = gathered(&part, left, work + part.size)
        if (<Function> part.function).dual_norms(own, work):
            top = largest(work, (<Function> part.function).groups)
            if top * NEGLIGIBLE <= largest(own, part.size):
                most = max(most, top)
                for i in range(part.size):
                    j = entry(&part, i)
                    c.shortfall, left[j] = c.shortfall + left[j] * abs(c.x[j] - r[KINK, j]), 0.0
    c.shortfall += most * above_bound
    return 0


cdef int weigh(Checked p, Columns* c, In uncovered, double allowance, double* work) except -1 nogil:
    """Hold each residual against the terms of its column: `linear`, or else any `terms`."""
    cdef double* linear = work
    cdef double* terms = work + p.n
    cdef double* norms = work + 2 * p.n
    cdef double floor = FLOOR * p.small, noise = FAR * multipliers_noise(p, c.y)
    cdef double excess, exposure = 0.0, cost = 0.0, hidden_cost = 0.0, mean = 0.0
    cdef Bool is_balanced = True
    cdef Int count = 0
    for j in range(p.n):
        linear[j] = larger(larger(abs(c.w[j]), abs(p.q[j])), abs(c.gradient[j]))
        terms[j] = larger(linear[j], abs(p.ridge[j] * c.x[j]))
        if c.w[j] - c.wanted[j] != 0:
            excess, count = beyond_noise(c, j, noise), count + 1
            c.residual = larger(c.residual, excess / larger(terms[j], floor))
            is_balanced &= not (uncovered[j] != 0 and excess > ROUNDING * terms[j])
            # A variable may be as far from the solution as from zero, whatever its residual.
            exposure += uncovered[j] * abs(c.x[j])
    if c.residual < TRIVIAL and exposure <= allowance and is_balanced:
        return 0  # the other terms would only lower the figures

    if p.stored is not None and p.r.count == 0 and count < FEW * p.n:
        with gil:  # a sparse solution leaves most columns with no residual
            norms_of_few(p, c, norms)
    else:
        p.A.column_norms(c.y, norms)
    for j in range(p.n):
        linear[j], terms[j] = larger(linear[j], norms[j]), larger(terms[j], norms[j])
    if p.P is not None:
        p.P.row_norms(c.x, norms)
        for j in range(p.n):
            terms[j] = larger(terms[j], norms[j])
    for j in range(0 if exposure <= allowance else p.n):
        cost += larger(uncovered[j] - 4 * ROUNDING * terms[j], 0.0) * abs(c.x[j])
    for part in p.r.parts[: p.r.count]:
        pool(<Function> part.function, &part, linear)
        pool(<Function> part.function, &part, terms)
    for j in range(p.n):
        mean += abs(c.x[j]) / p.n
    c.residual = 0.0
    for j in range(p.n):
        excess = beyond_noise(c, j, noise)
        c.residual = larger(c.residual, excess / larger(terms[j], floor))
        excess = larger(excess * (uncovered[j] != 0) - 4 * ROUNDING * terms[j], 0.0)
        if excess != 0:
            c.hidden_slope = larger(c.hidden_slope, excess / larger(BALANCED * linear[j], TINY))
            c.open_slope = larger(c.open_slope, excess)
            hidden_cost += excess * (abs(c.x[j]) + mean)
    cost = max(cost, hidden_cost)
    c.shortfall += cost
    c.is_bound = cost == 0 and c.open_slope == 0
    return 0


cdef double multipliers_noise(Checked p, In y) noexcept nogil:
    """A linear solve leaves the rounding of the largest multiplier in every other. That never
    excuses the linear cost itself, which may fall for ever however steep the other terms are."""
    cdef double cost = 0.0
    for j in range(p.n):
        cost = larger(cost, abs(p.q[j]))
    return min(ROUNDING * largest(y, p.m), OF_THE_COST * cost if cost else INFINITY)


cdef inline double beyond_noise(Columns* c, Int j, double noise) noexcept nogil:
    return larger(abs(c.w[j] - c.wanted[j]) - noise / larger(abs(c.x[j]), FAR), 0.0)


cdef int norms_of_few(Checked p, Columns* c, double* norms) except -1:
    cdef Ints few = np.flatnonzero(copied(c.w, p.n) != copied(c.wanted, p.n))
    cdef Flat found = p.stored.columns(few.base).column_norms(copied(c.y, p.m))
    fill(norms, p.n, 0.0)
    for k in range(few.shape[0]):
        norms[few[k]] = found[k]
    return 0


cdef void pool(Function f, Part* part, double* amounts) noexcept nogil:
    """A group's subgradient is known only to the rounding of its largest entry. But the level of an
    epigraph has a unit of its own, and says nothing of the subgradient in its argument."""
    cdef Int width = f.width - f.is_epigraph
    cdef double total
    for k in range(f.groups if width > 1 else 0):
        total = 0.0
        for i in range(k * f.width, k * f.width + width):
            total += amounts[entry(part, i)]
        for i in range(k * f.width, k * f.width + width):
            amounts[entry(part, i)] = total / width
