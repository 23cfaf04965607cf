"""Proofs that a problem has no solution, checked on its data whatever produced them.

A proof must be exact for data within rounding of the problem's, entry by entry. So it holds for
points of any size: an almost-right one, which allows a solution far away, is refused.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from iadmm_backends.core.arrays import EPSILON, TINY, Index, Vector, largest
from iadmm_backends.functions import piecewise
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.exp import Exp
from iadmm_backends.functions.log_normcdf import NegLogNormCdf
from iadmm_backends.functions.logistic import Logistic
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.power import Power
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Pair, derived_pair, group_largest
from iadmm_backends.problem.residual_scales import ROUNDING, SAME_SUBGRADIENT

EXACT = 256 * EPSILON
"""Of a sum's terms: what may be left of it. The user's own arithmetic has rounded the data too."""
_CURVED_MARGIN = 1e3  # on what rounding may hide in a curved set, which far out is all but straight
_SMALL = 1e-8  # of a ray's largest entry: far above what the rounding of a long sum comes to
_HIDDEN = 100.0  # times a row's rounding, up to which an entry's share of it tells nothing
_DOUBLINGS = 2048  # from the least float to the greatest


@dataclass(slots=True)
class Infeasible:
    y: Vector
    w: Vector


@dataclass(slots=True)
class Unbounded:
    x: Vector
    ray: Vector


class Conflict:
    """With normals `y` and `w` to the two domains, each feasible point has
    `(A'y + w)'x <= -margin`. A positive margin and a vanishing `A'y + w` rule every one out.

    `u` is about where `y` is a normal to the rows' domain, and `x` is the same for `w`.
    """

    def __init__(self, problem: Composite, y: Vector, x: Vector, u: Vector) -> None:
        self.problem = problem
        self.y, row_support, row_doubt = _normal(problem.h, y, u)
        self.Aty, self.terms = problem.A.rmatvec(self.y), problem.A.column_norms(self.y)
        # What is left by rounding needs no bound, and a far one would spoil the margin.
        needed = -self.Aty * (problem.r.pooled(np.abs(self.Aty) > EXACT * self.terms) > 0)
        self.w, self.column_support, column_doubt = _normal(problem.r, needed, x)
        self.rest = self.Aty + self.w
        parts = np.concatenate((row_support, -self.y * problem.b, self.column_support))
        self.margin = -float(parts.sum())
        self.doubt = ROUNDING * float(np.abs(parts).sum()) + row_doubt + column_doubt
        self.is_open = _on_open_floors(problem, self.w, self.y)
        """Whether the inequality is strict at each feasible point, and needs no margin."""
        if self.is_open:
            self.doubt = math.nextafter(-EPSILON * np.abs(parts).sum(), -math.inf)
            return
        self.doubt += 4 * (np.abs(self.rest) + EPSILON * self.terms).dot(np.abs(x))

    @property
    def proof(self) -> Infeasible | None:
        vanishes = (np.abs(self.rest) <= EXACT * self.terms).all()
        if not (vanishes and self.margin > self.doubt):
            return None
        if _escapes(self.problem.h, self.y) or _escapes(self.problem.r, self.w):
            return None
        return Infeasible(self.y, self.w)


def _is_open(domain: Oracle) -> bool:
    """Whether it is the epigraph of a function that never attains its infimum."""
    f = domain.inner if isinstance(domain, Epigraph) else None
    f = f.inner if isinstance(f, Transformed) else f
    return isinstance(f, Exp | Logistic | NegLogNormCdf) or (isinstance(f, Power) and f.p < 0)


def open_levels(function: Separable) -> list[Index]:
    """The entries that are the levels of such epigraphs."""
    return [f.rows(index)[:, -1] for index, f in function.others if _is_open(f)]


def _on_open_floors(problem: Composite, w: Vector, y: Vector) -> bool:
    """Whether the curved sets take part, and only by the levels of those epigraphs."""
    pairs = (problem.r, w), (problem.h, y)
    on_floors = sum(np.count_nonzero(v[index]) for f, v in pairs for index in open_levels(f))
    return bool(on_floors and on_floors == sum(np.count_nonzero(v[~f.in_base]) for f, v in pairs))


def _escapes(function: Separable, normal: Vector) -> bool:
    """Whether a ray of the domain crosses the plane that this normal should support.

    A curved set's normals are known only to the rounding of their largest entry. An entry of 1e-18
    then passes for zero, although it is all that lets `exp(40) <= z` hold.
    """
    domain = function.domain()
    for index, oracle in domain.others if domain else ():
        if (cone := oracle.recession()) is None:
            continue
        rays = oracle.rows(cone.prox(normal[index], 1.0))
        rays = rays / np.maximum(np.abs(rays).max(axis=1, keepdims=True), TINY)
        # The first projection may be all rounding, and outside the cone.
        parts = oracle.rows(normal[index] * cone.prox(rays.ravel(), 1.0))
        if (parts.sum(axis=1) > _CURVED_MARGIN * EXACT * np.abs(parts).sum(axis=1)).any():
            return True
    return False


def _normal(function: Separable, direction: Vector, near: Vector) -> tuple[Vector, Vector, float]:
    """A normal to the domain that is close to `direction`; terms that add up to its largest product
    with a point of the domain; and how much rounding may hide of that."""
    domain = function.domain() or Separable(function.size)
    point = np.where(direction > 0, domain.base.upper, domain.base.lower)
    usable = np.isfinite(point)
    normal, point, doubt = direction * usable, np.where(usable, point, 0.0), 0.0
    for index, oracle in domain.others:
        point[index], normal[index] = _curved_normal(oracle, direction[index], near[index])
        reach = group_largest(oracle, normal[index]).dot(
            np.abs(point[index]) * (normal[index] != 0)
        )
        doubt += reach * SAME_SUBGRADIENT * (1.0 if _is_bounded(oracle) else _CURVED_MARGIN)
        # A cone's apex is a witness of no size, yet the normal's error counts where the points are.
        doubt += SAME_SUBGRADIENT * np.abs(normal[index]).dot(np.abs(near[index]))
        doubt += _unseen_gain(oracle, point[index], normal[index])
    return normal, normal * point, doubt


def _unseen_gain(domain: Oracle, witness: Vector, normal: Vector) -> float:
    """How far the set may still cross the plane, along entries whose normal has rounded to zero.

    A logarithm gains as much with each doubling, however far out it is.
    """
    places, normals = domain.rows(witness), domain.rows(normal)
    idle = (normals == 0) & (places != 0) & normals.any(axis=1, keepdims=True)
    if not idle.any():
        return 0.0
    sizes = np.abs(places * ~idle).max(axis=1, keepdims=True)
    pushes = normals * sizes / np.maximum(np.abs(normals).max(axis=1, keepdims=True), TINY)
    farther = domain.rows(domain.prox((places * (1.0 + idle) + pushes).ravel(), 1.0))
    gains = (normals * (farther - places)).sum(axis=1)[idle.any(axis=1)]
    return _DOUBLINGS * float(np.maximum(gains, 0.0).sum())


def _curved_normal(domain: Oracle, direction: Vector, near: Vector) -> Pair:
    pair = derived_pair(domain, domain.prox(near, 1.0), direction, search=True)
    witness, normal = domain.rows(pair.witness), domain.rows(pair.slope)
    if isinstance(domain, Epigraph):
        # These two kinds of normal need not touch the set, and have a closed form.
        wanted, inner = domain.rows(direction), domain.inner
        walls = wanted[:, -1] == 0
        if walls.any():
            arguments = wanted[:, :-1].ravel(), domain.rows(near)[:, :-1].ravel()
            slope, support, _ = _normal(Separable.of(inner), *arguments)
            places = np.divide(support, slope, out=np.zeros(slope.size), where=slope != 0)
            normal[walls], witness[walls] = 0.0, 0.0
            normal[walls, :-1] = inner.rows(slope)[walls]
            witness[walls, :-1] = inner.rows(places)[walls]
        lowest = np.broadcast_to(inner.infima(), domain.groups)
        floors = ~wanted[:, :-1].any(axis=1) & (wanted[:, -1] * domain.sign < 0)
        floors &= np.isfinite(lowest) & (normal[:, :-1].any(axis=1) | _is_open(domain))
        normal[floors], witness[floors] = wanted[floors], 0.0
        witness[floors, -1] = (domain.sign * (lowest - domain.offset))[floors]
    return Pair(witness.ravel(), normal.ravel())


def _is_bounded(domain: Oracle) -> bool:
    cone, probe = domain.recession(), np.cos(np.arange(domain.size))
    return cone is not None and not (cone.prox(probe, 1.0).any() or cone.prox(-probe, 1.0).any())


def recession(problem: Composite) -> Composite:
    """The objective's slope far out along a direction. It is finite on the rays of the domain."""
    (m, n), h = problem.A.shape, problem.h.recession()
    blocks = [(0, 0, problem.A)]
    if problem.P:
        blocks.append((m, 0, problem.P))
        h = h.stacked(Separable.of(piecewise.box(n, 0.0, 0.0)))
    A, r, zero = Blocks.of((h.size, n), blocks), problem.r.recession(), np.zeros(n)
    if problem.ridge.any():
        still = r.pooled(problem.ridge > 0) > 0
        curved = np.flatnonzero(still)
        parts = [(curved, Separable.of(piecewise.box(curved.size, 0.0, 0.0)))]
        r = Separable(n, [*parts, (np.flatnonzero(~still), r.take(np.flatnonzero(~still)))])
    return Composite(None, zero, zero, problem.q, r, A, np.zeros(h.size), h)


class Ray:
    """A direction that stays in the domains while the objective falls at a constant rate.

    `flat` is the problem's `recession`.
    """

    def __init__(self, flat: Composite, direction: Vector) -> None:
        self.flat = flat
        self.direction = d = flat.r.nearest_finite(direction)
        if flat.r.others and largest(d) <= EXACT * largest(direction):
            self.direction = d = 0 * d  # all that the projection has left is its own rounding
        self.image, self.terms = flat.A @ d, flat.A.row_norms(d)
        # A projection on a curved cone would pass a sum's rounding on to entries that have none.
        counts = flat.h.in_base | ~(np.abs(self.image) <= EXACT * self.terms)
        self.inside = flat.h.nearest_finite(self.image * counts)

    @property
    def holds(self) -> bool:
        # By entry, even in a cone: outside `|z| <= x^0.9 y^0.1` by 1e-20 in `y` is 0.01 in `z`.
        stays = (np.abs(self.image - self.inside) <= EXACT * self.terms).all()
        return bool(stays and self._descends() and not self._rests_on_rounding())

    def _rests_on_rounding(self) -> bool:
        """Whether the descent needs small entries, and some of those hide in their rows' rounding.

        Along `y = ones`, the rows `|diff(y)| <= s` would let a cost `s` fall by 1e-15 for ever.
        """
        A, d = self.flat.A, self.direction
        small = (np.abs(d) <= _SMALL * largest(d)) & (d != 0)
        if not small.any() or Ray(self.flat, d * ~small)._descends():
            return False
        hidden = _HIDDEN * EXACT * A.column_norms(self.terms)
        return bool((small & (np.abs(d) * A.unit_column_norms**2 < hidden)).any())

    def _descends(self) -> bool:
        flat, d = self.flat, self.direction
        nudges = (EXACT * sign * self.terms for sign in (-1, 0, 1))
        loss = max(flat.h.value(flat.h.nearest_finite(self.inside + nudge)) for nudge in nudges)
        parts = np.append(flat.q * d, (flat.r.value(d), loss))
        return bool(-parts.sum() > 2 * EXACT * np.abs(parts).sum())
