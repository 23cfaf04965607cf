from libc.stdlib cimport malloc

from iadmm_backends.core.views cimport Bool, Flat, Int

ctypedef const double* In


# One number for all entries, or one for each.
cdef struct PerEntry:
    In data
    double number


cdef class Function:
    cdef readonly Int size, groups, width, congruent_order
    cdef readonly Bool is_indicator, has_derivatives, is_spectral, is_epigraph
    cdef readonly double strong_convexity
    # Whether a call on a few groups costs only their arithmetic.
    cdef readonly Bool by_group
    cdef readonly object oracle
    cdef list arrays
    cdef int domains  # 1 if the domain is everything, 2 if not, and 0 until that is asked

    cdef int prox(self, In v, In step, Int stride, double* out) except -1 nogil
    cdef double value(self, In v) except? -1 nogil

    # On `count` groups from the `first`. The pointers are to the first of these.
    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil
    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil
    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil
    cdef int has_domain(self) except -1 nogil

    # As the oracle's methods. They return 0 in place of None, and else 1.
    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil
    cdef int witness(self, In s, In near, double* out) except -1 nogil
    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil
    cdef int dual_norms(self, In s, double* out) except -1 nogil
    cdef int diameters(self, double* out) except -1 nogil
    cdef int infima(self, double* out) except -1 nogil
    cdef int nearest_finite(self, In v, double* out) except -1 nogil

    cdef int move_inside(self, In v, double* out) except -1 nogil
    cdef int drift_by_jacobian(
        self, Int first, Int count, In v, In step, Int stride, In p, double* out
    ) except -1
    cdef object part(self, Int first, Int count)
    cdef PerEntry per_entry(self, object value) except *
    cdef In held(self, object v, Int size) except? NULL


cdef class Native(Function):
    pass


cdef class Groupwise(Native):
    cdef double group_value(self, Int k, In v) noexcept nogil
    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil


cdef Flat flat(object v, Int size)

# An iterative prox that runs out of steps says so. The count is that of the calling thread.
cpdef void leave_prox_unfinished() noexcept nogil
cpdef Int unfinished_proxes() noexcept nogil


cdef inline double* address(Flat v) noexcept nogil:
    return <double*> &v[0] if v.shape[0] else NULL


cdef inline double at(PerEntry value, Int i) noexcept nogil:
    return value.data[i] if value.data else value.number


cdef inline double larger(double a, double b) noexcept nogil:
    # Unlike `max`, this keeps a NaN on either side.
    return a if a > b or a != a else b


cdef inline double smaller(double a, double b) noexcept nogil:
    return a if a < b or a != a else b


cdef inline double largest(In v, Int size) noexcept nogil:
    # The largest magnitude: zero of nothing, and NaN if there is one.
    cdef double top = 0.0
    for i in range(size):
        top = larger(abs(v[i]), top)
    return top


cdef inline int fill(double* out, Int size, double value) noexcept nogil:
    for i in range(size):
        out[i] = value
    return 1


cdef inline int assign(double* out, In v, Int size) noexcept nogil:
    for i in range(size):
        out[i] = v[i]
    return 1


cdef inline double* allocate(Int size) except NULL nogil:
    cdef double* memory = <double*> malloc((size + 1) * sizeof(double))
    if memory == NULL:
        with gil:
            raise MemoryError
    return memory
