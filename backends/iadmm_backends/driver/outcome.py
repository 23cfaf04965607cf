"""What a search has found, in the units of the equilibrated problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from iadmm_backends.certify.certificates import Infeasible, Unbounded
from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.checker import Residuals
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.results import Cause


@dataclass(slots=True)
class Outcome:
    found: Residuals
    """The answer or, without one, the best point that was seen."""
    last: Point
    """Where to go on from."""
    is_optimal: bool = False
    proof: Infeasible | Unbounded | None = None
    runaway: Vector | None = None
    rivals: Sequence[Vector] = ()
    cause: Cause | None = None
    face: Infeasible | None = None
    """If the status was proved on a face: weights on the constraints that force it."""
