"""`log(1 + exp(v))`, by entry. Its prox solves `p + step / (1 + exp(-p)) = v`."""

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.elementwise import CompiledElementwise
from iadmm_backends.functions.scalar_proxes import LogisticFunction

_TAIL = 1e-6  # a loss under which it is within the default tolerance of the exponential


class Logistic(CompiledElementwise):
    native = LogisticFunction
    smoothness = 0.25
    slopes = (0.0, 1.0)
    infimum = 0.0

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """`exp(-t) + exp(v - t) <= 1`."""
        one, sizes = Affine.constant(v.size, 1.0), level.magnitude()
        if sizes.max() < _TAIL:  # that sum would round `t` away, and the loss is `exp(v)` there
            form.exponential(v, one, level.affine(sizes))
            return
        t, share = level.affine(1.0), form.variable(v.size)
        form.exponential(-t, one, share)
        form.exponential(v - t, one, one - share)
