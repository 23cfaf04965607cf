"""The map `V -> W V W` on packed symmetric matrices: the barrier's scaling of their cone."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Matrix
from iadmm_backends.core.triangles import width_of
from iadmm_backends.curvature.blocks import Implicit
from iadmm_backends.curvature.congruence_products import congruent, squares


class Congruence(Implicit):
    """Each `W` of the stack is `root' root`, and its inverse is the same of `inverse_root`."""

    def __init__(self, root: Matrix, inverse_root: Matrix) -> None:
        self.root, self.inverse_root = map(np.ascontiguousarray, (root, inverse_root))
        self.order = root.shape[1]
        super().__init__(len(root), width_of(self.order))

    @cached_property
    def W(self) -> Matrix:
        return squares(self.root)

    def apply_to_each(self, V: Matrix) -> Matrix:
        return congruent(self.W, V.ravel()).reshape(V.shape)

    def explicit_inverse(self) -> Congruence:
        return Congruence(self.inverse_root, self.root)
