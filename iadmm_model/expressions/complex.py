"""The parts of complex expressions. Atoms are real: one that takes complex numbers is written in
these parts, and `passes/complex.py` works them out."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from iadmm_model.expressions import data
from iadmm_model.expressions.axes import concatenate, stack
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.reductions import reduced, with_axis
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias, call_text
from iadmm_model.expressions.traits import REAL, UNKNOWN

_ROUNDING = 1e-13  # what some products of complex matrices leave in a part that should be zero


class Part(Expression):
    """The real or the imaginary part, as `title` says."""

    def __init__(self, x: Expression, title: str) -> None:
        self.title = title
        super().__init__(x.shape, (x,))
        self.traits |= REAL
        self.is_shorthand = not x.is_constant()

    def compute(self, *values: Any) -> Any:
        return getattr(values[0], self.title).copy()

    def sign_from(self, *signs: int) -> int:
        return UNKNOWN

    def matches(self, other: Part) -> bool:
        return self.title == other.title

    def format(self, depth: int) -> str:
        return call_text(self.title, self.args, depth)


class Conj(Expression):
    def compute(self, *values: Any) -> Any:
        return values[0].conj()

    def matches(self, other: Any) -> bool:
        return True

    def format(self, depth: int) -> str:
        return call_text("conj", self.args, depth)


class Cleaned(Expression):
    """The two parts of a complex array, along the first axis, without any that is only the rounding
    of the other. As an equation, such a part would be scaled up and taken seriously."""

    def compute(self, *values: Any) -> Any:
        pair = data.dense(values[0])
        return pair * self.counts(np.abs(pair))

    @staticmethod
    def counts(sizes: Any) -> Any:
        return ~(sizes < _ROUNDING * sizes[::-1])

    def format(self, depth: int) -> str:
        return self.args[0].text(depth + 1)


@operation
def real(expr: Any) -> Expression:
    """The real part of each entry.

    Parameters
    ----------
    expr : Expression or array_like
        Real or complex, of any shape.

    Returns
    -------
    Expression
        Affine and real, of the same shape.

    Examples
    --------
    >>> im.real([1 + 2j, 3]).value
    array([1., 3.])
    """
    x = as_expression(expr)
    if not x.is_complex():
        return x
    return x.with_data(x.data.real.copy()) if isinstance(x, Constant) else Part(x, "real")


def imag(expr: Any) -> Expression:
    """The imaginary part of each entry.

    Parameters
    ----------
    expr : Expression or array_like
        Real or complex, of any shape.

    Returns
    -------
    Expression
        Affine and real, of the same shape.

    Examples
    --------
    >>> im.imag([1 + 2j, 3]).value
    array([2., 0.])
    """
    x = as_expression(expr)
    if not x.is_complex():
        return Constant(np.zeros(x.shape)) if x.is_constant() else 0.0 * x
    return x.with_data(x.data.imag.copy()) if isinstance(x, Constant) else Part(x, "imag")


@operation
def conj(expr: Any) -> Expression:
    """The complex conjugate of each entry.

    Parameters
    ----------
    expr : Expression or array_like
        Real or complex, of any shape.

    Returns
    -------
    Expression
        Affine, of the same shape.

    Examples
    --------
    >>> im.conj([1 + 2j]).value
    array([1.-2.j])
    """
    x = as_expression(expr)
    if not x.is_complex():
        return x
    if isinstance(x, Constant):
        return x.with_data(x.data.conj())
    return x.args[0] if isinstance(x, Conj) else Conj(x.shape, (x,))


def paired(z: Expression) -> Expression:
    """The real and the imaginary part, along a new first axis."""
    return stack([real(z), imag(z)])


def over_both_parts(
    title: str, function: Callable[..., Expression], z: Expression, axis: Any, keepdims: bool
) -> Expression:
    """A reduction of `z` that takes an entry's two parts for two entries."""
    axes, shape = reduced(z, axis, keepdims)
    both = None if axis is None else (0, *(k + 1 for k in axes))
    return Alias(title, with_axis((z,), axis), reshaped(function(paired(z), axis=both), shape))


def embedded(Z: Expression) -> Expression:
    """The real matrix that acts on two stacked parts as `Z` acts on a complex vector. It has each
    singular value of `Z` twice, and each eigenvalue if `Z` is Hermitian."""
    if isinstance(Z, Constant) and Z.ndim == 2:
        whole = Constant(data.embedded(Z.data), str(Z))
        whole.precision = Z.precision
        return whole
    A, B = real(Z), imag(Z)
    return concatenate([concatenate([A, -B], -1), concatenate([B, A], -1)], -2)
