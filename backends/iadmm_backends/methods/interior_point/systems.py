"""Which linear system the interior-point method takes for a problem with cones."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.semidefinite import Semidefinite
from iadmm_backends.core import costs
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise
from iadmm_backends.linalg.choice import direct_system
from iadmm_backends.linalg.kkt import Blocks
from iadmm_backends.linalg.schur_root import GuardedSchur
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.interior_point.lifting import Lifted

_LONGEST_SECONDS = 30.0  # of one step, inside which no limit or interrupt is served
_FEW_UNKNOWNS = 600  # up to which no sparse factor is worth its analysis
_BLOCK_ENTRIES = 5e6  # in all the semidefinite scalings, up to which they may be written out


def conic_system(lifted: Lifted) -> System | None:
    """With semidefinite cones it is a Schur complement, unless they are small and loosely tied."""
    P, A = lifted.P, lifted.A
    matrices = [cone for cone in lifted.cones if isinstance(cone, Semidefinite)]
    if not matrices:
        return direct_system(P, A, ill_conditioned=True, blocks=_blocks(lifted))
    best: System = _schur_complement(lifted)
    entries = sum(cone.size + 2 * cone.extra for cone in matrices)
    worth_a_look = A.shape[1] > _FEW_UNKNOWNS and entries < _BLOCK_ENTRIES
    if worth_a_look and costs.sparse_analysis(A.shape[0], entries) < best.factor_seconds:
        sparse = direct_system(P, A, ill_conditioned=True, blocks=_blocks(lifted))
        best = sparse if sparse and sparse.factor_seconds < best.factor_seconds else best
    return best if best.factor_seconds < _LONGEST_SECONDS else None


def _blocks(lifted: Lifted) -> Blocks | None:
    """Where the cones' scalings have entries off the diagonal of the KKT matrix."""
    if not lifted.cones:
        return None
    first, border = lifted.q.size + lifted.h.shape[1], lifted.q.size + lifted.b.size
    places, signs = [], []
    for cone in lifted.cones:
        rows, columns, own = cone.places(first, border)
        places.append((rows, columns))
        signs.append(own)
        first, border = first + cone.size, border + own.size
    return places, np.concatenate(signs)


def _schur_complement(lifted: Lifted) -> System:
    first, r = lifted.h.shape[1], Piecewise(lifted.r)
    like: list[Curvature] = [Structured(np.ones(first))] if first else []
    like += [cone.curvature(0.0) for cone in lifted.cones]
    free = r.smooth & (r.ridge == 0) & (r.left == 0) & (lifted.ridge == 0)
    if lifted.P:
        free &= lifted.P.diagonal_entries() == 0
    equal = np.zeros(lifted.b.size, bool)
    equal[:first] = lifted.h[LOWER] == lifted.h[UPPER]
    return GuardedSchur(lifted.P, lifted.A, like, free, equal)
