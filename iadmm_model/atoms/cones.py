"""The exponential, power and rotated second-order cone constraints."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Matrix, norm
from iadmm_backends.functions import geo_mean as prox
from iadmm_backends.functions.oracle import Oracle
from iadmm_model.atoms.atom import Atom, AtomConstraint, Reader, Terms, constant
from iadmm_model.atoms.geo_mean import GeoMean
from iadmm_model.atoms.quad_over_lin import QuadOverLin
from iadmm_model.atoms.rel_entr import RelEntr
from iadmm_model.expressions.axes import stack
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import reshaped
from iadmm_model.expressions.sums import call_text
from iadmm_model.expressions.traits import FIXED

_SUM_ERROR = 1e-6  # by which the exponents of a cone may miss a sum of 1


class Cone(AtomConstraint):
    """The epigraph of `atom` at `level`. The dual value is a list, with one for each argument."""

    atom: Atom
    level: Expression

    def __init__(self, *args: Any) -> None:
        self.args = tuple(map(as_expression, args))
        for arg in self.args:
            if arg.is_complex():
                raise ValueError(f"{type(self).__name__} takes real arguments, and {arg} is not")

    def is_dcp(self, dpp: bool = False) -> bool:
        return all(arg.is_affine() for arg in self.args)

    def add_terms(self, model: Terms) -> Reader:
        return model.epigraph(self.atom, self.level)

    def num_cones(self) -> int:
        return self.atom.size

    def _columns(self, dual: Any) -> Matrix:
        return 0.0 - dual.reshape(self.atom.size, self.atom.width + 1).T

    @property
    def residual(self) -> Any:
        """The distance to the product of all the cones."""
        atom = self.atom
        values = [part.value for part in (atom.operand, self.level, *atom.settings)]
        if any(value is None for value in values):
            return None
        x, level, *settings = map(dense, values)
        point = np.column_stack((x.reshape(atom.size, atom.width), np.ravel(level))).ravel()
        return norm(point - atom.epigraph(atom.oracle(atom.size, *settings)).prox(point, 1.0))

    def format(self) -> str:
        return call_text(type(self).__name__, self.args, 8)


class RSOC(Cone):
    """The rotated second-order cone constraint.

        sum_squares(X, axis) <= 2 t u,    t >= 0,    u >= 0

    Its `dual_value` is a list, with an array for each of `t`, `u` and `X`.

    Parameters
    ----------
    t, u : Expression or array_like
        Real and affine, with one entry for each cone.
    X : Expression or array_like
        Real and affine. A vector for one cone, or a matrix for several.
    axis : {0, 1}, default 0
        Each column of `X` is in a cone of its own, or with 1, each row.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> t = im.Variable()
    >>> print(round(im.Problem(im.Minimize(t), [im.RSOC(t, 1, [3, 4])]).solve(), 3))
    12.5
    """

    def __init__(self, t: Any, u: Any, X: Any, axis: int = 0, constr_id: Any = None) -> None:
        super().__init__(t, u, X)
        t, u, X = self.args
        self.axis = axis
        along = axis if X.ndim == 2 else None
        fits = X.ndim <= 2 and axis in (0, 1) and t.is_vector() and u.is_vector()
        if not (fits and t.size == u.size == (X.shape[1 - axis] if X.ndim == 2 else 1)):
            raise ValueError(
                f"RSOC cannot pair shapes {t.shape}, {u.shape} and {X.shape} along axis {axis}"
            )
        self.atom, self.level = QuadOverLin(X, 2.0 * u, along), t
        self.shape = (t.size,)

    def shaped(self, dual: Any) -> Any:
        columns = self._columns(dual)
        parts = columns[-1], 2.0 * columns[-2], columns[:-2].T if self.axis else columns[:-2]
        return [part.reshape(arg.shape) for part, arg in zip(parts, self.args, strict=True)]


class _Triples(Cone):
    def __init__(self, x: Any, y: Any, z: Any) -> None:
        super().__init__(x, y, z)
        shapes = [arg.shape for arg in self.args]
        if len(set(shapes)) > 1:
            raise ValueError(f"{type(self).__name__} needs arguments of one shape, not {shapes}")
        self.x, self.y, self.z = self.args
        self.shape = (3, *self.x.shape)


class ExpCone(_Triples):
    """The exponential cone constraint, on each entry.

        y exp(x / y) <= z,    y >= 0

    At `y = 0` it means `x <= 0 <= z`. Its `dual_value` is a list, with an array for each argument.

    Parameters
    ----------
    x, y, z : Expression or array_like
        Real, affine and of one shape.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> z = im.Variable()
    >>> print(round(im.Problem(im.Minimize(z), [im.ExpCone(1, 1, z)]).solve(), 3))
    2.718
    """

    def __init__(self, x: Any, y: Any, z: Any, constr_id: Any = None) -> None:
        super().__init__(x, y, z)
        self.atom, self.level = RelEntr(self.y, self.z), -self.x

    def shaped(self, dual: Any) -> Any:
        y, z, level = self._columns(dual).reshape(self.shape)
        return [0.0 - level, y, z]


class _Radius(GeoMean):
    """A mean that bounds its level from both sides."""

    def epigraph(self, oracle: Oracle) -> Oracle:
        assert isinstance(oracle, prox.NegGeoMean)
        return prox.PowerCone(oracle)


class PowCone3D(_Triples):
    """The three-dimensional power cone constraint, on each entry.

        |z| <= x^alpha y^(1 - alpha),    x >= 0,    y >= 0

    Its `dual_value` is a list, with an array for each of `x`, `y` and `z`.

    Parameters
    ----------
    x, y, z : Expression or array_like
        Real, affine and of one shape.
    alpha : array_like or Parameter
        Strictly between 0 and 1. One number, or one for each entry.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> z = im.Variable()
    >>> print(round(im.Problem(im.Maximize(z), [im.PowCone3D(4, 9, z, 0.5)]).solve(), 3))
    6.0
    """

    def __init__(self, x: Any, y: Any, z: Any, alpha: Any, constr_id: Any = None) -> None:
        super().__init__(x, y, z)
        self.alpha = alpha = constant(alpha, "alpha in PowCone3D", scalar=False)
        if alpha.size == 1:
            alpha = reshaped(alpha, ())
        elif alpha.shape != self.x.shape:
            raise ValueError(f"PowCone3D has shape {self.x.shape}, and its alpha {alpha.shape}")
        weights = _exponents(stack([alpha, 1.0 - alpha], -1), "PowCone3D needs 0 < alpha < 1")
        self.atom, self.level = _Radius(stack(self.args[:2], -1), weights, axis=-1), self.z

    def shaped(self, dual: Any) -> Any:
        return list(self._columns(dual).reshape(self.shape))


class PowConeND(Cone):
    """The power cone constraint with any number of factors.

        |z| <= prod(W^alpha, axis),    W >= 0

    Its `dual_value` is a list, with an array for each of `W` and `z`.

    Parameters
    ----------
    W : Expression or array_like
        Real and affine. A vector for one cone, or a matrix for several. A cone needs two or more
        entries.
    z : Expression or array_like
        Real and affine, with one entry for each cone.
    alpha : array_like or Parameter
        Positive exponents in the shape of `W`, which add up to 1 along `axis`.
    axis : {0, 1}, default 0
        Each column of `W` is in a cone of its own, or with 1, each row.
    constr_id : optional
        Accepted as in CVXPY, with no effect.

    Examples
    --------
    >>> z = im.Variable()
    >>> cone = im.PowConeND([4, 1, 16], z, [0.5, 0.25, 0.25])
    >>> print(round(im.Problem(im.Maximize(z), [cone]).solve(), 3))
    4.0
    """

    def __init__(self, W: Any, z: Any, alpha: Any, axis: int = 0, constr_id: Any = None) -> None:
        super().__init__(W, z)
        self.W, self.z = W, z = self.args
        self.alpha, self.axis = constant(alpha, "alpha in PowConeND", scalar=False), axis
        fits = W.ndim in (1, 2) and axis in range(W.ndim) and W.shape[axis] > 1 and z.ndim < 2
        if not (fits and W.shape[axis] * z.size == W.size and self.alpha.shape == W.shape):
            raise ValueError(
                f"PowConeND cannot pair W of shape {W.shape}, z of shape {z.shape} and alpha of "
                f"shape {self.alpha.shape} along axis {axis}; each cone needs two entries of W"
            )
        rule = f"PowConeND needs a positive alpha that adds up to 1 along axis {axis}"
        weights = _exponents(self.alpha if axis else self.alpha.T, rule)
        self.atom, self.level = _Radius(W, weights, axis=axis), z
        self.shape = (W.shape[axis] + 1, z.size)

    def shaped(self, dual: Any) -> Any:
        columns = self._columns(dual)
        return [(columns[:-1].T if self.axis else columns[:-1]).reshape(self.W.shape), columns[-1]]


def _exponents(weights: Expression, rule: str) -> Expression:
    if (value := weights.value) is not None:
        value = dense(value)
        if not ((value > 0).all() and (np.abs(value.sum(axis=-1) - 1.0) <= _SUM_ERROR).all()):
            raise ValueError(rule)
    return Constant(value) if weights.traits & FIXED else weights
