"""Fused steps of IADMM, as a method."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property, partial

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, worst
from iadmm_backends.functions.separable import Separable
from iadmm_backends.methods.fused import schedules
from iadmm_backends.methods.fused.balancing import candidate, standing
from iadmm_backends.methods.fused.rows import NormRows
from iadmm_backends.methods.fused.stepper import State, Stepper
from iadmm_backends.methods.method import Progress, Start, Stepwise
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.paper.split import Iterate
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_CLIMBS_FROM = 1e-2  # the equilibrated modulus that takes the penalty past 1 in a few hundred steps
_LEAN_FOR_NORMS = 0.4  # on the penalty: round balls leave the columns' balance lagging
_FIRST_LOOK = 20  # steps
_LEAST_WAIT, _MOST_WAIT = 1.04, 1.5  # factors on the count of steps, from one look to the next
_FASTEST_DECAY = 4.0  # the power of the count of steps that the error is not expected to beat
# A step by transforms costs about four linearised ones. It pays where flat parts are so wide that
# so many steps leave an error above this.
_SLOW_AFTER, _SLOW_ERROR = 600, 3e-2
_WORTH_BALANCING = 30.0  # times the tolerance
_MOST_BALANCING = 3000  # steps; it gives up far sooner unless it converges


class Fused(Stepwise):
    name = "iadmm"

    def __init__(self, problem: Composite, jumps: bool = True) -> None:
        """Without `jumps`, the penalty and `Q` never leave what the paper allows."""
        self.problem, self.jumps = problem, jumps
        self._run: Iterator[Progress] | None = None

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
        (m, n), h = problem.A.shape, problem.h
        for _, oracle in problem.r.others:
            h = h.stacked(Separable.of(oracle))
        picks = Sparse(sp.eye_array(n, format="csr")[copied])
        A = Blocks((m + copied.size, n), [(0, 0, problem.A), (m, 0, picks)])
        b, r = np.append(problem.b, np.zeros(copied.size)), Separable(n, base=problem.r.base)
        return Stepper(replace(problem, r=r, A=A, b=b, h=h))

    @property
    def climbs(self) -> bool:
        """Averaging is faster on kinks and bounds, whatever the modulus."""
        return self.stepper.g.strong_convexity >= _CLIMBS_FROM and all(self._norms)

    @property
    def _norms(self) -> list[bool]:
        return [isinstance(rows, NormRows) for rows in self.stepper.runs]

    def steps(self, start: Start) -> Iterator[Progress]:
        if not (start.resume and self._run):
            self._run = self._progress(start.point)
        self._tol = start.tol
        try:
            for progress in self._run:
                if not progress.error < math.inf:
                    self._run = None
                    raise np.linalg.LinAlgError("IADMM has overflowed")
                yield progress
        finally:
            self.stepper.team.close()

    def _progress(self, point: Point) -> Iterator[Progress]:
        stepper = self.stepper
        z, y = state = point.x.copy(), np.append(point.y, point.w[self._copied])
        stepper.by_transform, lean = False, _LEAN_FOR_NORMS if any(self._norms) else 1.0
        if self.climbs:
            reports = schedules.climbing(stepper, state, stepper.g.strong_convexity)
        else:
            reports = schedules.averaging(stepper, state, lean, self.jumps)
        due, gap, residual, error = 0.0, math.nan, math.nan, math.inf
        for k in itertools.count(1):
            is_slow = self.jumps and k > _SLOW_AFTER and error > _SLOW_ERROR
            if is_slow and not stepper.by_transform and stepper.spectra:
                stepper.by_transform, reports = (
                    True,
                    schedules.averaging(stepper, state, lean, self.jumps),
                )
            report = next(reports)
            if report.is_plain and k >= due:
                gap, residual = standing(stepper, z, y)
                error = worst(gap, residual)
                # The next look is due when the error may first be within the tolerance.
                wait = (error / self._tol) ** (1 / _FASTEST_DECAY)
                due = max(k * min(max(wait, _LEAST_WAIT), _MOST_WAIT), _FIRST_LOOK)
            event = "start" if k == 1 else report.event
            beta = report.beta / float(stepper.bounds.sum())
            low, high = (end * beta / report.beta for end in report.interval)
            iterate = Iterate(y, z, y, beta, interval=(low, high), event=event)
            points = partial(self._candidates, state, report, error)
            yield Progress(z, residual, gap, error, points, iterate)

    def _candidates(self, state: State, report: schedules.Report, error: float) -> list[Point]:
        stepper, m, copied = self.stepper, self.problem.rows, self._copied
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
