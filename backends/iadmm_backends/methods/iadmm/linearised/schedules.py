"""Step 4 for linearised steps: a penalty that climbs, falls, or is reset by restarted averaging.

Here `beta` is the penalty times `lambda_max(C'C + Q)`, and so one over the z-step's length.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Vector, norm
from iadmm_backends.methods.iadmm.linearised.stepper import State, Stepper
from iadmm_backends.methods.iadmm.linearised.weights import Weights
from iadmm_backends.paper import penalty

CLIMB = 0.4  # of the way to the top of the interval: at the very top, flat parts of an image ring
MOST_RESTARTS = 200
_SHORTEST_RUN, _SHARE_OF_A_RUN = 20, 0.13  # steps; and of all the steps so far
_LARGEST_JUMP = 100.0
# A variable with a ridge settles at the rate `ridge / beta`, so `beta` may grow by only this share
# of a typical ridge in a step. The paper's interval allows a half.
_GROWTH, _HEAD_START = 0.12, 100
FIRM_RIDGE = 1e-2
"""The equilibrated modulus that takes the penalty past 1 in a few hundred steps."""


class Report(NamedTuple):
    betas: Vector
    """The penalty of each run of rows."""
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
        stepper.step(state, beta * shares, beta / higher)
        beta = higher
        yield Report(beta * shares, interval=allowed)


def falling(stepper: Stepper, state: State) -> Iterator[Report]:
    """For a smooth `h`, whose conjugate is strongly convex. The steps are also those of IADMM on
    the dual, where the penalty is `1 / beta` and climbs to the top of its interval.

    Each run is half as long as all before it. The restarts give a linear rate where there is one.
    """
    smoothness = np.array([rows.oracle.smoothness or 1.0 for rows in stepper.runs])
    total = 0
    while True:
        length, share = max(_SHORTEST_RUN, total // 2), 1.0
        for k in range(length):
            theta = math.sqrt(1.0 + share)
            stepper.step(state, share * smoothness, theta)
            share /= theta
            yield Report(share * smoothness, event="restart" * (k == 0))
        total += length


def averaging(stepper: Stepper, state: State, jumps: bool) -> Iterator[Report]:
    """Halpern's iteration on the reflected step `2T - I`: step `k` of a run returns `1 / (k + 1)`
    of the way to the run's start. With `jumps`, a restart moves each penalty towards the primal
    weight, which is the ratio of the distances travelled by its multipliers and by `z`."""
    bounds, (z, y) = stepper.bounds, state
    betas = 1.0 / np.sqrt(bounds * bounds.sum())
    firm = np.percentile(stepper.problem.ridge, 90)
    ceiling = _GROWTH * firm if firm >= FIRM_RIDGE else math.inf
    anchor, total, restarts = (z.copy(), y.copy()), 0, 0
    stepper.weights = stepper.even
    weights = Weights(stepper) if jumps and not stepper.by_transform else None
    while True:
        length = max(_SHORTEST_RUN, int(total * _SHARE_OF_A_RUN / (1 - _SHARE_OF_A_RUN)))
        for k in range(1, length):
            stepper.step(state, betas, 1.0, (2 * k / (k + 1), -k / (k + 1), 1 / (k + 1)), anchor)
            yield Report(betas, is_plain=False, event="restart" * (k == 1))
        stepper.step(state, betas)
        yield Report(betas)
        moved = stepper.length(z - anchor[0])
        if jumps and moved > 0 and restarts < MOST_RESTARTS:
            turned = np.array([norm(y[rows.span] - anchor[1][rows.span]) for rows in stepper.runs])
            ratio = np.sqrt(turned / (moved * np.sqrt(bounds) * betas))
            betas = betas * np.where(ratio > 0, ratio.clip(1 / _LARGEST_JUMP, _LARGEST_JUMP), 1)
            betas *= min(1.0, ceiling * (total + length + _HEAD_START) / betas.dot(bounds))
            if weights and weights.d:
                weights.follow(z - anchor[0], y - anchor[1], betas)
        anchor[0][:], anchor[1][:] = z, y
        total, restarts = total + length, restarts + 1
