"""Loops for the functions of a group of entries: norms, balls, cones, means and entropies."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    EPSILON,
    Out,
    Out2,
    Real,
    View,
    View2,
)
from cython.cimports.libc.math import INFINITY, exp, hypot, log, log1p, sqrt

from iadmm_backends.core.arrays import Matrix, Vector

_LEAST_LOG = -690.0  # of `t`, relative to the point: below it, `t` is as good as zero
_MOST_TURNS = 100
_LOG_RANGE = 700.0  # no ratio has a larger logarithm
_TINY = 1e-300


def denominators(length: View, y: View, steps: View) -> Vector:
    result: Out = np.empty(len(y))
    for k in range(len(y)):
        step, base = steps[k], y[k] + 2.0 * steps[k]
        # From above its root, Newton's method falls steadily on this convex cubic.
        r = length[k] ** (1.0 / 3.0) / step ** (1.0 / 3.0) * 1.000001
        r = min(r, length[k] / base) if base > 0 else r + sqrt(-base) / sqrt(step)
        while r > 0:
            curved = step * r * r
            lower = r - r * ((curved + base - length[k] / r) / (3.0 * curved + base))
            if not lower < r:
                break
            r = lower
        # Of two equal formulas, the one that cancels less.
        value = length[k] / r - 2.0 * step if base < 0 else y[k] + step * r * r
        result[k] = 0.0 if value <= 0 else value
    return result.base


@cython.locals(top=Real)
def below_top(rows: View2) -> tuple[Matrix, Vector]:
    """Each row less its largest entry, and that entry. numpy is slow along short rows."""
    below: Out2 = np.empty((rows.shape[0], rows.shape[1]))
    tops: Out = np.empty(len(rows))
    for k in range(len(rows)):
        top = rows[k, 0]
        for i in range(1, rows.shape[1]):
            top = max(top, rows[k, i])
        for i in range(rows.shape[1]):
            below[k, i] = rows[k, i] - top
        tops[k] = top
    return below.base, tops.base


@cython.locals(total=Real)
def normalised(rows: Out2) -> Matrix:
    for k in range(len(rows)):
        total = 0.0
        for i in range(rows.shape[1]):
            total += rows[k, i]
        for i in range(rows.shape[1]):
            rows[k, i] /= total
    return rows.base


@cython.locals(low=Real, top=Real, total=Real)
def geo_mean_values(rows: View2, weights: View2) -> Vector:
    result: Out = np.empty(rows.shape[0])
    for k in range(len(result)):
        low = top = rows[k, 0]
        for i in range(rows.shape[1]):
            low, top = min(low, rows[k, i]), max(top, rows[k, i])
        if low <= 0:
            result[k] = INFINITY if low < 0 else 0.0
            continue
        total = 0.0
        for i in range(rows.shape[1]):
            ratio = rows[k, i] / top
            logarithm = log(ratio) if ratio > 1e-300 else log(rows[k, i]) - log(top)
            total += weights[k, i] * logarithm
        result[k] = -top * exp(total)
    return result.base


def geo_mean_prox(rows: View2, weights: View2, steps: View) -> Matrix:
    result: Out2 = np.empty((rows.shape[0], rows.shape[1]))
    for k in range(len(steps)):
        v, w = rows[k], weights[k]
        t = _pull(v, w, steps[k])
        for i in range(len(v)):
            side = 2.0 * sqrt(w[i]) * t
            root = hypot(v[i], side)
            if v[i] >= 0:
                result[k, i] = 0.5 * (v[i] + root)
            else:
                result[k, i] = 0.5 * side * (side / (root - v[i]))
    return result.base


@cython.locals(unit=Real, low=Real, high=Real, at=Real, excess=Real, fall=Real, new=Real)
def _pull(v: View, w: View, step: float) -> float:
    """`t`, by Newton's method on its logarithm, in which the equation falls."""
    top, unit = 0.0, step
    for i in range(len(v)):
        top, unit = max(top, v[i]), max(unit, abs(v[i]))
    log_step = log(step) - log(unit)
    low, high = _LEAST_LOG, log(step + sqrt(step) * sqrt(top)) - log(unit)
    at, tried_low = high, False
    for _ in range(_MOST_TURNS):
        t = exp(at)
        excess, fall, noise = log_step - 2.0 * at, 0.0, abs(log_step) + 2.0 * abs(at) + 1.0
        for i in range(len(v)):
            a = v[i] / unit
            root = hypot(a, 2.0 * sqrt(w[i]) * t)
            larger = 0.5 * (abs(a) + root)
            if a >= 0:
                excess += w[i] * log(larger)
                fall += 2.0 * w[i] * larger / root
            else:
                excess += w[i] * (log(w[i] / larger) + 2.0 * at)
                fall += 2.0 * w[i] * w[i] * (t / larger) * (t / root)
        if excess > 0:
            low, tried_low = at, True
        elif at <= _LEAST_LOG:
            return 0.0
        else:
            high = at
        new = at + excess / max(fall, 1e-300)
        if abs(excess) <= 2.0 * EPSILON * noise:
            return unit * t * exp(new - at) if abs(new - at) < 1e-6 else unit * t
        if not low < new < high:
            new = 0.5 * (low + high) if tried_low else low
        if new == at or excess != excess:
            break
        at = new
    return unit * exp(at)


@cython.locals(total=Real)
def geo_mean_jacobian(rows: View2, points: View2, weights: View2, t: View) -> tuple[Matrix, Matrix]:
    diagonal: Out2 = np.zeros((rows.shape[0], rows.shape[1]))
    rays: Out2 = np.zeros((rows.shape[0], rows.shape[1]))
    for k in range(len(t)):
        total = 0.0
        for i in range(rows.shape[1]):
            if points[k, i] > 0:
                root = 2.0 * points[k, i] - rows[k, i]
                diagonal[k, i] = points[k, i] / root
                rays[k, i] = t[k] * weights[k, i] / root
                total += weights[k, i] * diagonal[k, i]
        for i in range(rows.shape[1]):
            rays[k, i] /= sqrt(max(total, 1e-300))
    return diagonal.base, rays.base


def rel_entr_values(rows: View2) -> Vector:
    result: Out = np.empty(rows.shape[0])
    for k in range(len(result)):
        x, y = rows[k, 0], rows[k, 1]
        if x < 0 or y < 0 or (y == 0 and x > 0):
            result[k] = INFINITY
        elif x == 0:
            result[k] = 0.0
        elif 0.5 * y < x < 2.0 * y:
            result[k] = x * log1p((x - y) / y)
        elif _TINY < x / y < 1.0 / _TINY:
            result[k] = x * log(x / y)
        else:
            result[k] = x * (log(x) - log(y))
    return result.base


def rel_entr_prox(rows: View2, steps: View) -> Matrix:
    result: Out2 = np.zeros((rows.shape[0], rows.shape[1]))
    for k in range(len(steps)):
        a, b, step = rows[k, 0], rows[k, 1], steps[k]
        if b < 0 and a <= step * (1.0 + log(-b) - log(step)):
            continue
        r = _ratio(a, b, step)
        if r < _TINY:
            result[k, 1] = max(b, 0.0)
            continue
        pull = step * (1.0 + log(r))
        # Either entry has a formula of its own. Take the one that cancels less.
        if b >= 0 or -b * r <= abs(a) + abs(pull) + step:
            y = max(b + step * r, 0.0)
            result[k, 0], result[k, 1] = r * y, y
        elif a > pull:
            result[k, 0], result[k, 1] = a - pull, max((a - pull) / r, 5e-324)
    return result.base


def _ratio(a: float, b: float, step: float) -> float:
    """The equation is convex in `log r`, so from above its root Newton's method falls steadily."""
    r = max(_ratio_at(max(a, 0.0), b, step), exp(-1.0))
    r = min(r, _ratio_at(max(a, 0.0) + _LOG_RANGE * step, b, step), 1.0 / _TINY)
    if a < _LOG_RANGE * step:
        r = min(r, exp(a / step - 1.0))
    while r >= _TINY:
        unit = max(r, 1.0)  # keeps the squares in range
        excess = r / unit * (b + step * r) + (step * (1.0 + log(r)) - a) / unit
        lower = r * exp(-excess / (r / unit * (b + 2.0 * step * r) + step / unit))
        if not lower < r:
            break
        r = lower
    return r


def _ratio_at(x: float, b: float, step: float) -> float:
    """The positive root of `r (b + step r) = x`."""
    root = hypot(b, 2.0 * sqrt(step) * sqrt(x))
    return 2.0 * x / (b + root) if b > 0 else (root - b) / (2.0 * step)


def rel_entr_jacobian(points: View2, steps: View) -> tuple[Vector, Matrix]:
    kept: Out = np.zeros(len(steps))
    rays: Out2 = np.zeros((points.shape[0], points.shape[1]))
    for k in range(len(steps)):
        x, y = points[k, 0], points[k, 1]
        if y > 0:
            length = hypot(x, y)
            stiff = x * (y / length) ** 2
            kept[k] = stiff / (stiff + steps[k])
            size = sqrt(steps[k] / (stiff + steps[k]))
            rays[k, 0], rays[k, 1] = size * (x / length), size * (y / length)
    return kept.base, rays.base
