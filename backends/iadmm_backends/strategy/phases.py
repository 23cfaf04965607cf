"""The methods in the order in which they may run, each with its reason and its condition."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from iadmm_backends import settings
from iadmm_backends.core import costs
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.methods.interior_point.method import InteriorPoint
from iadmm_backends.methods.method import Method
from iadmm_backends.methods.newton.methods import ActiveSet, DualProjectedNewton, ProjectedNewton
from iadmm_backends.presolve.reduction import WarmStart
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.newton_system import has_implicit_jacobians
from iadmm_backends.problem.options import FINISHES, Options
from iadmm_backends.problem.point import Point
from iadmm_backends.strategy import estimates, matrices
from iadmm_backends.strategy.switching import (
    FirstOrderRule,
    LinearisedRule,
    NewtonRule,
    OpeningRule,
    SwitchingRule,
)
from iadmm_backends.strategy.workspace import Workspace

CLOSE = 1e-2
"""The checked error below which a method starts from the best point, and not from IADMM's."""
_UNAFFORDABLE = dict.fromkeys(FINISHES, "its linear system is too large") | {
    "interior_point": "an atom has no conic form, or the linear system is too large to factor"
}


@dataclass(slots=True)
class SolverState:
    """How a run stands between two phases."""

    space: Workspace
    warm_start: WarmStart
    attempt: int
    tol: float
    test_below: float
    """The estimate at which the criteria want a Newton step checked."""
    tight: bool
    opening: Point | None = None
    """Where IADMM has left off."""
    opening_error: float = 1.0
    best_error: float = math.inf
    is_acceptable: bool = False
    winner: PhaseRule | None = None
    """The phase that has met the criteria."""
    is_exact: bool = True
    """Whether the point that did is on its kinks and bounds, and leaves no doubt."""

    @property
    def projects(self) -> bool:
        space = self.space
        return estimates.projection_pays(space.problem) and space.projected.cost() < math.inf


@dataclass(frozen=True)
class PhaseRule:
    name: str
    """As in `solver_stats.phases`, where "iadmm" may also be "pppm"."""
    reason: str
    method: Callable[[Workspace], Method]
    rule: Callable[[SolverState], SwitchingRule]
    when: Callable[[SolverState], bool] = lambda now: True
    from_best: bool = False
    """Whether it starts from the best point, if that is `CLOSE`."""
    polishes: bool = False
    """Whether it runs after the criteria are met, and counts only if it meets the criteria
    again."""


def phases(problem: Composite, options: Options) -> tuple[PhaseRule, ...]:
    """Those that the problem's functions allow. Costs decide at run time which are taken."""
    if not options.finish:
        return (SPLITTING,)
    if isinstance(options.finish, str):
        return (SPLITTING, *_named_finish(problem, options.finish))
    piecewise, barrier = ActiveSet.applies(problem), InteriorPoint.applies(problem)
    allowed = (
        (DUAL, estimates.dual_pays(problem) and not estimates.is_chain_of_equations(problem)),
        (SPLITTING, True),
        (PROJECTED, estimates.projection_pays(problem)),
        (SEMISMOOTH, True),
        (INTERIOR_POINT, barrier),
        (POLISH, piecewise),
    )
    return tuple(phase for phase, applies in allowed if applies)


def require_finish(problem: Composite, options: Options) -> None:
    """Raise `ValueError` if the finish that the user has named cannot take this problem."""
    if isinstance(options.finish, str):
        _named_finish(problem.expanded(), options.finish)


def _named_finish(problem: Composite, name: str) -> tuple[PhaseRule, ...]:
    def refusal(reason: str) -> ValueError:
        return ValueError(f'finish="{name}" cannot solve this model: {reason}.')

    def alone(phase: PhaseRule) -> PhaseRule:
        def is_affordable(now: SolverState) -> bool:
            if phase.method(now.space).cost() == math.inf:
                raise refusal(_UNAFFORDABLE[name])
            return True

        return replace(phase, when=is_affordable, rule=_newton_rule(math.inf))

    if name == "interior_point":
        if not InteriorPoint.applies(problem):
            raise refusal("a curved atom needs a matrix whose entries are at hand")
        exact = replace(POLISH, when=lambda now: not now.is_exact)
        return alone(INTERIOR_POINT), *[exact] * problem.is_piecewise
    if name == "active_set":
        if not ActiveSet.applies(problem):
            raise refusal("it takes only piecewise linear and quadratic terms")
        return (alone(replace(POLISH, polishes=False)),)
    if name == "projected_newton":
        if not estimates.projection_pays(problem) and DualProjectedNewton.applies(problem):
            return (alone(DUAL),)
        if not ProjectedNewton.applies(problem):
            raise refusal("it takes no matrix function, and on the variables only kinks and bounds")
        return (alone(PROJECTED),)
    return (alone(SEMISMOOTH),)


def _opens(now: SolverState) -> bool:
    if now.space.options.finish is not True:
        return True
    needless = now.warm_start.finishing or estimates.prox_is_expensive(now.space.problem)
    return bool(now.attempt or not (needless and now.projects))


def _splitting_rule(now: SolverState) -> SwitchingRule:
    space, warm = now.space, now.warm_start.solved
    if isinstance(space.options.finish, str):
        return OpeningRule(
            settings.STEPS_OF_A_RETRY * settings.RETRY_GROWTH ** (now.attempt - 1)
            if now.attempt
            else settings.OPENING_STEPS
        )
    if space.choice.linearised:
        is_smooth = space.problem.h.smoothness < math.inf
        first = settings.SMOOTH_LINEARISED_STEPS if is_smooth else settings.LINEARISED_STEPS
        return LinearisedRule(
            now.tol,
            first * settings.RETRY_GROWTH**now.attempt,
            partial(_linearised_finish, space),
        )
    problem, step = space.problem, space.splitting.cost()
    check = estimates.check_seconds(problem) / step
    if not space.options.finish:
        return FirstOrderRule(
            now.tol,
            settings.FIRST_STALL_TEST * settings.RETRY_GROWTH**now.attempt,
            None,
            check,
            3.0,
        )
    fewest = settings.WARM_OPENING_STEPS if warm else settings.OPENING_STEPS
    if now.attempt:
        fewest = settings.STEPS_OF_A_RETRY * settings.RETRY_GROWTH ** (now.attempt - 1)
    if problem.decomposition_seconds:
        steps = matrices.finish_steps(space)
        fewest = max(
            fewest, int(settings.SPECTRAL_PATIENCE * (steps - settings.SPECTRAL_FEW_STEPS))
        )
        is_tight = steps < settings.SPECTRAL_FEW_STEPS
        return FirstOrderRule(now.tol, fewest, lambda: steps, 1.0, is_tight=is_tight)
    if space.choice.projects and not space.is_analysed:
        return FirstOrderRule(
            now.tol, settings.PROJECTING_STEPS, partial(_projecting_finish, space), 1.0
        )
    switch = settings.SWITCH_SECONDS / step
    most = max(fewest, int(settings.SHARE_OF_THE_LIMIT * space.options.max_iter))
    fewest = max(fewest, min(int(settings.UNPRICED_SHARE * switch), most))
    if not (warm or now.attempt) and _is_large_lp_for_barrier(now):
        most = max(fewest, settings.LARGE_LP_OPENING)

    def finish() -> float:
        if now.projects:
            return switch + space.projected.cost() / step
        if problem.h.is_finite or space.system.iterative:
            typical = settings.TYPICAL_SEMISMOOTH_STEPS
            if warm and not now.attempt:
                typical = settings.TYPICAL_WARM_STEPS
            elif space.choice.sigma_g and problem.h.is_finite:
                typical = settings.STEPS_THAT_IADMM_SAVES
            return switch + typical * space.semismooth.cost() / step
        # The interior-point method's own figure would take its set-up.
        solves = 3 * space.splitting.z_step.seconds + costs.passes(100, sum(space.A.shape))
        price = settings.TYPICAL_BARRIER_STEPS * (space.system.factor_seconds + solves) / step
        has_curved_set = any(f.is_indicator for _, f in problem.r.others + problem.h.others)
        return 2 * switch + price * (settings.UNREPAIRED_WORTH if has_curved_set else 1.0)

    rule = FirstOrderRule(
        now.tol, fewest, finish, check, settings.TIGHT_SPARE if now.tight else 1.0
    )
    rule.most = most
    if space.splitting.weighs:
        rule.typical = settings.WEIGHTED_WARM_STEPS if warm else settings.WEIGHTED_STEPS
    return rule


def _is_large_lp_for_barrier(now: SolverState) -> bool:
    space = now.space
    is_large = sum(space.A.shape) >= settings.LARGE_LP_FROM and space.is_analysed
    return is_large and estimates.is_lp(space.problem) and _has_barrier(now)


def _linearised_finish(space: Workspace) -> float:
    """The linearised steps that a finish is worth. Without a factor it is no better than they
    are, unless the loss is smooth."""
    if space.options.finish and space.problem.h.smoothness < math.inf:
        return 0.0
    if not space.options.finish or space.system.iterative:
        return math.inf
    return settings.LARGE_FINISH * space.semismooth.cost() / space.linearised.cost()


def _projecting_finish(space: Workspace) -> float:
    return 2 * settings.TYPICAL_SEMISMOOTH_STEPS * space.barrier.cost() / space.splitting.cost()


def _newton_rule(most_steps: float, patience: int = 0) -> Callable[[SolverState], NewtonRule]:
    def rule(now: SolverState) -> NewtonRule:
        idle = patience or settings.NEWTON_PATIENCE * (now.attempt + 1)
        rule = NewtonRule(now.test_below, most_steps, idle)
        rule.is_tight = not has_implicit_jacobians(now.space.problem)
        return rule

    return rule


def _semismooth_rule(now: SolverState) -> SwitchingRule:
    """Under a smooth loss, all the rows stay in its systems. Many such steps tell of a fit that
    nearly interpolates, whose face they find slowly, so they may cost no more than a barrier."""
    space = now.space
    is_smooth = space.problem.h.has_derivatives and not space.problem.decomposition_seconds
    fewest = settings.SMOOTH_SEMISMOOTH_STEPS if is_smooth else settings.SEMISMOOTH_STEPS
    rule = _newton_rule(fewest)(now)

    def budget() -> float:
        if now.attempt or not _has_barrier(now):
            return math.inf
        if space.problem.decomposition_seconds:
            return fewest
        price = space.barrier.cost() / space.semismooth.cost()
        if is_smooth:
            return settings.SMOOTH_BARRIER_STEPS_TO_RISK * price
        return fewest + settings.BARRIER_STEPS_TO_RISK * price

    rule.budget = budget
    return rule


def _semismooth_first(now: SolverState) -> bool:
    """Its systems hold only the active rows, and an iterative solver copes with them."""
    if now.space.problem.decomposition_seconds:
        return matrices.semismooth_first(now.space)
    if _barrier_is_sooner(now):
        return False
    if now.tight and estimates.is_large_sparse_lp(now.space.problem) and _has_barrier(now):
        return now.space.barrier.cost() > settings.BARRIER_SECONDS
    problem = now.space.problem
    is_loss = problem.h.is_finite or estimates.losses_outweigh_constraints(problem)
    return is_loss or now.space.system.iterative


def _barrier_is_sooner(now: SolverState) -> bool:
    """From a rough start, semismooth steps find the faces of wide groups a few at a time, and a
    sparse factor must analyse each new pattern. So they do the kinks along a band."""
    space = now.space
    is_near = now.warm_start.solved or now.opening_error < settings.NEAR_THE_FACE
    crawls = estimates.has_wide_kinks(space.problem) or estimates.is_long_band(space.problem)
    if is_near or not now.tight or not crawls:
        return False
    analysis = costs.sparse_analysis(sum(space.A.shape), space.A.cost)
    step = space.semismooth.cost() + analysis * isinstance(space.system, SparseKKT)
    seconds = settings.COLD_SEMISMOOTH_STEPS * step
    if analysis > settings.PRICING_SHARE * seconds or not _has_barrier(now):
        return False
    return settings.TYPICAL_BARRIER_STEPS * space.barrier.cost() < seconds


def _has_barrier(now: SolverState) -> bool:
    if now.space.problem.decomposition_seconds:
        return matrices.has_barrier(now.space)
    problem = now.space.problem  # whose entries have been formed, if they pay
    is_stored = problem.is_piecewise or problem.A.explicit
    return is_stored and InteriorPoint.applies(problem) and now.space.barrier.cost() < math.inf


def _needs_polish(now: SolverState) -> bool:
    if now.winner is SEMISMOOTH:
        return now.tight and now.space.system.factor_seconds < settings.POLISH_SECONDS
    return now.winner is INTERIOR_POINT and not now.is_exact


DUAL = PhaseRule(
    "projected_newton",
    "on the dual: the variables' terms are strictly convex, and the matrix has few rows",
    lambda space: space.dual,
    _newton_rule(100, patience=30),
    lambda now: not now.attempt and now.space.dual.cost() < math.inf,
)
SPLITTING = PhaseRule(
    "iadmm",
    "the steps above, which are the cheapest, and often finish a small model or a re-solve",
    lambda space: space.linearised if space.choice.linearised else space.splitting,
    _splitting_rule,
    _opens,
)
PROJECTED = PhaseRule(
    "projected_newton",
    "all but a few rows are smooth, and the other terms are kinks and bounds on the variables",
    lambda space: space.projected,
    _newton_rule(60, patience=10),
    lambda now: now.projects and not now.attempt,
)
SEMISMOOTH = PhaseRule(
    "semismooth_newton",
    "where no row is a constraint, or a factorisation is too expensive",
    lambda space: space.semismooth,
    _semismooth_rule,
    lambda now: bool(now.attempt or _semismooth_first(now) or not _has_barrier(now)),
    from_best=True,
)
INTERIOR_POINT = PhaseRule(
    "interior_point",
    "it takes 10 to 40 steps from any start, if a factorisation is affordable",
    Workspace.barrier_alone,
    _newton_rule(300),
    _has_barrier,
)
POLISH = PhaseRule(
    "active_set",
    "to put the solution exactly on its kinks and bounds",
    lambda space: space.active_set,
    _newton_rule(3),
    _needs_polish,
    polishes=True,
)
