"""The second-order cone constraint."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.functions.epigraph import Epigraph
from iadmm_model.atoms.atom import AtomConstraint, Reader, Terms
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.expressions.axes import concatenate
from iadmm_model.expressions.complex import imag, real
from iadmm_model.expressions.constants import as_expression
from iadmm_model.expressions.data import dense


class SOC(AtomConstraint):
    """The second-order cone constraint, `norm2(X, axis) <= t`.

    Its `dual_value` is a list, with an array for each of `t` and `X`.

    Parameters
    ----------
    t : Expression or array_like
        Real and affine, with one entry for each cone.
    X : Expression or array_like
        Affine, real or complex. A vector for one cone, or a matrix for several.
    axis : {0, 1}, default 0
        Each column of `X` is in a cone of its own, or with 1, each row.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> x = im.Variable(2)
    >>> _ = im.Problem(im.Maximize(3 * x[0] + 4 * x[1]), [im.SOC(1, x)]).solve()
    >>> x.value.round(2)
    array([0.6, 0.8])
    """

    def __init__(self, t: Any, X: Any, axis: int = 0, constr_id: Any = None) -> None:
        t, X = self.args = as_expression(t), as_expression(X)
        if t.is_complex():
            raise ValueError(f"the bound of SOC must be real, and {t} is not")
        along = axis if X.ndim == 2 else None
        if X.is_complex():
            X = concatenate([real(X), imag(X)], along)
        self.lengths = Norm2(X, axis=along)
        if X.ndim > 2 or not t.is_vector() or t.size != self.lengths.size:
            raise ValueError(f"SOC cannot pair shapes {t.shape} and {X.shape} along axis {axis}")
        self.shape = (t.size,)

    def is_dcp(self, dpp: bool = False) -> bool:
        return all(arg.is_affine() for arg in self.args)

    def add_terms(self, model: Terms) -> Reader:
        return model.epigraph(self.lengths, self.args[0])

    def shaped(self, dual: Any) -> Any:
        rows = 0.0 - dual.reshape(self.size, -1)
        X = rows[:, :-1]
        if self.args[1].is_complex():
            X = X[:, : X.shape[1] // 2] + 1j * X[:, X.shape[1] // 2 :]
        X = X if self.lengths.axis in (1, -1) else X.T
        return [rows[:, -1], X.reshape(self.args[1].shape)[()]]

    @property
    def residual(self) -> Any:
        """The distance to each cone."""
        t, X = self.args[0].value, self.lengths.operand.value
        if t is None or X is None:
            return None
        points = np.column_stack((dense(X).reshape(self.size, -1), np.ravel(t)))
        nearest = Epigraph(self.lengths.oracle(self.size)).prox(points.ravel(), 1.0)
        distances = np.linalg.norm(points - nearest.reshape(points.shape), axis=1)
        return distances if self.args[1].ndim == 2 else distances[0]

    def format(self) -> str:
        return f"SOC({self.args[0]}, {self.args[1]})"
