"""The plan of a solve, as a value: `run` executes it, and `explain()` prints it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

from iadmm_backends.methods.iadmm.routes import SplitChoice
from iadmm_backends.planning import estimates, fusing, projecting
from iadmm_backends.planning.legs import Leg, legs
from iadmm_backends.planning.split import choose_split
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.yardstick import Yardstick
from iadmm_backends.reductions.active_rows import ActiveRows
from iadmm_backends.reductions.compression import Compression
from iadmm_backends.reductions.idle_constraints import IdleConstraints
from iadmm_backends.reductions.reduction import Reduction
from iadmm_backends.reductions.refinement import (
    Look,
    balance,
    cap,
    follow_chains,
    orthogonalise,
    resize,
    shift,
)
from iadmm_backends.reductions.working_set import WorkingSet


@dataclass(frozen=True)
class Stage:
    """A reduction, with its reason and its condition."""

    name: str
    reason: str
    make: Callable[[Composite, Yardstick], Reduction]
    suits: Callable[[Composite], bool]


WORKING_SET = Stage(
    "working set",
    "The steps run on a working set of the variables, which grows until the stop holds for all.",
    lambda problem, yardstick: WorkingSet(
        problem, yardstick, partial(estimates.batch, problem), estimates.most_columns(problem)
    ),
    lambda problem: estimates.working_set_pays(problem) and WorkingSet.applies(problem),
)
COMPRESSION = Stage(
    "compression",
    "The rows of squares are first compressed to a triangle.",
    Compression,
    lambda problem: Compression.applies(problem) and estimates.compression_pays(problem),
)
ACTIVE_ROWS = Stage(
    "active rows",
    "The steps run on a sample of the rows, and then on those near their kink.",
    ActiveRows,
    lambda problem: estimates.active_rows_pay(problem) and ActiveRows.applies(problem),
)
IDLE_CONSTRAINTS = Stage(
    "idle constraints",
    "The steps first leave out the curved constraints that hold far around the origin.",
    IdleConstraints,
    IdleConstraints.applies,
)
STAGES = (WORKING_SET, COMPRESSION, ACTIVE_ROWS, IDLE_CONSTRAINTS)
"""Outermost first."""


@dataclass(frozen=True)
class Retry:
    """A run in new variables. With no `looks`, the same methods run again with more patience."""

    looks: tuple[Look, ...]
    needs: Look | None = None
    """The run is left out if this would change nothing."""
    from_farthest: bool = False
    """Whether it starts where the last run was heading, and not from the best point."""


CAPPED = Retry((cap, balance), needs=cap)
REBASED = Retry((orthogonalise, balance), needs=orthogonalise)
BALANCED = Retry((balance,))
RECENTRED = Retry((shift, orthogonalise, balance))
BOTH = Retry((shift, cap, orthogonalise, balance), needs=cap)
CHAINED = Retry((follow_chains,), needs=follow_chains)
RESIZED = Retry((resize,), needs=resize, from_farthest=True)
PATIENT = Retry(())
RETRIES = (
    *(REBASED, CAPPED, BALANCED, RECENTRED, CHAINED, RESIZED, PATIENT),
    *(BOTH, RECENTRED, RESIZED, PATIENT),
    *(RECENTRED, RESIZED, PATIENT),
)


def retries(
    problem: Composite, options: Options, was_refuted: Callable[[], bool]
) -> Iterator[Retry]:
    """The further runs, for as long as there is no answer."""
    if options.finish:
        yield from RETRIES[:2]
        # The data tell little of a curved function's units, and each run shows some more orders.
        yield from (RESIZED, RESIZED) * (not problem.is_piecewise)
        yield from RETRIES[2:]
        return
    # IADMM alone is often just slow, and goes on to `max_iter`. It takes new variables only where
    # the data plainly call for them, or where it has converged to a wrong point.
    yield from (REBASED, CAPPED)
    others = iter(RETRIES[RETRIES.index(RECENTRED) :])
    while True:
        yield next(others, PATIENT) if was_refuted() else PATIENT


@dataclass(frozen=True)
class Plan:
    options: Options
    split: SplitChoice
    stages: tuple[Stage, ...]
    """The first applies to the problem. Each later one is tried on the parts of those before it,
    and on the problem itself once they have no more to offer."""
    legs: tuple[Leg, ...]

    def below(self, problem: Composite) -> Plan:
        """For a part that the first stage has made."""
        stages = _from_first_that_suits(self.stages[1:], problem)
        split = replace(self.split, fused=not stages and fusing.pays(problem, self.options))
        return replace(self, split=split, stages=stages, legs=legs(problem, self.options))

    def without_stages(self) -> Plan:
        return replace(self, stages=())


def make_plan(problem: Composite, yardstick: Yardstick, options: Options) -> Plan:
    """For an equilibrated problem."""
    split = choose_split(problem, yardstick.moduli, options)
    stages = STAGES[split.folds :] if options.working_set else ()  # folding ties all the columns
    stages = _from_first_that_suits(stages, problem)
    if fusing.pays(problem, options, is_staged=bool(stages)):
        split, stages = fusing.split(problem, split), ()
    elif not stages:
        split = projecting.weighed(problem, split, options)
    return Plan(options, split, stages, legs(problem, options))


def _from_first_that_suits(stages: tuple[Stage, ...], problem: Composite) -> tuple[Stage, ...]:
    return next((stages[k:] for k, stage in enumerate(stages) if stage.suits(problem)), ())
