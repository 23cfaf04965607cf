"""Loops on covariances, and on the tridiagonal factor of a chain."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Out,
    Out2,
    Out3,
    Real,
    View,
    View2,
)
from cython.cimports.libc.math import sqrt

from iadmm_backends.core.arrays import Matrix, Vector

_LEAST_PIVOT = LEAST_PIVOT = 1e-15  # of its diagonal entry: anything less is rounding


@cython.locals(before=Real, after=Real)
def covariance_diagonal(shares: View2, weights: View) -> Vector:
    """Each share times the sum of the others, where nothing cancels."""
    count, width = shares.shape[0], shares.shape[1]
    result: Out2 = np.empty((count, width))
    for k in range(count):
        before = after = 0.0
        for i in range(width):
            result[k, i], before = before, before + shares[k, i]
        for i in range(width - 1, -1, -1):
            result[k, i] = weights[k] * shares[k, i] * (result[k, i] + after)
            after += shares[k, i]
    return result.base.ravel()


def covariance_blocks(shares: View2, weights: View, diagonal: View) -> Matrix:
    count, width = shares.shape[0], shares.shape[1]
    blocks: Out3 = np.empty((count, width, width))
    for k in range(count):
        for i in range(width):
            for j in range(width):
                blocks[k, i, j] = -weights[k] * (shares[k, i] * shares[k, j])
            blocks[k, i, i] = diagonal[k * width + i]
    return blocks.base


@cython.locals(origin=Real, mean=Real)
def covariance_product(shares: View2, weights: View, rows: View2) -> Vector:
    """Measured from the entry with over half of the share, if any, whose terms would cancel."""
    count, width = shares.shape[0], shares.shape[1]
    result: Out2 = np.empty((count, width))
    for k in range(count):
        origin = mean = 0.0
        for i in range(width):
            origin += rows[k, i] * (shares[k, i] > 0.5)
        for i in range(width):
            mean += shares[k, i] * (rows[k, i] - origin)
        for i in range(width):
            result[k, i] = weights[k] * shares[k, i] * (rows[k, i] - origin - mean)
    return result.base.ravel()


def chain_pivots(main: View, beside: View) -> Vector:
    """The diagonal of the Cholesky factor."""
    roots: Out = np.empty(len(main))
    for k in range(len(main)):
        taken = (beside[k - 1] / roots[k - 1]) ** 2 if k else 0.0
        roots[k] = sqrt(max(main[k] - taken, _LEAST_PIVOT * main[k]))
    return roots.base


def chain_substitution(roots: View, beside: View, lines: Out2, backwards: Bool) -> Matrix:
    count = len(roots)
    for step in range(count):
        k = count - 1 - step if backwards else step
        known, link = (k + 1, k) if backwards else (k - 1, k - 1)
        if step:
            factor = beside[link] / roots[link]
            for j in range(lines.shape[1]):
                lines[k, j] -= factor * lines[known, j]
        for j in range(lines.shape[1]):
            lines[k, j] /= roots[k]
    return lines.base


def chain_inverse_diagonal(roots: View, beside: View) -> Vector:
    result: Out = 1.0 / roots.base**2
    for k in range(len(roots) - 2, -1, -1):
        result[k] += (beside[k] / roots[k] ** 2) ** 2 * result[k + 1]
    return result.base
