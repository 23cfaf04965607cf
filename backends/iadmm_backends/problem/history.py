"""The steps of a solve, kept as the methods' own logs and turned into `Step`s only when read."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.step_log import EVENTS, StepLog

FIRST_ORDER = ("iadmm", "pppm")


@dataclass(slots=True)
class Step:
    """One step of IADMM or of the Newton finish. A figure that was not measured is NaN.

    The residuals are the method's own, relative, on the problem that it iterates on. The
    `objective` and the `gap` are present at the steps where the stop was tested.
    """

    kind: str
    """Either "iadmm" or "newton"."""
    iteration: int
    primal_residual: float
    dual_residual: float
    beta: float = math.nan
    """The penalty of this step."""
    interval: tuple[float, float] = (math.nan, math.nan)
    """The interval that `beta` was chosen from. The first step of a run of IADMM has none."""
    event: str = ""
    """Why a run starts at this step: "start", "outer" (PPPM), "restart" or "finish"."""
    sigma: float = 0.0
    """PPPM's proximal weight."""
    objective: float = math.nan
    gap: float = math.nan
    seconds: float = 0.0
    x: Vector | None = None
    """The variables in the user's units. This and the next three are present in a callback, and
    in the history of a small problem."""
    y: Vector | None = None
    z: Vector | None = None
    multiplier: Vector | None = None
    """With `y` and `z`, the iterate of an IADMM step, in the user's units. None while the method
    works on a working set, on compressed rows or on a certificate, and in linearised steps."""
    error: float = math.nan
    """The method's estimate of the figure that must fall to `tol`."""
    method: str = ""
    """That of its phase."""


class Phase(NamedTuple):
    """A run of steps by one method."""

    method: str
    iterations: int
    seconds: float
    """With its set-up, and with the checks of its points."""


Reader = Callable[[Step, Vector], None]
"""Gives a step the points that a recorded state stands for."""


@dataclass(slots=True)
class PhaseLog:
    method: str
    log: StepLog
    origin: float
    """The clock at the start of the solve."""
    read: Reader | None = None
    seconds: float = 0.0
    checked: dict[int, tuple[float, float]] = field(default_factory=dict)
    """The objective and the gap, by step."""

    def step(self, k: int, before: int, with_points: bool) -> Step:
        """Step `k`, counted from zero, of a phase that followed so many steps."""
        primal, dual, error, beta, least, most, sigma, event, clock = self.log.figures[k].tolist()
        is_iadmm = self.method in FIRST_ORDER
        step = Step("iadmm" if is_iadmm else "newton", before + k + 1, primal, dual, beta)
        step.interval, step.sigma, step.error, step.method = (
            (least, most),
            sigma,
            error,
            self.method,
        )
        step.event = EVENTS[int(event)] if is_iadmm else "" if k else "finish"
        step.objective, step.gap = self.checked.get(k, (math.nan, math.nan))
        step.seconds = clock - self.origin
        if with_points and self.read and (state := self.log.state(k)) is not None:
            self.read(step, state)
        return step


class History:
    """A copy or a pickle holds the steps themselves, and not the methods behind them."""

    def __init__(self, logs: Iterable[PhaseLog] = ()) -> None:
        self._logs = [own for own in logs if own.log.count]
        self._steps: list[Step] | None = None
        self.phases = merged([(own.method, own.log.count, own.seconds) for own in self._logs])

    def __len__(self) -> int:
        return sum([phase.iterations for phase in self.phases])

    def __iter__(self) -> Iterator[Step]:
        if self._steps is None:
            steps: list[Step] = []
            for own in self._logs:
                before = len(steps)
                steps += [own.step(k, before, k < own.log.kept) for k in range(own.log.count)]
            self._steps, self._logs = steps, []
        return iter(self._steps)

    def __getstate__(self) -> dict[str, Any]:
        return {"_steps": list(self), "_logs": [], "phases": self.phases}

    def __add__(self, later: History) -> History:
        both, before = History(), len(self)
        both._steps = [*self, *(replace(s, iteration=s.iteration + before) for s in later)]
        both.phases = merged(self.phases + later.phases)
        return both

    @property
    def iadmm_steps(self) -> int:
        return sum(phase.iterations for phase in self.phases if phase.method in FIRST_ORDER)


def merged(phases: Iterable[tuple[str, int, float]]) -> list[Phase]:
    """Those of one method that follow each other, as the rounds of a working set do, are one."""
    result: list[Phase] = []
    for method, iterations, seconds in phases:
        if result and result[-1].method == method:
            last = result.pop()
            iterations, seconds = last.iterations + iterations, last.seconds + seconds
        result.append(Phase(method, iterations, seconds))
    return result


NO_STEPS = History()
