"""The sum of the `k` largest entries of each group. A fraction of `k` counts part of the next."""

import numpy as np

from iadmm_backends.functions.ordered import OrderedWeights


class SumLargest(OrderedWeights):
    def __init__(self, groups: int, width: int, k: float) -> None:
        if not 0 < k <= width:
            raise ValueError(f"the sum of the k largest entries needs 0 < k <= {width}, not {k}")
        super().__init__(groups, width, np.clip(k - np.arange(width), 0.0, 1.0))


class Max(SumLargest):
    def __init__(self, groups: int, width: int) -> None:
        super().__init__(groups, width, 1)
