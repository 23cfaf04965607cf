"""The full convolution of an image with a kernel. A signal is an image of one row."""

from __future__ import annotations

import math
from functools import cached_property, partial

import numpy as np
import scipy  # `scipy.fft` loads on first use
import scipy.sparse as sp

from iadmm_backends.core.arrays import EPSILON, Matrix, Vector
from iadmm_backends.core.threads import Team
from iadmm_backends.operators import stencil_products
from iadmm_backends.operators.stencil import Stencil

_TAPS_OF_A_TRANSFORM = 90  # entries of a kernel whose direct sum costs as much as two FFTs
_TAPS_OF_AN_ENTRY = 8  # vector instructions sum so many in the time of one sparse entry


class Convolution(Stencil):
    """By direct sums, along each axis in turn if the kernel has rank 1, or else by FFT."""

    def __init__(self, kernel: Matrix, height: int, width: int) -> None:
        self.kernel, self.grid = np.ascontiguousarray(kernel, float), (1, height, width)
        self.full = (height + kernel.shape[0] - 1, width + kernel.shape[1] - 1)
        self.shape = (math.prod(self.full), height * width)
        self.factors = _factors(self.kernel)
        taps = sum(np.count_nonzero(factor) for factor in self.factors)
        self.by_transform = taps > _TAPS_OF_A_TRANSFORM
        self.cost = self.shape[0] * (1 + min(taps, _TAPS_OF_A_TRANSFORM) / _TAPS_OF_AN_ENTRY)

    @cached_property
    def _padded(self) -> tuple[int, ...]:
        return tuple(scipy.fft.next_fast_len(n, real=True) for n in self.full)

    @cached_property
    def _spectrum(self) -> Matrix:
        return scipy.fft.rfft2(self.kernel, self._padded)

    @cached_property
    def gram_bound(self) -> float:  # type: ignore[override]
        """The matrix is some columns of a circulant one."""
        return float(np.abs(self._spectrum).max()) ** 2 * (1 + 1e-12)

    def add_product(self, v: Vector, factor: float, out: Vector, team: Team) -> None:
        self._add(v.reshape(self.grid[1:]), factor, out.reshape(self.full), team, False)

    def add_transposed(self, v: Vector, factor: float, out: Vector, team: Team) -> None:
        self._add(v.reshape(self.full), factor, out.reshape(self.grid[1:]), team, True)

    def _add(self, image: Matrix, factor: float, out: Matrix, team: Team, back: bool) -> None:
        if self.by_transform:
            waves = scipy.fft.rfft2(image, self._padded, workers=team.size)
            waves *= self._spectrum.conj() if back else self._spectrum
            result = scipy.fft.irfft2(waves, self._padded, overwrite_x=True, workers=team.size)
            out += factor * result[: out.shape[0], : out.shape[1]]
            return
        work = self.cost / len(self.factors)
        convolve = partial(team.share, stencil_products.convolve, len(out), work)
        if len(self.factors) == 2:
            between = np.zeros((len(out), image.shape[1]))
            convolve(self.factors[0], image, 1.0, back, between)
            image = between
        convolve(self.factors[-1], image, factor, back, out)

    @cached_property
    def _squared(self) -> Convolution:
        return Convolution(self.kernel**2, *self.grid[1:])

    def row_norms(self, v: Vector) -> Vector:
        return np.sqrt(np.maximum(self._squared.matvec(v * v), 0.0))

    def column_norms(self, v: Vector) -> Vector:
        return np.sqrt(np.maximum(self._squared.rmatvec(v * v), 0.0))

    def to_sparse(self) -> sp.csr_array:
        (_, height, width), (down, across) = self.grid, np.nonzero(self.kernel)
        corners = (np.arange(height)[:, None] * self.full[1] + np.arange(width)).ravel()
        rows = (corners[:, None] + (down * self.full[1] + across)).ravel()
        values = np.tile(self.kernel[down, across], corners.size)
        starts = np.arange(corners.size + 1) * down.size
        return sp.csc_array((values, rows, starts), shape=self.shape).tocsr()


def _factors(kernel: Matrix) -> list[Matrix]:
    """A column and a row whose product is the kernel to rounding, or else the kernel alone."""
    i, j = np.unravel_index(np.abs(kernel).argmax(), kernel.shape)
    if min(kernel.shape) > 1 and 0 < abs(kernel[i, j]) < math.inf:
        column, row = kernel[:, [j]], kernel[[i]] / kernel[i, j]
        if (np.abs(column * row - kernel) <= 32 * EPSILON * np.abs(kernel)).all():
            return [np.ascontiguousarray(column), np.ascontiguousarray(row)]
    return [kernel]
