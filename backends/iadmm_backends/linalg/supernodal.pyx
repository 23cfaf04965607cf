"""A left-looking supernodal LDL' without pivoting, and its substitutions.

A panel first takes the updates of earlier panels, each in the cheapest of three ways: by loops, by
one matrix product, or gathered with other thin ones into a product that they share.

Most columns of a very sparse factor are short, and to look up where their updates go would take
longer than the arithmetic. So each pushes its own to later columns, at places that are listed once.
"""

import numpy as np

from iadmm_backends.core import costs, memory

cimport cython
from libc.math cimport INFINITY
from libc.stdint cimport INT32_MAX, int32_t, uint8_t
from libc.string cimport memset

from iadmm_backends.core.blas cimport gemm
from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.views cimport EPSILON, Flat, Int, Out, OutInts, check_signals

cdef Int _BLOCK = 8  # columns of a panel that are eliminated between two matrix products
cdef Int _SHORT = 12  # rows of a column that pushes; its list grows as their square
cdef Int _STREAMED = 8  # multiplications, which take as long as to read and write one entry
cdef Int _GATHERED = 64  # columns, enough for BLAS to reach its speed
cdef double _FLOPS_PER_POLL = 2e8  # between two looks for Ctrl-C
cdef double _REPLACEMENT = 1e-13  # of a lost pivot, relative to the terms that cancelled in it
cdef Int _SCATTER = costs.SCATTER_SLOWDOWN, _LOOP = costs.LOOP_OVERHEAD
cdef Int _BLAS_CALL = costs.BLAS_OVERHEAD


@cython.final
cdef class SupernodalLDL(Panels):
    """The numeric factor. A panel holds its pivots on its diagonal, and L below."""

    def __init__(self, places, signs, tree):
        cdef Int tallest = 0, widest = 0, largest = 0, size = len(signs)
        Panels.__init__(self, places, tree)
        self.signs = signs[tree.order].astype(np.int8)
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
        self.pushed, self.part = np.empty(size), np.empty(tallest)
        self.pushes_up_to = _SHORT if self.value_starts[count] < INT32_MAX else 0
        self._list_pushes()

    cdef int _list_pushes(self) except -1:
        """Find the places that short columns update, and take those off the panels' lists."""
        cdef Int count = len(self.widths), kept = 0, first = 0, below, at, i, j, s, u
        cdef OutInts starts = np.zeros(count + 1, np.intp)
        for s in range(count):
            below = (self.heights[s] - 1) * _pushes(self, s)
            starts[s + 1] = starts[s] + below * (below + 1) // 2
        self.places = np.empty(starts[count] + 1, np.int32)
        for s in range(count):
            _locate(self, s)
            for u in range(first, self.update_starts[s + 1]):
                source, top = <Int>self.sources[u], <Int>self.tops[u]
                if not _pushes(self, source):
                    self.sources[kept], self.tops[kept], kept = source, top, kept + 1
                    continue
                rows = &self.rows[self.row_starts[source]]
                for j in range(top, self.heights[source]):
                    if self.local[rows[j]] >= self.widths[s]:
                        break
                    at = self.value_starts[s] + <Int>self.local[rows[j]] * self.heights[s]
                    for i in range(j, self.heights[source]):
                        self.places[starts[source]] = at + self.local[rows[i]]
                        starts[source] += 1
            first, self.update_starts[s + 1] = self.update_starts[s + 1], kept
        self.sources, self.tops = self.sources.base[:kept].copy(), self.tops.base[:kept].copy()
        return 0

    def factor(self, Flat data):
        """Whether the factorisation went through."""
        with nogil:
            went_through = self.refactor(&data[0])
        return went_through == 1

    def has_signs(self):
        return not self.lost

    def solve(self, rhs):
        cdef Out x = np.array(rhs, float)
        with nogil:
            self.solve_in_place(&x[0])
        return x.base

    cdef int refactor(self, const double* data) except -1 nogil:
        cdef Int column = 0, width, height, i, j, s
        cdef double* values = &self.values[0]
        cdef double* pushed = &self.pushed[0]
        cdef double* L = values
        cdef const int32_t* rows = &self.rows[0]
        cdef const int32_t* place = &self.places[0]
        cdef const Int* slots = &self.slots[0]
        cdef double magnitude, weight
        self.lost = 0
        memset(values, 0, len(self.values) * sizeof(double))
        memset(pushed, 0, len(self.pushed) * sizeof(double))
        for i in range(len(self.slots)):
            values[slots[i]] = data[i]
        for s in range(len(self.widths)):
            width, height = self.widths[s], self.heights[s]
            # What was pushed counts twice, since it may have cancelled the matrix's own entry.
            if width > 1:
                for j in range(width):
                    self.magnitudes[j] = abs(L[j * height + j]) + 2.0 * pushed[rows[j]]
                _locate(self, s)
                self._update_panel(s)
                if not self._eliminate(L - values, height, width, column):
                    return 0
            else:
                magnitude = abs(L[0]) + 2.0 * pushed[rows[0]]
                if self.update_starts[s] < self.update_starts[s + 1]:
                    _locate(self, s)
                    magnitude += self._update_column(s)
                if not _divide(L, height, self.signs[column], magnitude, &self.lost):
                    return 0
                for j in range(1, height if height <= self.pushes_up_to else 0):
                    weight = L[0] * L[j]
                    pushed[rows[j]] += abs(weight * L[j])
                    for i in range(j, height):
                        values[place[0]] -= weight * L[i]
                        place += 1
            column, rows, L = column + width, rows + height, L + width * height
            if self.flops > _FLOPS_PER_POLL:
                self.flops = 0.0
                check_signals()
        return 1

    cdef double _update_column(self, Int s) noexcept nogil:
        """Returns what it adds to the magnitude of the pivot."""
        base = self.value_starts[s]
        cdef double magnitude = 0.0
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
            by_product = _BLAS_CALL + (depth + _STREAMED) * tall * wide
            by_product += 0 if is_block else scatter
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
                sign = self.signs[column + j]
                if not _divide(&values[to], height - j, sign, magnitude, &self.lost):
                    return False
            first += wide
        return True

    cdef void solve_in_place(self, double* x) noexcept nogil:
        """Forwards by L, then backwards by D L'. Memory sets the pace, so it reads little else."""
        cdef Int width, height, i, j, s
        cdef const uint8_t* widths = &self.widths[0]
        cdef const int32_t* heights = &self.heights[0]
        cdef const int32_t* rows = &self.rows[0]
        cdef const double* L = &self.values[0]
        cdef double* part = &self.part[0]
        cdef double entry
        for s in range(len(self.widths)):
            width, height = widths[s], heights[s]
            if width == 1:
                entry = x[rows[0]]
                for i in range(1, height):
                    x[rows[i]] -= entry * L[i]
                x[rows[0]] = entry / L[0]
                rows, L = rows + height, L + height
                continue
            for i in range(height):
                part[i] = x[rows[i]]
            for j in range(width):
                axpy(height - j - 1, -part[j], L + j + 1, part + j + 1)
                part[j] /= L[j]
                L += height
            for i in range(height):
                x[rows[i]] = part[i]
            rows += height

        for s in range(len(self.widths) - 1, -1, -1):
            width, height = widths[s], heights[s]
            rows, L = rows - height, L - width * height
            if width == 1:
                entry = x[rows[0]]
                for i in range(height - 1, 0, -1):  # the entry that was found last comes last
                    entry -= L[i] * x[rows[i]]
                x[rows[0]] = entry
                continue
            for i in range(height):
                part[i] = x[rows[i]]
            for j in range(width - 1, -1, -1):
                part[j] -= dot(height - j - 1, L + j * height + j + 1, part + j + 1)
                x[rows[j]] = part[j]


cdef inline bint _pushes(SupernodalLDL ldl, Int s) noexcept nogil:
    return ldl.widths[s] == 1 and ldl.heights[s] <= ldl.pushes_up_to


cdef inline void _locate(SupernodalLDL ldl, Int s) noexcept nogil:
    """Note the place of each row in this panel."""
    cdef Int start = ldl.row_starts[s], i
    for i in range(ldl.heights[s]):
        ldl.local[ldl.rows[start + i]] = i


cdef inline bint _divide(
    double* column, Int length, double sign, double magnitude, Int* lost
) noexcept nogil:
    """Divide a column by its pivot, which is replaced if it has cancelled or lost its sign."""
    cdef double pivot = column[0], inverse
    cdef Int i
    if pivot * sign <= EPSILON * magnitude:
        lost[0] += 1
        column[0] = pivot = sign * (abs(pivot) + _REPLACEMENT * magnitude)
    inverse = 1.0 / pivot
    for i in range(1, length):
        column[i] *= inverse
    return 0.0 < magnitude < INFINITY and abs(inverse) < INFINITY
