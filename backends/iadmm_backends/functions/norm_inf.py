"""`max(abs(v))` of each group."""

import numpy as np

from iadmm_backends.functions.sorted_l1 import SortedL1


class NormInf(SortedL1):
    def __init__(self, groups: int, width: int) -> None:
        super().__init__(groups, width, np.arange(width) == 0)
