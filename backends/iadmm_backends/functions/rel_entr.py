"""`x log(x / y)` of each pair `(x, y)`, with `x, y >= 0`. Its epigraph is the exponential cone.

The prox at `(a, b)` is `(r y, y)` with `y = b + step r`, where the ratio `r` solves
`r (b + step r) + step (1 + log r) = a`. It is zero where no such `y` is positive.
"""

from __future__ import annotations

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.functions.group_proxes import RelEntrFunction
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.rank_one import RankOneOracle


class RelEntr(RankOneOracle):
    is_homogeneous = True
    native = RelEntrFunction

    def __init__(self, groups: int) -> None:
        super().__init__(groups, 2)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        x, y = v.split_last(2)
        form.exponential(-level.affine(form.magnitude(x)), x, y)

    def domain(self) -> Oracle:
        return box(self.size, 0.0)
