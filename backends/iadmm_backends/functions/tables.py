"""The loops of the `Piecewise` oracle, over its table."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Out,
    Out2,
    OutMask,
    Real,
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
from cython.cimports.libc.math import INFINITY

from iadmm_backends.core.arrays import Matrix, Vector


def value_at(table: View2, i: Int, z: float) -> float:
    """An index picks the side, since the processor could not foresee a branch."""
    d = z - table[KINK, i]
    return (0.5 * table[RIDGE, i] * d + table[LEFT + (d > 0), i]) * d


@cython.locals(low=Real, high=Real)
def slopes_at(table: View2, i: Int, z: float) -> tuple[float, float]:
    """The least and the greatest subgradient."""
    d = z - table[KINK, i]
    low = table[RIDGE, i] * d + table[LEFT + (d > 0), i]
    high = table[RIDGE, i] * d + table[RIGHT - (d < 0), i]
    return -INFINITY if z <= table[LOWER, i] else low, INFINITY if z >= table[UPPER, i] else high


def witness_at(table: View2, i: Int, slope: float, near: float) -> float:
    """A point with this subgradient; infinite if there is none."""
    kink, left, right = table[KINK, i], table[LEFT, i], table[RIGHT, i]
    excess = slope - min(max(slope, left), right)
    if excess != 0.0 or table[RIDGE, i] > 0.0:
        point = kink + excess / table[RIDGE, i]
    else:
        low = -INFINITY if slope == left else kink
        point = min(max(near, low), INFINITY if slope == right else kink)
    return min(max(point, table[LOWER, i]), table[UPPER, i])


@cython.locals(outside=Bool)
def values(table: View2, v: View) -> Vector:
    result: Out = np.empty(len(v))
    for i in range(len(v)):
        outside = v[i] < table[LOWER, i] or v[i] > table[UPPER, i]
        result[i] = INFINITY if outside else value_at(table, i, v[i])
    return result.base


def prox(table: View2, v: View, steps: View) -> Vector:
    result: Out = np.empty(len(v))
    stride = 1 if len(steps) > 1 else 0
    for i in range(len(v)):
        step, kink = steps[i * stride], table[KINK, i]
        d = v[i] - kink
        pull = min(max(d, step * table[LEFT, i]), step * table[RIGHT, i])
        p = kink + (d - pull) / (1.0 + step * table[RIDGE, i])
        result[i] = min(max(p, table[LOWER, i]), table[UPPER, i])
    return result.base


@cython.locals(on_kink=Bool, pinned=Bool)
def slopes(table: View2, p: View, steps: View) -> Vector:
    result: Out = np.empty(len(p))
    for i in range(len(p)):
        on_kink = (p[i] == table[KINK, i]) & (table[LEFT, i] < table[RIGHT, i])
        pinned = on_kink | (p[i] <= table[LOWER, i]) | (p[i] >= table[UPPER, i])
        result[i] = (1.0 - pinned) / (1.0 + steps[i] * table[RIDGE, i])
    return result.base


@cython.locals(on_kink=Bool)
def pins(table: View2, v: View) -> Vector:
    result: OutMask = np.empty(len(v), np.bool_)
    for i in range(len(v)):
        on_kink = (v[i] == table[KINK, i]) & (table[LEFT, i] < table[RIGHT, i])
        result[i] = on_kink | (v[i] == table[LOWER, i]) | (v[i] == table[UPPER, i])
    return result.base


def nearest_subgradient(table: View2, v: View, s: View) -> Vector:
    result: Out = np.empty(len(v))
    for i in range(len(v)):
        low, high = slopes_at(table, i, v[i])
        result[i] = min(max(s[i], low), high)
    return result.base


def nearest_slope(table: View2, s: View) -> Vector:
    result: Out = s.base.copy()
    for i in range(len(s)):
        if table[RIDGE, i] == 0.0:
            if table[LOWER, i] == -INFINITY and s[i] < table[LEFT, i]:
                result[i] = table[LEFT, i]
            if table[UPPER, i] == INFINITY and s[i] > table[RIGHT, i]:
                result[i] = table[RIGHT, i]
    return result.base


def witness(table: View2, s: View, near: View) -> Vector:
    result: Out = np.empty(len(s))
    for i in range(len(s)):
        result[i] = witness_at(table, i, s[i], near[i])
    return result.base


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
