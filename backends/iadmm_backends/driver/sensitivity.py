"""How the solution of `min 1/2 x'Px + q'x + h(Ax + b)` moves with `q` and with `b`.

Every function is in `h`, unmerged, so that each has multipliers of its own. Any other change of
the data acts as one of those two. The map from the change of `(q, b)` to that of `(x, y)` is
symmetric, so that one factor serves both directions of differentiation.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, cg

from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.driver.solver import Solver
from iadmm_backends.linalg.tangent import PENALTY, Change
from iadmm_backends.presolve.matrix_units import congruences
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.linearised import Jacobian, Linearised, Picks
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Pair, exact_pair
from iadmm_backends.problem.results import OPTIMAL

NOT_UNIQUE, KINK, CONTRADICTORY = "not unique", "kink", "contradictory"
"""Why there is no derivative."""
INEXACT, DEGENERATE = "inexact", "degenerate"
"""Why one that may exist was not found."""

# Relative residuals: mere rounding; the aim of a new solve, the need for one, and too large.
_EXACT = 1e-14
_TIGHT, _LOOSE, _REPORTED = 1e-9, 1e-7, 1e-4
_NEWTON_STEPS, _SWEEPS = 5, 3
_SHORT_STEP = 1e-3  # of a prox that projects on the subgradients at a point that is nearly exact
_NEAR = 1e-8  # a kink this close, in equilibrated units, gets a closer look
_ROUNDING, _PROX_ROUNDING = 1e-13, 1e-11  # of a sum's terms, and of a group's largest entry
_MARGIN = 10.0  # on the error that a Newton step estimates
_NOISE = 1e-7  # of a solve's largest entry: what its iteration may leave in any other
_MOST_SIDES = 20  # tried in search of those to which a change leads
_VISIBLE = 1e-4  # the share of an answer from which a flat direction or a kink is reported
_MOST_PROJECTIONS = 50
_STRAIGHT = 1e-11  # by which rounding may keep the Jacobian of a prox from being a projection
_PROBE = 1e-3  # a small move in equilibrated units, and a size that is far from 1


class _State(NamedTuple):
    x: Vector
    pair: Pair
    dual_residual: Vector
    primal_residual: Vector
    error: float


class Adjoint(NamedTuple):
    in_q: Vector
    in_b: Vector
    in_y: Vector
    """In `A'y`, and so `A @ in_q`."""


class Gradients(NamedTuple):
    """An adjoint, and what could be added to it. That matters only if the data's change sees it."""

    adjoint: Adjoint
    jump: Adjoint | None
    """To the other side of a kink."""
    idle: Adjoint | None
    """Any multiple of this, since some rows are redundant."""
    size: float
    """The change of the function for a move of `x` by its units."""
    doubts: set[str]


class Sensitivity:
    """At the solution `x`, whose variables have these `units`; `cost` equilibrates the objective.

    `y` need only be right on the rows that are not `picks` with a piecewise cost. `counted` marks
    the variables that the user sees. Each result comes with the doubts about it.
    """

    def __init__(
        self,
        problem: Composite,
        picks: Picks,
        solution: tuple[Vector, Vector],
        scales: tuple[Vector, float],
        counted: Vector,
    ) -> None:
        units, self._cost = scales
        self.A, self._doubts = problem.A, set[str]()
        rows = problem.A.row_norms(units) if problem.rows else problem.b
        with np.errstate(divide="ignore"):
            within = congruences(problem.h.others, np.hypot(rows, problem.b)) if rows.size else None
        if within is not None:  # a prox takes one step for a whole matrix, so its rows are evened
            A, h = problem.A.scaled(1.0 / within, np.ones(units.size)), problem.h
            problem = replace(problem, A=A, b=problem.b / within, h=h.transformed(1.0, within))
            picks = picks._replace(stretch=picks.stretch / within[picks.rows])
            rows, solution = rows / within, (solution[0], solution[1] * within)
        self._within = 1.0 if within is None else within
        self._problem, self._units, A = problem, units, problem.A
        rows = np.sqrt(problem.h.pooled(rows**2)) if problem.rows else rows
        self._rows = rows = np.where(rows > 0, rows, 1.0)
        v = A @ solution[0] + problem.b
        self._cost = cost = self._cost / self._misfit(*solution, v)
        self.steps = cost * rows * rows
        """Of a prox that weighs each row and its multiplier alike."""
        stretch = picks.stretch * units[picks.columns] / rows[picks.rows]
        P = problem.P and problem.P.scaled(cost * units, units)
        self._scaled = A.scaled(1.0 / rows, units)
        ridges = problem.h.base.ridge * self.steps
        picks_scaled = picks._replace(stretch=stretch)
        self._system = partial(Linearised, P, self._scaled, picks_scaled, ridges)
        self._last: tuple[Jacobian, Linearised] | None = None
        self._counted, self._metric = counted, counted * (units / units.max()) ** 2

        state = self._polished(solution[0], self._completed(picks, *solution), v)
        if not state.error <= _LOOSE:  # the multipliers of merged terms may be hard to part
            again = Solver(problem).solve(Options(tol=_TIGHT, max_iter=500), x0=solution[0])
            if again.status == OPTIMAL and self._is_same(again.x, solution[0]):
                state = min(state, self._polished(again.x, again.y), key=lambda s: s.error)
        self._reach = self._kink_reach(state)
        self._held, self._loose = self._sides(state.pair)
        if self._held.is_decomposed and not self._loose:  # weak directions hide errors in `x`
            moved = self._moved(state, self._held.solve(state.dual_residual, state.primal_residual))
            if moved.error <= max(state.error, _TIGHT):
                state, self._reach = moved, self._kink_reach(moved)
                self._held, self._loose = self._sides(state.pair)
        if self._held.is_weak or not state.error <= _REPORTED:
            self._doubts.add(INEXACT)
        self.x, self._pair = state.x, state.pair
        self.pair = Pair(state.pair.witness * self._within, state.pair.slope / self._within)
        if self._is_flat(self._held):
            self._doubts.add(NOT_UNIQUE)

    def forward(self, dq: Vector, db: Vector) -> tuple[Vector, set[str]]:
        """The change of `x`. On a kink, it is that of a short step along this change."""
        dq, db = dq * (self._cost * self._units), db / (self._rows * self._within)
        side, doubts, size = self._held, set(self._doubts), max(largest(dq), largest(db))
        found = side.solve(dq, db)
        if self._loose:
            first, other = found, self._loose.solve(dq, db)
            is_even = not self._gap(found.dx, other.dx, size)[self._counted].any()
            if not (is_even and found.is_solved and other.is_solved):
                side, found = self._one_sided(dq, db, found, doubts)
                if not is_even or self._gap(found.dx, first.dx, size)[self._counted].any():
                    doubts.add(KINK)
        if not found.is_solved:
            doubts.add(self._cause(side, db, size))
        dx = found.dx
        if self._is_flat(side):
            dx = dx - self._along_flat(side, self._metric * dx)
            doubts.add(NOT_UNIQUE)
        return dx * self._units, doubts

    def backward(self, gradient: Vector, of_picks: bool) -> Gradients:
        """The gradients of a function of `x`. Those in the offsets `of_picks` cost a pass over the
        matrix, and are wrong unless asked for."""
        dq, none = gradient * self._units, np.zeros(self._problem.rows)
        held, doubts, jump, idle = self._held, set(self._doubts), None, None
        if self._is_flat(held):
            dq = dq - self._metric * self._along_flat(held, dq)
        (dx, dy, is_solved), size = held.solve(dq, none, of_picks), largest(dq)
        if not (is_solved or NOT_UNIQUE in doubts):
            doubts.add(INEXACT)
        moves = held.on_free @ dx[held.free]
        if self._loose:
            other = self._loose.solve(dq, none, of_picks)
            pairs = (dx, other.dx), (dy, other.dy), (moves, self._scaled @ other.dx)
            jump = self._adjoint(*(self._gap(*pair, size) for pair in pairs))
            if not (other.is_solved or NOT_UNIQUE in doubts):
                doubts.add(KINK)
        if largest(sample := held.idle_sample()) > _VISIBLE:
            idle = self._adjoint(0.0 * dx, size * sample * (np.abs(sample) > _NOISE), none)
        return Gradients(self._adjoint(dx, dy, moves), jump, idle, size, doubts)

    def inverse_hessian(self, gradient: Vector) -> tuple[Vector, set[str]]:
        """Its product with `gradient`, on the directions that constraints and kinks leave free."""
        found = self.backward(gradient, False)
        is_kink = found.jump is not None and found.jump.in_q[self._counted].any()
        return -found.adjoint.in_q, found.doubts | {KINK} if is_kink else found.doubts

    def is_curved(self) -> bool:
        """Whether any term is, here. The prox of one that is not has a projection for Jacobian."""
        problem, rng = self._problem, np.random.default_rng(0)
        if (
            largest(problem.hessian_product(rng.normal(size=self.x.size)))
            or problem.h.base.ridge.any()
        ):
            return True
        J = Jacobian.at(problem.h, self._pair, self.steps * PENALTY)
        excess = J.diagonal * (1.0 - J.diagonal)
        for index, part in J.parts:
            once = part.apply(rng.normal(size=index.size))
            excess[index] = once - part.apply(once)
        return largest(excess) > _STRAIGHT

    def _adjoint(self, dx: Vector, dy: Vector, moves: Vector) -> Adjoint:
        rows = self._rows * self._within
        return Adjoint(dx * (self._cost * self._units), dy / rows, moves * (self._cost * rows))

    def _one_sided(
        self, dq: Vector, db: Vector, found: Change, doubts: set[str]
    ) -> tuple[Linearised, Change]:
        """The linearised conditions are piecewise linear. Newton's method solves them, by taking
        each kink on the side to which the last answer moves the argument of its prox."""
        h, (u, y), side = self._problem.h, self._pair, self._held
        size = max(largest(dq), largest(db))

        def direction(move: Vector) -> Vector:
            move = np.where(np.abs(move) > _NOISE * size, move, 0.0)
            lengths = self._by_group(np.abs(move))
            return move / np.where(lengths > 0, lengths, 1.0)

        for _ in range(_MOST_SIDES):
            du, dy = self._scaled @ found.dx + db, found.dy
            if not found.is_solved:  # what cannot be balanced drives a move without bound
                drift = np.zeros(dq.size)
                drift[side.free] = -side.flat_part(dq[side.free])
                du, dy = du + self._scaled @ drift / _VISIBLE, dy + side.conflict(db) / _VISIBLE
            # Any step of the prox will do, so each group takes one at which both parts show.
            nudge = self._by_group(self._reach) * (direction(du) + 0.5 * direction(dy))
            side = self._at(exact_pair(h, u + nudge, y, self.steps)).reveal()
            last, found = found, side.solve(dq, db)
            pairs = (found.dx, last.dx), (found.dy, last.dy)
            if found.is_solved == last.is_solved and not any(
                self._gap(*p, size).any() for p in pairs
            ):
                if side.is_weak:
                    doubts.add(INEXACT)
                return side, found
        doubts.add(DEGENERATE)
        return side, found

    def _cause(self, side: Linearised, db: Vector, size: float) -> str:
        """Of equations without a solution."""
        h, conflict = self._problem.h, np.abs(side.conflict(db))
        if (
            largest(conflict) <= _NOISE * size
        ):  # a gradient along a flat direction: the solution jumps
            return KINK if self._is_flat(side) else DEGENERATE
        is_equality = h.in_base & (h.base.lower == h.base.upper)
        among_equalities = is_equality[conflict > _VISIBLE * largest(conflict)].all()
        return CONTRADICTORY if among_equalities else DEGENERATE

    def _is_flat(self, side: Linearised) -> bool:
        return largest(side.flat_sample * self._counted[side.free]) > _VISIBLE

    def _by_group(self, sizes: Vector) -> Vector:
        """For each row, the largest in its function's group."""
        sizes = sizes.copy()
        for index, f in self._problem.h.others:
            sizes[index] = f.rows(sizes[index]).max(axis=1).repeat(f.width)
        return sizes

    def _misfit(self, x: Vector, y: Vector, v: Vector) -> float:
        """The size of the equilibrated gradients and curvatures, where that is far from 1. The
        factor on the objective was chosen before the solution was known."""
        problem, cost, units, rows = self._problem, self._cost, self._units, self._rows
        steps = cost * rows * rows
        here, near = (exact_pair(problem.h, v + d * rows, y, steps).slope for d in (0.0, _PROBE))
        curvature = largest((near - here) * rows * problem.h.sloped) / _PROBE
        curvature = max(curvature, largest(problem.hessian_product(units) * units))
        gradient = max(largest(y * rows), largest(problem.quadratic(x)[1] * units))
        size = cost * max(curvature, gradient / max(largest(x / units), 1.0))
        return size if 0 < size < _PROBE or 1 / _PROBE < size < np.inf else 1.0

    @staticmethod
    def _gap(one: Vector, other: Vector, size: float) -> Vector:
        """Their difference, in the entries where it is more than noise."""
        noise = _VISIBLE * np.abs(one) + _NOISE * max(largest(one), size)
        return np.where(np.abs(other - one) > noise, other - one, 0.0)

    def _is_same(self, x: Vector, other: Vector) -> bool:
        weights = self._counted / self._units
        return largest((x - other) * weights) <= 1e-2 * max(largest(x * weights), 1.0)

    def _along_flat(self, side: Linearised, descent: Vector) -> Vector:
        """The flat move that minimises half its square in the user's units, less `descent'move`."""
        free, project = side.free, side.flat_part
        metric, move = self._metric[free], np.zeros(descent.size)
        squares = LinearOperator((free.size,) * 2, lambda t: project(metric * t), dtype=float)
        enough = _LOOSE * largest(descent)
        move[free] = cg(squares, project(descent[free]), atol=enough, maxiter=_MOST_PROJECTIONS)[0]
        return move

    def _completed(self, picks: Picks, x: Vector, y: Vector) -> Vector:
        """`y`, with each variable's subgradient shared among the piecewise costs that read it."""
        problem, h, y, layers = self._problem, self._problem.h, y.copy(), []
        left = picks.take(np.flatnonzero((h.in_base & h.sloped)[picks.rows]))
        while left.rows.size:
            layers.append(left.take(firsts := left.firsts()))
            left = left.take(np.delete(np.arange(left.rows.size), firsts))
        if not layers:
            return y
        descent = -problem.quadratic(x)[1] - problem.A.rmatvec(y)
        for rows, columns, stretch in layers * (_SWEEPS if len(layers) > 1 else 1):
            f, v = h.base.take(rows), stretch * x[columns] + problem.b[rows]
            wanted, step = y[rows] + descent[columns] / stretch, _SHORT_STEP * self.steps[rows]
            on_kink = f.prox(v + step * wanted, step) == f.kink
            slope = f.nearest_subgradient(np.where(on_kink, f.kink, v), wanted)
            descent[columns] -= stretch * (slope - y[rows])
            y[rows] = slope
        return y

    def _state(self, x: Vector, y: Vector, v: Vector | None = None) -> _State:
        problem, weights = self._problem, self._cost * self._units
        v = problem.A @ x + problem.b if v is None else v
        pair = exact_pair(problem.h, v, y, self.steps)
        dual_residual = weights * (problem.quadratic(x)[1] + problem.A.rmatvec(pair.slope))
        primal_residual = (v - pair.witness) / self._rows
        size = max(largest(x / self._units), largest(y * self.steps / self._rows)) or 1.0
        error = max(largest(dual_residual), largest(primal_residual)) / size
        return _State(x, pair, dual_residual, primal_residual, error if error < np.inf else np.inf)

    def _polished(self, x: Vector, y: Vector, v: Vector | None = None) -> _State:
        """Newton steps, since a derivative is only as exact as the point where it is taken."""
        state = best = self._state(x, y, v)
        for _ in range(_NEWTON_STEPS):
            if not _EXACT < state.error < np.inf:
                break
            last, before = self._last, state.error
            step = self._at(state.pair).solve(state.dual_residual, state.primal_residual)
            state = self._moved(state, step)
            if state.error < best.error and self._is_same(state.x, x):
                best = state
            # A small residual may still hide a small entry that is on the wrong piece.
            is_settled = self._last is last or bool(self._problem.h.others)
            if is_settled and before <= _TIGHT:
                break
        return best

    def _moved(self, state: _State, step: Change) -> _State:
        dy = step.dy * self._rows / self.steps
        return self._state(state.x + step.dx * self._units, state.pair.slope + dy)

    def _at(self, pair: Pair) -> Linearised:
        return self._linearise(Jacobian.at(self._problem.h, pair, self.steps))

    def _linearise(self, J: Jacobian) -> Linearised:
        """The last system serves again while the same pieces hold."""
        last = self._last
        if not last or J.parts or last[0].parts or (J.diagonal != last[0].diagonal).any():
            last = self._last = J, self._system(J)
        return last[1]

    def _kink_reach(self, state: _State) -> Vector:
        """For each row, how close a kink must be to count as met: within the row's own error."""
        problem, (u, y), rows = self._problem, state.pair, self._rows
        own = np.abs(u) + self.steps * np.abs(y)
        widest = _NEAR * (rows + 1e-3 * own)
        if not self._across(state.pair, widest):
            return widest
        system, rng = self._at(state.pair), np.random.default_rng(0)

        def response(dq: Vector, db: Vector) -> Vector:
            dx, dy, is_solved = system.solve(dq, db)
            left = 0.0 if is_solved else max(largest(dq), largest(db))
            return rows * (np.abs(self._scaled @ dx) + np.abs(db) + np.abs(dy) + left)

        def shaken(v: Vector) -> Vector:
            return v * rng.normal(size=v.size)

        reach = _MARGIN * response(state.dual_residual, state.primal_residual)
        for _ in range(2):  # random signs keep the terms of a sum from cancelling
            x = shaken(state.x)
            dq = problem.hessian_product(x) + shaken(problem.q) + problem.A.rmatvec(shaken(y))
            db = problem.A @ x + shaken(problem.b)
            reach += _ROUNDING * response(dq * self._cost * self._units, db / rows)
        reach += np.where(problem.h.in_base, _ROUNDING, _PROX_ROUNDING) * self._by_group(own)
        return np.fmin(widest, self._by_group(reach) + _ROUNDING * widest)

    def _across(self, pair: Pair, reach: Vector) -> tuple[Pair, Pair] | None:
        """Two points on either side of the prox's kinks within `reach`, if there are any."""
        h, (u, y), rng = self._problem.h, pair, np.random.default_rng(0)
        nudge = reach * rng.uniform(0.5, 1.0, u.size) * rng.choice((-1.0, 1.0), u.size)
        ahead, behind = (exact_pair(h, u + sign * nudge, y, self.steps) for sign in (1.0, -1.0))
        is_bent = (np.abs(ahead.witness + behind.witness - 2 * u) > 0.05 * reach).any()
        return (ahead, behind) if is_bent else None

    def _sides(self, pair: Pair) -> tuple[Linearised, Linearised | None]:
        """Where the prox has a kink at the solution, its two sides; the first holds more."""
        h = self._problem.h
        if not (across := self._across(pair, self._reach)):
            return self._at(pair).reveal(), None
        one, other = (Jacobian.at(h, side, self.steps) for side in across)
        held, loose = one.sorted_with(other, h)
        return self._linearise(held).reveal(), self._linearise(loose).reveal()
