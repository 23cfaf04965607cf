"""Whether a matrix is semidefinite, up to the rounding of its own entries."""

from __future__ import annotations

from itertools import combinations_with_replacement
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from iadmm_backends.core.arrays import EPSILON, Vector, norm
from iadmm_backends.linalg.definite import curves_upwards, is_sparse_definite
from iadmm_backends.operators.operator import Operator
from iadmm_model.errors import DCPError, UnsupportedError
from iadmm_model.expressions.data import dense, stored
from iadmm_model.expressions.traits import NONNEG, NONPOS, UNKNOWN, ZERO

_TOLERANCE = 1e-9  # of the smallest eigenvalue, once the diagonal is scaled to ones
_ASYMMETRY = 1e-8
_DENSE_SIZE = 300
_TILE = 128
_VOUCHED = 1e-4  # as _TOLERANCE, for a matrix whose negative eigenvalues are said to be rounding
FORMED = 2000
"""Rows up to which an operator is tested by its entries, which take no more products than steps."""


def definiteness(P: Any, precision: float, name: str) -> tuple[int, Any]:
    """The sign of `x'Px`, and `P` made exactly symmetric and, if it needs it, semidefinite."""
    if isinstance(P, Operator):
        raise UnsupportedError(f"{name} is a LinearOperator; vouch for it with psd_wrap")
    P = symmetric(P, precision, name)
    if not stored(P).any():
        return ZERO, P
    diagonal = P.diagonal()
    top = diagonal[np.abs(diagonal).argmax()]
    sign, upright = (NONNEG, P) if top > 0 else (NONPOS, -P)
    if is_definite(upright, rounding(diagonal)):
        return sign, P
    slack = rounding(diagonal, diagonal.size * precision)
    if precision > EPSILON and is_definite(upright, slack):
        return sign, np.sign(top) * _repaired(upright, slack)
    return UNKNOWN, P


def rounding(diagonal: Vector, relative: float = _TOLERANCE) -> Vector:
    """Each row is allowed an error in its own unit, and the rounding of the largest."""
    scale = np.abs(diagonal)
    return relative * scale + 100 * EPSILON * scale.max(initial=0.0)


def symmetric(P: Any, precision: float, name: str) -> Any:
    """`P`, which must be finite and symmetric up to rounding, as an exactly symmetric matrix."""
    difference = _asymmetry(P)
    if difference == 0:
        return P
    if not np.isfinite(difference):
        raise ValueError(f"{name} holds NaN or infinite entries")
    if difference > max(_ASYMMETRY, 100 * precision) * np.abs(stored(P)).max():
        raise ValueError(f"{name} must be symmetric; (P + P.T) / 2 has the same quadratic form")
    return 0.5 * (P + P.T)


def _asymmetry(P: Any) -> float:
    """The largest entry of `|P - P.T|`. Tiles keep a large transpose in the cache."""
    with np.errstate(invalid="ignore"):
        if sp.issparse(P) or len(P) <= _DENSE_SIZE:
            return np.abs(stored(P - P.T)).max(initial=0.0)
        tiles = [slice(start, start + _TILE) for start in range(0, len(P), _TILE)]
        pairs = combinations_with_replacement(tiles, 2)
        return np.max([np.abs(P[a, b] - P[b, a].T).max() for a, b in pairs])


def is_slightly_indefinite(P: Any, name: str) -> bool:
    """Of a symmetric matrix that is vouched for: False if it is semidefinite, and True if it is so
    only within the rounding of data with few digits. Anything worse is an error."""
    if isinstance(P, Operator) and P.shape[0] <= FORMED:
        P = symmetric(P.to_dense(), EPSILON, f"the matrix of {name}")
    if isinstance(P, Operator):
        size = P.shape[0]
        scale = norm(P.matvec(np.random.default_rng(1).standard_normal(size))) / np.sqrt(size)
        if not 0 < scale < np.inf:
            return False  # zero, or reported as bad data by whoever uses it
        found = curves_upwards(lambda v: P.matvec(v) / scale + _TOLERANCE * v, size)
        if found is None:
            raise DCPError(
                f"{name} could not be shown to be positive semidefinite from its products. "
                "Give it as a matrix, or write sum_squares(F @ x) for a factor F"
            )
        if found:
            return False
    else:
        diagonal = P.diagonal()
        if not stored(P).any() or is_definite(P, rounding(diagonal)):
            return False
        if is_definite(P, _VOUCHED * np.abs(diagonal) + _TOLERANCE * np.abs(diagonal).max()):
            return True
    raise DCPError(
        f"the matrix of {name} is not positive semidefinite: it has a negative eigenvalue "
        "far beyond rounding. Clip its negative eigenvalues, or check how it was formed"
    )


def may_matter(name: str) -> DCPError:
    return DCPError(
        f"the matrix of {name} is not positive semidefinite: it has a small negative eigenvalue, "
        "which may change the solution of this model. Clip its negative eigenvalues, as in "
        "`w, V = np.linalg.eigh(P); P = V * np.maximum(w, 0) @ V.T`"
    )


def is_definite(P: Any, shift: Vector) -> bool:
    if sp.issparse(P) and shift.size > _DENSE_SIZE:
        return is_sparse_definite(sp.csr_array(P + sp.diags_array(shift)))
    shifted = P.toarray() if sp.issparse(P) else P.copy()
    shifted.flat[:: shift.size + 1] += shift
    return lapack.dpotrf(shifted.T, lower=True, overwrite_a=True, clean=False)[1] == 0


def _sparse_factor(P: sp.csc_array) -> Any:
    """An LU factorisation with symmetric, positive pivots, or None if `P` is not definite."""
    try:
        factor = splu(P, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True})
    except RuntimeError:
        return None
    definite = (factor.perm_r == factor.perm_c).all() and (factor.U.diagonal() > 0).all()
    return factor if definite else None


def _repaired(P: Any, slack: Vector) -> Any:
    """A semidefinite matrix within the rounding of `P`."""
    if sp.issparse(P):
        return P + sp.diags_array(slack)
    factor = root(P)
    return factor.T @ factor


def root(P: np.ndarray) -> np.ndarray:
    """A square `R` with `R'R = P`, for a semidefinite `P`; rows past its rank are zero."""
    unit = np.sqrt(np.abs(P.diagonal()))
    unit[unit == 0] = 1.0
    values, vectors = np.linalg.eigh(P / unit / unit[:, None])
    values[values <= values.size * EPSILON * values.max(initial=0.0)] = 0.0
    return np.sqrt(values)[:, None] * vectors.T * unit


def is_symmetric(P: Any) -> bool:
    return not stored(P != P.T).any()


def is_diagonal(P: Any) -> bool:
    if isinstance(P, Operator):
        return False
    if isinstance(P, np.ndarray) and P[0, 1:].any():
        return False
    return np.count_nonzero(stored(P)) == np.count_nonzero(P.diagonal())


def any_root(P: Any, sign: float, name: str) -> Any:
    """A square `R` with `R'R = sign * P`; sparse if `P` is diagonal, or sparse and large."""
    if isinstance(P, Operator):
        raise UnsupportedError(
            f"a quad_form of the LinearOperator {name} can only be a term of the objective"
        )
    if not np.isfinite(stored(P)).all():
        return P  # reported as bad data by whoever uses it
    if is_diagonal(P):
        return sp.diags_array(np.sqrt(np.abs(P.diagonal())), format="csr")
    if not sp.issparse(P) or P.shape[0] <= _DENSE_SIZE:
        return root(sign * dense(P))
    used = P.diagonal() != 0
    for shift in (1e-14, 1e-11, 10 * _TOLERANCE):
        shifted = sign * P + sp.diags_array(np.where(used, shift * np.abs(P.diagonal()), 1.0))
        if factor := _sparse_factor(sp.csc_array(shifted)):
            upper = sp.diags_array(factor.U.diagonal() ** -0.5) @ factor.U
            return sp.csr_array(upper[:, factor.perm_c] @ sp.diags_array(used.astype(float)))
    raise ValueError(f"{name} is not semidefinite")
