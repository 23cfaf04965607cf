"""Re-solves of a piecewise problem from its last active set: whether to try one, and how."""

from __future__ import annotations

import numpy as np

from iadmm_backends import settings
from iadmm_backends.core.arrays import Index
from iadmm_backends.driver.resolving import Instance, Resolver
from iadmm_backends.functions.piecewise import LEFT, LOWER, RIGHT, UPPER
from iadmm_backends.linalg.choice import direct_system
from iadmm_backends.methods.newton.active_set import FactoredSteps, pieces_at
from iadmm_backends.methods.newton.updated_inverse import UpdatedSteps
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.operator import Operator
from iadmm_backends.presolve.scaling import Scaling, equilibrate
from iadmm_backends.problem.batch import BatchData, Optima
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import DEFAULTS, Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.results import Solution
from iadmm_backends.strategy import estimates


class HotStart:
    """It follows one `Solver`. Where it finds no certain optimum, that solver runs as ever."""

    def __init__(self) -> None:
        self._pause = self._next_pause = 0
        self._solved: tuple[Composite, Point] | None = None
        self._pieces: Index | None = None
        self._matrices: tuple[Operator | None, Operator | None] = None, None
        self._instance: Instance | None = None
        self._resolvers: dict[bool, Resolver | None] = {}
        """For that instance, by whether they factor."""
        self._running: Resolver | None = None
        self._may_start = self._inverse_has_failed = False
        self.has_solved = False
        """Whether it solved the last problem, and so can go on to a batch of its like."""

    def note(self, problem: Composite, scaled: Composite, point: Point) -> None:
        """The solver's own optimum, of the `scaled` problem."""
        if problem.is_piecewise:
            self._follow(problem)
            self._solved, self._pieces, self._running = (scaled, point), None, None

    def expect_many(self) -> None:
        """Many solves are to come, so the very first may pivot from the origin."""
        self._may_start = True

    def solve(
        self,
        problem: Composite,
        options: Options,
        last: Point | None,
        scaling: Scaling | None,
        deadline: float,
    ) -> tuple[Solution, int] | None:
        """With the count of its steps. `scaling` is the solver's, if it has one for this matrix."""
        may_start, self._may_start, self._pause = self._may_start, False, self._pause - 1
        if not (last or may_start) or self._pause > 0 or not _suits(problem, options):
            return None
        is_new = self._follow(problem)
        if scaling and self._instance and scaling.columns is not self._instance.scaling.columns:
            self._instance = self._running = None
        is_new = (self._instance is not None and self._instance.take(problem)) or is_new
        if is_new or not (self._running and last):
            self._running = self._started(problem, last, scaling, is_new)
        if not self._running:
            return None
        if found := self._running.solve(options.tol, deadline):
            self._next_pause, self.has_solved = self._next_pause // 4, True
            return found
        self._inverse_has_failed = isinstance(self._running.steps, UpdatedSteps)
        self._pieces, self._running, self._pause = None, None, self._next_pause
        self._next_pause = min(2 * self._next_pause + 1, settings.LONGEST_PAUSE)
        return None

    def solve_batch(
        self, problem: Composite, batch: BatchData, count: int, options: Options, last: Point
    ) -> Optima:
        """Of the first `count` instances, those before the first that it cannot solve. They share
        the structure of the `problem` that it `has_solved`."""
        instance, resolver = self._instance, self._running
        assert instance and resolver and self._pieces is not None
        if (
            batch.A is not None
            and _unknowns(self._pieces, problem.columns) <= settings.FRESH_INVERSE_UP_TO
        ):
            instance = Instance(problem, instance.scaling, matrix_varies=True)
            resolver = Resolver(
                instance, instance.updated_steps(settings.INVERSE_UP_TO), settings.UPDATED_STEPS
            )
            resolver.steps.start(instance.scaling.reduce(last), self._pieces)
        elif batch.A is not None:
            count = 0
        found, steps = Optima.empty(count, *problem.A.shape), resolver.steps
        is_rounded = isinstance(steps, UpdatedSteps) and steps.screen(batch.A is None)
        instance.take_batch(batch)
        done = resolver.solve_batch(options.tol, found, settings.FRESH_INVERSE_UP_TO)
        if isinstance(steps, UpdatedSteps):
            steps.screen(False)
        if done < count:  # the pieces are wherever that instance's steps left them
            self._pieces, self._running, self.has_solved = None, None, False
        elif resolver is not self._running:
            self._pieces = np.asarray(steps.pieces)
        found = Optima._make(array[:done] for array in found)
        if is_rounded and done and np.isfinite(batch.r[0, [LOWER, UPPER]]).any():
            _exact_bound_multipliers(problem.A, batch.first(done), found)
        return found

    def _follow(self, problem: Composite) -> bool:
        """Whether the matrices differ from those of the last call."""
        P, A = self._matrices
        if problem.P is P and problem.A is A:
            return False
        self._matrices, self._instance, self._running = (problem.P, problem.A), None, None
        return True

    def _started(
        self, problem: Composite, last: Point | None, scaling: Scaling | None, is_new: bool
    ) -> Resolver | None:
        """Steps from the last pieces, by an inverse or else by a factor. `is_new` says that the
        Newton matrices have changed since the last solve, and so may again."""
        (m, n), pieces = problem.A.shape, self._pieces
        if last is None:
            last = Point(np.zeros(n), np.zeros(n), problem.b, np.zeros(m))
            pieces = pieces_at(problem, last)
        elif pieces is None and self._solved:
            pieces = pieces_at(*self._solved)
        self._solved, self._pieces = None, pieces
        if pieces is None or pieces.size != n + m:
            return None
        unknowns = _unknowns(pieces, n)
        may_invert = unknowns <= (
            settings.FRESH_INVERSE_UP_TO if is_new else settings.INVERSE_UP_TO
        ) and _is_small(problem)
        kinds = [False] * may_invert + [True] * estimates.pivoting_by_factors_pays(problem)
        if self._inverse_has_failed or (
            unknowns > settings.FRESH_INVERSE_UP_TO and _is_sparse(problem)
        ):
            kinds.reverse()
        if kinds and not self._instance:
            self._instance, self._resolvers = Instance(problem, scaling or equilibrate(problem)), {}
        for factors in kinds:
            assert self._instance
            if factors not in self._resolvers:
                self._resolvers[factors] = _resolver(self._instance, factors)
            resolver = self._resolvers[factors]
            if resolver and resolver.steps.start(self._instance.scaling.reduce(last), pieces):
                self._pieces = np.asarray(resolver.steps.pieces)
                return resolver
        return None


def _resolver(instance: Instance, factors: bool) -> Resolver | None:
    if not factors:
        return Resolver(
            instance, instance.updated_steps(settings.INVERSE_UP_TO), settings.UPDATED_STEPS
        )
    problem = instance.problem
    system = direct_system(problem.P, compact(problem.A), ill_conditioned=True)
    if not system or system.factor_seconds > settings.HOT_START_FACTOR_SECONDS:
        return None
    return Resolver(instance, FactoredSteps(problem, system), settings.FACTORED_STEPS)


def _unknowns(pieces: Index, columns: int) -> int:
    """The free variables and the held rows."""
    is_free = (pieces == LEFT) | (pieces == RIGHT)
    return int(np.count_nonzero(is_free[:columns]) + np.count_nonzero(~is_free[columns:]))


def _exact_bound_multipliers(A: Operator, batch: BatchData, found: Optima) -> None:
    """The multiplier of a bound is a dual value, so one from a rounded matrix will not do."""
    x, r = found.x, batch.r
    if (is_held := (x == r[:, LOWER]) | (x == r[:, UPPER])).any():
        descent = -batch.ridge * (x - batch.center) - batch.q - A.T.matmat(found.y.T).T
        np.copyto(found.w, descent, where=is_held)


def _is_small(problem: Composite) -> bool:
    matrices = (M for M in (problem.A, problem.P) if M)
    sizes = (M.cost if M.is_stored_sparsely else M.shape[0] * M.shape[1] for M in matrices)
    return sum(sizes) <= settings.HOT_START_ENTRIES


def _is_sparse(problem: Composite) -> bool:
    return problem.A.is_sparse and (problem.P is None or problem.P.is_sparse)


def _suits(problem: Composite, options: Options) -> bool:
    """Whoever sets the method, or watches its steps, wants to see that method run."""
    A, P = problem.A, problem.P
    own = options.method, options.route, options.penalty, options.beta0, options.callback
    is_plain = own == (DEFAULTS.method, DEFAULTS.route, DEFAULTS.penalty, None, None)
    is_plain = is_plain and options.finish is True and options.working_set
    is_stored = A.explicit and not A.latency and (P is None or P.explicit)
    return (
        is_plain
        and options.max_iter >= settings.UPDATED_STEPS
        and problem.is_piecewise
        and is_stored
    )
