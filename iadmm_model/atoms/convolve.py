"""Convolution with a constant kernel, and the Kronecker product."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from iadmm_backends.operators.convolution import Convolution
from iadmm_model.expressions.complex import imag, real
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense, require_memory
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import multiply
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias, call_text

# Entries of the matrix, up to which it is stored. That of a signal has a banded factor.
_STORED_FOR_A_SIGNAL, _STORED_FOR_AN_IMAGE = 4_000_000, 100_000


class Toeplitz(Expression):
    """The matrix that convolves a vector, or a matrix row by row, with a constant kernel."""

    def __init__(self, kernel: Expression, grid: tuple[int, ...]) -> None:
        self.grid = (1, 1, *grid)[-2:]
        self.taps = (1, 1, *kernel.shape)[-2:]
        full = [n + k - 1 for n, k in zip(self.grid, self.taps, strict=True)]
        super().__init__((math.prod(full), math.prod(grid)), (kernel,))

    def compute(self, *values: Any) -> Any:
        kernel = dense(values[0]).reshape(self.taps)
        if np.iscomplexobj(kernel):
            real, imag = (
                Convolution(k, *self.grid).to_sparse() for k in (kernel.real, kernel.imag)
            )
            return real + 1j * imag
        matrix = Convolution(kernel, *self.grid)
        most = _STORED_FOR_A_SIGNAL if min(self.grid) == 1 else _STORED_FOR_AN_IMAGE
        return matrix if kernel.size * self.shape[1] > most else matrix.to_sparse()

    def matches(self, other: Any) -> bool:
        return self.grid == other.grid

    def format(self, depth: int) -> str:
        return call_text("toeplitz", self.args, depth)


def convolve(first: Any, second: Any) -> Expression:
    """The full convolution of two vectors or of two matrices.

        convolve(a, b)[k] = sum over i of a[i] b[k - i]

    Parameters
    ----------
    first, second : Expression or array_like
        Two vectors or two matrices. One must be constant.

    Returns
    -------
    Expression
        Affine. Along an axis where the lengths are `m` and `n`, it has `m + n - 1` entries.

    Examples
    --------
    >>> im.convolve([1, 1], [1, 2, 3]).value
    array([1., 3., 5., 3.])
    """
    args = as_expression(first), as_expression(second)
    kernel, x = args if args[0].is_constant() else args[::-1]
    ranks = {max(arg.ndim, 1) for arg in args}
    if not kernel.is_constant() or ranks not in ({1}, {2}) or not (kernel.size and x.size):
        raise ValueError(
            "convolve needs two vectors or two matrices, one of them constant, "
            f"not {x} and {kernel}"
        )
    if kernel.is_complex():
        return Alias("convolve", args, convolve(real(kernel), x) + 1j * convolve(imag(kernel), x))
    flat = Toeplitz(kernel, x.shape) @ reshaped(x, (x.size,))
    if x.ndim == 2:
        flat = reshaped(flat, tuple(n + k - 1 for n, k in zip(x.shape, kernel.shape, strict=True)))
    return Alias("convolve", args, flat)


def kron(first: Any, second: Any) -> Expression:
    """The Kronecker product: the matrix whose block `(i, j)` is `first[i, j] * second`.

    Parameters
    ----------
    first, second : Expression or array_like
        Matrices of shapes `(m, n)` and `(p, q)`. One must be constant.

    Returns
    -------
    Expression
        Affine, of shape `(m p, n q)`.

    Examples
    --------
    >>> im.kron(np.array([[1, 10]]), np.eye(2)).value
    array([[ 1.,  0., 10.,  0.],
           [ 0.,  1.,  0., 10.]])
    """
    a, b = as_expression(first), as_expression(second)
    if a.ndim != 2 or b.ndim != 2:
        raise ValueError(f"kron needs two matrices, and has shapes {a.shape} and {b.shape}")
    (m, n), (p, q) = a.shape, b.shape
    require_memory((m * p, n * q), "A Kronecker product")
    blocks = multiply(reshaped(a, (m, 1, n, 1)), reshaped(b, (1, p, 1, q)))
    return Alias("kron", (a, b), reshaped(blocks, (m * p, n * q)))
