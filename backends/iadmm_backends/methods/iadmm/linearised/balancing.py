"""A point whose multipliers balance every column exactly, so that its gap is a true bound."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Vector, largest, norm, worst
from iadmm_backends.methods.iadmm.linearised.stepper import State, Stepper
from iadmm_backends.problem.point import Point

_BALANCED = 3 * EPSILON  # of the largest multiplier: half of what the check takes for rounding
_TAPER, _LAST_TAPER, _TAPERED = 0.9, 0.7, 1e-8  # on the proximal weight; the second below the third
_FIRST_WEIGHT, _LEAST_WEIGHT = 1e-2, 1e-30
_SLOWER, _MOST_STEPS = 0.4, 4000  # it gives up far sooner unless it converges
_KEPT_RIDGE = 1e-3  # so a variable with a ridge moves a thousandth as far as the residual asks
_TEST_EVERY, _PATIENCE = 10, 100  # in the last, the residual must halve
_ALIGNED = 0.01  # about what balancing adds to the gap, over the residual times the rows' values
_MARGIN = 1.5  # on that gap: it costs a tenth more steps, where balancing in vain costs a third
_LEAST_SIZE = 1e-6  # of an equilibrated objective, for an optimum of zero


def estimates(stepper: Stepper, z: Vector, y: Vector, balances: bool) -> tuple[float, float]:
    """The worst residual, and the relative gap, that the `candidate` is likely to show once `y` is
    balanced or, without `balances`, as it is."""
    problem, r = stepper.problem, stepper.problem.r.base
    z, excess = (z, stepper.wanted(z, y)) if balances else _settled(stepper, z, y)
    size, moduli = largest(excess) or 1.0, problem.ridge + r.ridge
    excess -= r.nearest_subgradient(z, excess)
    gap = 0.5 * float(excess.dot(excess / np.where(moduli > 0, moduli, math.inf)))
    excess *= moduli == 0
    residual, dual_residual = 0.0 if balances else largest(excess) / size, norm(excess)
    value, v = problem.quadratic(z)[0] + r.value(z), stepper.image(z)
    for rows in stepper.runs:
        own = rows.estimates(y[rows.span], v[rows.span])
        value, gap, residual = value + own[0], gap + own[1], worst(residual, own[2])
    if balances:
        gap = _MARGIN * (gap + _ALIGNED * dual_residual * norm(v) / math.sqrt(stepper.bounds.sum()))
    return residual, gap / max(min(abs(value), abs(value + problem.constant)), _LEAST_SIZE)


def candidate(stepper: Stepper, z: Vector, y: Vector) -> Point:
    x, w = _settled(stepper, z, y)
    u = stepper.image(x)
    for rows in stepper.runs:
        u[rows.span] = rows.witness(y[rows.span], u[rows.span])
    return Point(x, w, u, y, interior=True)


def _settled(stepper: Stepper, z: Vector, y: Vector) -> tuple[Vector, Vector]:
    """`z`, with each variable that has a ridge moved to where it balances `y`; and `wanted`."""
    problem, wanted = stepper.problem, stepper.wanted(z, y)
    if not (is_curved := problem.ridge > 0).any():
        return z, wanted
    steps = 1.0 / np.where(is_curved, problem.ridge, 1.0)
    x = np.where(is_curved, problem.r.base.prox(z + steps * wanted, steps), z)
    return x, wanted - problem.ridge * (x - z)


def balanced(stepper: Stepper, state: State, beta: float, failures: int) -> Vector:
    """Subgradients of `h` near `y`, for which `-A'y` is a subgradient of `g`. It overwrites `y`.

    These are Nesterov's steps on the dual of the problem plus `beta/2 |x - z|^2`, whose residual is
    `beta (x - z)`, while `beta` tapers off. The nearest balanced `y` would leave the faces that
    `Az + b` exposes, and so add to the gap in proportion to its move. This one stays on them,
    if the taper is slow enough. So each of the earlier `failures` slows it.
    """
    problem, (z, ahead), bounds = stepper.problem, state, stepper.bounds
    ridge = _KEPT_RIDGE * problem.ridge
    g = stepper.terms_on_z(ridge, problem.quadratic(z)[1] - ridge * z)
    x, y, size = np.empty(z.size), ahead.copy(), largest(ahead)
    weight, run, mark, marked, new = _FIRST_WEIGHT * beta, 0, math.inf, 0, ahead.copy()
    rate = _SLOWER ** min(failures, 2)
    for k in range(1, _MOST_STEPS):
        is_tapered = weight < _TAPERED * beta
        weight = max(weight * (_LAST_TAPER if is_tapered else _TAPER) ** rate, _LEAST_WEIGHT)
        x[:] = z
        stepper.step((x, new), weight / (bounds * bounds.size), 0.0, g=g)
        if is_tapered and k % _TEST_EVERY == 0:
            wanted = stepper.wanted(z, new)
            now = largest((wanted - problem.r.base.nearest_slope(wanted)) * (ridge == 0))
            mark, marked = (now, k) if now < mark / 2 else (mark, marked)
            if not now > _BALANCED * size or k > marked + _PATIENCE:
                return new
        move = np.subtract(new, y, out=y)
        ahead -= new
        run = 1 if ahead.dot(move) > 0 else run + 1  # a step against the momentum ends it
        np.multiply(move, (run - 1) / (run + 2), out=ahead)
        ahead += new
        y, new = new, move
        new[:] = ahead
    return y
