"""What the interior-point method needs to know of a block of its rows, or of its variables.

A block has `size` entries `z` with the multiplier `y`, and `length` slacks `s` with as many duals
`d`. In a curved cone `s = z` and `d = -y`; an orthant has a slack for each bound. The method drives
`s'd` down as `degree * mu`. With a scaling `H` for which `H d = s`, a Newton direction solves

    ds + H dd = shifts           the linearised complementarity,
    ds - dz   = errors           the slacks' agreement with `z`, where `errors = z - s`.

The affine direction has `shifts = -s`. The combined one adds the pull to `mu = goal` and a
second-order term. With `ds` and `dd` eliminated, the block's rows of the linear system are

    dz - (H + delta) dy = target,        target = shifts - errors,

where `delta` is the proximal regularisation. Methods write into the pointers that they get last.
"""

import numpy as np

from iadmm_backends.curvature.blocks import SmallBlocks

cimport cython

from iadmm_backends.core.views cimport Int, Ints, Out, Out3, OutInts

LONGEST_STEP = 1.0 / 0.9
"""No step is measured beyond this: a full step then stays well inside."""
cdef double HARMLESS = 1e-4  # a relative change of a slack


cdef class Cone:
    """`H` has `extra` entries above its diagonal. A step may go the `step_fraction` of the way to
    the boundary."""

    def __cinit__(self):
        self.arrays = []

    def layout(self):
        """What two blocks share if a point inside one is inside the other."""
        return self.size, self.length, self.degree

    cdef int attach(self, double* slacks, double* duals, double* errors) except -1:
        """Work on this part of the method's vectors."""
        self.slacks, self.duals, self.errors = slacks, duals, errors
        return 0

    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil:
        """Add how a start lies in the block."""
        return 0

    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil:
        """Set the slacks and the duals near that start, and well inside."""
        return 0

    cdef double residuals(self, const double* z, double* y, double* cost) noexcept nogil:
        """Set the errors, write `y` and add the block's cost. Returns the largest error."""
        return 0.0

    cdef int update_scaling(self, double delta) except -1 nogil:
        return 0

    cdef int write_scaling(self, double shift, double* diagonal, double* extra) except -1 nogil:
        """The entries of `H + delta + shift`. The `shift` serves the factorisation alone."""
        return 0

    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil:
        """Add what leads to `mu = goal`, and undoes the affine direction's second-order effect."""
        return 0

    cdef void centrality_shift(
        self, double goal, double a, double b, Direction d, double* shifts
    ) noexcept nogil:
        """Add what pulls in the products that steps of lengths `a` and `b` leave outlying."""

    cdef void linear_target(self, const double* shifts, double* target) noexcept nogil:
        pass

    cdef double linear_residual(
        self, const double* target, const double* dz, const double* dy, double* residual
    ) noexcept nogil:
        """Write `target + (H + delta) dy - dz`. Returns the most harm that it does to a step."""
        return 0.0

    cdef void recover_direction(
        self, const double* shifts, const double* target, const double* dz, const double* dy,
        Direction d,
    ) noexcept nogil:
        """Write the direction that a solution of the linear system implies."""

    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil:
        """Shorten `a` and `b` to where the slacks and the duals would leave their cones."""
        return 0

    cdef int is_central(self, double a, double b, Direction d, double mu) except -1 nogil:
        """Whether steps of these lengths end near enough to the central path at `mu`."""
        return True


cdef class CurvedCone(Cone):
    """`count` cones of one kind, with these `widths`, and a number each that sets its shape.

    Unless a subclass says otherwise, the widths are equal, and `H` is a dense block for each cone.
    """

    def __init__(self, Ints widths, shapes):
        cdef OutInts starts = np.zeros(len(widths) + 1, np.intp)
        cdef Int k
        for k in range(len(widths)):
            starts[k + 1] = starts[k] + widths[k]
        self.count, self.starts, self.step_fraction = len(widths), starts, 0.99
        self.size = self.length = starts[self.count]
        self.extra = self.size * (widths[0] - 1) // 2
        self.work = zeros(self.arrays, self.size)
        self.shapes = shapes

    def layout(self):
        return type(self), self.starts.base.tobytes(), self.shapes.tobytes()

    @staticmethod
    def batch(width):
        """Cones of one kind form one block if this is equal for their widths."""
        return width

    def places(self, Int first, Int border):
        """The rows and the columns of the `extra` entries in a matrix where the block starts at
        `first`; and the signs of the unknowns that it adds to that matrix, from `border` on."""
        cdef OutInts rows = np.empty(self.extra, np.intp), columns = np.empty(self.extra, np.intp)
        cdef Int at = 0, i, j, k
        for k in range(self.count):
            for i in range(self.starts[k], self.starts[k + 1]):
                for j in range(i + 1, self.starts[k + 1]):
                    rows[at], columns[at], at = first + i, first + j, at + 1
        return rows.base, columns.base, np.empty(0)

    def curvature(self, double shift):
        """`H + delta + shift`, for the systems that Python solves."""
        cdef Int width = self.starts[1], at = 0, i, j, k
        cdef Out diagonal = np.empty(self.size), extra = np.empty(self.extra + 1)
        cdef Out3 blocks = np.empty((self.count, width, width))
        self.write_scaling(shift, &diagonal[0], &extra[0])
        for k in range(self.count):
            for i in range(width):
                blocks[k, i, i] = diagonal[k * width + i]
                for j in range(i + 1, width):
                    blocks[k, i, j], blocks[k, j, i], at = extra[at], extra[at], at + 1
        return SmallBlocks(blocks.base)

    def probe(self, slacks, duals, slack_move, dual_move):
        """`H d` and the two step lengths at this point, to check a cone by itself."""
        cdef Out v = np.concatenate((slacks, duals, slack_move, dual_move, duals))
        cdef Int n = self.size
        cdef double a = LONGEST_STEP, b = LONGEST_STEP
        self.arrays.append(v.base)
        self.attach(&v[0], &v[n], NULL)
        self.update_scaling(0.0)
        self.apply_scaling(&v[n], &v[4 * n])
        self.step_length(Direction(&v[2 * n], &v[3 * n]), &a, &b)
        return v.base[4 * n :], a, b

    cdef void apply_scaling(self, const double* v, double* out) noexcept nogil:
        """`H v`, by factors, so that the small eigenvalues of `H` survive."""

    cdef double residuals(self, const double* z, double* y, double* cost) noexcept nogil:
        cdef double worst = 0.0, error
        cdef Int i
        for i in range(self.size):
            error, y[i] = z[i] - self.slacks[i], -self.duals[i]
            self.errors[i] = 0.0 if abs(error) <= 4e-16 * abs(self.slacks[i]) else error
            worst = max(worst, abs(self.errors[i]))
        return worst

    cdef void linear_target(self, const double* shifts, double* target) noexcept nogil:
        cdef Int i
        for i in range(self.size):
            target[i] = shifts[i] - self.errors[i]

    cdef double linear_residual(
        self, const double* target, const double* dz, const double* dy, double* residual
    ) noexcept nogil:
        """A small residual along a cone's own slack only rescales that slack, so `H dy` takes it
        over. `H` is largest in that direction, and so is its rounding. `work` keeps that `H dy`."""
        cdef double* s = self.slacks
        cdef double* scaled = self.work
        cdef double worst = 0.0, delta = self.delta, along, square, share
        cdef Int i, k
        self.apply_scaling(dy, scaled)
        for k in range(self.count):
            along = square = 0.0
            for i in range(self.starts[k], self.starts[k + 1]):
                residual[i] = target[i] + scaled[i] + delta * dy[i] - dz[i]
                along, square = along + residual[i] * s[i], square + s[i] * s[i]
            share = along / square if abs(along) < HARMLESS * square else 0.0
            for i in range(self.starts[k], self.starts[k + 1]):
                residual[i] -= share * s[i]
                scaled[i] -= share * s[i]
                worst = max(worst, abs(residual[i]))
        return worst

    cdef void recover_direction(
        self, const double* shifts, const double* target, const double* dz, const double* dy,
        Direction d,
    ) noexcept nogil:
        cdef Int i
        self.linear_residual(target, dz, dy, d.duals)
        for i in range(self.size):
            d.slacks[i], d.duals[i] = shifts[i] + self.work[i], -dy[i]


cdef inline Direction _from(Direction d, Int pair) noexcept nogil:
    d.slacks, d.duals = d.slacks + pair, d.duals + pair
    return d


@cython.final
cdef class ProductCone(Cone):
    """Blocks one after another. Each method passes every block its own part of the vectors."""

    def __init__(self, list cones):
        cdef Cone cone
        cdef Int k
        self.cones, self.count, self.step_fraction = cones, len(cones), 1.0
        self.parts = <Part*>zeros(self.arrays, self.count * sizeof(Part) // sizeof(double))
        for k, cone in enumerate(cones):
            self.parts[k] = Part(<void*>cone, self.size, self.length, self.extra)
            self.size, self.length = self.size + cone.size, self.length + cone.length
            self.degree, self.extra = self.degree + cone.degree, self.extra + cone.extra
            self.step_fraction = min(self.step_fraction, cone.step_fraction)

    cdef int attach(self, double* slacks, double* duals, double* errors) except -1:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).attach(slacks + p.pair, duals + p.pair, errors + p.pair)
        return Cone.attach(self, slacks, duals, errors)

    cdef int add_start(self, const double* z, const double* y, Totals* found) except -1 nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).add_start(z + p.entry, y + p.entry, found)
        return 0

    cdef int initialize(self, const double* z, const double* y, Margins margins) except -1 nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).initialize(z + p.entry, y + p.entry, margins)
        return 0

    cdef double residuals(self, const double* z, double* y, double* cost) noexcept nogil:
        cdef double worst = 0.0
        for p in self.parts[: self.count]:
            worst = max(worst, (<Cone>p.cone).residuals(z + p.entry, y + p.entry, cost))
        return worst

    cdef int update_scaling(self, double delta) except -1 nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).update_scaling(delta)
        return 0

    cdef int write_scaling(self, double shift, double* diagonal, double* extra) except -1 nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).write_scaling(shift, diagonal + p.entry, extra + p.extra)
        return 0

    cdef int combined_shift(self, double goal, Direction affine, double* shifts) except -1 nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).combined_shift(goal, _from(affine, p.pair), shifts + p.pair)
        return 0

    cdef void centrality_shift(
        self, double goal, double a, double b, Direction d, double* shifts
    ) noexcept nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).centrality_shift(goal, a, b, _from(d, p.pair), shifts + p.pair)

    cdef void linear_target(self, const double* shifts, double* target) noexcept nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).linear_target(shifts + p.pair, target + p.entry)

    cdef double linear_residual(
        self, const double* target, const double* dz, const double* dy, double* residual
    ) noexcept nogil:
        cdef double worst = 0.0, harm
        for p in self.parts[: self.count]:
            i = p.entry
            harm = (<Cone>p.cone).linear_residual(target + i, dz + i, dy + i, residual + i)
            worst = max(worst, harm)
        return worst

    cdef void recover_direction(
        self, const double* shifts, const double* target, const double* dz, const double* dy,
        Direction d,
    ) noexcept nogil:
        for p in self.parts[: self.count]:
            i, own = p.entry, _from(d, p.pair)
            (<Cone>p.cone).recover_direction(shifts + p.pair, target + i, dz + i, dy + i, own)

    cdef int step_length(self, Direction d, double* a, double* b) except -1 nogil:
        for p in self.parts[: self.count]:
            (<Cone>p.cone).step_length(_from(d, p.pair), a, b)
        return 0

    cdef int is_central(self, double a, double b, Direction d, double mu) except -1 nogil:
        for p in self.parts[: self.count]:
            if not (<Cone>p.cone).is_central(a, b, _from(d, p.pair), mu):
                return False
        return True
