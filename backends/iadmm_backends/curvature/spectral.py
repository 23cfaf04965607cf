"""The Jacobian of a spectral prox, by Loewner's divided differences."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Matrix, PerEntry, Vector, spread
from iadmm_backends.core.triangles import diagonals
from iadmm_backends.curvature.blocks import Implicit, SmallBlocks
from iadmm_backends.curvature.frames import Frame


class SpectralCurvature(Implicit):
    """In the `frame`, the dense `core` acts on each matrix's diagonal, and the `factors` multiply
    its other entries. Numbers that follow the matrix in its group count as part of the diagonal."""

    def __init__(self, frame: Frame, width: int, factors: Matrix, core: Matrix) -> None:
        super().__init__(len(core), width)
        self.frame, self.factors, self.core = frame, factors, core
        self.order = factors.shape[1]
        self.entries = width - (core.shape[1] - self.order)

    def _with(self, factors: Matrix, core: Matrix) -> SpectralCurvature:
        return SpectralCurvature(self.frame, self.width, factors, core)

    def apply_to_each(self, V: Matrix) -> Matrix:
        V, n = V.reshape(-1, self.groups, self.width), self.order
        H = self.frame.inward(V[:, :, : self.entries])
        diagonal = np.einsum("...ii->...i", H[..., :n])
        given = np.concatenate((diagonal, V[:, :, self.entries :]), axis=2)
        mixed = (self.core @ given.transpose(1, 2, 0)).transpose(2, 0, 1)
        H *= self.factors
        diagonal[:] = mixed[:, :, :n]
        return np.concatenate((self.frame.outward(H), mixed[:, :, n:]), axis=2).reshape(len(V), -1)

    def diagonal_entries(self) -> Vector:
        """An estimate, which serves a preconditioner."""
        rest = diagonals(self.core)[:, self.order :]
        return np.concatenate((self.frame.spread(self.factors), rest), axis=1).ravel()

    def _by_group(self, value: PerEntry) -> Matrix | None:
        rows = spread(value, self.size).reshape(self.groups, 1, self.width)
        return rows[:, :, :1] if (rows == rows[:, :, :1]).all() else None

    def times(self, factor: PerEntry) -> SmallBlocks:
        if (each := self._by_group(factor)) is None:
            return super().times(factor)
        return self._with(self.factors * each, self.core * each)

    def shifted(self, amount: PerEntry) -> SmallBlocks:
        if (each := self._by_group(amount)) is None:
            return super().shifted(amount)
        return self._with(self.factors + each, self.core + each * np.eye(self.core.shape[1]))

    def complement(self) -> SmallBlocks:
        return self._with(1.0 - self.factors, np.eye(self.core.shape[1]) - self.core)

    def explicit_inverse(self) -> SmallBlocks:
        return self._with(1.0 / self.factors, np.linalg.inv(self.core))
