"""Roots of many increasing functions of one variable at once."""

from __future__ import annotations

from collections.abc import Callable

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.simd import Dispatched
from cython.cimports.iadmm_backends.core.views import (
    EPSILON,
    Bool,
    Int,
    Out,
    Out2,
    Real,
    View,
)
from cython.cimports.libc.math import INFINITY, sqrt

from iadmm_backends.core.arrays import PerEntry, Vector, pick

LARGEST, SMALLEST = float(np.finfo(float).max), float(np.finfo(float).tiny)
_LARGEST, _SMALLEST = LARGEST, SMALLEST
POINT, TARGET, STEP, LOW, HIGH, MOVE, ENTRY, SLOPE, CURVATURE = range(9)
"""The rows of the state of `resolvent`."""
CHUNK = 4040
"""So many entries at a time stay in the cache through all their Newton steps."""
_PLACES = np.arange(float(CHUNK))
SETTLED, REFUSED = -1.0, -2.0
"""In place of the length of the last move: the root is found, or Newton's step will not do."""


def resolvent(
    derivatives: Callable[[Vector], tuple[PerEntry, PerEntry]],
    v: Vector,
    steps: PerEntry,
    start: Vector,
    low: PerEntry,
    high: PerEntry,
) -> Vector:
    """The root of `p + step f'(p) = v` between `low` and `high`, for a convex `f`.

    `derivatives(p)` gives `f'` and `f''`. It is called only strictly between the bounds, which may
    be infinite. Newton's method is used where it does well, and bisection elsewhere.
    """
    roots, state = np.empty(v.size), np.empty((CURVATURE + 1, min(v.size, CHUNK)))
    sources = {POINT: start, TARGET: v, STEP: steps, LOW: low, HIGH: high, MOVE: LARGEST}
    for first in range(0, v.size, CHUNK):
        count, turn = min(CHUNK, v.size - first), 0
        for row, source in sources.items():
            state[row, :count] = pick(source, slice(first, first + count))
        state[ENTRY, :count] = _PLACES[:count]
        while count:
            slope, curvature = derivatives(state[POINT, :count])
            state[SLOPE, :count], state[CURVATURE, :count] = slope, curvature
            count = _advance(state, count, turn, roots[first:])
            turn += 1
    return roots


def interpolated(v: View, first: float, width: float, values: View, rises: View) -> Vector:
    """Cubic interpolation on an even grid. `rises` are the slopes times the cells' `width`."""
    result: Out = np.empty(len(v))
    scale = 1.0 / width
    for i in range(len(v)):
        position = (v[i] - first) * scale
        k: Int = max(min(cython.cast(Int, position), len(values) - 2), 0)
        t, chord = position - k, values[k + 1] - values[k]
        curvature = (1.0 - t) * (rises[k] - chord) + t * (chord - rises[k + 1])
        result[i] = values[k] + t * (chord + (1.0 - t) * curvature)
    return result.base


@cython.locals(goes_on=Bool)
def _advance(state: Out2, count: Int, turn: Int, roots: Out) -> Int:
    """One step of each search. Returns how many entries at the front of the state go on."""
    _newton(state, count, turn < 40 or turn % 2 == 0)
    settled = _bisect(state, count, turn % 2 == 0)
    if 2 * settled < count:  # carrying a few finished entries along costs less than moving the rest
        return count
    for i in range(count):
        roots[cython.cast(Int, state[ENTRY, i])] = state[POINT, i]
    kept: Int = 0
    for i in range(count if settled < count else 0):
        goes_on = state[MOVE, i] != SETTLED
        for row in range(SLOPE):
            state[row, kept] = state[row, i]
        kept += goes_on
    return kept


@cython.locals(low=Real, high=Real, inside=Bool, was_done=Bool, failed=Bool, done=Bool, good=Bool)
def _newton(state: Out2, count: Int, allowed: Bool) -> Dispatched:
    """Narrow each bracket, and take Newton's step if it stays inside and halves the last move.

    The loop has no branch, so that it runs on several entries at once.
    """
    for i in range(count):
        p, v, step, last = state[POINT, i], state[TARGET, i], state[STEP, i], state[MOVE, i]
        low, high, curvature = state[LOW, i], state[HIGH, i], state[CURVATURE, i]
        residual = (p - v) + step * state[SLOPE, i]
        rate = 1.0 + step * (curvature if curvature > 0.0 else 0.0)
        move = residual / rate
        # The rate is at least 1, so the root is no further away than the residual.
        far = p - 2.0 * residual
        low, high = (far if far > low else low), (far if far < high else high)
        low, high = (low if residual > 0 else p), (p if residual > 0 else high)
        new = p - move
        inside = (low < new) & (new < high)
        rounding = 2.0 * EPSILON * (abs(v) + (rate * abs(p) if rate < INFINITY else 0.0))
        was_done, failed = last == SETTLED, residual != residual
        done = was_done | failed | ((abs(residual) <= rounding) & (rounding < INFINITY))
        good = inside & (abs(move) <= 0.5 * last) & allowed
        moved = new if good | (done & inside & (not was_done)) else p
        state[POINT, i] = residual if failed else moved
        state[MOVE, i] = SETTLED if done else abs(move) if good else REFUSED
        state[LOW, i], state[HIGH, i] = low, high


def _bisect(state: Out2, count: Int, plain: Bool) -> Int:
    """Move the refused entries to the middle of their brackets; count the settled ones."""
    settled: Int = 0
    for i in range(count):
        if state[MOVE, i] == REFUSED:
            low, high = state[LOW, i], state[HIGH, i]
            new = _middle(low, high, plain)
            if low < new < high:
                state[POINT, i], state[MOVE, i] = new, abs(new - state[POINT, i])
            else:
                state[MOVE, i] = SETTLED
        settled += state[MOVE, i] == SETTLED
    return settled


def _middle(low: float, high: float, plain: Bool) -> float:
    """The plain middle, or else the middle in orders of magnitude."""
    low, high = max(low, -_LARGEST), min(high, _LARGEST)
    if not plain:
        if low < 0.0 < high:
            return 0.0
        near, far = max(min(abs(low), abs(high)), _SMALLEST), max(abs(low), abs(high))
        if far > 4.0 * near:
            middle = sqrt(near) * sqrt(far)
            return middle if high > 0.0 else -middle
    return 0.5 * low + 0.5 * high if high - low > _SMALLEST else low
