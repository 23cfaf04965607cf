"""Step 1 or 2 of IADMM, for a block `F` with the matrix `M`. It minimises

    F(v) + sigma/2 |v - center|^2 + beta/2 |Mv - target|_W^2 + beta/2 |v - previous|_Q^2

for its own `Q`. The term in `sigma` is PPPM's, and `W` has the weights of the rows.
"""

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.linalg.bounds import frobenius_bound, gram_bound
from iadmm_backends.linalg.dense import Cholesky, Spectral

cimport cython
from libc.string cimport memset

from iadmm_backends.core.buffers cimport copied, store
from iadmm_backends.core.function cimport Function
from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.views cimport Flat, Int, Ints, Out, Out2

cdef double LEAST_RIDGE = 1e-12  # of a block that is not strongly convex
cdef double INEXACT = 1e-2  # of an iterative correction, which itself shrinks as IADMM converges


cdef class Step:
    """It outlives a change of the block's values: `bind` gives it the block of the next run.

    `q_bound` is at least `lambda_max(Q)`, and `seconds` is the modelled time. It `holds_penalty` if
    a new one costs a factorisation. Up to a ratio of `tolerated_imbalance` between the two
    residuals, a restart is not worth its cost.
    """

    def __cinit__(self):
        self.tolerated_imbalance = 8.0

    @property
    def bound(self):
        """At least `lambda_max(M'M + Q)`."""
        return self._bound

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        """`out = Mv`."""
        return 0

    cdef int set_proximal_term(self, double sigma, const double* center) except -1 nogil:
        """The caller keeps the `center` alive and unchanged."""
        return 0

    cdef int solve(
        self, const double* target, Penalty* penalty, double* v, double* image
    ) except -1 nogil:
        """`v` and `image = Mv` come as those of the previous step, and are overwritten."""
        return 0


@cython.final
cdef class InterpretedStep(Step):
    """One of the paper's `Subproblem`s, for the rare steps that are long beside a call."""

    cdef object subproblem, block, current

    def __init__(self, subproblem):
        self.subproblem, (self.rows, self.columns) = subproblem, subproblem.M.shape
        self.name, self.seconds = subproblem.name, subproblem.seconds + costs.calls(10)
        self.q_bound, self.tolerated_imbalance = subproblem.q_bound, subproblem.tolerated_imbalance

    @property
    def bound(self):
        return self.subproblem.bound

    def bind(self, F):
        self.block = self.current = F
        self.subproblem.reset()

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        with gil:
            return store(self.subproblem.M @ copied(v, self.columns), out, self.rows)

    cdef int set_proximal_term(self, double sigma, const double* center) except -1 nogil:
        with gil:
            self.current = self.block.with_proximal_term(sigma, copied(center, self.columns))
        return 0

    cdef int solve(
        self, const double* target, Penalty* penalty, double* v, double* image
    ) except -1 nogil:
        cdef Int m = self.rows, n = self.columns
        with gil:
            new = self.subproblem(
                self.current, copied(target, m), penalty.beta, copied(v, n), copied(image, m)
            )
            store(new[0], v, n)
            return store(new[1], image, m)


@cython.final
cdef class ProxStep(Step):
    """Step 1 for `M = I`, or `-I` when `negated`: `v` is the prox of `F / (beta W)` at `M
    target`."""

    cdef Function function
    cdef double sign

    def __init__(self, Int size, bint negated=False):
        self.rows = self.columns = size
        self.name, self._bound, self.sign = "prox", 1.0, -1.0 if negated else 1.0

    def bind(self, F):
        self.function = F.as_oracle(self.columns).compile()

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        cdef double sign = self.sign
        for i in range(self.rows):
            out[i] = sign * v[i]
        return 0

    cdef int solve(
        self, const double* target, Penalty* penalty, double* v, double* image
    ) except -1 nogil:
        if self.rows:
            self.multiply(target, image)
            self.function.prox(image, penalty.inverses, penalty.is_weighted, v)
        return self.multiply(v, image)


@cython.final
cdef class LinearisedStep(Step):
    """With `Q = D - M'M` for a diagonal `D`, which cancels the coupling: `v` is the prox of
    `F / (beta D)` at `previous - D^-1 M'(M previous - target)`.

    `D` is a multiple of the identity, unless `M'M` is itself the diagonal `squares`.
    """

    cdef LinearMap M
    cdef Function function
    cdef Flat diagonal
    cdef Int stride
    cdef Out work
    cdef double sigma
    cdef const double* center

    def __init__(self, M, squares=None):
        self.M, (self.rows, self.columns) = M.compile(), M.shape
        if squares is None:
            self.name, self.q_bound = "linearised", gram_bound(M) or 1.0
            self.diagonal, self._bound = np.full(1, self.q_bound), self.q_bound
            self.tolerated_imbalance = 5.0  # a restart costs it no factorisation
        else:
            self.name, self.diagonal = "picking", squares
            self._bound, self.stride = squares.max(), 1
        self.seconds = costs.passes(3, self.columns) + 2 * costs.compiled_product(M)
        self.work = np.empty(self.columns + len(self.diagonal))

    def bind(self, F):
        self.function, self.sigma = F.as_oracle(self.columns).compile(), 0.0

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        return self.M.multiply(v, out)

    cdef int set_proximal_term(self, double sigma, const double* center) except -1 nogil:
        self.sigma, self.center = sigma, center
        return 0

    cdef int solve(
        self, const double* target, Penalty* penalty, double* v, double* image
    ) except -1 nogil:
        cdef double* point = &self.work[0]
        cdef double* steps = point + self.columns
        cdef const double* diagonal = &self.diagonal[0]
        cdef double beta = penalty.beta, sigma = self.sigma
        cdef Int stride = self.stride
        for j in range(self.diagonal.shape[0]):
            steps[j] = 1.0 / (beta * diagonal[j] + sigma)
        for i in range(self.rows):
            image[i] = beta * (image[i] - target[i])
        self.M.multiply_transposed(image, point)
        for j in range(self.columns if sigma else 0):
            point[j] += sigma * (v[j] - self.center[j])
        for j in range(self.columns):
            point[j] = v[j] - steps[j * stride] * point[j]
        self.function.prox(point, steps, stride, v)
        return self.M.multiply(v, image)


@cython.final
cdef class FactoredStep(Step):
    """For a quadratic block, with `Q = 0`: `(P + ridge + beta M'WM) v = beta M'W target - linear`.

    `M` is the system's `A`, with the rows `copied` of the identity below it, whose penalties join
    the ridge. Or it is `A'`: without `P`, that has the same saddle-point system as `A`.
    """

    cdef public object weights  # with which the last run has converged
    cdef readonly double factor_seconds
    cdef object system
    cdef KKTSolver solver
    cdef LinearMap A, P
    cdef Ints copied
    cdef Int top  # the rows of `M` above the copies
    cdef bint transposed, iterative, is_factored
    cdef Out2 by_column, by_row
    cdef double sigma, least_ridge
    cdef const double* center

    def __init__(self, system, copies=None, bint transposed=False):
        A = system.A.T if transposed else system.A
        self.system, self.name, self.transposed = system, system.name, transposed
        self.A, self.P = A.compile(), system.P.compile() if system.P else None
        self.copied = np.empty(0, np.intp) if copies is None else copies
        self.top, self.columns = A.shape
        self.rows, self.iterative = self.top + len(self.copied), system.iterative
        self.holds_penalty = not (self.iterative or isinstance(system, Spectral))
        self.solver = system.compile()
        self.seconds, self.factor_seconds = system.solve_seconds, system.factor_seconds
        if type(self.solver) is not KKTSolver:  # the system's figures are for calls from Python
            self.seconds -= costs.calls(7.8 if isinstance(system, (Cholesky, Spectral)) else 1.8)
            self.factor_seconds -= costs.calls(19.0 if isinstance(system, Cholesky) else 0.0)
        self.by_column, self.by_row = np.empty((5, self.columns + 1)), np.empty((2, self.rows + 1))

    @property
    def bound(self):
        if not self._bound:  # a penalty that is held has no use for a tight interval
            find = frobenius_bound if self.holds_penalty else gram_bound
            self._bound = find(self.system.A) + (self.rows > self.top)
        return self._bound

    def bind(self, F):
        given = self.by_column.base[:, : self.columns]
        given[0], given[1] = F.ridge, F.linear
        self.sigma, self.is_factored = 0.0, False
        self.least_ridge = 0.0 if F.modulus is None or F.modulus > 0 else LEAST_RIDGE

    cdef int multiply(self, const double* v, double* out) except -1 nogil:
        for k in range(self.rows - self.top):
            out[self.top + k] = v[self.copied[k]]
        return self.A.multiply(v, out)

    cdef int set_proximal_term(self, double sigma, const double* center) except -1 nogil:
        self.is_factored = self.is_factored and sigma == self.sigma
        self.sigma, self.center = sigma, center
        return 0

    cdef int solve(
        self, const double* target, Penalty* penalty, double* v, double* image
    ) except -1 nogil:
        cdef const double* linear = &self.by_column[1, 0]
        cdef double* rhs = &self.by_column[2, 0]
        cdef Int top = self.top
        if penalty.is_new or not self.is_factored:
            self._factor(penalty)
        for j in range(self.columns):
            rhs[j] = self.sigma * self.center[j] - linear[j] if self.sigma else -linear[j]
        if self.iterative or penalty.is_weighted:
            return self._correct(target, penalty.rows, rhs, v, image)
        for k in range(self.rows - top):
            rhs[self.copied[k]] += penalty.beta * target[top + k]
        # The solver gives `beta (Mv - target)` too, which saves a product.
        if self.transposed:
            for j in range(self.columns):
                rhs[j] = -rhs[j]
            self.solver.solve(target, rhs, image, v)
        else:
            self.solver.solve(rhs, target, v, image)
        cdef double factor = (-1.0 if self.transposed else 1.0) / penalty.beta
        for i in range(top):
            image[i] = target[i] + factor * image[i]
        for k in range(self.rows - top):
            image[top + k] = v[self.copied[k]]
        return 0

    cdef int _factor(self, Penalty* penalty) except -1 nogil:
        cdef double* diagonal = &self.by_column[3, 0]
        self.is_factored = False
        for j in range(self.columns):
            diagonal[j] = max(self.by_column[0, j] + self.sigma, self.least_ridge)
        for k in range(self.rows - self.top):
            diagonal[self.copied[k]] += penalty.rows[self.top + k]
        if self.transposed:
            for j in range(self.columns):
                diagonal[j] = 1.0 / diagonal[j]
            self.solver.factor(penalty.inverses, diagonal)
        else:
            self.solver.factor(diagonal, penalty.rows)
        if self.iterative:
            with gil:
                self.system.tolerance = INEXACT
        self.is_factored = True
        return 0

    cdef int _correct(
        self, const double* target, const double* penalties, double* rhs, double* v, double* image
    ) except -1 nogil:
        """Solve for the change of `v`, so that the solver's error fades with the steps."""
        cdef const double* ridge = &self.by_column[0, 0]
        cdef double* change = &self.by_column[4, 0]
        cdef double* multiplier = &self.by_row[0, 0]
        for i in range(self.rows):
            multiplier[i] = penalties[i] * (target[i] - image[i])
        self.A.multiply_transposed(multiplier, change)
        for j in range(self.columns):
            rhs[j] += change[j] - (ridge[j] + self.sigma) * v[j]
        for k in range(self.rows - self.top):
            rhs[self.copied[k]] += multiplier[self.top + k]
        if self.P is not None:
            self.P.multiply(v, change)
            for j in range(self.columns):
                rhs[j] -= change[j]
        if self.transposed:
            memset(multiplier, 0, self.rows * sizeof(double))
            self.solver.solve(multiplier, rhs, &self.by_row[1, 0], change)
        else:
            self.solver.solve(rhs, NULL, change, NULL)
        for j in range(self.columns):
            v[j] += -change[j] if self.transposed else change[j]
        return self.multiply(v, image)
