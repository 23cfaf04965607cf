"""The loops of equilibration: Ruiz's sweeps, and the size of a solution in the units they give."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import Int, Ints, Out, Out2, Real, View, View2
from cython.cimports.libc.math import INFINITY, exp2, log2, rint, sqrt

from iadmm_backends.core.arrays import Vector
from iadmm_backends.operators.operator import Operator

LARGEST_UNIT = 1e150
"""Beyond it, a square overflows."""


def ruiz(A: Operator, units: Vector, labels: Ints, curvature: View, sweeps: Int) -> None:
    """Balance the `units` of the columns and rows in the Euclidean norm, ending with columns of
    norm 1. Entries with one label keep their proportion."""
    n: Int = A.shape[1]
    column_units, row_units = units[:n], units[n:]
    unit: Out = units
    size: Int = len(unit) if sweeps else n
    squares: Out = np.ones(size)
    totals: Out = np.empty(size)
    counts: Out = np.zeros(size)
    norms: View
    for i in range(size):
        counts[labels[i]] += 1
    for sweep in range(sweeps + 1):
        end = len(unit) if sweep < sweeps else n
        if sweep < sweeps:
            norms = A.row_norms(column_units)
            for i in range(n, end):
                squares[i] = (norms[i - n] / unit[i]) ** 2
        norms = A.column_norms(1.0 / row_units)
        for j in range(n):
            squares[j] = (norms[j] ** 2 + curvature[j]) * unit[j] ** 2
        totals[:] = 0.0
        for i in range(end):
            totals[labels[i]] += squares[i]
        for i in range(end):
            length = sqrt(totals[labels[i]] / counts[labels[i]]) if totals[labels[i]] > 0 else 1.0
            factor = sqrt(length) if sweep < sweeps else length
            unit[i] = unit[i] / factor if i < n else unit[i] * factor


def add_quadratic(sizes: Out2, ridge: View, center: View, q: View) -> None:
    """To the rows of `Magnitudes`: the centre of a square, a linear cost, and the curvature."""
    for j in range(len(q)):
        sizes[0, j] = max(sizes[0, j], abs(center[j]) if ridge[j] > 0 else 0.0)
        sizes[1, j] = max(sizes[1, j], abs(q[j]))
        sizes[2, j] += ridge[j]


@cython.locals(top=Real, has_ordinary=cython.bint)
def drop_noise(sizes: Out, others: View) -> float:
    """Data often hold 1e-16 where zero is meant. Beside numbers of ordinary size, ignore those.
    Returns the largest size."""
    top, has_ordinary = 0.0, False
    for i in range(len(sizes)):
        top = max(top, sizes[i])
        has_ordinary |= 1e-6 < others[i] < 1e9
    if top > 1e-6 or has_ordinary:
        for i in range(len(sizes)):
            sizes[i] *= sizes[i] >= 1e-12
    return top


@cython.locals(count=Int)
def primal_size(sizes: View2, units: View, n: Int) -> tuple[float, float]:
    """The size of an entry in these units, and that of a modest one relative to it."""
    found: Out = np.empty(len(units))
    count = 0
    for i in range(len(units)):
        found[count] = sizes[0, i] / units[i]
        count += found[count] > 0
    if count:
        primal = root_mean_square(found[:count])
        return primal, min(_median(found, count) / primal, 1.0) or 1.0
    # Nothing pushes: the solution is where a slope meets curvature, or at a bound.
    for i in range(len(units)):
        found[count] = sizes[1, i] / (sizes[2, i] * units[i]) if sizes[2, i] > 0 else 0.0
        count += found[count] > 0
    primal, count = _median(found, count), 0
    for i in range(len(units)):
        found[count] = sizes[3, i] / units[i]
        count += found[count] > 0
    primal = min(primal, _median(found, count))
    if primal < INFINITY:
        return primal, 1.0
    # Nonlinear atoms have a unit of their own: that of their argument.
    first = n if n < len(units) else 0
    for i in range(first, len(units)):
        found[i - first] = units[i]
    return 1.0 / _median(found, len(units) - first), 1.0


def objective_shares(sizes: View2, units: View, primal: float) -> Vector:
    """What each entry adds to the objective, at the size `primal`."""
    shares: Out = np.empty(len(units))
    for i in range(len(units)):
        size = units[i] * primal
        shares[i] = max(sizes[1, i] * size, sizes[2, i] * size * size)
    return shares.base


@cython.locals(count=Int, top=Real, total=Real)
def root_mean_square(v: View) -> float:
    """Of the positive entries, without overflow; zero if there are none."""
    count, top, total = 0, 0.0, 0.0
    for i in range(len(v)):
        top = max(top, v[i])
    for i in range(len(v)):
        if v[i] > 0:
            count, total = count + 1, total + (v[i] / top) ** 2
    return top * sqrt(total / count) if count else 0.0


def _median(v: Out, count: Int) -> float:
    """Of the first entries, which it reorders; infinite if there are none."""
    if not count:
        return INFINITY
    v.base[:count].partition((count - 1) // 2)
    return v[(count - 1) // 2]


def power_of_two(value: float) -> float:
    """The nearest one."""
    return exp2(rint(log2(min(max(value, 1e-150), 1e150))))


def powers_of_two(units: View, factor: float) -> Vector:
    """The nearest to each multiple."""
    result: Out = np.empty(len(units))
    for i in range(len(units)):
        result[i] = power_of_two(units[i] * factor)
    return result.base
