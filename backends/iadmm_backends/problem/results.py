"""What a solve reports: the answer, and the steps on the way."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.history import NO_STEPS, History, Step

OPTIMAL, INFEASIBLE, UNBOUNDED, USER_LIMIT = "optimal", "infeasible", "unbounded", "user_limit"
OBJECTIVE_FLOOR = 1e-6
"""Of the objective's terms: what the gap is relative to, where the optimum is about zero."""
FATAL_NOISE = 200.0
"""In tolerances: where rounding alone moves the objective by more, there is no answer."""


class Cause(NamedTuple):
    kind: str
    """One of "asymptote", "cancellation", "collinear", "constant", "origin" and "spread"."""
    column: int


@dataclass
class Solution:
    """The outcome for a `Composite`, in its own units.

    With `optimal` or `user_limit`: `w` is a subgradient of `r` at `x`, `y` is a subgradient of `h`
    at or near `Ax + b`, and the quadratic's gradient + `w` + `A'y` is about zero.
    With `infeasible`: `y` and `w` are the certificate, normals to the domains with `A'y + w = 0`.
    With `unbounded`: `x` is feasible and the objective falls without end along `ray`.
    """

    status: str
    x: Vector
    y: Vector
    w: Vector
    objective: float
    gap: float = math.nan
    primal_residual: float = math.nan
    dual_residual: float = math.nan
    gap_is_bound: bool = False
    ray: Vector | None = None
    """Also with `optimal` or `user_limit`, if the variables run away towards an infimum."""
    cause: Cause | None = None
    """For `user_limit`: what in the data is likely to blame."""
    rivals: list[Vector] = field(default_factory=list)
    """For `user_limit`: other points that were seen, the start included."""
    gap_scale: float = math.nan
    """What the `gap` is relative to, if not the objective."""
    reason: str = ""
    """For `user_limit`: "max_iter", "time_limit", "callback" or "stalled"."""
    face: tuple[Vector, Vector] | None = None
    """If the status was proved on a face of the cones, the `y` and `w` that force the points onto
    it. The multipliers of those cones are then subgradients of the face only."""
    method: str = ""
    history: History = NO_STEPS


Callback = Callable[[Step], object]
"""Sees each step. A true result stops the solve."""
