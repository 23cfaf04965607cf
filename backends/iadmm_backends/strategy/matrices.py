"""What a finish is worth, where each step of IADMM decomposes a matrix."""

from __future__ import annotations

import math

from iadmm_backends import settings
from iadmm_backends.core import costs
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.newton_system import has_implicit_jacobians
from iadmm_backends.strategy.workspace import Workspace


def finish_steps(space: Workspace) -> float:
    """The steps of IADMM that take as long as the best finish."""
    problem, step = space.problem, space.splitting.cost()
    steps = settings.ITERATIVE_FINISH * (settings.TIED_SLOWDOWN if space.choice.slacks else 1.0)
    if settings.SPECTRAL_BARRIER_STEPS * _least_barrier_seconds(
        problem
    ) < steps * step and has_barrier(space):
        if not semismooth_first(space):
            steps = settings.SPECTRAL_BARRIER_STEPS * space.barrier.cost() / step
        is_linear = problem.r.is_indicator and problem.h.is_indicator and not problem.ridge.all()
        steps *= settings.UNPROVED_WORTH if is_linear else 1.0
    return steps


def semismooth_first(space: Workspace) -> bool:
    """Whether its steps are the finish. Without constraints in the rows they seldom fail."""
    if not has_barrier(space):
        return True
    iterative = settings.ITERATIVE_FINISH * space.splitting.cost()
    return (
        space.problem.h.is_finite
        and settings.SPECTRAL_BARRIER_STEPS * space.barrier.cost() > iterative
    )


def has_barrier(space: Workspace) -> bool:
    """It looks at the sizes first, since the conic form of a large matrix is itself expensive."""
    most = (
        settings.OUT_OF_REACH
        * settings.ITERATIVE_FINISH
        * space.splitting.cost()
        / settings.SPECTRAL_BARRIER_STEPS
    )
    if not (space.barrier.applies(space.problem) and _least_barrier_seconds(space.problem) < most):
        return False
    return space.barrier.cost() < (most if has_implicit_jacobians(space.problem) else math.inf)


def _least_barrier_seconds(problem: Composite) -> float:
    """A step factors a matrix that is dense on all the unknowns of any one spectral function.

    Only a cone that holds a variable can trade those for the rows.
    """
    order = 0
    for index, f in problem.r.others:
        if f.decomposition_seconds:
            is_held = f.is_indicator and not problem.ridge[index].any()
            order = max(order, min(f.width, problem.rows) if is_held else f.width)
    for _, f in problem.h.others:
        if f.decomposition_seconds:
            order = max(order, min(f.width, problem.columns))
    return costs.dense_factor(order)
