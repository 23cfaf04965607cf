"""`sum(weights * sorted(abs(v)))` of each group, largest entry first."""

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.ordered import OrderedWeights


class SortedL1(OrderedWeights):
    absolute = True

    def __init__(self, groups: int, width: int, weights: Vector) -> None:
        weights = np.asarray(weights, dtype=float)
        if weights.shape != (width,):
            raise ValueError(f"sorted l1 needs {width} weights, but their shape is {weights.shape}")
        if not np.isfinite(weights).all() or weights[-1] < 0 or (np.diff(weights) > 0).any():
            raise ValueError("sorted l1 needs finite weights, nonnegative and nonincreasing")
        super().__init__(groups, width, weights)
