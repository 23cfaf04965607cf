"""Objectives that are small because the point lies far along an asymptote, as `exp(-40)` does."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.core.arrays import Vector, largest, scattered
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.separable import Separable
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.rows import Rows
from iadmm_backends.problem.yardstick import ROUNDING, Yardstick

_REACHES = (1.0, 10.0, 1e3)  # times the size of the point
_FADED, _BISECTIONS = 1e-150, 12  # only an exponential tail takes such values so soon
_NUDGE = 1e-3  # of an argument: enough to double a function that is near its minimiser


def runaway(
    problem: Composite, yardstick: Yardstick, tol: float, x: Vector, move: Vector | None = None
) -> Vector | None:
    """A direction in which the objective still falls far out, if `x` itself or the `move` is one.

    A piecewise quadratic objective attains its infimum, and so does a strongly convex one.
    """
    if problem.is_piecewise or yardstick.moduli.min() > 0:
        return None
    here = value_and_violation(problem, yardstick, x)
    if here[0] == 0:
        x = _before_underflow(problem, yardstick, x)
        here = value_and_violation(problem, yardstick, x)
    for direction in (x, move):
        if direction is None or not 0 < largest(direction) < math.inf:
            continue
        stride = direction * (max(largest(x), 1.0) / largest(direction))
        level = here[0] - ROUNDING * abs(here[0])
        beyond = (value_and_violation(problem, yardstick, x + k * stride) for k in _REACHES)
        if all(value < level and violation <= max(here[1], tol) for value, violation in beyond):
            return direction
    return None


def _before_underflow(problem: Composite, yardstick: Yardstick, x: Vector) -> Vector:
    """A point on the way to `x` where the objective is about to underflow; else `x` itself."""
    near, far = 0.0, 1.0
    for _ in range(_BISECTIONS):
        share = 0.5 * (near + far)
        value = value_and_violation(problem, yardstick, share * x)[0]
        if 0 < value < _FADED:
            return share * x
        near, far = (near, share) if value == 0 else (share, far)
    return x


def value_and_violation(problem: Composite, yardstick: Yardstick, x: Vector) -> tuple[float, float]:
    """The objective at `x` without its constant, and the worst relative violation."""
    rows = Rows.without_multipliers(problem, yardstick, x)
    value = problem.quadratic(x)[0] + problem.r.value(x) + rows.value
    return value if not math.isnan(value) else math.inf, rows.violation


def tail_value(function: Separable, z: Vector, sizes: Vector, multiplier: Vector) -> float:
    """What the curved terms add to the objective although they are nowhere near a minimiser.

    A term that vanishes with its argument, as a square does, is not counted. `sizes` are those of
    the arguments' terms. An atom inside another counts by the multiplier of its level.
    """
    total = 0.0
    for index, f in function.others:
        weights: Vector | float = 1.0
        if isinstance(f, Epigraph):
            weights = np.abs(f.rows(multiplier[index])[:, -1])
            index, f = f.rows(index)[:, :-1].ravel(), f.inner
        if f.is_indicator:
            continue
        values, nudge = f.values(z[index]), _NUDGE * sizes[index] * scattered(index.size)
        excess = values - f.infima()
        rise = np.maximum(f.values(z[index] + nudge), f.values(z[index] - nudge)) - values
        on_tail = (rise < excess) & (excess < math.inf)
        total += float(np.where(on_tail, weights * excess, 0.0).sum())
    return total
