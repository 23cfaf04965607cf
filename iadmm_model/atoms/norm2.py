"""The Euclidean norm."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions import norm2 as prox
from iadmm_backends.functions.balls import Ball2
from iadmm_model.atoms.atom import BY_SIGN, Reader, Reduction, Terms
from iadmm_model.expressions.complex import over_both_parts
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.sums import call_text
from iadmm_model.expressions.traits import NONNEG


class Norm2(Reduction):
    title, slope, own_sign = "norm2", BY_SIGN, NONNEG

    @property
    def is_frobenius(self) -> bool:
        """`norm2` of a matrix would read as its largest singular value."""
        return self.axis is None and self.args[0].is_matrix()

    def format(self, depth: int) -> str:
        if self.is_frobenius:
            return call_text("norm", (*self.args, '"fro"'), depth)
        return super().format(depth)

    def oracle(self, groups: int, *settings: Any) -> prox.Norm2:
        return prox.Norm2(groups, self.width)

    def ball(self, levels: Vector) -> Ball2:
        return Ball2(levels.size, self.width, levels)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        if term := model.ball(self, level):
            return lambda multipliers: np.sqrt(self.pooled(term(multipliers) ** 2))
        return super().add_bound(model, level)


def length(x: Expression, axis: Any = None, keepdims: bool = False) -> Expression:
    """The Euclidean norm of all entries, or along an axis."""
    if x.is_complex():
        return over_both_parts("norm2", Norm2, x, axis, keepdims)
    return Norm2(x, axis=axis, keepdims=keepdims)
