"""The problem behind one fit, for any weight of its penalty."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from sklearn.exceptions import ConvergenceWarning

import iadmm_model as im
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.problem.options import Options
from iadmm_model.estimators.samples import Samples
from iadmm_model.expressions.expression import Expression
from iadmm_model.many.batch import solve_many
from iadmm_model.many.worker import Worker
from iadmm_model.notices import warn


@dataclass(frozen=True)
class Task:
    """One model to fit: a regression, one class against the rest, or all classes together."""

    loss: Callable[[Expression], Expression]
    """Of the predictions, less `level`."""
    has_offset: bool
    level: float = 0.0
    classes: tuple[int, ...] = ()
    """The number of classes that are fitted together, as a shape. Each has a column of
    predictions, of which the loss sees only the differences."""


class Fits(NamedTuple):
    """A row or an entry for each weight."""

    coefs: Matrix
    intercepts: Vector
    steps: Vector


class Program:
    """With `alpha=None` the weight is a Parameter, for `path`."""

    def __init__(
        self, estimator: Any, samples: Samples, task: Task, alpha: float | None, start: Any = None
    ) -> None:
        self.estimator, self.samples, self.task = estimator, samples, task
        self.coef = coef = im.Variable((*task.classes, samples.shift.size), "coef", value=start)
        self.offset = im.Variable(tuple(k - 1 for k in task.classes), "intercept")
        rows = list(coef) if task.classes else [coef]
        self.alpha: Any = im.Parameter(name="alpha", nonneg=True) if alpha is None else alpha
        predictions = samples.features @ coef.T
        if task.has_offset:
            predictions += im.hstack([self.offset, 0.0]) if task.classes else self.offset
        self.loss = task.loss(predictions)
        self.penalty: Any = sum(map(estimator.penalty, rows))
        objective = im.Minimize(self.loss + self.alpha * self.penalty)
        self.problem = im.Problem(
            objective, [c for row in rows for c in estimator.constraints(row) or ()]
        )
        self.options = Options(tol=estimator.tol, max_iter=estimator.max_iter)

    def fit(self) -> Fits:
        self.problem._solve(self.options, True, False)  # the warning is ours to give
        stats = self.problem.solver_stats
        assert stats is not None
        steps = stats.num_iters + stats.newton_iters
        self._check(
            [self.problem.status], f"after {steps} steps with a relative gap of {stats.gap:.1e}"
        )
        offsets = self.offset.value[None] if self.task.has_offset else 0.0
        return self._fits(self.coef.value[None], offsets, np.array([steps]))

    def path(self, alphas: Vector) -> Fits:
        self.problem._workers = [Worker(self.problem)]  # nobody else sees it, so no copy is needed
        found = solve_many(self.problem, {self.alpha: alphas}, self.options)
        short = (found.status == im.USER_LIMIT).sum()
        self._check(found.status, f"at {short} of {alphas.size} weights")
        offsets = found[self.offset] if self.task.has_offset else 0.0
        return self._fits(found[self.coef], offsets, found.steps)

    def terms_at(self, alpha: float) -> tuple[float, float]:
        """The loss and the penalty of the solution for this weight."""
        self.alpha.value = alpha
        if self.problem.status is None:
            self.problem._lowered().expect_many()
        self.fit()
        penalty = float(self.penalty.value)
        return float(self.problem.value or 0.0) - alpha * penalty, penalty

    def _fits(self, coefs: Matrix, offsets: Any, steps: Vector) -> Fits:
        is_relative = self.task.classes and self.task.has_offset
        offsets = np.pad(offsets, ((0, 0), (0, 1))) if is_relative else offsets
        intercepts = self.task.level + offsets - coefs @ self.samples.shift
        if is_relative:
            intercepts -= intercepts.mean(axis=1, keepdims=True)
        return Fits(coefs, intercepts, np.maximum(steps, 1))

    def _check(self, statuses: Any, where: str) -> None:
        name = type(self.estimator).__name__
        for status in (im.INFEASIBLE, im.UNBOUNDED):
            if status in statuses:
                raise ValueError(f"the model of {name} is {status} on this data")
        if im.USER_LIMIT in statuses:
            warn(
                f"{name} stopped {where}, short of tol={self.options.tol:g}. "
                "Raise max_iter or tol, or scale the features.",
                ConvergenceWarning,
            )
