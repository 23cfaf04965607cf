"""`2 / (n (n - 1)) * sum over i < j of abs(v[i] - v[j])` of each group of `n` entries."""

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.ordered import OrderedWeights


class RankLoss(OrderedWeights):
    """The mean of `|v[i] - v[j]|` over the pairs `i < j` in a group, summed over the groups.

    Parameters
    ----------
    groups : int
        The number of consecutive groups of entries.
    width : int
        The entries in each group.

    Examples
    --------
    >>> from iadmm_backends import RankLoss
    >>> round(RankLoss(1, 3).value(np.array([0.0, 1.0, 3.0])), 3)
    2.0
    """

    def __init__(self, groups: int, width: int) -> None:
        # Whole numbers, so that their sums are exact: pairs won less pairs lost.
        wins = np.arange(width - 1, -width, -2)
        super().__init__(groups, width, wins, 2.0 / max(width * (width - 1), 1))

    def level(self, v: Vector) -> Vector:
        return self.rows(v).mean(axis=1).repeat(self.width)
