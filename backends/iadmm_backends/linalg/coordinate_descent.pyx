"""Gauss-Seidel sweeps on a quadratic with bounds, with its matrix formed or as `A' W A`."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memcpy
from scipy.linalg.cython_lapack cimport dposv

from iadmm_backends.core.simd cimport axpy, axpy_single, dot, dot3, dot3_single, dot_single
from iadmm_backends.core.views cimport Flat, Flat2, Int, Out, Out2, OutInts, check_signals
from iadmm_backends.linalg.anderson cimport Anderson

from iadmm_backends.linalg.dense import cholesky

ctypedef fused index_t:
    int32_t
    int64_t

cdef struct Model:
    Int columns, rows
    const double* weights
    double factor
    const double* diagonal
    const double* ridge
    const double* first_slope
    const double* start
    const double* low
    const double* high

cdef Int ENTRIES_PER_POLL = 50_000_000  # between two looks for Ctrl-C
cdef Int MOST_FACTORS = 12
cdef Int UNTHREADED_BELOW = 64  # the order of a factor; see `upper_factor`
cdef Int FULL_EVERY = 4  # the sweeps between skip the unknowns that rest on a bound
cdef Int RATE_FROM = 24  # sweeps, after which the rate means something
cdef double LEAST_GAIN = 0.2  # slopes within a sweep can be far below those between sweeps
cdef double ROUNDING = 1e-12  # a relative rise of the value that is no fault of an extrapolation


def solve_bounded(Flat2 H, first_slope, start, Flat low, Flat high, double tolerance):
    """Minimise `first_slope'd + d'Hd / 2` with `low <= start + d <= high`; return `start + d`.

    Sweeps find which unknowns rest on a bound, and a Cholesky factor solves for the rest. The value
    falls at every stage, so a result short of the tolerance is still a descent.
    """
    cdef Out x = start.copy(), slope = first_slope.copy(), direction
    cdef Int n = len(x), count
    cdef Int sweeps = 8 + n // 40 + 100_000 // (n * n + 1000)  # about the time of one factor
    cdef OutInts free = np.empty(n, np.intp)
    for _ in range(MOST_FACTORS):
        if not _relax(H, slope, x, low, high, tolerance, sweeps) > tolerance:
            break
        count = 0
        for i in range(n):
            free[count] = i
            count += low[i] < x[i] < high[i]
        if count:
            direction = _newton_direction(H, slope, free[:count])
            _follow(H, slope, x, low, high, free[:count], direction)
    return x.base


cdef object _newton_direction(Flat2 H, Out slope, OutInts free):
    cdef int order = len(free), one = 1, failed
    cdef Out2 M = np.empty((order, order))
    cdef Out direction = np.empty(order)
    for is_first in (True, False):
        for k in range(order):
            direction[k] = -slope[free[k]]
            for i in range(order):
                M[k, i] = H[free[k], free[i]]
        if not is_first or order >= UNTHREADED_BELOW:
            return cholesky(M.base)(direction.base)
        dposv(b"L", &order, &one, &M[0, 0], &order, &direction[0], &order, &failed)
        if not failed:
            return direction.base


cdef double _relax(
    Flat2 H, Out slope, Out x, Flat low, Flat high, double tolerance, Int sweeps
) except -1:
    """Sweep in place; return the largest slope that the last sweep followed."""
    cdef double worst = 0.0
    cdef Int work = 0
    with nogil:
        for turn in range(sweeps):
            # Many sweeps mean a slow descent, which over-relaxation speeds up.
            stride, worst = 1.0 + 0.65 * turn / (turn + 3), 0.0
            for i in range(len(x)):
                new = min(max(x[i] - stride * slope[i] / H[i, i], low[i]), high[i])
                move = new - x[i]
                if move != 0.0:
                    worst, x[i] = max(worst, abs(slope[i])), new
                    axpy(len(x), move, &H[i, 0], &slope[0])
                    work += len(x)
            if worst <= tolerance:
                break
            if work > ENTRIES_PER_POLL:
                work = check_signals()
    return worst


cdef int _follow(
    Flat2 H, Out slope, Out x, Flat low, Flat high, OutInts free, Out direction
) except -1:
    """Go to the first minimum along the direction. An unknown that meets its bound stays there."""
    cdef Out image = np.zeros(len(x))
    cdef double length
    cdef bint blocked
    with nogil:
        for k in range(len(free)):
            axpy(len(x), direction[k], &H[free[k], 0], &image[0])
        for _ in range(len(free)):
            descent, curvature, length, first = 0.0, 0.0, INFINITY, 0
            for k in range(len(free)):
                i, d = free[k], direction[k]
                if d != 0.0:
                    descent, curvature = descent + d * slope[i], curvature + d * image[i]
                    reach = ((high[i] if d > 0 else low[i]) - x[i]) / d
                    if reach < length:
                        length, first = reach, k
            if not (descent < 0.0 and curvature > 0.0):
                break
            blocked, length = length < -descent / curvature, min(length, -descent / curvature)
            for k in range(len(free)):
                i = free[k]
                x[i] = min(max(x[i] + length * direction[k], low[i]), high[i])
            i, d = free[first], direction[first]
            axpy(len(x), length, &image[0], &slope[0])
            axpy(len(x), -d, &H[i, 0], &image[0])
            if not blocked:
                break
            x[i], direction[first] = high[i] if d > 0 else low[i], 0.0
    return 0


def sweep_to_minimum(
    const index_t[::1] starts, const index_t[::1] places, const floating[::1] data,
    Flat weights, double factor, Flat diagonal, Flat ridge,
    Flat first_slope, Flat start, Flat low, Flat high, Int rows, double tolerance, double budget,
):
    """The same minimum for `H = A' (factor weights) A + diag(ridge)`, on the columns of `A`, with
    Anderson's extrapolation. Equal `weights` are None; `diagonal` is that of `H`.

    Also returns whether it gave up, as it does when its rate would exceed the `budget` of sweeps.
    """
    cdef Int n = len(start), k = 0, work = 0
    cdef size_t size = (n + rows) * sizeof(double)
    cdef Out2 states = np.zeros((2, n + rows + 1))  # each is `x`, and `A` times its move
    cdef Out move = np.empty(n), slopes = np.full(<Int> max(budget, RATE_FROM) + 3, INFINITY)
    cdef double* state = &states[0, 0]
    cdef double* best = &states[1, 0]
    cdef Anderson anderson = Anderson(n, n + rows)
    cdef Model model = Model(
        n, rows, NULL, factor,
        &diagonal[0], &ridge[0], &first_slope[0], &start[0], &low[0], &high[0],
    )
    if weights is not None and rows:
        model.weights = &weights[0]
    cdef double worst = INFINITY, lowest = 0.0, value
    cdef bint is_full, is_mixed = False, is_too_slow = False
    memcpy(state, &start[0], n * sizeof(double))
    with nogil:
        while not is_too_slow:
            is_full = k % FULL_EVERY == 0 or worst <= tolerance
            memcpy(&move[0], state, n * sizeof(double))
            worst = _sweep(starts, places, data, &model, state, is_full)
            value = _value(&model, state)
            if not k:
                tolerance = min(tolerance, LEAST_GAIN * worst)
            if value <= lowest + ROUNDING * abs(lowest) or not is_mixed:
                lowest = value
                memcpy(best, state, size)
                if is_full and worst <= tolerance:
                    break
                for i in range(n):
                    move[i] = state[i] - move[i]
                is_mixed = anderson.mix(state, &move[0])
            else:
                memcpy(state, best, size)
                anderson.clear()
                is_mixed = False
            slopes[k + 1] = min(max(worst, 1.01 * tolerance), slopes[k])
            is_too_slow = k >= RATE_FROM and not _in_time(slopes, k + 1, tolerance, budget - k)
            k, work = k + 1, work + len(data)
            if work > ENTRIES_PER_POLL:
                work = check_signals()
    return states.base[1, :n].copy(), is_too_slow


cdef bint _in_time(Out slopes, Int last, double tolerance, double sweeps) noexcept nogil:
    """Whether so many more sweeps reach the tolerance, at the rate of the later half."""
    cdef Int half = (last + 1) // 2
    cdef double gain = slopes[last] / slopes[last - half] if slopes[last] else 1.0
    return sweeps > 0 and slopes[last] * gain ** (sweeps / half) <= 2 * tolerance


cdef double _sweep(
    const index_t[::1] starts, const index_t[::1] places, const floating[::1] data,
    Model* p, double* x, bint is_full,
) noexcept nogil:
    """Returns the largest slope that was followed. A full column's `places` are never read."""
    cdef double* image = x + p.columns
    cdef double worst = 0.0, product
    cdef Int first, count, m = p.rows
    for i in range(p.columns):
        if not (is_full or (x[i] != p.low[i] and x[i] != p.high[i])):
            continue
        first, count, product = starts[i], starts[i + 1] - starts[i], 0.0
        if count < m or not count:
            for k in range(first, first + count):
                product += data[k] * image[places[k]] * (p.weights[places[k]] if p.weights else 1.0)
        elif floating is double:
            if p.weights:
                product = dot3(m, &data[first], image, p.weights)
            else:
                product = dot(m, &data[first], image)
        elif p.weights:
            product = dot3_single(m, &data[first], image, p.weights)
        else:
            product = dot_single(m, &data[first], image)
        slope = p.first_slope[i] + p.ridge[i] * (x[i] - p.start[i]) + p.factor * product
        new = min(max(x[i] - slope / p.diagonal[i], p.low[i]), p.high[i])
        move = new - x[i]
        if move != 0.0:
            worst, x[i] = max(worst, min(abs(slope), abs(move) * p.diagonal[i])), new
            if count < m or not count:
                for k in range(first, first + count):
                    image[places[k]] += move * data[k]
            elif floating is double:
                axpy(m, move, &data[first], image)
            else:
                axpy_single(m, move, &data[first], image)
    return worst


cdef double _value(Model* p, const double* x) noexcept nogil:
    cdef const double* image = x + p.columns
    cdef Int m = p.rows
    cdef double value = dot3(m, image, image, p.weights) if p.weights else dot(m, image, image)
    value *= 0.5 * p.factor
    for i in range(p.columns):
        value += (x[i] - p.start[i]) * (p.first_slope[i] + 0.5 * p.ridge[i] * (x[i] - p.start[i]))
    return value
