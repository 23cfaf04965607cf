"""Factors `R R'` of the cones' scalings, which keep their structure."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack
from scipy.sparse.linalg import aslinearoperator

from iadmm_backends.core.arrays import EPSILON, Matrix, Vector
from iadmm_backends.curvature.blocks import SmallBlocks
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.congruence_products import congruent
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured

_SHIFTS = 0.0, 1e-15, 1e-14, 1e-12  # relative to the diagonal
_DENSE_UP_TO = 100  # rows, whose dense factor costs less than the calls of a structured one


class Root:
    """An `R` for which `R R'` is the curvature: a diagonal, a matrix, or a congruence's stack."""

    R: Any

    def __init__(self, H: Curvature, inverts: bool = False) -> None:
        """With `inverts` it is of the inverse. That of an ill-conditioned matrix, if worked out, is
        far from definite, so the factor is inverted instead."""
        if inverts and (isinstance(H, Congruence) or H.is_diagonal):
            H, inverts = H.explicit_inverse(), False
        if isinstance(H, Congruence):
            self.R, self.inverse = H.root, H.inverse_root
        elif H.is_diagonal:
            self.R = np.sqrt(H.diagonal_entries())
        elif H.size > _DENSE_UP_TO and isinstance(H, SmallBlocks):
            L = lower_factor(H.blocks)
            starts = np.arange(H.groups + 1)
            blocks = np.linalg.inv(L).mT if inverts else L
            self.R = sp.bsr_array((blocks, starts[:-1], starts)).tocsr()
        elif H.size > _DENSE_UP_TO and isinstance(H, Structured):
            self.R = _by_updates(H, inverts)
        else:
            L = lower_factor(H.to_dense())
            self.R = lapack.dtrtri(L, lower=True)[0].T if inverts else L

    def of_rows(self, V: Matrix) -> Matrix:
        """`V R`."""
        return self.inward(V.ravel()).reshape(V.shape) if self.R.ndim == 3 else self.inward(V)

    def inward(self, v: Vector) -> Vector:
        """`R' v`."""
        R = self.R
        return v * R if R.ndim == 1 else v @ R if R.ndim == 2 else congruent(R, v)

    def outward(self, v: Vector) -> Vector:
        """`R v`."""
        R = self.R
        return R * v if R.ndim == 1 else R @ v if R.ndim == 2 else congruent(R, v, True)


def lower_factor(M: Matrix) -> Matrix:
    """Of a matrix or a stack. Near the end, rounding can leave a cone's scaling just short of
    definite. Refinement takes the shift that mends this away again."""
    for shift in _SHIFTS:
        try:
            return _cholesky(M * (1.0 + shift * np.eye(M.shape[-1])) if shift else M)
        except np.linalg.LinAlgError:
            continue
    raise np.linalg.LinAlgError("the Newton matrix is not positive definite")


def _cholesky(M: Matrix) -> Matrix:
    if M.ndim > 2:
        return np.linalg.cholesky(M)
    L, failed = lapack.dpotrf(M.T, lower=True)  # SciPy's, as are all the products of a step
    if failed:
        raise np.linalg.LinAlgError
    return L


def _by_updates(H: Structured, inverts: bool) -> Any:
    """`R`, or with `inverts` the inverse of `R'`, by one symmetric factor for each low-rank term.

    `R R' + s uu'` is `R (I + s ww') R'` for `R w = u`. As in second-order cones, the vectors
    of a term do not overlap, and all terms have the same entries.
    """
    diagonal, terms = H.low_rank()
    R, inverse = (aslinearoperator(sp.diags_array(diagonal**p)) for p in (0.5, -0.5))
    identity = aslinearoperator(sp.eye_array(H.size))
    for sign, term in terms:
        w = (inverse.T @ np.bincount(term.entries, term.values, H.size))[term.entries]
        W = sp.csr_array((w, (term.labels, term.entries)), (term.count, H.size))
        root = np.sqrt(np.maximum(1.0 + sign * term.totals(w * w), EPSILON))
        along = sign / (1.0 + root)
        R, inverse = (
            F @ (identity + aslinearoperator(W.T * factor) @ aslinearoperator(W))
            for F, factor in ((R, along), (inverse, -along / root))
        )
    return inverse if inverts else R
