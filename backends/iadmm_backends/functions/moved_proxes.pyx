"""The proxes that are another function's at a moved point: of `Tilted` and of `BareConjugate`."""

cimport cython
from libc.stdlib cimport free

from iadmm_backends.core.function cimport Function, In, PerEntry, allocate, at
from iadmm_backends.core.views cimport Int


@cython.final
cdef class TiltedFunction(Function):
    cdef Function inner
    cdef PerEntry linear, ridge, center

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.inner, self.linear = oracle.inner.compile(), self.per_entry(oracle.linear)
        self.ridge, self.center = self.per_entry(oracle.ridge), self.per_entry(oracle.center)

    cdef int prox(self, In v, In step, Int stride, double* out) except -1 nogil:
        cdef double* moved = allocate(2 * self.size)
        cdef double* steps = moved + self.size
        cdef double damping, ridge
        try:
            for i in range(self.size):
                ridge = at(self.ridge, i)
                damping = 1.0 + step[i * stride] * ridge
                steps[i] = step[i * stride] / damping
                moved[i] = v[i] / damping + steps[i] * (
                    ridge * at(self.center, i) - at(self.linear, i)
                )
            if self.size:
                self.inner.prox(moved, steps, stride or self.ridge.data != NULL, out)
        finally:
            free(moved)
        return 0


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
