"""Which linear system the interior-point method takes for a problem with cones."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.semidefinite_cone import Semidefinite
from iadmm_backends.core import costs, memory
from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise
from iadmm_backends.linalg.choice import direct_system
from iadmm_backends.linalg.fallback import WithFallback
from iadmm_backends.linalg.kkt import Blocks
from iadmm_backends.linalg.schur_root import GuardedSchur
from iadmm_backends.linalg.schur_sparse import SparseSchur
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.interior_point.lifting import Lifted

_LONGEST_SECONDS = 30.0  # of one step, inside which no limit or interrupt is served
_SOLVES_A_STEP = 4
# The least that a sparse Schur complement costs a step, with a share of its analysis.
_SPARSE_SCHUR_CALLS, _PASSES_AN_ENTRY, _BYTES_AN_ENTRY = 1000, 20, 100.0


def conic_system(lifted: Lifted) -> System | None:
    """With semidefinite cones it is a Schur complement, sparse if they are loosely tied."""
    P, A = lifted.P, lifted.A
    matrices = [cone for cone in lifted.cones if isinstance(cone, Semidefinite)]
    if not matrices:
        return direct_system(P, A, ill_conditioned=True, blocks=_blocks(lifted))
    like, free, equal = _structure(lifted)
    dense = GuardedSchur(P, A, like, free, equal)
    best: System = dense
    entries = sum(cone.size + cone.extra for cone in matrices)
    least = costs.calls(_SPARSE_SCHUR_CALLS) + costs.passes(_PASSES_AN_ENTRY, entries)
    least += costs.dense_factor(max(cone.size / cone.count for cone in matrices))
    if least < dense.least_seconds and memory.fits(_BYTES_AN_ENTRY * entries):
        best = SparseSchur(P, A, like, free)
        if dense.least_seconds < _step_seconds(best):
            best = min(dense, best, key=_step_seconds)
        if best is not dense and dense.least_seconds < _LONGEST_SECONDS:
            best = WithFallback(best, dense)
    return best if best.factor_seconds < _LONGEST_SECONDS else None


def _step_seconds(system: System) -> float:
    return system.factor_seconds + _SOLVES_A_STEP * system.solve_seconds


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


def _structure(lifted: Lifted) -> tuple[list[Curvature], Vector, Vector]:
    first, r = lifted.h.shape[1], Piecewise(lifted.r)
    like: list[Curvature] = [Structured(np.ones(first))] if first else []
    like += [cone.curvature(0.0) for cone in lifted.cones]
    free = r.smooth & (r.ridge == 0) & (r.left == 0) & (lifted.ridge == 0)
    if lifted.P:
        free &= lifted.P.diagonal_entries() == 0
    equal = np.zeros(lifted.b.size, bool)
    equal[:first] = lifted.h[LOWER] == lifted.h[UPPER]
    return like, free, equal
