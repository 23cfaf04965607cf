"""When a QP in standard form takes the paper's second split, which factors the equations alone."""

from __future__ import annotations

from dataclasses import replace

import scipy.sparse as sp

from iadmm_backends import settings
from iadmm_backends.core import costs
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.methods.iadmm.routes import ProjectingRoute, SplitChoice
from iadmm_backends.paper.subproblems.projecting import step_seconds
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.strategy.levels import middle_level
from iadmm_backends.strategy.split import PRIMAL, PROJECTING, PROXIMAL


def weighed(problem: Composite, plain: SplitChoice, options: Options) -> SplitChoice:
    """The better of the two."""
    if not ProjectingRoute.applies(problem):
        return plain
    if obstacle := _obstacle(problem, options):
        return replace(plain, lost=plain.lost | {PROJECTING: obstacle})
    name = PROXIMAL if plain.method == "PPPM" else PRIMAL
    lost = plain.lost | {name: "with the equations as rows of C, it would need that factor"}
    reason = (
        " One factor of the cost and the equations would be expensive, so step 1 projects on those."
    )
    return replace(plain, reason=plain.reason + reason, lifted=False, lost=lost, projects=True)


def _obstacle(problem: Composite, options: Options) -> str:
    assert problem.P
    if options.route == "primal":
        return "it applies, but the plain primal was asked for"
    if problem.r.free.all():
        return "it applies, but without bounds one factor gives the answer"
    if not problem.A.is_sparse:
        return "it applies, but the equations are dense"
    least = settings.PROJECTING_STEPS_A_FACTOR * step_seconds(problem.P)
    if (
        costs.dense_factor(problem.columns) < least
        or (joint := _joint_factor_seconds(problem)) < least
    ):
        return "it applies, but one factor of the cost and the equations is cheap"
    alone = SparseKKT(None, problem.A)
    if (
        alone.factor_seconds + settings.PROJECTING_STEPS_A_FACTOR * alone.solve_seconds + least
        > joint
    ):
        return "it applies, but a factor of the equations alone would save too little"
    return ""


def _joint_factor_seconds(problem: Composite) -> float:
    P, order = problem.P, problem.columns
    if P and P.explicit and P.is_sparse:
        order = middle_level(sp.vstack((problem.A.to_sparse(), P.to_sparse())))[1]
    return costs.dense_factor(order)
