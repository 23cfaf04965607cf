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
from iadmm_backends.methods.iadmm.linearised.balancing import balanced, candidate, estimates
from iadmm_backends.methods.iadmm.linearised.rows import NormRows
from iadmm_backends.methods.iadmm.linearised.stepper import State, Stepper
from iadmm_backends.methods.method import Method, Start
from iadmm_backends.operators.blocks import with_copies
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_FIRST_LOOK = 40  # steps
_LEAST_WAIT, _MOST_WAIT = 1.04, 2.0  # factors on the count of steps, from one look to the next
# The power of the count of steps that the error is not expected to beat.
_FASTEST_DECAY = {"climbing": 4.0, "averaging": 5.0, "falling": 10.0}
# A step by transforms costs about four linearised ones. It pays where flat parts are so wide that
# so many steps leave an error above this.
_SLOW_AFTER, _SLOW_ERROR = 600, 3e-2
_WORTH_BALANCING = 5.0  # times the tolerance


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

    @cached_property
    def _modulus(self) -> float:
        return float((self.problem.ridge + self.problem.r.base.ridge).min())

    @cached_property
    def schedule(self) -> str:
        """Averaging is faster than climbing on kinks and bounds, whatever the modulus."""
        stepper = self.stepper
        if stepper.problem.h.smoothness < math.inf:
            return "falling"
        norms = all(isinstance(rows, NormRows) for rows in stepper.runs)
        is_firm = self._modulus >= schedules.FIRM_RIDGE
        return "climbing" if norms and is_firm else "averaging"

    @cached_property
    def _balances(self) -> bool:
        """A ridge or a norm on each variable proves a bound from a small dual residual. Averaging
        is slow to give even that."""
        problem = self.problem
        is_covered = (problem.ridge >= schedules.FIRM_RIDGE) | (problem.r.base.growth_rates() > 0)
        return self.schedule == "averaging" or (self.schedule == "falling" and not is_covered.all())

    def start(self, start: Start) -> int:
        self._tol = start.tol
        if not (start.resume and self._reports):
            point, stepper = start.point, self.stepper
            self._state = point.x.copy(), np.append(point.y, point.w[self._copied])
            self._count, self._due, self._figures = 0, 0.0, (math.nan, math.nan, math.inf)
            stepper.by_transform, self._balancings = False, 0
            if self.schedule == "falling":
                self._reports = schedules.falling(stepper, self._state)
            elif self.schedule == "climbing":
                self._reports = schedules.climbing(stepper, self._state, self._modulus)
            else:
                self._reports = schedules.averaging(stepper, self._state, self.jumps)
        return self.problem.columns

    def run(self, log: StepLog) -> bool:
        shares = self.stepper.bounds / self.stepper.bounds.sum()
        bound = float(self.stepper.bounds.sum())
        while True:
            report = self._step()
            log.beta, log.event = shares.dot(report.betas), EVENTS.index(report.event)
            log.least_beta, log.most_beta = report.interval[0] / bound, report.interval[1] / bound
            if log.add(*self._figures, self._state[0]):
                return True

    def _step(self) -> schedules.Report:
        stepper, k = self.stepper, self._count + 1
        is_slow = self.jumps and k > _SLOW_AFTER and self._figures[2] > _SLOW_ERROR
        if is_slow and self.schedule != "falling" and not stepper.by_transform and stepper.spectra:
            stepper.by_transform = True
            self._reports = schedules.averaging(stepper, self._state, self.jumps)
        assert self._reports
        self._report, self._count = next(self._reports), k
        if k == 1 or k >= self._due:
            state = self._state if self._report.is_plain else self._plain_state()
            residual, gap = estimates(stepper, *state, self._balances)
            self._figures = residual, gap, (error := worst(gap, residual))
            if not error < math.inf:
                self._reports = None
                raise np.linalg.LinAlgError("IADMM has overflowed")
            # The next look is due when the error may first be within the tolerance.
            wait = (error / self._tol) ** (1 / _FASTEST_DECAY[self.schedule])
            self._due = max(k * min(max(wait, _LEAST_WAIT), _MOST_WAIT), _FIRST_LOOK)
        return self._report._replace(event="start") if k == 1 else self._report

    def _plain_state(self) -> State:
        """A copy of the state, or the step from it if an average has left the domains."""
        state = self._state[0].copy(), self._state[1].copy()
        if not self._report.is_plain:
            self.stepper.step(state, self._report.betas)
        return state

    def stop(self) -> None:
        self.stepper.team.close()

    def candidates(self) -> list[Point]:
        stepper, m, copied = self.stepper, self.problem.rows, self._copied
        z, y = self._plain_state()
        if self._balances and self._figures[2] <= _WORTH_BALANCING * self._tol:
            y = balanced(stepper, (z, y), self._report.betas.dot(stepper.bounds), self._balancings)
            self._balancings += 1
        stepper.release()  # the check needs the memory
        point = candidate(stepper, z, y)
        if copied.size:
            hint = point.x.copy()
            hint[copied], point.w[copied] = point.u[m:], point.w[copied] + point.y[m:]
            x = self.problem.r.nearest_finite(point.x)
            point = Point(x, point.w, point.u[:m], point.y[:m], True, hint)
        return [point]


def step_seconds(problem: Composite) -> float:
    A = problem.A
    return costs.calls(25) + 2 * costs.product(A) + costs.passes(1, sum(A.shape))
