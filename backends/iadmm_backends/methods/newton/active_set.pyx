"""The active-set method for a piecewise problem: block principal pivoting.

Each entry of `(x, Ax + b)` is put on a piece of its function: it is held on a kink or a bound, or
it is free between them. A step solves the quadratic problem that is left,

    gradient + slope of the piece + A'y = 0    for the free variables,
    Ax + b = the kink or the bound             for the held rows,

and then moves the entries that have left their piece. Where that stops helping, one entry moves at
a time (Judice and Pires' rule). Variable `j` has the number `j`, and row `i` the number `n + i`.
"""

import numpy as np

cimport cython
from libc.math cimport INFINITY

from iadmm_backends.core.kkt_solver cimport KKTSolver
from iadmm_backends.core.linear_map cimport LinearMap
from iadmm_backends.core.step_log cimport StepLog
from iadmm_backends.core.views cimport View
from iadmm_backends.functions.table_rows cimport KINK, LEFT, LOWER, RIDGE, RIGHT, UPPER
from iadmm_backends.functions.tables cimport clipped, is_free, piece_at, slopes_at

from iadmm_backends.problem.point import Point

cdef Int SETBACKS = 4, REFINEMENTS = 4
cdef double MARGIN = 2e-15  # by which a multiplier or a row must leave its piece, over its size
cdef double FIRM_ROW = 1e8, FIRM_COLUMN = 1e14  # weights that hold an entry; a row's costs digits
cdef double REGULARISATION = 1e-9
cdef double INEXACT = 1e-7  # a smaller error may be the solve's own, and waits for a refinement


def prox_pieces(View2 table, View v, View steps):
    """The piece on which the prox of each entry lands."""
    cdef OutInts pieces = np.empty(len(v), np.intp)
    cdef double d
    for i in range(len(v)):
        d = v[i] - table[KINK, i]
        d -= min(max(d, steps[i] * table[LEFT, i]), steps[i] * table[RIGHT, i])
        d /= 1.0 + steps[i] * table[RIDGE, i]
        pieces[i] = piece_at(table, i, clipped(table, i, table[KINK, i] + d))
    return pieces.base


def pieces_at(problem, point):
    """A guess from a point of an equilibrated problem, with its multipliers."""
    ones = np.ones(max(problem.A.shape))
    of_columns = prox_pieces(problem.r.base.table, point.x + point.w, ones)
    return np.append(of_columns, prox_pieces(problem.h.base.table, point.u + point.y, ones))


cdef class ActiveSetSteps:
    """A subclass solves the linear system. The problem's arrays are read in place, so a re-solve
    overwrites them and calls `begin`. The `descent` is minus the gradient of all but `r`."""

    def __init__(self, problem):
        self.rows, self.columns = m, n = problem.A.shape
        self.ridge, self.center = problem.ridge, problem.center
        self.q, self.b = problem.q, problem.b
        self.anchor = np.zeros(n) if problem.anchor is None else problem.anchor
        self.r, self.h = problem.r.base.table, problem.h.base.table
        self.x, self.descent, self.Aty, self.offset = np.zeros((4, n))
        self.y, self.Ax = np.zeros((2, m + 1))  # the spare entry gives an empty vector an address
        self.pieces, self.wanted = np.zeros((2, n + m), np.intp)
        self.shares = np.zeros(n + m)

    def start(self, point, pieces):
        """Returns False if the matrix of these pieces is singular."""
        self.x.base[:], self.descent.base[:], self.y.base[: self.rows] = point.x, point.w, point.y
        self.pieces.base[:] = pieces
        return self.forget_matrix() and self.begin()

    def run(self, StepLog log):
        """As `Method.run`."""
        cdef bint goes_on
        with nogil:
            while True:
                goes_on = self.step()
                # A check is wasted on a point that one more solve will make accurate.
                error = max(1e3 * self.primal, 1e2 * self.dual)
                if not goes_on or log.record(self.primal, self.dual, error, &self.x[0]):
                    break
        return goes_on

    def point(self):
        x, m = np.clip(self.x.base, self.r.base[LOWER], self.r.base[UPPER]), self.rows
        v = self.Ax.base[:m] + self.b.base
        return Point(x, self.descent.base.copy(), v, self.y.base[:m].copy())

    cdef bint begin(self) noexcept nogil:
        """Go on from the present pieces, as far as the tables still have them."""
        cdef Int n = self.columns, size = n + self.rows
        for j in range(n):
            self.wanted[j] = _valid(self.r, j, self.pieces[j])
        for i in range(self.rows):
            self.wanted[n + i] = _valid(self.h, i, self.pieces[n + i])
        self.moves, self.fewest_moves, self.setbacks, self.solves = 0, size + 1, 0, 0
        for k in range(size):
            self.moves += self.wanted[k] != self.pieces[k]
        if self.moves:
            self.moves -= self._move(False)
        return not self.moves

    cdef int step(self) except -1 nogil:
        """Returns 0 if it can do no more. A step without `moves` refines the last one."""
        if self.moves and not (self.solves == 1 and max(self.primal, self.dual) < INEXACT):
            self.setbacks = 0 if self.moves < self.fewest_moves else self.setbacks + 1
            self.fewest_moves, self.solves = min(self.moves, self.fewest_moves), 0
            if self.setbacks <= SETBACKS:
                self._ration()
            if not self._move(self.setbacks > SETBACKS):
                return 0
        elif self.solves > REFINEMENTS:
            return 0
        self.newton_step()
        self.solves += 1
        self.price(False)
        return 1

    cdef int price(self, bint every_column) except -1 nogil:
        """Find the `wanted` pieces, and how far the entries are from their own."""
        self.find_descent(every_column)
        self.moves, self.primal, self.dual = 0, 0.0, 0.0
        for j in range(self.columns):
            if self.pieces[j] == KINK and self.r[LEFT, j] < self.descent[j] < self.r[RIGHT, j]:
                self.wanted[j] = KINK  # as most are, in a sparse solution
            else:
                self._choose(self.r, j, j, self.x[j], self.descent[j])
        for i in range(self.rows):
            self._choose(self.h, i, self.columns + i, self.Ax[i] + self.b[i], self.y[i])
        return 0

    cdef bint toggle(self, Int k) noexcept nogil:
        """Free a held entry, or hold a free one, unless the matrix would be singular."""
        return True

    cdef bint forget_matrix(self) noexcept nogil:
        """For new pieces, matrices or ridges. Returns False if the matrix is singular."""
        return True

    cdef int newton_step(self) except -1 nogil:
        """Set `x`, `y` and `Ax`. After the first of the `solves`, it is a refinement."""
        return 0

    cdef int find_descent(self, bint every_column) except -1 nogil:
        """With `every_column`, it also sets `Aty`."""
        return 0

    @cython.final
    cdef void _choose(self, View2 table, Int i, Int k, double z, double multiplier) noexcept nogil:
        cdef Int piece = self.pieces[k], wanted = piece
        cdef double kink = table[KINK, i], margin, low, high, excess
        self.shares[k] = 0.0
        if is_free(piece):
            margin = MARGIN * abs(z) if k >= self.columns else 0.0
            if z < table[LOWER, i] - margin or z > table[UPPER, i] + margin:
                wanted = piece_at(table, i, z)
            if k < self.columns:  # a variable that only rounding keeps off its kink is a zero
                margin = -0.5 * MARGIN * abs(multiplier)
            if z < kink - margin if piece == RIGHT else z > kink + margin:
                wanted = KINK if piece_at(table, i, kink) == KINK else wanted
            if wanted != piece:
                self.primal = max(self.primal, abs(z - table[wanted, i]))
            excess = abs(table[piece, i] + table[RIDGE, i] * (z - kink) - multiplier)
            self.dual = max(self.dual, excess)
        else:
            at = table[piece, i]
            low, high = slopes_at(table, i, at)
            excess = max(multiplier - high, low - multiplier)
            self.primal, self.dual = max(self.primal, abs(z - at)), max(self.dual, excess)
            if excess > MARGIN * abs(multiplier):
                wanted = RIGHT if at > kink or (at == kink and multiplier > high) else LEFT
                wanted = _valid(table, i, wanted)
                self.shares[k] = excess / max(abs(multiplier), excess)
        self.wanted[k] = wanted
        self.moves += wanted != piece

    @cython.final
    cdef void _ration(self) noexcept nogil:
        """Keep only the strongest releases. Far too many would overshoot."""
        cdef double least = 0.0, top = 0.0
        cdef Int unknowns = 0, count, size = len(self.pieces)
        if self.moves <= 4 >> self.setbacks:
            return
        for k in range(size):
            unknowns += is_free(self.pieces[k]) == (k < self.columns)
        for _ in range(6):
            count = 0
            for k in range(size):
                if self.wanted[k] != self.pieces[k] and self.shares[k] > 0:
                    if self.shares[k] < least:
                        self.wanted[k] = self.pieces[k]
                    else:
                        count, top = count + 1, max(top, self.shares[k])
            if count <= (4 + unknowns // 3) >> self.setbacks:
                return
            least += 0.3 * (top - least)

    @cython.final
    cdef Int _move(self, bint is_single) noexcept nogil:
        """Holds, then releases, then the holds that had to wait. Returns how many moved."""
        cdef Int moved = 0, wanted
        for turn in range(3):
            for k in range(len(self.pieces) - 1, -1, -1):
                wanted = self.wanted[k]
                if wanted == self.pieces[k] or not (is_single or is_free(wanted) == (turn == 1)):
                    continue
                if is_free(wanted) == is_free(self.pieces[k]) or self.toggle(k):
                    self.pieces[k], moved = wanted, moved + 1
                    if is_single:
                        return moved
        return moved


cdef inline Int _valid(View2 table, Int i, Int piece) noexcept nogil:
    """The piece, or its neighbour if the table does not have it."""
    cdef double kink = table[KINK, i], lower = table[LOWER, i], upper = table[UPPER, i]
    if lower == upper:
        return LOWER
    if piece == KINK or (piece in (LOWER, UPPER) and abs(table[piece, i]) < INFINITY):
        return piece_at(table, i, table[piece, i])
    if table[LEFT, i] == table[RIGHT, i] or kink <= lower:
        return RIGHT
    return LEFT if kink >= upper or piece == LOWER else RIGHT if piece == UPPER else piece


@cython.final
cdef class FactoredSteps(ActiveSetSteps):
    """Large weights hold the entries, in a regularised system that is factored for each active set.
    So the pattern stays, and the set may be degenerate. The problem must be equilibrated."""

    cdef LinearMap A, P
    cdef bint has_P
    cdef KKTSolver solver
    cdef Out gradient, column_weights, rhs, dx, row_weights, target, dy

    def __init__(self, problem, system):
        ActiveSetSteps.__init__(self, problem)
        self.A, self.solver = problem.A.compile(), system.compile()
        self.has_P = problem.P is not None
        if self.has_P:
            self.P = problem.P.compile()
        system.tolerance = 1e-8
        self.gradient, self.column_weights, self.rhs, self.dx = np.zeros((4, self.columns))
        self.row_weights, self.target, self.dy = np.zeros((3, self.rows + 1))

    cdef int newton_step(self) except -1 nogil:
        cdef Int n = self.columns, piece
        if not self.solves:
            for j in range(n):
                if not is_free(self.pieces[j]):
                    self.x[j] = self.r[self.pieces[j], j]
            self._find_products()
        for i in range(self.rows):
            piece, z = self.pieces[n + i], self.Ax[i] + self.b[i]
            if is_free(piece):
                self.row_weights[i], self.target[i] = self.h[RIDGE, i], 0.0
                self.y[i] = self.h[piece, i] + self.h[RIDGE, i] * (z - self.h[KINK, i])
            else:
                self.row_weights[i], self.target[i] = FIRM_ROW, self.h[piece, i] - z
        self.A.multiply_transposed(&self.y[0], &self.Aty[0])
        for j in range(n):
            piece = self.pieces[j]
            self.column_weights[j], self.rhs[j] = FIRM_COLUMN, 0.0
            if is_free(piece):
                self.column_weights[j] = self.r[RIDGE, j] + self.ridge[j] + REGULARISATION
                slope = self.r[piece, j] + self.r[RIDGE, j] * (self.x[j] - self.r[KINK, j])
                self.rhs[j] = -self.gradient[j] - slope - self.Aty[j]
        self.solver.factor(&self.column_weights[0], &self.row_weights[0])
        self.solver.solve(&self.rhs[0], &self.target[0], &self.dx[0], &self.dy[0])
        for j in range(n):
            if is_free(self.pieces[j]):
                self.x[j] += self.dx[j]
        for i in range(self.rows):
            self.y[i] += self.dy[i]
        self.A.multiply_transposed(&self.y[0], &self.Aty[0])
        return self._find_products()

    cdef int _find_products(self) except -1 nogil:
        self.A.multiply(&self.x[0], &self.Ax[0])
        if self.has_P:
            for j in range(self.columns):
                self.offset[j] = self.x[j] - self.anchor[j]
            self.P.multiply(&self.offset[0], &self.gradient[0])
        for j in range(self.columns):
            own = self.ridge[j] * (self.x[j] - self.center[j]) + self.q[j]
            self.gradient[j] = self.gradient[j] + own if self.has_P else own
        return 0

    cdef int find_descent(self, bint every_column) except -1 nogil:
        for j in range(self.columns):
            self.descent[j] = -self.gradient[j] - self.Aty[j]
        return 0
