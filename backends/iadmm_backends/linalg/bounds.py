"""Bounds on extreme eigenvalues that hold from the side that the convergence theory needs."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from iadmm_backends.core import memory
from iadmm_backends.core.arrays import EPSILON, Matrix, Vector, as_index, norm
from iadmm_backends.linalg.dense import substitute, upper_factor
from iadmm_backends.linalg.ldl import Pattern
from iadmm_backends.operators.operator import Operator

Inverse = Callable[[Vector], Vector]

_EXACT_UP_TO, _POWERS_UP_TO = 64, 200  # orders at which these cost less than Lanczos's products
_LANCZOS_STEPS, _LANCZOS_MARGIN = 25, 1.25  # see `gram_bound`
_INVARIANT = 1e-10  # a relative Lanczos residual that shows the whole spectrum to be found
_ROUNDED_UP = 1 + 1e-12
_INVERSE_STEPS = 12  # of inverse iteration; its result is only a guess
_SHIFTS = (0.8, 0.1)  # shares of that guess, tried in turn
_LEAST_SHIFT, _PROVED_SHARE = 1e-10, 0.99  # what the rounding of a sparse factor leaves sure
_USEFUL_MARGIN = 1e-3  # of the diagonal; with less, a factor may prove far more than the discs
_SUM_ROUNDING = 1e-9
_MOST_FILL, _FREE_FILL = 10, 1e5  # entries of that factor: for each of the matrix, and besides


def frobenius_bound(A: Operator) -> float:
    """A cheap upper bound on `lambda_max(A'A)`."""
    if not A.has_gram:  # its norms are only estimates
        return gram_bound(A)
    norms = A.unit_column_norms
    return float(norms.dot(norms))


def gram_bound(A: Operator) -> float:
    """A tight upper bound on `lambda_max(A'A)`.

    Lanczos approaches from below. From a random start in n dimensions, the chance that 25 steps
    stay a fifth short is under `1e-9 sqrt(n)` (Kuczynski and Wozniakowski's bound).
    """
    if not min(A.shape):
        return 0.0
    if A.shape[0] < A.shape[1]:
        A = A.T
    if A.shape[1] <= _EXACT_UP_TO and A.has_gram:
        return float(np.linalg.eigvalsh(A.unit_gram)[-1]) * _ROUNDED_UP
    if A.shape[1] <= _POWERS_UP_TO and A.has_gram:
        return _bound_by_powers(A.unit_gram)
    v = np.random.default_rng(0).standard_normal(A.shape[1])
    v, previous = v / norm(v), np.zeros(v.size)
    diagonal, beside, margin = [], [0.0], _LANCZOS_MARGIN
    for _ in range(_LANCZOS_STEPS):
        w = A.rmatvec(A @ v) - beside[-1] * previous
        diagonal.append(w.dot(v))
        w -= diagonal[-1] * v
        beside.append(norm(w))
        if beside[-1] <= _INVARIANT * max(diagonal):
            margin = 1.0 + math.sqrt(_INVARIANT)
            break
        v, previous = w / beside[-1], v
    top = scipy.linalg.eigvalsh_tridiagonal(np.array(diagonal), np.array(beside[1:-1]))[-1]
    return margin * float(top)


def _bound_by_powers(gram: Matrix) -> float:
    """The eighth root of the Frobenius norm of the eighth power: too high by at most `n^(1/16)`."""
    size = float(np.linalg.norm(gram)) or 1.0
    return (
        size * float(np.linalg.norm(np.linalg.matrix_power(gram / size, 8))) ** 0.125 * _ROUNDED_UP
    )


def relative_modulus(P: Operator, ridge: Vector, metric: Vector) -> float:
    """A true `mu >= 0` with `P + diag(ridge) >= mu diag(metric)`, for an explicit `P`.

    The `metric` is at least the sum's diagonal. With that diagonal itself, the answer does not
    depend on the variables' units.
    """
    n = ridge.size
    if not metric.min() > 0:
        return 0.0
    scale = 1.0 / np.sqrt(metric)
    diagonal = (P.diagonal_entries() + ridge) / metric
    if n <= _EXACT_UP_TO or (not P.is_sparse and memory.fits(32.0 * n * n)):
        return _dense_modulus(scale[:, None] * P.to_dense() * scale, diagonal)
    return _sparse_modulus(P.scaled(scale, scale), diagonal)


def _dense_modulus(M: Matrix, diagonal: Vector) -> float:
    rounding = 8 * len(M) * EPSILON
    np.fill_diagonal(M, diagonal)
    if len(M) <= _EXACT_UP_TO:
        values = np.linalg.eigvalsh(M)
        return max(float(values[0] - rounding * values[-1]), 0.0)

    def inverse(shift: float) -> Inverse | None:
        np.fill_diagonal(M, diagonal - shift)
        return None if (U := upper_factor(M)) is None else partial(substitute, U)

    return max(_definite_shift(inverse, len(M), 0.0) - len(M) * rounding, 0.0)


def _sparse_modulus(P: Operator, diagonal: Vector) -> float:
    """By Gershgorin's discs, or else by the signs of the pivots of a shifted matrix."""
    n = P.shape[0]
    above = sp.triu(P.to_sparse(), 1, format="csr").tocoo()
    margin = float((diagonal - abs(above).sum(axis=0) - abs(above).sum(axis=1)).min())
    if margin > _USEFUL_MARGIN * diagonal.min():
        return margin * (1 - _SUM_ROUNDING)
    (rows, columns), every = map(as_index, above.coords), np.arange(n)
    pattern = Pattern(np.append(rows, every), np.append(columns, every), np.ones(n))
    if pattern.nonzeros > _MOST_FILL * (P.cost + n) + _FREE_FILL:
        return 0.0  # the proof would cost more than the solve, and PPPM needs none
    ldl = pattern.new_factor()

    def inverse(shift: float) -> Inverse | None:
        is_definite = ldl.factor(np.append(above.data, diagonal - shift)) and ldl.has_signs()
        return ldl.solve if is_definite else None

    return _PROVED_SHARE * _definite_shift(inverse, n, _LEAST_SHIFT)


def _definite_shift(inverse: Callable[[float], Inverse | None], n: int, least: float) -> float:
    """One near the lowest eigenvalue, or zero. The `inverse` of the shifted matrix is the proof."""
    if not (solve := inverse(least)):
        return 0.0
    v = np.random.default_rng(0).standard_normal(n)
    for _ in range(_INVERSE_STEPS):
        v = solve(v / norm(v))
    shifts = (share * min(1.0 / norm(v), 1.0) for share in _SHIFTS)
    return next((shift for shift in shifts if shift > least and inverse(shift)), 0.0)
