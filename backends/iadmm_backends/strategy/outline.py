"""A plan in enough detail to write its steps down. Nothing is solved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.methods.iadmm.routes import make_route
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.strategy.phases import PhaseRule
from iadmm_backends.strategy.plan import Plan
from iadmm_backends.strategy.reductions import ReductionRule
from iadmm_backends.strategy.split import SPLITS
from iadmm_backends.strategy.workspace import Workspace


@dataclass(frozen=True, eq=False)
class Outline:
    """In the user's units, where equilibration shows as two diagonal metrics."""

    method: str
    route: str
    sigma_g: float
    reason: str
    lifted: bool
    folded: Vector
    """Which rows are squares that belong to `g`."""
    z_step: str
    row_weights: Vector
    """`W`: the penalty term is `beta/2 |By + Cz - b|_W^2`, and step 3 adds `gamma beta W` times
    the violation."""
    z_weights: Vector
    """`V`: PPPM adds `sigma/2 |z - z_k|_V^2`, and `Q` is `q_bound V`, less `C'WC` if linearised."""
    scaled_sigma: float
    """The modulus in the metric `V`. With `bound`, it sets the penalty's interval."""
    bound: float = 1.0
    """At least `lambda_max(C'WC + Q)` in the metric `V`; with reductions, that of a first part."""
    q_bound: float = 0.0
    holds_penalty: bool = False
    """Whether the z-step is factorised, so that the adaptive rule moves only by restarts."""
    reductions: tuple[ReductionRule, ...] = ()
    """Those that lead to that first part."""
    phases: tuple[PhaseRule, ...] = ()
    slacks: bool = False
    """Whether the variables outside the spectral functions belong to `f`, with the rows."""
    projects: bool = False
    """Whether `y` is a copy of `z`, and `f` keeps it on the equations."""
    lost: tuple[tuple[str, str], ...] = ()
    """The other splits in the order in which they were weighed, each with why it lost."""
    schedule: str = ""
    """For linearised steps, "climbing", "falling" or "averaging"."""
    weighs: bool = False
    """Whether restarts move `W` too."""


def of_one_prox(problem: Composite) -> Outline:
    sigma, none = float((problem.ridge + problem.r.moduli).min()), np.zeros(0)
    reason, ones = "The model is one prox, which the first z-step takes.", np.ones(problem.columns)
    return Outline("IADMM", "primal", sigma, reason, False, none > 0, "prox", none, ones, sigma)


def of_plan(problem: Composite, scales: ResidualScales, plan: Plan, sigma_g: float) -> Outline:
    """For an equilibrated problem. `sigma_g` is the modulus before equilibration."""
    split, cost, reductions = plan.split, scales.cost_unit, []
    units, folded = make_route(problem, split).units(scales), problem.square_rows & split.folds
    while plan.reductions:
        if part := plan.reductions[0].make(problem, scales).sample():
            reductions.append(plan.reductions[0])
            problem, scales = part.problem, part.scales
        plan = plan.below(problem)
    space, schedule = Workspace(problem, split, plan.options), ""
    if split.linearised:
        name, bound, held = "linearised", float(space.linearised.stepper.bounds.sum()), False
        q_bound, schedule = bound, space.linearised.schedule
    else:
        step = space.splitting.z_step
        name, bound, q_bound, held = step.name, step.bound, step.q_bound, step.holds_penalty
    return Outline(
        split.method,
        split.route,
        sigma_g,
        split.reason,
        split.lifted,
        folded,
        name,
        row_weights=units.multiplier / units.y,
        z_weights=1.0 / (cost * units.z**2),
        scaled_sigma=split.sigma_g,
        bound=bound,
        q_bound=q_bound,
        holds_penalty=held,
        schedule=schedule,
        weighs=not split.linearised and space.splitting.weighs,
        reductions=tuple(reductions),
        phases=plan.phases,
        slacks=split.slacks,
        projects=split.projects,
        lost=tuple((name, split.lost[name]) for name in SPLITS if name in split.lost),
    )
