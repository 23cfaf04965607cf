"""`x log(x / y)` on `x, y >= 0`, by entry, and the Kullback-Leibler divergence."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.functions import rel_entr as prox
from iadmm_model.atoms.atom import Atom
from iadmm_model.atoms.entr import entr
from iadmm_model.atoms.log import log
from iadmm_model.expressions.axes import stack
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import multiply
from iadmm_model.expressions.selection import Signed, broadcast_to
from iadmm_model.expressions.sums import Alias, broadcast_shape
from iadmm_model.expressions.traits import DECREASING, FIXED, NONNEG, UNKNOWN


class RelEntr(Atom):
    title, width = "rel_entr", 2

    def __init__(self, x: Expression, y: Expression) -> None:
        super().__init__(broadcast_shape(x, y), (x, y))

    def oracle(self, groups: int, *settings: Any) -> prox.RelEntr:
        return prox.RelEntr(groups)

    @cached_property
    def operand(self) -> Expression:  # type: ignore[override]
        return stack([broadcast_to(arg, self.shape) for arg in self.args], -1)

    def compute(self, *values: Any) -> Any:
        return super().compute(np.stack(np.broadcast_arrays(*map(dense, values)), -1))

    def monotonicity(self, k: int) -> int:
        return DECREASING if k else UNKNOWN


def rel_entr(x: Any, y: Any) -> Expression:
    """The relative entropy `x log(x / y)` of each pair of entries, which is 0 at `x = 0`.

    Parameters
    ----------
    x, y : Expression or array_like
        Real, of shapes that broadcast. The domain is `x, y >= 0`, with `y > 0` where `x > 0`.

    Returns
    -------
    Expression
        Of the broadcast shape. Convex in both arguments together, of any sign. Not monotone in `x`;
        it falls as `y` rises.

    Examples
    --------
    >>> im.rel_entr([1, 2], 1).value.round(3)
    array([0.   , 1.386])
    """
    x, y = as_expression(x), as_expression(y)
    # With one side constant it is a function of one entry, which can share a prox with bounds.
    if y.is_constant():
        # A Parameter may come to hold a zero, which has no logarithm.
        is_simple = not x.is_constant() and y.traits & FIXED and (dense(y.value) > 0).all()
    else:
        is_simple = x.is_constant() and x.is_nonneg()
    return Alias("rel_entr", (x, y), -entr(x) - multiply(x, log(y))) if is_simple else RelEntr(x, y)


def kl_div(x: Any, y: Any) -> Expression:
    """The Kullback-Leibler divergence `x log(x / y) - x + y` of each pair of entries.

    Parameters
    ----------
    x, y : Expression or array_like
        Real, of shapes that broadcast. The domain is `x, y >= 0`, with `y > 0` where `x > 0`.

    Returns
    -------
    Expression
        Of the broadcast shape. Convex in both arguments together, and nonnegative. Not monotone.

    Examples
    --------
    >>> im.kl_div([1, 2], 1).value.round(3)
    array([0.   , 0.386])
    """
    x, y = as_expression(x), as_expression(y)
    return Alias("kl_div", (x, y), Signed(rel_entr(x, y) - x + y, NONNEG, is_proved=True))
