"""Small corrections that make a point feasible, or its multipliers balanced, to rounding.

Both minimise a sum of envelopes over a move `d` of the variables, by Newton steps with no proximal
term. At the minimum the envelopes' gradients balance exactly. If a gentle slope lies hidden, the
move follows it; if no feasible point is near, the gradients show the conflict.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import TINY, Index, PerEntry, Vector, largest, norm
from iadmm_backends.core.line_search import expanding_search
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.choice import any_system
from iadmm_backends.operators.convert import compact
from iadmm_backends.problem import subgradients
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.newton_system import has_implicit_jacobians, implicit_system
from iadmm_backends.problem.point import Point, derived_pair, exact_pair
from iadmm_backends.problem.residual_scales import ROUNDING

_DAMPING = 1e-10  # keeps the factor definite; conjugate directions make up for it
_CAUTION = 1e-3  # a damping under which the rounding of a residual moves nothing far
_FEWEST_STEPS, _MOST_STEPS = 4, 60
_WORTH_SECONDS = 0.1  # modelled, for the steps beyond the fewest that make no progress
_PROGRESS = 0.5  # of the least residual so far
_IDLE = 1e-5  # a multiplier's margin, over the distance to its kink or bound
_FAINT = 1e-9  # of the largest multiplier, or of the 1 that equilibration aims at
_STILL_GOOD = 0.1  # a factor whose step left less of the residual serves the next step too
_BESIDE_A_BARRIER = 1000  # iterations on a matrix's Jacobian: a solve on its face costs no more
_INEXACT = 1e-4  # the tolerance of an iterative solve

MayFactor = Callable[[], bool]
"""Whether the limits of the solve allow another factorisation."""


@dataclass(slots=True)
class Repair:
    move: Vector
    point: Point
    gain: float
    """How far the sum of envelopes fell."""
    converged: bool


def balanced(
    problem: Composite, point: Point, columns: Index, enough: float, may_factor: MayFactor
) -> Repair:
    """Multipliers near the point's, with no residual in these columns at `x + move`.

    It gives up once the move has gained `enough` to refute the point.
    """
    x, v = point.x, problem.A @ point.x + problem.b
    gradient = problem.quadratic(x)[1]
    size = max(largest(point.y), largest(gradient * (point.w == 0))) or largest(gradient) or 1.0
    sigma = size / (max(largest(x), largest(v - problem.b)) or 1.0)
    r = _Envelope.at_pair(problem.r.take(columns), x[columns], point.w[columns], sigma)
    h = _Envelope.at_pair(problem.h, v, point.y, sigma)
    descent = _Descent(problem.restricted(columns), gradient[columns], r, h, sigma)
    if point.interior and has_implicit_jacobians(problem):
        descent.iterations_left = _BESIDE_A_BARRIER
    converged = descent.run(enough, may_factor)
    move, w = np.zeros(x.size), point.w.copy()
    move[columns], w[columns] = descent.move, r.side.multiplier
    # The others take up the change, wherever they can.
    wanted = -gradient - problem.hessian_product(move) - problem.A.rmatvec(h.side.multiplier)
    slopes = problem.r.base.nearest_subgradient(x, wanted)
    w = np.where(problem.r.in_base & (np.abs(slopes - wanted) < np.abs(w - wanted)), slopes, w)
    hint = x.copy()
    hint[columns] = r.origin + r.side.prox
    found = Point(x, w, h.origin + h.side.prox, h.side.multiplier, True, hint)
    return Repair(move, found, descent.gain, converged)


def without_faint(problem: Composite, point: Point) -> Point:
    """The point with zero for the multipliers that have all but vanished, as those of an exact fit
    do. They would balance only each other, and no rounding is small beside that."""
    least = _FAINT * max(largest(point.y), 1.0)
    faint, y = np.abs(point.y) <= least, point.y * (np.abs(point.y) > least)
    u = np.where(faint & problem.h.in_base, problem.h.base.witness(y, point.u), point.u)
    return replace(point, w=point.w * (np.abs(point.w) > least), u=u, y=y)


def feasible(
    problem: Composite, point: Point, columns: Index, may_factor: MayFactor, cautious: bool = False
) -> Repair:
    """The least move of these columns that satisfies the constraints, or comes nearest to that.

    The multipliers of the result are the violations that are left. A `cautious` move keeps out of
    the directions that the constraints barely feel, where it would chase their rounding.
    """
    x, n = point.x, problem.columns
    r = _Envelope.at_rest(problem.r.take(columns).domain() or Separable(columns.size), x[columns])
    h = _Envelope.at_rest(problem.h.domain() or Separable(problem.rows), problem.A @ x + problem.b)
    flat = replace(problem, P=None, anchor=None, ridge=np.zeros(n)).restricted(columns)
    descent = _Descent(flat, np.zeros(columns.size), r, h, 1.0)
    descent.damping = _CAUTION if cautious else _DAMPING
    converged = descent.run(np.inf, may_factor)
    moved, w = x.copy(), np.zeros(n)
    moved[columns], w[columns] = x[columns] + descent.move, r.side.multiplier
    moved = problem.r.nearest_finite(moved)
    found = Point(moved, w, h.origin + h.side.prox, h.side.multiplier)
    return Repair(moved - x, found, descent.gain, converged)


@dataclass(slots=True)
class _Side:
    """An envelope at one point. The `multiplier` is its gradient, and an exact subgradient."""

    argument: Vector
    prox: Vector
    multiplier: Vector


class _Envelope:
    """Moreau's: `min over p of f(p) + sigma/2 |p - argument|^2`.

    Its piecewise entries count from their `origin`, to keep their digits.
    """

    def __init__(self, f: Separable, witness: Vector, slope: Vector, sigma: PerEntry) -> None:
        self.origin = witness * f.in_base
        self.function, self.sigma, self.step = f.shifted(self.origin), sigma, 1.0 / sigma
        self.side = self.at(witness - self.origin + slope / sigma)

    @staticmethod
    def at_rest(f: Separable, z: Vector) -> _Envelope:
        return _Envelope(f, z, np.zeros(z.size), 1.0)

    @staticmethod
    def at_pair(f: Separable, z: Vector, slope: Vector, sigma: float) -> _Envelope:
        """A multiplier whose witness is far from `z` is expensive to change, so it is held
        tighter."""
        base, slope = f.base, np.where(f.in_base, f.base.nearest_slope(slope), slope)
        inside = base.clip(z)
        witness = base.witness(slope * f.in_base, inside)
        distances = np.abs(inside - witness)
        rooms = np.abs(slope - base.nearest_subgradient(inside, slope))
        for index, oracle in f.others:
            pair = derived_pair(oracle, z[index], slope[index], search=True)
            witness[index], slope[index] = pair
            lengths = np.linalg.norm(oracle.rows(z[index] - pair.witness), axis=1)
            gaps = subgradients.gaps(oracle.compile(), z[index], *pair)
            distances[index] = (lengths * np.isfinite(gaps)).repeat(oracle.width)
            sizes = np.linalg.norm(oracle.rows(pair.slope), axis=1)
            rooms[index] = sizes.repeat(oracle.width)
        tight = (rooms > 0) & (base.ridge == 0)
        shares = 1.0 / (1.0 + sigma * distances * tight / np.maximum(rooms, TINY))
        if (idle := shares < _IDLE).any():  # only a barrier has kept these from their true value
            near = exact_pair(f, z, slope, 1.0 / sigma)
            witness, slope = (
                np.where(idle, near.witness, witness),
                np.where(idle, near.slope, slope),
            )
        return _Envelope(f, witness, slope, sigma * np.where(idle, 1.0, shares))

    def at(self, argument: Vector) -> _Side:
        f, p = self.function, self.function.prox(argument, self.step)
        gradient = self.sigma * (argument - p)
        exact = f.base.nearest_subgradient(p, gradient)
        return _Side(argument, p, np.where(f.in_base, exact, gradient) if f.others else exact)

    def hessian(self) -> Curvature:
        """`sigma (I - J)`, for the Jacobian `J` of the prox."""
        jacobian = self.function.jacobian(self.side.argument, self.step, self.side.prox)
        return jacobian.complement().times(self.sigma)


class _Descent:
    """Minimises `gradient'd + d'(P + ridge)d / 2 + r(d) + h(Ad)` for two envelopes `r` and `h`."""

    def __init__(
        self, problem: Composite, gradient: Vector, r: _Envelope, h: _Envelope, sigma: float
    ):
        self.problem, self.gradient, self.r, self.h = problem, gradient, r, h
        self.A, self.damping = compact(problem.A), _DAMPING * sigma
        self.move, self.gain = np.zeros(gradient.size), 0.0
        self.iterations_left = np.inf
        self.first_size = largest(h.side.multiplier)

    def run(self, enough: float, may_factor: MayFactor) -> bool:
        """Whether it has reached the minimum."""
        if has_implicit_jacobians(self.problem):
            system = implicit_system(self.problem, self.A)
        else:
            system = any_system(self.problem.P, self.A)
        seconds = costs.calls(300) + system.factor_seconds + system.solve_seconds
        direction = last = last_step = np.zeros(self.move.size)
        idle, least = 0, np.inf
        for _ in range(_MOST_STEPS):
            residual = self._residual()
            if residual is None or self.gain > enough:
                return residual is None
            if norm(residual) < _PROGRESS * least:
                idle, least = 0, norm(residual)
            if (
                idle := idle + 1
            ) > _FEWEST_STEPS + _WORTH_SECONDS / seconds or self.iterations_left < 0:
                return False
            try:
                if not norm(residual) < _STILL_GOOD * norm(last):
                    if not may_factor():
                        return False
                    columns = self.r.hessian().shifted(self.problem.ridge + self.damping)
                    system.factor(columns, self.h.hessian())
                system.tolerance = _INEXACT
                before = getattr(system, "iterations", 0)
                step = system.solve_reduced(-residual)
                self.iterations_left -= getattr(system, "iterations", 0) - before
            except np.linalg.LinAlgError:
                self.damping, last = 1e3 * self.damping, 0 * last
                continue
            if np.array_equal(direction, step) and np.array_equal(residual, last):
                return False  # this very step has just changed nothing
            energy = last.dot(last_step)
            carried = max((residual - last).dot(step) / energy, 0.0) if energy else 0.0
            direction, last, last_step = step + carried * direction, residual, step
            if not residual.dot(direction) < 0:
                direction = step
            if not residual.dot(direction) < 0:
                return False
            self._advance(direction, residual.dot(direction))
        return self._residual() is None

    def _residual(self) -> Vector | None:
        """The gradient; None once that is down to rounding."""
        w, y = self.r.side.multiplier, self.h.side.multiplier
        residual = self.gradient + w + self.A.rmatvec(y)
        terms = np.abs(self.gradient) + np.abs(w) + self.A.column_norms(y) + largest(y)
        faded = not self.gradient.any() and max(largest(y), largest(w)) < 1e-12 * self.first_size
        return None if faded or (np.abs(residual) <= ROUNDING * terms).all() else residual

    def _advance(self, direction: Vector, slope: float) -> None:
        image, change = self.A @ direction, self.problem.hessian_product(direction)
        along = partial(self._along, direction, image, slope, direction.dot(change))
        t, (self.r.side, self.h.side, end) = expanding_search(along, slope)
        self.move, self.gradient = self.move + t * direction, self.gradient + t * change
        self.gain -= 0.5 * t * (slope + min(end, 0.0))
        if not norm(self.move) < np.inf:
            self.gain = np.inf

    def _along(
        self, direction: Vector, image: Vector, slope: float, curvature: float, t: float
    ) -> tuple[float, tuple[_Side, _Side, float]]:
        r, h = self.r.side, self.h.side
        columns, rows = self.r.at(r.argument + t * direction), self.h.at(h.argument + t * image)
        slope += t * curvature + direction.dot(columns.multiplier - r.multiplier)
        slope += image.dot(rows.multiplier - h.multiplier)
        return slope, (columns, rows, slope)
