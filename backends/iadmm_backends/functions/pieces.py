"""The piece, the slopes and the sizes of each entry of a `Piecewise` table."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Out,
    Out2,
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

from iadmm_backends.core.arrays import Vector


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
