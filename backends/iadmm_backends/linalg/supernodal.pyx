"""A left-looking supernodal LDL' without pivoting, and its substitutions.

A panel first takes the updates of earlier panels, each in the cheapest of three ways: by loops, by
one matrix product, or gathered with other thin ones into a product that they share.
"""

import numpy as np

from iadmm_backends.core import costs, memory
from iadmm_backends.linalg.symbolic import lay_out

cimport cython
from libc.math cimport INFINITY

from iadmm_backends.core.blas cimport gemm
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.views cimport EPSILON, Flat, Int, Out, Out2, check_signals

cdef Int _BLOCK = 8  # columns of a panel that are eliminated between two matrix products
cdef Int _GATHERED = 64  # columns, enough for BLAS to reach its speed
cdef Int _PACKED_FROM = 4  # columns of a panel, which then repay a contiguous copy of their `X`
cdef Int _TOGETHER_FROM = 4  # right-hand sides; fewer are faster one by one
cdef double _FLOPS_PER_POLL = 2e8  # between two looks for Ctrl-C
cdef double _REPLACEMENT = 1e-13  # of a lost pivot, relative to the terms that cancelled in it
cdef Int _SCATTER = costs.SCATTER_SLOWDOWN, _LOOP = costs.LOOP_OVERHEAD
cdef Int _BLAS_CALL = costs.BLAS_OVERHEAD


@cython.final
cdef class SupernodalLDL:
    """The numeric factor. A panel holds its pivots on its diagonal, and L below."""

    def __init__(self, places, signs, tree):
        cdef Int tallest = 0, widest = 0, largest = 0, size = len(signs)
        panels, self.slots = lay_out(places, tree)
        self.columns, self.row_starts, self.value_starts, self.rows = panels[:4]
        self.update_starts, self.sources, self.tops = panels[4:]
        self.order, self.signs = tree.order, np.asarray(signs, float)[tree.order]
        count = len(self.columns) - 1
        memory.require(8.0 * self.value_starts[count], "The sparse factor")
        for s in range(count):
            widest = max(widest, self.columns[s + 1] - self.columns[s])
            tallest = max(tallest, self.row_starts[s + 1] - self.row_starts[s])
            largest = max(largest, self.value_starts[s + 1] - self.value_starts[s])
        self.values, self.product = np.empty(self.value_starts[count]), np.empty(largest)
        self.local, self.targets = np.empty(size, np.int32), np.empty(tallest, np.int32)
        self.magnitudes, self.scaled = np.empty(widest), np.empty(widest * widest)
        self.gathered = np.empty(tallest * _GATHERED)
        self.gathered_scaled = np.empty(widest * _GATHERED)
        self.x, self.part = np.empty(size), np.empty(tallest)

    def factor(self, Flat data):
        """Whether the factorisation went through."""
        with nogil:
            went_through = self.refactor(&data[0])
        return went_through == 1

    def has_signs(self):
        return not self.lost

    def solve(self, rhs):
        cdef Out one
        cdef Out2 many, part
        if rhs.ndim == 1:
            one = x = np.array(rhs, float)
            with nogil:
                self.solve_in_place(&one[0])
            return x
        if rhs.shape[1] < _TOGETHER_FROM:
            return np.array([self.solve(column) for column in rhs.T]).T
        x, order = np.empty(rhs.shape), self.order.base
        many = np.ascontiguousarray(rhs.take(order, axis=0), float)
        part = np.empty((len(self.part), many.shape[1]))
        with nogil:
            self._solve_many(many, part)
        x[order] = many.base
        return x

    cdef int refactor(self, const double* data) except -1 nogil:
        self.lost = 0
        for k in range(len(self.values)):
            self.values[k] = 0.0
        for k in range(len(self.slots)):
            self.values[self.slots[k]] = data[k]
        for s in range(len(self.columns) - 1):
            column, base, start = self.columns[s], self.value_starts[s], self.row_starts[s]
            width, height = self.columns[s + 1] - column, self.row_starts[s + 1] - start
            for i in range(height):
                self.local[self.rows[start + i]] = i
            if width > 1:
                self._update_panel(s)
                if not self._eliminate(base, height, width, column):
                    return 0
            elif not self._divide(base, height, self.signs[column], self._update_column(s)):
                return 0
            if self.flops > _FLOPS_PER_POLL:
                self.flops = 0.0
                check_signals()
        return 1

    cdef double _update_column(self, Int s) noexcept nogil:
        """Most panels of a very sparse factor are single columns. Returns the pivot's magnitude."""
        base = self.value_starts[s]
        cdef double magnitude = abs(self.values[base])
        for u in range(self.update_starts[s], self.update_starts[s + 1]):
            source, top = <Int>self.sources[u], <Int>self.tops[u]
            start, at = self.row_starts[source], self.value_starts[source]
            stride = self.row_starts[source + 1] - start
            depth = self.columns[source + 1] - self.columns[source]
            self.flops += depth * (stride - top)
            for k in range(depth):
                entry = self.values[at + top]
                weight = entry * self.values[at + k]
                magnitude += abs(weight * entry)
                for i in range(top, stride):
                    to = base + self.local[self.rows[start + i]]
                    self.values[to] -= weight * self.values[at + i]
                at += stride
        return magnitude

    cdef void _update_panel(self, Int s) noexcept nogil:
        """Subtract the product L D L' of each earlier panel that has rows among these columns."""
        cdef Int wide, count = 0
        cdef bint is_block
        values, targets, scaled = self.values, self.targets, self.scaled
        base, width = self.value_starts[s], self.columns[s + 1] - self.columns[s]
        height = self.row_starts[s + 1] - self.row_starts[s]
        for j in range(width):
            self.magnitudes[j] = abs(values[base + j * height + j])
        for u in range(self.update_starts[s], self.update_starts[s + 1]):
            source, top = <Int>self.sources[u], <Int>self.tops[u]
            start, origin = self.row_starts[source], self.value_starts[source]
            stride = self.row_starts[source + 1] - start
            depth, tall, wide = self.columns[source + 1] - self.columns[source], stride - top, 0
            for i in range(tall):
                targets[i] = self.local[self.rows[start + top + i]]
                wide += targets[i] < width
            for k in range(depth):
                pivot = values[origin + k * stride + k]
                for j in range(wide):
                    entry = values[origin + k * stride + top + j]
                    scaled[k * wide + j] = pivot * entry
                    self.magnitudes[targets[j]] += abs(pivot * entry * entry)
            self.flops += depth * tall * wide

            # In multiplications of a matrix product.
            is_block = targets[tall - 1] == targets[0] + tall - 1
            scatter = wide * (_LOOP + _SCATTER * (tall - wide // 2))
            by_product = _BLAS_CALL + depth * tall * wide + (0 if is_block else scatter)
            by_gathering = depth * (2 * _LOOP + _SCATTER * (tall + wide) + height * (width + 4))
            L, D = &values[origin + top], &scaled[0]
            if by_gathering < min(depth * scatter, by_product):
                for k in range(depth):
                    to, at = count * height, origin + k * stride + top
                    for i in range(height):
                        self.gathered[to + i] = 0.0
                    for i in range(tall):
                        self.gathered[to + targets[i]] = values[at + i]
                    for j in range(width):
                        self.gathered_scaled[count * width + j] = 0.0
                    for j in range(wide):
                        self.gathered_scaled[count * width + targets[j]] = scaled[k * wide + j]
                    count += 1
                    if count == _GATHERED:
                        self._subtract_gathered(base, height, width, count)
                        count = 0
            elif depth * scatter < by_product:
                for k in range(depth):
                    at = origin + k * stride + top
                    for j in range(wide):
                        to, weight = base + targets[j] * height, scaled[k * wide + j]
                        for i in range(j, tall):
                            values[to + targets[i]] -= weight * values[at + i]
            elif is_block:
                corner = &values[base + targets[0] * (height + 1)]
                gemm(True, tall, wide, depth, -1.0, L, stride, D, wide, 1.0, corner, height)
            else:
                gemm(True, tall, wide, depth, -1.0, L, stride, D, wide, 0.0, &self.product[0], tall)
                for j in range(wide):
                    to = base + targets[j] * height
                    for i in range(j, tall):
                        values[to + targets[i]] += self.product[j * tall + i]
        if count:
            self._subtract_gathered(base, height, width, count)

    cdef void _subtract_gathered(self, Int base, Int height, Int width, Int count) noexcept nogil:
        L, D, panel = &self.gathered[0], &self.gathered_scaled[0], &self.values[base]
        gemm(True, height, width, count, -1.0, L, height, D, width, 1.0, panel, height)

    cdef bint _eliminate(self, Int base, Int height, Int width, Int column) noexcept nogil:
        """Factor a panel that has all its updates, a block of columns at a time."""
        cdef Int first = 0, wide
        cdef double magnitude
        values = self.values
        while first < width:
            wide = min(_BLOCK, width - first)
            for k in range(first):
                pivot = values[base + k * height + k]
                for j in range(wide):
                    entry = values[base + k * height + first + j]
                    self.scaled[k * wide + j] = pivot * entry
                    self.magnitudes[first + j] += abs(pivot * entry * entry)
            if first:
                L, D = &values[base + first], &self.scaled[0]
                block, tall = &values[base + first * (height + 1)], height - first
                gemm(True, tall, wide, first, -1.0, L, height, D, wide, 1.0, block, height)
            for j in range(first, first + wide):
                to, magnitude = base + j * height + j, self.magnitudes[j]
                for k in range(first, j):
                    at = base + k * height + j
                    weight = values[at] * values[base + k * height + k]
                    magnitude += abs(weight * values[at])
                    axpy(height - j, -weight, &values[at], &values[to])
                if not self._divide(to, height - j, self.signs[column + j], magnitude):
                    return False
            first += wide
        return True

    cdef bint _divide(self, Int at, Int length, double sign, double magnitude) noexcept nogil:
        """Divide a column by its pivot, which is replaced if it has cancelled or lost its sign."""
        cdef double pivot = self.values[at]
        if pivot * sign <= EPSILON * magnitude:
            self.lost += 1
            self.values[at] = pivot = sign * (abs(pivot) + _REPLACEMENT * magnitude)
        inverse = 1.0 / pivot
        for i in range(1, length):
            self.values[at + i] *= inverse
        return 0.0 < magnitude < INFINITY and abs(inverse) < INFINITY

    cdef void solve_in_place(self, double* rhs) noexcept nogil:
        """Forwards by L, then backwards by D L'."""
        values, rows, x, part = self.values, self.rows, self.x, self.part
        for i in range(len(x)):
            x[i] = rhs[self.order[i]]
        for s in range(len(self.columns) - 1):
            column, start, at = self.columns[s], self.row_starts[s], self.value_starts[s]
            width, height = self.columns[s + 1] - column, self.row_starts[s + 1] - start
            if width == 1:
                known = x[column]
                for i in range(1, height):
                    x[rows[start + i]] -= known * values[at + i]
                x[column] = known / values[at]
                continue
            for i in range(height):
                part[i] = x[rows[start + i]]
            for j in range(width):
                if j + 1 < height:
                    axpy(height - j - 1, -part[j], &values[at + j + 1], &part[j + 1])
                part[j] /= values[at + j]
                at += height
            for i in range(height):
                x[rows[start + i]] = part[i]

        for s in range(len(self.columns) - 2, -1, -1):
            column, start, at = self.columns[s], self.row_starts[s], self.value_starts[s]
            width, height = self.columns[s + 1] - column, self.row_starts[s + 1] - start
            if width == 1:
                total = x[column]
                for i in range(1, height):
                    total -= values[at + i] * x[rows[start + i]]
                x[column] = total
                continue
            for i in range(height):
                part[i] = x[rows[start + i]]
            for j in range(width - 1, -1, -1):
                if j + 1 < height:
                    part[j] -= dot(height - j - 1, &values[at + j * height + j + 1], &part[j + 1])
                x[column + j] = part[j]
        for i in range(len(x)):
            rhs[self.order[i]] = x[i]

    cdef void _solve_many(self, Out2 X, Out2 part) noexcept nogil:
        """The same for the columns of `X`, whose rows are already in the order of the pivots."""
        values, rows, count, spare = self.values, self.rows, X.shape[1], &part[0, 0]
        for s in range(len(self.columns) - 1):
            column, start, base = self.columns[s], self.row_starts[s], self.value_starts[s]
            width, height = self.columns[s + 1] - column, self.row_starts[s + 1] - start
            by_loops = height if width < _PACKED_FROM else width
            for j in range(width):
                for i in range(j + 1, by_loops):
                    entry = values[base + j * height + i]
                    axpy(count, -entry, &X[column + j, 0], &X[rows[start + i], 0])
            below = height - by_loops
            if below:
                own, L = &X[column, 0], &values[base + width]
                gemm(True, count, below, width, 1.0, own, count, L, height, 0.0, spare, count)
                for i in range(below):
                    axpy(count, -1.0, &part[i, 0], &X[rows[start + width + i], 0])

        for s in range(len(self.columns) - 2, -1, -1):
            column, start, base = self.columns[s], self.row_starts[s], self.value_starts[s]
            width, height = self.columns[s + 1] - column, self.row_starts[s + 1] - start
            by_loops = height if width < _PACKED_FROM else width
            for j in range(width):
                inverse = 1.0 / values[base + j * height + j]
                for k in range(count):
                    X[column + j, k] *= inverse
            below = height - by_loops
            if below:
                for i in range(below):
                    for k in range(count):
                        part[i, k] = X[rows[start + width + i], k]
                own, L = &X[column, 0], &values[base + width]
                gemm(False, count, width, below, -1.0, spare, count, L, height, 1.0, own, count)
            for j in range(width - 1, -1, -1):
                for i in range(j + 1, by_loops):
                    entry = values[base + j * height + i]
                    axpy(count, -entry, &X[rows[start + i], 0], &X[column + j, 0])
