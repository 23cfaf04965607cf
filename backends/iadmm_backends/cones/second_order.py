"""The second-order cone in a conic form."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form
from iadmm_backends.cones.second_order_cone import SecondOrder


def second_order(form: Form, t: Affine, x: Affine) -> None:
    """Require `|x| <= t`, for each entry of `t` and its run of `x`."""
    form.require(SecondOrder, t.size, t, x)


def rotated(form: Form, a: Affine, b: Affine, x: Affine) -> None:
    """Require `|x|^2 <= a b` and `a, b >= 0`, for each entry of `a` and its run of `x`."""
    balance = np.sqrt(form.magnitude(a) / form.magnitude(b))
    a, b = a * (0.5 / balance), b * (0.5 * balance)
    form.require(SecondOrder, a.size, a + b, a - b, x)
