"""A point of the interior-point method, and its residuals.

With `z = (x, Ax + b)` and its multiplier `y = (w, v)`, a solution has

    Px + ridge (x - center) + q + w + A'v = 0,    no errors in the slacks,    slacks' duals = 0.
"""

cimport cython
from libc.string cimport memcpy

from iadmm_backends.cones.interface cimport Margins, ProductCone, Totals, largest, zeros
from iadmm_backends.cones.orthant cimport Orthant
from iadmm_backends.core.simd cimport dot
from iadmm_backends.core.views cimport Flat, Int

cdef double FAR = 1e4  # a bound this many times the iterate's size away does not shape the start
cdef double LEAST_MARGIN = 1e-2, CURVED_MARGIN = 0.1


@cython.final
cdef class PrimalDual:
    def __init__(self, lifted):
        self.m, self.n = lifted.A.shape
        self.A, self.P = lifted.A.compile(), lifted.P.compile() if lifted.P else None
        self.ridge, self.center, self.q, self.b = lifted.ridge, lifted.center, lifted.q, lifted.b
        self.constant, self.is_curved = lifted.constant, bool(lifted.cones)
        self.of_x, self.of_rows = Orthant(lifted.r), ProductCone([Orthant(lifted.h), *lifted.cones])
        self.cones = ProductCone([self.of_x, self.of_rows])
        self.length, self.degree = self.cones.length, self.cones.degree
        self.arrays = own = []
        self.z, self.y = zeros(own, self.n + self.m), zeros(own, self.n + self.m)
        self.slacks, self.duals = zeros(own, self.length), zeros(own, self.length)
        self.errors = zeros(own, self.length)
        self.dual_residual, self.work = zeros(own, self.n), zeros(own, self.n)
        self.cones.attach(self.slacks, self.duals, self.errors)

    def layout(self):
        return [cone.layout() for cone in (self.of_x, *self.of_rows.cones)]

    cdef int initialize(self, Flat x, Flat y) except -1:
        """Move a start, which sits on the boundary, far enough inside to take long steps.

        It says nothing of the unknowns that conic forms add, and so needs wider margins there.
        """
        cdef Totals found = Totals(0, 0, 0, 0, 0, 0, 0, 0, 0)
        cdef double primal, dual, count, products, mu = 1.0
        memcpy(self.z, &x[0], self.n * sizeof(double))
        _find_rows(self)
        found.far = FAR * max(largest(self.n + self.m, self.z), 1.0)
        self.cones.add_start(self.z, &y[0], &found)
        count = max(found.count, 1.0)
        primal = max(found.violation, 0.5 * max(found.distances / count, LEAST_MARGIN))
        dual = 0.5 * max(found.duals / count, LEAST_MARGIN)
        if self.is_curved:
            primal = max(primal, CURVED_MARGIN)
            dual = max(dual, CURVED_MARGIN * max(1.0, largest(self.n, &self.q[0])))
        products = found.products + dual * found.depths
        products += primal * (found.duals + found.count * dual)
        if found.count + found.kinks:
            mu = max((products + found.kink_products) / (found.count + found.kinks), 1e-8)
        self.cones.initialize(self.z, &y[0], Margins(primal, dual, mu, found.far))
        return self.measure()

    cdef int blend(self, PrimalDual other, double share) except -1 nogil:
        """Go this share of the way to a point with the same `layout`."""
        cdef Int i
        for i in range(self.n):
            self.z[i] += share * (other.z[i] - self.z[i])
        for i in range(self.length):
            self.slacks[i] = (1.0 - share) * self.slacks[i] + share * other.slacks[i]
            self.duals[i] = (1.0 - share) * self.duals[i] + share * other.duals[i]
        self.of_x.restore_kinks()
        (<Orthant>self.of_rows.parts[0].cone).restore_kinks()
        return self.measure()

    cdef int measure(self) except -1 nogil:
        """Bring all else up to date with `x`, the slacks and the duals."""
        cdef Int n = self.n, size = n + self.m
        cdef double cost = 0.0, apart
        _find_rows(self)
        self.primal_norm = self.cones.residuals(self.z, self.y, &cost)
        self.find_dual_residual(self.z, self.y, self.dual_residual)
        self.objective += cost
        self.dual_norm = largest(n, self.dual_residual)
        self.gap = dot(self.length, self.slacks, self.duals)
        self.z_norm, self.y_norm = largest(size, self.z), largest(size, self.y)
        self.mu = self.gap / max(self.degree, 1)
        # The residuals part the two objectives too.
        apart = dot(n, self.z, self.dual_residual) + dot(self.length, self.duals, self.errors)
        self.primal_error = self.primal_norm / max(self.z_norm, 1e-3)
        self.dual_error = self.dual_norm / max(self.gradient_norm, self.y_norm, 1e-3)
        self.gap_error = max(abs(self.gap + apart), self.gap)
        self.gap_error /= max(min(abs(self.objective), abs(self.objective + self.constant)), 1e-6)
        return 0

    cdef int find_dual_residual(
        self, const double* x, const double* y, double* out
    ) except -1 nogil:
        """It leaves the quadratic's value in `objective`, and sets the `gradient_norm`."""
        cdef double* gradient = self.work
        cdef double value = 0.0, offset, Px
        cdef bint has_P = self.P is not None
        cdef Int j
        if has_P:
            self.P.multiply(x, gradient)
        self.A.multiply_transposed(y + self.n, out)
        for j in range(self.n):
            offset, Px = x[j] - self.center[j], gradient[j] if has_P else 0.0
            value += 0.5 * self.ridge[j] * offset * offset + (self.q[j] + 0.5 * Px) * x[j]
            gradient[j] = self.ridge[j] * offset + self.q[j] + Px
            out[j] += gradient[j] + y[j]
        self.objective, self.gradient_norm = value, largest(self.n, gradient)
        return 0


cdef int _find_rows(PrimalDual point) except -1 nogil:
    cdef double* rows = point.z + point.n
    cdef Int i
    point.A.multiply(point.z, rows)
    for i in range(point.m):
        rows[i] += point.b[i]
    return 0
