"""The projection on an epigraph, by the root `s` of `f(prox(v, s)) = t + s` for each group.

The left side falls with `s` at the rate `g'Jg`, where `g = (v - prox(v, s)) / s` and `J` is the
Jacobian of the prox. Each step solves a rational model with that value and rate, bent through the
point before. It is Newton's step where the function is straight, and copes where it is like `1/s`.
A bracket on the root makes the search safe. A second-order cone needs no search.
"""

cimport cython
import numpy as np

from libc.math cimport INFINITY, sqrt
from libc.stdlib cimport free

from iadmm_backends.core.function cimport (
    address, allocate, assign, at, fill, flat, unfinished_proxes,
)
from iadmm_backends.core.views cimport EPSILON, Flat, check_signals
from iadmm_backends.functions.calculus cimport TransformedFunction
from iadmm_backends.functions.norm_proxes cimport Norm2Function, cone_factor, length

cdef double LEAST_STEP = 1e-290
cdef Int MOST_TURNS = 200
cdef Int BATCH = 512  # entries, whose work space stays in the cache


cdef struct Search:
    Int group
    double step, level, low, high, last_step, last_value, shrink, height
    double reserve  # Newton's step from the low end of the bracket
    Bool is_straight, is_done


@cython.final
cdef class EpigraphFunction(Native):
    """The indicator of `inner(v) <= sign * t + offset` for each group `(v, t)`, or if `two_sided`
    of `inner(v) <= -|t|`, which on either side of `t = 0` is such a set."""

    def __init__(self, oracle, Bool two_sided=False):
        Function.__init__(self, oracle)
        self.inner, self.is_epigraph = oracle.inner.compile(), not two_sided
        self.sign = self.held(oracle.sign, self.groups)
        self.offset = self.held(oracle.offset, self.groups)
        self.by_group = self.inner.by_group
        self.is_cone = isinstance(self.inner, Norm2Function)
        self.weight.number = self.stretch.number = 1.0
        if isinstance(self.inner, TransformedFunction):
            f = <TransformedFunction> self.inner
            self.is_cone = isinstance(f.inner, Norm2Function)
            self.weight, self.stretch, self.shift = f.weight, f.stretch, f.shift

    cdef void arguments(self, Int count, In v, double* out) noexcept nogil:
        """The entries that the inner function reads."""
        for k in range(count):
            assign(out + k * self.inner.width, v + k * self.width, self.inner.width)

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef double level, offset, rounding
        cdef double* x = allocate(count * self.width)
        try:
            self.arguments(count, v, x)
            self.inner.values(first, count, x, out)
        finally:
            free(x)
        for k in range(count):
            offset = self.offset[first + k]
            level = level_of(self, first + k, v[(k + 1) * self.width - 1])
            rounding = (64 + self.width) * EPSILON * (abs(level) + abs(offset))
            out[k] = 0.0 if out[k] <= level + rounding else INFINITY
        return 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        fill(drift, count * self.width if drift else 0, 0.0)
        return self.projection(first, count, v, out, NULL)

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        return 0 if self.is_epigraph else fill(out, self.size, 0.0)

    cdef int projection(
        self, Int first, Int count, In v, double* out, double* roots
    ) except -1 nogil:
        """`roots` may be NULL."""
        cdef Int k = 0, width = self.width
        cdef Int batch = min(count, 1 + BATCH // width) if self.by_group else count
        cdef double* work = allocate(batch * (4 * width + sizeof(Search) // sizeof(double) + 1))
        try:
            while k < count:
                (on_cones if self.is_cone else on_graphs)(
                    self, first + k, min(batch, count - k), v + k * width,
                    out + k * width, roots + k if roots else NULL, work,
                )
                k += batch
        finally:
            free(work)
        return 0

    def projection_and_roots(self, v):
        cdef Flat given = flat(v, self.size), p = np.empty(self.size), roots = np.zeros(self.groups)
        self.projection(0, self.groups, address(given), address(p), address(roots))
        return p.base, roots.base


cdef inline double level_of(EpigraphFunction f, Int k, double t) noexcept nogil:
    return f.sign[k] * t + f.offset[k] if f.is_epigraph else -abs(t)


cdef inline double at_height(EpigraphFunction f, Int k, double t, double height) noexcept nogil:
    """Where `t` moves to have this level. Rounding must not take it to the other of two sides."""
    if f.is_epigraph:
        return f.sign[k] * (height - f.offset[k]) + 0.0
    return 0.0 if height >= 0 else height if t < 0 else -height


cdef int on_cones(
    EpigraphFunction f, Int first, Int count, In v, double* out, double* roots, double* x
) except -1 nogil:
    cdef Int width = f.inner.width, start
    cdef double* heights = x + count * width
    cdef double* kept = heights + count
    cdef double level, slope
    for k in range(count):
        start, own = (first + k) * width, v + k * f.width
        apex, moved = out + k * f.width, x + k * width
        for i in range(width):
            apex[i] = -at(f.shift, start + i) / at(f.stretch, start + i) + 0.0
            moved[i] = own[i] - apex[i]
        level = level_of(f, first + k, own[width])
        slope = at(f.weight, start) * abs(at(f.stretch, start))
        kept[k] = cone_factor(length(moved, width), level, slope)
        for i in range(width):
            moved[i] = apex[i] + kept[k] * moved[i] if kept[k] < 1.0 else own[i]
    f.inner.values(first, count, x, heights)
    for k in range(count):
        last = (k + 1) * f.width - 1
        assign(out + k * f.width, x + k * width, width)
        out[last] = v[last]
        if kept[k] < 1.0 or heights[k] > level_of(f, first + k, v[last]):
            out[last] = at_height(f, first + k, v[last], heights[k])
    return 0


cdef int on_graphs(
    EpigraphFunction f, Int first, Int count, In v, double* out, double* roots, double* x
) except -1 nogil:
    """Where the nearest point of the domain is low enough, it is the projection."""
    cdef Int width = f.inner.width, size = count * width, above = 0, k
    cdef double* nearest = x + size
    cdef double* p = x + 2 * size
    cdef double* drift = x + 3 * size
    cdef double* values = x + 4 * size
    cdef Search* searches = <Search*> (values + count)
    cdef double level
    f.arguments(count, v, x)
    f.inner.project(first, count, x, nearest)
    f.inner.values(first, count, nearest, values)
    for k in range(count):
        assign(out + k * f.width, nearest + k * width, width)
        out[k * f.width + width] = v[k * f.width + width]
        level = level_of(f, first + k, v[k * f.width + width])
        if values[k] > level:
            searches[above] = started(k, x + k * width, width, level, values[k])
            above += 1
    if f.by_group:
        for j in range(above):
            k, i = searches[j].group, searches[j].group * width
            search_alone(f.inner, first + k, &searches[j], x + i, nearest + i, p + i, drift)
    elif above:
        with gil:
            search_together(f.inner.part(first, count), searches, above, x, nearest, p)
    for search in searches[:above]:
        k, last = search.group, search.group * f.width + width
        assign(out + k * f.width, p + k * width, width)
        out[last] = at_height(f, first + k, v[last], search.height)
        if roots:
            roots[k] = search.step
    return 0


cdef int search_alone(
    Function f, Int k, Search* search, In v, In nearest, double* p, double* drift
) except -1 nogil:
    """A prox that runs out of steps ends the search, at some point of the set."""
    cdef Int turn = 0, unfinished = unfinished_proxes()
    cdef double value
    while not search.is_done:
        f.proxes(k, 1, v, &search.step, 0, p, drift)
        f.values(k, 1, p, &value)
        turn = turn if unfinished_proxes() == unfinished else MOST_TURNS
        advance(search, f.width, v, nearest, p, drift, value, turn)
        turn += 1
    return 0


cdef int search_together(
    object oracle, Search* searches, Int count, In v, In nearest, double* p
) except -1:
    """For a function in Python, where a call on all groups costs as much as a call on one."""
    cdef Int width = oracle.width, turn = 0, unfinished = unfinished_proxes(), i
    cdef double[:, ::1] x, steps, points, drift
    cdef double[::1] values
    cdef Function f
    cdef list active = [], going = list(range(count))
    while going:
        # Finished groups ride along, at their last step, until dropping them pays.
        if not active or (len(active) > 64 and len(going) <= 0.6 * len(active)):
            active = going
            groups = np.array([searches[<Int> j].group for j in active])
            entries = (groups[:, None] * width + np.arange(width)).ravel()
            f = (oracle if len(active) == oracle.groups else oracle.take(entries)).compile()
            x, steps, points, drift = np.empty((4, len(active), width))
            values = np.empty(len(active))
        for k in range(f.groups):
            search = &searches[<Int> active[k]]
            assign(&x[k, 0], v + search.group * width, width)
            fill(&steps[k, 0], width, search.step)
        f.proxes(0, f.groups, &x[0, 0], &steps[0, 0], f.groups > 1, &points[0, 0], &drift[0, 0])
        f.values(0, f.groups, &points[0, 0], &values[0])
        check_signals()
        turn, going = turn if unfinished_proxes() == unfinished else MOST_TURNS, []
        for k in range(f.groups):
            search = &searches[<Int> active[k]]
            if not search.is_done:
                i = search.group * width
                assign(p + i, &points[k, 0], width)
                advance(search, width, v + i, nearest + i, p + i, &drift[k, 0], values[k], turn)
            if not search.is_done:
                going.append(active[k])
        turn += 1
    return 0


cdef Search started(Int group, In v, Int width, double t, double value) noexcept nogil:
    cdef double size = abs(t), excess = value - t
    for i in range(width):
        size = max(size, abs(v[i]))
    # The root is a part of the distance to the epigraph, so seldom more than the point's size.
    cdef double step = max(min(excess, size if size > 0 else 1.0) / (1 + width), LEAST_STEP)
    return Search(group, step, t, 0.0, 2.0 * excess, 0.0, value, 0.125, t, 0.0, False, False)


cdef void advance(
    Search* search, Int width, In v, In nearest, In p, In drift, double value, Int turn
) noexcept nogil:
    """Choose the next step, or finish."""
    cdef double s = search.step, t = search.level, low = search.low, high = search.high
    cdef double rate = 0.0, size = 0.0, moved = 0.0, top_speed = 0.0, travel = 0.0, speed, shift
    cdef double noise = abs(t) + s  # what rounding does to the excess
    for i in range(width):
        speed, shift = drift[i] / s, abs(nearest[i] - p[i])
        if speed != 0.0:
            rate += (v[i] - p[i]) / s * speed
        noise += max(abs(speed * v[i]), shift / s * abs(p[i]))
        size, moved = max(size, abs(v[i])), max(moved, shift)
        top_speed, travel = max(top_speed, abs(speed), shift / s), travel + shift * shift
    rate = max(rate, 0.0)
    noise = 2.0 * EPSILON * noise if noise < INFINITY else 0.0
    # Where `f` is steep, aim just inside: raising `t` by the noise would move it too far.
    cdef double margin = noise if noise > 64.0 * EPSILON * (abs(t) + s + size) and rate > 1 else 0.0
    cdef double excess = value - t - s + margin, new = s + excess / (1.0 + rate)
    cdef double gain = abs(excess / (search.last_value - t - search.last_step + margin))

    if excess > 0:
        low, high, search.reserve = s, min(high, s + 2.0 * excess), new
    else:
        low, high = max(low, s + 2.0 * excess), s
    if rate == 0.0 and excess < 0:  # a flat stretch: the path has corners, not a bend
        search.is_straight = True
    if not search.is_straight:
        new = s + model_step(excess, rate, search.last_step - s, search.last_value - value)
    if not low < new < high:
        new = search.reserve
    if turn == 0 and not new > low:  # far past the root: go by the mean slope of the path
        new = (search.last_value - t) / (1.0 + (search.last_value - value) ** 2 / travel)
    cdef Bool slow = turn % 2 == 1 and ((turn > 3 and gain > 0.2) or turn > 24)
    if slow or not low < new < high:
        if high == INFINITY:
            new = min(low / search.shrink, 1e300)
        else:
            new = max(sqrt(low) * sqrt(high), high * search.shrink)
        search.shrink = max(search.shrink * search.shrink, 1e-100)
    # Once all steps in the bracket give the same point, end on its feasible side.
    cdef double span = (high - low) / (4.0 * EPSILON)
    if span <= low or (high <= 2.0 * low and span <= abs(t) + s and span * top_speed <= size):
        new = high
    new = max(new, LEAST_STEP)

    # The noise is an estimate, and never excuses a point that is plainly outside.
    cdef double slack = 8.0 * sqrt(width)
    cdef Bool feasible = value - t - s <= 64.0 * slack * EPSILON * (abs(t) + s + size)
    cdef Bool stalled = gain > 0.5 and turn > 1
    search.is_done = (
        (feasible and abs(excess) <= (slack if stalled else 1.0) * noise)
        or (excess < 0 and s <= EPSILON * abs(t) and moved <= EPSILON * size)
        or new == s
        or excess != excess
        or turn == MOST_TURNS
    )
    if not search.is_done:
        search.step, search.low, search.high = new, low, high
        search.last_step, search.last_value = s, value
    elif rate <= 1.0 and s > EPSILON * abs(t) and abs(excess) <= 16.0 * noise:
        search.height = value  # of two equal heights, the one that is less sensitive to `s`
    else:
        search.height = max(value, t + s)


cdef double model_step(double excess, double rate, double back, double rise) noexcept nogil:
    """The root of `excess = d + rate d / (1 + bend d)`. The value gains `rise` at `d = back`."""
    cdef double newton = excess / (1.0 + rate)
    if rate == 0.0 or not rise * back < 0.0:
        return newton
    cdef double bent = (-rate / rise - 1.0 / back) * newton, middle = 1.0 - bent
    cdef double root = sqrt(max(middle * middle + 4.0 * bent / (1.0 + rate), 0.0))
    if middle > 0:
        return 2.0 * newton / (middle + root)
    return excess * (root - middle) / (2.0 * bent)
