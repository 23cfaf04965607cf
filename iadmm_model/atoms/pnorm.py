"""`sum(|x|^p)^(1/p)`: a norm for `p > 1`, and concave on `x >= 0` for `p < 1`."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_model.atoms.atom import BY_SIGN, Reduction, Terms
from iadmm_model.atoms.cones import PowCone3D
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.reductions import with_axis
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.traits import CONCAVE, INCREASING, NONNEG


class PNorm(Implicit, Reduction):
    title, slope, own_sign = "pnorm", BY_SIGN, NONNEG

    def __init__(self, x: Any, p: float, axis: Any = None, keepdims: bool = False) -> None:
        self.p = p
        if p < 1:
            self.own_curvature, self.slope = CONCAVE, INCREASING
        super().__init__(x, axis=axis, keepdims=keepdims)

    def merge_key(self) -> tuple[Any, ...]:
        return *super().merge_key(), self.p

    def compute(self, *values: Any) -> Any:
        rows = self.arranged(dense(values[0])).reshape(self.size, self.width)
        sizes = np.abs(rows)
        # In units of the entry that counts most, no power overflows.
        unit = sizes.max(axis=1, initial=0.0) if self.p > 0 else sizes.min(axis=1, initial=np.inf)
        found = unit * ((sizes / unit[:, None]) ** self.p).sum(axis=1) ** (1.0 / self.p)
        found = np.where((unit == 0) | (unit == np.inf), unit, found)
        if self.p < 1:
            found[(rows < 0).any(axis=1)] = -np.inf
        return found.reshape(self.shape)[()]

    def add_definition(self, model: Terms) -> None:
        """The norm `t` is the sum of the shares `|x|^p t^(1 - p)`, each of them a power cone."""
        x, t, p = self.operand, self.spread(self), self.p
        shares = model.variable(x.shape)
        if p > 1:
            cones = PowCone3D(shares, t, x, 1.0 / p)
        else:
            cones = PowCone3D(x, t, shares, p) if p > 0 else PowCone3D(shares, x, t, 1 / (1 - p))
        cones.add_terms(model)
        excess = reshaped(shares, (self.size, self.width)).sum(axis=1) - self.flatten("C")
        model.inequality(-excess if 0 < p < 1 else excess)

    @property
    def shown(self) -> Sequence[Any]:
        return with_axis((*self.args, f"{self.p:g}"), self.axis)
