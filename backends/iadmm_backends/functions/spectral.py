"""One rule turns a function of a vector into a function of eigenvalues or singular values.

If `f` ignores the order of its arguments, and for singular values also their signs, then the prox
of `f(spectrum(X))` keeps the vectors of `X` and takes the prox of `f` on its spectrum (Lewis).
"""

from __future__ import annotations

import copy
import math

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Bound, Form, Level
from iadmm_backends.core import costs, memory, triangles
from iadmm_backends.core.arrays import EPSILON, Index, Matrix, PerEntry, Vector
from iadmm_backends.curvature.blocks import SmallBlocks
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.frames import EigenFrame, Frame, SingularFrame, finite
from iadmm_backends.curvature.spectral import SpectralCurvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.epigraph import Epigraph, entries_of
from iadmm_backends.functions.oracle import Oracle

WRITTEN_OUT_UP_TO = 40
"""The widest group whose Jacobian is a dense block, which any factorisation can take."""
_WORKING_COPIES = 6  # of its entries, while a matrix is decomposed


class Spectral(Oracle):
    """`inner` has a group for each matrix. `sides` is the order of packed symmetric matrices, or
    the shape of general ones. Any numbers that follow a matrix in its group go to `inner` as they
    are."""

    def __init__(self, inner: Oracle, sides: int | tuple[int, int]) -> None:
        self.inner, self.sides, self.is_indicator = inner, sides, inner.is_indicator
        if isinstance(sides, int):
            self.order, self.entries = sides, triangles.width_of(sides)
            self.seconds = costs.eigenvectors(sides)
        else:
            self.order, self.entries = min(sides), math.prod(sides)
            self.seconds = costs.singular_vectors(*sorted(sides))
        super().__init__(inner.groups, self.entries + inner.width - self.order)
        size = 8.0 * _WORKING_COPIES * self.size
        memory.require(size, f"The decomposition of a matrix with {self.order:,} rows")
        # The last matrices that were decomposed, and the last result with its spectrum. Threads
        # may share these, since each is checked against its argument and replaced as a whole.
        self._decomposed: tuple[Vector, Frame] | None = None
        self._result: tuple[Vector, Vector] | None = None

    @property
    def decomposition_seconds(self) -> float:  # type: ignore[override]
        return costs.calls(40) + self.groups * self.seconds

    @property
    def is_smooth_inside(self) -> bool:
        return isinstance(self.sides, int) and self.inner.is_smooth_inside

    def frame(self, v: Vector) -> Frame:
        if (last := self._decomposed) and np.array_equal(last[0], v):
            return last[1]
        rows, sides = self.rows(v)[:, : self.entries], self.sides
        frame = EigenFrame(rows, sides) if isinstance(sides, int) else SingularFrame(rows, sides)
        self._decomposed = v.copy(), frame
        return frame

    def _continued(self, matrices: Matrix, rest: Matrix) -> Vector:
        return np.concatenate((matrices, rest), axis=1).ravel() if rest.size else matrices.ravel()

    def reduced(self, v: Vector) -> Vector:
        """The argument of `inner`."""
        if (last := self._result) and np.array_equal(last[0], v):
            return last[1]
        rows = self.rows(v)[:, : self.entries]
        if not rows.any():
            spectrum = np.zeros((self.groups, self.order))
        elif isinstance(self.sides, int):
            stack, lost = finite(triangles.unpacked(rows.ravel(), self.order))
            spectrum = np.where(lost[:, None], np.nan, np.linalg.eigvalsh(stack))
        else:
            stack, lost = finite(rows.reshape(-1, *self.sides))
            spectrum = np.where(lost[:, None], np.nan, np.linalg.svd(stack, compute_uv=False))
        return self._continued(spectrum, self.rows(v)[:, self.entries :])

    def composed(self, frame: Frame, reduced: Vector) -> Vector:
        """The matrices with these values in the frame."""
        rows = self.inner.rows(reduced)
        v = self._continued(frame.composed(rows[:, : self.order]), rows[:, self.order :])
        return self.noted(v, reduced)

    def noted(self, v: Vector, reduced: Vector) -> Vector:
        """`v`, whose value will then need no decomposition."""
        self._result = v.copy(), reduced
        return v

    def values(self, v: Vector) -> Vector:
        inner, reduced = self.inner, self.reduced(v)
        values = inner.values(reduced)
        if np.isinf(values).any() and (domain := inner.domain()):
            # A decomposition rounds each value by a share of the largest.
            rows, nearest = inner.rows(reduced), inner.rows(domain.prox(reduced, 1.0))
            rounding = (16 + self.order) * EPSILON * np.abs(rows).max(axis=1, keepdims=True)
            close = (np.abs(nearest - rows) <= rounding).all(axis=1)
            inside = inner.values((nearest if self.is_indicator else nearest + rounding).ravel())
            values = np.where(np.isinf(values) & close, inside, values)
        return values

    def _arguments(self, frame: Frame, v: Vector, step: PerEntry) -> tuple[Vector, PerEntry]:
        steps = self.per_group(step)
        if isinstance(steps, np.ndarray) and steps.ndim:
            steps = steps.repeat(self.inner.width)
        return self._continued(frame.spectrum, self.rows(v)[:, self.entries :]), steps

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        frame = self.frame(v)
        return self.composed(frame, self.inner.prox(*self._arguments(frame, v, step)))

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        frame, inner, n = self.frame(v), self.inner, self.order
        reduced, steps = self._arguments(frame, v, step)
        moved = inner.prox(reduced, steps)
        core = _blocks(inner.jacobian(reduced, steps, moved), inner.width)
        factors = frame.quotients(inner.rows(moved)[:, :n], core[:, :n, :n])
        J = SpectralCurvature(frame, self.width, factors, core)
        if self.width <= WRITTEN_OUT_UP_TO:
            return SmallBlocks(J.blocks)
        level = factors[:, :1, :1]
        if (factors == level).all() and (core == level * np.eye(inner.width)).all():
            return Structured(level.repeat(self.width))
        return J

    def derivatives(self, v: Vector) -> tuple[Vector, PerEntry]:
        """Only `hessian` has the second ones."""
        frame = self.frame(v)
        slopes = self.inner.derivatives(frame.spectrum.ravel())[0]
        return frame.composed(self.inner.rows(np.asarray(slopes))).ravel(), math.nan

    def hessian(self, v: Vector) -> Curvature:
        """The Jacobian of the gradient, which is a spectral map as the prox is."""
        frame, inner = self.frame(v), self.inner
        core = _blocks(inner.hessian(frame.spectrum.ravel()), inner.width)
        slopes = inner.rows(np.asarray(inner.derivatives(frame.spectrum.ravel())[0]))
        top = float(core.max())  # the quotients are for slopes of at most 1
        factors = top * frame.quotients(slopes / top, core / top)
        return SpectralCurvature(frame, self.width, factors, core)

    def tangent(self, s: Vector) -> tuple[Vector, Vector] | None:
        """The slopes of a homogeneous function are those at zero, and Moreau gives the nearest."""
        return (np.zeros(s.size), s - self.prox(s, 1.0)) if self.is_homogeneous else None

    def infima(self) -> PerEntry:
        return self.inner.infima()

    def take(self, entries: Index) -> Spectral:
        groups, part = entries[:: self.width] // self.width, copy.copy(self)
        part.inner = self.inner.take(entries_of(groups, self.inner.width))
        part.size, part.groups = entries.size, groups.size
        part._decomposed = part._result = None
        return part

    def epigraph(self) -> Oracle:
        return SpectralEpigraph(self)


class SpectralEpigraph(Spectral):
    """`f(X) <= t`. The search for the projection runs on the spectrum, after one decomposition."""

    def __init__(self, function: Spectral) -> None:
        super().__init__(Epigraph(function.inner), function.sides)
        self.function, self.is_homogeneous = function, function.is_homogeneous
        self.congruent_order = function.congruent_order

    def tangent(self, s: Vector) -> tuple[Vector, Vector] | None:
        """A normal to the graph is a multiple of `(g, -1)`, for a slope `g` of the function."""
        f, rows = self.function, self.rows(s)
        if self.is_homogeneous or not (weights := -rows[:, -1:]).min() > 0:
            return super().tangent(s)
        if not (found := f.tangent((rows[:, :-1] / weights).ravel())):
            return None
        witness = np.column_stack((f.rows(found[0]), f.values(found[0])))
        return witness.ravel(), np.column_stack((f.rows(found[1]) * weights, -weights)).ravel()

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        x, t = v.split_last(self.width)
        self.function.conic(form, x, Bound(form, t))
        level.close()

    def recession(self) -> Oracle | None:
        if self.is_homogeneous:
            return self
        recession = self.function.recession()  # a cone, which tests its matrices entry by entry
        return recession and Epigraph(recession)

    def take(self, entries: Index) -> Spectral:
        groups = entries[:: self.width] // self.width
        return SpectralEpigraph(self.function.take(entries_of(groups, self.function.width)))


def _blocks(J: Curvature, width: int) -> Matrix:
    """A curvature that couples only the entries of each group, as one matrix for each."""
    if J.is_diagonal:
        return J.diagonal_entries().reshape(-1, width, 1) * np.eye(width)
    images = [J.apply(np.resize(unit, J.size)).reshape(-1, width) for unit in np.eye(width)]
    return np.stack(images, axis=1)
