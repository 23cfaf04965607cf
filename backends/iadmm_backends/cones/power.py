"""The power cone in a conic form."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form
from iadmm_backends.cones.power_cone import Power
from iadmm_backends.cones.second_order import rotated
from iadmm_backends.core.arrays import PerEntry


def power(form: Form, u: Affine, v: Affine, w: Affine, alpha: PerEntry) -> None:
    """Require `|w| <= u^alpha v^(1 - alpha)` by entry, for `0 < alpha < 1`."""
    if np.all(alpha == 0.5):
        rotated(form, u, v, w)
        return
    a, b = form.magnitude(u), form.magnitude(v)
    form.require(Power, u.size, u / a, v / b, w / (a**alpha * b ** (1 - alpha)), shape=alpha)
