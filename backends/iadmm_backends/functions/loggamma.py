"""`log(gamma(v))` on `v > 0`, by entry. Its derivatives are the digamma and trigamma functions."""

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.elementwise import Elementwise


class LogGamma(Elementwise):
    lower = 0.0
    infimum = -0.12148629053584961  # at 1.4616..., the root of the digamma function

    def formula(self, v: Vector) -> Vector:
        from scipy.special import gammaln

        return gammaln(v)

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        from scipy.special import digamma, zeta

        return digamma(v), zeta(2.0, v)
