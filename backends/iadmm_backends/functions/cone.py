"""The Jacobian of the projection of `(x, t)` on the second-order cone `slope |x| <= t`."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.norm_proxes import cone_factors, lengths


def cone_jacobian(x: Matrix, t: Vector, slope: Vector, sign: Vector) -> Structured:
    """The Jacobian in `(x, sign * t)`: 1 along the cone's ray, and 0 along its normal."""
    length = lengths(x)
    kept = cone_factors(length, t, slope)
    on_side = (kept > 0) & (slope * length > t)
    unit = x / np.where(on_side, length, np.inf)[:, None]
    size = np.hypot(1.0, slope)
    ray = np.column_stack((unit, sign * slope)) * (np.sqrt(1.0 - kept) / size)[:, None]
    normal = np.column_stack((unit * slope[:, None], -sign)) * (np.sqrt(kept) / size)[:, None]
    diagonal = kept.repeat(x.shape[1] + 1)
    return Structured(diagonal, LowRank.of_rows(ray, on_side), LowRank.of_rows(normal, on_side))
