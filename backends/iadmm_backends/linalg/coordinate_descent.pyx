"""Gauss-Seidel sweeps on a quadratic with bounds, with its matrix formed or as `A' W A`."""

import numpy as np

from cython cimport floating
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t

from iadmm_backends.core.simd cimport axpy, axpy_single, dot, dot3, dot3_single, dot_single
from iadmm_backends.core.views cimport Flat, Flat2, Int, Ints, Out, View, check_signals

ctypedef fused index_t:
    int32_t
    int64_t

cdef Int _ENTRIES_PER_POLL = 100_000_000  # between two looks for Ctrl-C


def relax(Flat2 H, Out slope, Out x, View low, View high, double tolerance, Int sweeps):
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
            if work > _ENTRIES_PER_POLL:
                work = check_signals()
    return worst


def follow(Flat2 H, Out slope, Out x, View low, View high, Ints free, Out direction):
    """Go to the first minimum along the direction. An unknown that meets its bound stays there."""
    cdef Out image = np.zeros(len(x))
    cdef double length
    cdef bint blocked
    with nogil:
        for k in range(len(free)):
            axpy(len(x), direction[k], &H[free[k], 0], &image[0])
        for _ in range(len(free)):
            descent, bend, length, first = 0.0, 0.0, INFINITY, 0
            for k in range(len(free)):
                i, d = free[k], direction[k]
                if d != 0.0:
                    descent, bend = descent + d * slope[i], bend + d * image[i]
                    room = ((high[i] if d > 0 else low[i]) - x[i]) / d
                    if room < length:
                        length, first = room, k
            if not (descent < 0.0 and bend > 0.0):
                break
            blocked, length = length < -descent / bend, min(length, -descent / bend)
            for k in range(len(free)):
                i = free[k]
                x[i] = min(max(x[i] + length * direction[k], low[i]), high[i])
            i, d = free[first], direction[first]
            axpy(len(x), length, &image[0], &slope[0])
            axpy(len(x), -d, &H[i, 0], &image[0])
            if not blocked:
                break
            x[i], direction[first] = high[i] if d > 0 else low[i], 0.0


def sweep(
    const index_t[::1] starts, const index_t[::1] places, const floating[::1] data,
    Flat weights, double factor,
    View diagonal, View ridge, View first_slope, View start, View low, View high,
    Out x, Out image, bint full,
):
    """Sweep in place; return the largest slope that was followed, and the value reached.

    A full column's `places` are never read. Equal weights are None, and just their `factor`.
    """
    cdef double worst = 0.0, value = 0.0, pull
    cdef bint even = weights is None
    cdef Int first, count, m = len(image)
    with nogil:
        for i in range(len(x)):
            if full or (x[i] != low[i] and x[i] != high[i]):
                first, count, pull = starts[i], starts[i + 1] - starts[i], 0.0
                if count < m or not count:
                    for k in range(first, first + count):
                        pull += data[k] * image[places[k]] * (1.0 if even else weights[places[k]])
                elif floating is double:
                    if even:
                        pull = dot(m, &data[first], &image[0])
                    else:
                        pull = dot3(m, &data[first], &image[0], &weights[0])
                elif even:
                    pull = dot_single(m, &data[first], &image[0])
                else:
                    pull = dot3_single(m, &data[first], &image[0], &weights[0])
                slope = first_slope[i] + ridge[i] * (x[i] - start[i]) + factor * pull
                new = min(max(x[i] - slope / diagonal[i], low[i]), high[i])
                move = new - x[i]
                if move != 0.0:
                    worst, x[i] = max(worst, min(abs(slope), abs(move) * diagonal[i])), new
                    if count < m or not count:
                        for k in range(first, first + count):
                            image[places[k]] += move * data[k]
                    elif floating is double:
                        axpy(m, move, &data[first], &image[0])
                    else:
                        axpy_single(m, move, &data[first], &image[0])
            value += (x[i] - start[i]) * (first_slope[i] + 0.5 * ridge[i] * (x[i] - start[i]))
        if m and even:
            value += 0.5 * factor * dot(m, &image[0], &image[0])
        elif m:
            value += 0.5 * factor * dot3(m, &image[0], &image[0], &weights[0])
    return worst, value
