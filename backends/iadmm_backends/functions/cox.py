"""Minus Cox's log partial likelihood of each group of scores, with Breslow's ties.

Each event adds `log(sum(exp(v[at risk]))) - v[event]`. The sets at risk are nested, so one backward
pass sums them all, and the Hessian is `Chained`. The prox takes Newton steps with it.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Index, PerEntry, Vector, largest, spread
from iadmm_backends.core.function import leave_prox_unfinished
from iadmm_backends.core.line_search import search
from iadmm_backends.curvature.chained import Chained
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import pooling
from iadmm_backends.functions.oracle import Oracle

# A prox takes 5 to 50 evaluations, and a few hundred at a step of 1e9. Beyond, it gives up.
MOST_EVALUATIONS = 300
_FAR_MOVE = 4.0  # of a score: over so much, the loss is more like its limit than its expansion
_LAST_STEP = 1e-8  # of a Newton step: what it leaves is its square


class Cox(Oracle):
    has_derivatives = True

    def __init__(self, groups: int, time: Vector, event: Vector) -> None:
        if not np.isin(event, (0, 1)).all():
            raise ValueError("each event must be 1 or True if it was seen, and else 0 or False")
        if np.isnan(time).any():
            raise ValueError("a time is NaN")
        super().__init__(groups, time.size)
        self.time, self.event = time, event
        # A stage is a time with events. Each entry belongs to the last at which it is at risk.
        moments, counts = np.unique(time[event == 1], return_counts=True)
        stages = np.searchsorted(moments, time, side="right") - 1
        at_risk, copies = np.flatnonzero(stages >= 0), np.arange(groups)[:, None]
        self.entries = (at_risk + self.width * copies).ravel()
        self.stages = (stages[at_risk] + moments.size * copies).ravel()
        self.counts = np.tile(counts.astype(float), groups)
        self.events = np.tile(event.astype(float), groups)
        self.smoothness = 0.5 * max(float(counts.sum()), 1.0)

    def _shares(self, v: Vector) -> tuple[Vector, Vector, Vector]:
        """The log of each entry's share of its stage's risk; for each stage, the share that lasts
        to the next, and its risk times the hazard so far."""
        return pooling.risks(v[self.entries], self.stages, self.counts, self.groups)

    def values(self, v: Vector) -> Vector:
        terms = self.events[self.entries] * self._shares(v)[0]
        return 0.0 - terms.reshape(self.groups, terms.size // self.groups).sum(axis=1)

    def _expansion(self, v: Vector) -> tuple[Vector, Chained]:
        """The gradient and the Hessian."""
        logs, lasting, hazards = self._shares(v)
        shares, expected = np.exp(logs), np.zeros(self.size)
        expected[self.entries] = shares * hazards[self.stages]
        main, beside = 1.0 / self.counts, -lasting[:-1] / self.counts[1:]
        main[:-1] -= lasting[:-1] * beside
        links = LowRank(self.entries, self.stages, shares, main.size)
        return expected - self.events, Chained(expected, -1.0, links, main, beside)

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        gradient, hessian = self._expansion(v)
        return gradient, hessian.diagonal_entries()

    def hessian(self, v: Vector) -> Chained:
        return self._expansion(v)[1]

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        move, (gradient, hessian) = np.zeros(self.size), self._expansion(v)
        if largest(step * gradient) > _FAR_MOVE:
            move = self.recession().prox(v, step) - v
            gradient, hessian = self._expansion(v + move)
        rounding, reach, evaluations = 8 * EPSILON * largest(v), _FAR_MOVE, 0

        def along(length: float) -> tuple[float, tuple[Vector, Chained]]:
            nonlocal evaluations
            evaluations, moved = evaluations + 1, move + length * direction
            expansion = self._expansion(v + moved)
            return direction.dot(expansion[0] + moved / step), expansion

        while evaluations < MOST_EVALUATIONS:
            residual = gradient + move / step
            direction = -hessian.shifted(1.0 / step).explicit_inverse().apply(residual)
            size, falls = largest(direction), direction.dot(residual) < 0
            if size <= _LAST_STEP + rounding:
                return v + (move + direction if falls else move)
            if not falls:
                break
            direction *= min(reach / size, 1.0)
            length, (gradient, hessian) = search(along, direction.dot(residual))
            move, travel = move + length * direction, length * largest(direction)
            if travel <= rounding + 8 * EPSILON * largest(move):
                break
            reach = max(4 * travel, _FAR_MOVE)
        leave_prox_unfinished()
        return v + move

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Chained:
        return self.hessian(p).times(step).shifted(1.0).explicit_inverse()

    def infima(self) -> float:
        """Events that tie can at best share their risk equally."""
        return float(self.counts.dot(np.log(self.counts))) / self.groups * (1 - 8 * EPSILON)

    def level(self, v: Vector) -> Vector:
        return self.rows(v).mean(axis=1).repeat(self.width)

    def take(self, entries: Index) -> Oracle:
        return Cox(entries.size // self.width, self.time, self.event)

    def recession(self) -> Oracle:
        return HardCox(self)


class HardCox(Oracle):
    """The loss far out: each event adds `max(v[at risk]) - v[event]`."""

    is_homogeneous = True

    def __init__(self, cox: Cox) -> None:
        super().__init__(cox.groups, cox.width)
        order = np.argsort(cox.stages, kind="stable")
        self.cox, self.entries, self.stages = cox, cox.entries[order], cox.stages[order]
        self.starts = self.stages.searchsorted(np.arange(cox.counts.size + 1))

    def values(self, v: Vector) -> Vector:
        scores, groups = v[self.entries], self.groups
        if not scores.size:
            return np.zeros(groups)
        by_stage = np.maximum.reduceat(scores, self.starts[:-1]).reshape(groups, -1)
        tops = np.maximum.accumulate(by_stage[:, ::-1], axis=1)[:, ::-1].ravel()
        terms = self.cox.events[self.entries] * (tops[self.stages] - scores)
        return terms.reshape(groups, -1).sum(axis=1)

    def _caps(self, v: Vector, step: PerEntry) -> tuple[Vector, Vector]:
        """The prox is the first, but on the entries at risk no more than the second."""
        steps = spread(step, self.size)
        raised, shares = v + steps * self.cox.events, steps[self.entries[self.starts[:-1]]]
        caps = pooling.falling_caps(
            raised[self.entries], self.starts, shares * self.cox.counts, self.groups
        )
        return raised, caps[self.stages]

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        p, caps = self._caps(v, step)
        p[self.entries] = np.minimum(p[self.entries], caps)
        return p

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        raised, caps = self._caps(v, step)
        capped, alone = raised[self.entries] > caps, np.ones(self.size)
        entries, caps = self.entries[capped], caps[capped]
        if not entries.size:
            return Structured(alone)
        alone[entries] = 0.0
        is_new = (np.diff(caps) != 0) | (np.diff(entries // self.width) != 0)
        sizes = np.bincount(labels := np.append(0, np.cumsum(is_new)))
        return Structured(alone, LowRank(entries, labels, sizes[labels] ** -0.5, sizes.size))

    def infima(self) -> float:
        return 0.0

    def take(self, entries: Index) -> Oracle:
        return HardCox(Cox(entries.size // self.width, self.cox.time, self.cox.event))
