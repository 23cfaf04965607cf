"""What a problem's data say about the size of each entry of `(x, Ax + b)` and of its multiplier."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.functions import table_loops
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.presolve import ruiz
from iadmm_backends.problem.composite import Composite

_SCATTERED = 0.6 + np.sin(2.4 * np.arange(4099))  # a prime length, so that groups differ
_SUSPECT, _CANCELLED = 1e-8, 1e-14  # of the largest cost; and of the largest for a unit column


class Magnitudes(NamedTuple):
    """One number for each column and then each row; zero where the data say nothing."""

    table: Matrix
    """Its rows are the primal size, the dual size, the `curvature`, and the distance to the nearest
    bound that `x = 0` satisfies. The first is how far the entry is pushed from its value there.
    Such a bound does not count in it, because it may be a huge stand-in for infinity."""
    largest: float
    """Of the primal sizes."""

    @property
    def curvature(self) -> Vector:
        return self.table[2]


def magnitudes(problem: Composite) -> Magnitudes:
    problem, n = problem.expanded(), problem.columns
    sizes = np.empty((4, n + problem.rows))
    table_loops.magnitudes(problem.r.base.table, np.zeros(n), sizes, 0)
    table_loops.magnitudes(problem.h.base.table, problem.b, sizes, n)
    ruiz.add_quadratic(sizes, problem.ridge, problem.center, problem.q)
    primal, dual, curvature, slack = sizes
    if problem.P:
        curvature[:n] += problem.P.diagonal_entries()
    for f, v, own in ((problem.r, np.zeros(n), primal[:n]), (problem.h, problem.b, primal[n:])):
        if f.others:
            distance = np.maximum(np.abs(v), np.abs(f.compile().projection_of(v) - v))
            np.maximum(own, distance, out=own, where=~f.in_base)
    largest = ruiz.drop_noise(primal, slack)
    top, costs = ruiz.drop_noise(dual, dual), dual[:n]
    if top and problem.A.explicit and np.count_nonzero((costs > 0) & (costs < _SUSPECT * top)):
        _drop_cancelled(costs, problem.A.unit_column_norms)
    return Magnitudes(sizes, largest)


def _drop_cancelled(costs: Vector, lengths: Vector) -> None:
    """A cost that is a sum over a column, as `c'A` is, may cancel to the rounding of its terms."""
    prices = np.divide(costs, lengths, out=np.zeros(costs.size), where=lengths > 0)
    costs[(prices > 0) & (prices < _CANCELLED * prices.max())] = 0.0


def slope(oracle: Oracle, size: Vector) -> float:
    """A typical entry of a subgradient, in units of `size`, at points of about that size."""
    f, v = oracle.compile(), size * _SCATTERED[np.arange(oracle.size) % _SCATTERED.size]
    if oracle.domain():
        # Mirrored into the domain: on its edge, a pole may round to a huge finite value.
        v = f.projection_of(2.0 * f.projection_of(np.abs(v)) - np.abs(v))
    rise = abs(f.value_of(v) - f.value_of(0.5 * v))
    return 3.0 * rise / oracle.size if rise < np.inf else 0.0
