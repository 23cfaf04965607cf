"""The entries that `r` holds in place: on a kink, on a bound, or at the zero of a norm or a set."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.narrowing import can_narrow, narrowed, priorities
from iadmm_backends.functions.separable import Separable

_GENTLE = 1e-9  # a gradient that no weight of any use gives way to
_SHORT_STEP = 1e-3  # of a prox that shows which way entries go, and barely moves them


class Resting:
    def __init__(self, r: Separable) -> None:
        self.r, self._ends = r, np.broadcast_to([[-np.inf], [np.inf]], (2, r.size))
        self._wide = [(index, f) for index, f in r.others if can_narrow(f)]
        self._grouped = [(index, f) for index, f in r.others if not can_narrow(f)]
        base, kinked = r.base, r.base.left < r.base.right
        self.home = base.clip(base.kink * kinked)
        self.possible = kinked | (self.home == base.lower) | (self.home == base.upper)
        """Whether a small gradient leaves an entry at its `home`, one way or both."""
        for index, _ in self._wide:
            self.possible[index] = True
        for index, f in self._grouped:
            if f.groups > 1:
                stays = f.rows(f.prox(np.full(index.size, _GENTLE), 1.0) == 0).all(axis=1)
                self.possible[index] = stays.repeat(f.width)

    def moving(self, x: Vector) -> Vector:
        """Which entries do not rest."""
        moving = ~self.r.base.pins(x)
        for index, _ in self.r.others:
            moving[index] = (x[index] != 0) | ~self.possible[index]
        return self.with_groups(moving)

    def with_groups(self, chosen: Vector) -> Vector:
        """`chosen`, with all of each group that cannot be parted. It takes the array over."""
        for index, f in self._grouped:
            chosen[index] = f.rows(chosen[index]).any(axis=1).repeat(f.width)
        return chosen

    def scores(self, x: Vector, descent: Vector) -> Vector:
        """How far minus the gradient lies outside the subgradients; negative within them."""
        low, high = (self.r.base.nearest_subgradient(x, end) for end in self._ends)
        scores = np.maximum(descent - high, low - descent)
        for index, f in self._grouped:
            s = descent[index]
            sizes, dual_norms = np.linalg.norm(f.rows(s), axis=1), f.dual_norms(s)
            if dual_norms is None:
                excess = np.linalg.norm(f.rows(f.prox(s, 1.0)), axis=1)
            else:
                excess = sizes * (1.0 - 1.0 / np.maximum(dual_norms, 1e-12))
            scores[index] = np.repeat(excess / f.width**0.5, f.width)
        for index, f in self._wide:
            p, order = (
                f.prox(x[index] + _SHORT_STEP * descent[index], _SHORT_STEP),
                priorities(f, descent[index]),
            )
            level = order[p == 0].max(initial=-np.inf)
            scores[index] = np.where(p == 0, order - level, np.abs(p) / _SHORT_STEP)
        return scores

    def restricted(self, columns: Index) -> Separable:
        """`r` of these entries, where the others rest."""
        r = self.r
        if not self._wide:
            return r.take(columns)
        part = Separable(r.size, self._grouped, r.base).take(columns)
        position = np.full(r.size, -1)
        position[columns] = np.arange(columns.size)
        parts = part.others
        for index, f in self._wide:
            if (kept := np.flatnonzero(position[index] >= 0)).size:
                parts.append((position[index[kept]], narrowed(f, kept)))
        return Separable(columns.size, parts, part.base)
