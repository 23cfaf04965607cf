"""The barrier method's loops on the orthant and the second-order cone, and on any cone's rows."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    EPSILON,
    Int,
    Ints,
    Out,
    Out3,
    Real,
    View,
    View2,
)
from cython.cimports.libc.math import INFINITY, sqrt

from iadmm_backends.core.arrays import Matrix, Vector

LONGEST = 1.0 / 0.9
"""No step is measured beyond this: a full step then stays well inside."""
LOW, HIGH = 0.1, 10.0
"""A product of a slack and its dual is an outlier beyond these multiples of the goal."""
_LONGEST, _LOW, _HIGH = LONGEST, LOW, HIGH
_HARMLESS = 1e-4  # a relative change of a slack


@cython.locals(worst=Real)
def measure(z: View, slacks: View, duals: View, errors: Out, multiplier: Out) -> float:
    worst = 0.0
    for i in range(len(z)):
        errors[i], multiplier[i] = z[i] - slacks[i], -duals[i]
        if abs(errors[i]) <= 4e-16 * abs(slacks[i]):
            errors[i] = 0.0
        worst = max(worst, abs(errors[i]))
    return worst


@cython.locals(worst=Real)
def miss(
    starts: Ints,
    slacks: View,
    damping: float,
    target: View,
    dz: View,
    dy: View,
    scaled: Out,
    to: Out,
) -> float:
    """A small miss along a cone's own slack only rescales that slack, so `scaled` takes it over.

    The scaling is largest in that direction, and so is its rounding.
    """
    worst = 0.0
    for k in range(len(starts) - 1):
        along = square = 0.0
        for i in range(starts[k], starts[k + 1]):
            to[i] = target[i] + scaled[i] + damping * dy[i] - dz[i]
            along, square = along + to[i] * slacks[i], square + slacks[i] * slacks[i]
        share = along / square if abs(along) < _HARMLESS * square else 0.0
        for i in range(starts[k], starts[k + 1]):
            to[i] -= share * slacks[i]
            scaled[i] -= share * slacks[i]
            worst = max(worst, abs(to[i]))
    return worst


@cython.locals(worst=Real)
def imbalance(rhs: View, columns: View, x: View, force: View, residual: Out) -> float:
    """Write the columns' residual. Return the largest over its diagonal; infinite for a NaN."""
    worst = total = 0.0
    for j in range(len(x)):
        residual[j] = rhs[j] - columns[j] * x[j] - force[j]
        worst, total = max(worst, abs(residual[j]) / max(columns[j], 1.0)), total + residual[j]
    return worst if abs(total) < INFINITY else INFINITY


@cython.locals(worst=Real, value=Real)
def orthant_measure(
    table: View2,
    entries: Ints,
    signs: View,
    kinks: Int,
    places: View,
    slacks: View,
    duals: View,
    z: View,
    errors: Out,
    multiplier: Out,
) -> tuple[float, float]:
    ridge, kink, left, right = table[0], table[1], table[2], table[3]
    bounds, worst, value = len(signs), 0.0, 0.0
    for i in range(len(z)):
        multiplier[i] = ridge[i] * (z[i] - kink[i]) + left[i]
        d = min(max(z[i], table[4, i]), table[5, i]) - kink[i]
        value += (0.5 * ridge[i] * d + (right[i] if d > 0 else left[i])) * d
    for k in range(len(entries)):
        i = entries[k]
        error = z[i] - places[k]
        if k < bounds:
            multiplier[i] -= signs[k] * duals[k]
            error = signs[k] * error - slacks[k]
            error = 0.0 if abs(error) <= 4e-16 * slacks[k] else error
        elif k < bounds + kinks:
            multiplier[i] += duals[k + kinks]
            error = error - slacks[k] + slacks[k + kinks]
        elif k < bounds + 2 * kinks:
            continue
        else:
            multiplier[i] -= duals[k]
        errors[k], worst = error, max(worst, abs(error))
    return worst, value


def orthant_scale(
    ridge: View,
    entries: Ints,
    bounds: Int,
    kinks: Int,
    slacks: View,
    duals: View,
    damping: float,
    weights: Out,
) -> Vector:
    totals: Out = ridge.base.copy()
    for k in range(len(entries)):
        if k < bounds:
            weights[k] = 1.0 / (slacks[k] / duals[k] + damping)
        elif k < bounds + kinks:
            weights[k] = 1.0 / (
                slacks[k] / duals[k] + slacks[k + kinks] / duals[k + kinks] + damping
            )
        elif k >= bounds + 2 * kinks:
            weights[k] = 1.0 / damping
        totals[entries[k]] += weights[k]
    for i in range(len(totals)):
        totals[i] = 1.0 / max(totals[i], 1e-100)
    return totals.base


def orthant_correct(
    pairs: Int, duals: View, goal: float, slack_move: View, dual_move: View, shifts: Out
) -> None:
    for k in range(pairs):
        shifts[k] += (goal - slack_move[k] * dual_move[k]) / duals[k]


def orthant_recenter(
    pairs: Int,
    slacks: View,
    duals: View,
    goal: float,
    a: float,
    b: float,
    slack_move: View,
    dual_move: View,
    shifts: Out,
) -> None:
    for k in range(pairs):
        product = (slacks[k] + a * slack_move[k]) * (duals[k] + b * dual_move[k])
        change = min(max(product, _LOW * goal), _HIGH * goal) - product
        shifts[k] += max(change, -_HIGH * goal) / duals[k]


def orthant_aim(
    entries: Ints,
    signs: View,
    kinks: Int,
    errors: View,
    weights: View,
    compliance: View,
    shifts: View,
    target: Out,
) -> None:
    """Each piece's multiplier changes by its weight times `dz + offset`."""
    target[:] = 0.0
    for k in range(len(entries)):
        offset = errors[k]
        if k < len(signs):
            offset = signs[k] * (offset - shifts[k])
        elif k < len(signs) + kinks:
            offset = offset - shifts[k] + shifts[k + kinks]
        target[entries[k]] -= weights[k] * offset * compliance[entries[k]]


@cython.locals(worst=Real)
def orthant_miss(compliance: View, target: View, dz: View, dy: View, to: Out) -> float:
    worst = 0.0
    for i in range(len(dz)):
        to[i] = target[i] + compliance[i] * dy[i] - dz[i] if compliance[i] < 1e99 else 0.0
        worst = max(worst, abs(to[i]) / max(compliance[i], 1.0))
    return worst


def orthant_follow(
    entries: Ints,
    signs: View,
    kinks: Int,
    errors: View,
    weights: View,
    slacks: View,
    duals: View,
    shifts: View,
    compliance: View,
    target: View,
    dz: View,
    dy: View,
    slack_move: Out,
    dual_move: Out,
) -> None:
    bounds = len(signs)
    for k in range(bounds + 2 * kinks):
        i = entries[k]
        # Under a huge weight, `dy` from the solve is accurate and `weight * dz` is not.
        seen = target[i] + dy[i] * compliance[i] if compliance[i] < 1.0 else dz[i]
        if k < bounds:
            move = -weights[k] * (signs[k] * seen + (errors[k] - shifts[k]))
        elif k < bounds + kinks:
            move = -weights[k] * (seen + (errors[k] - shifts[k] + shifts[k + kinks]))
        else:
            move = -dual_move[k - kinks]
        slack_move[k], dual_move[k] = shifts[k] - slacks[k] / duals[k] * move, move
    for k in range(bounds + 2 * kinks, len(entries)):
        slack_move[k], dual_move[k] = 0.0, -dy[entries[k]]


def orthant_room(pairs: Int, v: View, move: View) -> float:
    room = _LONGEST
    for k in range(pairs):
        if v[k] + room * move[k] < 0.0:
            room = -v[k] / move[k]
    return room


def _tails(u: View, v: View, head: Int, end: Int) -> float:
    total = 0.0
    for i in range(head + 1, end):
        total += u[i] * v[i]
    return total


def _radius(v: View, head: Int, end: Int) -> float:
    """`sqrt(t^2 - |x|^2)`, which rounding must not make zero."""
    length = sqrt(_tails(v, v, head, end))
    return sqrt(max(v[head] - length, EPSILON * length) * (v[head] + length))


def _turn(w: View, sign: float, factor: float, v: View, head: Int, end: Int, to: Out) -> None:
    """`factor` times the rotation of `v`, or with `sign = -1` its inverse."""
    along, first = sign * _tails(w, v, head, end), v[head]
    pull = sign * (first + along / (1.0 + w[head]))
    to[head] = factor * (w[head] * first + along)
    for i in range(head + 1, end):
        to[i] = factor * (v[i] + pull * w[i])


def soc_scale(starts: Ints, s: View, d: View, w: Out, eta: Out, scaled: Out) -> None:
    for k in range(len(eta)):
        head, end = starts[k], starts[k + 1]
        rs, rd = _radius(s, head, end), _radius(d, head, end)
        s0, d0, size = s[head] / rs, d[head] / rd, sqrt(rs * rd)
        gamma = sqrt(max(0.5 + 0.5 * (s0 * d0 + _tails(s, d, head, end) / (rs * rd)), 1.0))
        eta[k], share = sqrt(rs / rd), size / (s0 + d0 + 2.0 * gamma)
        for i in range(head + 1, end):
            w[i] = (s[i] / rs - d[i] / rd) / (2.0 * gamma)
            scaled[i] = share * ((gamma + d0) * s[i] / rs + (gamma + s0) * d[i] / rd)
        w[head], scaled[head] = sqrt(1.0 + _tails(w, w, head, end)), size * gamma


def soc_blocks(w: View2, eta: View, damping: float) -> Matrix:
    """`W^2 + damping`."""
    count, width = w.shape[0], w.shape[1]
    blocks: Out3 = np.empty((count, width, width))
    for k in range(count):
        square = eta[k] * eta[k]
        for i in range(width):
            for j in range(width):
                blocks[k, i, j] = 2.0 * square * w[k, i] * w[k, j]
            blocks[k, i, i] *= 1.0 + 4.0 * EPSILON
            blocks[k, i, i] += damping + (square if i else -square)
    return blocks.base


def soc_dyads(starts: Ints, w: View, eta: View, damping: float) -> tuple[Vector, Vector, Vector]:
    """The same: a multiple of the identity, but for one larger and one smaller eigenvalue."""
    diagonal: Out = np.empty(len(w))
    plus: Out = np.empty(len(w))
    minus: Out = np.empty(len(w))
    for k in range(len(eta)):
        head, end = starts[k], starts[k + 1]
        length = sqrt(_tails(w, w, head, end))
        stretch = w[head] + length
        plus[head] = eta[k] * sqrt(length * stretch)
        minus[head] = plus[head] / stretch * (1.0 - 4.0 * EPSILON)
        for i in range(head + 1, end):
            direction = w[i] / length if length > 0 else 0.0
            plus[i], minus[i] = plus[head] * direction, -minus[head] * direction
        diagonal[head:end] = eta[k] * eta[k] + damping
    return diagonal.base, plus.base, minus.base


def soc_twice(starts: Ints, w: View, eta: View, v: View) -> Vector:
    result: Out = np.empty(len(v))
    for k in range(len(eta)):
        _turn(w, 1.0, eta[k], v, starts[k], starts[k + 1], result)
        _turn(w, 1.0, eta[k], result, starts[k], starts[k + 1], result)
    return result.base


def soc_shift(
    starts: Ints,
    w: View,
    eta: View,
    scaled: View,
    goal: float,
    a: float,
    b: float,
    slack_move: View,
    dual_move: View,
    shifts: Out,
) -> None:
    """Mehrotra's change of the Jordan products or, given lengths `a` and `b`, Gondzio's."""
    u: Out = np.empty(len(w))
    v: Out = np.empty(len(w))
    for k in range(len(eta)):
        head, end = starts[k], starts[k + 1]
        _turn(w, -1.0, 1.0 / eta[k], slack_move, head, end, u)
        _turn(w, 1.0, eta[k], dual_move, head, end, v)
        if a > 0:
            for i in range(head, end):
                u[i], v[i] = scaled[i] + a * u[i], scaled[i] + b * v[i]
        mean = u[head] * v[head] + _tails(u, v, head, end)
        for i in range(head + 1, end):
            u[i] = u[head] * v[i] + v[head] * u[i]
        first, factor = goal - mean, -1.0
        if a > 0:
            half = sqrt(_tails(u, u, head, end))
            top = max(min(max(mean + half, _LOW * goal), _HIGH * goal) - mean - half, -_HIGH * goal)
            low = max(min(max(mean - half, _LOW * goal), _HIGH * goal) - mean + half, -_HIGH * goal)
            first, factor = 0.5 * (top + low), 0.5 * (top - low) / half if half > 0 else 0.0
        # Divide the change by the scaled point, and take it back to the slacks' side.
        along = scaled[head] * first - factor * _tails(scaled, u, head, end)
        u[head] = along / _radius(scaled, head, end) ** 2
        for i in range(head + 1, end):
            u[i] = (factor * u[i] - u[head] * scaled[i]) / scaled[head]
        _turn(w, 1.0, eta[k], u, head, end, v)
        for i in range(head, end):
            shifts[i] += v[i]


def soc_room(starts: Ints, v: View, move: View) -> float:
    """By the rotation that takes each `v` to the cone's axis."""
    fastest = 1.0 / _LONGEST
    for k in range(len(starts) - 1):
        head, end = starts[k], starts[k + 1]
        radius = _radius(v, head, end)
        rise = (v[head] * move[head] - _tails(v, move, head, end)) / radius
        pull, square = (rise + move[head]) / (v[head] + radius), 0.0
        for i in range(head + 1, end):
            square += (move[i] - pull * v[i]) ** 2
        fastest = max(fastest, (sqrt(square) - rise) / radius)
    return 1.0 / fastest
