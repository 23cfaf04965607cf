"""A primal-dual interior-point method, for problems whose functions all have conic forms.

On degenerate problems and at curved constraints, semismooth Newton changes its active set a few
entries at a time. A barrier smooths all kinks, bounds and cones, and vanishes in 10 to 40 steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial

import numpy as np

from iadmm_backends.cones.form import Form
from iadmm_backends.cones.semidefinite import Semidefinite
from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import stacked
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.choice import direct_system
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.barrier.iterate import Iterate
from iadmm_backends.methods.barrier.lifting import Lifted, conic_form, lift
from iadmm_backends.methods.barrier.semidefinite import semidefinite_system
from iadmm_backends.methods.barrier.steps import HomogeneousPath, Path
from iadmm_backends.methods.method import Progress, Start, Stepwise
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_OVERFLOWING = 1e60
_SHORT, _MOST_SHORT_STEPS = 1e-3, 8
_GAP_MARGIN = 3.0  # the judge finds about the same gap, so a test above the tolerance is wasted
_SNAP = 1e-2  # the step of the prox that decides which entries rest on a kink or a bound
_SOLVES_A_STEP = 4
_CALLS_A_STEP, _PASSES_A_STEP = 150, 60


class Barrier(Stepwise):
    """Everything is made on first use. A piecewise problem needs no lifting, and takes the system
    of its own matrices from `shared`, if that is given."""

    name = "interior_point"

    def __init__(
        self, problem: Composite, shared: Callable[[], System | None] | None = None
    ) -> None:
        self.problem, self._shared = problem, shared
        self.is_piecewise = problem.is_piecewise

    @staticmethod
    def applies(problem: Composite) -> bool:
        """A function without a conic form shows only in the `cost`."""
        P, A = problem.P, problem.A
        return problem.is_piecewise or (A.explicit and (P is None or P.explicit))

    @cached_property
    def _form(self) -> Form | None:
        return conic_form(self.problem)

    @cached_property
    def _lifted(self) -> Lifted:
        if self.is_piecewise:
            return Lifted(self.problem, self.problem.rows, [])
        assert self._form
        return lift(self.problem, self._form)

    @cached_property
    def system(self) -> System | None:
        """None where the method does not apply, or no factorisation is affordable."""
        if self.is_piecewise and self._shared:
            return self._shared()
        if not (self.is_piecewise or self._form):
            return None
        problem = self._lifted.problem
        if self._form and any(cones.kind is Semidefinite for cones in self._form.cones):
            return semidefinite_system(self._lifted)
        return direct_system(problem.P, problem.A, stiff=True, like=_pattern(self._lifted))

    def cost(self) -> float:
        """The modelled time of a step; infinite if there can be none. This analyses the system."""
        if not (system := self.system):
            return math.inf
        overhead = costs.calls(_CALLS_A_STEP) + costs.passes(_PASSES_A_STEP, sum(system.A.shape))
        return overhead + system.factor_seconds + _SOLVES_A_STEP * system.solve_seconds

    def steps(self, start: Start) -> Iterator[Progress]:
        """Yield after each step, until the steps stall or the iterates diverge."""
        assert self.system
        n, raised = self.problem.columns, self._raised(start.point)
        iterate = Iterate(self._lifted, self.system, *raised)
        iterate.measure()
        short_steps, path = 0, (HomogeneousPath if self._lifted.cones else Path)(iterate)
        while short_steps < _MOST_SHORT_STEPS and iterate.safety < 1e12:
            try:
                length = path.step()
            except np.linalg.LinAlgError:
                iterate.safety *= 100.0
                iterate.measure()
                continue
            short_steps = short_steps + 1 if length < _SHORT else 0
            primal, dual, gap = iterate.measure()
            if not (sum(iterate.sizes) < _OVERFLOWING and (following := path.followed())):
                return
            path = following
            candidates = partial(self._candidates, iterate, path.scale)
            error = max(primal, dual, _GAP_MARGIN * gap)
            yield Progress(iterate.x[:n], primal, dual, error, candidates)
            if iterate.degree and iterate.mu < 1e-30:
                return

    def _raised(self, start: Point) -> tuple[Vector, Vector]:
        """The start's `x` and multiplier, in the lifted problem."""
        multiplier = np.concatenate((start.w, start.y))
        if self.is_piecewise:
            return start.x, multiplier
        extra = np.zeros(self._lifted.problem.columns - start.x.size)
        w, y = start.w * self.problem.r.in_base, self._lifted.guess(multiplier)
        return np.concatenate((start.x, extra)), np.concatenate((w, extra, y))

    def _candidates(self, iterate: Iterate, scale: float) -> Iterator[Point]:
        """First with the entries that are all but on a kink or a bound put exactly there."""
        try:
            z, multiplier = iterate.balanced(scale)
        except np.linalg.LinAlgError:
            z, multiplier = iterate.z, iterate.multiplier
        problem, columns = self.problem, self._lifted.problem.columns
        n, r = problem.columns, problem.r.base
        x, u, w, y = z[:n], z[columns:], r.nearest_slope(multiplier[:n]), multiplier[columns:]
        snapped = r.prox(x + _SNAP * w, _SNAP)
        pinned = (snapped == r.kink) | (snapped == r.lower) | (snapped == r.upper)
        if not self.is_piecewise:
            both = self._lifted.multiplier(y, n + problem.rows)
            x = x.copy()
            for index, oracle in problem.r.others:
                x[index] = oracle.nearest_finite(x[index])
            u, w, y = problem.A @ x + problem.b, w + both[:n], both[n:]
        inside = r.clip(x)
        if (pinned := pinned & (snapped != inside)).any():
            yield Point(np.where(pinned, snapped, inside), w, u, y, interior=True)
        yield Point(inside, w, u, y, interior=True)


def _pattern(lifted: Lifted) -> Curvature | None:
    """Weights for the rows, with the structure that those of every step will have."""
    if not lifted.cones:
        return None
    parts = [cone().pattern() for cone in lifted.cones]
    first = [Structured(np.ones(lifted.piecewise_rows))] if lifted.piecewise_rows else []
    return stacked([*first, *parts]).inverse()
