"""The exponential cone in a conic form."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.exponential_cone import Exponential
from iadmm_backends.cones.form import Form


def exponential(form: Form, u: Affine, v: Affine, w: Affine) -> None:
    """Require `v exp(u / v) <= w`, by entry."""
    ratio = form.magnitude(w) / form.magnitude(v)
    form.require(Exponential, u.size, u - v * np.log(ratio), v, w / ratio)
