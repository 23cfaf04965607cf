"""The working set's passes over all the columns."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Flat,
    Int,
    Mask,
    Out,
    OutInts,
    OutMask,
    Real,
    View2,
)
from cython.cimports.iadmm_backends.functions.table_rows import KINK, LEFT, LOWER, RIGHT, UPPER
from cython.cimports.iadmm_backends.functions.tables import slopes_at
from cython.cimports.libc.math import INFINITY

from iadmm_backends.core.arrays import Index, Vector


@cython.locals(kinked=Bool)
def homes(table: View2) -> tuple[Vector, Vector]:
    """A place for each entry, and whether a small gradient leaves it there, one way or both."""
    homes: Out = np.empty(table.shape[1])
    possible: OutMask = np.empty(table.shape[1], np.bool_)
    for i in range(len(homes)):
        kinked, lower, upper = table[LEFT, i] < table[RIGHT, i], table[LOWER, i], table[UPPER, i]
        homes[i] = min(max(table[KINK, i] if kinked else 0.0, lower), upper)
        possible[i] = kinked or homes[i] == lower or homes[i] == upper
    return homes.base, possible.base


def descent(ridge: Flat, center: Flat, q: Flat, x: Flat, products: Flat) -> Vector:
    """Minus the gradient, given the `products` `Px + A'y`."""
    result: Out = np.empty(len(x))
    for j in range(len(x)):
        result[j] = -(ridge[j] * (x[j] - center[j]) + q[j]) - products[j]
    return result.base


def beyond_slopes(table: View2, x: Flat, descent: Flat) -> Vector:
    """How far minus the gradient lies outside the subgradients at `x`; negative within them."""
    scores: Out = np.empty(len(descent))
    for j in range(len(descent)):
        low, high = slopes_at(table, j, x[j])
        scores[j] = max(descent[j] - high, low - descent[j])
    return scores.base


@cython.locals(worst=Real, size=Real)
def worst_outside(scores: Flat, descent: Flat, inside: Mask) -> float:
    """The highest score outside the set, as a fraction of its gradient."""
    worst = size = 0.0
    for j in range(len(scores)):
        if scores[j] > worst and not inside[j]:
            worst, size = scores[j], abs(descent[j])
    return worst and worst / max(size, worst)


@cython.locals(count=Int)
def outsiders(scores: Flat, inside: Mask) -> tuple[Vector, Index]:
    """The scores with minus infinity in the set, and where they are then positive."""
    result: Out = np.empty(len(scores))
    violators: OutInts = np.empty(len(scores), np.intp)
    count = 0
    for j in range(len(scores)):
        result[j], violators[count] = -INFINITY if inside[j] else scores[j], j
        count += result[j] > 0
    return result.base, violators.base[:count]
