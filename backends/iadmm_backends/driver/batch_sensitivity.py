"""The adjoints of a batch's solutions, each by one more solve with its active set's Newton matrix.

It serves the instances that are plainly differentiable. The others need a `Sensitivity`.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iadmm_backends import settings
from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.driver.resolving import Instance, solve_on_pieces
from iadmm_backends.functions.piecewise import KINK, LEFT, RIDGE, RIGHT
from iadmm_backends.methods.newton.active_set import prox_pieces
from iadmm_backends.presolve.scaling import Scaling
from iadmm_backends.problem.batch import BatchData, Optima
from iadmm_backends.problem.composite import Composite

_NEAR = 1e-7  # of an instance's largest equilibrated entry: a kink this close may matter


class Adjoints(NamedTuple):
    """Gradients of a function of `x`, with a row for each instance."""

    in_q: Matrix
    in_b: Matrix
    in_held: Matrix
    """In the values at which entries of `x` and rows are held."""
    is_sure: Vector
    """The other instances' rows mean nothing."""


class BatchSensitivity:
    """`scales` are the units of `x`, and the factor that equilibrates the objective."""

    def __init__(
        self, problem: Composite, batch: BatchData, found: Optima, scales: tuple[Vector, float]
    ) -> None:
        self._problem, self._batch, (units, cost) = problem, batch, scales
        count, n = found.x.shape
        if batch.A is None:
            rows = problem.A.row_norms(units)[None] if problem.rows else batch.b
        else:
            rows = np.sqrt(units**2 @ batch.A**2)
        rows = np.where(rows > 0, rows, 1.0)
        columns = np.broadcast_to(units, (len(rows), n))
        self._units = np.hstack((columns, 1.0 / (cost * rows)))
        self.operands = self.times(found.x) + batch.b
        """`Ax + b`."""

        both = [np.broadcast_to(t, (count, *t.shape[1:])) for t in (batch.r, batch.h)]
        tables, units = np.concatenate(both, axis=2).swapaxes(0, 1), np.hstack((columns, rows))
        steps = cost * units * units
        z, push = np.hstack((found.x, self.operands)), steps * np.hstack((found.w, found.y))
        size = (np.maximum(np.abs(z), np.abs(push)) / units).max(axis=1, keepdims=True)
        nudge = _NEAR * np.where(size > 0, size, 1.0) * units
        table, steps = tables.reshape(6, -1), np.broadcast_to(steps, z.shape).ravel()
        self._pieces, other = (
            prox_pieces(table, (z + push + d).ravel(), steps).reshape(z.shape)
            for d in (nudge, -nudge)
        )
        self._is_plain = (self._pieces == other).all(axis=1)
        is_free = (self._pieces == LEFT) | (self._pieces == RIGHT)
        self.held = np.where(is_free, np.nan, np.take_along_axis(tables, self._pieces[None], 0)[0])
        """The kink or the bound on which each entry of `x` and each row rests, or NaN."""
        self.on_kink = (self.held == tables[KINK]) & (tables[LEFT] < tables[RIGHT])

    def times(self, x: Matrix) -> Matrix:
        """`Ax`, for each instance."""
        if self._batch.A is not None:
            return (x[:, None] @ self._batch.A)[:, 0]
        return self._problem.A.matmat(x.T).T if self._problem.rows else x[:, :0]

    def backward(self, gradients: Matrix) -> Adjoints:
        """The system is symmetric, so this solves the problem whose only data is `q = gradient`."""
        problem, batch, (count, n) = self._problem, self._batch, gradients.shape
        curved = (np.arange(6) == RIDGE)[:, None]
        r, h = (np.where(curved, table, 0.0) for table in (batch.r, batch.h))
        center, b = np.zeros((1, n)), np.zeros((1, problem.rows))
        bare = replace(batch, center=center, q=np.array(gradients, order="C"), r=r, b=b, h=h)
        as_it_is = Scaling(np.ones(n), np.ones(problem.rows), 1.0, 1.0)
        instance = Instance(replace(problem, anchor=None), as_it_is, batch.A is not None)
        instance.take_batch(bare)
        found, is_sure = Optima.empty(count, problem.rows, n), self._is_plain.copy()
        steps = instance.updated_steps(settings.INVERSE_UP_TO)
        solve_on_pieces(instance, steps, self._pieces, self._units, found, is_sure)
        return Adjoints(found.x, found.y, -np.hstack((found.w, found.y)), is_sure)
