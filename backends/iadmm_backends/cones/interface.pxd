cimport cython

from iadmm_backends.core.views cimport Int


# How a start lies in the cones. A depth is how far a slack is inside, and is negative outside.
cdef struct Totals:
    double far  # a deeper slack has no part in the sums
    double violation  # the largest, of a cone or of an equality
    double count, distances, depths, duals, products  # sums over the slacks
    double kinks, kink_products  # the same over the pairs that have no depth

# How far inside a start is put.
cdef struct Margins:
    double primal, dual, mu, far

# A move of the slacks and of the duals.
cdef struct Direction:
    double* slacks
    double* duals


cdef class Cone:
    cdef readonly Int size, length, degree, extra
    cdef public double step_fraction
    cdef double* slacks
    cdef double* duals
    cdef double* errors
    cdef list arrays

    cdef int attach(self, double* slacks, double* duals, double* errors) except -1
    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil
    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil
    cdef double residuals(self, const double* z, double* y, double* cost) noexcept nogil
    cdef int update_scaling(self, double delta) except -1 nogil
    cdef int write_scaling(self, double shift, double* diagonal, double* extra) except -1 nogil
    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil
    cdef void centrality_shift(
        self, double goal, double a, double b, Direction d, double* shifts
    ) noexcept nogil
    cdef void linear_target(self, const double* shifts, double* target) noexcept nogil
    cdef double linear_residual(
        self, const double* target, const double* dz, const double* dy, double* residual
    ) noexcept nogil
    cdef void recover_direction(
        self, const double* shifts, const double* target, const double* dz, const double* dy,
        Direction d,
    ) noexcept nogil
    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil
    cdef int is_central(self, double a, double b, Direction d, double mu) except -1 nogil


cdef class CurvedCone(Cone):
    cdef readonly Int count
    cdef const Py_ssize_t[::1] starts
    cdef object shapes
    cdef double delta
    cdef double* work

    cdef void apply_scaling(self, const double* v, double* out) noexcept nogil


cdef struct Part:
    void* cone
    Int entry, pair, extra


@cython.final
cdef class ProductCone(Cone):
    cdef readonly list cones
    cdef Part* parts
    cdef Int count


cdef inline double* zeros(list owner, Int size) except NULL:
    # They last as long as the `owner`.
    cdef double[::1] view
    if size < 1 << 15:
        array = bytearray(sizeof(double) * (size + 1))
        owner.append(array)
        return <double*><char*>array
    # A long array of numpy's has large pages, and takes no memory until it is written.
    import numpy
    view = array = numpy.zeros(size + 1)
    owner.append(array)
    return &view[0]


cdef inline void note_slack(Totals* found, double depth, double dual) noexcept nogil:
    if depth < found.far:
        found.violation = max(found.violation, -depth)
        found.count += 1.0
        found.distances += abs(depth)
        found.depths += max(depth, 0.0)
        found.duals += dual
        found.products += max(depth, 0.0) * dual


cdef inline double towards_goal(double product, double goal) noexcept nogil:
    # Gondzio's change of a product that lies beyond a tenth or ten times the goal.
    return max(min(max(product, 0.1 * goal), 10.0 * goal) - product, -10.0 * goal)


cdef inline double largest(Int n, const double* v) noexcept nogil:
    cdef double top = 0.0
    cdef Int i
    for i in range(n):
        top = max(top, abs(v[i]))
    return top
