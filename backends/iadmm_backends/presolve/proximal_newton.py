"""Newton's method for smooth losses under any other terms: each part has their quadratic models.

Around a point `u` inside its domain, with the gradient `g` and the Hessian `H` there, a loss is

    f(u) + g'd + d'Hd / 2,      d = Ax + b - u.

A part keeps all constraints and penalties as they are, and needs no cone for each row of a loss.
A bound on a loss becomes its tangent, and its multiplier weighs its `H`, as in sequential quadratic
programming. After each part `u` moves along `d`. No `x` need give the first `u`.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import (
    EPSILON,
    TINY,
    PerEntry,
    Vector,
    as_slice,
    largest,
    norm,
    spread,
)
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import joined
from iadmm_backends.functions.piecewise import Piecewise, box
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.smooth_terms import SmoothTerm, smooth_terms
from iadmm_backends.linalg.dense import eigen_root, upper_factor
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.presolve.reduction import Lifted, Part, Reduction, WarmStart
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import BALANCED, ROUNDING, ResidualScales

_MOST_ROUNDS, _MOST_IDLE_ROUNDS = 40, 6  # the latter are near the end, and bring no lower error
_TO_BOUNDARY = 0.9  # the longest step, as a share of the way to the end of a domain
_BACKTRACK, _SHORTEST = 0.7, 1e-4
_OVERSHOOT = 0.1  # of the first slope: a step that ends with no more is taken as it is
_SHORT, _MOST_SHORT_STEPS = 0.03, 4  # in a row; the steps have then jammed at the end of a domain
_ROUGHEST = 1e-3  # the tolerance of the first parts
_EXACT_FROM = 1e-3  # the error of a model, after which the next may be the last
_SETTLED = 1e-7  # the error of a model, after which its Hessian serves the next too
_FIRST_DAMPING, _DAMPING_RATE = 1e-2, 10.0
_DEFINITE = 1e-12  # of its diagonal, which is added to a Gram matrix
_FADING = 0.1  # the least share of its weight that a bound keeps, where nothing else is curved


class ProximalNewton(Reduction):
    """With `compresses`, the models' rows become one triangle."""

    _u: Vector
    _x: Vector
    """The centre of the models, in the rows and in the variables."""
    _weights: Vector
    """Of each term's Hessian: 1 for a loss, and about its multiplier for a bound."""
    _multipliers: Vector
    _lengths: Vector
    """Of the bounds, and of their tangents' rows."""
    _fallback: Point
    """Where the other methods start if these steps fail: a wild point would mislead them."""

    def __init__(self, problem: Composite, scales: ResidualScales, compresses: bool) -> None:
        super().__init__(problem, scales)
        self._compresses = compresses

    @staticmethod
    def applies(problem: Composite) -> bool:
        return problem.A.has_gram and bool(smooth_terms(problem.h))

    def begin(self, tol: float, warm_start: WarmStart) -> None:
        super().begin(tol, warm_start)
        problem = self.problem
        self._terms = smooth_terms(problem.h)
        if (squares := np.flatnonzero(problem.square_rows)).size:
            self._terms.append(SmoothTerm(squares, problem.h.base.take(squares)))
        self._is_bound = np.array([term.limit is not None for term in self._terms])
        is_kept = np.ones(problem.rows, bool)
        for term in self._terms:
            is_kept[term.entries] = is_kept[term.level] = False
        self._kept = np.flatnonzero(is_kept)
        self._kept_rows = compact(self._A.rows(self._kept)), problem.h.take(self._kept)
        self._error, self._damping, self._is_stuck = 1.0, _FIRST_DAMPING, False
        self._short_steps, self._idle_rounds, self._least_error = 0, 0, 1.0

    @cached_property
    def _A(self) -> Operator:
        return compact(self.problem.A)

    def reduce(self, point: Point) -> Part | None:
        if not self.rounds:
            self._open(point)
        if self._is_stuck:
            return None
        self.rounds += 1
        problem, u, x = self.problem, self._u, self._x
        gradient = self._gradient(u, 1.0 * ~self._is_bound)
        if self._error > _SETTLED:
            self._hessian = self._curvature(u)
            self._factor = self._root()
        if (root := self._factor) is None or not largest(gradient) < math.inf:
            return None
        # The model is written around `x`, where it has this gradient and this value.
        d = self._A @ x + problem.b - u
        Hd = self._hessian.apply(d)
        slope = self._A.rmatvec(gradient + Hd)
        value = sum(term.f.value(u[term.entries]) for term in self._terms if term.limit is None)
        value += d.dot(gradient + 0.5 * Hd) - slope.dot(x)

        # The dual split needs the ridge of these rows to be the loss's smoothness.
        ridge = problem.h.smoothness if problem.h.smoothness < math.inf else 1.0
        root, (kept, h) = root.scaled(None, np.full(x.size, ridge**-0.5)), self._kept_rows
        tangents, offsets = self._tangents()
        m, k = root.shape[0], kept.shape[0]
        blocks = [(0, 0, root), (m, 0, kept), (m + k, 0, tangents)]
        A = Blocks.of((m + k + offsets.size, x.size), [b for b in blocks if b[2].shape[0]])
        b = np.concatenate((-(root @ x), problem.b[self._kept], offsets))
        h = Separable.of(Piecewise.of(m, ridge=ridge)).stacked(h)
        h = h.stacked(Separable.of(box(offsets.size, -math.inf, 0.0)))
        part = replace(problem, q=problem.q + slope, A=A, b=b, h=h)
        part = replace(part, constant=problem.constant + value)

        v, units = A @ point.x + b, np.ones(b.size)
        y = np.concatenate((ridge * v[:m], point.y[self._kept], self._multipliers * self._lengths))
        v[m : m + k], units[m : m + k] = point.u[self._kept], self.scales.row_units[self._kept]
        self._first_kept = m
        self.warm_start.finishing &= self._compresses  # or the part would lose its working set
        self._rough = _ROUGHEST * self._error if self._error > _EXACT_FROM else 0.0
        scales, start = replace(self.scales, row_units=units), Point(point.x, point.w, v, y)
        return Part(part, scales, start, rough=self._rough)

    def lift(self, found: Point, solved: bool) -> Lifted:
        if not solved:
            self._is_stuck = True
            return Lifted(self._fallback, is_candidate=False)
        problem, kept, first = self.problem, self._kept, self._first_kept
        self._multipliers = np.maximum(found.y[first + kept.size :], 0.0) / self._lengths
        weights = np.ones(len(self._terms))
        weights[self._is_bound] = self._multipliers
        v = self._A @ found.x + problem.b
        d, gradient = v - self._u, self._gradient(self._u, weights)
        Hd = self._hessian.apply(d)
        step, reached = self._step(d, found.x - self._x, gradient, weights)
        before = self._error

        # These multipliers balance exactly, and are the gradient but for the model's error.
        y = gradient + Hd
        self._error = min(norm(reached - y) / max(norm(y), TINY), 1.0) if step == 1 else 1.0
        for term, weight in zip(self._terms, weights, strict=True):
            y[term.level] = -weight * term.sign
        v[kept], y[kept] = (a[first : first + kept.size] for a in (found.u, found.y))
        point = Point(found.x, found.w, v, y, found.interior, found.hint)

        self._u, self._x = self._u + step * d, self._x + step * (found.x - self._x)
        self._weights = np.maximum(weights, _FADING * self._weights * self._is_bound.all())
        growth = _DAMPING_RATE ** ((step < 0.1) - (step > 0.5))
        self._damping = min(growth * self._damping, self._error)
        self._short_steps = (self._short_steps + 1) * (step < _SHORT)
        self._idle_rounds += self._error < 0.1
        if self._error < 0.9 * self._least_error:
            self._idle_rounds, self._least_error = 0, self._error
        is_jammed = step < _SHORTEST or self._short_steps >= _MOST_SHORT_STEPS
        is_slow = self._idle_rounds >= _MOST_IDLE_ROUNDS or self.rounds >= _MOST_ROUNDS
        self._is_stuck = is_jammed or is_slow
        if self._error <= _EXACT_FROM:
            self._fallback = point
        # A further round costs less than the repair of a point that is not balanced to rounding.
        is_final = self._error <= 10 * BALANCED or 0.1 * before < self._error <= self.tol
        return Lifted(self._fallback if self._is_stuck else point, is_final and not self._rough)

    def _open(self, point: Point) -> None:
        """Start inside the domains: at the point, else at a central one, else at a prox."""
        self._fallback, self._x = point, point.x
        self._u = u = self._A @ point.x + self.problem.b
        self._weights = np.ones(len(self._terms))
        if not self._is_inside(u):
            x = min(self._central(self.scales.column_units), self._central(1.0), key=self._cost)
            if self._is_inside(v := self._A @ x + self.problem.b):
                self._x, u[:] = x, v
        is_inside = self._is_inside(u)
        for k, (entries, f, limit, *_) in enumerate(self._terms):
            if not (is_inside or f.has_derivatives):
                u[entries] = f.prox(u[entries], 1.0)
            if limit is not None:
                slope = norm(spread(f.derivatives(u[entries])[0], f.size))
                self._weights[k] = norm(point.y[entries]) / max(slope, TINY) or self._is_bound.all()
        self._multipliers = self._weights[self._is_bound]

    def _central(self, units: PerEntry) -> Vector:
        """Equal amounts of these units above the lower bounds, as many as suit the equations."""
        r, (A, h) = self.problem.r.base, self._kept_rows
        corner, equal = r.clip(np.zeros(r.size)), h.base.lower == h.base.upper
        move = units * (corner == r.lower)
        image = (A @ move)[equal]
        size = image.dot((h.base.lower - self.problem.b[self._kept] - A @ corner)[equal])
        size = size / image.dot(image) if size > 0 else 1.0 / max(largest(move), TINY)
        return r.clip(corner + size * move)

    def _cost(self, x: Vector) -> float:
        v = self._A @ x + self.problem.b
        return self.problem.quadratic(x)[0] + sum(t.f.value(v[t.entries]) for t in self._terms)

    def _is_inside(self, u: Vector) -> bool:
        limited = (term for term in self._terms if not term.f.has_derivatives)
        return all(
            f.value(u[entries]) + largest(np.asarray(f.derivatives(u[entries])[0])) < math.inf
            for entries, f, *_ in limited
        )

    def _gradient(self, u: Vector, weights: Vector) -> Vector:
        gradient = np.zeros(u.size)
        for term, weight in zip(self._terms, weights, strict=True):
            if weight:
                gradient[term.entries] = weight * term.f.derivatives(u[term.entries])[0]
        return gradient

    def _curvature(self, u: Vector) -> Curvature:
        """Where a loss is nearly linear, only the damping keeps a step in proportion to `u`."""
        parts = []
        for (entries, f, *_), weight in zip(self._terms, self._weights, strict=True):
            H = f.hessian(u[entries])
            if f.has_derivatives and not f.strong_convexity:
                secants = np.abs(f.derivatives(u[entries])[0]) / (1.0 + np.abs(u[entries]))
                H = H.shifted(self._damping * secants)
            parts.append((as_slice(entries), H.times(float(weight))))
        return joined(np.zeros(u.size), parts)

    def _root(self) -> Operator | None:
        """`R` with `R'R = A'HA`."""
        A, H = self._A, self._hessian
        if not self._compresses:
            if H.is_diagonal:
                return A.scaled(np.sqrt(H.diagonal_entries()), None)
            return Dense(A.T.matmat(eigen_root(H.normal(Dense(np.eye(H.size))), EPSILON).T).T)
        gram = H.normal(A)
        gram.ravel()[:: len(gram) + 1] += _DEFINITE * gram.diagonal() + TINY
        U = upper_factor(gram) if largest(gram.diagonal()) < math.inf else None
        return None if U is None else Dense(np.triu(U))

    def _tangents(self) -> tuple[Operator, Vector]:
        """The linearised bounds, as rows of length 1 that may not be positive."""
        bounds = [term for term in self._terms if term.limit is not None]
        rows, offsets = np.empty((len(bounds), self.problem.columns)), np.empty(len(bounds))
        for k, (entries, f, limit, level, sign) in enumerate(bounds):
            normal, u = np.zeros(self._u.size), self._u[entries]
            normal[entries], normal[level] = f.derivatives(u)[0], -sign
            rows[k] = self._A.rmatvec(normal)
            offsets[k] = f.value(u) + normal.dot(self.problem.b) - normal[entries].dot(u)
            offsets[k] -= limit or 0.0
        lengths = np.linalg.norm(rows, axis=1)
        self._lengths = np.where(lengths > 0, lengths, 1.0)
        return Dense(rows / self._lengths[:, None]), offsets / self._lengths

    def _step(
        self, d: Vector, dx: Vector, gradient: Vector, weights: Vector
    ) -> tuple[float, Vector]:
        """A step that lowers the Lagrangian at the part's multipliers, and the gradient there.

        The part is optimal, so the slope at 0 is minus its curvature. The slope rises, so the
        value falls if the slopes at the step and at its half sum to less than zero.
        """
        quadratic = dx.dot(self.problem.hessian_product(dx))
        first = -d.dot(self._hessian.apply(d)) - quadratic

        def slope(step: float) -> tuple[float, Vector]:
            reached = self._gradient(self._u + step * d, weights)
            return first + step * quadratic + d.dot(reached - gradient), reached

        step, reached, rounding = 1.0, gradient, ROUNDING * norm(d) * norm(gradient)
        while step >= _SHORTEST:
            if self._is_inside(self._u + step / _TO_BOUNDARY * d):
                end, reached = slope(step)
                if end <= rounding - _OVERSHOOT * first or end + slope(0.5 * step)[0] <= 0:
                    break
            step *= 0.99 * _TO_BOUNDARY if step == 1 else _BACKTRACK
        return step, reached
