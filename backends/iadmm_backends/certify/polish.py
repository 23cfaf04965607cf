"""Turns a rough certificate into one that holds entry by entry, where there is one nearby."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from iadmm_backends.certify.certificates import EXACT, Conflict, Infeasible, Ray
from iadmm_backends.core.arrays import Vector, largest
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.choice import any_system
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

# Of the largest entry. The shortest proof comes first, but a chain needs its far end.
_CUTS = (1e-2, 1e-5, 1e-9, 0.0)
_ROUNDS = 8
_ROUGH = 1e-2  # of the largest sum: a candidate that misses by more is not worth a factorisation
_CANCELS = 1e-6  # of its terms: such a sum is meant to be zero
_VANISHED = 1e-4  # of itself: an entry that a round leaves so little of is meant to be zero


def polished_conflict(problem: Composite, point: Point) -> Infeasible | None:
    """From multipliers `y` that nearly prove infeasibility, at about this point."""
    for y in _thinned(point.y):
        held = np.zeros(problem.columns, bool)
        for _ in range(_ROUNDS):
            conflict = Conflict(problem, y, point.x, point.u)
            if conflict.proof:
                return conflict.proof
            rest, terms = conflict.rest, conflict.terms
            spoils = (np.abs(conflict.Aty) <= _CANCELS * terms) & (conflict.w != 0)
            spoils &= conflict.margin <= conflict.doubt
            may_hold = conflict.margin > 0 or conflict.is_open or spoils.any()
            if not may_hold or largest(rest) > _ROUGH * largest(terms):
                break
            held |= spoils | (conflict.w == 0) | (rest != 0)
            whole = problem.r.pooled(~spoils) == 0  # a curved set lets go of whole groups only
            errors = np.where(problem.r.in_base | whole, conflict.Aty, rest)
            if not (y := _cancelled(problem.A.T, conflict.y, errors, terms, held)).any():
                break
    return None


def polished_ray(flat: Composite, direction: Vector) -> Vector | None:
    """From a direction that is nearly a ray. `flat` is the problem's recession."""
    kinked = (flat.h.base.left < flat.h.base.right) | ~flat.h.in_base  # a cone has edges at zero
    for d in _thinned(direction):
        held = np.zeros(flat.rows, bool)
        for _ in range(_ROUNDS):
            ray = Ray(flat, d)
            if ray.holds:
                return ray.direction
            errors = ray.image - ray.inside
            slope = flat.q.dot(ray.direction) + flat.r.value(ray.direction)
            if slope + flat.h.value(ray.inside) > _CANCELS * np.abs(flat.q).dot(np.abs(d)):
                break
            if largest(errors) > _ROUGH * max(largest(ray.terms), largest(d)):
                break
            held |= (errors != 0) | (flat.h.base.lower == flat.h.base.upper)
            cancels = kinked & (np.abs(ray.image) <= _CANCELS * ray.terms)
            held |= cancels
            errors = np.where(flat.h.in_base | cancels, ray.image, errors)
            if not (d := _cancelled(flat.A, ray.direction, errors, ray.terms, held)).any():
                break
    return None


def _thinned(v: Vector) -> Iterator[Vector]:
    """`v` with a largest entry of about 1, without its smallest entries; each pattern once."""
    if not 0 < largest(v) < np.inf:
        return
    v, seen = np.ldexp(v, -np.frexp(largest(v))[1]), set()
    for cut in _CUTS:
        kept = np.abs(v) > cut
        if (count := np.count_nonzero(kept)) not in seen:
            seen.add(count)
            yield v * kept


def _cancelled(M: Operator, v: Vector, errors: Vector, terms: Vector, held: Vector) -> Vector:
    """The least relative change of `v` that takes the `errors` from the `held` entries of `Mv`.

    Zero where none helps.
    """
    sums, entries = np.flatnonzero(held & (terms > 0)), np.flatnonzero(v)
    relative = errors[sums] / terms[sums]
    if not largest(relative) > EXACT / 16:
        return 0 * v
    B = compact(M.rows(sums).columns(entries).scaled(1.0 / terms[sums], v[entries]))
    system = any_system(None, B.T)
    # Zero cancels everything. The damping keeps the change from heading there.
    damping = min(max(float(np.median(np.abs(relative))), 1e-11), 1e-7)
    try:
        system.factor(Structured(np.full(sums.size, damping)), Structured(np.ones(entries.size)))
        system.tolerance = 1e-10
        shares = 1.0 + B.rmatvec(system.solve_reduced(-relative))
    except np.linalg.LinAlgError:
        return 0 * v
    result = np.zeros(v.size)
    result[entries] = v[entries] * shares * (np.abs(shares) > _VANISHED)
    return result if largest(result) > _VANISHED * largest(v) else 0 * v
