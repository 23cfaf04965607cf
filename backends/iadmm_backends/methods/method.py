"""The contract of a method: from a start, it takes steps until its log asks for a pause."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass

from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

Blocks = tuple[Vector, Vector, Vector]


@dataclass(slots=True)
class Start:
    point: Point
    beta: float = 1.0
    """The penalty that IADMM has reached, on its own split."""
    penalty: float = 1.0
    """The same as a penalty on the primal."""
    tol: float = 1e-6
    tight: bool = True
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

    def blocks(self, state: Vector, scales: ResidualScales, level: Vector) -> Blocks | None:
        """IADMM's `y`, `z` and multiplier at a recorded state, in the user's units."""
        return None
