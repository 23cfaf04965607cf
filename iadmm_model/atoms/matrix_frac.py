"""`trace(X' P^-1 X)`, which is convex in `X` and a positive definite `P` together."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.linalg

from iadmm_model.atoms.atom import Atom, Reader, Terms
from iadmm_model.atoms.semidefinite import require_semidefinite
from iadmm_model.atoms.sum_squares import sum_squares
from iadmm_model.expressions.complex import embedded, imag, real
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.definiteness import symmetric
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import trace
from iadmm_model.expressions.selection import bmat, reshaped, vstack
from iadmm_model.expressions.sums import Alias
from iadmm_model.expressions.traits import NONNEG
from iadmm_model.expressions.triangle import require_square


class MatrixFrac(Atom):
    title, own_sign = "matrix_frac", NONNEG

    def compute(self, *values: Any) -> Any:
        X, P = map(dense, values)
        try:
            root = np.linalg.cholesky(0.5 * (P + P.T))
        except np.linalg.LinAlgError:
            return np.float64(np.inf)
        return np.square(np.linalg.solve(root, X)).sum()

    def add_cost(self, model: Terms) -> bool:
        return False

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        """By a Schur complement, `T` is above `X' P^-1 X`."""
        X, P = self.args
        X = reshaped(X, (P.shape[0], X.size // P.shape[0]))
        T = model.variable((X.shape[1], X.shape[1]), symmetric=True)
        model.symmetric(P)
        require_semidefinite(model, bmat([[P, X], [X.T, T]]))
        return model.inequality(trace(T) - level)


def matrix_frac(X: Any, P: Any) -> Expression:
    """The matrix fractional function, `trace(X' P^-1 X)`.

    Parameters
    ----------
    X : Expression or array_like
        A vector of `n` entries or a matrix of `n` rows, real or complex.
    P : Expression or array_like
        A symmetric or Hermitian matrix of order `n`. The domain is where it is positive definite.

    Returns
    -------
    Expression
        A scalar. Convex in both arguments together, and nonnegative. Not monotone.

    Examples
    --------
    >>> print(im.matrix_frac([2, 3], np.diag([2, 1])).value.round(3))
    11.0
    """
    X, P = as_expression(X), as_expression(P)
    require_square(P, "the second argument of matrix_frac", stacks=False)
    if X.ndim not in (1, 2) or X.shape[0] != P.shape[0] or not X.size:
        raise ValueError(f"matrix_frac cannot pair shapes {X.shape} and {P.shape}")
    if X.is_complex() or P.is_complex():
        columns = reshaped(X, (P.shape[0], X.size // P.shape[0]))
        both = matrix_frac(vstack([real(columns), imag(columns)]), embedded(P))
        return Alias("matrix_frac", (X, P), both)
    if not isinstance(P, Constant):
        return MatrixFrac((), (X, P))
    name = "the second argument of matrix_frac"
    try:
        root = np.linalg.cholesky(symmetric(dense(P.value), P.precision, name))
    except np.linalg.LinAlgError:
        raise ValueError(f"{name} must be positive definite") from None
    whitening = scipy.linalg.solve_triangular(root, np.eye(len(root)), lower=True)
    return Alias("matrix_frac", (X, P), sum_squares(whitening @ X))
