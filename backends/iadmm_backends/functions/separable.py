"""A sum of oracles that act on disjoint entries of one vector."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, PerEntry, Vector, as_slice, pick, plain
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.joined import joined
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import table_loops
from iadmm_backends.functions.calculus import SeparableFunction
from iadmm_backends.functions.oracle import Compiled, Oracle
from iadmm_backends.functions.piecewise import Piecewise

Part = tuple[Index, Oracle]
"""The entries that an oracle acts on, in the oracle's own order, and the oracle."""


class Separable(Compiled):
    """Entries that no part names are free. As an oracle, the whole vector is one group.

    All `Piecewise` parts merge into `base`, which spans the vector and is zero on the entries of
    the `others`. Steps and stretches need be constant only within each part's own groups.
    """

    native = SeparableFunction
    _compiled: SeparableFunction | None = None

    def __init__(self, size: int, parts: Iterable[Part] = (), base: Piecewise | None = None):
        super().__init__(1, size)
        self.others: list[Part] = []
        self.widest = 1
        """The most entries in one group of a part."""
        tabled: list[tuple[Index, Piecewise]] = []
        for index, oracle in parts:
            if isinstance(oracle, Separable):
                tabled.append((index, oracle.base))
                self.others += [(index[inner], part) for inner, part in oracle.others]
            elif isinstance(oracle, Piecewise):
                tabled.append((index, oracle))
            elif oracle.size:
                self.others.append((index, oracle))
        if tabled:
            table = base.table.copy() if base else Piecewise.of(size).table
            for index, part in tabled:
                table[:, index] = part.table
            base = Piecewise(table)
        if base:
            self.base = base
        for _, oracle in self.others:
            size, self.widest = size - oracle.size, max(self.widest, oracle.width)
            self.decomposition_seconds += oracle.decomposition_seconds
        self.uses_base = size > 0

    @staticmethod
    def of(oracle: Oracle) -> Separable:
        if isinstance(oracle, Separable):
            return oracle
        if isinstance(oracle, Piecewise):
            return Separable(oracle.size, base=oracle)
        return Separable(oracle.size, [(np.arange(oracle.size), oracle)])

    @cached_property
    def base(self) -> Piecewise:
        return Piecewise.zero(self.size)

    @cached_property
    def in_base(self) -> Vector:
        """Which entries belong to no other part."""
        mask = np.ones(self.size, bool)
        for index, _ in self.others:
            mask[index] = False
        return mask

    @cached_property
    def free(self) -> Vector:
        """Which entries the function does not depend on."""
        base = self.base
        return self.in_base & base.smooth & (base.ridge == 0) & (base.left == 0)

    @cached_property
    def sloped(self) -> Vector:
        """Which entries change the value, and not just the domain."""
        sloped = (self.base.ridge != 0) | (self.base.left != 0) | (self.base.right != 0)
        for index, oracle in self.others:
            sloped[index] = not oracle.is_indicator
        return sloped

    @cached_property
    def moduli(self) -> Vector:
        """A lower bound on the strong convexity in each entry."""
        moduli = self.base.ridge.copy() if self.uses_base else np.zeros(self.size)
        for index, oracle in self.others:
            moduli[index] = oracle.strong_convexity
        return moduli

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return float(self.moduli.min()) if self.size else 0.0

    @cached_property
    def smoothness(self) -> float:  # type: ignore[override]
        return max(
            [f.smoothness for _, f in self.others] + [self.uses_base and self.base.smoothness]
        )

    @cached_property
    def is_indicator(self) -> bool:  # type: ignore[override]
        return self.compile().is_indicator

    @cached_property
    def has_derivatives(self) -> bool:  # type: ignore[override]
        return self.compile().has_derivatives

    @cached_property
    def is_finite(self) -> bool:
        """Whether the domain is everything."""
        return self.compile().is_finite()

    @cached_property
    def runs(self) -> list[tuple[Index | slice, Oracle]]:
        """The `others`, with slices for consecutive entries."""
        return [(as_slice(index), oracle) for index, oracle in self.others]

    def compile(self) -> SeparableFunction:
        self._compiled = self._compiled or self.native(self)
        return self._compiled

    def __getstate__(self) -> dict[str, object]:
        return vars(self) | {"_compiled": None}

    def is_like(self, other: Separable) -> bool:
        """Whether the two have kinks, bounds and curvature in the same places, and equal moduli."""
        if self is other:
            return True
        traits = [
            [(i.tobytes(), type(f), f.width, f.strong_convexity, f.smoothness) for i, f in g.others]
            for g in (self, other)
        ]
        return traits[0] == traits[1] and table_loops.are_alike(self.base.table, other.base.table)

    def value(self, v: Vector) -> float:
        return self.compile().value_of(v)

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        slopes = self.base.jacobian(v, step, p).diagonal if self.uses_base else np.empty(v.size)
        if not self.others:
            return Structured(slopes)
        return joined(slopes, [(i, f.jacobian(v[i], pick(step, i), p[i])) for i, f in self.runs])

    def hessian(self, v: Vector) -> Curvature:
        ridge = self.base.ridge.copy() if self.uses_base else np.empty(self.size)
        return joined(ridge, [(index, oracle.hessian(v[index])) for index, oracle in self.runs])

    def level(self, v: Vector) -> Vector:
        level = np.zeros(self.size)
        for index, oracle in self.runs:
            level[index] = oracle.level(v[index])
        return level

    def infima(self) -> float:
        return float(self.compile().infima_of()[0])

    def _mapped(
        self, change: Callable[[Oracle], Oracle | None], base: Piecewise | None
    ) -> Separable:
        parts = [(index, change(oracle)) for index, oracle in self.others]
        return Separable(self.size, [(index, f) for index, f in parts if f], base)

    def domain(self) -> Separable | None:
        return None if self.is_finite else self._mapped(lambda f: f.domain(), self.base.domain())

    def recession(self) -> Separable:
        """A part whose recession function is not known allows no direction but zero."""

        def known(oracle: Oracle) -> Oracle:
            return oracle.recession() or Piecewise.of(oracle.size, lower=0.0, upper=0.0)

        return self._mapped(known, self.base.recession())

    def take(self, entries: Index) -> Separable:
        parts = []
        if self.others:
            position = np.full(self.size, -1)
            position[entries] = np.arange(entries.size)
            for index, oracle in self.others:
                kept = np.flatnonzero(position[index] >= 0)
                if kept.size:
                    whole = kept.size == oracle.size
                    parts.append((position[index[kept]], oracle if whole else oracle.take(kept)))
        return Separable(entries.size, parts, self.base.take(entries) if self.uses_base else None)

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Separable:
        parts = []
        for index, oracle in self.others:
            change = pick(weight, index), pick(stretch, index), pick(shift, index)
            parts.append((index, oracle.transformed(*map(plain, change))))
        base = self.base.transformed(weight, stretch, shift) if self.uses_base else None
        return Separable(self.size, parts, base)

    def shifted(self, origin: Vector) -> Separable:
        """The function of the distance from `origin`."""
        parts = [
            (index, oracle.transformed(shift=origin[index]) if origin[index].any() else oracle)
            for index, oracle in self.others
        ]
        return Separable(self.size, parts, self.base.transformed(shift=origin * self.in_base))

    def stacked(self, below: Separable) -> Separable:
        """The function of this vector followed by another."""
        base = Piecewise(np.concatenate((self.base.table, below.base.table), axis=1))
        parts = self.others + [(index + self.size, oracle) for index, oracle in below.others]
        return Separable(self.size + below.size, parts, base)

    def pooled(self, amounts: Vector) -> Vector:
        """`amounts` with each group's entries replaced by their mean."""
        if not self.others:
            return amounts
        amounts = amounts.astype(float)
        for index, oracle in self.others:
            if oracle.width > 1:
                amounts[index] = np.repeat(oracle.rows(amounts[index]).mean(axis=1), oracle.width)
        return amounts
