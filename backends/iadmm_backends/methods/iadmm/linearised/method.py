"""Linearised IADMM, which is PDHG, for problems so large that a step costs what it reads.

It stores two vectors, where `loop.pyx` stores a dozen, and reads each once in a step.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, worst
from iadmm_backends.core.step_log import EVENTS, StepLog
from iadmm_backends.functions.separable import Separable
from iadmm_backends.methods.iadmm.linearised import schedules
from iadmm_backends.methods.iadmm.linearised.balancing import candidate, standing
from iadmm_backends.methods.iadmm.linearised.rows import NormRows
from iadmm_backends.methods.iadmm.linearised.stepper import Stepper
from iadmm_backends.methods.method import Method, Start
from iadmm_backends.operators.blocks import with_copies
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_CLIMBS_FROM = 1e-2  # the equilibrated modulus that takes the penalty past 1 in a few hundred steps
_WEIGHT_FOR_NORMS = 0.4  # on the penalty: round balls leave the columns' balance lagging
_FIRST_LOOK = 20  # steps
_LEAST_WAIT, _MOST_WAIT = 1.04, 1.5  # factors on the count of steps, from one look to the next
_FASTEST_DECAY = 4.0  # the power of the count of steps that the error is not expected to beat
# A step by transforms costs about four linearised ones. It pays where flat parts are so wide that
# so many steps leave an error above this.
_SLOW_AFTER, _SLOW_ERROR = 600, 3e-2
_WORTH_BALANCING = 30.0  # times the tolerance
_MOST_BALANCING = 3000  # steps; it gives up far sooner unless it converges


class LinearisedIADMM(Method):
    name = "iadmm"

    def __init__(self, problem: Composite, jumps: bool = True) -> None:
        """Without `jumps`, the penalty and `Q` never leave what the paper allows."""
        self.problem, self.jumps = problem, jumps
        self._reports: Iterator[schedules.Report] | None = None

    @staticmethod
    def applies(problem: Composite) -> bool:
        projects = all(oracle.is_indicator for _, oracle in problem.r.others)
        return bool(problem.P is None and problem.rows and not problem.A.latency and projects)

    def cost(self) -> float:
        return step_seconds(self.problem)

    @cached_property
    def _copied(self) -> Index:
        """The variables that `r` holds in a set other than a box. Rows of the identity do so."""
        return np.concatenate([np.zeros(0, int), *(index for index, _ in self.problem.r.others)])

    @cached_property
    def stepper(self) -> Stepper:
        problem, copied = self.problem, self._copied
        if not copied.size:
            return Stepper(problem)
        n, h = problem.columns, problem.h
        for _, oracle in problem.r.others:
            h = h.stacked(Separable.of(oracle))
        A = with_copies(problem.A, copied)
        b, r = np.append(problem.b, np.zeros(copied.size)), Separable(n, base=problem.r.base)
        return Stepper(replace(problem, r=r, A=A, b=b, h=h))

    @property
    def climbs(self) -> bool:
        """Averaging is faster on kinks and bounds, whatever the modulus."""
        return self.stepper.g.strong_convexity >= _CLIMBS_FROM and all(self._norms)

    @property
    def _norms(self) -> list[bool]:
        return [isinstance(rows, NormRows) for rows in self.stepper.runs]

    def start(self, start: Start) -> int:
        self._tol = start.tol
        if not (start.resume and self._reports):
            point, stepper = start.point, self.stepper
            self._state = point.x.copy(), np.append(point.y, point.w[self._copied])
            self._count, self._due, self._figures = 0, 0.0, (math.nan, math.nan, math.inf)
            stepper.by_transform = False
            if self.climbs:
                self._reports = schedules.climbing(stepper, self._state, stepper.g.strong_convexity)
            else:
                self._reports = self._averaging()
        return self.problem.columns

    def _averaging(self) -> Iterator[schedules.Report]:
        primal_weight = _WEIGHT_FOR_NORMS if any(self._norms) else 1.0
        return schedules.averaging(self.stepper, self._state, primal_weight, self.jumps)

    def run(self, log: StepLog) -> bool:
        bound = float(self.stepper.bounds.sum())
        while True:
            report = self._report = self._step()
            log.beta, log.event = report.beta / bound, EVENTS.index(report.event)
            log.least_beta, log.most_beta = report.interval[0] / bound, report.interval[1] / bound
            if log.add(*self._figures, self._state[0]):
                return True

    def _step(self) -> schedules.Report:
        stepper, k = self.stepper, self._count + 1
        is_slow = self.jumps and k > _SLOW_AFTER and self._figures[2] > _SLOW_ERROR
        if is_slow and not stepper.by_transform and stepper.spectra:
            stepper.by_transform, self._reports = True, self._averaging()
        assert self._reports
        report, self._count = next(self._reports), k
        report.event = "start" if k == 1 else report.event
        if report.is_plain and k >= self._due:
            gap, residual = standing(stepper, *self._state)
            self._figures = residual, gap, (error := worst(gap, residual))
            if not error < math.inf:
                self._reports = None
                raise np.linalg.LinAlgError("IADMM has overflowed")
            # The next look is due when the error may first be within the tolerance.
            wait = (error / self._tol) ** (1 / _FASTEST_DECAY)
            self._due = max(k * min(max(wait, _LEAST_WAIT), _MOST_WAIT), _FIRST_LOOK)
        return report

    def stop(self) -> None:
        self.stepper.team.close()

    def candidates(self) -> list[Point]:
        stepper, m, copied = self.stepper, self.problem.rows, self._copied
        state, report, error = self._state, self._report, self._figures[2]
        if not report.is_plain:
            state = state[0].copy(), state[1].copy()
            betas = report.beta / (stepper.bounds * stepper.bounds.size)
            stepper.step(state, betas, betas)
        near = report.is_plain and error <= _WORTH_BALANCING * self._tol
        point = candidate(stepper, *state, _MOST_BALANCING if near else 0)
        if copied.size:
            hint = point.x.copy()
            hint[copied], point.w[copied] = point.u[m:], point.w[copied] + point.y[m:]
            x = self.problem.r.nearest_finite(point.x)
            point = Point(x, point.w, point.u[:m], point.y[:m], True, hint)
        return [point]


def step_seconds(problem: Composite) -> float:
    A = problem.A
    return costs.calls(25) + 2 * costs.product(A) + costs.passes(1, sum(A.shape))
