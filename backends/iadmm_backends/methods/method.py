"""The contract of a method: from a start, it takes steps until its log asks for a pause."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass

from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.step_log import EVENTS, StepLog
from iadmm_backends.paper.split import Iterate
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.yardstick import Yardstick

Blocks = tuple[Vector, Vector, Vector]


@dataclass(slots=True)
class Start:
    point: Point
    beta: float = 1.0
    """The penalty that IADMM has reached, on its own split."""
    penalty: float = 1.0
    """The same as a penalty on the primal."""
    tol: float = 1e-6
    sharp: bool = True
    """Whether digits beyond `tol` are welcome, where they come cheaply."""
    resume: bool = False
    """Whether to go on from the method's last step instead, if it can."""
    is_detailed: bool = False
    """Whether anyone will read the `blocks` of a state."""


class Method(ABC):
    """It works on one equilibrated problem, and knows no other method and no clock."""

    name: str
    """As `solver_stats.phases` gives it."""

    @staticmethod
    def applies(problem: Composite) -> bool:
        """Whether the functions are of a kind that it takes. This must be cheap."""
        return True

    @abstractmethod
    def cost(self) -> float:
        """The modelled seconds of a step; infinite where there can be none."""

    @abstractmethod
    def start(self, start: Start) -> int:
        """Prepare to `run`. Returns the length of the state that each step records."""

    @abstractmethod
    def run(self, log: StepLog) -> bool:
        """Take steps and record each, until the log asks for a pause.

        Returns False, or raises `LinAlgError`, when the method can do no more.
        """

    @abstractmethod
    def candidates(self) -> Iterable[Point]:
        """The points of the last step that are worth a check, the preferred one first."""

    def stop(self) -> None:  # noqa: B027
        """Release what only a running method needs."""

    def variables(self, state: Vector) -> Vector:
        """The `x` of a recorded state."""
        return state

    def blocks(self, state: Vector, yardstick: Yardstick, level: Vector) -> Blocks | None:
        """IADMM's `y`, `z` and multiplier at a recorded state, in the user's units."""
        return None


@dataclass(slots=True)
class Progress:
    """What a `Stepwise` method reports after a step."""

    x: Vector
    primal_residual: float
    dual_residual: float
    error: float
    candidates: Callable[[], Iterable[Point]]
    iterate: Iterate | None = None


class Stepwise(Method):
    """A method whose loop is a Python generator."""

    problem: Composite

    @abstractmethod
    def steps(self, start: Start) -> Iterator[Progress]:
        """Yield after each step."""

    def start(self, start: Start) -> int:
        self._generator = self.steps(start)
        return self.problem.columns

    def run(self, log: StepLog) -> bool:
        for progress in self._generator:
            self._latest = progress
            if iterate := progress.iterate:
                log.beta, (log.least_beta, log.most_beta) = iterate.beta, iterate.interval
                log.sigma, log.event = iterate.sigma, EVENTS.index(iterate.event)
            figures = progress.primal_residual, progress.dual_residual, progress.error
            if log.add(*figures, self._state(progress)):
                return True
        return False

    def _state(self, progress: Progress) -> Vector:
        return progress.x

    def candidates(self) -> Iterable[Point]:
        return self._latest.candidates()

    def stop(self) -> None:
        vars(self).pop("_generator", None)
