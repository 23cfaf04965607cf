"""`v log(v)` on `v >= 0`, by entry.

Its prox is `step * w`, where `w + log(w) = v / step - 1 - log(step)`.
"""

import math

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.elementwise import CompiledElementwise
from iadmm_backends.functions.scalar_proxes import NegEntropyFunction


class NegEntropy(CompiledElementwise):
    native = NegEntropyFunction
    lower = 0.0
    infimum = -1.0 / math.e

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        unit = form.magnitude(v)
        form.exponential(-level.affine(unit), v, Affine.constant(v.size, 1.0))
