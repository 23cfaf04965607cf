"""`-log(v)` on `v > 0`, by entry. Its prox is `(v + sqrt(v^2 + 4 step)) / 2`."""

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.exponential import exponential
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.function import Function
from iadmm_backends.functions.elementwise import CompiledElementwise
from iadmm_backends.functions.scalar_proxes import NegLogFunction


class NegLog(CompiledElementwise):
    lower = 0.0
    slopes = (-math.inf, 0.0)

    def compile(self) -> Function:
        return NegLogFunction(self)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        exponential(form, -level.affine(1.0), Affine.constant(v.size, 1.0), v)
