"""The compiled forms of `Piecewise`, `Separable` and `Transformed`."""

cimport cython
import numpy as np

from libc.math cimport INFINITY, isinf
from libc.stdlib cimport free, malloc

from iadmm_backends.core.function cimport allocate, at, larger
from iadmm_backends.core.views cimport EPSILON, Ints
from iadmm_backends.functions.table_rows cimport KINK, LEFT, RIDGE, RIGHT
from iadmm_backends.functions.tables cimport (
    clipped, is_bounded, is_free_at, value_at, value_within, witness_at,
)

cdef Int BATCH = 4000  # entries, whose work space stays in the cache
cdef View2 ZERO = np.array([[0.0], [0.0], [0.0], [0.0], [-INFINITY], [INFINITY]])


@cython.final
cdef class PiecewiseFunction(Native):
    def __init__(self, oracle):
        self.oracle, self.arrays, self.table = oracle, [], oracle.table
        self.size = self.groups = self.table.shape[1]
        self.width = 1
        self.by_group = self.is_indicator = self.has_derivatives = True
        for i in range(self.size):
            if self.table[RIDGE, i] or self.table[LEFT, i] or self.table[RIGHT, i]:
                self.is_indicator = False
                break
        for i in range(self.size):
            if self.table[LEFT, i] != self.table[RIGHT, i] or is_bounded(self.table, i):
                self.has_derivatives = False
                break

    cdef double value(self, In v) except? -1 nogil:
        cdef double total = 0.0
        for i in range(self.size):
            total += value_within(self.table, i, v[i])
        return total

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        for i in range(count):
            out[i] = value_within(self.table, first + i, v[i])
        return 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        return piecewise_prox(self.table, first, count, v, step, stride, out, drift)

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        for i in range(count):
            out[i] = clipped(self.table, first + i, v[i])
        return 1

    cdef int has_domain(self) except -1 nogil:
        for i in range(self.size):
            if is_bounded(self.table, i):
                return True
        return False

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        for i in range(self.size):
            gradient[i] = self.table[RIDGE, i] * (v[i] - self.table[KINK, i]) + self.table[LEFT, i]
        for i in range(self.size if second else 0):
            second[i] = self.table[RIDGE, i]
        return 1

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        for i in range(self.size):
            out[i] = witness_at(self.table, i, s[i], near[i])
        return 1

    cdef int infima(self, double* out) except -1 nogil:
        cdef double lowest
        for i in range(self.size):
            lowest = witness_at(self.table, i, 0.0, self.table[KINK, i])
            out[i] = -INFINITY if isinf(lowest) else value_at(self.table, i, lowest)
        return 1


cdef inline int piecewise_prox(
    View2 table, Int first, Int count, In v, In step, Int stride, double* out, double* drift
) noexcept nogil:
    cdef Int j
    cdef double t, d, kink
    cdef Bool pinned
    for i in range(count):
        j, t = first + i, step[i * stride]
        kink = table[KINK, j]
        d = v[i] - kink
        d -= min(max(d, t * table[LEFT, j]), t * table[RIGHT, j])
        out[i] = clipped(table, j, kink + d / (1.0 + t * table[RIDGE, j]))
    for i in range(count if drift else 0):
        j, t = first + i, step[i * stride]
        pinned = not is_free_at(table, j, out[i])
        drift[i] = 0.0 if pinned else (v[i] - out[i]) / (1.0 + t * table[RIDGE, j])
    return 0


cdef PiecewiseFunction zero_function(Int size):
    """All its entries read one column."""
    cdef PiecewiseFunction zero = PiecewiseFunction.__new__(PiecewiseFunction)
    zero.table, zero.size, zero.groups, zero.width = ZERO, size, size, 1
    zero.table.shape[1], zero.table.strides[1] = size, 0
    return zero


cdef enum Task:
    PROX, DERIVATIVES, PROJECT, MOVE_INSIDE


@cython.final
cdef class SeparableFunction(Native):
    """The whole vector is one group. The `base` spans it, and is zero on the other parts."""

    def __init__(self, oracle):
        cdef Ints index
        cdef Function function
        cdef Part* part
        self.arrays, self.others = [], []  # not the oracle, which keeps this function
        self.size = self.width = oracle.size
        self.groups, self.uses_base, self.by_group = 1, oracle.uses_base, True
        self.base = PiecewiseFunction(oracle.base) if self.uses_base else zero_function(self.size)
        self.is_indicator = not self.uses_base or self.base.is_indicator
        self.has_derivatives = not self.uses_base or self.base.has_derivatives
        self.parts = <Part*> malloc((len(oracle.others) + 1) * sizeof(Part))
        if self.parts == NULL:
            raise MemoryError
        for entries, other in oracle.others:
            function, index = other.compile(), np.ascontiguousarray(entries, np.intp)
            self.others.append(function)
            self.arrays.append(index.base)
            part = &self.parts[self.count]
            part[0] = Part(<PyObject*> function, NULL, index[0], function.size)
            for i in range(function.size):
                if index[i] != part.start + i:
                    part.index = &index[0]
                    break
            self.count, self.longest = self.count + 1, max(self.longest, function.size)
            self.is_spectral |= function.is_spectral
            self.is_indicator &= function.is_indicator
            self.has_derivatives &= function.has_derivatives

    def __dealloc__(self):
        free(self.parts)

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        out[0] = self.value(v)
        return 0

    cdef double value(self, In v) except? -1 nogil:
        cdef double total = self.base.value(v) if self.uses_base else 0.0
        cdef double* work = allocate(self.longest)
        try:
            for part in self.parts[: self.count]:
                total += (<Function> part.function).value(gathered(&part, v, work))
        finally:
            free(work)
        return total

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        if self.uses_base:
            self.base.proxes(0, self.size, v, step, stride, out, drift)
        return by_parts(self, PROX, v, step, stride, out, drift) if self.count else 0

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        self.base.project(0, self.size, v, out)
        return by_parts(self, PROJECT, v, NULL, 0, out, NULL)

    cdef int has_domain(self) except -1 nogil:
        for part in self.parts[: self.count]:
            if (<Function> part.function).has_domain():
                return True
        return self.uses_base and self.base.has_domain()

    cdef int move_inside(self, In v, double* out) except -1 nogil:
        self.base.project(0, self.size, v, out)
        return by_parts(self, MOVE_INSIDE, v, NULL, 0, out, NULL)

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        if self.uses_base:
            self.base.derivatives(v, gradient, second)
        return by_parts(self, DERIVATIVES, v, NULL, 0, gradient, second)

    cdef int infima(self, double* out) except -1 nogil:
        cdef PyObject* f
        cdef double* work = allocate(self.size)
        try:
            out[0] = 0.0
            for k in range(self.count + self.uses_base):
                f = self.parts[k].function if k < self.count else <PyObject*> self.base
                (<Function> f).infima(work)
                for i in range((<Function> f).groups):
                    out[0] += work[i]
        finally:
            free(work)
        return 1

    def is_finite(self):
        return not self.has_domain()


cdef int by_parts(
    SeparableFunction whole, Task task, In v, In step, Int stride, double* out, double* more
) except -1 nogil:
    """`more`, unless NULL, gets a second result: the drift, or the second derivatives."""
    cdef Part* part
    cdef In own
    cdef double* work = NULL
    try:
        for k in range(whole.count):
            part = &whole.parts[k]
            if part.index and work == NULL:
                work = allocate(4 * whole.longest)
            own, result = gathered(part, v, work), target(part, out, work + part.size)
            second = target(part, more, work + 2 * part.size)
            groups = (<Function> part.function).groups
            if task == PROX:
                steps = gathered(part, step, work + 3 * part.size) if stride else step
                (<Function> part.function).proxes(0, groups, own, steps, stride, result, second)
            elif task == DERIVATIVES:
                (<Function> part.function).derivatives(own, result, second)
            elif task == PROJECT:
                (<Function> part.function).project(0, groups, own, result)
            else:
                (<Function> part.function).nearest_finite(own, result)
            scatter(part, result, out)
            scatter(part, second, more)
    finally:
        free(work)
    return 1


@cython.final
cdef class TransformedFunction(Native):
    """`weight * inner(stretch * v + shift)`."""

    def __init__(self, oracle):
        Function.__init__(self, oracle)
        self.inner = oracle.inner.compile()
        self.weight, self.stretch = self.per_entry(oracle.weight), self.per_entry(oracle.stretch)
        self.shift = self.per_entry(oracle.shift)
        self.moves, self.shifts, self.by_group = oracle.moves, oracle.shifts, self.inner.by_group

    cdef In argument(self, Int start, Int size, In v, double* out) noexcept nogil:
        if not self.moves:
            return v
        cdef PerEntry stretch = self.stretch, shift = self.shift
        for i in range(size):
            out[i] = at(stretch, start + i) * v[i] + at(shift, start + i)
        return out

    cdef void undo(self, Int start, Int size, In v, In argument, double* p) noexcept nogil:
        """An entry that stays keeps the digits that a large shift would round away."""
        cdef PerEntry stretch = self.stretch, shift = self.shift
        for i in range(size if self.moves else 0):
            moved = (p[i] - at(shift, start + i)) / at(stretch, start + i)
            p[i] = v[i] if argument and p[i] == argument[i] else moved

    cdef void scaled_down(self, In s, double* out) noexcept nogil:
        for i in range(self.size):
            out[i] = s[i] / (at(self.weight, i) * at(self.stretch, i))

    cdef int values(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef Int k = 0, batch = min(count, 1 + BATCH // self.width) if self.by_group else count
        cdef double* work = allocate(batch * (2 * self.width + 1))
        try:
            while k < count:
                self.batch(first + k, min(batch, count - k), v + k * self.width, out + k, work)
                k += batch
        finally:
            free(work)
        return 0

    cdef int batch(self, Int first, Int count, In v, double* out, double* work) except -1 nogil:
        cdef Int width = self.width, size = count * width, start = first * width
        cdef In argument = self.argument(start, size, v, work)
        cdef double* nearest = work + size
        cdef double* at_nearest = nearest + size
        cdef double magnitude, distance
        cdef Bool is_outside = False
        for i in range(size if self.shifts else 0):  # zero but for the rounding of the shift
            if abs(work[i]) <= 2 * EPSILON * abs(at(self.shift, start + i)):
                work[i] = 0.0
        self.inner.values(first, count, argument, out)
        # A stretch alone keeps a matrix semidefinite entry by entry, and proofs rely on that test.
        for k in range(count if (self.shifts if self.is_spectral else self.moves) else 0):
            is_outside |= isinf(out[k]) != 0
        if is_outside and self.inner.project(first, count, argument, nearest):
            # Undoing the shift and doing it again may round a result of `prox` out of the domain.
            self.inner.values(first, count, nearest, at_nearest)
            for k in range(count):
                magnitude = distance = 0.0
                for i in range(k * width, (k + 1) * width):
                    magnitude = larger(magnitude, abs(argument[i]) + abs(at(self.shift, start + i)))
                    distance = larger(distance, abs(nearest[i] - argument[i]))
                if distance <= 1e-14 * magnitude:
                    out[k] = at_nearest[k]
        for k in range(count):
            out[k] *= at(self.weight, start + k * width)
        return 0

    cdef int proxes(
        self, Int first, Int count, In v, In step, Int stride, double* out, double* drift
    ) except -1 nogil:
        cdef Int k = 0, width = self.width, done, start, size
        cdef Int batch = min(count, 1 + BATCH // width) if self.by_group else count
        cdef Bool varies = stride or self.weight.data != NULL or self.stretch.data != NULL
        cdef In argument
        cdef double stretch, curvature
        cdef double* steps = allocate(2 * batch * width)
        try:
            while k < count:
                done, start, size = k * width, (first + k) * width, min(batch, count - k) * width
                argument = self.argument(start, size, v + done, steps + batch * width)
                for i in range(size if varies else 1):
                    stretch = at(self.stretch, start + i)
                    curvature = at(self.weight, start + i) * stretch * stretch
                    steps[i] = step[(done + i) * stride] * curvature
                self.inner.proxes(
                    first + k, min(batch, count - k), argument, steps, varies, out + done,
                    drift + done if drift else NULL,
                )
                self.undo(start, size, v + done, argument, out + done)
                for i in range(size if drift else 0):
                    drift[done + i] /= at(self.stretch, start + i)
                k += batch
        finally:
            free(steps)
        return 0

    cdef int project(self, Int first, Int count, In v, double* out) except -1 nogil:
        cdef Int start = first * self.width, size = count * self.width
        cdef In argument
        cdef double* work = allocate(size)
        try:
            argument = self.argument(start, size, v, work)
            has_domain = self.inner.project(first, count, argument, out)
            self.undo(start, size, v, argument, out)
        finally:
            free(work)
        return has_domain

    cdef int has_domain(self) except -1 nogil:
        return self.inner.has_domain()

    cdef int derivatives(self, In v, double* gradient, double* second) except -1 nogil:
        cdef double* work = allocate(self.size)
        try:
            self.inner.derivatives(self.argument(0, self.size, v, work), gradient, second)
        finally:
            free(work)
        cdef PerEntry weight = self.weight, stretch = self.stretch
        for i in range(self.size):
            factor = at(weight, i) * at(stretch, i)
            gradient[i] *= factor
            if second:
                second[i] *= factor * at(stretch, i)
        return 1

    cdef int witness(self, In s, In near, double* out) except -1 nogil:
        cdef double* work = allocate(2 * self.size)
        try:
            self.scaled_down(s, work)
            near = self.argument(0, self.size, near, work + self.size)
            found = self.inner.witness(work, near, out)
        finally:
            free(work)
        self.undo(0, self.size if found else 0, NULL, NULL, out)
        return found

    cdef int tangent(self, In s, double* point, double* subgradient) except -1 nogil:
        cdef double* work = allocate(self.size)
        try:
            self.scaled_down(s, work)
            if not self.inner.tangent(work, point, subgradient):
                return 0
        finally:
            free(work)
        self.undo(0, self.size, NULL, NULL, point)
        for i in range(self.size):
            subgradient[i] *= at(self.weight, i) * at(self.stretch, i)
        return 1

    cdef int dual_norms(self, In s, double* out) except -1 nogil:
        if self.shifts:
            return 0
        cdef double* work = allocate(self.size)
        try:
            self.scaled_down(s, work)
            return self.inner.dual_norms(work, out)
        finally:
            free(work)

    cdef int diameters(self, double* out) except -1 nogil:
        self.inner.diameters(out)
        for k in range(self.groups):
            out[k] /= abs(at(self.stretch, k * self.width))
        return 1

    cdef int infima(self, double* out) except -1 nogil:
        self.inner.infima(out)
        for k in range(self.groups):
            out[k] *= at(self.weight, k * self.width)
        return 1
