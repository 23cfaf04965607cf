"""Re-solves of a small piecewise problem, from the last active set, with no Python in the loop."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_backends.functions.piecewise import LEFT, LOWER, RIDGE, RIGHT, UPPER
from iadmm_backends.methods.newton.active_set import pieces_at
from iadmm_backends.methods.newton.basis import Basis, reach, write_matrix
from iadmm_backends.methods.newton.pivoting import MOST_STEPS, pivot
from iadmm_backends.methods.newton.succession import in_turn
from iadmm_backends.operators.by_columns import by_columns
from iadmm_backends.operators.coarse import NO_COARSE, Coarse, coarse
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.exact import Plain
from iadmm_backends.problem.family import Family, Optima
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.results import OPTIMAL, Solution

_FIRST_SOLVES = 5  # of a problem, before it is worth the kernels and a copy of its matrix
_MOST_ENTRIES = 5e6  # of that copy
MOST_UNKNOWNS = 500  # the dense inverse of more is slower than a sparse factor
_FEW_UNKNOWNS = 80  # whose inverse is cheap even for a single use
_LONGEST_PAUSE = 64  # solves, after repeated failures
_DEFAULTS = Options()


class Repeat:
    """It follows one `Solver`. Where it finds no exact point, that solver runs as ever."""

    def __init__(self) -> None:
        self._pause, self._next_pause = _FIRST_SOLVES, 0
        self._solved: tuple[Composite, Point] | None = None
        self._pieces: Index | None = None
        self._basis: Basis | None = None
        self._matrices: tuple[Operator | None, Operator | None] = None, None
        self._ridges, self._is_copied = b"", False
        self._coarse: Coarse | None = None
        self._may_start = False
        self.has_solved = False
        """Whether it solved the last problem, and so can go on to a family of its like."""

    def note(self, problem: Composite, point: Point) -> None:
        """The solver's own optimum, of the equilibrated problem."""
        if problem.is_piecewise:
            self._solved, self._pieces, self._basis = (problem, point), None, None

    def solve(
        self, problem: Composite, options: Options, last: Point | None
    ) -> tuple[Solution, int] | None:
        """With the count of its steps."""
        is_cold, may_start, self._may_start = last is None, self._may_start, False
        if is_cold and not may_start:
            return None
        self._pause -= 1
        if self._pause > 0 or not (_suits(problem) and _allows(options)):
            return None
        is_new = self._follow(problem)
        if last is None:
            origin = np.zeros(problem.columns)
            last = Point(origin, origin, problem.b, np.zeros(problem.rows))
            self._pieces, self._basis = pieces_at(problem, last), None
        if self._pieces is None and self._solved:
            self._pieces, self._solved = pieces_at(*self._solved), None
        if self._pieces is None or self._pieces.size != problem.columns + problem.rows:
            return None
        x, y = last.x.copy(), last.y.copy()
        if not self._basis:
            is_free = (self._pieces == LEFT) | (self._pieces == RIGHT)
            count = int(
                np.count_nonzero(is_free[: x.size]) + y.size - np.count_nonzero(is_free[x.size :])
            )
            if count > (_FEW_UNKNOWNS if is_new else MOST_UNKNOWNS):
                return None
        if not self._is_copied:
            self._P, self._A = (by_columns(M, x.size) for M in self._matrices)
            self._is_copied, self._coarse = True, None
        plain, pull, figures = Plain.of(problem, self._P, self._A), last.w.copy(), np.empty(4)
        basis, self._basis = (
            self._basis or (_bordered if is_cold else _inverted)(plain, self._pieces),
            None,
        )
        if not (basis and (steps := pivot(plain, basis, x, y, pull, options.tol, figures))):
            self._pieces, self._pause = None, self._next_pause
            self._next_pause = min(2 * self._next_pause + 1, _LONGEST_PAUSE)
            return None
        self._basis, self._next_pause, self.has_solved = basis, self._next_pause // 4, True
        w = problem.r.base.nearest_subgradient(x, pull)
        objective, gap, primal, dual = figures.tolist()
        return Solution(OPTIMAL, x, y, w, objective, gap, primal, dual, True), steps

    def hurry(self) -> None:
        """Many solves are to come, so the first ones need not show that, and the very first may
        pivot from the origin."""
        self._pause, self._may_start = min(self._pause, self._next_pause), True

    def solve_family(
        self, problem: Composite, family: Family, count: int, options: Options, last: Point
    ) -> Optima:
        """Of the first `count` members, those before the first that it cannot solve. They share
        the structure of the `problem` that it `has_solved`."""
        basis, (m, n), is_new = self._basis, problem.A.shape, family.bends_otherwise(problem)
        assert basis is not None
        if is_new and basis.order[-1] > _FEW_UNKNOWNS:
            count = 0
        x, y, w = (np.empty((count, size)) for size in (n, m, n))
        found = Optima(x, y, w, np.empty(count), np.empty(count, np.int64))
        if not count:
            return found
        A, data = family.arrays(self._A)
        rough = NO_COARSE
        if family.A is None and problem.P is None:
            rough = self._coarse = self._coarse or coarse(A, m)
        start, self._basis = (last.x.copy(), last.y.copy(), last.w.copy()), None
        done = in_turn(
            Plain.of(problem, self._P, A, rough), data, is_new, basis, start, options.tol, found
        )
        if done < count:  # the pieces are wherever that member's steps left them
            self._pieces = None
        elif not is_new:
            self._basis = basis
        self.has_solved = self._basis is not None
        found = Optima._make(array[:done] for array in found)
        if rough is not NO_COARSE and done and np.isfinite(family.r[0, [LOWER, UPPER]]).any():
            _sharpen_bounds(problem.A, family.first(done), found)
        return found

    def _follow(self, problem: Composite) -> bool:
        """Whether the Newton matrices differ from those of the last call."""
        own = problem.ridge, problem.r.base.table[RIDGE], problem.h.base.table[RIDGE]
        ridges, (P, A) = b"".join([ridge.tobytes() for ridge in own]), self._matrices
        if problem.P is P and problem.A is A and ridges == self._ridges:
            return False
        self._is_copied = self._is_copied and problem.P is P and problem.A is A
        self._matrices, self._ridges, self._basis = (problem.P, problem.A), ridges, None
        return True


def _sharpen_bounds(A: Operator, family: Family, found: Optima) -> None:
    """The multiplier of a bound is a dual value, so a coarse one will not do."""
    x, r = found.x, family.r
    if (is_held := (x == r[:, LOWER]) | (x == r[:, UPPER])).any():
        pull = -family.ridge * (x - family.center) - family.q - A.T.matmat(found.y.T).T
        np.copyto(found.w, pull, where=is_held)


def _suits(problem: Composite) -> bool:
    A, P = problem.A, problem.P
    is_stored = A.explicit and not A.latency and (P is None or P.explicit)
    if not (problem.is_piecewise and is_stored):
        return False
    sizes = (M.cost if M.is_stored_sparsely else M.shape[0] * M.shape[1] for M in (A, P) if M)
    return sum(sizes) <= _MOST_ENTRIES


def _allows(options: Options) -> bool:
    """Whoever sets the method, or watches its steps, wants to see that method run."""
    own = options.method, options.route, options.penalty, options.beta0, options.callback
    is_plain = own == (_DEFAULTS.method, _DEFAULTS.route, _DEFAULTS.penalty, None, None)
    return (
        is_plain
        and options.finish is True
        and options.working_set
        and options.max_iter >= MOST_STEPS
    )


def _bordered(plain: Plain, pieces: Index) -> Basis | None:
    """Slower than `_inverted`, but it tests each pivot, as a guess at the pieces needs."""
    basis = Basis.empty(pieces, min(pieces.size, MOST_UNKNOWNS))
    return basis if reach(plain, basis) else None


def _inverted(plain: Plain, pieces: Index) -> Basis | None:
    basis = Basis.empty(pieces, min(pieces.size, MOST_UNKNOWNS))
    count = write_matrix(plain, basis)
    try:
        inverse = np.linalg.inv(basis.inverse[:count, :count])
    except np.linalg.LinAlgError:
        return None
    basis.inverse[:count, :count] = 0.5 * (inverse + inverse.T)
    return basis
