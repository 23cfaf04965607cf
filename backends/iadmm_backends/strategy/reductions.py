"""The reductions in the order in which they are tried, each with its reason and its condition."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Literal

from iadmm_backends.methods.iadmm.routes import SplitChoice
from iadmm_backends.presolve.active_rows import ActiveRows
from iadmm_backends.presolve.classical import ClassicalPresolve
from iadmm_backends.presolve.compression import Compression
from iadmm_backends.presolve.facial import FacialReduction
from iadmm_backends.presolve.idle_constraints import IdleConstraints
from iadmm_backends.presolve.low_rank import LowRank
from iadmm_backends.presolve.proximal_newton import ProximalNewton
from iadmm_backends.presolve.reduction import Reduction
from iadmm_backends.presolve.working_set import WorkingSet
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.strategy import estimates


@dataclass(frozen=True)
class ReductionRule:
    """A reduction, with its reason and its condition."""

    name: str
    reason: str
    make: Callable[[Composite, ResidualScales], Reduction]
    suits: Callable[[Composite], bool]
    """Whether it applies, and pays. Every solve asks, so a "no" must be cheap."""
    is_allowed: Callable[[Options, SplitChoice], bool] = lambda options, split: True
    changes: Literal["size", "bounds", "form"] = "size"
    """What differs in its parts. They keep the split unless it is their form."""
    inside: tuple[ReductionRule, ...] | None = None
    """The reductions to try on its parts, if not all the later ones."""


def _is_automatic(options: Options, split: SplitChoice) -> bool:
    """A user who names the methods wants them on the model itself."""
    return options.is_automatic


FACIAL = ReductionRule(
    "facial reduction",
    "Facial reduction first shrinks the semidefinite cones that have no interior.",
    FacialReduction,
    FacialReduction.applies,
    _is_automatic,
    changes="form",
)
CLASSICAL = ReductionRule(
    "classical presolve",
    "A presolve first removes fixed variables, free column singletons, and the rows that are "
    "implied, forcing, singletons or duplicates.",
    ClassicalPresolve,
    estimates.presolve_pays,
    changes="bounds",
)
WORKING_SET = ReductionRule(
    "working set",
    "The steps run on a working set of the variables, which grows until the stop holds for all.",
    lambda problem, scales: WorkingSet(
        problem, scales, partial(estimates.batch, problem), estimates.most_columns(problem)
    ),
    lambda problem: estimates.working_set_pays(problem) and WorkingSet.applies(problem),
    lambda options, split: not split.folds,  # folding ties all the columns
)
PROXIMAL_NEWTON = ReductionRule(
    "proximal Newton",
    "The steps run on quadratic models of the smooth losses, with all other terms as they are.",
    lambda problem, scales: ProximalNewton(problem, scales, estimates.models_compress(problem)),
    lambda problem: estimates.quadratic_models_pay(problem) and ProximalNewton.applies(problem),
    lambda options, split: options.finish is True,
    inside=(WORKING_SET,),  # the others would guess anew for every model
)
COMPRESSION = ReductionRule(
    "compression",
    "The rows of squares are first compressed to a triangle.",
    Compression,
    lambda problem: Compression.applies(problem) and estimates.compression_pays(problem),
)
ACTIVE_ROWS = ReductionRule(
    "active rows",
    "The steps run on a sample of the rows, and then on those near their kink.",
    ActiveRows,
    lambda problem: estimates.active_rows_pay(problem) and ActiveRows.applies(problem),
)
IDLE_CONSTRAINTS = ReductionRule(
    "idle constraints",
    "The steps first leave out the curved constraints that hold far around the origin.",
    IdleConstraints,
    IdleConstraints.applies,
)
LOW_RANK = ReductionRule(
    "low rank",
    "The matrix has a low rank, so a new variable stands between its two factors.",
    LowRank,
    LowRank.applies,
    _is_automatic,
    changes="form",
)
REDUCTIONS = (
    FACIAL,
    LOW_RANK,
    CLASSICAL,
    PROXIMAL_NEWTON,
    WORKING_SET,
    COMPRESSION,
    ACTIVE_ROWS,
    IDLE_CONSTRAINTS,
)
"""Outermost first."""
