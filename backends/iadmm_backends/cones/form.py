"""A conic form: functions written as cones and piecewise rows, with some more unknowns.

An oracle's `conic(form, v, level)` adds what makes `f(v) <= level` hold for each group. The level
is a `Bound`, which is affine, or a `Cost`, which stands for a term of the objective.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.exponential_cone import Exponential
from iadmm_backends.cones.interface import CurvedCone
from iadmm_backends.cones.power_cone import Power
from iadmm_backends.cones.second_order_cone import SecondOrder
from iadmm_backends.core.arrays import Matrix, PerEntry, Vector

_FEW_COPIES = 4  # a level that more rows read gets an unknown, since its own row may be dense


class NoConicForm(Exception):
    """The function has none, or none of a sane size."""


class Cones(NamedTuple):
    """`count` cones of one `width`, on consecutive `rows`."""

    kind: type[CurvedCone]
    count: int  # type: ignore[assignment]
    width: int
    rows: Affine
    shape: PerEntry


class Form:
    """`sizes` are those that the given unknowns typically have. New ones have the size 1."""

    def __init__(self, sizes: Vector) -> None:
        self._sizes, self.unknowns = sizes, sizes.size
        self.signed: list[range] = []
        """The new unknowns that are nonnegative."""
        self.costs: list[Affine] = []
        self.rows: list[tuple[Affine, Matrix]] = []
        """Each with the table of its `Piecewise` function."""
        self.cones: list[Cones] = []

    def variable(self, size: int, unit: PerEntry = 1.0, nonnegative: bool = False) -> Affine:
        """New unknowns, which are expected to be about `unit`."""
        first, self.unknowns = self.unknowns, self.unknowns + size
        if nonnegative:
            self.signed.append(range(first, self.unknowns))
        return Affine.unknowns(first, size, unit)

    def reach(self, v: Affine) -> Vector:
        """How far each entry typically moves with the unknowns; zero for a constant."""
        return v.sizes(self._sizes, 1, False, 0.0)

    def magnitude(self, v: Affine, width: int = 1) -> Vector:
        """A positive, typical size for each run of `width` entries."""
        return v.sizes(self._sizes, width, True, 1.0)

    def unit(self, v: Affine, width: int = 1) -> Vector:
        """What each run of `width` entries is divided by to become balanced rows."""
        return v.sizes(self._sizes, width, False, 1.0)

    def between(self, v: Affine, lower: PerEntry, upper: PerEntry = math.inf) -> None:
        unit, table = self.unit(v), np.zeros((6, v.size))
        table[4], table[5] = lower / unit, upper / unit
        self.rows.append((v / unit, table))

    def nonnegative(self, v: Affine) -> None:
        self.between(v, 0.0)

    def require(
        self, kind: type[CurvedCone], count: int, *parts: Affine, shape: PerEntry = 0.0
    ) -> None:
        """Add cones, each with its share of the entries of each part, and in units where its
        longest row has length 1."""
        rows = Affine.joined(parts, count)
        width = rows.size // count
        rows = rows / self.unit(rows, width).repeat(width)
        self.cones.append(Cones(kind, count, width, rows, shape))

    def second_order(self, t: Affine, x: Affine) -> None:
        """Require `|x| <= t`, for each entry of `t` and its run of `x`."""
        self.require(SecondOrder, t.size, t, x)

    def rotated(self, a: Affine, b: Affine, x: Affine) -> None:
        """Require `|x|^2 <= a b` and `a, b >= 0`, for each entry of `a` and its run of `x`."""
        balance = np.sqrt(self.magnitude(a) / self.magnitude(b))
        a, b = a * (0.5 / balance), b * (0.5 * balance)
        self.require(SecondOrder, a.size, a + b, a - b, x)

    def exponential(self, u: Affine, v: Affine, w: Affine) -> None:
        """Require `v exp(u / v) <= w`, by entry."""
        ratio = self.magnitude(w) / self.magnitude(v)
        self.require(Exponential, u.size, u - v * np.log(ratio), v, w / ratio)

    def power(self, u: Affine, v: Affine, w: Affine, alpha: PerEntry) -> None:
        """Require `|w| <= u^alpha v^(1 - alpha)` by entry, for `0 < alpha < 1`."""
        if np.all(alpha == 0.5):
            self.rotated(u, v, w)
            return
        a, b = self.magnitude(u), self.magnitude(v)
        self.require(Power, u.size, u / a, v / b, w / (a**alpha * b ** (1 - alpha)), shape=alpha)


class Level(ABC):
    """What the value of each group of a function must stay under."""

    form: Form

    @abstractmethod
    def over(self, weight: PerEntry) -> Level:
        """The level of `f`, where this is that of `weight * f`."""

    @abstractmethod
    def less(self, v: Affine) -> Level:
        """The level of `f`, where this is that of `f + v`."""

    @abstractmethod
    def shares(self, *counts: int) -> list[Level]:
        """The levels of the terms of a sum. Term `k` has `counts[k]` groups for each one here."""

    @abstractmethod
    def affine(self, unit: PerEntry, copies: int = 1) -> Affine:
        """The level itself, with each entry repeated. `unit` is the size of a typical value."""

    @abstractmethod
    def magnitude(self) -> Vector:
        """The size that the units of the problem lead one to expect of each value."""

    @abstractmethod
    def close(self) -> None:
        """Say that the function is zero on its domain."""


class Cost(Level):
    """The values enter the objective, with these `weights`."""

    def __init__(self, form: Form, weights: Vector) -> None:
        self.form, self.weights = form, weights

    def over(self, weight: PerEntry) -> Level:
        return Cost(self.form, self.weights * weight)

    def less(self, v: Affine) -> Level:
        self.form.costs.append(v * self.weights)
        return self

    def shares(self, *counts: int) -> list[Level]:
        return [Cost(self.form, self.weights.repeat(count)) for count in counts]

    def affine(self, unit: PerEntry, copies: int = 1) -> Affine:
        level = self.form.variable(self.weights.size, unit)
        self.less(level)
        return level.repeat(copies)

    def magnitude(self) -> Vector:
        return 1.0 / self.weights

    def close(self) -> None:
        return


class Bound(Level):
    def __init__(self, form: Form, level: Affine) -> None:
        self.form, self.level = form, level

    def over(self, weight: PerEntry) -> Level:
        return Bound(self.form, self.level / weight)

    def less(self, v: Affine) -> Level:
        return Bound(self.form, self.level - v)

    def shares(self, *counts: int) -> list[Level]:
        if counts == (1,):
            return [self]
        form, rest = self.form, self.level
        unit = form.magnitude(rest) / math.sqrt(sum(counts))
        terms = [form.variable(rest.size * count, unit.repeat(count)) for count in counts]
        for term, count in zip(terms, counts, strict=True):
            rest = rest - term.totals(count)
        form.nonnegative(rest)
        return [Bound(form, term) for term in terms]

    def affine(self, unit: PerEntry, copies: int = 1) -> Affine:
        if copies <= _FEW_COPIES or not self.form.reach(self.level).any():
            return self.level.repeat(copies)
        level = self.form.variable(self.level.size, unit)
        self.less(level).close()
        return level.repeat(copies)

    def magnitude(self) -> Vector:
        return self.form.magnitude(self.level)

    def close(self) -> None:
        self.form.nonnegative(self.level)
