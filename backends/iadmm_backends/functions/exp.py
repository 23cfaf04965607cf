"""`exp(v)`, by entry. Its prox is `v - w`, where `w + log(w) = v + log(step)`."""

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.elementwise import CompiledElementwise
from iadmm_backends.functions.scalar_proxes import ExpFunction


class Exp(CompiledElementwise):
    native = ExpFunction
    slopes = (0.0, math.inf)
    infimum = 0.0
    has_derivatives = True

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        form.exponential(v, Affine.constant(v.size, 1.0), level.affine(1.0))
