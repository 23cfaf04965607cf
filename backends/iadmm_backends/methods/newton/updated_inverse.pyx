"""Active-set steps with the dense inverse of their matrix, which each move updates by rank one.

The unknowns are the free variables and the multipliers of the held rows. The inverse lasts from one
solve to the next, and a step reads only the columns that are free or nearly so.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memset

from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.functions.table_rows cimport KINK, LEFT, RIDGE, RIGHT
from iadmm_backends.functions.tables cimport is_free, slopes_at

cdef double SINGULAR = 1e-9  # a pivot, over the terms that it is made of
cdef double NEAR = 0.15  # of the range of slopes at a kink: a closer one is priced at each step
cdef double NOISE = 1e-9  # of a refinement's largest entry: a smaller result stands for zero


@cython.final
cdef class UpdatedSteps(ActiveSetSteps):
    """`order` lists the numbers of the `count` unknowns, and `places` has each number's place in
    it, or -1. The `diagonal` is that of the matrix, by number."""

    def __init__(self, problem, Columns P, Columns A, Int capacity):
        ActiveSetSteps.__init__(self, problem)
        cdef Int size = self.rows + self.columns
        self.P, self.A, self.capacity = P, A, min(capacity, size)
        self.order, self.places = np.zeros(self.capacity, np.intp), np.full(size, -1)
        self.inverse, self.image = np.empty((self.capacity, self.capacity)), np.zeros(self.rows + 1)
        self.diagonal, self.column, self.move = np.zeros((3, size))

    def screen(self, bint wanted):
        """Price on a rounded matrix, if that is wanted and pays. Returns whether it does."""
        self.screens = wanted and not self.P.rows and RoundedColumns.pays(self.A)
        if self.screens and self.rounded is None:
            self.rounded = RoundedColumns(self.A)
        return self.screens

    cdef int newton_step(self) except -1 nogil:
        """A refinement goes on from `y`, whose digits a new one would lose."""
        cdef Int n = self.columns, j, i
        cdef double noise = 0.0, slope, moved
        for j in range(n if not self.solves else 0):
            if self.places[j] < 0:
                self.x[j] = self.r[self.pieces[j], j]
            self.offset[j] = self.x[j] - self.anchor[j]
        self.A.multiply(&self.x[0], &self.Ax[0])
        for i in range(self.rows if not self.solves else 0):
            if self.places[n + i] < 0:
                slope = self.h[RIDGE, i] * (self.Ax[i] + self.b[i] - self.h[KINK, i])
                self.y[i] = self.h[self.pieces[n + i], i] + slope
        for k in range(self.count):
            j, i = self.order[k], self.order[k] - n
            if j < n:
                self.column[k] = -self._gradient(j) - self.A.times(j, &self.y[0]) - self._slope(j)
            else:
                self.column[k] = self.h[self.pieces[j], i] - (self.Ax[i] + self.b[i])
        self._multiply()
        for k in range(self.count if self.solves else 0):
            noise = max(noise, NOISE * abs(self.move[k]))
        memset(&self.image[0], 0, self.rows * sizeof(double))
        for k in range(self.count):
            j, i = self.order[k], self.order[k] - n
            moved = (self.x[j] if j < n else self.y[i]) + self.move[k]
            moved = 0.0 if abs(moved) < noise else moved
            if j < n:
                self.x[j], self.offset[j] = moved, moved - self.anchor[j]
                self.A.add(j, self.move[k], &self.image[0])
            else:
                self.y[i] = moved
        for i in range(self.rows):
            self.Ax[i] += self.image[i]
            self.y[i] += self.h[RIDGE, i] * self.image[i]
        return 0

    cdef int find_descent(self, bint every_column) except -1 nogil:
        """With a `rounded` matrix, a product that is proved to leave its variable held is only near
        the true one."""
        cdef double low, high, gradient, Aty, error
        cdef bint is_held, is_screened
        if self.screens:
            self.rounded.load(&self.y[0])
        for j in range(self.columns):
            is_held = self.places[j] < 0
            low, high = self.r[LEFT, j], self.r[RIGHT, j]
            margin = NEAR * (high - low)
            if self.pieces[j] != KINK:
                low, high = slopes_at(self.r, j, self.x[j])
            if not every_column and not is_held:
                self.descent[j] = self._slope(j)
                continue
            if not every_column and min(self.descent[j] - low, high - self.descent[j]) > margin > 0:
                continue
            gradient, is_screened = self._gradient(j), self.screens and is_held
            if is_screened:
                Aty, error = self.rounded.bracket(j)
                is_screened = low < -gradient - (Aty + error)
                is_screened &= -gradient - (Aty - error) < high
            if not is_screened:
                Aty = self.A.times(j, &self.y[0])
            self.Aty[j], self.descent[j] = Aty, -gradient - Aty
        return 0

    cdef double _gradient(self, Int j) noexcept nogil:
        cdef double own = self.ridge[j] * (self.x[j] - self.center[j]) + self.q[j]
        return own + self.P.times(j, &self.offset[0]) if self.P.rows else own

    cdef double _slope(self, Int j) noexcept nogil:
        return self.r[self.pieces[j], j] + self.r[RIDGE, j] * (self.x[j] - self.r[KINK, j])

    cdef bint toggle(self, Int k) noexcept nogil:
        return self._remove(k) if self.places[k] >= 0 else self._append(k)

    cdef bint forget_matrix(self) noexcept nogil:
        self.count = 0
        self.places[:] = -1
        return self.reach_pieces()

    cdef bint reach_pieces(self) noexcept nogil:
        """Make the unknowns those of the pieces, if a chain of regular matrices leads there."""
        cdef Int moved, waiting
        while True:
            moved = waiting = 0
            for k in range(len(self.pieces)):
                if (is_free(self.pieces[k]) == (k < self.columns)) != (self.places[k] >= 0):
                    if self.toggle(k):
                        moved += 1
                    else:
                        waiting += 1
            if not (waiting and moved):
                return not waiting

    cdef double largest_in_inverse(self, Int j) noexcept nogil:
        """Of the row of a variable; infinite if that is held."""
        cdef double top = 0.0 if self.places[j] >= 0 else INFINITY
        for k in range(self.count if self.places[j] >= 0 else 0):
            top = max(top, abs(self.inverse[self.places[j], k]))
        return top

    cdef bint _append(self, Int k) noexcept nogil:
        """The inverse gains a border. Its pivot is the Schur complement of the new entry."""
        cdef Int count = self.count
        cdef bint is_column = k < self.columns
        if count == self.capacity:
            return False
        cdef double pivot = self._border(k), terms = pivot, own
        self._multiply()
        for i in range(count):
            pivot -= self.column[i] * self.move[i]
            terms += abs(self.column[i] * self.move[i])
            own = self.diagonal[self.order[i]]
            if not is_column and own > 0:
                terms += self.column[i] ** 2 / own
        if not (pivot if is_column else -pivot) > SINGULAR * terms:
            return False
        self._add_outer(1.0 / pivot)
        for i in range(count):
            self.inverse[i, count] = self.inverse[count, i] = -self.move[i] / pivot
        self.inverse[count, count] = 1.0 / pivot
        self.order[count], self.places[k], self.count = k, count, count + 1
        return True

    cdef bint _remove(self, Int k) noexcept nogil:
        """The last unknown takes its place."""
        cdef Int place = self.places[k], last = self.count - 1
        cdef double pivot = self.inverse[place, place], own = self.diagonal[k]
        cdef bint is_positive = pivot > 0 and (not own or pivot * own > SINGULAR)
        if not (is_positive if k < self.columns else pivot < 0):
            return False
        for i in range(self.count):
            self.move[i] = self.inverse[place, i]
        self._add_outer(-1.0 / pivot)
        for i in range(self.count):
            self.inverse[place, i] = self.inverse[last, i]
        for i in range(self.count):
            self.inverse[i, place] = self.inverse[i, last]
        self.order[place] = self.order[last]
        self.places[self.order[place]] = place
        self.places[k], self.count = -1, last
        return True

    cdef double _border(self, Int k) noexcept nogil:
        """Put in `column` the entries that `k` shares with the unknowns, and return its own. It
        overwrites the `image` and the `offset`."""
        cdef Int n = self.columns, j
        cdef double own = 0.0
        memset(&self.image[0], 0, self.rows * sizeof(double))
        for i in range(self.count):
            self.column[i] = 0.0
            if self.order[i] < n:
                self.offset[self.order[i]] = 0.0
        if k >= n:
            self.image[k - n] = 1.0
        else:
            self.offset[k] = self.ridge[k] + self.r[RIDGE, k]
            self.P.add(k, 1.0, &self.offset[0])
            self.A.add(k, 1.0, &self.image[0])
            for i in range(self.count):
                if self.order[i] >= n:
                    self.column[i] = self.image[self.order[i] - n]
            for i in range(self.rows):
                self.image[i] *= self.h[RIDGE, i]
            own = self.offset[k] + self.A.times(k, &self.image[0])
        for i in range(self.count):
            j = self.order[i]
            if j < n:
                self.column[i] = self.offset[j] + self.A.times(j, &self.image[0])
        self.diagonal[k] = own
        return own

    cdef void _multiply(self) noexcept nogil:
        """`move = inverse column`."""
        for i in range(self.count):
            self.move[i] = dot(self.count, &self.inverse[i, 0], &self.column[0])

    cdef void _add_outer(self, double factor) noexcept nogil:
        """`inverse += factor move move'`."""
        for i in range(self.count):
            axpy(self.count, factor * self.move[i], &self.move[0], &self.inverse[i, 0])
