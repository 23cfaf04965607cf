"""`|v|_2` of each group. Its prox is `v max(1 - step / |v|, 0)`."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import PerEntry, Vector
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.norm_proxes import Norm2Function, lengths
from iadmm_backends.functions.oracle import Compiled


class Norm2(Compiled):
    """The sum of the Euclidean norms of the groups.

    Parameters
    ----------
    groups : int
        The number of consecutive groups of entries.
    width : int, default 1
        The entries in each group.

    Examples
    --------
    >>> from iadmm_backends import Norm2
    >>> Norm2(1, 2).prox(np.array([3.0, 4.0]), 1.0).round(3)
    array([2.4, 3.2])
    """

    is_homogeneous = True
    native = Norm2Function

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        rows, steps = self.rows(v), self.per_group(step)
        length = np.maximum(lengths(rows), steps)
        kept = (length - steps) / length
        radial = rows / length[:, None] * np.sqrt(steps / length)[:, None]
        return Structured(kept.repeat(self.width), LowRank.of_rows(radial, kept > 0))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        form.second_order(level.affine(form.magnitude(v, self.width)), v)
