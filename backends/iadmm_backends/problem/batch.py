"""Piecewise problems that share a structure: their data and solutions, with a leading axis."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.problem.composite import Composite


@dataclass
class BatchData:
    """The fields of a `Composite`, with tables for `r` and `h`. An axis of length 1 is shared."""

    ridge: Matrix
    center: Matrix
    q: Matrix
    r: np.ndarray
    b: Matrix
    h: np.ndarray
    constant: Vector
    A: np.ndarray | None = None
    """Each instance's own matrix, transposed; None if they have the `Composite`'s."""

    @staticmethod
    def of(problem: Composite) -> BatchData:
        own = problem.ridge, problem.center, problem.q, problem.r.base.table, problem.b
        own_too = problem.h.base.table, float(problem.constant)
        return BatchData(*(np.array([value]) for value in (*own, *own_too)))

    def first(self, count: int) -> BatchData:
        arrays: dict[str, Any] = {k: v[:count] for k, v in vars(self).items() if v is not None}
        return BatchData(**arrays)


class Optima(NamedTuple):
    """A row for each instance, with the meanings of `Solution`."""

    x: Matrix
    y: Matrix
    w: Matrix
    objective: Vector
    steps: Index

    @staticmethod
    def empty(count: int, rows: int, columns: int) -> Optima:
        x, y, w = (np.zeros((count, size)) for size in (columns, rows, columns))
        return Optima(x, y, w, np.empty(count), np.empty(count, np.intp))
