"""Counts the steps of a solve, keeps their history, calls the callback, and enforces the limits."""

from __future__ import annotations

import math
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.methods.method import Method, Progress
from iadmm_backends.methods.splitting import Splitting
from iadmm_backends.problem.judge import Assessment
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.results import Step
from iadmm_backends.problem.yardstick import Yardstick

_KEPT_ENTRIES = 1_000_000  # of all the iterates in a history, and again in the trail
_SMALL = 1000  # entries of one iterate
_LONGEST_TRAIL = 200  # steps: weighing them must take little time beside the solve
_GRACE = 0.02  # of the time limit, for the same

Lift = Callable[[Vector], Vector]


class Monitor:
    def __init__(self, options: Options, size: int) -> None:
        self.options = options
        self.started = time.perf_counter()
        self._deadline = time.perf_counter() + (options.time_limit or math.inf)
        self.history: list[Step] = []
        self.counts = {"iadmm": 0, "newton": 0}
        self.halted = ""
        """Why the solve must stop, once it must."""
        self.yardstick: Yardstick | None = None
        self.level = np.empty(0)
        """What was taken from the rows' offset before the scaling."""
        self._cost, self._late_factors = 1.0, 0
        self._steps_kept = _KEPT_ENTRIES // size if size <= _SMALL else 0
        self._lifts: tuple[Lift, ...] = ()
        length = min(_KEPT_ENTRIES // size + 1, _LONGEST_TRAIL)
        self._trail: deque[tuple[tuple[Lift, ...], Vector]] = deque(maxlen=length)
        self._errors = np.geterr()

    @contextmanager
    def within(self, lift: Lift, cost: float = 1.0) -> Iterator[None]:
        """While a derived problem is solved, `lift` maps its `x` to that of the problem above.

        `cost` is the factor on its objective, and NaN hides that objective.
        """
        above = self._lifts, self._cost
        self._lifts, self._cost = (lift, *self._lifts), self._cost * cost
        try:
            yield
        finally:
            self._lifts, self._cost = above

    def recent(self) -> Iterator[Vector]:
        """The variables of the last steps, in the equilibrated problem, the latest first."""
        return (_lifted(x, lifts) for lifts, x in reversed(self._trail))

    def record(
        self, progress: Progress, assessment: Assessment | None, method: Method, is_first: bool
    ) -> None:
        assert self.yardstick
        iterate, yardstick = progress.iterate, self.yardstick
        step = Step(
            "iadmm" if iterate else "newton", 0, progress.primal_residual, progress.dual_residual
        )
        step.error = progress.error
        if iterate:
            step.beta, step.interval = iterate.beta, iterate.interval
            step.event, step.sigma = iterate.event, iterate.sigma
        elif is_first:
            step.event = "finish"
        if assessment and not math.isnan(self._cost):
            step.objective = assessment.objective / (self._cost * yardstick.cost_unit)
            step.gap = assessment.gap
        self._trail.append((self._lifts, progress.x))
        if self.shows_points:
            step.x = _lifted(progress.x, self._lifts) / yardstick.column_units
            if iterate and isinstance(method, Splitting) and not self._lifts:
                blocks = method.route.unscaled(iterate, yardstick, self.level)
                step.y, step.z, step.multiplier = blocks
        self.add(step)

    @property
    def shows_points(self) -> bool:
        """Whether anyone will see the variables of the next step."""
        return len(self.history) < self._steps_kept or self.options.callback is not None

    def add(self, step: Step) -> None:
        options = self.options
        self.counts[step.kind] += 1
        self.history.append(step)
        step.iteration, step.seconds = len(self.history), time.perf_counter() - self.started
        if options.callback:
            with np.errstate(**self._errors):
                if options.callback(step):
                    self.halted = "callback"
            if step.iteration > self._steps_kept:
                self.history[-1] = replace(step, x=None, y=None, z=None, multiplier=None)
        if step.iteration >= options.max_iter:
            self.halted = self.halted or "max_iter"
        self.is_out_of_time()

    def is_out_of_time(self) -> bool:
        if self.options.time_limit is None or time.perf_counter() < self._deadline:
            return False
        self.halted = self.halted or "time_limit"
        return True

    def is_well_past_its_time(self) -> bool:
        """Whether even the choice of the best point must stop."""
        return time.perf_counter() > self._deadline + _GRACE * (self.options.time_limit or 0.0)

    def may_factor(self) -> bool:
        """For work outside the steps. The last step's point may have one factor for its proof."""
        self._late_factors += bool(self.halted)
        return not self.is_out_of_time() and self._late_factors <= 1


def _lifted(x: Vector, lifts: tuple[Lift, ...]) -> Vector:
    for lift in lifts:
        x = lift(x)
    return x
