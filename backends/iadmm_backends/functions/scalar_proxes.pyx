"""The compiled forms of the functions that act by entry. Each oracle's file has the formulas."""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, copysign, exp, fmax, fmin, hypot, log, pow, sqrt
from libc.stdlib cimport free

from iadmm_backends.core.function cimport Function, In, Native, allocate, assign, fill
from iadmm_backends.core.views cimport Int
from iadmm_backends.functions.transcendental cimport exp_in_place, log1p_in_place, wright_omega

cdef double TINY = 1e-300
cdef double STEEPEST = 300.0  # a subgradient of the entropy whose point's square is still finite
cdef Int MOST_TURNS = 50, BATCH = 4000


cdef class ScalarFunction(Native):
    """A subclass gives the `formula`, two derivatives, the prox and the gradient's `inverse`."""

    cdef double lower, infimum

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.lower, self.infimum, self.by_group = oracle.lower, oracle.infimum, True

    cdef double formula(self, double x) noexcept nogil:
        return 0.0

    cdef (double, double) expansion(self, double x) noexcept nogil:
        return 0.0, 0.0

    cdef double solve(self, double v, double step) noexcept nogil:
        return v

    cdef double inverse(self, double s, double near) noexcept nogil:
        return near

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        for i in range(count):
            out[i] = INFINITY if v[i] < self.lower else self.formula(v[i] + 0.0)
        return 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        self.solve_all(count, v, step, stride, out)
        for i in range(count if drift else 0):
            # A second derivative has no value only where it grows without bound.
            drift[i] = fmax(1.0 / (1.0 + step[i * stride] * self.expansion(out[i])[1]), 0.0)
            drift[i] *= (v[i] - out[i]) * (out[i] > self.lower)
        return 0

    cdef int solve_all(self, Int count, In v, In step, Int stride, double* out) except -1 nogil:
        for i in range(count):
            out[i] = self.solve(v[i], step[i * stride])
        return 0

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        for i in range(count):
            out[i] = max(v[i], self.lower)
        return self.lower > -INFINITY

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        for i in range(self.size):
            gradient[i], curvature = self.expansion(v[i])
            if second:
                second[i] = curvature
        return 1

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        for i in range(self.size):
            out[i] = self.inverse(s[i], near[i])
        return 1

    cdef int infima(self, double* out) except -1 nogil:
        return fill(out, self.size, self.infimum)


cdef class ExpFunction(ScalarFunction):
    cdef double formula(self, double x) noexcept nogil:
        return exp(x)

    cdef (double, double) expansion(self, double x) noexcept nogil:
        return exp(x), exp(x)

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        assign(gradient, v, self.size)
        exp_in_place(gradient, self.size)
        return assign(second, gradient, self.size if second else 0)

    cdef double solve(self, double v, double step) noexcept nogil:
        cdef double w = wright_omega(v + log(step))
        cdef double p = log(w) - log(step) if w > 1.0 else v - w
        w = step * exp(p)  # one Newton step restores the digits that the step's logarithm took
        return p - ((p - v) + w) / (1.0 + w) if w < INFINITY else p

    cdef double inverse(self, double s, double near) noexcept nogil:
        return log(max(s, TINY))


cdef class NegLogFunction(ScalarFunction):
    cdef double formula(self, double x) noexcept nogil:
        return -log(x)

    cdef (double, double) expansion(self, double x) noexcept nogil:
        return -1.0 / x, (1.0 / x) * (1.0 / x)

    cdef double solve(self, double v, double step) noexcept nogil:
        # The two roots multiply to `-step`, which gives the small one without cancellation.
        cdef double large = 0.5 * abs(v) + hypot(0.5 * v, sqrt(step))
        return max(large if v > 0 else step / large, DBL_MIN)

    cdef double inverse(self, double s, double near) noexcept nogil:
        return -1.0 / s if s < 0 else near


cdef class NegEntropyFunction(ScalarFunction):
    cdef double formula(self, double x) noexcept nogil:
        return 0.0 if x == 0 else x * log(x)

    cdef (double, double) expansion(self, double x) noexcept nogil:
        return log(x) + 1.0, 1.0 / x

    cdef double solve(self, double v, double step) noexcept nogil:
        cdef double ratio = v / step, w = wright_omega(ratio - 1.0 - log(step))
        # For a small `w`, the second form does not feel the rounding of `log(step)`.
        return v if ratio > 1e20 else step * w if w > 1.0 else exp(ratio - 1.0 - w)

    cdef double inverse(self, double s, double near) noexcept nogil:
        return exp(s - 1.0)

    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil:
        for i in range(self.size):
            if not s[i] < STEEPEST:
                return 0
            point[i], subgradient[i] = exp(s[i] - 1.0), s[i]
        return 1


cdef class HuberFunction(ScalarFunction):
    cdef double M

    def __init__(self, oracle):
        ScalarFunction.__init__(self, oracle)
        self.M = oracle.M

    cdef double formula(self, double x) noexcept nogil:
        cdef double inner = min(abs(x), self.M)
        return inner * (2.0 * abs(x) - inner)

    cdef (double, double) expansion(self, double x) noexcept nogil:
        return 2.0 * min(max(x, -self.M), self.M), 2.0 * (abs(x) < self.M)

    cdef double solve(self, double v, double step) noexcept nogil:
        return copysign(max(abs(v) / (1.0 + 2.0 * step), abs(v) - 2.0 * self.M * step), v)

    cdef double inverse(self, double s, double near) noexcept nogil:
        return 0.5 * s if abs(s) < 2.0 * self.M else near


cdef class PowerFunction(ScalarFunction):
    cdef double p, sign

    def __init__(self, oracle):
        ScalarFunction.__init__(self, oracle)
        self.p, self.sign = oracle.p, oracle.sign

    cdef double formula(self, double x) noexcept nogil:
        return self.sign * raised(abs(x), self.p)

    cdef (double, double) expansion(self, double x) noexcept nogil:
        cdef double p = self.p, side = (x > 0) - (x < 0)
        cdef double first = self.sign * p * side * raised(abs(x), p - 1.0)
        return first, abs(p * (p - 1.0)) * raised(abs(x), p - 2.0)

    cdef double solve(self, double v, double step) noexcept nogil:
        """The equation has three terms: `x`, `|v|` and `c x^(p - 1)`, of which one is the sum of
        the others. It starts without the least, and takes Newton steps in `log x` on the logarithm
        of the two sides' ratio. That bends one way, so they approach the root steadily."""
        cdef double p = self.p, c = step * abs(p), size = abs(v), x, term, move
        if p > 1 and (v == 0 or v < self.lower):
            return 0.0
        if p == 2:
            return v / (1.0 + c)
        x = size if p > 1 else pow(c, 1.0 / (2.0 - p))
        if p < 1 and v > 0:
            x = max(x, v)
        elif TINY < size / c < 1 / TINY:
            x = min(x, raised(size / c, 1.0 / (p - 1.0)))
        else:
            x = min(x, exp((log(size) - log(c)) / (p - 1.0)))
        for _ in range(MOST_TURNS):
            if not DBL_MIN < x < INFINITY:
                break
            term = c * raised(x, p - 1.0)
            if not TINY * max(c, 1.0) < term < INFINITY:
                term = exp(log(c) + (p - 1.0) * log(x))
            if p > 1:
                move = rough_log(x + term, size) * ((x + term) / (x + (p - 1.0) * term))
            elif v > 0:
                move = rough_log(x, v + term) / (1.0 + (1.0 - p) * (term / (v + term)))
            else:
                move = rough_log(x + size, term) / (x / (x + size) + 1.0 - p)
            x = x * exp(-move) if abs(move) > 0.5 else x - x * (move / (1.0 + 0.5 * move))
            if not abs(move) > 1e-9:
                break
        return copysign(max(x, DBL_MIN), v if p > 1 else 1.0)

    cdef double inverse(self, double s, double near) noexcept nogil:
        cdef double root = pow(abs(s / self.p), 1.0 / (self.p - 1.0))
        if self.p < 1:
            return root if s < 0 else near
        return max(copysign(root, s), self.lower)


cdef inline double raised(double x, double p) noexcept nogil:
    """`pow` takes ten times as long as the commonest powers need."""
    if abs(p) == 2 or abs(p) == 1 or abs(p) == 0.5:
        x = x * x if abs(p) == 2 else x if abs(p) == 1 else sqrt(x)
        return x if p > 0 else 1.0 / x
    return x * sqrt(x) if p == 1.5 else pow(x, p)


cdef inline double rough_log(double a, double b) noexcept nogil:
    """`log(a / b)`, to third order, which is as good for Newton's method."""
    return (a - b) / (0.5 * a + 0.5 * b) if 0.5 * b <= a <= 2.0 * b else log(a / b)


cdef class LogisticFunction(ScalarFunction):
    """Its loops take the exponentials of many entries at once."""

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        odds(v, count, out)
        log1p_in_place(out, count)
        for i in range(count):
            out[i] += max(v[i], 0.0)
        return 0

    cdef (double, double) expansion(self, double x) noexcept nogil:
        return from_odds(x, exp(-abs(x)))

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        odds(v, self.size, gradient)
        for i in range(self.size if second else 0):
            second[i] = from_odds(v[i], gradient[i])[1]
        for i in range(self.size):
            gradient[i] = from_odds(v[i], gradient[i])[0]
        return 1

    cdef int solve_all(self, Int count, In v, In step, Int stride, double* out) except -1 nogil:
        cdef Int i = 0
        cdef double* work = allocate(3 * min(count, BATCH))
        try:
            while i < count:
                size = min(count - i, BATCH)
                logistic_prox(size, v + i, step + i * stride, stride, out + i, work)
                i += BATCH
        finally:
            free(work)
        return 0

    cdef double inverse(self, double s, double near) noexcept nogil:
        return log(max(s, TINY)) - log(max(1.0 - s, TINY))


cdef int odds(In v, Int size, double* out) except -1 nogil:
    for i in range(size):
        out[i] = -abs(v[i])
    return exp_in_place(out, size)


cdef inline (double, double) from_odds(double x, double odds) noexcept nogil:
    cdef double likely = 1.0 / (1.0 + odds), unlikely = odds * likely
    return likely if x > 0 else unlikely, likely * unlikely


cdef int logistic_prox(Int n, In v, In step, Int stride, double* x, double* work) except -1 nogil:
    """By symmetry the root is negative, where the equation is convex. Each of Halley's steps leaves
    about the cube of its length."""
    cdef double* target = work + n
    cdef double* steps = work + 2 * n
    cdef double w, rest, rate, newton, move, longest
    for i in range(n):
        steps[i] = step[i * stride]
        target[i] = min(v[i], steps[i] - v[i])
        x[i] = min(target[i], 0.0)
        if steps[i] > 4.0:  # `target - x` is about the root of `w + log(w) = target + log(step)`
            w = max(target[i] + log(steps[i]), 1.0)
            w -= log(w)
            x[i] = fmin(x[i], log(w / (steps[i] - w)))
    for _ in range(MOST_TURNS):
        odds(x, n, work)
        for i in range(n):
            rest = 1.0 / (1.0 + work[i])
            w = steps[i] * work[i] * rest
            rate = 1.0 + w * rest
            newton = ((x[i] - target[i]) + w) / rate
            move = min(0.5 * newton * w * rest * (2.0 * rest - 1.0), 0.5 * rate)
            work[i] = move = newton * (rate / (rate - move))
            x[i] = min(x[i] - move, 0.0)
        longest = 0.0
        for i in range(n):
            longest = max(longest, abs(work[i]))
        if longest <= 4e-6:
            break
    for i in range(n):
        x[i] = copysign(x[i], v[i] - 0.5 * steps[i])
    return 0
