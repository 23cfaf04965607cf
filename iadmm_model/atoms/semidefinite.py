"""The constraint that a matrix is positive semidefinite."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.core.triangles import order_of
from iadmm_backends.functions.eigenvalues import SemidefiniteCone
from iadmm_model.atoms.atom import Atom, AtomConstraint, Reader, Terms
from iadmm_model.expressions.complex import embedded
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression, operation
from iadmm_model.expressions.triangle import Triangle, require_square, unpack


class InCone(Atom):
    """Zero where each packed matrix is positive semidefinite."""

    title, is_spectral = "semidefinite", True

    def __init__(self, packed: Expression) -> None:
        super().__init__(packed.shape[:-1], (packed,))
        self.width = packed.shape[-1]
        self.order = order_of(self.width)

    def oracle(self, groups: int, *settings: Any) -> SemidefiniteCone:
        return SemidefiniteCone(groups, self.order)


def require_semidefinite(model: Terms, X: Expression) -> Reader:
    """The reader gives the dual matrix, which is positive semidefinite."""
    return model.cliques(X) or require_whole(model, X)


def require_whole(model: Terms, X: Expression) -> Reader:
    """The same without a decomposition, but for one of a complex matrix's real embedding."""
    if X.is_complex():
        dual, n = require_semidefinite(model, embedded(X)), X.shape[-1]
        return lambda multipliers: _folded(dual(multipliers), n)
    term = model.indicator(InCone(Triangle(X)))
    return lambda multipliers: 0.0 - unpack(term(multipliers), X.shape)


def _folded(D: Any, n: int) -> Any:
    """The adjoint of `embedded`."""
    return D[..., :n, :n] + D[..., n:, n:] + 1j * (D[..., n:, :n] - D[..., :n, n:])


class PSD(AtomConstraint):
    """The constraint that the symmetric or Hermitian part of a matrix is positive semidefinite.

    `A >> B` and `B << A` mean `PSD(A - B)`. The constraint does not make the matrix symmetric:
    declare a variable `symmetric` for that. Its `dual_value` is a positive semidefinite matrix.

    Parameters
    ----------
    expr : Expression
        An affine square matrix, or a stack of them in the last two axes.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> t = im.Variable()
    >>> above = t * np.eye(2) >> np.array([[2, 1], [1, 2]])
    >>> print(round(im.Problem(im.Minimize(t), [above]).solve(), 3))
    3.0
    """

    def __init__(self, expr: Any, constr_id: Any = None) -> None:
        self.expr = as_expression(expr)
        require_square(self.expr, "a semidefinite constraint")
        self.args, self.shape = (self.expr,), self.expr.shape

    def is_dcp(self, dpp: bool = False) -> bool:
        return self.expr.is_affine()

    def add_terms(self, model: Terms) -> Reader:
        return require_semidefinite(model, self.expr)

    @property
    def residual(self) -> Any:
        """How far the least eigenvalue is below zero."""
        if (value := self.expr.value) is None:
            return None
        X = dense(value)
        return np.maximum(-0.5 * np.linalg.eigvalsh(X + X.swapaxes(-1, -2).conj())[..., 0], 0.0)

    def format(self) -> str:
        return f"{self.expr} >> 0"


@operation
def dominates(left: Any, right: Any) -> Constraint:
    left, right = as_expression(left), as_expression(right)
    return PSD(left if _is_zero(right) else -right if _is_zero(left) else left - right)


def _is_zero(x: Expression) -> bool:
    return isinstance(x, Constant) and not x.shape and bool(x.data == 0)
