"""The mean absolute difference of all pairs of entries."""

from __future__ import annotations

from typing import Any

from iadmm_backends.functions import rank_loss as prox
from iadmm_model.atoms.atom import Reduction
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import NONNEG


class RankLoss(Reduction):
    title, own_sign = "rank_loss", NONNEG

    def oracle(self, groups: int, *settings: Any) -> prox.RankLoss:
        return prox.RankLoss(groups, self.width)


def rank_loss(x: Any) -> Expression:
    """The mean absolute difference of all pairs of entries: the loss of rank regression.

        2 / (n (n - 1)) * sum over i < j of |x[i] - x[j]|

    It takes O(n log n) time, and never forms the pairs.

    Parameters
    ----------
    x : Expression or array_like
        A real vector of `n >= 2` entries.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.rank_loss([0, 1, 3]).value.round(3))
    2.0
    """
    x = as_expression(x)
    if not x.is_vector() or x.size < 2:
        raise ValueError(
            f"rank_loss needs a vector of two or more entries; {x} has shape {x.shape}"
        )
    return RankLoss(x)
