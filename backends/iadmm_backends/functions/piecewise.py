"""`ridge/2 (v - kink)^2 + max(left (v - kink), right (v - kink))` on `[lower, upper]`, by entry.

One table of six numbers an entry holds l1, hinge, the quantile loss, squares, boxes, equalities
and their sums, so that any number of such terms is one compiled loop.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import cast

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Cost, Form, Level
from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import table_loops
from iadmm_backends.functions.calculus import PiecewiseFunction
from iadmm_backends.functions.oracle import Compiled

RIDGE, KINK, LEFT, RIGHT, LOWER, UPPER = range(6)
_SHARED_FROM = 100_000  # entries, whose memory is worth a table that cannot be written to


class Piecewise(Compiled):
    """Needs `ridge >= 0`, finite `left <= right`, and `lower <= upper`."""

    native = PiecewiseFunction

    def __init__(self, table: Matrix) -> None:
        super().__init__(table.shape[1])
        self.table = table
        self.ridge, self.kink, self.left, self.right, self.lower, self.upper = table

    @staticmethod
    def of(
        size: int,
        *,
        ridge: PerEntry = 0.0,
        kink: PerEntry = 0.0,
        left: PerEntry = 0.0,
        right: PerEntry = 0.0,
        lower: PerEntry = -math.inf,
        upper: PerEntry = math.inf,
    ) -> Piecewise:
        table = np.zeros((6, size))  # a long row that is never written takes no memory
        for row, value in enumerate((ridge, kink, left, right, lower, upper)):
            if isinstance(value, np.ndarray) or value != 0:
                table[row] = value
        return Piecewise(table)

    @staticmethod
    def zero(size: int) -> Piecewise:
        """No function at all. Nothing may write to its table."""
        return Piecewise.of(size) if size < _SHARED_FROM else _LongZero(size)

    @cached_property
    def bounded(self) -> Vector:
        """Which entries have a finite bound."""
        return (self.lower > -math.inf) | (self.upper < math.inf)

    @cached_property
    def has_bounds(self) -> bool:
        return bool(self.bounded.any())

    @cached_property
    def curved(self) -> Index:
        """The entries that have a ridge."""
        return np.flatnonzero(self.ridge)

    @cached_property
    def smooth(self) -> Vector:
        """Which entries are quadratic or linear everywhere."""
        return (self.left == self.right) & ~self.bounded

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return float(self.ridge.min()) if self.size else 0.0

    @cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return float(self.ridge.max(initial=0.0)) if self.smooth.all() else math.inf

    @cached_property
    def is_indicator(self) -> bool:  # type: ignore[override]
        return not (self.ridge.any() or self.left.any() or self.right.any())

    @cached_property
    def has_derivatives(self) -> bool:  # type: ignore[override]
        return bool(self.smooth.all())

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        return Structured(table_loops.slopes(self.table, p, spread(step, self.size)))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        if isinstance(level, Cost):
            unit = form.unit(v)
            form.rows.append((v / unit, self.transformed(level.weights, unit).table))
            return
        if (held := np.flatnonzero(self.bounded)).size:
            form.between(v[held], self.lower[held], self.upper[held])
        offset, kinked = v - self.kink, (self.left < self.right).any()
        if self.ridge.any():
            root = offset * np.sqrt(0.5 * self.ridge)
            own, level = level.shares(1, 1) if kinked else (level.less(offset * self.left), level)
            form.rotated(own.affine(form.magnitude(root) ** 2), Affine.constant(v.size, 1.0), root)
            if not kinked:
                return
        for slope in (self.left, self.right) if kinked else (self.left,):
            level.less(offset * slope).close()

    def nearest_subgradient(self, v: Vector, s: Vector) -> Vector:
        """The subgradient at `v`, a point of the domain, that is closest to `s`."""
        return table_loops.nearest_subgradient(self.table, v, s)

    def nearest_slope(self, s: Vector) -> Vector:
        """The closest to `s` that is a subgradient anywhere."""
        return table_loops.nearest_slope(self.table, s)

    def witness(self, s: Vector, near: Vector) -> Vector:
        """A point where `s` is a subgradient, closest to `near`; infinite where there is none."""
        return cast(Vector, super().witness(s, near))

    def pins(self, v: Vector) -> Vector:
        """Which entries are exactly on a kink or a bound."""
        return table_loops.pins(self.table, v)

    def growth_rates(self) -> Vector:
        """How fast each entry's function grows from its kink at least, where the bounds allow."""
        return table_loops.growth_rates(self.table)

    def clip(self, v: Vector) -> Vector:
        return np.minimum(np.maximum(v, self.lower), self.upper)

    def domain(self) -> Piecewise | None:
        if not self.bounded.any():
            return None
        return Piecewise.of(self.size, lower=self.lower, upper=self.upper)

    def recession(self) -> Piecewise:
        curved = self.ridge > 0
        lower = np.where(curved | (self.lower > -math.inf), 0.0, -math.inf)
        upper = np.where(curved | (self.upper < math.inf), 0.0, math.inf)
        return Piecewise.of(self.size, left=self.left, right=self.right, lower=lower, upper=upper)

    def take(self, entries: Index) -> Piecewise:
        return Piecewise(self.table.take(entries, axis=1))

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Piecewise:
        n = self.size
        return Piecewise(
            table_loops.transformed(
                self.table, spread(weight, n), spread(stretch, n), spread(shift, n)
            )
        )


class _LongZero(Piecewise):
    """All entries read one column of the table."""

    def __init__(self, size: int) -> None:
        super().__init__(np.broadcast_to(Piecewise.of(1).table, (6, size)))

    def take(self, entries: Index) -> Piecewise:
        return Piecewise.zero(entries.size)

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Piecewise:
        return self


def l1(size: int, weight: PerEntry = 1.0) -> Piecewise:
    """The weighted l1 norm.

    Parameters
    ----------
    size : int
        The length of `v`.
    weight : float or ndarray, default 1
        Nonnegative: one number, or one for each entry.

    Returns
    -------
    Oracle
        `v -> sum(weight * abs(v))`.

    Examples
    --------
    >>> from iadmm_backends import l1
    >>> l1(2).prox(np.array([3.0, -2.0]), 1.0)
    array([ 2., -1.])
    """
    return Piecewise.of(size, left=-weight, right=weight)


def hinge(size: int, weight: PerEntry = 1.0) -> Piecewise:
    """The hinge loss.

    Parameters
    ----------
    size : int
        The length of `v`.
    weight : float or ndarray, default 1
        Nonnegative: one number, or one for each entry.

    Returns
    -------
    Oracle
        `v -> sum(weight * max(1 - v, 0))`.

    Examples
    --------
    >>> from iadmm_backends import hinge
    >>> hinge(2).value(np.array([3.0, -2.0]))
    3.0
    """
    return Piecewise.of(size, kink=1.0, left=-weight)


def squares(size: int, weight: PerEntry = 1.0) -> Piecewise:
    """The weighted sum of squares, with no factor 1/2.

    Parameters
    ----------
    size : int
        The length of `v`.
    weight : float or ndarray, default 1
        Nonnegative: one number, or one for each entry.

    Returns
    -------
    Oracle
        `v -> sum(weight * v**2)`.

    Examples
    --------
    >>> from iadmm_backends import squares
    >>> squares(2).value(np.array([3.0, -2.0]))
    13.0
    """
    return Piecewise.of(size, ridge=2.0 * weight)


def box(size: int, lower: PerEntry = -math.inf, upper: PerEntry = math.inf) -> Piecewise:
    """The indicator of a box.

    Parameters
    ----------
    size : int
        The length of `v`.
    lower, upper : float or ndarray, optional
        One number, or one for each entry. They are infinite by default.

    Returns
    -------
    Oracle
        Zero where `lower <= v <= upper`, and +inf elsewhere.

    Examples
    --------
    >>> from iadmm_backends import box
    >>> box(2, 0, 1).prox(np.array([3.0, -2.0]), 1.0)
    array([1., 0.])
    """
    return Piecewise.of(size, lower=lower, upper=upper)
