"""CVXPY's `quad_form`, whose tests of the matrix are absolute where ours are relative."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import ArpackNoConvergence

import iadmm_model as im
from iadmm_model.atoms.quad_form import bilinear_form
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.definiteness import is_diagonal, is_symmetric

_CLIPPED = 1e-6  # of the largest eigenvalue: what the rounding of single precision may leave
_DENSE_SIZE = 2000  # rows up to which a sparse matrix is worth an eigendecomposition


def quad_form(node: Any, x: Any, P: Any) -> Any:
    """Only the symmetric part of `P` counts, and CVXPY lets the rest be far from zero."""
    matrix = node.args[1]
    if not P.is_constant():
        return im.quad_form(x, P)
    # Where CVXPY knows the sign without the entries, that is passed on.
    if matrix.parameters() or x.is_complex() or P.is_complex():
        sign = _sign(matrix)
        return _vouched(x, 0.5 * (P + P.H), sign) if sign else im.quad_form(x, P)
    if type(matrix).__name__ in ("psd_wrap", "nsd_wrap"):
        return _vouched(x, _symmetric_part(P), _sign(matrix))
    form = bilinear_form(x, P)
    if form.is_dcp() or not x.is_affine() or not (sign := _sign(matrix)):
        return form
    clipped = _clipped(sign * _symmetric_part(P).data)
    return form if clipped is None else sign * im.quad_form(x, im.psd_wrap(clipped))


def _sign(matrix: Any) -> float:
    try:
        return 1.0 if matrix.is_psd() else -1.0 if matrix.is_nsd() else 0.0
    except ArpackNoConvergence:
        return 0.0


def _vouched(x: Any, P: Any, sign: float) -> Any:
    return im.quad_form(x, im.psd_wrap(P)) if sign > 0 else -im.quad_form(x, im.psd_wrap(-P))


def _symmetric_part(P: Any) -> Any:
    return P if is_symmetric(P.data) else im.Constant(0.5 * (P.data + P.data.T))


def _clipped(P: Any) -> Any:
    """`P` without its negative eigenvalues, or None if they are a real part of it."""
    if is_diagonal(P):
        values, vectors = P.diagonal(), sp.eye_array(P.shape[0], format="csr")
    elif sp.issparse(P) and P.shape[0] > _DENSE_SIZE:
        return P
    else:
        values, vectors = np.linalg.eigh(dense(P))
    if values.min() < -_CLIPPED * values.max():
        return None
    return vectors @ sp.diags_array(np.maximum(values, 0.0)) @ vectors.T
