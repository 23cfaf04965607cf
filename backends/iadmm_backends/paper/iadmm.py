"""IADMM: Algorithm 1 of Tang and Toh, "Self-adaptive ADMM for semi-strongly convex problems"."""

from __future__ import annotations

from collections.abc import Iterator

from iadmm_backends.paper import penalty
from iadmm_backends.paper.residuals import Residuals, step_residuals
from iadmm_backends.paper.split import Iterate, Split

GAMMA = 1.618


def iadmm(
    split: Split,
    start: Iterate,
    rule: penalty.Rule = penalty.adaptive,
    gamma: float = GAMMA,
    residuals: Residuals = step_residuals,
) -> Iterator[Iterate]:
    """Yield iterates without end for `min f(y) + g(z)` subject to `By + Cz = b`.

    Completing the square turns the paper's `<lambda, By> + beta/2 |By + Cz - b|^2` into
    `beta/2 |By - target|^2`. The proximal terms `P_k` and `Q_k` belong to the two steps.
    """
    if not 0 < gamma < (1 + 5**0.5) / 2:
        raise ValueError(f"gamma must lie between 0 and the golden ratio, not {gamma}")
    f, g, b = split.f, split.g, split.b
    y, z, multiplier, beta = start.y, start.z, start.multiplier, start.beta
    By, Cz = split.B @ y, split.C @ z
    floor = min(penalty.FLOOR, beta)
    last, allowed, event = start, (float("nan"), float("nan")), start.event or "start"
    while True:
        shifted = b - multiplier / beta

        # Step 1
        target = shifted - Cz
        y, By = split.y_step(f, target, beta, y, By)
        y_multiplier = beta * (By - target)

        # Step 2
        z, Cz = split.z_step(g, shifted - By, beta, z, Cz)

        # Step 3
        violation = By + Cz - b
        multiplier = multiplier + (gamma * beta) * violation

        new = Iterate(y, z, multiplier, beta, y_multiplier, interval=allowed, event=event)
        new.primal_residual, new.dual_residual = residuals(split, new, last, By, Cz, violation)
        yield new

        # Step 4
        allowed = penalty.interval(beta, g.sigma, split.z_step.bound, floor)
        beta = rule(beta, *allowed, new.primal_residual, new.dual_residual)
        last, event = new, ""
