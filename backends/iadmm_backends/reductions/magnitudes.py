"""What a problem's data say about the size of each entry of `(x, Ax + b)` and of its multiplier."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions import pieces
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.problem.composite import Composite

_SCATTERED = 0.6 + np.sin(2.4 * np.arange(4099))  # a prime length, so that groups differ


@dataclass(slots=True)
class Magnitudes:
    """One number for each column and then each row; zero where the data say nothing."""

    primal: Vector
    """How far the entry is pushed from its value at `x = 0`. A bound that `x = 0` satisfies does
    not count, because it may be a huge stand-in for infinity."""
    dual: Vector
    curvature: Vector
    slack: Vector
    """The distance to the nearest bound that `x = 0` satisfies."""


def magnitudes(problem: Composite) -> Magnitudes:
    problem, n = problem.expanded(), problem.columns
    sizes = np.empty((4, n + problem.rows))
    pieces.magnitudes(problem.r.base.table, np.zeros(n), sizes, 0)
    pieces.magnitudes(problem.h.base.table, problem.b, sizes, n)
    primal, dual, curvature, slack = sizes
    np.maximum(primal[:n], np.abs(problem.center) * (problem.ridge > 0), out=primal[:n])
    np.maximum(dual[:n], np.abs(problem.q), out=dual[:n])
    curvature[:n] += problem.ridge + problem.P.diagonal_entries() if problem.P else problem.ridge
    for index, oracle in problem.r.others:
        primal[index] = np.maximum(primal[index], _distance(oracle, np.zeros(index.size)))
    for index, oracle in problem.h.others:
        primal[index + n] = np.maximum(
            np.abs(problem.b[index]), _distance(oracle, problem.b[index])
        )
    _drop_noise(primal, slack)
    _drop_noise(dual, dual)
    return Magnitudes(primal, dual, curvature, slack)


def _drop_noise(sizes: Vector, others: Vector) -> None:
    """Data often hold 1e-16 where zero is meant. Beside numbers of ordinary size, ignore those."""
    noise = (sizes < 1e-12) & (sizes > 0)
    if noise.any() and (sizes.max() > 1e-6 or ((others > 1e-6) & (others < 1e9)).any()):
        sizes[noise] = 0.0


def _distance(oracle: Oracle, v: Vector) -> Vector:
    domain = oracle.domain()
    return np.abs(domain.prox(v, 1.0) - v) if domain else np.zeros(v.size)


def slope(oracle: Oracle, size: Vector) -> float:
    """A typical entry of a subgradient, in units of `size`, at points of about that size."""
    if oracle.is_indicator:
        return 0.0
    v = size * np.resize(_SCATTERED[: oracle.size], oracle.size)
    if domain := oracle.domain():
        # Mirrored into the domain: on its edge, a pole may round to a huge finite value.
        v = domain.prox(2.0 * domain.prox(np.abs(v), 1.0) - np.abs(v), 1.0)
    rise = abs(oracle.value(v) - oracle.value(0.5 * v))
    return 3.0 * rise / oracle.size if rise < np.inf else 0.0
