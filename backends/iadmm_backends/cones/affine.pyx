"""Vectors that are affine in the unknowns of a conic form."""

import numpy as np

cimport cython
from libc.math cimport hypot, sqrt
from libc.stdlib cimport qsort

from iadmm_backends.core.views cimport Int, Ints, Out, OutInts, View


cdef struct Term:
    Int column
    double value


@cython.final
cdef class Affine:
    """Entry `i` is `offsets[i]` plus its terms, each a value times an unknown. It is immutable."""

    __array_ufunc__ = None  # so that an array on the left defers to this class

    cdef readonly Int size
    cdef bytearray storage
    cdef Int* starts  # of each entry's terms
    cdef double* offsets
    cdef Term* terms

    @staticmethod
    def constant(Int size, value):
        cdef Affine v = _new(size, 0)
        cdef View values = _per_entry(value, size)
        for i in range(size):
            _open(v, _at(values, i))
        return v

    @staticmethod
    def unknowns(Int first, Int size, unit=1.0, offset=0.0):
        """Those from `first` on, each times its `unit` and plus its `offset`."""
        cdef Affine v = _new(size, size)
        cdef View units = _per_entry(unit, size), offsets = _per_entry(offset, size)
        for i in range(size):
            _open(v, _at(offsets, i))
            v.terms[i], v.starts[i + 1] = Term(first + i, _at(units, i)), i + 1
        return v

    @staticmethod
    def joined(parts, Int count=1):
        """`count` runs, each with its share of the entries of each part."""
        cdef Affine part, v
        cdef Int size = 0, terms = 0, share, i, k
        for part in parts:
            size, terms = size + part.size, terms + part.starts[part.size]
        v = _new(size, terms)
        for k in range(count):
            for part in parts:
                share = part.size // count
                for i in range(k * share, (k + 1) * share):
                    _open(v, 0.0)
                    _add(v, part, i, 1.0)
        return v

    @property
    def offset(self):
        cdef Out result = np.empty(self.size)
        for i in range(self.size):
            result[i] = self.offsets[i]
        return result.base

    def __getitem__(self, index):
        if isinstance(index, slice) or index.dtype != np.intp:
            index = np.arange(self.size)[index]
        cdef Ints chosen = index
        cdef Int terms = 0, k
        for k in range(len(chosen)):
            if not 0 <= chosen[k] < self.size:
                raise IndexError(f"there is no entry {chosen[k]} among {self.size}")
            terms += self.starts[chosen[k] + 1] - self.starts[chosen[k]]
        cdef Affine v = _new(len(chosen), terms)
        for k in range(len(chosen)):
            _open(v, 0.0)
            _add(v, self, chosen[k], 1.0)
        return v

    def __add__(self, other):
        return _sum(self, other, 1.0)

    def __sub__(self, other):
        return _sum(self, other, -1.0)

    def __mul__(self, factor):
        cdef Affine v = _new(self.size, self.starts[self.size])
        cdef View factors = _per_entry(factor, self.size)
        for i in range(self.size):
            _open(v, 0.0)
            _add(v, self, i, _at(factors, i))
        return v

    def __rmul__(self, factor):
        return self * factor

    def __truediv__(self, divisor):
        return self * (1.0 / divisor)

    def __neg__(self):
        return self * -1.0

    def repeat(self, Int count):
        return self if count == 1 else self[np.arange(self.size).repeat(count)]

    def totals(self, Int width):
        """The sum of each run of `width` entries."""
        cdef Affine v = _new(self.size // width, self.starts[self.size])
        for k in range(self.size // width):
            _open(v, 0.0)
            for i in range(k * width, (k + 1) * width):
                _add(v, self, i, 1.0)
        return v

    def split_last(self, Int width):
        """Each run of `width` entries without its last one, and those last ones."""
        cdef Int count = self.size // width, terms = self.starts[self.size], i
        cdef Affine rest = _new(self.size - count, terms), last = _new(count, terms), v
        for i in range(count * width):
            v = last if i % width == width - 1 else rest
            _open(v, 0.0)
            _add(v, self, i, 1.0)
        return rest, last

    def sizes(self, View typical, Int width, bint with_offset, double otherwise):
        """For each run of `width` entries, how far one moves at most while the unknowns move by
        their `typical` sizes, or by 1 beyond those; `otherwise` in place of zero."""
        cdef Out result = np.empty(self.size // width)
        cdef double top, square, term
        for k in range(len(result)):
            top = 0.0
            for i in range(k * width, (k + 1) * width):
                square = 0.0
                for t in self.terms[self.starts[i] : self.starts[i + 1]]:
                    term = t.value * typical[t.column] if t.column < len(typical) else t.value
                    square += term * term
                top = max(top, hypot(sqrt(square), self.offsets[i] if with_offset else 0.0))
            result[k] = top if top > 0 else otherwise
        return result.base

    def gradient(self, weight, Int count):
        """That of the entries' weighted sum, in the first `count` unknowns."""
        cdef View weights = _per_entry(weight, self.size)
        cdef Out result = np.zeros(count)
        for i in range(self.size):
            for t in self.terms[self.starts[i] : self.starts[i + 1]]:
                if t.column < count:
                    result[t.column] += t.value * _at(weights, i)
        return result.base

    def weights_for(self, View gradient):
        """About the weights that give this gradient: exactly, where entries only scale unknowns."""
        cdef Out squares = np.zeros(len(gradient)), result = np.zeros(self.size)
        for t in self.terms[: self.starts[self.size]]:
            if t.column < len(gradient):
                squares[t.column] += t.value * t.value
        for i in range(self.size):
            for t in self.terms[self.starts[i] : self.starts[i + 1]]:
                if t.column < len(gradient) and squares[t.column] > 0:
                    result[i] += t.value * gradient[t.column] / squares[t.column]
        return result.base

    def matrix(self, shape, Ints rows, Ints columns, View values, Int width):
        """For unknowns `(x, Ax, others)`, the compressed rows of the matrix in `(x, others)`, which
        has `width` columns. `A` has this shape, and these entries row by row."""
        cdef Int m = shape[0], n = shape[1], most = 0, used = 0, first, low, high, i, j, q
        cdef OutInts of_A = np.zeros(m + 1, np.intp), starts = np.zeros(self.size + 1, np.intp)
        for q in range(len(rows)):
            of_A[rows[q] + 1] += 1
        for i in range(m):
            of_A[i + 1] += of_A[i]
        for i in range(self.size):
            q = 0
            for t in self.terms[self.starts[i] : self.starts[i + 1]]:
                q += of_A[t.column - n + 1] - of_A[t.column - n] if n <= t.column < n + m else 1
            most += min(q, width)
        cdef OutInts places = np.empty(most + 1, np.intp), met_in = np.zeros(width, np.intp)
        cdef Out data = np.empty(most), sums = np.zeros(width)
        for i in range(self.size):
            first = used
            for t in self.terms[self.starts[i] : self.starts[i + 1]]:
                is_row = <bint>(n <= t.column < n + m)
                low = of_A[t.column - n] if is_row else 0
                high = of_A[t.column - n + 1] if is_row else 1
                for q in range(low, high):
                    j = columns[q] if is_row else t.column if t.column < n else t.column - m
                    if met_in[j] <= i:
                        met_in[j], sums[j], places[used], used = i + 1, 0.0, j, used + 1
                    sums[j] += t.value * values[q] if is_row else t.value
            for q in range(first + 1, used):
                if places[q] < places[q - 1]:
                    qsort(&places[first], used - first, sizeof(Int), _compare)
                    break
            for q in range(first, used):
                data[q] = sums[places[q]]
            starts[i + 1] = used
        return starts.base, places.base[:used], data.base[:used]


cdef int _compare(const void* a, const void* b) noexcept nogil:
    return 1 if (<Int*>a)[0] > (<Int*>b)[0] else -1


cdef Affine _new(Int size, Int terms):
    """One without entries so far, which has space for so many."""
    cdef Affine v = Affine.__new__(Affine)
    v.storage = bytearray(terms * sizeof(Term) + size * sizeof(double) + (size + 1) * sizeof(Int))
    v.terms = <Term*><char*>v.storage
    v.offsets = <double*>(v.terms + terms)
    v.starts = <Int*>(v.offsets + size)
    return v


cdef inline void _open(Affine v, double offset) noexcept:
    """Append an entry."""
    v.offsets[v.size], v.starts[v.size + 1] = offset, v.starts[v.size]
    v.size += 1


cdef inline void _add(Affine v, Affine source, Int i, double factor) noexcept:
    """Add a multiple of an entry of `source` to the last one."""
    v.offsets[v.size - 1] += factor * source.offsets[i]
    for t in source.terms[source.starts[i] : source.starts[i + 1]]:
        if factor * t.value != 0:
            v.terms[v.starts[v.size]] = Term(t.column, factor * t.value)
            v.starts[v.size] += 1


cdef Affine _sum(Affine a, other, double sign):
    cdef Affine b = other if isinstance(other, Affine) else Affine.constant(a.size, other)
    if a.size != b.size:
        raise ValueError(f"cannot add {a.size} and {b.size} entries")
    cdef Affine v = _new(a.size, a.starts[a.size] + b.starts[b.size])
    for i in range(a.size):
        _open(v, 0.0)
        _add(v, a, i, 1.0)
        _add(v, b, i, sign)
    return v


cdef View _per_entry(value, Int size):
    cdef View values = np.array(value, float, copy=None, ndmin=1)
    if len(values) != 1 and len(values) != size:
        raise ValueError(f"expected one number or {size}, and got {len(values)}")
    return values


cdef inline double _at(View values, Int i) noexcept:
    return values[i if values.shape[0] > 1 else 0]
