"""Step 4 for linearised steps: a penalty that climbs, or one that restarted averaging resets.

Here `beta` is the penalty times `lambda_max(C'C + Q)`, and so one over the z-step's length.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from iadmm_backends.core.arrays import Vector, norm
from iadmm_backends.methods.iadmm.linearised.stepper import State, Stepper
from iadmm_backends.paper import penalty

CLIMB = 0.4  # of the room above the penalty: at the very top, flat parts of an image ring
_LOOK_EVERY = 20  # steps
# A run ends when its step has shrunk to the first share, or to the second and then grown, or when
# it has taken the third share of all steps.
_ENOUGH_DECAY, _SOME_DECAY, _LONGEST_RUN = 0.2, 0.8, 0.36
MOST_RESTARTS = 200
_LARGEST_JUMP = 100.0


@dataclass(slots=True)
class Report:
    beta: float
    is_plain: bool = True
    """Whether the state is a step's own result, and so lies in the domains."""
    interval: tuple[float, float] = (math.nan, math.nan)
    event: str = ""


def climbing(stepper: Stepper, state: State, sigma: float) -> Iterator[Report]:
    """For a `g` of modulus `sigma`. The penalty grows linearly, inside the interval."""
    shares, beta = 1.0 / (stepper.bounds * stepper.bounds.size), sigma
    while True:
        allowed = penalty.interval(beta, sigma, 1.0, min(penalty.FLOOR, beta))
        higher = beta + CLIMB * (allowed[1] - beta)
        stepper.step(state, beta * shares, higher * shares)
        beta = higher
        yield Report(beta, interval=allowed)


def averaging(
    stepper: Stepper, state: State, primal_weight: float, jumps: bool
) -> Iterator[Report]:
    """Halpern's iteration on the reflected step `2T - I`: step `k` of a run returns `1 / (k + 1)`
    of the way to the run's start. With `jumps`, a restart moves each penalty towards the
    `primal_weight` times the ratio of the distances travelled by its multipliers and by `z`."""
    bounds, (z, y) = stepper.bounds, state
    betas = 1.0 / np.sqrt(bounds * bounds.sum())
    anchor, before = (z.copy(), y.copy()), (z.copy(), y.copy())
    total, k, first, last, left, event = 0, 0, math.inf, math.inf, MOST_RESTARTS, ""
    while True:
        total, k, beta = total + 1, k + 1, float(betas.dot(bounds))
        share = k / (k + 1)
        mix = (2 * share, -share, 1 - share)
        if k > 1 and k % _LOOK_EVERY:
            stepper.step(state, betas, betas, mix, anchor)
            yield Report(beta, is_plain=False)
            continue
        before[0][:], before[1][:] = z, y
        stepper.step(state, betas, betas)
        moved, turned = _distances(stepper, state, before)
        length = math.sqrt(beta * moved * moved + (turned**2 / betas).sum())
        yield Report(beta, event=event)
        first, event = length if k == 1 else first, ""
        decayed = length <= _ENOUGH_DECAY * first or last < length <= _SOME_DECAY * first
        if left and k > 1 and (decayed or k >= _LONGEST_RUN * total):
            moved, turned = _distances(stepper, state, anchor)
            if jumps and moved > 0:
                ratio = np.sqrt(primal_weight * turned / (moved * np.sqrt(bounds) * betas))
                betas = betas * np.where(ratio > 0, ratio.clip(1 / _LARGEST_JUMP, _LARGEST_JUMP), 1)
            anchor[0][:], anchor[1][:] = z, y
            k, left, event = 0, left - 1, "restart"
        else:
            for now, old, origin in zip(state, before, anchor, strict=True):
                now *= mix[0]
                now += mix[1] * old + mix[2] * origin
        last = length


def _distances(stepper: Stepper, a: State, b: State) -> tuple[float, Vector]:
    """In `z`, and in each run's part of `y`."""
    turned = [norm(a[1][rows.span] - b[1][rows.span]) for rows in stepper.runs]
    return stepper.length(a[0] - b[0]), np.array(turned)
