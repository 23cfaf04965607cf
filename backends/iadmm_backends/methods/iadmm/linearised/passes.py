"""The two passes of a step that hold a prox. Each also averages, and clears its product.

A number that all entries share is kept as one tile of copies, which stays in the cache.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.simd import Dispatched
from cython.cimports.iadmm_backends.core.views import Flat, Int, Out
from cython.cimports.libc.math import sqrt

from iadmm_backends.core.arrays import PerEntry, Vector, is_uniform

TILE = 512
Mix = tuple[float, float, float]
"""The weights of a step's result, of the state before it, and of the anchor, in the next state."""
PLAIN: Mix = (1.0, 0.0, 0.0)
Lanes = tuple[Vector, ...]


def lane(value: PerEntry) -> Vector:
    """The value of each entry, as the passes read it."""
    values = np.atleast_1d(value)
    return np.full(TILE, float(values[0])) if is_uniform(values) else np.ascontiguousarray(values)


ZERO = lane(0.0)


def tiles(count: Int) -> Int:
    return (count + TILE - 1) // TILE


class _Table:
    def __init__(self, table: Lanes) -> None:
        self.ridge, self.kink, self.left, self.right, self.lower, self.upper = table


def _shift(values: Flat, k: Int) -> Int:
    """Entry `i` of tile `k` is at `i - shift` in a lane. A slice would cost atomic operations."""
    return 0 if len(values) > TILE else k * TILE


def _end(values: Flat, k: Int) -> Int:
    return min((k + 1) * TILE, len(values))


def table_columns(
    first: Int,
    last: Int,
    lanes: Lanes,
    step: float,
    theta: float,
    mix: tuple[float, float, float],
    forces: Out,
    anchors: Flat,
    state: Out,
    leads: Out,
) -> None:
    """The prox of a table at `z - step force`; the lead goes on by `theta` moves."""
    table: _Table = _Table(lanes)
    with cython.nogil:
        for k in range(first, last):
            _prox(table, k, step, state, forces)
            _extrapolate(k, theta, forces, state, leads)
            _average(k, mix, forces, anchors, state)


def table_rows(
    first: Int,
    last: Int,
    lanes: Lanes,
    offsets: Flat,
    beta: float,
    mix: tuple[float, float, float],
    images: Out,
    anchors: Flat,
    state: Out,
) -> None:
    """The slope of a piecewise function at its prox of `image + offset + y / beta`."""
    table: _Table = _Table(lanes)
    with cython.nogil:
        for k in range(first, last):
            _slope(table, k, beta, offsets, state, images)
            _average(k, mix, images, anchors, state)


def norm_rows(
    first: Int,
    last: Int,
    width: Int,
    radii: Flat,
    offsets: Flat,
    beta: float,
    mix: tuple[float, float, float],
    images: Out,
    anchors: Flat,
    state: Out,
) -> None:
    """The same for Euclidean norms of groups: a projection on balls. A tile holds `TILE` groups."""
    with cython.nogil:
        for k in range(first, last):
            end = min((k + 1) * width, tiles(len(state)))
            for part in range(k * width, end):
                _ascend(part, beta, offsets, state, images)
            _project(k, width, radii, images)
            for part in range(k * width, end):
                _average(part, mix, images, anchors, state)


def _prox(t: _Table, k: Int, step: float, z: Out, force: Out) -> Dispatched:
    ridge, kink, left = _shift(t.ridge, k), _shift(t.kink, k), _shift(t.left, k)
    right, lower, upper = _shift(t.right, k), _shift(t.lower, k), _shift(t.upper, k)
    for i in range(k * TILE, _end(z, k)):
        d = z[i] - step * force[i] - t.kink[i - kink]
        pull = min(max(d, step * t.left[i - left]), step * t.right[i - right])
        p = t.kink[i - kink] + (d - pull) / (1.0 + step * t.ridge[i - ridge])
        force[i] = min(max(p, t.lower[i - lower]), t.upper[i - upper])


def _slope(t: _Table, k: Int, beta: float, offsets: Flat, y: Out, image: Out) -> Dispatched:
    ridge, kink, left = _shift(t.ridge, k), _shift(t.kink, k), _shift(t.left, k)
    right, lower, upper = _shift(t.right, k), _shift(t.lower, k), _shift(t.upper, k)
    offset = _shift(offsets, k)
    for i in range(k * TILE, _end(y, k)):
        v = image[i] + offsets[i - offset]
        s = y[i] + beta * (v - t.kink[i - kink])
        flat = min(max(s, t.left[i - left]), t.right[i - right])
        bent = flat + (s - flat) * t.ridge[i - ridge] / (t.ridge[i - ridge] + beta)
        low, high = y[i] + beta * (v - t.upper[i - upper]), y[i] + beta * (v - t.lower[i - lower])
        image[i] = min(max(bent, low), high)


def _ascend(k: Int, beta: float, offsets: Flat, y: Out, image: Out) -> Dispatched:
    shift = _shift(offsets, k)
    for i in range(k * TILE, _end(y, k)):
        image[i] = y[i] + beta * (image[i] + offsets[i - shift])


def _project(k: Int, width: Int, radii: Flat, image: Out) -> Dispatched:
    shift, end = _shift(radii, k), min((k + 1) * TILE, len(image) // width)
    if width == 2:  # a known stride lets the compiler use vector instructions
        for g in range(k * TILE, end):
            a, b = image[2 * g], image[2 * g + 1]
            kept = radii[g - shift] / max(sqrt(a * a + b * b), radii[g - shift])
            image[2 * g], image[2 * g + 1] = kept * a, kept * b
    else:
        for g in range(k * TILE, end):
            total = 0.0
            for j in range(g * width, (g + 1) * width):
                total += image[j] * image[j]
            kept = radii[g - shift] / max(sqrt(total), radii[g - shift])
            for j in range(g * width, (g + 1) * width):
                image[j] *= kept


def _extrapolate(k: Int, theta: float, new: Out, old: Out, lead: Out) -> Dispatched:
    for i in range(k * TILE, _end(new, k)):
        lead[i] = new[i] + theta * (new[i] - old[i])


def _average(
    k: Int, mix: tuple[float, float, float], new: Out, anchors: Flat, state: Out
) -> Dispatched:
    shift = _shift(anchors, k)
    for i in range(k * TILE, _end(state, k)):
        state[i], new[i] = mix[0] * new[i] + mix[1] * state[i] + mix[2] * anchors[i - shift], 0.0
