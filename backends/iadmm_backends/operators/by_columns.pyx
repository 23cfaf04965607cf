"""A stored matrix that is read a column at a time, and a copy of it with a byte an entry."""

import numpy as np
import scipy.sparse as sp

cimport cython
from libc.math cimport rint, sqrt
from libc.string cimport memset

from iadmm_backends.core.simd cimport Dispatched, axpy, axpy_squares, dot, dot_bytes, dot_squares

from iadmm_backends.core.arrays import is_uniform
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Scaled

cdef Int LEVELS = 127
cdef Int LANES = 32  # entries that one turn of the compiled loop takes; zeros fill the last turn
cdef double ROUNDED = 0.51  # of a unit: the most that an entry moves, with a margin
cdef double SINGLE = 2.0**-23  # twice the rounding error of one operation
cdef double LEAST = 1e-150  # a size below which products may underflow
cdef Int FEWEST_ENTRIES = 100_000, FEWEST_ROWS = 64  # fewer stay in the cache, or fill no register


@cython.final
cdef class Columns(LinearMap):
    """Column `j` is `scales[j]` times its `values`. A full column's `places` are never read, and
    an array that is stored by columns is not copied. None stands for a matrix without rows."""

    def __init__(self, A, Int width):
        self.rows, self.columns, scales = A.shape[0] if A else 0, width, np.ones(width)
        if isinstance(A, Scaled) and self.rows and (A.left is None or is_uniform(A.left)):
            scales *= 1.0 if A.left is None else A.left[0]
            scales *= 1.0 if A.right is None else A.right
            A = A.inner
        self.scales = scales
        if self.rows and A.is_sparse and not isinstance(A, Dense):
            stored = sp.csc_array(A.to_sparse(), copy=True)
            stored.sum_duplicates()
            self.starts, self.places = stored.indptr.astype(np.intp), stored.indices.astype(np.intp)
            self.values = stored.data
        else:
            self.starts, self.places = np.arange(width + 1) * self.rows, np.empty(0, np.intp)
            self.values = A.to_dense().T.ravel() if self.rows else np.empty(0)

    cdef double times(self, Int j, const double* v) noexcept nogil:
        cdef Int first = self.starts[j], end = self.starts[j + 1]
        cdef double total = 0.0
        if end - first == self.rows > 0:
            return self.scales[j] * dot(self.rows, &self.values[first], v)
        for k in range(first, end):
            total += self.values[k] * v[self.places[k]]
        return self.scales[j] * total

    cdef void add(self, Int j, double factor, double* out) noexcept nogil:
        cdef Int first = self.starts[j], end = self.starts[j + 1]
        factor *= self.scales[j]
        if end - first == self.rows > 0:
            axpy(self.rows, factor, &self.values[first], out)
        else:
            for k in range(first, end):
                out[self.places[k]] += factor * self.values[k]

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        memset(out, 0, self.rows * sizeof(double))
        for j in range(self.columns):
            if v[j] != 0.0:
                self.add(j, v[j], out)
        return 0

    cdef int multiply_transposed(self, const double* v, double* out) except -1 nogil:
        for j in range(self.columns):
            out[j] = self.times(j, v)
        return 0

    cdef int row_norms(self, const double* v, double* out) except -1 nogil:
        cdef double factor
        memset(out, 0, self.rows * sizeof(double))
        for j in range(self.columns):
            first, end, factor = self.starts[j], self.starts[j + 1], (self.scales[j] * v[j]) ** 2
            if factor != 0.0 and end - first == self.rows > 0:
                axpy_squares(self.rows, factor, &self.values[first], out)
            elif factor != 0.0:
                for k in range(first, end):
                    out[self.places[k]] += factor * self.values[k] ** 2
        for i in range(self.rows):
            out[i] = sqrt(out[i])
        return 0

    cdef int column_norms(self, const double* v, double* out) except -1 nogil:
        cdef double total
        for j in range(self.columns):
            first, end, total = self.starts[j], self.starts[j + 1], 0.0
            if end - first == self.rows > 0:
                total = dot_squares(self.rows, &self.values[first], v)
            else:
                for k in range(first, end):
                    total += (self.values[k] * v[self.places[k]]) ** 2
            out[j] = abs(self.scales[j]) * sqrt(total)
        return 0


@cython.final
cdef class RoundedColumns:
    """Its products bracket the true ones. A pass over a large matrix waits for memory, and this
    copy is an eighth of it."""

    def __init__(self, Columns A):
        self.rows, length = A.rows, (A.rows + LANES - 1) // LANES * LANES
        self.levels, self.units = np.zeros((A.columns, length), np.int8), np.empty(A.columns)
        self.single = np.zeros(length, np.float32)
        with nogil:
            for j in range(A.columns):
                _round(A.rows, &A.values[j * A.rows], &self.levels[j, 0], &self.units[j])
                self.units[j] *= A.scales[j]

    @staticmethod
    def pays(Columns A):
        """If the matrix is dense, large and wide. A tall one has few columns to skip."""
        is_large = len(A.values) >= max(A.rows * A.columns, FEWEST_ENTRIES)
        return is_large and FEWEST_ROWS <= A.rows <= A.columns

    def brackets(self, Flat v):
        self.load(&v[0])
        return np.transpose([self.bracket(j) for j in range(len(self.units))])

    cdef void load(self, const double* v) noexcept nogil:
        """Make `v` the vector of `bracket`."""
        cdef double top = LEAST, total = 0.0
        for i in range(self.rows):
            top, total = max(top, abs(v[i])), total + abs(v[i])
        for i in range(self.rows):
            self.single[i] = v[i] / top
        self.top = top
        self.error = max(total, top) * (ROUNDED + LEVELS * (len(self.single) + 2) * SINGLE)

    cdef (double, double) bracket(self, Int j) noexcept nogil:
        """The product of a column with the vector, and a bound on its error."""
        cdef double total = dot_bytes(len(self.single), &self.levels[j, 0], &self.single[0])
        return self.units[j] * self.top * total, self.units[j] * self.error


cdef Dispatched _round(
    Int size, const double* column, signed char* levels, double* unit
) noexcept nogil:
    cdef double top = LEAST
    for i in range(size):
        top = max(top, abs(column[i]))
    unit[0] = top / LEVELS
    cdef double factor = 1.0 / unit[0]
    for i in range(size):
        levels[i] = <int> rint(column[i] * factor)
