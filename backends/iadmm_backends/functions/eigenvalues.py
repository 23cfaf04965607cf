"""Functions of the eigenvalues of packed symmetric matrices."""

from __future__ import annotations

import math

import numpy as np
import scipy.linalg

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level
from iadmm_backends.cones.semidefinite import (
    bordered_semidefinite,
    diagonal_of,
    identities,
    semidefinite,
)
from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Matrix, PerEntry, Vector
from iadmm_backends.core.function import Function
from iadmm_backends.core.triangles import layout, packed, unpacked
from iadmm_backends.functions.balls import origin
from iadmm_backends.functions.entropy import NegEntropy
from iadmm_backends.functions.log import NegLog
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.power import Power
from iadmm_backends.functions.regrouped import Regrouped
from iadmm_backends.functions.semidefinite_projection import SemidefiniteProjection
from iadmm_backends.functions.spectral import Spectral
from iadmm_backends.functions.sum_largest import SumLargest

PARTIAL_FROM, PARTIAL_BELOW = 60, 0.15
"""From this order, and below this share of the eigenvectors, it pays to find only those."""


class SemidefiniteCone(Spectral):
    """The indicator of the positive semidefinite matrices."""

    is_homogeneous = True

    def __init__(self, groups: int, order: int) -> None:
        super().__init__(Regrouped(box(groups * order, 0.0), order), order)
        self.congruent_order = order
        self._rank = order // 2
        """That of the last projection. It only chooses between two ways to the same result."""

    @property
    def decomposition_seconds(self) -> float:  # type: ignore[override]
        return self.groups * self.seconds + costs.calls(40) * (self.order >= PARTIAL_FROM)

    def compile(self) -> Function:
        return SemidefiniteProjection(self) if self.order < PARTIAL_FROM else Function(self)

    def values(self, v: Vector) -> Vector:
        return SemidefiniteProjection(self).values_of(v)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        """A sum of squares, and so semidefinite entry by entry."""
        n = self.order
        is_low = self.groups == 1 and n >= PARTIAL_FROM and self._rank < PARTIAL_BELOW * n
        if is_low and np.isfinite(v).all():
            values, U = eigenpairs_above(unpacked(v, n)[0], 0.0)
            self._rank, root = values.size, U * np.sqrt(values)
            return packed((root @ root.T)[None])
        frame = self.frame(v)
        self._rank = int(np.count_nonzero(frame.spectrum[0] > 0))
        return frame.composed(np.maximum(frame.spectrum, 0.0)).ravel()

    def tangent(self, s: Vector) -> tuple[Vector, Vector]:
        return np.zeros(s.size), -self.nearest_finite(-s)

    def nearest_finite(self, v: Vector) -> Vector:
        outside = np.isinf(self.values(v))
        return np.where(outside.repeat(self.width), self.prox(v, 1.0), v) if outside.any() else v

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        semidefinite(form, v, self.order)
        level.close()


def eigenpairs_above(M: Matrix, least: float) -> tuple[Vector, Matrix]:
    """It overwrites the symmetric matrix."""
    return scipy.linalg.eigh(
        M.T, subset_by_value=(least, np.inf), driver="evr", overwrite_a=True, check_finite=False
    )


class LargestEigenvalues(Spectral):
    """The sum of the `k` largest."""

    is_homogeneous = True

    def __init__(self, groups: int, order: int, k: float) -> None:
        super().__init__(SumLargest(groups, order, k), order)
        self.k = k

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """The least `k t + trace(Z)`, for a semidefinite `Z` that is above `X - t I`."""
        n, unit = self.order, form.magnitude(v, self.width)
        if self.k <= 1:
            semidefinite(form, identities(level.over(self.k).affine(unit), n) - v, n)
        elif self.k == n:
            level.less(diagonal_of(v, n).totals(n)).close()
        else:
            t, Z = form.variable(self.groups, unit), form.variable(v.size, unit.repeat(self.width))
            semidefinite(form, Z, n)
            semidefinite(form, Z + identities(t, n) - v, n)
            level.less(t * self.k + diagonal_of(Z, n).totals(n)).close()


class _Trace(Spectral):
    """The sum over the eigenvalues of a function that is steep at zero, where its domain ends."""

    def __init__(self, scalar: Oracle, order: int) -> None:
        super().__init__(Regrouped(scalar, order), order)

    def tangent(self, s: Vector) -> tuple[Vector, Vector] | None:
        frame = self.frame(s)
        places = self.inner.witness(frame.spectrum.ravel(), np.full(self.inner.size, math.nan))
        if places is None or not ((places >= 0) & (places < math.inf)).all():
            return None
        return self.composed(frame, places), s

    def domain(self) -> Oracle:
        return SemidefiniteCone(self.groups, self.order)

    def recession(self) -> Oracle:
        return self.domain()


class NegLogDet(_Trace):
    def __init__(self, groups: int, order: int) -> None:
        super().__init__(NegLog(groups * order), order)
        self.congruent_order = order

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """With a triangular `Z` whose diagonal is `D`, `X` above `Z' D^-1 Z` bounds `det(D)`."""
        n, at = self.order, layout(self.order)
        Z = form.variable(v.size, form.magnitude(v, self.width).repeat(self.width))
        places = (self.width * np.arange(self.groups)[:, None] + at.places.ravel()).ravel()
        corner = Z[places] * np.resize(np.tri(n).T, places.size)
        top = Z * np.resize(at.rows == at.columns, v.size).astype(float)
        bordered_semidefinite(form, top, corner, v, (n, n))
        self.inner.conic(form, diagonal_of(Z, n), level)


class TraceOfInverse(_Trace):
    def __init__(self, groups: int, order: int) -> None:
        super().__init__(Power(groups * order, -1.0), order)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        n, unit = self.order, form.magnitude(v, self.width).repeat(self.width)
        above = form.variable(v.size)
        identity = Affine.constant(self.groups * n * n, np.tile(np.eye(n).ravel(), self.groups))
        bordered_semidefinite(form, v / unit, identity, above, (n, n))
        level.less(diagonal_of(above / unit, n).totals(n)).close()


class NegMatrixEntropy(_Trace):
    """It has no conic form."""

    def __init__(self, groups: int, order: int) -> None:
        super().__init__(NegEntropy(groups * order), order)

    def recession(self) -> Oracle:
        return origin(self.groups, self.width)
