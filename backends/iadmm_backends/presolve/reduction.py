"""The contract of a reduction: it makes easier problems, and lifts their solutions back."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.checker import NO_PRODUCTS, Products
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales


@dataclass(slots=True)
class WarmStart:
    """What one run passes to the next, on a problem much like its own."""

    beta: float = 1.0
    solved: bool = False
    finishing: bool = False
    """Whether projected steps go on from here: a new start of IADMM would cost more."""


@dataclass(slots=True)
class Part:
    """An easier problem. Where it has the matrices of the last one, the factors are used again."""

    problem: Composite
    scales: ResidualScales
    start: Point
    lift_x: Callable[[Vector], Vector] = np.asarray
    """The variables of the whole problem, for those who watch the steps."""
    rough: float = 0.0
    """If positive, a solution to this tolerance by the method's own estimate is enough."""
    attempts: int = 1


class Lifted(NamedTuple):
    point: Point
    is_candidate: bool = True
    """Whether it may solve the whole problem, and so is worth the check's time."""
    known: Products = NO_PRODUCTS


class Reduction(ABC):
    """A solve calls `begin`, and then `reduce` and `lift` in turn. The check sees only lifted
    points, so a reduction that guesses wrongly costs time and never the answer."""

    replaces_whole = False
    """Whether the whole problem is harder than its parts, and so not worth a first run."""

    def __init__(self, problem: Composite, scales: ResidualScales) -> None:
        self.update(problem, scales)

    @staticmethod
    def applies(problem: Composite) -> bool:
        """Whether the problem has the structure. The planner decides whether it pays."""
        return True

    def update(self, problem: Composite, scales: ResidualScales) -> None:
        """Take new values, for the same matrices."""
        self.problem, self.scales = problem, scales

    def begin(self, tol: float, warm_start: WarmStart) -> None:
        self.tol, self.warm_start, self.rounds = tol, warm_start, 0

    @abstractmethod
    def reduce(self, point: Point) -> Part | None:
        """The next problem to solve from this point; None when there is no more to gain."""

    @abstractmethod
    def lift(self, found: Point, solved: bool) -> Lifted:
        """From the best point of the last part, whether or not that met its criteria."""

    def sample(self) -> Part | None:
        """A part like the first one, made without solving anything."""
        n, m = self.problem.columns, self.problem.rows
        self.begin(0.0, WarmStart())
        return self.reduce(Point(np.zeros(n), np.zeros(n), self.problem.b, np.zeros(m)))
