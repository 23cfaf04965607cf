"""True pairs of a point and a subgradient there, derived from pairs that are only claimed.

For any `v`, `s` and step `t`, the prox `p` of `v + t s` has the subgradient `(v + t s - p) / t`.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isfinite
from libc.stdlib cimport free

from iadmm_backends.core.function cimport (
    address, allocate, assign, fill, flat, larger, largest, unfinished_proxes,
)
from iadmm_backends.core.views cimport EPSILON, Flat, Int
from iadmm_backends.functions.epigraph_search cimport EpigraphFunction

from iadmm_backends.core import arrays
from iadmm_backends.problem import residual_scales

cdef double TINY = arrays.TINY, FAR = residual_scales.FAR, ROUNDING = residual_scales.ROUNDING
cdef double SAME = residual_scales.SAME_SUBGRADIENT
cdef double LONG = 1e8
# Long steps travel, and sane ones then restore the digits.
cdef double[4] LONG_STEPS = [1e4, LONG, 1.0, 1.0]


cdef int by_prox(Function f, In v, In s, In steps, Pair pair) except -1 nogil:
    """A pair near `(v, s)`, and the same if that is one. `v` may be the pair's own witness."""
    cdef Int unfinished = unfinished_proxes()
    for i in range(f.size):
        pair.subgradient[i] = v[i] + steps[i] * s[i]
    f.prox(pair.subgradient, steps, 1, pair.witness)
    if unfinished_proxes() != unfinished:  # the formula holds only for the exact prox
        if f.has_derivatives:
            return f.derivatives(pair.witness, pair.subgradient, NULL)
        return fill(pair.subgradient, f.size, NAN)
    for i in range(f.size):
        pair.subgradient[i] = (pair.subgradient[i] - pair.witness[i]) / steps[i]
    return 0


cdef int derive_pair(Function f, In v, In s, Bool search, Pair pair) except -1 nogil:
    """A true pair, whatever `v` and `s` are. It keeps `s` in each group where that is a subgradient
    at `v` or, with `search`, at any place that a few proxes find."""
    cdef double* work = allocate(4 * f.size)
    try:
        if not largest(s, f.size) < INFINITY:
            fill(work + 3 * f.size, f.size, 0.0)
            s = work + 3 * f.size
        if f.has_derivatives:
            f.derivatives(v, pair.subgradient, NULL)
            if all_fit(f, pair.subgradient, s):
                assign(pair.witness, v, f.size)
                return assign(pair.subgradient, s, f.size)
        if search and f.tangent(s, pair.witness, pair.subgradient):
            return 0
        if f.is_epigraph:
            return epigraph_pair(<EpigraphFunction> f, v, s, search, pair, work)
        by_proxes(f, v, s, search, pair, work)
        for k in range(f.groups):
            if fits(pair.subgradient + k * f.width, s + k * f.width, f.width):
                assign(pair.subgradient + k * f.width, s + k * f.width, f.width)
    finally:
        free(work)
    return 0


cdef int by_proxes(Function f, In v, In s, Bool search, Pair best, double* work) except -1 nogil:
    cdef double* steps = work
    cdef Pair other = Pair(work + f.size, work + 2 * f.size)
    if search and f.witness(s, v, best.witness):
        for i in range(f.size):
            best.witness[i] = best.witness[i] if isfinite(best.witness[i]) else v[i]
        sane_steps(f, best.witness, s, 1.0, steps)
        return by_prox(f, best.witness, s, steps, best)
    sane_steps(f, v, s, 1.0, steps)
    by_prox(f, v, s, steps, best)
    if search and not all_fit(f, best.subgradient, s):
        fill(other.witness, f.size, 0.0)  # the apex of a cone serves all of its polar
        by_prox(f, other.witness, s, steps, other)
        keep_closer(f, s, best, other)
    if search and not all_fit(f, best.subgradient, s):
        assign(other.witness, best.witness, f.size)
        for length in LONG_STEPS:
            sane_steps(f, v, s, length, steps)
            by_prox(f, other.witness, s, steps, other)
        keep_closer(f, s, best, other)
    return 0


cdef int epigraph_pair(
    EpigraphFunction f, In v, In s, Bool search, Pair pair, double* work
) except -1 nogil:
    """A normal to the graph is a multiple of `(g, -1)`, for an inner subgradient `g`.

    This needs none of the root searches that make a projection on an epigraph expensive.
    """
    cdef Int width = f.inner.width, size = f.inner.size, start
    cdef double* weights = work + 2 * size
    cdef double* heights = weights + f.groups
    cdef Pair inner = Pair(work, work + size)
    f.arguments(f.groups, v, pair.witness)
    for k in range(f.groups):
        start = k * f.width
        weights[k] = larger(-f.sign[k] * s[start + width], EPSILON * largest(s + start, width))
        for i in range(width):
            pair.subgradient[k * width + i] = s[start + i] / larger(weights[k], TINY)
    derive_pair(f.inner, pair.witness, pair.subgradient, search, inner)
    f.inner.values(0, f.groups, inner.witness, heights)
    for k in range(f.groups):
        start = k * f.width
        for i in range(width):
            pair.witness[start + i] = inner.witness[k * width + i]
            pair.subgradient[start + i] = inner.subgradient[k * width + i] * weights[k]
        pair.witness[start + width] = f.sign[k] * (heights[k] - f.offset[k])
        pair.subgradient[start + width] = -f.sign[k] * weights[k]
    # By entry: beside the level's multiplier, an entry that matters may be as small as rounding.
    for i in range(f.size):
        if abs(pair.subgradient[i] - s[i]) <= SAME * abs(s[i]):
            pair.subgradient[i] = s[i]
    return 0


cdef int fenchel_gaps(Function f, In v, double* values, Pair pair) except -1 nogil:
    """Replace each group's value at `v` by how far it lies above the tangent of the pair."""
    cdef double linear
    cdef double* at_witness = allocate(f.groups)
    try:
        f.values(0, f.groups, pair.witness, at_witness)
        for k in range(f.groups):
            linear = 0.0
            for i in range(k * f.width, (k + 1) * f.width):
                linear += pair.subgradient[i] * (v[i] - pair.witness[i])
            values[k] = abs(values[k] - at_witness[k] - linear)
    finally:
        free(at_witness)
    return 0


cdef double unresolved_gap(Function f, In travel, Pair pair) except? -1 nogil:
    """What subgradients too small to tell from zero may gain, as far as the variables have come."""
    if f.width == 1 or not largest(travel, f.size) > FAR:
        return 0.0
    cdef double gap, top, error = 0.0, rounding = 0.0
    cdef double* work = allocate(3 * f.size)
    cdef Pair other = Pair(work + f.size, work + 2 * f.size)
    try:
        if f.is_epigraph:
            (<EpigraphFunction> f).arguments(f.groups, travel, work)
            (<EpigraphFunction> f).arguments(f.groups, pair.witness, other.witness)
            (<EpigraphFunction> f).arguments(f.groups, pair.subgradient, other.subgradient)
            if f.is_spectral:  # its subgradients come times the level's multiplier
                return gap_of_small_entries((<EpigraphFunction> f).inner, work, other.subgradient)
            return unresolved_gap((<EpigraphFunction> f).inner, work, other)
        gap = gap_of_small_entries(f, travel, pair.subgradient)
        if not f.is_spectral or f.is_indicator:
            return gap
        # Here they may lie along any eigenvector, and only a prox shows them.
        sane_steps(f, pair.witness, pair.subgradient, 1.0, work)
        by_prox(f, pair.witness, pair.subgradient, work, other)
        for k in range(f.groups):
            top = largest(pair.subgradient + k * f.width, f.width)
            for i in range(k * f.width, (k + 1) * f.width):
                error += (other.subgradient[i] - pair.subgradient[i]) * travel[i]
                rounding += ROUNDING * top * abs(travel[i])
        return gap + larger(abs(error) - rounding, 0.0)
    finally:
        free(work)


cdef double gap_of_small_entries(Function f, In travel, In subgradient) noexcept nogil:
    cdef double gap = 0.0, resolution
    for k in range(f.groups):
        resolution = SAME * largest(subgradient + k * f.width, f.width)
        for i in range(k * f.width, (k + 1) * f.width):
            gap += resolution * (abs(subgradient[i]) < 1e3 * resolution) * abs(travel[i])
    return gap


cdef void sane_steps(Function f, In v, In s, double length, double* steps) noexcept nogil:
    """`length` times a step at which `v` and `step * s` are of a size, so that neither is lost.

    Only the entries with a subgradient count: the others may be huge and idle. But a decomposition
    spreads the rounding of any entry over all, and a short step would turn that into a subgradient.
    """
    cdef Int width = f.width
    cdef double top, acting, step, weighted = 0.0, total = 0.0
    for k in range(f.groups):
        top, acting = largest(s + k * width, width), 0.0
        for i in range(k * width, (k + 1) * width):
            acting = larger(acting, abs(v[i]) * (f.is_spectral or abs(s[i]) > SAME * top))
        steps[k * width], weighted, total = acting, weighted + acting * top, total + top
    cdef double typical = weighted / max(total, TINY) or 1.0
    for k in range(f.groups):
        top = largest(s + k * width, width)
        if top != 0:
            step = larger(steps[k * width], typical) / larger(top, 1e-100)
        else:  # a subgradient of zero is shown only by a step in which any other would move `v`
            step = LONG * larger(largest(v + k * width, width), 1.0) ** 2
        fill(steps + k * width, width, length * step)


cdef inline double distance(In a, In b, Int size) noexcept nogil:
    cdef double top = 0.0
    for i in range(size):
        top = larger(abs(a[i] - b[i]), top)
    return top


cdef inline Bool fits(In subgradient, In s, Int width) noexcept nogil:
    return distance(subgradient, s, width) <= SAME * largest(s, width)


cdef Bool all_fit(Function f, In subgradient, In s) noexcept nogil:
    for k in range(f.groups):
        if not fits(subgradient + k * f.width, s + k * f.width, f.width):
            return False
    return True


cdef void keep_closer(Function f, In s, Pair best, Pair other) noexcept nogil:
    """By group. A pair that already fits stays."""
    cdef Int i, width = f.width
    cdef double miss
    for k in range(f.groups):
        i = k * width
        miss = distance(best.subgradient + i, s + i, width)
        if distance(other.subgradient + i, s + i, width) < 0.1 * miss:
            if not fits(best.subgradient + i, s + i, width):
                assign(best.witness + i, other.witness + i, width)
                assign(best.subgradient + i, other.subgradient + i, width)


def derived(Function f, v, s, Bool search):
    """`derive_pair` on arrays."""
    cdef Flat point = flat(v, f.size), claimed = flat(s, f.size)
    cdef Flat witness = np.empty(f.size), subgradient = np.empty(f.size)
    cdef Pair pair = Pair(address(witness), address(subgradient))
    derive_pair(f, address(point), address(claimed), search, pair)
    return witness.base, subgradient.base


def gaps(Function f, v, witness, subgradient):
    """`fenchel_gaps` on arrays."""
    cdef Flat point = flat(v, f.size), values = f.values_of(v)
    cdef Flat p = flat(witness, f.size), g = flat(subgradient, f.size)
    fenchel_gaps(f, address(point), address(values), Pair(address(p), address(g)))
    return values.base
