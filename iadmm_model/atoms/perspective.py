"""`s f(x / s)`, the perspective of any DCP expression `f`.

Each constant in `f` is multiplied by `s`. An atom that is positively homogeneous then stays as it
is, and each of the others has a cone for its perspective.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import singledispatchmethod
from typing import Any

import numpy as np

from iadmm_model.atoms.atom import Atom, Summed, Terms
from iadmm_model.atoms.cones import ExpCone, PowCone3D
from iadmm_model.atoms.eigenvalues import LogDet, TrInv
from iadmm_model.atoms.entr import Entr
from iadmm_model.atoms.exp import Exp
from iadmm_model.atoms.huber import Huber, ScaledHuber
from iadmm_model.atoms.implicit import Implicit
from iadmm_model.atoms.kinds import HOMOGENEOUS
from iadmm_model.atoms.log import Log
from iadmm_model.atoms.log_sum_exp import LogSumExp
from iadmm_model.atoms.logistic import Logistic
from iadmm_model.atoms.matrix_frac import MatrixFrac
from iadmm_model.atoms.power import Power
from iadmm_model.atoms.quad_form import QuadForm, Root
from iadmm_model.atoms.quad_over_lin import QuadOverLin
from iadmm_model.atoms.rel_entr import RelEntr
from iadmm_model.atoms.semidefinite import require_semidefinite
from iadmm_model.atoms.square import Square
from iadmm_model.atoms.xexp import XExp
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.products import Product, multiply
from iadmm_model.expressions.reductions import Total
from iadmm_model.expressions.selection import bmat, broadcast_to, diag, reshaped
from iadmm_model.expressions.traits import AFFINE, REAL, UNLABELLED
from iadmm_model.expressions.traversal import evaluate, postorder
from iadmm_model.expressions.triangles import vec_to_upper_tri

_FAR = 1e-12  # of the largest entry: an `s` at which `s f(x / s)` stands for its limit at zero


class Perspective(Implicit):
    """Its arguments are `s` and the leaves of `f`."""

    title = "perspective"

    def __init__(self, f: Expression, s: Expression, limit: Expression | None) -> None:
        self.f, self.limit = f, limit
        self.own_curvature = f.traits & AFFINE
        parts = [f] if limit is None else [f, limit]
        leaves = (leaf for x in parts for leaf in (*x.variables(), *x.parameters()))
        Expression.__init__(self, f.shape, (s, *dict.fromkeys(leaves)))
        self.traits |= REAL
        self.traits &= f.traits | ~UNLABELLED
        self.labels = f.labels

    def compute(self, *values: Any) -> Any:
        s, given = values[0], dict(zip(self.args[1:], values[1:], strict=True))
        if s < 0:
            return np.full(self.shape, self.orientation * np.inf)[()]
        varying = [leaf for leaf in given if not leaf.is_constant()]
        size = max((np.abs(given[x]).max(initial=0.0) for x in varying), default=0.0)
        least = _FAR * size
        if s <= least and self.limit is not None:
            return np.reshape(evaluate(postorder([self.limit]), given), self.shape)[()]
        if not (s or size):
            return np.zeros(self.shape)[()]
        s = s or max(least, _FAR)  # an `x` that is only the rounding of zero costs next to nothing
        return s * evaluate(postorder([self.f]), given | {x: given[x] / s for x in varying})

    def sign_from(self, *signs: int) -> int:
        return self.f.sign_bits

    def matches(self, other: Any) -> bool:
        return self.f is other.f

    def add_definition(self, model: Terms) -> None:
        model.inequality(-self.args[0])
        for x in self.f.variables():
            _require_scaled_bounds(model, x, self.args[0])
        excess = Scaling(model, self.args[0]).of(self.f) - self
        if self.own_curvature == AFFINE:
            model.equality(excess)
        else:
            model.inequality(self.orientation * excess)

    @property
    def shown(self) -> Sequence[Any]:
        return self.f, self.args[0]


def _require_scaled_bounds(model: Terms, x: Variable, s: Expression) -> None:
    """The bounds of `x` are part of the domain of `f`, so they hold for `x / s`."""
    for sign, bound in zip((-1.0, 1.0), x.bounds, strict=True):
        if isinstance(bound, Constant):
            edges = np.broadcast_to(dense(bound.data), x.shape).ravel()
            finite = np.flatnonzero(np.isfinite(edges))
            model.inequality(sign * (x.flatten("C")[finite] - multiply(edges[finite], s)))
        elif bound is not None:
            model.inequality(sign * (x - multiply(bound, s)))


def perspective(f: Any, s: Any, f_recession: Any = None) -> Expression:
    """The perspective `s f(x / s)`, where `x` stands for all the variables of `f`.

    Parameters
    ----------
    f : Expression
        A real scalar that is convex or concave. The `bounds` of its variables hold for `x / s` too.
    s : Expression
        A real, affine scalar. The domain is `s >= 0`.
    f_recession : Expression, optional
        What `value` gives at `s = 0`. By default it takes the limit.

    Returns
    -------
    Expression
        Convex or concave as `f` is, and with its shape and sign. Not monotone.

    Examples
    --------
    >>> x, s = im.Variable(value=6.0), im.Variable(value=4.0)
    >>> print(im.perspective(im.square(x), s).value)
    9.0
    """
    f, s = as_expression(f), as_expression(s)
    if f.size != 1 or s.size != 1 or f.is_complex() or s.is_complex():
        raise ValueError(f"perspective needs two real scalars, and has {f!r} and {s!r}")
    return Perspective(
        f, reshaped(s, ()), None if f_recession is None else as_expression(f_recession)
    )


class Scaling:
    """Writes `s f(x / s)`. The result may hold new variables, which bound it as an atom does."""

    def __init__(self, model: Terms, s: Expression) -> None:
        self.model, self.s = model, s

    def of(self, f: Expression) -> Expression:
        done: dict[Expression, Expression] = {}

        def scaled(x: Expression) -> Expression:
            return multiply(x, self.s) if x.is_constant() else done.get(x, x)

        for node in postorder([f], lambda x: x.is_constant() or isinstance(x, Perspective)):
            if not node.args:
                continue
            if isinstance(node, Summed):
                done[node] = Total(scaled(node.inner), None, False)
            elif isinstance(node, Atom) and not isinstance(node, HOMOGENEOUS):
                done[node] = self.atom(node, scaled(node.args[0]))
            else:
                kept = node.settings if isinstance(node, Atom) else ()
                kept = (node.args[1 - node.varying],) if isinstance(node, Product) else kept
                args = (x if any(x is k for k in kept) else scaled(x) for x in node.args)
                done[node] = node.rebuilt(tuple(args))
        return scaled(f)

    def _like(self, x: Expression) -> Expression:
        return broadcast_to(self.s, x.shape)

    def _square(self, x: Expression) -> Expression:
        return QuadOverLin(reshaped(x, (*x.shape, 1)), self.s, axis=-1)

    def _exp(self, x: Expression, s: Expression | None = None) -> Expression:
        bound = self.model.variable(x.shape)
        ExpCone(x, self._like(x) if s is None else s, bound).add_terms(self.model)
        return bound

    @singledispatchmethod
    def atom(self, atom: Atom, x: Expression) -> Expression:
        """The perspective of `atom`, where `x` is that of its first argument."""
        raise UnsupportedError(f"the perspective of {atom.title} is not supported")

    @atom.register
    def _of_square(self, atom: Square, x: Expression) -> Expression:
        return self._square(x)

    @atom.register
    def _of_quad_form(self, atom: QuadForm, x: Expression) -> Expression:
        return atom.orientation * QuadOverLin(Root(atom.args[1], atom.orientation) @ x, self.s)

    @atom.register
    def _of_huber(self, atom: Huber, x: Expression) -> Expression:
        return ScaledHuber(x, atom.settings[0], self.s)

    @atom.register
    def _of_power(self, atom: Power, x: Expression) -> Expression:
        bound, s, p = self.model.variable(x.shape), self._like(x), atom.p
        if p > 1:
            cones = PowCone3D(bound, s, x, 1.0 / p)
            if not atom.whole_line:
                self.model.inequality(-x)
        else:
            cones = PowCone3D(x, s, bound, p) if p > 0 else PowCone3D(bound, x, s, 1.0 / (1.0 - p))
        cones.add_terms(self.model)
        return bound

    @atom.register
    def _of_exp(self, atom: Exp, x: Expression) -> Expression:
        return self._exp(x)

    @atom.register
    def _of_xexp(self, atom: XExp, x: Expression) -> Expression:
        return self._exp(self._square(x), x)

    @atom.register
    def _of_log(self, atom: Log, x: Expression) -> Expression:
        return -RelEntr(self.s, x)

    @atom.register
    def _of_entr(self, atom: Entr, x: Expression) -> Expression:
        return -RelEntr(x, self.s)

    @atom.register
    def _of_logistic(self, atom: Logistic, x: Expression) -> Expression:
        bound = self.model.variable(x.shape)
        self.model.inequality(self._exp(-bound) + self._exp(x - bound) - self.s)
        return bound

    @atom.register
    def _of_log_sum_exp(self, atom: LogSumExp, x: Expression) -> Expression:
        bound = self.model.variable(atom.shape)
        kept = tuple(1 if k in atom.axes else n for k, n in enumerate(x.shape))
        self.model.inequality(
            Total(self._exp(x - reshaped(bound, kept)), atom.axis, False) - self.s
        )
        return bound

    @atom.register
    def _of_tr_inv(self, atom: TrInv, X: Expression) -> Expression:
        return MatrixFrac((), (self.s * np.eye(atom.order), 0.5 * (X + X.T)))

    @atom.register
    def _of_log_det(self, atom: LogDet, X: Expression) -> Expression:
        """`X` is above `U' D^-1 U`, for a triangle `U` with the diagonal `D`."""
        U = vec_to_upper_tri(self.model.variable((atom.width,)))
        pivots = U[np.diag_indices(atom.order)]
        require_semidefinite(self.model, bmat([[diag(pivots), U], [U.T, X]]))
        return -Total(RelEntr(self.s, pivots), None, False)
