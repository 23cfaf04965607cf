"""Products with convolutions and differences. Each call adds the rows from `first` to `last`."""

from __future__ import annotations

import cython
from cython import address
from cython.cimports.iadmm_backends.core.simd import Dispatched, axpy
from cython.cimports.iadmm_backends.core.views import Bool, Flat, Flat2, Int, Out, Out2, View2


def convolve(
    first: Int, last: Int, kernel: View2, image: Flat2, factor: float, back: Bool, out: Out2
) -> None:
    """Add some rows of the full convolution or, going `back`, of the valid correlation."""
    count = min(image.shape[1], out.shape[1])
    with cython.nogil:
        for i in range(first, last):
            for a in range(kernel.shape[0]):
                source = i + a if back else i - a
                if 0 <= source < image.shape[0]:
                    for b in range(kernel.shape[1]):
                        weight = factor * kernel[a, b]
                        if weight != 0.0:
                            line = address(image[source, b if back else 0])
                            axpy(count, weight, line, address(out[i, 0 if back else b]))


def differences(
    first: Int,
    last: Int,
    images: Int,
    height: Int,
    width: Int,
    v: Flat,
    factor: float,
    own: float,
    out: Out,
) -> None:
    """`own` is the weight of the pixel itself, where that of its neighbour is 1."""
    step = 2 * images
    with cython.nogil:
        for i in range(first, last):
            for c in range(images):
                at, to = (c * height + i) * width, i * (width - 1) * step + 2 * c
                _add_differences(width, step, v, at, factor, own, out, to)


def _add_differences(
    width: Int, step: Int, v: Flat, at: Int, factor: float, own: float, out: Out, to: Int
) -> Dispatched:
    if step == 2:  # a known stride lets the compiler use vector instructions
        for j in range(width - 1):
            right, below, here = v[at + j + 1], v[at + j + width], own * v[at + j]
            out[to + 2 * j] += factor * (right + here)
            out[to + 2 * j + 1] += factor * (below + here)
    else:
        for j in range(width - 1):
            out[to + step * j] += factor * (v[at + j + 1] + own * v[at + j])
            out[to + step * j + 1] += factor * (v[at + j + width] + own * v[at + j])


def divergence(
    first: Int,
    last: Int,
    images: Int,
    height: Int,
    width: Int,
    v: Flat,
    factor: float,
    own: float,
    out: Out,
) -> None:
    """The transpose of `differences`."""
    step = 2 * images
    with cython.nogil:
        for i in range(first, last if width > 1 else first):
            for c in range(images):
                at, to = i * (width - 1) * step + 2 * c, (c * height + i) * width
                above = at - (width - 1) * step
                if images == 1 and 0 < i < height - 1:
                    _add_inner_divergence(width, v, at, above, factor, own, out, to)
                    continue
                for j in range(width - 1 if i < height - 1 else 0):
                    out[to + j] += factor * own * (v[at + step * j] + v[at + step * j + 1])
                    out[to + j + 1] += factor * v[at + step * j]
                for j in range(width - 1 if i > 0 else 0):
                    out[to + j] += factor * v[above + step * j + 1]


def _add_inner_divergence(
    width: Int, v: Flat, at: Int, above: Int, factor: float, own: float, out: Out, to: Int
) -> Dispatched:
    """For one image, in one loop with a known stride."""
    for j in range(width - 2):
        here = v[at + 2 * j + 2] + v[at + 2 * j + 3]
        out[to + j + 1] += factor * (own * here + v[at + 2 * j] + v[above + 2 * j + 3])
    out[to] += factor * (own * (v[at] + v[at + 1]) + v[above + 1])
    out[to + width - 1] += factor * v[at + 2 * width - 4]
