"""`x log(x / y)` of each pair `(x, y)`, with `x, y >= 0`. Its epigraph is the exponential cone.

The prox at `(a, b)` is `(r y, y)` with `y = b + step r`, where the ratio `r` solves
`r (b + step r) + step (1 + log r) = a`. It is zero where no such `y` is positive.
"""

from __future__ import annotations

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.exponential import exponential
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.core.arrays import PerEntry, Vector, spread
from iadmm_backends.curvature.dyads import Dyads
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import group_proxes
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box


class RelEntr(Oracle):
    def __init__(self, groups: int) -> None:
        super().__init__(groups, 2)

    def values(self, v: Vector) -> Vector:
        return group_proxes.rel_entr_values(self.rows(v))

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return group_proxes.rel_entr_prox(
            self.rows(v), spread(self.per_group(step), self.groups)
        ).ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        """One along the ray through `p`, where the function is linear, and less across it."""
        kept, rays = group_proxes.rel_entr_jacobian(
            self.rows(p), spread(self.per_group(step), self.groups)
        )
        return Structured(kept.repeat(2), Dyads.of_rows(rays, self.rows(p)[:, 1] > 0))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        x, y = v.split_last(2)
        exponential(form, -level.affine(form.magnitude(x)), x, y)

    def domain(self) -> Oracle:
        return box(self.size, 0.0)

    def recession(self) -> Oracle:
        return self
