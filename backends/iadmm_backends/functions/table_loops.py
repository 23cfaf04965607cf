"""Loops over the table of a `Piecewise` function, and over a separable quadratic."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Out,
    Out2,
    OutMask,
    View,
    View2,
)
from cython.cimports.iadmm_backends.functions.table_rows import (
    KINK,
    LEFT,
    LOWER,
    RIDGE,
    RIGHT,
    UPPER,
)
from cython.cimports.iadmm_backends.functions.tables import (
    attained_slope,
    growth_rate,
    is_free_at,
    is_loose,
    slopes_at,
)
from cython.cimports.libc.math import INFINITY

from iadmm_backends.core.arrays import Matrix, Vector


def slopes(table: View2, p: View, steps: View) -> Vector:
    result: Out = np.empty(len(p))
    for i in range(len(p)):
        result[i] = is_free_at(table, i, p[i]) / (1.0 + steps[i] * table[RIDGE, i])
    return result.base


def pins(table: View2, v: View) -> Vector:
    result: OutMask = np.empty(len(v), np.bool_)
    for i in range(len(v)):
        result[i] = not is_free_at(table, i, v[i])
    return result.base


def nearest_subgradient(table: View2, v: View, s: View) -> Vector:
    result: Out = np.empty(len(v))
    for i in range(len(v)):
        low, high = slopes_at(table, i, v[i])
        result[i] = min(max(s[i], low), high)
    return result.base


def nearest_slope(table: View2, s: View) -> Vector:
    result: Out = np.empty(len(s))
    for i in range(len(s)):
        result[i] = attained_slope(table, i, s[i])
    return result.base


def growth_rates(table: View2) -> Vector:
    result: Out = np.empty(table.shape[1])
    for i in range(len(result)):
        result[i] = growth_rate(table, i)
    return result.base


def loose(table: View2, ridge: View, w: View, weak: float, far: float) -> Vector:
    result: OutMask = np.empty(len(w), np.bool_)
    for i in range(len(w)):
        result[i] = abs(w[i]) <= weak and is_loose(table, i, ridge[i], weak, far)
    return result.base


def are_alike(first: View2, second: View2) -> bool:
    for i in range(first.shape[1]):
        if first[RIDGE, i] != second[RIDGE, i] or _kind(first, i) != _kind(second, i):
            return False
    return True


@cython.cfunc
def _kind(table: View2, i: Int) -> Int:
    left, right, lower, upper = table[LEFT, i], table[RIGHT, i], table[LOWER, i], table[UPPER, i]
    slopes: Int = (left != 0) + 2 * (right != 0) + 4 * (left < right)
    return slopes + 8 * (lower > -INFINITY) + 16 * (upper < INFINITY) + 32 * (lower < upper)


def transformed(table: View2, weight: View, stretch: View, shift: View) -> Matrix:
    result: Out2 = np.empty((table.shape[0], table.shape[1]))
    for i in range(table.shape[1]):
        slope = weight[i] * stretch[i]
        left, right = slope * table[LEFT, i], slope * table[RIGHT, i]
        lower = (table[LOWER, i] - shift[i]) / stretch[i]
        upper = (table[UPPER, i] - shift[i]) / stretch[i]
        result[RIDGE, i] = slope * stretch[i] * table[RIDGE, i]
        result[KINK, i] = (table[KINK, i] - shift[i]) / stretch[i] + 0.0  # no negative zeros
        result[LEFT, i], result[RIGHT, i] = (left, right) if slope > 0 else (right, left)
        result[LOWER, i] = (lower if stretch[i] > 0 else upper) + 0.0
        result[UPPER, i] = (upper if stretch[i] > 0 else lower) + 0.0
    return result.base


@cython.locals(bends=Bool)
def magnitudes(table: View2, at: View, sizes: Out2, first: Int) -> None:
    for i in range(len(at)):
        below, above = at[i] - table[LOWER, i], table[UPPER, i] - at[i]
        sloped = max(abs(table[LEFT, i]), abs(table[RIGHT, i]))
        bends = table[RIDGE, i] > 0 or table[LEFT, i] < table[RIGHT, i]
        nearest = min(below if below > 0 else INFINITY, above if above > 0 else INFINITY)
        sizes[0, first + i] = max(-below, -above, abs(table[KINK, i] - at[i]) if bends else 0.0)
        sizes[1, first + i] = sloped
        sizes[2, first + i] = table[RIDGE, i]
        sizes[3, first + i] = nearest if nearest < INFINITY else 0.0


def separable_quadratic(ridge: View, center: View, q: View, x: View) -> tuple[float, Vector]:
    gradient: Out = np.empty(len(x))
    value = 0.0
    for i in range(len(x)):
        slope = ridge[i] * (x[i] - center[i])
        value += 0.5 * slope * (x[i] - center[i]) + q[i] * x[i]
        gradient[i] = slope + q[i]
    return value, gradient.base
