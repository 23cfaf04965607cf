"""Loops on a matrix in compressed rows or columns: its lines' starts, places and values."""

import numpy as np

from libc.stdint cimport int32_t, int64_t

from iadmm_backends.core.views cimport Flat, Int, Ints, Out, Out2, View, check_signals

ctypedef fused index_t:
    int32_t
    int64_t

cdef Int _UPDATES_PER_POLL = 20_000_000  # between two looks for Ctrl-C
cdef Int _STRIP = 16  # lines that are read across together


def add_row_sums(
    Int first, Int last, Ints order,
    const index_t[::1] starts, const index_t[::1] places, Flat data, Flat v, Out out,
):
    """Add the products of some lines with `v` to the entries of `out` that `order` names."""
    with nogil:
        for i in range(first, last):
            total = 0.0
            for k in range(<Int>starts[i], <Int>starts[i + 1]):
                total += data[k] * v[places[k]]
            out[order[i]] += total


def taken(const index_t[::1] starts, const index_t[::1] places, Flat data, Ints index):
    """These lines."""
    kind = np.int32 if index_t is int32_t else np.int64
    cdef index_t[::1] ends = np.zeros(len(index) + 1, kind)
    for k in range(len(index)):
        ends[k + 1] = ends[k] + (starts[index[k] + 1] - starts[index[k]])
    cdef index_t[::1] own = np.empty(ends[len(index)], kind)
    cdef Out values = np.empty(len(own))
    with nogil:
        for k in range(len(index)):
            source, first = <Int>starts[index[k]], <Int>ends[k]
            for j in range(ends[k + 1] - first):
                own[first + j], values[first + j] = places[source + j], data[source + j]
    return ends.base, own.base, values.base


def transposed(const index_t[::1] starts, const index_t[::1] places, Flat data, Int count):
    """The `count` lines that cross these."""
    kind = np.int32 if index_t is int32_t else np.int64
    cdef index_t[::1] ends = np.zeros(count + 2, kind)
    cdef index_t[::1] own = np.empty(starts[len(starts) - 1], kind)
    cdef Out values = np.empty(len(own))
    with nogil:
        for k in range(len(own)):
            ends[places[k] + 2] += 1
        for i in range(count):
            ends[i + 2] += ends[i + 1]
        for i in range(len(starts) - 1):
            for k in range(<Int>starts[i], <Int>starts[i + 1]):
                at = ends[places[k] + 1]  # it moves from the start of its line to the end
                own[at], values[at], ends[places[k] + 1] = i, data[k], at + 1
    return ends.base[:count + 1], own.base, values.base


def merged(index_t[::1] starts, index_t[::1] places, Out data):
    """Add up, in place, the neighbours in a line that have one place."""
    cdef Int kept = 0, first = 0
    for i in range(len(starts) - 1):
        for k in range(first, <Int>starts[i + 1]):
            if k > first and places[k] == places[kept - 1]:
                data[kept - 1] += data[k]
            else:
                places[kept], data[kept], kept = places[k], data[k], kept + 1
        first, starts[i + 1] = starts[i + 1], kept
    return starts.base, places.base[:kept], data.base[:kept]


def gram(
    const index_t[::1] starts, const index_t[::1] columns, Flat data, View weights, Int n
):
    cdef Out2 result = np.zeros((n, n))
    cdef Int work = 0, a, end, at
    cdef double* first
    cdef double* second
    cdef double one, other, value
    with nogil:
        for i in range(len(weights)):
            if weights[i] != 0.0:
                a, end = starts[i], starts[i + 1]
                work += (end - a) * (end - a) // 2
                while a + 1 < end:  # two lines of the result share each entry that is read
                    first, second = &result[columns[a], 0], &result[columns[a + 1], 0]
                    one, other = weights[i] * data[a], weights[i] * data[a + 1]
                    first[columns[a]] += one * data[a]
                    for b in range(a + 1, end):
                        at, value = columns[b], data[b]
                        first[at] += one * value
                        second[at] += other * value
                    a += 2
                if a < end:
                    result[columns[a], columns[a]] += weights[i] * data[a] * data[a]
                if work > _UPDATES_PER_POLL:
                    work = check_signals()
        for strip in range((n + _STRIP - 1) // _STRIP):  # the lower triangle, from the upper one
            for i in range(strip * _STRIP + 1, n):
                for j in range(strip * _STRIP, min((strip + 1) * _STRIP, i)):
                    result[i, j] = result[j, i]
    return result.base
