"""The compiled forms of the functions of a group whose prox has the Jacobian `diagonal + ray ray'`.

Each oracle's file has the formulas.
"""

import numpy as np

from libc.math cimport INFINITY, cbrt, exp, hypot, log, log1p, sqrt
from libc.stdlib cimport free

from iadmm_backends.core.function cimport Groupwise, In, address, allocate, assign, fill, flat
from iadmm_backends.core.views cimport EPSILON, Bool, Flat, Int, OutMask
from iadmm_backends.functions.norm_proxes cimport length
from iadmm_backends.functions.transcendental cimport exp_in_place, wright_omega

cdef double LEAST_LOG = -690.0  # of `t`, relative to the point: below it, `t` is as good as zero
cdef double LOG_RANGE = 700.0  # no ratio has a larger logarithm
cdef double TINY = 1e-300
cdef Int MOST_TURNS = 100


cdef class RankOne(Groupwise):
    """A subclass gives the prox and its Jacobian. Unless it overrides `project` and `witness`, it
    is homogeneous, and the last `signed_entries` of a group must not be negative."""

    cdef Int signed_entries

    cdef void solve(self, Int k, In v, double step, double* p) noexcept nogil:
        pass

    cdef Bool jacobian(
        self, Int k, In v, double step, In p, double* diagonal, double* ray
    ) noexcept nogil:
        """Whether there is a ray."""
        return False

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        self.solve(k, v, step, out)
        if drift == NULL:
            return 0
        cdef double along = 0.0
        cdef double* ray = allocate(self.width)
        if not self.jacobian(k, v, step, out, drift, ray):
            fill(ray, self.width, 0.0)
        for i in range(self.width):
            along += ray[i] * (v[i] - out[i])
        for i in range(self.width):
            drift[i] = drift[i] * (v[i] - out[i]) + along * ray[i]
        free(ray)
        return 0

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        assign(out, v, count * self.width)
        for k in range(1, count + 1):
            for i in range(k * self.width - self.signed_entries, k * self.width):
                out[i] = max(v[i], 0.0)
        return self.signed_entries > 0

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        return fill(out, self.size, 0.0)

    def jacobian_of(self, v, steps, p):
        """The diagonal, a row with each group's ray, and which groups have one."""
        cdef Flat given = flat(v, self.size), point = flat(p, self.size)
        cdef Flat step = flat(steps, self.groups)
        cdef Flat diagonal = np.empty(self.size), rays = np.zeros(self.size)
        cdef OutMask has_ray = np.empty(self.groups, np.bool_)
        for k in range(self.groups):
            i = k * self.width
            has_ray[k] = self.jacobian(
                k, &given[i], step[k], &point[i], address(diagonal) + i, address(rays) + i
            )
        return diagonal.base, rays.base.reshape(self.groups, self.width), has_ray.base


cdef class LogSumExpFunction(RankOne):
    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef double* powers = allocate(count * self.width)
        try:
            exp_below_top(v, count, self.width, powers)
            for k in range(count):
                i = k * self.width
                out[k] = top_of(v + i, self.width) + log(total_of(powers + i, self.width))
        finally:
            free(powers)
        return 0

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        exp_below_top(v, self.groups, self.width, gradient)
        for k in range(self.groups):
            total = total_of(gradient + k * self.width, self.width)
            for i in range(k * self.width, (k + 1) * self.width):
                gradient[i] /= total
        for i in range(self.size if second else 0):
            second[i] = gradient[i] * (1.0 - gradient[i])
        return 1

    cdef void solve(self, Int k, In v, double step, double* q) noexcept nogil:
        cdef double top = top_of(v, self.width), total = 0.0, rates, fall, level, top_share
        for i in range(self.width):
            total += exp(v[i] - top)
        top_share = step / total
        while True:
            level, total, rates = top_share + log(top_share), 0.0, 0.0
            for i in range(self.width):
                q[i] = wright_omega(v[i] - top + level)
                total, rates = total + q[i], rates + q[i] / (1.0 + q[i])
            fall = (total - step) / rates
            total = fall * (top_share / (1.0 + top_share))
            # The last step is taken to first order, so its square is the error.
            if not total > max(1e-8 * min(top_share, 1.0), 4 * EPSILON * top_share):
                break
            top_share -= total
        for i in range(self.width):
            q[i] = v[i] - (q[i] - q[i] / (1.0 + q[i]) * fall)

    cdef Bool jacobian(
        self, Int k, In v, double step, In p, double* diagonal, double* ray
    ) noexcept nogil:
        cdef double top = top_of(p, self.width), total, q
        for i in range(self.width):
            ray[i] = exp(p[i] - top)
        total = total_of(ray, self.width)
        for i in range(self.width):  # `v - p` has lost the digits of the small shares
            q = v[i] - p[i] if v[i] - p[i] > 1.0 else step * (ray[i] / total)
            diagonal[i], ray[i] = 1.0 / (1.0 + q), q / (1.0 + q)
        total = sqrt(total_of(ray, self.width))
        for i in range(self.width):
            ray[i] /= total
        return True

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        cdef double value
        for k in range(self.groups):
            self.values(k, 1, near + k * self.width, &value)
            for i in range(k * self.width, (k + 1) * self.width):
                out[i] = log(max(s[i], TINY)) + value
        return 1


cdef inline double top_of(In v, Int size) noexcept nogil:
    cdef double top = v[0]
    for i in range(1, size):
        top = max(top, v[i])
    return top


cdef inline double total_of(In v, Int size) noexcept nogil:
    cdef double total = 0.0
    for i in range(size):
        total += v[i]
    return total


cdef int exp_below_top(In v, Int groups, Int width, double* out) except -1 nogil:
    for k in range(groups):
        top = top_of(v + k * width, width)
        for i in range(k * width, (k + 1) * width):
            out[i] = v[i] - top
    return exp_in_place(out, groups * width)


cdef class QuadOverLinFunction(RankOne):
    def __cinit__(self):
        self.signed_entries = 1

    cdef double group_value(self, Int k, In v) noexcept nogil:
        cdef double norm = length(v, self.width - 1), y = v[self.width - 1]
        return norm * (norm / y) if y > 0 else 0.0 if y == 0 and norm == 0 else INFINITY

    cdef void solve(self, Int k, In v, double step, double* p) noexcept nogil:
        cdef Int last = self.width - 1
        cdef double norm = length(v, last), base = v[last] + 2.0 * step, curved, lower, y
        # From above its root, Newton's method falls steadily on this convex cubic.
        cdef double r = cbrt(norm) / cbrt(step) * 1.000001
        r = min(r, norm / base) if base > 0 else r + sqrt(-base) / sqrt(step)
        while r > 0:
            curved = step * r * r
            lower = r - r * ((curved + base - norm / r) / (3.0 * curved + base))
            if not lower < r:
                break
            r = lower
        # Of two equal formulas, the one that cancels less.
        y = norm / r - 2.0 * step if base < 0 else v[last] + step * r * r
        p[last] = y = 0.0 if y <= 0 else y
        for i in range(last):
            p[i] = v[i] * (y / (y + 2.0 * step)) + 0.0

    cdef Bool jacobian(
        self, Int k, In v, double step, In p, double* diagonal, double* ray
    ) noexcept nogil:
        cdef Int last = self.width - 1
        cdef double total = p[last] + 2.0 * step, lost = 2.0 * step / total
        # `hypot(1, sqrt(lost) * ratio)`, times the total so that nothing overflows.
        cdef double size = hypot(total, sqrt(lost) * length(v, last))
        for i in range(last):
            diagonal[i], ray[i] = p[last] / total, v[i] * (lost / size)
        diagonal[last], ray[last] = 0.0, total / size
        return p[last] > 0

    cdef int infima(self, double* out) except -1 nogil:
        return fill(out, self.groups, 0.0)


cdef class RelEntrFunction(RankOne):
    def __cinit__(self):
        self.signed_entries = 2

    cdef double group_value(self, Int k, In v) noexcept nogil:
        cdef double x = v[0], y = v[1]
        if x < 0 or y < 0 or (y == 0 and x > 0):
            return INFINITY
        if x == 0:
            return 0.0
        if 0.5 * y < x < 2.0 * y:
            return x * log1p((x - y) / y)
        return x * (log(x / y) if TINY < x / y < 1.0 / TINY else log(x) - log(y))

    cdef void solve(self, Int k, In v, double step, double* p) noexcept nogil:
        cdef double a = v[0], b = v[1]
        p[0] = p[1] = 0.0
        if b < 0 and a <= step * (1.0 + log(-b) - log(step)):
            return
        cdef double r = entropy_ratio(a, b, step), shift = step * (1.0 + log(r))
        # Either entry has a formula of its own. Take the one that cancels less.
        if r < TINY:
            p[1] = max(b, 0.0)
        elif b >= 0 or -b * r <= abs(a) + abs(shift) + step:
            p[1] = max(b + step * r, 0.0)
            p[0] = r * p[1]
        elif a > shift:
            p[0], p[1] = a - shift, max((a - shift) / r, 5e-324)

    cdef Bool jacobian(
        self, Int k, In v, double step, In p, double* diagonal, double* ray
    ) noexcept nogil:
        """One along the ray through `p`, where the function is linear, and less across it."""
        diagonal[0] = diagonal[1] = 0.0
        if not p[1] > 0:
            return False
        cdef double norm = hypot(p[0], p[1]), flatness = p[0] * (p[1] / norm) ** 2
        cdef double size = sqrt(step / (flatness + step))
        diagonal[0] = diagonal[1] = flatness / (flatness + step)
        ray[0], ray[1] = size * (p[0] / norm), size * (p[1] / norm)
        return True


cdef double entropy_ratio(double a, double b, double step) noexcept nogil:
    """The equation is convex in `log r`, so from above its root Newton's method falls steadily."""
    cdef double r = max(ratio_at(max(a, 0.0), b, step), exp(-1.0)), unit, excess, lower
    r = min(r, ratio_at(max(a, 0.0) + LOG_RANGE * step, b, step), 1.0 / TINY)
    if a < LOG_RANGE * step:
        r = min(r, exp(a / step - 1.0))
    while r >= TINY:
        unit = max(r, 1.0)  # keeps the squares in range
        excess = r / unit * (b + step * r) + (step * (1.0 + log(r)) - a) / unit
        lower = r * exp(-excess / (r / unit * (b + 2.0 * step * r) + step / unit))
        if not lower < r:
            break
        r = lower
    return r


cdef double ratio_at(double x, double b, double step) noexcept nogil:
    """The positive root of `r (b + step r) = x`."""
    cdef double root = hypot(b, 2.0 * sqrt(step) * sqrt(x))
    return 2.0 * x / (b + root) if b > 0 else (root - b) / (2.0 * step)


cdef class NegGeoMeanFunction(RankOne):
    cdef In weights

    def __init__(self, oracle):
        RankOne.__init__(self, oracle)
        self.weights, self.signed_entries = self.held(oracle.weights.ravel(), self.size), self.width

    cdef double group_value(self, Int k, In v) noexcept nogil:
        cdef double low = v[0], top = top_of(v, self.width), total = 0.0
        for i in range(self.width):
            low = min(low, v[i])
        if low <= 0:
            return INFINITY if low < 0 else 0.0
        for i in range(self.width):
            logarithm = log(v[i] / top) if v[i] / top > TINY else log(v[i]) - log(top)
            total += self.weights[k * self.width + i] * logarithm
        return -top * exp(total)

    cdef void solve(self, Int k, In v, double step, double* p) noexcept nogil:
        cdef In w = self.weights + k * self.width
        cdef double t = mean_root(v, w, self.width, step), side, root
        for i in range(self.width):
            side = 2.0 * sqrt(w[i]) * t
            root = hypot(v[i], side)
            p[i] = 0.5 * (v[i] + root) if v[i] >= 0 else 0.5 * side * (side / (root - v[i]))

    cdef Bool jacobian(
        self, Int k, In v, double step, In p, double* diagonal, double* ray
    ) noexcept nogil:
        cdef In w = self.weights + k * self.width
        cdef double t = sqrt(step) * sqrt(0.0 - self.group_value(k, p)), total = 0.0
        for i in range(self.width):
            diagonal[i] = p[i] / (2.0 * p[i] - v[i]) if p[i] > 0 else 0.0
            ray[i] = t * w[i] / (2.0 * p[i] - v[i]) if p[i] > 0 else 0.0
            total += w[i] * diagonal[i]
        for i in range(self.width):
            ray[i] /= sqrt(max(total, TINY))
        return t > 0


cdef double mean_root(In v, In w, Int size, double step) noexcept nogil:
    """`t`, by Newton's method on its logarithm, in which the equation falls."""
    cdef double top = 0.0, unit = step, t, excess, fall, noise, a, root, larger, new
    for i in range(size):
        top, unit = max(top, v[i]), max(unit, abs(v[i]))
    cdef double log_step = log(step) - log(unit)
    cdef double low = LEAST_LOG, high = log(step + sqrt(step) * sqrt(top)) - log(unit), at = high
    cdef Bool tried_low = False
    for _ in range(MOST_TURNS):
        t = exp(at)
        excess, fall, noise = log_step - 2.0 * at, 0.0, abs(log_step) + 2.0 * abs(at) + 1.0
        for i in range(size):
            a = v[i] / unit
            root = hypot(a, 2.0 * sqrt(w[i]) * t)
            larger = 0.5 * (abs(a) + root)
            if a >= 0:
                excess += w[i] * log(larger)
                fall += 2.0 * w[i] * larger / root
            else:
                excess += w[i] * (log(w[i] / larger) + 2.0 * at)
                fall += 2.0 * w[i] * w[i] * (t / larger) * (t / root)
        if excess > 0:
            low, tried_low = at, True
        elif at <= LEAST_LOG:
            return 0.0
        else:
            high = at
        new = at + excess / max(fall, TINY)
        if abs(excess) <= 2.0 * EPSILON * noise:
            return unit * t * exp(new - at) if abs(new - at) < 1e-6 else unit * t
        if not low < new < high:
            new = 0.5 * (low + high) if tried_low else low
        if new == at or excess != excess:
            break
        at = new
    return unit * exp(at)
