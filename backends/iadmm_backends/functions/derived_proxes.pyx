"""The compiled forms of `Regrouped`, `Summed` and `BareConjugate`."""

cimport cython
from libc.stdlib cimport free

from iadmm_backends.core.function cimport Function, In, Native, allocate
from iadmm_backends.core.views cimport Bool, Int
from iadmm_backends.functions.calculus cimport PiecewiseFunction
from iadmm_backends.functions.table_rows cimport RIDGE


cdef class RegroupedFunction(Native):
    cdef Function inner
    cdef Int ratio  # inner groups to a group

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.inner = oracle.inner.compile()
        self.ratio, self.by_group = self.width // self.inner.width, self.inner.by_group

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        return add_up(self.inner, first * self.ratio, count, self.ratio, v, out, False)

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        first, count = first * self.ratio, count * self.ratio
        return self.inner.proxes(first, count, v, step, stride, out, drift)

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        return self.inner.project(first * self.ratio, count * self.ratio, v, out)

    cdef int has_domain(self) except -1 nogil:
        return self.inner.has_domain()

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        return self.inner.derivatives(v, gradient, second)

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        return self.inner.witness(s, near, out)

    cdef int infima(self, double* out) except -1 nogil:
        return add_up(self.inner, 0, self.groups, self.ratio, NULL, out, False)


cdef class SummedFunction(Native):
    cdef Function f
    cdef PiecewiseFunction piece
    cdef Bool piece_first, has_bounds
    cdef Bool damps, ridges_differ  # whether a ridge shortens the step of `f`, and unevenly

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.f, self.piece = oracle.f.compile(), oracle.piece.compile()
        self.piece_first, self.has_bounds = oracle.piece_first, self.piece.has_domain()
        for i in range(self.size if self.piece_first else 0):
            self.damps |= self.piece.table[RIDGE, i] > 0
            self.ridges_differ |= self.piece.table[RIDGE, i] != self.piece.table[RIDGE, 0]

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        self.f.values(first, count, v, out)
        return add_up(self.piece, first * self.width, count, self.width, v, out, True)

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        cdef Int start = first * self.width, size = count * self.width
        cdef Bool varies = stride or self.ridges_differ
        cdef double* middle = allocate(2 * size if self.damps else size)
        cdef double* steps = middle + size if self.damps else <double*> step
        try:
            if self.piece_first:
                self.piece.proxes(start, size, v, step, stride, middle, NULL)
                for i in range((size if varies else 1) if self.damps else 0):
                    t = step[i * stride]
                    steps[i] = t / (1.0 + t * self.piece.table[RIDGE, start + i])
                self.f.proxes(first, count, middle, steps, varies, out, NULL)
                if self.has_bounds:  # a shift inside `f` may round an entry across its bound
                    self.piece.project(start, size, out, out)
            else:
                self.f.proxes(first, count, v, step, stride, middle, NULL)
                self.piece.proxes(start, size, middle, step, stride, out, NULL)
        finally:
            free(middle)
        if drift:
            with gil:
                self.drift_by_jacobian(first, count, v, step, stride, out, drift)
        return 0

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef Int start = first * self.width, size = count * self.width
        cdef double* middle = allocate(size)
        try:
            if self.piece_first:
                self.piece.project(start, size, v, out)
            self.f.project(first, count, out if self.piece_first else v, middle)
            return self.piece.project(start, size, middle, out)
        finally:
            free(middle)

    cdef int has_domain(self) except -1 nogil:
        return self.has_bounds or self.f.has_domain()

    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil:
        """A bound adds the rest of the subgradient."""
        if self.width == 1 and self.piece.is_indicator and self.f.tangent(s, point, subgradient):
            return self.piece.project(0, self.size, point, point)
        return 0

    cdef int dual_norms(self, In s, double* out) except -1 nogil:
        return Function.dual_norms(self, s, out)

    cdef int diameters(self, double* out) except -1 nogil:
        return self.f.diameters(out)

    cdef int infima(self, double* out) except -1 nogil:
        self.f.infima(out)
        return add_up(self.piece, 0, self.groups, self.width, NULL, out, True)


cdef int add_up(
    Function f, Int first, Int count, Int run, In v, double* out, Bool adds
) except -1 nogil:
    """The sums of `count` runs of the groups' values at `v`, or of their infima if that is NULL."""
    cdef double total
    cdef double* terms = allocate(count * run)
    try:
        if v:
            f.values(first, count * run, v, terms)
        else:
            f.infima(terms)
        for k in range(count):
            total = 0.0
            for i in range(k * run, (k + 1) * run):
                total += terms[i]
            out[k] = out[k] + total if adds else total
    finally:
        free(terms)
    return 1


@cython.final
cdef class ConjugateFunction(Function):
    """By Moreau's identity."""

    cdef Function inner

    def __init__(self, oracle):
        self.oracle, self.arrays, self.inner = oracle, [], oracle.inner.compile()
        self.size, self.groups, self.width = oracle.size, oracle.groups, oracle.width

    cdef int prox(self, In v, In step, Int stride, double* out) except -1 nogil:
        cdef double* scaled = allocate(2 * self.size)
        cdef double* inverses = scaled + self.size
        try:
            for i in range(self.size if stride else 1):
                inverses[i] = 1.0 / step[i]
            for i in range(self.size):
                scaled[i] = v[i] * inverses[i * stride]
            self.inner.prox(scaled, inverses, stride, out)
        finally:
            free(scaled)
        for i in range(self.size):
            out[i] = v[i] - step[i * stride] * out[i]
        return 0
