"""A point whose multipliers balance every column exactly, so that its gap is a true bound."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Vector, largest, norm, worst
from iadmm_backends.methods.iadmm.linearised.stepper import Stepper
from iadmm_backends.problem.point import Point

_BALANCED = 6 * EPSILON  # of the largest multiplier: what the check takes for rounding
_LOOK_EVERY, _PATIENCE = 10, 100  # steps; and those in which the imbalance must halve
_ALIGNED = 0.15  # about the cosine between the balancing move and the rows' values
_LEAST_SIZE = 1e-6  # of an equilibrated objective, for an optimum of zero


def standing(stepper: Stepper, z: Vector, y: Vector) -> tuple[float, float]:
    """The relative gap that the `candidate` is likely to show, and the worst residual of a row."""
    problem, g = stepper.problem, stepper.g
    pull = stepper.pull(y)
    slope = g.nearest_slope(pull)
    x, gap, excess = g.witness(slope, z), 0.0, norm(pull - slope)
    if not g.strong_convexity:
        witness, x = x, np.where(g.ridge > 0, x, z)
        gap = abs(g.value(x) - g.value(witness) - slope.dot(x - witness))
    value, residual = g.value(x) + stepper.constant, 0.0
    v = stepper.image(x)
    for rows in stepper.runs:
        own = rows.standing(y[rows.span], v[rows.span])
        value, gap, residual = value + own[0], gap + own[1], worst(residual, own[2])
    gap += _ALIGNED * excess * norm(v) / math.sqrt(stepper.bounds.sum())
    return gap / max(min(abs(value), abs(value + problem.constant)), _LEAST_SIZE), residual


def candidate(stepper: Stepper, z: Vector, y: Vector, most_steps: int) -> Point:
    """`y` is balanced, and each variable with a ridge moves to where it balances `y`."""
    problem, g = stepper.problem, stepper.g
    y = _balanced(stepper, y, most_steps)
    pull = stepper.pull(y)
    x = np.where(g.ridge > 0, g.witness(g.nearest_slope(pull), z), z)
    u = stepper.image(x)
    for rows in stepper.runs:
        u[rows.span] = rows.witness(y[rows.span], u[rows.span])
    return Point(x, pull - problem.quadratic(x)[1], u, y, interior=True)


def _balanced(stepper: Stepper, y: Vector, most_steps: int) -> Vector:
    """Slopes of `h` near `y`, for which `-A'y` is a slope of `g`.

    These are accelerated steps of projected gradient on the squared imbalance. They converge
    linearly where some such slopes lie strictly inside both sets, as zero does for norms.
    """
    g, step, size = stepper.g, 1.0 / stepper.bounds.sum(), largest(y)
    y, ahead, new = y.copy(), y.copy(), np.empty(y.size)
    run, last, mark, marked = 0, math.inf, math.inf, 0
    for k in range(most_steps):
        excess = stepper.pull(ahead)
        excess -= g.nearest_slope(excess)
        if k % _LOOK_EVERY == 0:
            now = largest(excess)
            mark, marked = (now, k) if now < mark / 2 else (mark, marked)
            if not now > _BALANCED * size / 2 or k > marked + _PATIENCE:
                break
            run, last = (run if now < last else 0), now
        excess *= step
        stepper.A.add_product(excess, ahead, stepper.team)
        for rows in stepper.runs:
            rows.confine(ahead[rows.span], stepper.team)
        run += 1
        new, ahead = ahead, new
        np.subtract(new, y, out=ahead)
        ahead *= (run - 1) / (run + 2)
        ahead += new
        y, new = new, y
    return y
