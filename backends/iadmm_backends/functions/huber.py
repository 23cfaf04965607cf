"""`v^2` where `abs(v) <= M`, and `2 M abs(v) - M^2` elsewhere, by entry."""

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.elementwise import CompiledElementwise
from iadmm_backends.functions.piecewise import l1, squares
from iadmm_backends.functions.scalar_proxes import HuberFunction


class Huber(CompiledElementwise):
    native = HuberFunction
    smoothness = 2.0
    infimum = 0.0

    def __init__(self, size: int, M: float) -> None:
        if not 0 <= M < math.inf:
            raise ValueError(f"the Huber threshold M must be finite and nonnegative, not {M}")
        super().__init__(size)
        self.M = float(M)
        self.slopes = (-2.0 * M, 2.0 * M)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """The least `u^2 + 2 M abs(v - u)`."""
        inner, (own, rest) = form.variable(v.size, form.magnitude(v)), level.shares(1, 1)
        squares(v.size).conic(form, inner, own)
        l1(v.size, 2.0 * self.M).conic(form, v - inner, rest)
