"""IADMM or PPPM on a route, as a method."""

from __future__ import annotations

import math

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.methods.iadmm.loop import Loop
from iadmm_backends.methods.iadmm.prox_costs import prox_seconds
from iadmm_backends.methods.iadmm.routes import Route
from iadmm_backends.methods.iadmm.steps import FactoredStep, InterpretedStep, Step
from iadmm_backends.methods.method import Blocks, Method, Start
from iadmm_backends.paper.pppm import FIRST_SIGMA, SIGMA_FLOOR
from iadmm_backends.paper.split import Iterate
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

_LEAST_PERIOD = 15  # steps between two changes of the weights
_STEPS_A_FACTOR = 2.0  # in time, between two changes of the weights
_STRIDE = 4  # steps between two extrapolations
_EXPENSIVE_STEP = 12  # times the loop's own work: from here, each step is extrapolated


class Splitting(Method):
    def __init__(self, route: Route, z_step: Step, options: Options) -> None:
        self.route, self.z_step, self.rule = route, z_step, options.penalty
        self.problem, self.name = route.problem, route.choice.method.lower()
        self.jumps = options.restarts and self.rule == "adaptive"
        self.weighs = self.jumps and z_step.holds_penalty and route.has_constraints
        """Whether restarts give each row a weight of its own."""
        self._loop: Loop | None = None
        self._shape = z_step.rows, z_step.columns
        own = costs.calls(0.3) + costs.passes(8, z_step.rows + z_step.columns)
        self._seconds = own + z_step.seconds + prox_seconds(self.problem)
        self._stride = 1 if self._seconds > _EXPENSIVE_STEP * own else _STRIDE
        if self.weighs and isinstance(z_step, FactoredStep):
            factor = z_step.factor_seconds
            self._period = max(_LEAST_PERIOD, _STEPS_A_FACTOR * factor / self._seconds)
            self._seconds += factor / (2 * self._period)  # about every other period ends in one

    def cost(self) -> float:
        return self._seconds

    def start(self, start: Start) -> int:
        if not (start.resume and self._loop):
            self._loop = self._new_loop(start)
        m, n = self._shape
        self._first, width = (0, 2 * m + n) if start.is_detailed else self.route.recorded(m, n)
        self._tol = start.tol
        return width

    def _new_loop(self, start: Start) -> Loop:
        route, z_step, sigma = self.route, self.z_step, 0.0
        y_step, (f, g, b) = route.y_step(), route.blocks()
        y_step.bind(f)
        z_step.bind(g)
        if self.name == "pppm":
            # Where each new proximal weight costs a factorisation, it starts at its floor.
            is_newton = isinstance(z_step, InterpretedStep) and not route.choice.projects
            sigma = FIRST_SIGMA if is_newton else SIGMA_FLOOR
        first = route.iterate(start.point, start.beta)
        loop = Loop(y_step, z_step, b, first, self.rule, route.choice.sigma_g, sigma)
        if self.jumps:
            loop.allow_restarts()
            loop.allow_extrapolation(self._stride)
        if self.weighs and isinstance(z_step, FactoredStep):
            loop.allow_weights(route.groups, z_step.weights, self._period)
        return loop

    def run(self, log: StepLog) -> bool:
        loop, self._loop = self._loop, None  # one that has failed cannot go on
        assert loop
        loop.run(log, self._first)
        self._loop = loop
        if isinstance(self.z_step, FactoredStep):
            self.z_step.weights = loop.weights if log.error <= self._tol else None
        return True

    def release(self) -> None:
        """Give up the loop and the factor. The logged steps can still be read."""
        del self.z_step
        self._loop = None

    def candidates(self) -> list[Point]:
        assert self._loop
        return [self.route.point(self._loop.iterate)]

    def _iterate(self, state: Vector) -> Iterate:
        m, n = self._shape
        if state.size < 2 * m + n:
            return Iterate(state, state, state, math.nan)  # it is the part that holds `x`
        return Iterate(state[m + n :], state[m : m + n], state[:m], math.nan)

    def variables(self, state: Vector) -> Vector:
        return self.route.x(self._iterate(state))

    def blocks(self, state: Vector, scales: ResidualScales, level: Vector) -> Blocks | None:
        return self.route.unscaled(self._iterate(state), scales, level)
