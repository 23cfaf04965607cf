"""When not to factor, and to take fused steps instead."""

from __future__ import annotations

import math

from iadmm_backends.core import costs
from iadmm_backends.methods.iadmm.linearised.method import LinearisedIADMM, step_seconds
from iadmm_backends.methods.iadmm.routes import SplitChoice
from iadmm_backends.operators.in_place import stencils
from iadmm_backends.operators.stencil import Stencil
from iadmm_backends.planning.levels import middle_level
from iadmm_backends.planning.split import PLAIN_SPLITS, PRIMAL
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.yardstick import NEGLIGIBLE

_FEWEST_COLUMNS = 700  # below these any factor is cheap
_MESH_DEPTH, _MESH_WIDTH = 20, 20  # levels; and a level's columns, over the entries of a row
_STEPS_OF_A_FACTOR = 50  # 200 factors finish a kinked problem, as about 10,000 fused steps do


def pays(problem: Composite, options: Options, is_staged: bool = False) -> bool:
    """Whether fused steps should do the work, with Newton steps only in reserve.

    On a mesh they take the place of any stages. Elsewhere a stage may yet make the factor cheap.
    """
    A, h = problem.A, problem.h
    asked = options.penalty != "adaptive" or options.method == "pppm" or options.beta0
    if (
        asked
        or options.route == "dual"
        or not options.restarts
        or problem.columns < _FEWEST_COLUMNS
        or not LinearisedIADMM.applies(problem)
    ):
        return False
    if h.smoothness < math.inf or not h.sloped.any() or problem.decomposition_seconds:
        return False
    if any(
        isinstance(leaf.matrix, Stencil) and min(leaf.matrix.grid[1:]) > _MESH_WIDTH
        for leaf in stencils(A)
    ):
        return True
    if not (A.is_stored_sparsely and h.is_finite):
        return False
    depth, columns, rows = middle_level(A.to_sparse())
    if depth >= _MESH_DEPTH and columns >= _MESH_WIDTH * A.cost / problem.rows:
        return True
    dear = costs.dense_factor(min(columns, rows)) > _STEPS_OF_A_FACTOR * step_seconds(problem)
    # With a ridge, conjugate gradients do well without a factor.
    return dear and not (is_staged or problem.ridge.any())


def split(problem: Composite, displaced: SplitChoice) -> SplitChoice:
    sigma = float((problem.ridge + problem.r.moduli).min())
    reason = "A factor would be dear, so the z-step is linearised and each step is a few passes."
    lost = (
        dict.fromkeys(PLAIN_SPLITS, "with an exact z-step, it would need that factor")
        | displaced.lost
    )
    lost[PRIMAL] = "it runs, but not with an exact z-step, which would need that factor"
    sigma *= sigma > NEGLIGIBLE
    return SplitChoice("IADMM", "primal", sigma, reason, fused=True, lost=lost)
