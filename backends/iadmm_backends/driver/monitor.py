"""Keeps the log of each phase, calls the callback, and enforces the limits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.step_log import EVENTS, StepLog
from iadmm_backends.methods.method import Method
from iadmm_backends.problem.checker import Residuals
from iadmm_backends.problem.history import History, PhaseLog, Step
from iadmm_backends.problem.options import Options
from iadmm_backends.problem.residual_scales import ResidualScales
from iadmm_backends.problem.results import Solution

_KEPT_ENTRIES, _RECENT_ENTRIES = 1_000_000, 300_000  # of a history, and of a phase's last steps
_SMALL = 1000  # variables and rows, up to which a history keeps its iterates
_LARGE = 50_000  # entries of a state, from which a copy at each step would show
_LONGEST_TRAIL = 200  # steps: weighing them must take little time beside the solve
_GRACE = 0.02  # of the time limit, for the same

Lift = Callable[[Vector], Vector]


class Monitor:
    def __init__(self, options: Options, size: int) -> None:
        self.options = options
        self.started = time.perf_counter()
        self.deadline = self.started + (options.time_limit or math.inf)
        self.halted = ""
        """Why the solve must stop, once it must."""
        self.scales: ResidualScales | None = None
        self.level = np.empty(0)
        """What was taken from the rows' offset before the scaling."""
        self.steps = 0
        self._logs: list[PhaseLog] = []
        self._trail: list[tuple[StepLog, Method, tuple[Lift, ...]]] = []
        self._cost, self._late_factors, self._before = 1.0, 0, 0
        self._steps_kept = _KEPT_ENTRIES // size if size <= _SMALL else 0
        self._lifts: tuple[Lift, ...] = ()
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

    def history(self) -> History:
        return History(self._logs)

    def recent(self) -> Iterator[Vector]:
        """The variables of the last steps, in the problem now being solved, the latest first."""

        def all_kept() -> Iterator[Vector]:
            for log, method, lifts in reversed(self._trail):
                depth = len(lifts) - len(self._lifts)
                for k in reversed(range(log.count if lifts[depth:] == self._lifts else 0)):
                    if (state := log.state(k)) is None:
                        break
                    yield _lifted(method.variables(state), lifts[:depth])

        return islice(all_kept(), _LONGEST_TRAIL)

    @property
    def shows_points(self) -> bool:
        """Whether anyone will see the variables of the next step."""
        return self.steps < self._steps_kept or self.options.callback is not None

    @property
    def shows_blocks(self) -> bool:
        return self.shows_points and not self._lifts

    def open(self, method: Method, width: int, tol: float, began: float) -> StepLog:
        """The log of a new phase, whose states have this `width`."""
        assert self.scales
        recent = min(_RECENT_ENTRIES // max(width, 1), _LONGEST_TRAIL) * (width < _LARGE)
        kept = max(self._steps_kept - self.steps, 0)
        log = StepLog(tol, width, kept, max(recent, self.options.callback is not None))
        log.deadline, self._before, self._began = self.deadline, self.steps, began
        read = partial(_read, method, self._lifts, self.scales, self.level)
        self._logs.append(
            PhaseLog(method.name, log, self.started, read if self.shows_points else None)
        )
        self._trail.append((log, method, self._lifts))
        while sum(own.count for own, *_ in self._trail[1:]) >= _LONGEST_TRAIL:
            del self._trail[0]
        return log

    def limit(self, log: StepLog) -> None:
        """Bring the log's next pause forward to the limit on steps, or for the callback."""
        last = log.count + 1 if self.options.callback else int(self.options.max_iter) - self._before
        log.pause_at = min(log.pause_at, last)

    def note(self, residuals: Residuals | None) -> None:
        """After a pause, with the check of the last step's point if there was one."""
        phase, options = self._logs[-1], self.options
        count = phase.log.count
        is_new, self.steps = self._before + count > self.steps, self._before + count
        if residuals and self.scales and not math.isnan(self._cost):
            objective = residuals.objective / (self._cost * self.scales.cost_unit)
            phase.checked[count - 1] = objective, residuals.gap
        if options.callback and is_new:
            with np.errstate(**self._errors):
                if options.callback(phase.step(count - 1, self._before, with_points=True)):
                    self.halted = "callback"
        if self.steps >= options.max_iter:
            self.halted = self.halted or "max_iter"
        self.is_out_of_time()
        phase.seconds = time.perf_counter() - self._began

    def note_whole(self, method: str, steps: int, solution: Solution) -> None:
        """For a solution that some steps have found at once, without a log of their own."""
        x, self._before, self._began = solution.x, self.steps, self.started
        log = StepLog(0.0, x.size * self.shows_points, steps * (self._steps_kept > 0), 1)
        for _ in range(steps):
            log.event = EVENTS.index("start")
            log.add(solution.primal_residual, solution.dual_residual, math.nan, x)
        read = _read_plainly if self.shows_points else None
        self._logs.append(PhaseLog(method, log, self.started, read))
        self._logs[-1].checked[steps - 1] = solution.objective, solution.gap
        self.note(None)

    def is_out_of_time(self) -> bool:
        if self.options.time_limit is None or time.perf_counter() < self.deadline:
            return False
        self.halted = self.halted or "time_limit"
        return True

    def is_well_past_its_time(self) -> bool:
        """Whether even the choice of the best point must stop."""
        return time.perf_counter() > self.deadline + _GRACE * (self.options.time_limit or 0.0)

    def may_factor(self) -> bool:
        """For work outside the steps. The last step's point may have one factor for its proof."""
        self._late_factors += bool(self.halted)
        return not self.is_out_of_time() and self._late_factors <= 1


def _lifted(x: Vector, lifts: tuple[Lift, ...]) -> Vector:
    for lift in lifts:
        x = lift(x)
    return x


def _read(
    method: Method,
    lifts: tuple[Lift, ...],
    units: ResidualScales,
    level: Vector,
    step: Step,
    state: Vector,
) -> None:
    step.x = _lifted(method.variables(state), lifts) / units.column_units
    if not lifts and (blocks := method.blocks(state, units, level)):
        step.y, step.z, step.multiplier = blocks


def _read_plainly(step: Step, state: Vector) -> None:
    step.x = state
