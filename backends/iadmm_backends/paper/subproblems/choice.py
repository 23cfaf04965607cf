"""Which step suits a block and its matrix."""

from __future__ import annotations

import numpy as np

from iadmm_backends.linalg.bounds import gram_bound
from iadmm_backends.linalg.choice import any_system
from iadmm_backends.linalg.dense import Spectral, dense_seconds
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.operators.operator import Operator
from iadmm_backends.paper.split import Block, Subproblem
from iadmm_backends.paper.subproblems.linear import LinearStep
from iadmm_backends.paper.subproblems.newton import NewtonStep
from iadmm_backends.paper.subproblems.proximal import LinearisedStep, ProxStep

KINDS = ("auto", "spectral", "ldl", "cg", "newton", "linearised")
_SPECTRAL_UP_TO = 2500  # the order of the Gram matrix
_SPARSE_FROM = 300


def spectral_system(P: Operator | None, M: Operator) -> Spectral | None:
    """The system that is valid for every penalty, where its eigendecomposition is affordable."""
    order = min(M.shape) if P is None and M.explicit else M.shape[1]
    sparse = 20 * (M.cost + (P.cost if P else 0)) < M.shape[0] * M.shape[1]
    if order > (_SPARSE_FROM if sparse else _SPECTRAL_UP_TO) or dense_seconds(P, M) > 10:
        return None
    return Spectral(P, M)


def make_step(kind: str, F: Block, M: Operator, is_y_step: bool = False) -> Subproblem:
    """The step of one of the `KINDS` for this block."""
    if kind not in KINDS:
        raise ValueError(f"a step must be one of {KINDS}, not {kind!r}")
    if kind in ("spectral", "ldl", "cg") and F.oracle:
        raise ValueError(f"the {kind} step needs a quadratic block, and this one has an oracle")
    if kind == "spectral":
        return LinearStep(Spectral(F.P, M))
    if kind == "ldl":
        return LinearStep(SparseKKT(F.P, M))
    if kind == "cg":
        return LinearStep(ConjugateGradients(F.P, M, lambda: None))
    if kind == "auto":
        if F.P is None and (sign := _sign_of_identity(M)):
            return ProxStep(M.shape[0], negated=sign < 0)
        if F.oracle is None:
            return LinearStep(spectral_system(F.P, M) or any_system(F.P, M))
    if kind == "linearised" or (kind == "auto" and not (M.explicit or is_y_step or F.P)):
        return LinearisedStep(M)
    damping = 0.0 if np.min(F.ridge) > 0 else 1e-4 * (gram_bound(M) or 1.0)
    return NewtonStep(M, damping, F.P, fades=is_y_step)


def _sign_of_identity(M: Operator) -> float:
    """1 for `I`, -1 for `-I`, and otherwise 0."""
    if not M.explicit or M.shape[0] != M.shape[1]:
        return 0.0
    rows, columns, values = M.nonzeros()
    diagonal = values.size == M.shape[0] > 0 and np.array_equal(rows, columns)
    return float(values[0]) if diagonal and abs(values[0]) == 1 and not np.ptp(values) else 0.0
