"""Functions of the eigenvalues of a symmetric matrix."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.functions import eigenvalues as prox
from iadmm_backends.functions.oracle import Oracle
from iadmm_model.atoms.atom import Atom, Reader, Terms, constant
from iadmm_model.atoms.semidefinite import require_semidefinite
from iadmm_model.expressions.complex import embedded
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import multiply
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import CONCAVE, NONNEG
from iadmm_model.expressions.triangle import Triangle, pack, require_square

ASYMMETRY = 1e-6
"""Of a constant's largest entry: what the rounding of single precision may leave."""


class OfEigenvalues(Atom):
    """A subclass names its `function`, which reads the symmetric part of the matrix."""

    function: Any
    is_spectral = True
    takes_stacks = False
    asks_symmetry = True
    """Whether a model also requires the matrix to be symmetric, as CVXPY's does."""
    is_within_cone = True
    """Whether it is finite only at semidefinite matrices."""

    def __init__(self, X: Any, *settings: Expression) -> None:
        X, self.settings = as_expression(X), settings
        require_square(X, self.title, self.takes_stacks)
        super().__init__(X.shape[:-2], (X, *settings))
        self.order, self.width = X.shape[-1], self.operand.shape[-1]

    def oracle(self, groups: int, *settings: Any) -> Oracle:
        return self.function(groups, self.order)

    @cached_property
    def operand(self) -> Expression:  # type: ignore[override]
        return Triangle(self.args[0])

    def arranged(self, value: Any) -> Any:
        if self.args[0].is_constant():
            skew = np.abs(value - value.swapaxes(-1, -2)).max()
            if skew > ASYMMETRY * np.abs(value).max():
                raise ValueError(
                    f"{self.title} needs a symmetric matrix, and {self.args[0]} is not"
                )
        return pack(value)

    def add_cost(self, model: Terms) -> bool:
        if self.asks_symmetry:
            model.symmetric(self.args[0])
        return super().add_cost(model)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        if self.asks_symmetry:
            model.symmetric(self.args[0])
        return super().add_bound(model, level)


class LambdaSumLargest(OfEigenvalues):
    title, takes_stacks, is_within_cone = "lambda_sum_largest", True, False

    def oracle(self, groups: int, *settings: Any) -> Oracle:
        k = dense(settings[0]).item() if settings else 1.0
        return prox.LargestEigenvalues(groups, self.order, min(k, self.order))


class LambdaMax(LambdaSumLargest):
    title = "lambda_max"

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        X = self.args[0]
        model.symmetric(X)
        ceiling = multiply(reshaped(level, (*self.shape, 1, 1)), np.eye(self.order))
        dual = require_semidefinite(model, ceiling - X)
        return lambda multipliers: np.trace(dual(multipliers), axis1=-2, axis2=-1).ravel()


class LogDet(OfEigenvalues):
    title, own_curvature, function = "log_det", CONCAVE, prox.NegLogDet
    asks_symmetry = False


class TrInv(OfEigenvalues):
    title, own_sign, function = "tr_inv", NONNEG, prox.TraceOfInverse
    asks_symmetry = False


class VonNeumannEntr(OfEigenvalues):
    title, own_curvature, function = "von_neumann_entr", CONCAVE, prox.NegMatrixEntropy


def _of_matrix(kind: type[OfEigenvalues], X: Any, share: float) -> Expression:
    """A Hermitian matrix has a real form, with each eigenvalue twice."""
    if not (X := as_expression(X)).is_complex():
        return kind(X)
    require_square(X, kind.title, kind.takes_stacks)
    return Alias(kind.title, (X,), share * kind(embedded(X)))


def lambda_max(A: Any) -> Expression:
    """The largest eigenvalue.

    Parameters
    ----------
    A : Expression or array_like
        A symmetric or Hermitian matrix, or a stack of them in the last two axes. A model constrains
        it to be so.

    Returns
    -------
    Expression
        One entry for each matrix. Convex, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.lambda_max(np.array([[2, 1], [1, 2]])).value.round(3))
    3.0
    """
    return _of_matrix(LambdaMax, A, 1.0)


def lambda_min(X: Any) -> Expression:
    """The smallest eigenvalue.

    Parameters
    ----------
    X : Expression or array_like
        A symmetric or Hermitian matrix, or a stack of them in the last two axes. A model constrains
        it to be so.

    Returns
    -------
    Expression
        One entry for each matrix. Concave, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.lambda_min(np.array([[2, 1], [1, 2]])).value.round(3))
    1.0
    """
    X = as_expression(X)
    require_square(X, "lambda_min")
    return Alias("lambda_min", (X,), -lambda_max(-X))


def lambda_sum_largest(X: Any, k: Any) -> Expression:
    """The sum of the `k` largest eigenvalues.

    Parameters
    ----------
    X : Expression or array_like
        A symmetric or Hermitian matrix, or a stack of them in the last two axes. A model constrains
        it to be so.
    k : float or Parameter
        Positive. A fraction counts that part of the next eigenvalue.

    Returns
    -------
    Expression
        One entry for each matrix. Convex, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.lambda_sum_largest(np.diag([1, 2, 4]), 2).value.round(3))
    6.0
    """
    k = constant(k, "the count k of a sum of eigenvalues")
    if isinstance(k, Constant) and not k.value > 0:
        raise ValueError(f"the count k of a sum of eigenvalues must be positive, not {k}")
    if not (X := as_expression(X)).is_complex():
        return LambdaSumLargest(X, k)
    require_square(X, "lambda_sum_largest")
    return Alias("lambda_sum_largest", (X, k), 0.5 * LambdaSumLargest(embedded(X), 2 * k))


def lambda_sum_smallest(X: Any, k: Any) -> Expression:
    """The sum of the `k` smallest eigenvalues.

    Parameters
    ----------
    X : Expression or array_like
        A symmetric or Hermitian matrix, or a stack of them in the last two axes. A model constrains
        it to be so.
    k : float or Parameter
        Positive. A fraction counts that part of the next eigenvalue.

    Returns
    -------
    Expression
        One entry for each matrix. Concave, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.lambda_sum_smallest(np.diag([1, 2, 4]), 2).value.round(3))
    3.0
    """
    X = as_expression(X)
    require_square(X, "lambda_sum_smallest")
    return Alias("lambda_sum_smallest", (X, k), -lambda_sum_largest(-X, k))


def log_det(A: Any) -> Expression:
    """The logarithm of the determinant.

    Parameters
    ----------
    A : Expression or array_like
        A square matrix, of which the symmetric or Hermitian part is read. The domain is where that
        is positive definite.

    Returns
    -------
    Expression
        A scalar. Concave, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.log_det(np.diag([2, 3])).value.round(3))  # log(6)
    1.792
    """
    return _of_matrix(LogDet, A, 0.5)


def tr_inv(X: Any) -> Expression:
    """The trace of the inverse.

    Parameters
    ----------
    X : Expression or array_like
        A square matrix, of which the symmetric or Hermitian part is read. The domain is where that
        is positive definite.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.tr_inv(np.diag([2, 4])).value.round(3))
    0.75
    """
    return _of_matrix(TrInv, X, 0.5)


def von_neumann_entr(X: Any, quad_approx: Sequence[int] = ()) -> Expression:
    """The entropy of a matrix's eigenvalues, `-trace(X log(X))`.

    Parameters
    ----------
    X : Expression or array_like
        A symmetric or Hermitian matrix. The domain is where it is positive semidefinite.
    quad_approx : tuple, optional
        Accepted as in CVXPY, with no effect: this atom is exact.

    Returns
    -------
    Expression
        A scalar. Concave, of any sign. Not monotone.

    Examples
    --------
    >>> print(im.von_neumann_entr(np.eye(2) / 2).value.round(3))  # log(2)
    0.693
    """
    return _of_matrix(VonNeumannEntr, X, 0.5)
