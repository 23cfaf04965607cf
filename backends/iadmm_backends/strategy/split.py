"""Which block is strongly convex, by how much, and so which method runs on which split."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from iadmm_backends import settings
from iadmm_backends.core.arrays import Vector
from iadmm_backends.linalg.bounds import relative_modulus
from iadmm_backends.methods.iadmm.routes import SlackRoute, SplitChoice
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.moduli import quadratic_moduli
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.residual_scales import NEGLIGIBLE

_NO_GRAM = "a block is strongly convex already, with no Gram matrix to form"
_NO_OUTER_LOOP = "it applies, but a strongly convex block needs no outer loop"
_WHY_NOT_PRIMAL = {
    "auto": "it applies, but its z-step would be as hard as the model, where the dual takes a prox",
    "dual": "it applies, but the dual was asked for",
}
DUAL, PRIMAL, FOLDED, PROXIMAL = PLAIN_SPLITS = (
    "IADMM on the dual",
    "IADMM on the primal",
    "The same, squares in g",
    "PPPM on the primal",
)
PROJECTING = "Equations by projection"
SPLITS = (*PLAIN_SPLITS, PROJECTING)
"""In the order in which they are weighed. The last is only for a QP in standard form."""


def choose_split(problem: Composite, moduli: Vector, options: Options) -> SplitChoice:
    """For an equilibrated problem, with `sigma_g` in its units.

    A problem that a solve derives may have no dual split, and takes the primal whatever was asked.
    """
    r, h, method = problem.r, problem.h, options.method
    has_r = not r.free.all()
    # Beside a matrix P or constraint rows, a step that holds `r` would be as hard as the problem.
    lifted = has_r and (problem.P is not None or not (h.is_finite or r.moduli.any()))
    sigma = float((moduli if lifted else moduli + r.moduli).min())
    lost: dict[str, str] = {}

    if method == "pppm":
        lost = dict.fromkeys(PLAIN_SPLITS[:-1], "PPPM was asked for")
        return SplitChoice("PPPM", "primal", 0.0, "PPPM was asked for.", lifted, lost=lost)

    if sigma <= NEGLIGIBLE:
        weak = "only negligibly" if sigma > 0 else "not"
        lost[PRIMAL] = f"the terms on the variables are {weak} strongly convex"
    if obstacle := dual_obstacle(problem):
        lost[DUAL] = obstacle
    elif options.route == "primal":
        lost[DUAL] = "it applies, but the primal was asked for"
    elif options.route == "auto" and not has_r and sigma > NEGLIGIBLE:
        lost[DUAL] = "it applies, but with no kink or bound on the variables it would gain nothing"
    else:
        lost.setdefault(PRIMAL, _WHY_NOT_PRIMAL[options.route])
        lost |= {FOLDED: _NO_GRAM, PROXIMAL: _NO_OUTER_LOOP}
        reason = "The loss has a Lipschitz gradient, so its conjugate is strongly convex."
        return SplitChoice("IADMM", "dual", 1.0 / h.smoothness, reason, lost=lost)

    if sigma > NEGLIGIBLE:
        lost |= {FOLDED: _NO_GRAM, PROXIMAL: _NO_OUTER_LOOP}
        reason = "The terms on the variables are strongly convex."
        return SplitChoice("IADMM", "primal", sigma, reason, lifted, lost=lost)

    if not (obstacle := _fold_obstacle(problem)):
        folded_sigma = float(quadratic_moduli(problem.folded()).min())
        if folded_sigma > NEGLIGIBLE:
            lost[PROXIMAL] = _NO_OUTER_LOOP
            reason = "The squares act through a map of full column rank: they are strongly convex."
            return SplitChoice("IADMM", "primal", folded_sigma, reason, has_r, True, lost=lost)
    lost[FOLDED] = obstacle or "the squares are flat, or nearly so, in some direction"

    if method == "iadmm":
        del lost[PRIMAL]
        lost[PROXIMAL] = "IADMM was asked for"
        reason = "IADMM was asked for. No block is strongly convex, so the penalty cannot grow."
        return SplitChoice("IADMM", "primal", 0.0, reason, lifted, lost=lost)
    if r.decomposition_seconds and not r.free.any():
        del lost[PRIMAL]
        lost[PROXIMAL] = "it would only add an outer loop to the decompositions"
        if SlackRoute.applies(problem):
            reason = "The equations tie two blocks that each have a prox, and the steps take turns."
            return SplitChoice("IADMM", "primal", 0.0, reason, lost=lost, slacks=True)
        reason = "Every variable has a prox, so each step is well posed without a proximal term."
        return SplitChoice("IADMM", "primal", 0.0, reason, lifted, lost=lost)
    weak = "The strong convexity is negligible" if sigma > 0 else "No block is strongly convex"
    dual = "and the loss is not smooth" if dual_obstacle(problem) else "on the primal"
    reason = f"{weak} {dual}, so a proximal term supplies the strong convexity."
    return SplitChoice("PPPM", "primal", 0.0, reason, lifted, lost=lost)


def with_new_bounds(problem: Composite, split: SplitChoice) -> SplitChoice:
    """For a part in which some constraints have become bounds on the variables."""
    r = problem.r
    is_hard = not (problem.P is None and problem.h.is_finite) or split.folds
    needs_copy = is_hard and not (r.free.all() or r.moduli.any())
    return replace(split, lifted=True) if needs_copy and split.route == "primal" else split


def dual_obstacle(problem: Composite) -> str:
    """Why there is no dual split. Empty if there is one."""
    h = problem.h
    if problem.P is not None:
        return "a quadratic form ties the variables, so the terms on them have no cheap prox"
    if 0 < h.smoothness < np.inf:
        return ""
    if not h.smoothness:
        return "no loss acts through a matrix, so the dual has no strongly convex block"
    cause = "the loss has no Lipschitz gradient" if h.is_finite else "some rows are constrained"
    return f"{cause}, so the conjugate is not strongly convex"


def require_route(problem: Composite, options: Options) -> None:
    if options.route == "dual" and (obstacle := dual_obstacle(problem)):
        raise ValueError(
            f'route="dual" does not apply to this model: {obstacle}. '
            'route="primal" applies to every model.'
        )


def _fold_obstacle(problem: Composite) -> str:
    P, n, count = problem.P, problem.columns, int(problem.square_rows.sum())
    if not count:
        return "no squares act through a matrix"
    if P is None and count + int((problem.ridge > 0).sum()) < n:
        return "there are fewer squares than variables, so they are flat in some direction"
    if n <= settings.FOLD_UP_TO and problem.A.has_gram and (P is None or P.explicit):
        return ""
    return "their Gram matrix would be too expensive"


def modulus_in_user_units(problem: Composite, choice: SplitChoice) -> float:
    """`sigma_g` for the same split of the problem before equilibration."""
    if choice.sigma_g == 0:
        return 0.0
    if choice.route == "dual":
        return 1.0 / problem.h.smoothness
    problem = problem.folded() if choice.folds else problem
    moduli = quadratic_moduli(problem)
    sigma = float((moduli if choice.lifted else moduli + problem.r.moduli).min())
    if problem.P and problem.P.explicit:
        top = np.full(problem.columns, (problem.P.diagonal_entries() + problem.ridge).max())
        sigma = max(sigma, relative_modulus(problem.P, problem.ridge, top) * float(top[0]))
    return sigma
