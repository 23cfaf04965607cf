"""The classical presolve of linear constraints (Andersen and Andersen, 1995), and its postsolve.

The entries of `z = (x, Ax + b)` are numbered together, as are their bounds and their multipliers.
Each rule removes a row or a column, and leaves a step from which `restore` finds it again:

    fixed column        its bounds meet, or its cost and all its rows let it go to one of them
    idle row            the columns' bounds imply it, as they do an empty row
    forcing row         they meet it at one point only, which fixes all its columns
    parallel row        a multiple of one column or of another row, which takes over its bounds
    column singleton    a linear variable in one row, which implies its bounds and gives its value
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY, isinf
from libc.stdint cimport uint64_t

from iadmm_backends.core.views cimport EPSILON, Flat, Int, Ints32, Mask, Out, OutInts, OutMask

cdef double ROUNDING = 16 * EPSILON  # of the terms of a sum
cdef double CONFLICT = 100.0  # times that rounding; a bound may itself be a sum that has cancelled
cdef double SMALLEST_PIVOT = 1e-3  # in equilibrated units; a smaller one would magnify a violation
cdef Int MOST_SWEEPS = 30  # a chain may yield one link to each

cdef enum Kind:
    FIXED, FORCING, PARALLEL, SINGLETON

cdef struct Step:
    Kind kind
    Int row, other  # in `z`; the other is a column, or the row that stays
    double ratio  # the change of the row for a unit change of the other; or the side that forces
    double level  # where a singleton's row rests
    bint lower, upper  # which of the other's bounds are the row's

cdef struct Span:
    double low, high, noise


@cython.final
cdef class Eliminations:
    """It writes to the bounds `lower` and `upper` of `z`, and to `b` and `q`.

    `A` is in compressed rows. An entry of `z` is `plain` if its function is only its bounds. A
    column is `linear` if it is plain and has no curvature.
    """

    cdef readonly OutMask stays
    cdef readonly Out z  # the values of the columns that are fixed
    cdef readonly double constant  # what the singletons' costs add
    cdef readonly bint has_conflict
    cdef Int n, columns_left, count
    cdef Ints32 starts, places, column_starts, column_places
    cdef Flat data, column_data
    cdef Out lower, upper, b, q, prices
    cdef Out terms  # the size of the numbers behind each entry's bounds and constant
    cdef Mask plain, linear
    cdef OutInts lengths, forced_by
    cdef OutMask is_new  # whether an entry has changed since it was last looked at
    cdef object storage
    cdef Step* steps

    def __init__(self, by_rows, by_columns, lower, upper, b, q, plain, linear):
        cdef Int size = len(lower), k
        cdef double nearest
        self.starts, self.places, self.data = by_rows
        self.column_starts, self.column_places, self.column_data = by_columns
        self.lower, self.upper, self.b, self.q = lower, upper, b, q
        self.terms = np.concatenate((np.zeros(len(q)), np.abs(b)))
        for k in range(size):
            nearest = min(abs(self.lower[k]), abs(self.upper[k]))
            self.terms[k] += 0.0 if isinf(nearest) else nearest
        self.plain, self.linear, self.n, self.columns_left = plain, linear, len(q), len(q)
        self.lengths = np.concatenate((np.diff(by_columns[0]), np.diff(by_rows[0])), dtype=np.intp)
        self.stays, self.is_new = np.ones((2, size), np.uint8)
        self.z, self.prices = np.zeros((2, size))
        self.forced_by = np.zeros(self.n, np.intp)
        cdef OutMask storage = np.empty(size * sizeof(Step), np.uint8)
        self.storage, self.steps = storage.base, <Step*>&storage[0]
        self._sweep()
        if not self.has_conflict and self._merge_parallel_rows():
            self._sweep()

    cdef void _sweep(self) noexcept:
        cdef Int k, sweep, size = len(self.stays)
        cdef bint goes_on
        for sweep in range(MOST_SWEEPS):
            goes_on = False
            for k in range(size):
                k = size - 1 - k if sweep % 2 else k  # so that chains go in either direction
                if self.stays[k] and self.is_new[k] and not self.has_conflict:
                    self.is_new[k], goes_on = False, True
                    if k < self.n:
                        self._visit_column(k)
                    elif self.plain[k]:
                        self._visit_row(k)
            if not goes_on:
                break

    cdef void _visit_column(self, Int j) noexcept:
        cdef bint may_fall = True, may_rise = True
        cdef double a = 0.0
        cdef Int p, i, row = 0
        if self.columns_left == 1:
            return  # the methods need a variable
        if self.lower[j] == self.upper[j]:
            self._fix(j, self.lower[j])
            return
        if not self.linear[j]:
            return
        for p in range(self.column_starts[j], self.column_starts[j + 1]):
            i = self.n + self.column_places[p]
            if self.stays[i]:
                if not self.plain[i]:
                    return
                row, a = i, self.column_data[p]
                may_fall &= isinf(self.lower[i] if a > 0 else self.upper[i]) != 0
                may_rise &= isinf(self.upper[i] if a > 0 else self.lower[i]) != 0
        if may_fall and self.q[j] >= 0 and not isinf(self.lower[j]):
            self._fix(j, self.lower[j])
        elif may_rise and self.q[j] <= 0 and not isinf(self.upper[j]):
            self._fix(j, self.upper[j])
        elif self.lengths[j] == 1 and abs(a) >= SMALLEST_PIVOT:
            self._substitute(j, row, a)

    cdef void _visit_row(self, Int i) noexcept:
        cdef Span span = self._span(i, -1)
        cdef Int p
        if max(span.low - self.upper[i], self.lower[i] - span.high) > CONFLICT * span.noise:
            self.has_conflict = True
        elif span.low >= self.lower[i] - span.noise and span.high <= self.upper[i] + span.noise:
            self._drop(i)
        elif self.lengths[i] == 1:
            p = self._next(self.starts[i - self.n], i)
            if self.plain[self.places[p]] and abs(self.data[p]) >= SMALLEST_PIVOT:
                self._merge(i, self.places[p], self.data[p], self.b[i - self.n], span.noise)
        elif span.low >= self.upper[i] - span.noise:
            self._force(i, 1.0)
        elif span.high <= self.lower[i] + span.noise:
            self._force(i, -1.0)

    cdef Span _span(self, Int i, Int without) noexcept:
        """The values that the columns' bounds allow a row, and their rounding."""
        cdef double low = self.b[i - self.n], high = low, terms = self.terms[i], a
        cdef Int p, j
        for p in range(self.starts[i - self.n], self.starts[i - self.n + 1]):
            j, a = self.places[p], self.data[p]
            if self.stays[j] and j != without:
                low += a * (self.lower[j] if a > 0 else self.upper[j])
                high += a * (self.upper[j] if a > 0 else self.lower[j])
                terms += abs(a) * self.terms[j]
        return Span(low, high, ROUNDING * terms)

    cdef Int _next(self, Int p, Int i) noexcept:
        """The row's first entry from `p` on whose column stays, or its end."""
        while p < self.starts[i - self.n + 1] and not self.stays[self.places[p]]:
            p += 1
        return p

    cdef Step* _note(self, Kind kind, Int row, Int other, double ratio) noexcept:
        self.steps[self.count] = Step(kind, row, other, ratio, 0.0, False, False)
        self.count += 1
        return &self.steps[self.count - 1]

    cdef void _fix(self, Int j, double value) noexcept:
        cdef Int p, i
        self._note(FIXED, 0, j, 0.0)
        self.stays[j], self.z[j], self.columns_left = False, value, self.columns_left - 1
        for p in range(self.column_starts[j], self.column_starts[j + 1]):
            i = self.column_places[p]
            self.b[i] += self.column_data[p] * value
            self.terms[self.n + i] += abs(self.column_data[p]) * max(abs(value), self.terms[j])
            self.lengths[self.n + i] -= 1
            self.is_new[self.n + i] = True

    cdef void _drop(self, Int i) noexcept:
        cdef Int p
        self.stays[i] = False
        for p in range(self.starts[i - self.n], self.starts[i - self.n + 1]):
            self.lengths[self.places[p]] -= 1
            self.is_new[self.places[p]] = True

    cdef void _force(self, Int i, double side) noexcept:
        cdef Int first = self.starts[i - self.n], end = self.starts[i - self.n + 1], p, j
        if self.lengths[i] >= self.columns_left:
            return
        for p in range(first, end):
            j = self.places[p]
            if self.stays[j] and not (self.plain[j] and abs(self.data[p]) >= SMALLEST_PIVOT):
                return
        self._note(FORCING, i, 0, side)
        self._drop(i)
        for p in range(first, end):
            j = self.places[p]
            if self.stays[j]:
                self.forced_by[j] = i
                self._fix(j, self.lower[j] if side * self.data[p] > 0 else self.upper[j])

    cdef void _merge(self, Int i, Int k, double ratio, double offset, double noise) noexcept:
        """Where `z[i] = ratio z[k] + offset`, give the bounds of `i` to `k`."""
        cdef double low = ((self.lower[i] if ratio > 0 else self.upper[i]) - offset) / ratio
        cdef double high = ((self.upper[i] if ratio > 0 else self.lower[i]) - offset) / ratio
        cdef Step* step = self._note(PARALLEL, i, k, ratio)
        cdef Int p
        step.lower, step.upper = low > self.lower[k], high < self.upper[k]
        low, high = max(low, self.lower[k]), min(high, self.upper[k])
        noise = noise / abs(ratio) + ROUNDING * min(abs(low), abs(high))
        if high - low <= noise < INFINITY:
            self.has_conflict = low - high > CONFLICT * noise
            low = high = min(max(low, self.lower[k]), self.upper[k])
        self.lower[k], self.upper[k], self.is_new[k] = low, high, True
        if step.lower or step.upper:
            self.terms[k] = max(self.terms[k], self.terms[i] / abs(ratio))
        self._drop(i)
        if k < self.n:
            for p in range(self.column_starts[k], self.column_starts[k + 1]):
                self.is_new[self.n + self.column_places[p]] = True

    cdef void _substitute(self, Int j, Int i, double a) noexcept:
        """The column's cost sets the row's multiplier, whose sign says where the row rests."""
        cdef double price = -self.q[j] / a, level, one, other
        cdef bint is_upper = price > 0 or (price == 0 and isinf(self.lower[i]))
        cdef Span span = self._span(i, j)
        cdef Int p
        level = self.upper[i] if is_upper else self.lower[i]
        one, other = (level - span.low) / a, (level - span.high) / a
        if isinf(level) or min(one, other) < self.lower[j] or max(one, other) > self.upper[j]:
            return
        self._note(SINGLETON, i, j, a).level = level
        self._drop(i)
        self.stays[j], self.prices[i], self.columns_left = False, price, self.columns_left - 1
        self.constant += price * (self.b[i - self.n] - level)
        for p in range(self.starts[i - self.n], self.starts[i - self.n + 1]):
            if self.stays[self.places[p]]:
                self.q[self.places[p]] += price * self.data[p]

    cdef bint _merge_parallel_rows(self) except -1:
        """Divided by their first entries, they have the same product with any vector."""
        cdef Int count = 0, before = self.count, leader = 0, i, k, p, first
        cdef OutInts rows = np.empty(len(self.b), np.intp)
        cdef Out keys = np.empty(len(self.b))
        cdef double key, ratio, offset, noise
        for i in range(self.n, len(self.stays)):
            if self.stays[i] and self.plain[i] and self.lengths[i] > 1:
                first, key = self._next(self.starts[i - self.n], i), 0.0
                for p in range(first, self.starts[i - self.n + 1]):
                    key += self.stays[self.places[p]] * self.data[p] * _hashed(self.places[p])
                rows[count], keys[count], count = i, key / self.data[first], count + 1
        cdef OutInts order = keys.base[:count].argsort()
        for k in range(count):
            i = rows[order[k]]
            ratio = self._ratio(i, leader) if k else 0.0
            if not SMALLEST_PIVOT <= abs(ratio) <= 1.0 / SMALLEST_PIVOT:
                leader = i
            elif not self.has_conflict:
                offset = self.b[i - self.n] - ratio * self.b[leader - self.n]
                noise = self.terms[i] + abs(ratio) * self.terms[leader]
                self._merge(i, leader, ratio, offset, ROUNDING * noise)
        return self.count > before

    cdef double _ratio(self, Int i, Int k) noexcept:
        """Of two rows that are parallel but for rounding; zero for others."""
        if self.lengths[i] != self.lengths[k]:
            return 0.0
        cdef Int p = self._next(self.starts[i - self.n], i)
        cdef Int t = self._next(self.starts[k - self.n], k)
        cdef double ratio = self.data[p] / self.data[t]
        for _ in range(self.lengths[i]):
            if self.places[p] != self.places[t]:
                return 0.0
            if abs(self.data[p] - ratio * self.data[t]) > 4 * EPSILON * abs(self.data[p]):
                return 0.0
            p, t = self._next(p + 1, i), self._next(t + 1, k)
        return ratio

    def restore(self, Out x, Out multiplier, Flat gradient, Flat b):
        """Complete a solution in place. It comes with the values `z` in the removed columns of `x`,
        and with zero for their multipliers. `gradient` and `b` are the original problem's."""
        cdef double total
        cdef Int k, p, i, j
        for k in range(self.n, len(multiplier)):
            multiplier[k] += self.prices[k]
        for k in range(self.count - 1, -1, -1):
            step = self.steps[k]
            i, j = step.row, step.other
            if step.kind == FIXED:
                total = gradient[j]
                for p in range(self.column_starts[j], self.column_starts[j + 1]):
                    total += self.column_data[p] * multiplier[self.n + self.column_places[p]]
                multiplier[j] = -total
            elif step.kind == FORCING:
                self._restore_forcing(i, step.ratio, multiplier)
            elif step.kind == PARALLEL:
                if step.upper if multiplier[j] > 0 else step.lower:
                    multiplier[i], multiplier[j] = multiplier[j] / step.ratio, 0.0
            else:
                total = b[i - self.n]
                for p in range(self.starts[i - self.n], self.starts[i - self.n + 1]):
                    total += self.data[p] * x[self.places[p]]
                x[j] = min(max((step.level - total) / step.ratio, self.lower[j]), self.upper[j])

    cdef void _restore_forcing(self, Int i, double side, Out multiplier) noexcept:
        """The least multiplier of the row that gives each of its columns' the sign of its bound."""
        cdef Int first = self.starts[i - self.n], end = self.starts[i - self.n + 1], p, j
        cdef double size = 0.0, left
        for p in range(first, end):
            if self.forced_by[self.places[p]] == i:
                size = max(size, side * multiplier[self.places[p]] / self.data[p])
        multiplier[i] = side * size
        for p in range(first, end):
            j = self.places[p]
            if self.forced_by[j] == i:
                left = multiplier[j] - self.data[p] * multiplier[i]
                multiplier[j] = left if side * self.data[p] * left < 0 else 0.0


cdef inline double _hashed(uint64_t j) noexcept:
    j = (j + 1) * 0x9E3779B97F4A7C15ULL
    return <double>(((j ^ (j >> 32)) * 0x9E3779B97F4A7C15ULL) >> 11)
