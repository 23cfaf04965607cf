"""The plan of a solve, as a value: the runner executes it, and `explain()` prints it."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

from iadmm_backends.core.arrays import Vector
from iadmm_backends.methods.iadmm.routes import SplitChoice
from iadmm_backends.presolve.reconditioning import (
    Reconditioner,
    balance,
    cap,
    follow_chains,
    orthogonalise,
    resize,
    shift,
)
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.strategy import linearising, projecting
from iadmm_backends.strategy.phases import PhaseRule, phases
from iadmm_backends.strategy.reductions import REDUCTIONS, ReductionRule
from iadmm_backends.strategy.split import choose_split, with_new_bounds


@dataclass(frozen=True)
class Retry:
    """A run in new variables. With no `changes`, the same methods run again with more patience."""

    changes: tuple[Reconditioner, ...]
    needs: Reconditioner | None = None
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
    reductions: tuple[ReductionRule, ...]
    """The first applies to the problem. Each later one is tried on the parts of those before it,
    and on the problem itself once they have no more to offer."""
    phases: tuple[PhaseRule, ...]

    def below(self, problem: Composite) -> Plan:
        """For a part that the first reduction has made."""
        first, reductions = self.reductions[0], self.reductions[1:]
        if first.changes == "form":
            return _plan(problem, problem.ridge, self.options, reductions)
        if first.inside is not None:
            reductions = tuple(rule for rule in reductions if rule in first.inside)
        reductions = _from_first_that_suits(reductions, problem)
        split = replace(
            self.split, linearised=not reductions and linearising.pays(problem, self.options)
        )
        if first.changes == "bounds" and not (reductions or split.linearised):
            split = projecting.weighed(problem, with_new_bounds(problem, split), self.options)
        return replace(
            self, split=split, reductions=reductions, phases=phases(problem, self.options)
        )

    def still_suits(self, old: Composite, new: Composite) -> bool:
        """For new values, with the matrices and the ridge of the problem that it was made for.
        Whether a reduction applies depends on the values."""
        return not self.reductions and new.r.is_like(old.r) and new.h.is_like(old.h)

    def without_reductions(self) -> Plan:
        return replace(self, reductions=())


def make_plan(problem: Composite, scales: ResidualScales, options: Options) -> Plan:
    """For an equilibrated problem."""
    return _plan(problem, scales.moduli, options, REDUCTIONS)


def _plan(
    problem: Composite, moduli: Vector, options: Options, rules: tuple[ReductionRule, ...]
) -> Plan:
    split = choose_split(problem, moduli, options)
    reductions = tuple(r for r in rules if options.working_set and r.is_allowed(options, split))
    reductions = _from_first_that_suits(reductions, problem)
    if linearising.pays(problem, options, is_reduced=bool(reductions)):
        split, reductions = linearising.split(problem, split), ()
    elif not reductions:
        split = projecting.weighed(problem, split, options)
    return Plan(options, split, reductions, phases(problem, options))


def _from_first_that_suits(
    reductions: tuple[ReductionRule, ...], problem: Composite
) -> tuple[ReductionRule, ...]:
    return next(
        (reductions[k:] for k, reduction in enumerate(reductions) if reduction.suits(problem)), ()
    )
