"""The compiled form of `OrderedWeights`."""

import numpy as np

from libc.math cimport INFINITY, NAN, copysign
from libc.stdlib cimport free

from iadmm_backends.core.buffers cimport copied, store
from iadmm_backends.core.function cimport Function, In, Native, allocate, fill, larger
from iadmm_backends.core.views cimport Bool, Int, Ints

cdef Int[5] GAPS = [57, 23, 10, 4, 1]  # of Shell's sort
cdef Int NUMPY_FROM = 100  # entries, from which numpy's sort repays the call


# Entries and weights are summed apart, so that weights which cancel cost no digits.
cdef struct Pool:
    double total, weight, mean
    Int start


cdef class OrderedFunction(Native):
    cdef In weights  # for the smallest entry first
    cdef In totals
    cdef double scale
    cdef Bool absolute

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.weights = self.held(oracle.weights, self.width)
        self.totals = self.held(oracle.totals, self.width)
        self.scale, self.absolute, self.by_group = oracle.scale, oracle.absolute, True

    cdef int sort(self, In v, double* keys, Int* order, Bool in_place) except -1 nogil:
        """The keys may move if `in_place`, which is faster. It returns whether all are numbers."""
        cdef Bool are_numbers = True
        for i in range(self.width):
            keys[i], order[i] = abs(v[i]) if self.absolute else v[i], i
            are_numbers &= v[i] == v[i]
        if self.width >= NUMPY_FROM:
            with gil:
                by_numpy(keys, self.width, order, in_place)
            return are_numbers
        for gap in GAPS:
            for i in range(gap, self.width):
                entry, j = order[i], i
                while j >= gap and keys[order[j - gap]] > keys[entry]:
                    order[j], j = order[j - gap], j - gap
                order[j] = entry
        return are_numbers

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef double* keys = allocate(2 * self.width)
        try:
            for k in range(count):
                out[k] = self.group_value(v + k * self.width, keys, <Int*> (keys + self.width))
        finally:
            free(keys)
        return 0

    cdef double group_value(self, In v, double* keys, Int* order) except? -1 nogil:
        cdef Int width = self.width
        cdef double total = 0.0, top = -INFINITY
        if width > 1 and self.weights[0] == self.weights[width - 2] == 0:  # a maximum needs no sort
            for i in range(width):
                top = larger(top, abs(v[i]) if self.absolute else v[i])
            return self.totals[width - 1] * top
        if not self.sort(v, keys, order, True):
            return NAN
        if self.weights[0] >= 0:
            for i in range(width):
                total += self.weights[i] * keys[order[i]] if self.weights[i] else 0.0
            return self.scale * total
        for i in range(1, width):  # summing over the gaps keeps the digits of close entries
            total += (keys[order[i]] - keys[order[i - 1]]) * self.totals[i]
        return total + keys[order[0]] * self.totals[0]

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        cdef double* work = allocate(self.width * (2 + sizeof(Pool) // sizeof(double)))
        try:
            for k in range(count):
                i = k * self.width
                self.pool(v + i, step[i * stride], out + i, drift + i if drift else NULL, work)
        finally:
            free(work)
        return 0

    cdef int pool(self, In v, double step, double* p, double* drift, double* keys) except -1 nogil:
        cdef Int count = 0, end = self.width
        cdef Int* order = <Int*> (keys + self.width)
        cdef Pool* pools = <Pool*> (keys + 2 * self.width)
        cdef Pool new
        cdef double move
        self.sort(v, keys, order, False)
        step *= self.scale
        for i in range(self.width):
            new = Pool(keys[order[i]], self.weights[i], keys[order[i]] - step * self.weights[i], i)
            while count and pools[count - 1].mean > new.mean:
                count -= 1
                new.total += pools[count].total
                new.weight += pools[count].weight
                new.start = pools[count].start
                new.mean = (new.total - step * new.weight) / (i + 1 - new.start)
            pools[count], count = new, count + 1
        for k in range(count - 1, -1, -1):
            new, move = pools[k], step * pools[k].weight / (end - pools[k].start)
            if self.absolute and new.mean <= 0:
                new.mean = move = 0.0
            for entry in order[new.start : end]:
                p[entry] = copysign(new.mean, v[entry]) + 0.0 if self.absolute else new.mean
                if drift:  # the Jacobian averages over each pool
                    drift[entry] = copysign(move, v[entry]) if self.absolute else move
            end = new.start
        return 0

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        return fill(out, self.size, 0.0)

    cdef int dual_norms(self, In s, double* out) except -1 nogil:
        if not self.absolute or self.weights[self.width - 1] == 0:
            return 0
        cdef double total
        cdef double* keys = allocate(2 * self.width)
        cdef Int* order = <Int*> (keys + self.width)
        try:
            for k in range(self.groups):
                self.sort(s + k * self.width, keys, order, True)
                out[k] = total = 0.0
                for i in range(self.width - 1, -1, -1):
                    total += keys[order[i]]
                    out[k] = larger(out[k], total / self.totals[i])
        finally:
            free(keys)
        return 1

    cdef int infima(self, double* out) except -1 nogil:
        return fill(out, self.groups, 0.0 if self.absolute or self.totals[0] == 0 else -INFINITY)


cdef int by_numpy(double* keys, Int size, Int* order, Bool in_place) except -1:
    if in_place:
        return store(np.sort(copied(keys, size)), keys, size)
    cdef Ints found = np.argsort(copied(keys, size))
    for i in range(size):
        order[i] = found[i]
    return 0
