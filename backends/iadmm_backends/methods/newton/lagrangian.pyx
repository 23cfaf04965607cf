"""The augmented Lagrangian loop, which projected and semismooth Newton steps share.

A term `f` with the multiplier `m` and the penalty `sigma` is smoothed to

    min over p of  f(p) + m'(z - p) + sigma/2 |z - p|^2,      p = prox(z + m / sigma).

Its gradient `sigma (z + m / sigma - p)` is the next multiplier, and its Hessian is `sigma (I - J)`
for the Jacobian `J` of the prox. Newton steps minimise the smoothed problem; then `m` moves.
"""

import numpy as np

cimport cython
from libc.string cimport memcpy

from iadmm_backends.core.simd cimport dot
from iadmm_backends.core.step_log cimport StepLog
from iadmm_backends.functions.table_rows cimport RIDGE
from iadmm_backends.functions.tables cimport is_free_at

from iadmm_backends.core.arrays import as_slice
from iadmm_backends.curvature.joined import joined
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.separable import Separable


@cython.final
cdef class SmoothedTerm:
    """`r` or `h` at the point `z`. Squares, and the parts that `stay_exact`, are not smoothed."""

    def __init__(self, f, multiplier, double penalty, stay_exact):
        self.size, self.penalty, self.is_diagonal = f.size, penalty, f.widest == 1
        self.table, self.in_table = f.base.table, f.in_base
        self.exact_parts = [part for part in f.others if stay_exact(part[1])]
        self.smoothed_parts = [part for part in f.others if not stay_exact(part[1])]
        self.is_exact = is_exact = f.base.smooth & f.in_base
        for index, _ in self.exact_parts:
            is_exact[index] = True
        count = np.count_nonzero(is_exact)
        self.has_exact, self.has_prox = count > 0, count < f.size
        self.has_oracles = any([part.width == 1 for _, part in self.smoothed_parts])
        if self.has_exact:
            self.exact = _with_only(f, self.exact_parts).compile()
        if self.has_prox:
            self.smoothed = _with_only(f, self.smoothed_parts).compile()
        work = np.zeros((10, self.size + 1))  # the spare entry gives an empty vector an address
        work[0, : self.size] = multiplier
        self.multiplier, self.z, self.argument, self.prox, self.gradient, self.curvature = work[:6]
        self.origin, self.direction, self.first_gradient, self.change = work[6:]

    def pair(self):
        """The prox, and the gradient, which is a subgradient of the term there."""
        return np.array(self.prox[: self.size]), np.array(self.gradient[: self.size])

    cdef int evaluate(self) except -1 nogil:
        """Find the `prox` and the `gradient` at `z`."""
        cdef double step = 1.0 / self.penalty, penalty = self.penalty
        if self.has_exact:
            self.exact.derivatives(&self.z[0], &self.gradient[0], &self.curvature[0])
        if not self.has_prox:
            memcpy(&self.prox[0], &self.z[0], self.size * sizeof(double))
            return 0
        for i in range(self.size):
            self.argument[i] = self.z[i] + step * self.multiplier[i]
        self.smoothed.prox(&self.argument[0], &step, 0, &self.prox[0])
        for i in range(self.size):
            if self.has_exact and self.is_exact[i]:
                self.prox[i] = self.z[i]
            else:
                self.gradient[i] = penalty * (self.argument[i] - self.prox[i])
        return 0

    cdef void begin_line(self) noexcept nogil:
        for i in range(self.size):
            self.origin[i], self.first_gradient[i] = self.z[i], self.gradient[i]

    cdef double change_of_slope(self, double step) except? -1 nogil:
        """Move `z` so far along the `direction`, from where the line began."""
        for i in range(self.size):
            self.z[i] = self.origin[i] + step * self.direction[i]
        self.evaluate()
        for i in range(self.size):
            self.change[i] = self.gradient[i] - self.first_gradient[i]
        return dot(self.size, &self.direction[0], &self.change[0])

    cdef int find_curvature(self) except -1 nogil:
        """The Hessian's diagonal, for the entries outside wide groups."""
        cdef double ridge, step = 1.0 / self.penalty
        cdef double[2] sides = [self.penalty, 0.0]  # on a kink or a bound, and off it
        for i in range(self.size if self.has_prox else 0):
            if self.in_table[i] and not self.is_exact[i]:
                ridge = self.table[RIDGE, i]
                sides[1] = ridge and ridge / (1.0 + step * ridge)
                self.curvature[i] = sides[is_free_at(self.table, i, self.prox[i])]
        if self.has_oracles:
            with gil:
                for index, f in self.smoothed_parts:
                    if f.width == 1:
                        self.curvature.base[index] = _of_part(self, index, f).diagonal_entries()
        return 0

    cdef object hessian(self):
        self.find_curvature()
        diagonal = np.array(self.curvature[: self.size])
        if self.is_diagonal:
            return Structured(diagonal)
        parts = [(i, f.hessian(self.z.base[i])) for i, f in self.exact_parts if f.width > 1]
        parts += [(i, _of_part(self, i, f)) for i, f in self.smoothed_parts if f.width > 1]
        return joined(diagonal, [(as_slice(index), part) for index, part in parts])

    cdef void update_multiplier(self) noexcept nogil:
        for i in range(self.size):
            self.multiplier[i] = self.gradient[i]


def _with_only(f, parts):
    return f if len(parts) == len(f.others) else Separable(f.size, parts, f.base)


cdef object _of_part(SmoothedTerm term, index, f):
    argument, prox = term.argument.base[index], term.prox.base[index]
    return f.jacobian(argument, 1.0 / term.penalty, prox).complement().times(term.penalty)


cdef class AugmentedLagrangian(Line):
    """`h` is smoothed. A subclass says how `r` is treated, and how the penalty grows."""

    def __init__(self, problem, x, SmoothedTerm h):
        self.rows, self.columns, self.h = problem.rows, problem.columns, h
        self.A, self.has_P = problem.A.compile(), problem.P is not None
        if self.has_P:
            self.P = problem.P.compile()
        self.ridge, self.center = problem.ridge, problem.center
        self.q, self.b = problem.q, problem.b
        self.x = self.state = np.array(x)
        self.dx, self.gradient, self.Pdx, self.Aty = np.zeros((4, self.columns))
        self.inner_steps = -1

    def run(self, StepLog log):
        """As `Method.run`."""
        cdef bint goes_on
        with nogil:
            while True:
                if self.is_minimised:
                    self.update_multipliers()
                if self.is_minimised or self.inner_steps < 0:
                    self.inner_steps = 0
                    self.begin_subproblem()
                    self.measure()
                goes_on = self.newton_step()
                if not goes_on:
                    break
                self.inner_steps += 1
                self.is_minimised = self.measure()
                if log.record(self.primal, self.dual, self.error, &self.state[0]):
                    break
        return goes_on

    cdef int begin_subproblem(self) except -1 nogil:
        return self.refresh_rows()

    cdef int newton_step(self) except -1 nogil:
        """Returns 0 if there is no descent to be had."""
        return 0

    cdef int measure(self) except -1 nogil:
        """Set the residuals and the `error`. Returns 1 if the multipliers are due to move."""
        return 0

    cdef int update_multipliers(self) except -1 nogil:
        return 0

    cdef int refresh_rows(self) except -1 nogil:
        self.A.multiply(&self.x[0], &self.h.z[0])
        for i in range(self.rows):
            self.h.z[i] += self.b[i]
        return self.h.evaluate()

    cdef int refresh_gradient(self) except -1 nogil:
        """That of the quadratic."""
        if self.has_P:
            self.P.multiply(&self.x[0], &self.gradient[0])
        for j in range(self.columns):
            own = self.ridge[j] * (self.x[j] - self.center[j]) + self.q[j]
            self.gradient[j] = self.gradient[j] + own if self.has_P else own
        return 0

    cdef int begin_line(self) except -1 nogil:
        """Along `dx`. `Pdx` is what it adds to the quadratic's gradient."""
        self.A.multiply(&self.dx[0], &self.h.direction[0])
        self.h.begin_line()
        if self.has_P:
            self.P.multiply(&self.dx[0], &self.Pdx[0])
        for j in range(self.columns):
            self.Pdx[j] = self.ridge[j] * self.dx[j] + (self.Pdx[j] if self.has_P else 0.0)
        self.curvature = dot(self.columns, &self.dx[0], &self.Pdx[0])
        return 0

    cdef double slope_at(self, double step) except? -1 nogil:
        return self.slope + step * self.curvature + self.h.change_of_slope(step)
