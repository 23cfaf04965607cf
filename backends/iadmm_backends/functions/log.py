"""`-log(v)` on `v > 0`, by entry. Its prox is `(v + sqrt(v^2 + 4 step)) / 2`."""

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.elementwise import CompiledElementwise
from iadmm_backends.functions.scalar_proxes import NegLogFunction


class NegLog(CompiledElementwise):
    native = NegLogFunction
    lower = 0.0
    slopes = (-math.inf, 0.0)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        form.exponential(-level.affine(1.0), Affine.constant(v.size, 1.0), v)
