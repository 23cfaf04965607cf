"""IADMM or PPPM on a route, as a method."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector
from iadmm_backends.methods import penalty
from iadmm_backends.methods.extrapolation import Extrapolated
from iadmm_backends.methods.iadmm import iadmm
from iadmm_backends.methods.method import Blocks, Progress, Start, Stepwise
from iadmm_backends.methods.pppm import FIRST_SIGMA, SIGMA_FLOOR, Inner, pppm
from iadmm_backends.methods.restarts import Restarts
from iadmm_backends.methods.routes import Route
from iadmm_backends.methods.split import Iterate, Subproblem
from iadmm_backends.methods.subproblems.newton import NewtonStep
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.yardstick import Yardstick


class Splitting(Stepwise):
    def __init__(self, route: Route, z_step: Subproblem, options: Options) -> None:
        self.route, self.z_step, self.rule = route, z_step, options.penalty
        self.problem, self.name = route.problem, route.choice.method.lower()
        self.extrapolates = bool(options.finish)
        self.restarts = options.restarts and self.rule == "adaptive"
        self._run: Iterator[Iterate] | None = None

    def cost(self) -> float:
        own = costs.calls(50) + costs.passes(15, self.z_step.M.shape[0])
        return own + self.z_step.seconds + self.route.problem.decomposition_seconds

    def start(self, start: Start) -> int:
        self._is_detailed, (m, n) = start.is_detailed, self.z_step.M.shape
        self._ends = np.cumsum([super().start(start), m, n])
        return int(self._ends[-1] + m if start.is_detailed else self._ends[0])

    def _state(self, progress: Progress) -> Vector:
        if not (self._is_detailed and (iterate := progress.iterate)):
            return progress.x
        return np.concatenate((progress.x, iterate.y, iterate.z, iterate.multiplier))

    def variables(self, state: Vector) -> Vector:
        return state[: self.problem.columns]

    def blocks(self, state: Vector, yardstick: Yardstick, level: Vector) -> Blocks | None:
        _, y, z, multiplier = np.split(state, self._ends)
        return self.route.unscaled(Iterate(y, z, multiplier, math.nan), yardstick, level)

    def steps(self, start: Start) -> Iterator[Progress]:
        if not (start.resume and self._run):
            self._run = self._iterates(start)
        for iterate in self._run:
            primal, dual = iterate.primal_residual, iterate.dual_residual
            if not primal + dual < math.inf:
                self._run = None
                raise np.linalg.LinAlgError("IADMM has overflowed")
            candidates: Callable[[], list[Point]] = partial(self._candidates, iterate)
            yield Progress(
                self.route.x(iterate), primal, dual, max(primal, dual), candidates, iterate
            )

    def _candidates(self, iterate: Iterate) -> list[Point]:
        return [self.route.point(iterate)]

    def _iterates(self, start: Start) -> Iterator[Iterate]:
        self.z_step.reset()
        split, first = self.route.split(self.z_step), self.route.iterate(start.point, start.beta)
        inner: Inner = Extrapolated() if self.extrapolates else iadmm
        run = Restarts(inner=inner) if self.restarts else iadmm
        if self.route.choice.method == "IADMM":
            return run(split, first, penalty.RULES[self.rule])
        # Where each new proximal weight costs a factorisation, it starts at its floor.
        sigma = FIRST_SIGMA if isinstance(self.z_step, NewtonStep) else SIGMA_FLOOR
        return pppm(split, first, penalty.RULES[self.rule], sigma, run)
