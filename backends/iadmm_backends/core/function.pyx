"""A convex function as the compiled loops see it. `Oracle.compile()` makes one.

It reads the oracle's arrays in place, and holds no work space. No result may overlap an argument.
"""

import numpy as np

from libc.math cimport INFINITY, NAN, isinf
from libc.stdlib cimport free

from iadmm_backends.core.buffers cimport copied, store
from iadmm_backends.core.views cimport EPSILON

cdef extern from *:
    """
    #ifdef _MSC_VER
    static __declspec(thread) Py_ssize_t unfinished;
    #else
    static _Thread_local Py_ssize_t unfinished;
    #endif
    """
    Int unfinished

cdef double ONE = 1.0


cpdef void leave_prox_unfinished() noexcept nogil:
    global unfinished
    unfinished += 1


cpdef Int unfinished_proxes() noexcept nogil:
    return unfinished


cdef class Function:
    """This base class calls the Python oracle, so a user's atom runs in any loop."""

    def __init__(self, oracle):
        self.oracle, self.arrays = oracle, []
        self.size, self.groups, self.width = oracle.size, oracle.groups, oracle.width
        self.is_indicator, self.has_derivatives = oracle.is_indicator, oracle.has_derivatives
        self.is_spectral = oracle.decomposition_seconds > 0
        self.strong_convexity = oracle.strong_convexity
        self.congruent_order = oracle.congruent_order

    cdef int prox(self, In v, In step, Int stride, double* out) except -1 nogil:
        """Entry `i` has the step `step[i * stride]`, for a stride of 0 or 1."""
        return self.proxes(0, self.groups, v, step, stride, out, NULL)

    cdef double value(self, In v) except? -1 nogil:
        cdef double total = 0.0
        cdef double* values = allocate(self.groups)
        try:
            self.values(0, self.groups, v, values)
            for k in range(self.groups):
                total += values[k]
        finally:
            free(values)
        return total

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        """A value that rests on an unfinished prox is NaN, which no check accepts."""
        cdef Int before = unfinished
        with gil:
            store(self.part(first, count).values(copied(v, count * self.width)), out, count)
        return fill(out, count, NAN) if unfinished != before else 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        """The `drift`, unless NULL, gets `J (v - out)`, where `J` is the Jacobian of the prox."""
        cdef Int size = count * self.width
        with gil:
            steps = copied(step, size) if stride else step[0]
            store(self.part(first, count).prox(copied(v, size), steps), out, size)
            return self.drift_by_jacobian(first, count, v, step, stride, out, drift) if drift else 0

    cdef int drift_by_jacobian(
        self, Int first, Int count, In v, In step, Int stride, In p, double* out
    ) except -1:
        cdef Int size = count * self.width
        if self.is_indicator:  # a move along the normal leaves a projection as it is
            return fill(out, size, 0.0)
        argument, point = copied(v, size), copied(p, size)
        steps = copied(step, size) if stride else step[0]
        J = self.part(first, count).jacobian(argument, steps, point)
        return store(J.apply(argument - point), out, size)

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        """On the closure of the domain. It returns 0 if that is everything, and else 1."""
        cdef Int size = count * self.width
        with gil:
            domain = self.part(first, count).domain()
            if domain is not None:
                return 1 + store(domain.prox(copied(v, size), 1.0), out, size)
        assign(out, v, size)
        return 0

    cdef int has_domain(self) except -1 nogil:
        if self.domains == 0:
            with gil:
                self.domains = 1 + (self.is_indicator or self.oracle.domain() is not None)
        return self.domains - 1

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        """`second` may be NULL."""
        with gil:
            found = self.oracle.derivatives(copied(v, self.size))
            return stored(found[0], gradient, self.size) and (
                second == NULL or stored(found[1], second, self.size)
            )

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        with gil:
            found = self.oracle.witness(copied(s, self.size), copied(near, self.size))
            return stored(found, out, self.size)

    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil:
        with gil:
            found = self.oracle.tangent(copied(s, self.size)) or (None, None)
            return stored(found[0], point, self.size) and stored(found[1], subgradient, self.size)

    cdef int dual_norms(self, In s, double* out) except -1 nogil:
        with gil:
            return stored(self.oracle.dual_norms(copied(s, self.size)), out, self.groups)

    cdef int diameters(self, double* out) except -1 nogil:
        """For each group, an upper bound on the l1 distance between two points of its domain."""
        return fill(out, self.groups, INFINITY)

    cdef int infima(self, double* out) except -1 nogil:
        with gil:
            return stored(self.oracle.infima(), out, self.groups)

    cdef int nearest_finite(self, In v, double* out) except -1 nogil:
        with gil:
            return stored(self.oracle.nearest_finite(copied(v, self.size)), out, self.size)

    cdef int move_inside(self, In v, double* out) except -1 nogil:
        """`v`, but for the groups outside the domain, which move just inside it."""
        cdef Int groups = self.groups, width = self.width
        cdef double step = 0.0
        cdef double* before = allocate(2 * groups)
        cdef double* after = before + groups
        try:
            self.values(0, groups, v, before)
            if not any_infinite(before, groups):
                return assign(out, v, self.size)
            self.project(0, groups, v, out)
            self.values(0, groups, out, after)
            if any_infinite(after, groups):  # the domain is open
                for i in range(self.size):
                    step = larger(step, abs(v[i] - out[i]))
                step = max(step, EPSILON * largest(v, self.size), 1e-100) ** 2
                self.prox(v, &step, 0, out)
            for k in range(groups):
                if not isinf(before[k]):
                    assign(out + k * width, v + k * width, width)
        finally:
            free(before)
        return 1

    cdef object part(self, Int first, Int count):
        if count == self.groups:
            return self.oracle
        return self.oracle.take(np.arange(first * self.width, (first + count) * self.width))

    cdef PerEntry per_entry(self, object value) except *:
        if isinstance(value, np.ndarray) and value.ndim:
            return PerEntry(self.held(value, self.size), 0.0)
        return PerEntry(NULL, value)

    cdef In held(self, object v, Int size) except? NULL:
        """The entries of an array, for as long as this function lives."""
        cdef Flat view = flat(v, size)
        self.arrays.append(view.base)
        return address(view)

    # The same on arrays, for the oracles that are compiled.

    def values_of(self, v):
        cdef Flat given = flat(v, self.size), out = np.empty(self.groups)
        self.values(0, self.groups, address(given), address(out))
        return out.base

    def value_of(self, v):
        cdef Flat given = flat(v, self.size)
        return self.value(address(given))

    def prox_of(self, v, step):
        cdef Flat given = flat(v, self.size), out = np.empty(self.size), steps
        cdef double one
        if isinstance(step, np.ndarray) and step.size != 1:
            steps = flat(step, self.size)
            self.prox(address(given), address(steps), 1, address(out))
        else:
            one = step.item() if isinstance(step, np.ndarray) else step
            self.prox(address(given), &one, 0, address(out))
        return out.base

    def derivatives_of(self, v):
        cdef Flat given = flat(v, self.size)
        cdef Flat first = np.empty(self.size), second = np.empty(self.size)
        self.derivatives(address(given), address(first), address(second))
        return first.base, second.base

    def witness_of(self, s, near):
        cdef Flat given = flat(s, self.size), start = flat(near, self.size)
        cdef Flat out = np.empty(self.size)
        return out.base if self.witness(address(given), address(start), address(out)) else None

    def dual_norms_of(self, s):
        cdef Flat given = flat(s, self.size), out = np.empty(self.groups)
        return out.base if self.dual_norms(address(given), address(out)) else None

    def infima_of(self):
        cdef Flat out = np.empty(self.groups)
        self.infima(address(out))
        return out.base

    def projection_of(self, v):
        cdef Flat given = flat(v, self.size), out = np.empty(self.size)
        self.project(0, self.groups, address(given), address(out))
        return out.base

    def moved_inside(self, v):
        cdef Flat given = flat(v, self.size), out = np.empty(self.size)
        self.move_inside(address(given), address(out))
        return out.base


cdef class Native(Function):
    """A function whose oracle calls it. A subclass gives at least `values` and `proxes`."""

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        if self.is_indicator:
            self.proxes(first, count, v, &ONE, 0, out, NULL)
        else:
            assign(out, v, count * self.width)
        return self.is_indicator

    cdef int has_domain(self) except -1 nogil:
        return self.project(0, 0, NULL, NULL)

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        raise NotImplementedError

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        return 0

    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil:
        return 0

    cdef int dual_norms(self, In s, double* out) except -1 nogil:
        return 0

    cdef int infima(self, double* out) except -1 nogil:
        return fill(out, self.groups, 0.0 if self.is_indicator else -INFINITY)

    cdef int nearest_finite(self, In v, double* out) except -1 nogil:
        return self.move_inside(v, out)


cdef class Groupwise(Native):
    """A subclass gives the value and the prox of one group."""

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.by_group = True

    cdef double group_value(self, Int k, In v) noexcept nogil:
        return INFINITY

    cdef int group_prox(self, Int k, In v, double step, double* out, double* drift) except -1 nogil:
        raise NotImplementedError

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        for k in range(count):
            out[k] = self.group_value(first + k, v + k * self.width)
        return 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        cdef Int i
        for k in range(count):
            i = k * self.width
            self.group_prox(
                first + k, v + i, step[i * stride], out + i, drift + i if drift else NULL
            )
        return 0


cdef Bool any_infinite(In v, Int size) noexcept nogil:
    for i in range(size):
        if isinf(v[i]):
            return True
    return False


cdef Flat flat(object v, Int size):
    cdef Flat view = np.ascontiguousarray(v, float)
    if view.shape[0] != size:
        raise ValueError(f"expected {size} numbers, and got {view.shape[0]}")
    return view


cdef int stored(object found, double* out, Int size) except -1:
    """Store an oracle's answer, which may be one number for all, unless it is None."""
    if found is None:
        return 0
    if isinstance(found, np.ndarray) and found.ndim:
        return 1 + store(found, out, size)
    return fill(out, size, found)
