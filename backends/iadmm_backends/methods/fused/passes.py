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


def tiles(count: Int) -> Int:
    return (count + TILE - 1) // TILE


class _Table:
    def __init__(self, table: Lanes) -> None:
        self.ridge, self.kink, self.left, self.right, self.lower, self.upper = table


def _tile(values: Flat, k: Int) -> Flat:
    """That of a lane."""
    start = k * TILE if len(values) > TILE else 0
    return values[start : start + TILE]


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
            a, b = k * TILE, (k + 1) * TILE
            _prox(table, k, step, state[a:b], forces[a:b])
            _extrapolate(theta, forces[a:b], state[a:b], leads[a:b])
            _average(mix, forces[a:b], _tile(anchors, k), state[a:b])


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
            a, b = k * TILE, (k + 1) * TILE
            _slope(table, k, beta, _tile(offsets, k), state[a:b], images[a:b])
            _average(mix, images[a:b], _tile(anchors, k), state[a:b])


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
                a, b = part * TILE, (part + 1) * TILE
                _ascend(beta, _tile(offsets, part), state[a:b], images[a:b])
            _project(width, _tile(radii, k), images[k * width * TILE : end * TILE])
            for part in range(k * width, end):
                a, b = part * TILE, (part + 1) * TILE
                _average(mix, images[a:b], _tile(anchors, part), state[a:b])


def _prox(table: _Table, k: Int, step: float, z: Out, force: Out) -> Dispatched:
    ridge, kink, left = _tile(table.ridge, k), _tile(table.kink, k), _tile(table.left, k)
    right, lower, upper = _tile(table.right, k), _tile(table.lower, k), _tile(table.upper, k)
    for i in range(len(z)):
        d = z[i] - step * force[i] - kink[i]
        d -= min(max(d, step * left[i]), step * right[i])
        force[i] = min(max(kink[i] + d / (1.0 + step * ridge[i]), lower[i]), upper[i])


def _slope(table: _Table, k: Int, beta: float, offset: Flat, y: Out, image: Out) -> Dispatched:
    ridge, kink, left = _tile(table.ridge, k), _tile(table.kink, k), _tile(table.left, k)
    right, lower, upper = _tile(table.right, k), _tile(table.lower, k), _tile(table.upper, k)
    for i in range(len(y)):
        v = image[i] + offset[i]
        s = y[i] + beta * (v - kink[i])
        flat = min(max(s, left[i]), right[i])
        bent = flat + (s - flat) * ridge[i] / (ridge[i] + beta)
        image[i] = min(max(bent, y[i] + beta * (v - upper[i])), y[i] + beta * (v - lower[i]))


def _ascend(beta: float, offset: Flat, y: Out, image: Out) -> Dispatched:
    for i in range(len(y)):
        image[i] = y[i] + beta * (image[i] + offset[i])


def _project(width: Int, radius: Flat, image: Out) -> Dispatched:
    if width == 2:  # a known stride lets the compiler use vector instructions
        for g in range(len(image) // 2):
            a, b = image[2 * g], image[2 * g + 1]
            kept = radius[g] / max(sqrt(a * a + b * b), radius[g])
            image[2 * g], image[2 * g + 1] = kept * a, kept * b
    else:
        for g in range(len(image) // width):
            total = 0.0
            for j in range(g * width, (g + 1) * width):
                total += image[j] * image[j]
            kept = radius[g] / max(sqrt(total), radius[g])
            for j in range(g * width, (g + 1) * width):
                image[j] *= kept


def _extrapolate(theta: float, new: Out, old: Out, lead: Out) -> Dispatched:
    for i in range(len(new)):
        lead[i] = new[i] + theta * (new[i] - old[i])


def _average(mix: tuple[float, float, float], new: Out, anchor: Flat, state: Out) -> Dispatched:
    for i in range(len(state)):
        state[i], new[i] = mix[0] * new[i] + mix[1] * state[i] + mix[2] * anchor[i], 0.0
