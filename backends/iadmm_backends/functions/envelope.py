"""The Moreau envelope `min over u of f(u) + sigma/2 |v + y / sigma - u|^2`.

Up to a constant, it is the augmented Lagrangian of a term with the multiplier `y`. It is finite
and smooth whatever `f` is, and its gradient is the next multiplier.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index, PerEntry, Vector
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable


class Envelope(Oracle):
    has_derivatives = True

    def __init__(self, inner: Oracle, y: Vector, sigma: float) -> None:
        super().__init__(inner.groups, inner.width)
        self.inner, self.y, self.sigma, self.shift = inner, y, sigma, y / sigma
        self.smoothness = sigma
        self._last: tuple[Vector, Vector, Vector] | None = None

    def _nearest(self, v: Vector) -> tuple[Vector, Vector]:
        """The argument of the inner prox and its result. The Hessian asks for them again."""
        last = self._last
        if not (last and np.array_equal(last[0], v)):
            argument = v + self.shift
            self._last = last = v.copy(), argument, self.inner.prox(argument, 1.0 / self.sigma)
        return last[1:]

    def values(self, v: Vector) -> Vector:
        argument, u = self._nearest(v)
        return self.inner.values(u) + 0.5 * self.sigma * self.rows((argument - u) ** 2).sum(axis=1)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        argument, reach = v + self.shift, step + 1.0 / self.sigma
        return v - step / reach * (argument - self.inner.prox(argument, reach))

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        argument, reach = v + self.shift, step + 1.0 / self.sigma
        inner = self.inner.jacobian(argument, reach, self.inner.prox(argument, reach))
        return inner.times(step / reach).shifted(1.0 / (self.sigma * reach))

    def derivatives(self, v: Vector) -> tuple[Vector, PerEntry]:
        argument, u = self._nearest(v)
        second = self.hessian(v).diagonal_entries() if self.width == 1 else self.sigma
        return self.sigma * (argument - u), second

    def hessian(self, v: Vector) -> Curvature:
        argument, u = self._nearest(v)
        return self.inner.jacobian(argument, 1.0 / self.sigma, u).complement().times(self.sigma)

    def infima(self) -> PerEntry:
        return self.inner.infima()

    def take(self, entries: Index) -> Oracle:
        return Envelope(self.inner.take(entries), self.y[entries], self.sigma)


def rough_entries(h: Separable) -> Vector:
    """Which entries belong to a term without derivatives."""
    rough = ~h.base.smooth
    for index, oracle in h.others:
        rough[index] = not oracle.has_derivatives
    return rough


def constrained_entries(h: Separable) -> Vector:
    """Which entries belong to a term whose domain is not everything."""
    constrained = h.base.bounded.copy()
    for index, oracle in h.others:
        constrained[index] = oracle.domain() is not None
    return constrained


def augmented(h: Separable, entries: Vector, y: Vector, sigma: float) -> Separable:
    """`h`, with envelopes for the terms on the marked `entries`. An equality becomes a square."""
    base = Piecewise(h.base.table.copy())
    parts = [(i, Envelope(f, y[i], sigma) if entries[i[0]] else f) for i, f in h.others]
    tabled = np.flatnonzero(entries & h.in_base)
    is_equality = base.lower[tabled] == base.upper[tabled]
    equal, others = tabled[is_equality], tabled[~is_equality]
    if others.size:
        parts.append((others, Envelope(h.base.take(others), y[others], sigma)))
    base.table[:, tabled] = Piecewise.of(1).table
    base.ridge[equal], base.kink[equal] = sigma, h.base.lower[equal]
    base.left[equal] = base.right[equal] = y[equal]
    return Separable(h.size, parts, base)
