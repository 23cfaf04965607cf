"""When not to factor, and to take linearised steps instead."""

from __future__ import annotations

import math

from iadmm_backends import settings
from iadmm_backends.core import costs
from iadmm_backends.methods.iadmm.linearised.method import LinearisedIADMM, step_seconds
from iadmm_backends.methods.iadmm.routes import SplitChoice
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.in_place import leaves, stencils
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.operators.stencil import Stencil
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.residual_scales import NEGLIGIBLE
from iadmm_backends.strategy.estimates import is_lp
from iadmm_backends.strategy.levels import middle_level
from iadmm_backends.strategy.split import PLAIN_SPLITS, PRIMAL


def pays(problem: Composite, options: Options, is_reduced: bool = False) -> bool:
    """Whether linearised steps should do the work, with Newton steps only in reserve.

    On a mesh they take the place of any reductions. Elsewhere a reduction may yet make the factor
    cheap.
    """
    A, h = problem.A, problem.h
    asked = options.penalty != "adaptive" or options.method == "pppm" or options.beta0
    if (
        asked
        or options.route == "dual"
        or not options.restarts
        or problem.columns < settings.LINEARISED_FROM
        or not LinearisedIADMM.applies(problem)
    ):
        return False
    if not h.sloped.any() or problem.decomposition_seconds:
        return False
    if h.smoothness < math.inf:  # Newton steps would find the kinks by conjugate gradients
        return not (A.has_gram or problem.r.others or problem.r.free.all())
    if any(
        isinstance(leaf.matrix, Stencil) and min(leaf.matrix.grid[1:]) > settings.MESH_WIDTH
        for leaf in stencils(A)
    ):
        return True
    if not (h.is_finite and (thin := A if A.is_stored_sparsely else _thin_part(A))):
        return False
    depth, columns, rows = middle_level(thin.to_sparse())
    if thin is not A:  # no factor is at hand, so a narrower mesh will do
        return depth >= settings.MESH_DEPTH and columns >= settings.MESH_WIDTH
    if depth >= settings.MESH_DEPTH and columns >= settings.MESH_WIDTH * A.cost / problem.rows:
        return True
    steps = settings.LINEARISED_STEPS_A_FACTOR
    if options.finish and is_lp(problem):
        steps = settings.LINEARISED_STEPS_A_FACTOR_OF_AN_LP
    expensive = costs.dense_factor(min(columns, rows)) > steps * step_seconds(problem)
    # With a ridge, conjugate gradients do well without a factor.
    return expensive and not (is_reduced or problem.ridge.any())


def _thin_part(A: Operator) -> Operator | None:
    """The blocks with few entries a row, such as the differences beside a blur."""
    blocks = [
        (leaf.rows.start, leaf.columns.start, Sparse(leaf.matrix.to_sparse()))
        for leaf in leaves(A)
        if leaf.matrix.entries <= settings.THIN * leaf.matrix.shape[0]
    ]
    return Blocks.of(A.shape, blocks) if blocks else None


def split(problem: Composite, displaced: SplitChoice) -> SplitChoice:
    sigma = float((problem.ridge + problem.r.moduli).min())
    reason = (
        "A factor would be expensive, so the z-step is linearised and each step is a few passes."
    )
    lost = (
        dict.fromkeys(PLAIN_SPLITS, "with an exact z-step, it would need that factor")
        | displaced.lost
    )
    lost[PRIMAL] = "it runs, but not with an exact z-step, which would need that factor"
    sigma *= sigma > NEGLIGIBLE
    return SplitChoice("IADMM", "primal", sigma, reason, linearised=True, lost=lost)
