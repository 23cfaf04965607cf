"""`|v|_2` of each group. Its prox is `v max(1 - step / |v|, 0)`."""

from __future__ import annotations

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.cones.second_order import second_order
from iadmm_backends.core.arrays import Matrix, PerEntry, Vector, spread
from iadmm_backends.curvature.dyads import Dyads
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import group_proxes
from iadmm_backends.functions.oracle import Oracle


class Norm2(Oracle):
    def values(self, v: Vector) -> Vector:
        return lengths(self.rows(v))

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        rows = self.rows(np.asarray(v, float))
        return group_proxes.shrink(
            rows, lengths(rows), spread(self.per_group(step), self.groups)
        ).ravel()

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        rows, steps = self.rows(v), self.per_group(step)
        length = np.maximum(lengths(rows), steps)
        kept = (length - steps) / length
        radial = rows / length[:, None] * np.sqrt(steps / length)[:, None]
        return Structured(kept.repeat(self.width), Dyads.of_rows(radial, kept > 0))

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        second_order(form, level.affine(form.magnitude(v, self.width)), v)

    def infima(self) -> float:
        return 0.0

    def recession(self) -> Oracle:
        return self

    def dual_norms(self, s: Vector) -> Vector:
        return self.values(s)


def lengths(rows: Matrix) -> Vector:
    """The Euclidean norm of each row."""
    return group_proxes.lengths(np.asarray(rows, float))
