"""The methods in the order in which they may run, each with its reason and its condition."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

from iadmm_backends.core import costs
from iadmm_backends.methods.interior_point.method import InteriorPoint
from iadmm_backends.methods.method import Method
from iadmm_backends.methods.newton.methods import ActiveSet, DualProjectedNewton, ProjectedNewton
from iadmm_backends.planning import estimates, matrices
from iadmm_backends.planning.estimates import OPENING_STEPS, WARM_OPENING_STEPS
from iadmm_backends.planning.pacing import (
    FirstOrderPace,
    FusedPace,
    NewtonPace,
    OpeningPace,
    Pace,
)
from iadmm_backends.planning.workspace import Workspace
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.newton_system import has_implicit_jacobians
from iadmm_backends.problem.options import FINISHES, Options
from iadmm_backends.problem.point import Point
from iadmm_backends.reductions.reduction import Experience

CLOSE = 1e-2
"""The judged error below which a method starts from the best point, and not from IADMM's."""
_FIRST_STALL_TEST = 500  # steps of IADMM without a finish
_STEPS_OF_A_RETRY, _GROWTH = 200, 4  # of IADMM, and the factor for each further attempt
_SHARP_SPARE = 1e4  # the tight tolerance is a thousandth of `tol`, and IADMM's error flatters
_SWITCH_SECONDS = costs.calls(200)  # to end IADMM, and to price and start another method
_UNASKED = 0.7  # the share of that time which IADMM gets before the price is asked
_SHARE_OF_THE_LIMIT = 0.03  # `max_iter` counts Newton steps too, and must leave room for them
_TYPICAL_BARRIER_STEPS = 12
_WEIGHTED_STEPS, _WEIGHTED_WARM_STEPS = 170, 80  # what IADMM with weights on the rows often takes
_PATIENCE = 40  # Newton steps without progress, in a first attempt
_TYPICAL_STEPS, _TYPICAL_WARM_STEPS = 8, 4  # of semismooth Newton
_SEMISMOOTH_STEPS = 150  # after which a barrier is the better bet, unless its factor is dear
_BARRIER_STEPS_TO_RISK = 1  # on further semismooth steps, which cost several times their model
_FUSED_STEPS = 4000  # before a factor is even analysed: most images are done by then
_PROJECTING_STEPS = 150  # the same where step 1 projects, whose steps are dearer
_LARGE_FINISH = 100  # Newton steps on a problem that suits fused steps
_CHEAP_SECONDS = 2e-4  # a factor for which a landing is not worth a thought
_UNAFFORDABLE = dict.fromkeys(FINISHES, "its linear system is too large") | {
    "interior_point": "an atom has no conic form, or the linear system is too large to factor"
}


@dataclass(slots=True)
class Situation:
    """How a run stands between two legs."""

    space: Workspace
    experience: Experience
    attempt: int
    tol: float
    test_below: float
    """The estimate at which the goal wants a Newton step judged."""
    sharp: bool
    opening: Point | None = None
    """Where IADMM has left off."""
    opening_error: float = 1.0
    best_error: float = math.inf
    will_do: bool = False
    winner: Leg | None = None
    """The leg that has met the goal."""
    is_exact: bool = True
    """Whether the point that did is on its kinks and bounds, and leaves no doubt."""

    @property
    def projects(self) -> bool:
        space = self.space
        return estimates.projection_pays(space.problem) and space.projected.cost() < math.inf


@dataclass(frozen=True)
class Leg:
    name: str
    """As in `solver_stats.phases`, where "iadmm" may also be "pppm"."""
    reason: str
    method: Callable[[Workspace], Method]
    pace: Callable[[Situation], Pace]
    when: Callable[[Situation], bool] = lambda situation: True
    from_best: bool = False
    """Whether it starts from the best point, if that is `CLOSE`."""
    polishes: bool = False
    """Whether it runs after the goal is met, and counts only if it meets the goal again."""


def legs(problem: Composite, options: Options) -> tuple[Leg, ...]:
    """Those that the problem's functions allow. Costs decide at run time which are taken."""
    if not options.finish:
        return (SPLITTING,)
    if isinstance(options.finish, str):
        return (SPLITTING, *_named_finish(problem, options.finish))
    piecewise, barrier = ActiveSet.applies(problem), InteriorPoint.applies(problem)
    allowed = (
        (DUAL, estimates.dual_pays(problem)),
        (SPLITTING, True),
        (PROJECTED, estimates.projection_pays(problem)),
        (SEMISMOOTH, True),
        (BARRIER, barrier),
        (POLISH, piecewise),
    )
    return tuple(leg for leg, applies in allowed if applies)


def require_finish(problem: Composite, options: Options) -> None:
    """Raise `ValueError` if the finish that the user has named cannot take this problem."""
    if isinstance(options.finish, str):
        _named_finish(problem.expanded(), options.finish)


def _named_finish(problem: Composite, name: str) -> tuple[Leg, ...]:
    def refusal(reason: str) -> ValueError:
        return ValueError(f'finish="{name}" cannot solve this model: {reason}.')

    def alone(leg: Leg) -> Leg:
        def is_affordable(now: Situation) -> bool:
            if leg.method(now.space).cost() == math.inf:
                raise refusal(_UNAFFORDABLE[name])
            return True

        return replace(leg, when=is_affordable, pace=_newton_pace(math.inf))

    if name == "interior_point":
        if not InteriorPoint.applies(problem):
            raise refusal("a curved atom needs a matrix whose entries are at hand")
        exact = replace(POLISH, when=lambda now: not now.is_exact)
        return alone(BARRIER), *[exact] * problem.is_piecewise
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


def _opens(now: Situation) -> bool:
    if now.space.options.finish is not True:
        return True
    needless = now.experience.finishing or estimates.prox_is_dear(now.space.problem)
    return bool(now.attempt or not (needless and now.projects))


def _splitting_pace(now: Situation) -> Pace:
    space, warm = now.space, now.experience.solved
    if isinstance(space.options.finish, str):
        return OpeningPace(
            _STEPS_OF_A_RETRY * _GROWTH ** (now.attempt - 1) if now.attempt else OPENING_STEPS
        )
    if space.choice.fused:
        return FusedPace(
            now.tol, _FUSED_STEPS * _GROWTH**now.attempt, partial(_fused_finish, space)
        )
    problem, step = space.problem, space.splitting.cost()
    check = estimates.check_seconds(problem) / step
    if not space.options.finish:
        return FirstOrderPace(now.tol, _FIRST_STALL_TEST * _GROWTH**now.attempt, None, check, 3.0)
    fewest = WARM_OPENING_STEPS if warm else OPENING_STEPS
    if now.attempt:
        fewest = _STEPS_OF_A_RETRY * _GROWTH ** (now.attempt - 1)
    if problem.decomposition_seconds:
        steps = matrices.finish_steps(space)
        fewest = max(fewest, int(matrices.PATIENCE * (steps - matrices.FEW_STEPS)))
        is_sharp = steps < matrices.FEW_STEPS
        return FirstOrderPace(now.tol, fewest, lambda: steps, 1.0, is_sharp=is_sharp)
    if space.choice.projects and not space.is_analysed:
        return FirstOrderPace(now.tol, _PROJECTING_STEPS, partial(_projecting_finish, space), 1.0)
    switch = _SWITCH_SECONDS / step
    most = max(fewest, int(_SHARE_OF_THE_LIMIT * space.options.max_iter))
    fewest = max(fewest, min(int(_UNASKED * switch), most))

    def finish() -> float:
        if now.projects:
            return switch + space.projected.cost() / step
        if problem.h.is_finite or space.system.iterative:
            typical = _TYPICAL_WARM_STEPS if warm and not now.attempt else _TYPICAL_STEPS
            return switch + typical * space.semismooth.cost() / step
        # The interior-point method's own figure would take its set-up.
        solves = 3 * space.splitting.z_step.seconds + costs.passes(100, sum(space.A.shape))
        return 2 * switch + _TYPICAL_BARRIER_STEPS * (space.system.factor_seconds + solves) / step

    pace = FirstOrderPace(now.tol, fewest, finish, check, _SHARP_SPARE if now.sharp else 1.0)
    pace.most = most
    if space.splitting.weighs:
        pace.typical = _WEIGHTED_WARM_STEPS if warm else _WEIGHTED_STEPS
    return pace


def _fused_finish(space: Workspace) -> float:
    """The fused steps that a finish is worth. Without a factor it is no better than they are."""
    if not space.options.finish or space.system.iterative:
        return math.inf
    return _LARGE_FINISH * space.semismooth.cost() / space.fused.cost()


def _projecting_finish(space: Workspace) -> float:
    return 2 * _TYPICAL_STEPS * space.barrier.cost() / space.splitting.cost()


def _newton_pace(most_steps: float, patience: int = 0) -> Callable[[Situation], NewtonPace]:
    def pace(now: Situation) -> NewtonPace:
        idle = patience or _PATIENCE * (now.attempt + 1)
        pace = NewtonPace(now.test_below, most_steps, idle)
        pace.is_sharp = not has_implicit_jacobians(now.space.problem)
        return pace

    return pace


def _semismooth_pace(now: Situation) -> Pace:
    pace, space = _newton_pace(_SEMISMOOTH_STEPS)(now), now.space

    def reprieve() -> float:
        if now.attempt or not _has_barrier(now):
            return math.inf
        if space.problem.decomposition_seconds:
            return 0.0
        return _BARRIER_STEPS_TO_RISK * space.barrier.cost() / space.semismooth.cost()

    pace.reprieve = reprieve
    return pace


def _semismooth_first(now: Situation) -> bool:
    """Its systems hold only the active rows, and an iterative solver copes with them."""
    if now.space.problem.decomposition_seconds:
        return matrices.semismooth_first(now.space)
    if estimates.reorders_often(now.space.problem) and _barrier_is_no_dearer(now):
        return False
    if now.sharp and estimates.is_large_sparse_lp(now.space.problem) and _has_barrier(now):
        return now.space.barrier.cost() > estimates.BARRIER_SECONDS
    return now.space.problem.h.is_finite or now.space.system.iterative


def _barrier_is_no_dearer(now: Situation) -> bool:
    """Than a semismooth step that must analyse a new pattern."""
    space = now.space
    analysis = costs.sparse_analysis(sum(space.A.shape), space.A.cost)
    return _has_barrier(now) and space.barrier.cost() < space.semismooth.cost() + analysis


def _has_barrier(now: Situation) -> bool:
    if now.space.problem.decomposition_seconds:
        return matrices.has_barrier(now.space)
    return InteriorPoint.applies(now.space.problem) and now.space.barrier.cost() < math.inf


def _needs_polish(now: Situation) -> bool:
    if now.winner is SEMISMOOTH:
        return now.sharp and now.space.system.factor_seconds < _CHEAP_SECONDS
    return now.winner is BARRIER and not now.is_exact


DUAL = Leg(
    "projected_newton",
    "on the dual: the variables' terms are strictly convex, and the sparse matrix has few rows",
    lambda space: space.dual,
    _newton_pace(100, patience=30),
    lambda now: not now.attempt and now.space.dual.cost() < math.inf,
)
SPLITTING = Leg(
    "iadmm",
    "the steps above, which are the cheapest, and often finish a small model or a re-solve",
    lambda space: space.fused if space.choice.fused else space.splitting,
    _splitting_pace,
    _opens,
)
PROJECTED = Leg(
    "projected_newton",
    "all but a few rows are smooth, and the other terms are kinks and bounds on the variables",
    lambda space: space.projected,
    _newton_pace(60, patience=10),
    lambda now: now.projects and not now.attempt,
)
SEMISMOOTH = Leg(
    "semismooth_newton",
    "where no row is a constraint, or a factorisation is too dear",
    lambda space: space.semismooth,
    _semismooth_pace,
    lambda now: bool(now.attempt or _semismooth_first(now) or not _has_barrier(now)),
    from_best=True,
)
BARRIER = Leg(
    "interior_point",
    "it takes 10 to 40 steps from any start, if a factorisation is affordable",
    lambda space: space.barrier,
    _newton_pace(300),
    _has_barrier,
)
POLISH = Leg(
    "active_set",
    "to put the solution exactly on its kinks and bounds",
    lambda space: space.active_set,
    _newton_pace(3),
    _needs_polish,
    polishes=True,
)
