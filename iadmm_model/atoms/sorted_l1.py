"""The sorted l1 norm, which is the penalty of SLOPE."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import sorted_l1 as prox
from iadmm_model.atoms.atom import BY_SIGN, Reduction, constant
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import NONNEG


class SortedL1(Reduction):
    title, slope, own_sign = "sorted_l1", BY_SIGN, NONNEG

    def oracle(self, groups: int, *settings: Any) -> prox.SortedL1:
        return prox.SortedL1(groups, self.width, settings[0])


def sorted_l1(x: Any, weights: Any) -> Expression:
    """The sorted l1 norm of SLOPE: `weights @ |x|`, with `|x|` sorted largest first.

    Parameters
    ----------
    x : Expression or array_like
        Real. All its entries are taken as one vector.
    weights : array_like or Parameter
        A nonnegative, nonincreasing vector, as long as `x`.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Increasing where `x >= 0`, and decreasing where `x <= 0`.

    Examples
    --------
    >>> print(im.sorted_l1([1, -3], [10, 1]).value)
    31.0
    """
    weights = constant(weights, "the weights of sorted_l1", scalar=False)
    atom = SortedL1(x, weights)
    if weights.shape != (atom.width,):
        raise ValueError(f"{atom} needs {atom.width} weights, and they have shape {weights.shape}")
    if isinstance(weights, Constant) and atom.width:
        atom.oracle(1, weights.value)  # checks their order
    return atom
