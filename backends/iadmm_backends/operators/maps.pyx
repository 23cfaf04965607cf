"""The products and norms of stored matrices, and of the matrices that are built from others."""

import numpy as np

cimport cython
from cpython.mem cimport PyMem_Free, PyMem_Malloc
from cpython.ref cimport PyObject
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset
from scipy.linalg.cython_blas cimport dgemv

from iadmm_backends.core.buffers cimport store
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.simd cimport axpy, axpy_squares, dot, dot_squares
from iadmm_backends.core.views cimport Flat, Flat2, Int

ctypedef fused index_t:
    int32_t
    int64_t

cdef Int KEPT_NORMS_FROM = 4000  # entries; fewer are summed as fast as the kept norms are fetched
cdef Int BLAS_FROM = 200  # entries; fewer do not repay the call
# From here BLAS starts threads. Those of numpy's copy of it and of scipy's would compete.
cdef Int NUMPY_FROM = 200_000


cdef class _Map(LinearMap):
    """Its one method gives both products, or else the norms of the rows or of the columns."""

    cdef double* work

    def __dealloc__(self):
        PyMem_Free(self.work)

    cdef int reserve(self, Int size) except -1:
        self.work = <double*>PyMem_Malloc(size * sizeof(double))
        if self.work == NULL:
            raise MemoryError
        return 0

    cdef int apply(self, const double* v, double* out, bint transposed, bint norms) except -1 nogil:
        return 0

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        return self.apply(v, out, False, False)

    cdef int multiply_transposed(self, const double* v, double* out) except -1 nogil:
        return self.apply(v, out, True, False)

    cdef int row_norms(self, const double* v, double* out) except -1 nogil:
        return self.apply(v, out, False, True)

    cdef int column_norms(self, const double* v, double* out) except -1 nogil:
        return self.apply(v, out, True, True)


cdef inline int _apply(
    LinearMap A, const double* v, double* out, bint transposed, bint norms
) except -1 nogil:
    if norms:
        return A.column_norms(v, out) if transposed else A.row_norms(v, out)
    return A.multiply_transposed(v, out) if transposed else A.multiply(v, out)


cdef inline void _roots(double* v, Int size) noexcept nogil:
    for i in range(size):
        v[i] = sqrt(v[i])


cdef class StoredMap(_Map):
    """Its entries lie in lines, which are the rows or the columns."""

    cdef const double* data
    cdef Int entries
    cdef bint by_rows

    cdef int column_norms(self, const double* v, double* out) except -1 nogil:
        cdef Int equal = 0
        while self.entries > KEPT_NORMS_FROM and equal < self.rows and v[equal] == v[0]:
            equal += 1
        if equal == 0 or equal < self.rows:
            return self.apply(v, out, True, True)
        with gil:
            return store(fabs(v[0]) * self.operator.unit_column_norms, out, self.columns)

    def unit_column_norms(self):
        cdef Flat ones = np.ones(self.rows + 1)
        cdef double[::1] result = np.empty(self.columns + 1)
        with nogil:
            self.apply(&ones[0], &result[0], True, True)
        return result.base[: self.columns]


@cython.final
cdef class DenseMap(StoredMap):
    cdef Flat2 lines

    def __init__(self, operator, array):
        self.operator, self.by_rows = operator, array.flags.c_contiguous
        self.rows, self.columns = array.shape
        self.entries = self.rows * self.columns
        if self.entries:
            self.lines = array if self.by_rows else array.T
            self.data = &self.lines[0, 0]

    cdef int apply(self, const double* v, double* out, bint transposed, bint norms) except -1 nogil:
        cdef Int size = self.columns if transposed else self.rows
        if self.entries == 0:
            memset(out, 0, size * sizeof(double))
            return 0
        if self.entries >= NUMPY_FROM and not norms:
            if transposed:
                return LinearMap.multiply_transposed(self, v, out)
            return LinearMap.multiply(self, v, out)
        cdef bint along = transposed != self.by_rows
        cdef Int count = self.lines.shape[0], length = self.lines.shape[1]
        if self.entries >= BLAS_FROM and not norms:
            _gemv(along, count, length, self.data, v, out)
        elif along:
            for i in range(count):
                line = self.data + i * length
                out[i] = dot_squares(length, line, v) if norms else dot(length, line, v)
        else:
            memset(out, 0, size * sizeof(double))
            for i in range(count):
                if norms:
                    axpy_squares(length, v[i] * v[i], self.data + i * length, out)
                else:
                    axpy(length, v[i], self.data + i * length, out)
        if norms:
            _roots(out, size)
        return 0


cdef inline void _gemv(
    bint along, int count, int length, const double* lines, const double* v, double* out
) noexcept nogil:
    cdef char form = b"T" if along else b"N"
    cdef int step = 1
    cdef double one = 1.0, zero = 0.0
    dgemv(
        &form, &length, &count, &one, <double*>lines, &length, <double*>v, &step, &zero, out, &step
    )


@cython.final
cdef class SparseMap(StoredMap):
    cdef tuple arrays
    cdef const void* starts
    cdef const void* places
    cdef bint is_wide

    def __init__(self, operator, bint by_rows, starts, places, Flat data):
        cdef const int32_t[::1] narrow
        cdef const int64_t[::1] wide
        self.operator, self.by_rows, self.arrays = operator, by_rows, (starts, places, data.base)
        self.rows, self.columns = operator.shape
        self.entries, self.is_wide = data.shape[0], starts.itemsize == 8
        with cython.boundscheck(False):
            self.data = &data[0]
            if self.is_wide:
                wide = starts
                self.starts, wide = &wide[0], places
                self.places = &wide[0]
            else:
                narrow = starts
                self.starts, narrow = &narrow[0], places
                self.places = &narrow[0]

    cdef int apply(self, const double* v, double* out, bint transposed, bint norms) except -1 nogil:
        cdef Int size = self.columns if transposed else self.rows
        cdef Int count = self.rows if self.by_rows else self.columns
        cdef bint along = transposed != self.by_rows
        if not along:
            memset(out, 0, size * sizeof(double))
        if self.is_wide:
            _sums(
                count, <const int64_t*>self.starts, <const int64_t*>self.places, self.data, v,
                along, norms, out
            )
        else:
            _sums(
                count, <const int32_t*>self.starts, <const int32_t*>self.places, self.data, v,
                along, norms, out
            )
        if norms:
            _roots(out, size)
        return 0


cdef void _sums(
    Int count, const index_t* starts, const index_t* places, const double* data,
    const double* v, bint along, bint squared, double* out,
) noexcept nogil:
    """Sum `along` the stored lines, or across them, where it skips those that a zero cancels."""
    cdef double total, term, factor
    cdef Int k
    for i in range(count):
        if along:
            total = 0.0
            for k in range(starts[i], starts[i + 1]):
                term = data[k] * v[places[k]]
                total += term * term if squared else term
            out[i] = total
        elif v[i] != 0.0:
            factor = v[i]
            for k in range(starts[i], starts[i + 1]):
                term = data[k] * factor
                out[places[k]] += term * term if squared else term


@cython.final
cdef class ScaledMap(_Map):
    """`diag(left) inner diag(right)`, where None stands for ones."""

    cdef LinearMap inner
    cdef Flat left, right
    cdef const double* sides[2]

    def __init__(self, LinearMap inner, left, right):
        self.inner, self.rows, self.columns = inner, inner.rows, inner.columns
        if left is not None and self.rows:
            self.left = _spread(left, self.rows)
            self.sides[0] = &self.left[0]
        if right is not None and self.columns:
            self.right = _spread(right, self.columns)
            self.sides[1] = &self.right[0]
        self.reserve(max(self.rows, self.columns))

    cdef int apply(self, const double* v, double* out, bint transposed, bint norms) except -1 nogil:
        cdef const double* before = self.sides[not transposed]
        cdef const double* after = self.sides[transposed]
        cdef double* work = self.work
        if before != NULL:
            for i in range(self.rows if transposed else self.columns):
                work[i] = fabs(before[i] * v[i]) if norms else before[i] * v[i]
            v = work
        _apply(self.inner, v, out, transposed, norms)
        if after != NULL:
            for i in range(self.columns if transposed else self.rows):
                out[i] *= fabs(after[i]) if norms else after[i]
        return 0


cdef object _spread(v, Int size):
    v = np.ascontiguousarray(v, float)
    return v if len(v) == size else np.full(size, v)


@cython.final
cdef class ProductMap(_Map):
    """`left @ right`. Its norms are the operator's estimates."""

    cdef LinearMap left, right

    def __init__(self, operator, LinearMap left, LinearMap right):
        self.operator, self.left, self.right = operator, left, right
        self.rows, self.columns = left.rows, right.columns
        self.reserve(right.rows)

    cdef int apply(self, const double* v, double* out, bint transposed, bint norms) except -1 nogil:
        if norms:
            if transposed:
                return LinearMap.column_norms(self, v, out)
            return LinearMap.row_norms(self, v, out)
        if transposed:
            self.left.multiply_transposed(v, self.work)
            return self.right.multiply_transposed(self.work, out)
        self.right.multiply(v, self.work)
        return self.left.multiply(self.work, out)


ctypedef struct Block:
    Int first[2]  # its first row and its first column
    Int size[2]
    PyObject* matrix


@cython.final
cdef class BlockMap(_Map):
    """Each block is `(first row, first column, matrix)`. Blocks that overlap add up."""

    cdef list kept
    cdef Block* blocks
    cdef Int count

    def __init__(self, shape, list blocks):
        cdef LinearMap A
        self.rows, self.columns = shape
        self.kept, self.count = blocks, len(blocks)
        self.reserve(max(self.rows, self.columns))
        self.blocks = <Block*>PyMem_Malloc(self.count * sizeof(Block))
        if self.blocks == NULL:
            raise MemoryError
        for k in range(self.count):
            block = &self.blocks[k]
            block.first[0], block.first[1], A = blocks[k]
            block.size[0], block.size[1], block.matrix = A.rows, A.columns, <PyObject*>A

    def __dealloc__(self):
        PyMem_Free(self.blocks)

    cdef int apply(self, const double* v, double* out, bint transposed, bint norms) except -1 nogil:
        cdef Int size = self.columns if transposed else self.rows
        memset(out, 0, size * sizeof(double))
        for k in range(self.count):
            block = &self.blocks[k]
            source, to = v + block.first[not transposed], out + block.first[transposed]
            _apply(<LinearMap>block.matrix, source, self.work, transposed, norms)
            if norms:
                axpy_squares(block.size[transposed], 1.0, self.work, to)
            else:
                axpy(block.size[transposed], 1.0, self.work, to)
        if norms:
            _roots(out, size)
        return 0
