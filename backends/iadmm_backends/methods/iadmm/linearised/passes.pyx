"""The two passes of a step that hold a prox. Each takes the tiles from `first` to `last`.

A pass reads a product from `work`, mixes its result into the `state`, and clears `work`. The
`weights` multiply the step or the penalty. Data are lanes: a number that all entries share is kept
as one tile of copies, which stays in the cache.
"""

import numpy as np

from libc.math cimport sqrt

from iadmm_backends.core.function cimport In
from iadmm_backends.core.simd cimport Dispatched
from iadmm_backends.core.views cimport Flat, Int, Out

from iadmm_backends.core.arrays import is_uniform

cdef enum:
    TILE = 512

ctypedef (double, double, double) Mix


def lane(value):
    values = np.atleast_1d(value)
    return np.full(TILE, float(values[0])) if is_uniform(values) else np.ascontiguousarray(values)


def tiles(Int count):
    return (count + TILE - 1) // TILE


cdef inline In tile(Flat values, Int k) noexcept nogil:
    return &values[k * TILE if values.shape[0] > TILE else 0]


cdef class Table:
    """A `Piecewise` function."""

    cdef Flat ridge, kink, left, right, lower, upper

    def __init__(self, *rows):
        self.ridge, self.kink, self.left, self.right, self.lower, self.upper = map(lane, rows)


def table_columns(
    Int first, Int last, Table g, double step, Flat weights, double theta, Out lead,
    Mix mix, Out work, Flat anchor, Out state,
):
    """The prox of `g` at `z - step A'y`. The `lead` goes on from there by `theta` moves."""
    with nogil:
        for k in range(first, last):
            at, size = k * TILE, min(<Int> TILE, state.shape[0] - k * TILE)
            _prox(size, g, k, step, tile(weights, k), theta, &state[at], &work[at], &lead[at])
            _mix(size, mix, &work[at], tile(anchor, k), &state[at])


def table_rows(
    Int first, Int last, Table h, Flat b, double beta, Flat weights,
    Mix mix, Out work, Flat anchor, Out state,
):
    """The subgradient of `h` at its prox of `Az + b + y / beta`."""
    with nogil:
        for k in range(first, last):
            at, size = k * TILE, min(<Int> TILE, state.shape[0] - k * TILE)
            _subgradient(size, h, k, beta, tile(weights, k), tile(b, k), &state[at], &work[at])
            _mix(size, mix, &work[at], tile(anchor, k), &state[at])


def norm_rows(
    Int first, Int last, Int width, Flat radii, Flat b, double beta, Flat weights,
    Mix mix, Out work, Flat anchor, Out state,
):
    """The same for Euclidean norms of groups: a projection on balls. A tile holds `TILE` groups."""
    cdef Int rows = state.shape[0], end
    with nogil:
        for k in range(first, last):
            end = min((k + 1) * width, (rows + TILE - 1) // TILE)
            for part in range(k * width, end):
                at, size = part * TILE, min(<Int> TILE, rows - part * TILE)
                _ascend(size, beta, tile(weights, part), tile(b, part), &state[at], &work[at])
            size = min(<Int> TILE, rows // width - k * TILE)
            _project(size, width, tile(radii, k), &work[k * TILE * width])
            for part in range(k * width, end):
                at = part * TILE
                _mix(min(<Int> TILE, rows - at), mix, &work[at], tile(anchor, part), &state[at])


cdef Dispatched _prox(
    Int size, Table g, Int k, double length, In weights, double theta,
    In z, double* work, double* lead,
) noexcept nogil:
    cdef In ridge = tile(g.ridge, k), kink = tile(g.kink, k), left = tile(g.left, k)
    cdef In right = tile(g.right, k), lower = tile(g.lower, k), upper = tile(g.upper, k)
    cdef double step, d, p
    for i in range(size):
        step = length * weights[i]
        d = z[i] - step * work[i] - kink[i]
        p = kink[i] + (d - min(max(d, step * left[i]), step * right[i])) / (1.0 + step * ridge[i])
        p = min(max(p, lower[i]), upper[i])
        work[i], lead[i] = p, p + theta * (p - z[i])


cdef Dispatched _subgradient(
    Int size, Table h, Int k, double penalty, In weights, In b, In y, double* work
) noexcept nogil:
    cdef In ridge = tile(h.ridge, k), kink = tile(h.kink, k), left = tile(h.left, k)
    cdef In right = tile(h.right, k), lower = tile(h.lower, k), upper = tile(h.upper, k)
    cdef double beta, v, s, flat
    for i in range(size):
        beta, v = penalty * weights[i], work[i] + b[i]
        s = y[i] + beta * (v - kink[i])
        flat = min(max(s, left[i]), right[i])
        s = flat + (s - flat) * ridge[i] / (ridge[i] + beta)
        work[i] = min(max(s, y[i] + beta * (v - upper[i])), y[i] + beta * (v - lower[i]))


cdef Dispatched _ascend(Int size, double beta, In weights, In b, In y, double* work) noexcept nogil:
    for i in range(size):
        work[i] = y[i] + beta * weights[i] * (work[i] + b[i])


cdef Dispatched _project(Int groups, Int width, In radii, double* y) noexcept nogil:
    if width == 2:  # a known width lets the compiler use vector instructions
        _project_groups(groups, 2, radii, y)
    elif width == 3:
        _project_groups(groups, 3, radii, y)
    else:
        _project_groups(groups, width, radii, y)


cdef inline void _project_groups(Int groups, Int width, In radii, double* y) noexcept nogil:
    cdef double total, kept
    for g in range(groups):
        total = 0.0
        for j in range(width):
            total += y[g * width + j] * y[g * width + j]
        kept = radii[g] / max(sqrt(total), radii[g])
        for j in range(width):
            y[g * width + j] *= kept


cdef Dispatched _mix(Int size, Mix mix, double* work, In anchor, double* state) noexcept nogil:
    for i in range(size):
        state[i], work[i] = mix[0] * work[i] + mix[1] * state[i] + mix[2] * anchor[i], 0.0
