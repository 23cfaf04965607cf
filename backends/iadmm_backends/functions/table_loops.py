"""The loops of the `Piecewise` oracle, over its table."""

from __future__ import annotations

import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Out,
    Out2,
    OutMask,
    View,
    View2,
)
from cython.cimports.iadmm_backends.functions.piece import is_free, piece_at
from cython.cimports.iadmm_backends.functions.table_rows import (
    KINK,
    LEFT,
    LOWER,
    RIDGE,
    RIGHT,
    UPPER,
)
from cython.cimports.iadmm_backends.functions.tables import attained_slope, slopes_at, witness_at

from iadmm_backends.core.arrays import Matrix, Vector


def slopes(table: View2, p: View, steps: View) -> Vector:
    result: Out = np.empty(len(p))
    for i in range(len(p)):
        result[i] = is_free(piece_at(table, i, p[i])) / (1.0 + steps[i] * table[RIDGE, i])
    return result.base


def pins(table: View2, v: View) -> Vector:
    result: OutMask = np.empty(len(v), np.bool_)
    for i in range(len(v)):
        result[i] = not is_free(piece_at(table, i, v[i]))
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
