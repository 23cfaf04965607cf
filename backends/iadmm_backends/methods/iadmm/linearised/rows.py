"""Runs of rows that have one function and one penalty, and step 1 for each kind of function."""

from __future__ import annotations

from abc import ABC, abstractmethod
from itertools import pairwise

import numpy as np

from iadmm_backends.core.arrays import TINY, Vector, as_slice, largest, norm
from iadmm_backends.core.threads import Team
from iadmm_backends.functions.norm2 import Norm2, lengths
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.methods.iadmm.linearised import passes
from iadmm_backends.methods.iadmm.linearised.passes import Table, lane, tiles

Mix = tuple[float, float, float]
"""The weights of a step's result, of the state before it, and of the anchor, in the next state."""
PLAIN: Mix = (1.0, 0.0, 0.0)
Move = tuple[float, Vector, Mix, Vector, Vector, Vector]
"""`beta`, the weights of the rows, the mix, `Az`, the anchor, and `y`."""
ZERO, ONE = lane(0.0), lane(1.0)
_MOST_RUNS = 8  # each costs a bound on its matrix, and a call in each step


class Rows(ABC):
    """All vectors are those of the `span`."""

    def __init__(self, span: slice, oracle: Oracle, b: Vector) -> None:
        self.span, self.oracle, self.b = span, oracle, b

    @abstractmethod
    def step(self, move: Move, team: Team) -> None:
        """Mix into `y` the subgradient at the prox of `Az + b + y / beta`, and clear `Az`."""

    @abstractmethod
    def witness(self, y: Vector, v: Vector) -> Vector:
        """A point near `v` at which `y` is a subgradient."""

    def estimates(self, y: Vector, v: Vector) -> tuple[float, float, float]:
        """At `v`: the value, its excess over the tangent of slope `y`, and a relative residual."""
        f = self.oracle
        inside = f.nearest_finite(v)
        value, u = f.value(inside), self.witness(y, inside)
        gap = abs(value - f.value(u) - y.dot(inside - u)) + np.abs(y).dot(np.abs(v - inside))
        size = max(norm(v - self.b), norm(self.b), TINY)
        residual = largest(v - inside) * v.size**0.5 / size
        if isinstance(f, Piecewise) and f.curved.size:
            residual = max(residual, norm((inside - u)[f.curved]) / size)
        return value, float(gap), residual


class TableRows(Rows):
    def __init__(self, span: slice, oracle: Piecewise, b: Vector) -> None:
        super().__init__(span, oracle, b)
        self.piecewise = oracle
        self.table, self.offset = Table(*oracle.table), lane(b)

    def step(self, move: Move, team: Team) -> None:
        size = self.b.size
        team.share(passes.table_rows, tiles(size), 2 * size, self.table, self.offset, *move)

    def witness(self, y: Vector, v: Vector) -> Vector:
        return self.piecewise.witness(self.piecewise.nearest_slope(y), v)


class NormRows(Rows):
    def __init__(self, span: slice, oracle: Oracle, b: Vector, radii: Vector) -> None:
        super().__init__(span, oracle, b)
        self.radii, self.offset = lane(radii), lane(b)

    def step(self, move: Move, team: Team) -> None:
        f, data = self.oracle, (self.oracle.width, self.radii, self.offset)
        team.share(passes.norm_rows, tiles(f.groups), 2 * f.size, *data, *move)

    def witness(self, y: Vector, v: Vector) -> Vector:
        return np.zeros(y.size)

    def estimates(self, y: Vector, v: Vector) -> tuple[float, float, float]:
        sizes = lengths(self.oracle.rows(v))
        even = self.radii.size != sizes.size
        value = float(self.radii[0] * sizes.sum() if even else self.radii.dot(sizes))
        return value, abs(value - y.dot(v)), 0.0


class OracleRows(Rows):
    """Any other function, by its prox. Its rows have no weights."""

    def step(self, move: Move, team: Team) -> None:
        beta, _, mix, Az, anchor, y = move
        argument = Az + self.b + y / beta
        self.last = self.oracle.prox(argument, 1.0 / beta)
        y *= mix[1]
        y += (mix[0] * beta) * (argument - self.last)
        if anchor is not ZERO:
            y += mix[2] * anchor
        Az.fill(0.0)

    def witness(self, y: Vector, v: Vector) -> Vector:
        return self.last


def runs_of(h: Separable, b: Vector) -> list[Rows]:
    spans = [as_slice(index) for index, _ in h.others]
    slices = [span for span in spans if isinstance(span, slice)]
    cuts = sorted({0, h.size, *(end for span in slices for end in (span.start, span.stop))})
    if len(slices) < len(spans) or len(cuts) > _MOST_RUNS + 1:
        return [OracleRows(slice(0, h.size), h, b)]
    oracles = {span.start: oracle for span, (_, oracle) in zip(slices, h.others, strict=True)}
    runs: list[Rows] = []
    for first, last in pairwise(cuts):
        span, oracle = slice(first, last), oracles.get(first)
        if oracle is None:
            runs.append(TableRows(span, Piecewise(h.base.table[:, span]), b[span]))
        elif (radii := _radii(oracle)) is not None:
            runs.append(NormRows(span, oracle, b[span], radii))
        else:
            runs.append(OracleRows(span, oracle, b[span]))
    return runs


def _radii(oracle: Oracle) -> Vector | None:
    """The weight of each group, if the function is a sum of Euclidean norms."""
    if isinstance(oracle, Transformed) and not np.any(oracle.shift):
        inner, weight = _radii(oracle.inner), oracle.per_group(oracle.weight)
        return None if inner is None else inner * weight * np.abs(oracle.per_group(oracle.stretch))
    return np.ones(1) if isinstance(oracle, Norm2) else None
