"""The Huber function: a square near zero, and straight beyond."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from iadmm_backends.functions import huber as prox
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import BY_SIGN, Elementwise, Terms, constant
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.atoms.power import inv_pos
from iadmm_model.atoms.quad_over_lin import QuadOverLin
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import multiply
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import DECREASING, NONNEG, UNKNOWN


class Huber(Elementwise):
    title, slope, own_sign = "huber", BY_SIGN, NONNEG

    def oracle(self, groups: int, *settings: Any) -> prox.Huber:
        return prox.Huber(groups, settings[0].item())


class ScaledHuber(Implicit):
    """`t huber(x / t, M)`. Its arguments are `x`, `M` and `t`."""

    title, own_sign = "huber", NONNEG

    def __init__(self, x: Expression, M: Expression, t: Expression) -> None:
        super().__init__(x.shape, (x, M, t))
        self.settings = (M,)

    def compute(self, *values: Any) -> Any:
        size, M, t = np.abs(dense(values[0])), values[1].item(), values[2].item()
        if t < 0:
            return np.full(self.shape, np.inf)[()]
        inner = np.minimum(size, M * t)
        return inner**2 / (t or 1.0) + 2.0 * M * (size - inner)

    def monotonicity(self, k: int) -> int:
        return (self.args[0].sign_bits, UNKNOWN, DECREASING)[k]

    def add_definition(self, model: Terms) -> None:
        """`x` is split at the least cost, into a part that is squared and one that is not."""
        x, M, t = self.args
        inner = model.variable((*x.shape, 1))
        outer = Abs(x - reshaped(inner, x.shape))
        model.inequality(QuadOverLin(inner, t, axis=-1) + multiply(2.0 * M, outer) - self)


def huber(x: Any, M: Any = 1, t: Any = None) -> Expression:
    """The Huber function of each entry: a square near zero, and linear beyond.

        huber(x, M) = x^2             if |x| <= M
                      2 M |x| - M^2   otherwise

    This is twice `scipy.special.huber(M, x)`.

    Parameters
    ----------
    x : Expression or array_like
        Real or complex, of any shape.
    M : float or Parameter, default 1
        The threshold, finite and nonnegative.
    t : Expression or float, optional
        A scalar scale, with the domain `t > 0`. The result is then `t huber(x / t, M)`, which is
        jointly convex and falls as `t` rises. So a model can estimate the scale too.

    Returns
    -------
    Expression
        Of the shape of `x`. Convex and nonnegative. Increasing where `x >= 0`, and decreasing where
        `x <= 0`.

    Examples
    --------
    >>> im.huber([0.5, -3], M=1).value
    array([0.25, 5.  ])
    >>> centre, y = im.Variable(), np.array([1.0, 2.0, 3.0, 100.0])
    >>> _ = im.Problem(im.Minimize(im.sum(im.huber(y - centre, M=2)))).solve()
    >>> print(centre.value.round(2))  # the mean is 26.5
    2.67
    """
    M = constant(M, "the threshold M of huber")
    if isinstance(M, Constant) and not 0 <= M.value < math.inf:
        raise ValueError(f"the threshold M of huber must be finite and nonnegative, not {M}")
    x = as_expression(x)
    x = abs(x) if x.is_complex() else x
    if t is None:
        return Huber(x, M)
    t = as_expression(t)
    if t.size != 1 or t.is_complex():
        raise ValueError(f"the scale t of huber must be a real scalar, not {t!r}")
    if isinstance(t, Constant) and not 0 < t.value < math.inf:
        raise ValueError(f"the scale t of huber must be finite and positive, not {t}")
    t = reshaped(t, ())
    if t.is_constant():
        return Alias("huber", (x, M, t), inv_pos(t) * Huber(x, M * t))
    return ScaledHuber(x, M, t)
