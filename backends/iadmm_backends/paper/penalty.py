"""Step 4 of IADMM: the interval for the next penalty, and the rules that choose from it."""

from __future__ import annotations

import math
from collections.abc import Callable

EPSILON = 1e-4
FLOOR = 1e-6
TAU = 1 / 1.5

Rule = Callable[[float, float, float, float, float], float]
"""From the penalty, the interval's two ends, and the primal and dual residuals."""


def interval(beta: float, sigma_g: float, bound: float, floor: float) -> tuple[float, float]:
    """`bound` is at least `lambda_max(C'C + Q)`, and `floor` is the paper's plain beta."""
    growth = (1 - EPSILON) * sigma_g * beta / bound if bound > 0 else 0.0
    return max(floor, TAU * beta), math.sqrt(beta * beta + growth) if growth else beta


def adaptive(beta: float, low: float, high: float, primal: float, dual: float) -> float:
    """The paper's rule: as high as allowed while the primal residual is the larger."""
    if primal > dual:
        return high
    return low if primal < dual / 10 else beta


def fixed(beta: float, low: float, high: float, primal: float, dual: float) -> float:
    """Classical ADMM."""
    return beta


def accelerated(beta: float, low: float, high: float, primal: float, dual: float) -> float:
    """Xu's rule, with an ergodic rate of `O(1/k^2)`."""
    return high


def heuristic(beta: float, low: float, high: float, primal: float, dual: float) -> float:
    """Residual balancing. It may leave the interval, and then nothing guarantees convergence."""
    if primal > 10 * dual:
        return min(1.5 * beta, 1e100)
    return max(beta / 1.5, 1e-100) if primal < dual / 10 else beta


RULES: dict[str, Rule] = {rule.__name__: rule for rule in (adaptive, fixed, accelerated, heuristic)}
