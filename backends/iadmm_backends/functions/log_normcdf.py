"""`-log(Phi(v))` for the standard normal distribution function `Phi`, by entry.

With the ratio `m = Phi'(v) / Phi(v)`, its derivatives are `-m` and `m (m + v)`.
"""

import math

import numpy as np

from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.functions.elementwise import Elementwise

_TAIL = 20.0  # below minus this, `m + v` would lose three digits and more to cancellation
_DEPTH = 12  # terms of its continued fraction, which is then exact to rounding


class NegLogNormCdf(Elementwise):
    smoothness = 1.0
    slopes = (-math.inf, 0.0)
    infimum = 0.0

    def formula(self, v: Vector) -> Vector:
        from scipy.special import log_ndtr

        return 0.0 - log_ndtr(v)

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        from scipy.special import erfcx

        ratio = math.sqrt(2.0 / math.pi) / erfcx(-math.sqrt(0.5) * v)
        excess = ratio + v
        if (far := v < -_TAIL).any():
            distance, fraction = -v[far], np.zeros(1)
            for k in range(_DEPTH, 0, -1):
                fraction = k / (distance + fraction)
            excess[far] = fraction
        return -ratio, ratio * excess

    def guess(self, v: Vector, step: PerEntry) -> Vector:
        """The prox of `min(v, 0)^2 / 2`, which the function approaches in both tails."""
        return np.maximum(v, v / (1.0 + step))
