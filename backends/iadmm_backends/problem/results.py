"""What a solve reports: each step on the way, and the answer."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from iadmm_backends.core.arrays import Vector

OPTIMAL, INFEASIBLE, UNBOUNDED, USER_LIMIT = "optimal", "infeasible", "unbounded", "user_limit"
OBJECTIVE_FLOOR = 1e-6
"""Of the objective's terms: what the gap is relative to, where the optimum is about zero."""
FATAL_NOISE = 200.0
"""In tolerances: where rounding alone moves the objective by more, there is no answer."""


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
    works on a working set, on compressed rows or on a certificate, and in fused steps."""
    error: float = math.nan
    """The method's estimate of the figure that must fall to `tol`."""


class Cause(NamedTuple):
    kind: str
    """One of "asymptote", "cancellation", "collinear", "origin" and "spread"."""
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
    method: str = ""
    iterations: int = 0
    newton_iterations: int = 0
    history: list[Step] = field(default_factory=list)


Callback = Callable[[Step], object]
"""Sees each step. A true result stops the solve."""
