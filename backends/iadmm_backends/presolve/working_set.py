"""Solve on a few columns while the others rest, add those that violate optimality, and repeat.

A few columns may be unable to meet the constraints. So until a point nearly does, the constraints
are replaced by their augmented Lagrangian. From a feasible point every later part is feasible.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, largest, norm
from iadmm_backends.functions import table_loops
from iadmm_backends.functions.envelope import augmented, constrained_entries
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.convert import compact
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction, WarmStart
from iadmm_backends.presolve.resting import Resting
from iadmm_backends.problem.checker import Products
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point, exact_pair
from iadmm_backends.problem.residual_scales import ResidualScales

_MOST = 0.7  # of the columns: a larger set saves too little, and so do fewer that can rest
_FAIR_SHARE = 0.2  # once so many move, the violators tell how large the set would grow
_ROUGHEST = 3e-2  # the tolerance of a round that leaves many columns to be found
_FEW_MISSING = 1e-3  # the violation below which a round is solved in full
_FEW_VIOLATORS = 0.05  # beside the columns that move: with them the set is likely complete
_TALL = 100  # rows for each column
_MOST_ROUNDS = 150
_ROUNDS_THAT_DROP = 15  # after these the set only grows, so that the rounds cannot cycle
_ATTEMPTS = 3  # on a part without constraints; then all the columns are tried
_SHORT_STEP = 1e-3  # of the prox that finds the loss's first slopes
_FIRST_PENALTY, _GROWTH, _MOST_PENALTY_ROUNDS = 1.0, 3.0, 12
_NEARLY_FEASIBLE = 0.02  # of the rows' size: from here the spare columns can close the violation
_COLUMNS_A_CONSTRAINT = 2  # in a part, so that its equalities do not fix it


class WorkingSet(Reduction):
    """`batch` gives the number of columns to add in a round, for steps that sweep or factor.
    Beyond the `most` columns, the whole problem is solved instead."""

    def __init__(
        self, problem: Composite, scales: ResidualScales, batch: Callable[[bool], int], most: int
    ) -> None:
        super().__init__(problem, scales)
        self._batch, self._most = batch, min(most, _MOST * problem.columns)
        self._last_Aty = np.empty(0), np.empty(0)
        self._last_Px = np.zeros(problem.columns), np.zeros(problem.columns)

    @staticmethod
    def applies(problem: Composite) -> bool:
        P, A = problem.P, problem.A
        has_entries = A.has_gram and (P.explicit if P else problem.rows > 0)
        return bool(
            has_entries and np.count_nonzero(Resting(problem.r).possible) > _MOST * problem.columns
        )

    def begin(self, tol: float, warm_start: WarmStart) -> None:
        super().begin(tol, warm_start)
        problem = self.problem
        self._resting, self._chosen = Resting(problem.r), np.zeros(problem.columns, bool)
        self._rough, self._stuck, self._size = 1.0, False, self._batch(False)
        self._is_off_centre = bool(((problem.center != 0) | (self._resting.home != 0)).any())
        self._hard = None if problem.h.is_finite else constrained_entries(problem.h)
        self._penalty = 0.0
        """That of the augmented Lagrangian; zero while they hold exactly."""
        self._is_nearly_complete = False

    def reduce(self, point: Point) -> Part | None:
        n = self.problem.columns
        if not self.rounds:
            point = self._opened(point)
        elif self._stuck or self.rounds >= _MOST_ROUNDS:
            return None
        elif self.warm_start.finishing:
            self._size = max(self._size, self._batch(True))
        # Steps at kinks are expensive to repeat, so the set is chosen anew for the first exact
        # round.
        is_expensive = not (self.warm_start.finishing or self.problem.h.has_derivatives)
        turns_exact = self.rounds and self._rough and self._missing <= _FEW_MISSING
        if self._missing > 0 or not self.rounds or (is_expensive and turns_exact):
            keep = self._resting.moving(point.x)
            kept = keep | self._chosen if self.rounds >= _ROUNDS_THAT_DROP else keep
            self._chosen = expected = self._with_best(kept, point.x)
            if self.rounds and np.count_nonzero(keep) > _FAIR_SHARE * n:
                expected = expected | (self._scores > 0)
            if np.count_nonzero(expected) > self._most:
                return None
            self._restrict(np.flatnonzero(self._chosen), point.x)
        self.rounds += 1
        # While columns are still missing, a rough solution is enough to find them.
        rough = min(0.1 * self._missing, _ROUGHEST, self._rough)
        self._rough = rough if self._missing > _FEW_MISSING and rough > self.tol else 0.0
        if self._is_nearly_complete:
            self._rough = 0.0
        part, columns, self._y = self._part, self._columns, point.y
        if self._penalty:
            self._rough = max(self._rough, 0.1 * _NEARLY_FEASIBLE)
            part = replace(part, h=self._augmented(point.y))
        start = Point(point.x[columns], point.w[columns], point.u, point.y)
        embed, attempts = partial(_embedded, columns, self._held), _ATTEMPTS
        attempts = attempts if self._hard is None else 1
        return Part(part, self.scales.restricted(columns), start, embed, self._rough, attempts)

    def lift(self, found: Point, solved: bool) -> Lifted:
        r, columns = self.problem.r, self._columns
        x = _embedded(columns, self._held, found.x)
        descent = self._price(x, found.y, self._chosen)
        at_rest = exact_pair(r, x, descent, 1.0).slope if r.others or found.interior else descent
        point = Point(x, _embedded(columns, at_rest, found.w), found.u, found.y, found.interior)
        is_complete = not self._rough and self._missing <= 10 * self.tol
        self._stuck = not solved or (is_complete and not self._missing)
        if found.interior and not self._rough and self.problem.h.widest > columns.size:
            # A barrier centres the slopes of a group that the part hardly reads. They then hold no
            # resting column, and each round would find as many violators as the last.
            self._stuck |= int(np.count_nonzero(self._scores[~self._chosen] > 0)) > columns.size
        if is_complete or not solved:
            Ax = None if self._holds_any else self._part.A @ found.x
            return Lifted(point, True, Products(Ax, self._last_Aty[1]))
        if self._penalty:
            self._raise_penalty(found)
        return Lifted(point, False)

    def _opened(self, point: Point) -> Point:
        """The start, with multipliers, after a first pass over the columns."""
        problem, h = self.problem, self.problem.h
        x = problem.r.base.clip(point.x) if point.x.any() else self._resting.home
        u, y = point.u, point.y
        if self._hard is not None or not y.any():
            v = problem.A @ x + problem.b if x.any() else problem.b
            if (domain := h.domain()) and largest(domain.prox(v, 1.0) - v) > self.tol:
                self._penalty = _FIRST_PENALTY
                h = self._augmented(y)
            if self._penalty or not y.any():
                u, y = exact_pair(h, v, y, _SHORT_STEP)
        self._price(x, y, self._resting.moving(x))
        return Point(x, point.w, u, y)

    def _augmented(self, y: Vector) -> Separable:
        assert self._hard is not None
        return augmented(self.problem.h, self._hard, y, self._penalty)

    def _raise_penalty(self, found: Point) -> None:
        """Raise the penalty, or end it where these columns come near enough to the constraints."""
        hard = self._hard
        violation = norm((found.y - self._y)[hard]) / self._penalty
        size = max(norm(found.u[hard]), largest(found.x))
        self._penalty *= _GROWTH
        if violation <= _NEARLY_FEASIBLE * size:
            self._penalty = 0.0
        elif self.rounds >= _MOST_PENALTY_ROUNDS and not self._missing:
            self._stuck = True  # perhaps no point is feasible

    def _price(self, x: Vector, y: Vector, inside: Vector) -> Vector:
        """Score all the columns by minus the gradient, which at the optimum is a subgradient."""
        problem = self.problem
        if not np.array_equal(y, self._last_Aty[0]):  # a re-solve starts from the last `y`
            self._last_Aty = y, np.ascontiguousarray(problem.A.rmatvec(y))
        products = self._last_Aty[1]
        if problem.P:
            before, Px = self._last_Px
            self._last_Px = x, Px + problem.P.symmetric_product(x - before)
            products = products + self._last_Px[1]
        _, own = table_loops.separable_quadratic(problem.ridge, problem.center, problem.q, x)
        descent = -own - products
        self._scores = self._resting.scores(x, descent)
        outside = np.where(inside, 0.0, self._scores)
        worst = float(outside[j := outside.argmax()])
        self._missing = worst / max(abs(descent[j]), worst) if worst > 0 else 0.0
        return descent

    def _restrict(self, columns: Index, x: Vector) -> None:
        """The problem on these columns."""
        problem, self._columns, self._held = self.problem, columns, x.copy()
        held = self._held
        held[columns] = 0.0
        A, P = compact(problem.A.columns(columns)), problem.P and problem.P.principal(columns)
        q, b, constant = problem.q[columns], problem.b, problem.constant
        self._holds_any = bool((held != 0).any())
        if self._holds_any or self._is_off_centre:
            own = problem.r.base.values(x) + 0.5 * problem.ridge * (x - problem.center) ** 2
            constant += float(np.delete(own, columns).sum()) + problem.q.dot(held)
        if self._holds_any:
            b = b + problem.A @ held
            if P:
                Px = self._last_Px[1]
                cross = Px[columns] - P @ x[columns]
                q, constant = q + cross, constant + 0.5 * (held.dot(Px) - x[columns].dot(cross))
        r, ridge, center = self._resting.restricted(columns), problem.ridge, problem.center
        self._part = Composite(P, ridge[columns], center[columns], q, r, A, b, problem.h, constant)

    def _with_best(self, keep: Vector, x: Vector) -> Vector:
        """`keep`, and a share more of the entries that are closest to moving."""
        kept, base = int(np.count_nonzero(keep)), self.problem.r.base
        candidates, violators = _outsiders(self._scores, keep)
        spare = max(10, kept // 10)
        count = min(max(self._size, min(kept, 100 + kept * 2 // 5)), violators.size + spare)
        chosen = keep.copy()
        # Exact steps on a smooth loss cost little more than rough ones, and may save a last pass.
        is_cheap = self.warm_start.finishing and self.problem.h.has_derivatives
        is_near = violators.size <= max(10, _FEW_VIOLATORS * kept)
        self._is_nearly_complete = is_cheap and (is_near or self._is_tall(kept + count))
        if self._hard is not None:
            equalities = np.count_nonzero(self.problem.h.base.lower == self.problem.h.base.upper)
            count = max(count, _COLUMNS_A_CONSTRAINT * int(equalities) - kept)
            if base.has_bounds:  # entries that all push the constraints one way could not move
                rises = self._constraint_sums * np.where(x < base.upper, 1.0, -1.0) > 0
                for side in (rises, ~rises):
                    best = _highest(*_outsiders(candidates, ~side), count // 2)
                    best = best[side[best]]
                    chosen[best], candidates[best] = True, -np.inf
                count -= int(np.count_nonzero(chosen)) - kept
                violators = violators[~chosen[violators]]
        chosen[_highest(candidates, violators, count)] = True
        return self._resting.with_groups(chosen)

    def _is_tall(self, columns: int) -> bool:
        """Whether a part is least squares on so many rows that its time goes to a few passes."""
        return bool(self.problem.rows >= _TALL * columns and self.problem.square_rows.all())

    @cached_property
    def _constraint_sums(self) -> Vector:
        assert self._hard is not None
        return self.problem.A.rmatvec(self._hard.astype(float))


def _embedded(columns: Index, others: Vector, values: Vector) -> Vector:
    result = others.copy()
    result[columns] = values
    return result


def _outsiders(scores: Vector, inside: Vector) -> tuple[Vector, Index]:
    """The scores with minus infinity in the set, and where they are then positive."""
    scores = np.where(inside, -np.inf, scores)
    return scores, np.flatnonzero(scores > 0)


def _highest(scores: Vector, violators: Index, count: int) -> Index:
    """`violators` are where the scores are positive."""
    if (count := min(count, scores.size)) <= 0:
        return violators[:0]
    if violators.size < count:
        return scores.argpartition(-count)[-count:]
    return violators[scores[violators].argpartition(-count)[-count:]]
