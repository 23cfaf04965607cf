"""The support function of a set, by conic duality.

Where the set is `A v + b` in a product of cones, the largest `y'x` on it is the least `b'u`, over
the `u` in the dual cones with `A'u + (y, 0) = 0`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import TypeGuard

import numpy as np

from iadmm_model.atoms.atom import AtomConstraint, Reader, Terms
from iadmm_model.atoms.cones import ExpCone
from iadmm_model.atoms.geo_mean import GeoMean
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.atoms.perspective import Scaling
from iadmm_model.atoms.quad_over_lin import QuadOverLin
from iadmm_model.atoms.rel_entr import RelEntr
from iadmm_model.atoms.semidefinite import InCone, require_semidefinite
from iadmm_model.atoms.singular_values import NormNuc, OfSingularValues, SigmaMax
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.comparisons import Inequality
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.layouts import Placing
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.selection import Scatter, reshaped
from iadmm_model.expressions.triangle import Triangle
from iadmm_model.lowering.cutting import Lowering
from iadmm_model.lowering.gradients import as_sparse
from iadmm_model.lowering.terms import EQUALITY, INEQUALITY, Term


class _InCones(AtomConstraint):
    """An inequality as its perspective at `s`, in which each atom's epigraph is a cone."""

    def __init__(self, inequality: Inequality, s: Expression) -> None:
        self.args, self.shape = (inequality.expr, s), inequality.shape

    def add_terms(self, model: Terms) -> Reader:
        return model.inequality(Scaling(model, self.args[1]).of(self.args[0]))


def _is_curved(c: Constraint) -> TypeGuard[Inequality]:
    return isinstance(c, Inequality) and not c.expr.is_affine()


class ConicSet:
    def __init__(self, x: Variable, constraints: Sequence[Constraint]) -> None:
        s = Variable()
        rules = [_InCones(c, s) if _is_curved(c) else c for c in constraints]
        lowering = Lowering(0 * x.sum(), [*rules, s == 1])
        self._terms, self._width = lowering.terms, lowering.forms.width
        self._own = Placing(np.arange(self._width)[lowering.forms.columns[x]], np.arange(x.size))

    def support(self, model: Terms, y: Expression) -> Expression:
        """Its least value, under the terms that this adds, is the support at `y`."""
        dual_residual: Expression = Scatter(y, (self._width,), self._own)
        bound: Expression = Constant(0.0)
        for term in self._terms:
            u = reshaped(_in_dual_cone(model, term), (term.operand.size,))
            dual_residual = dual_residual + as_sparse(term.form.linear, self._width).T @ u
            if term.form.offset is not None:
                offset = np.ravel(dense(term.form.offset))
                missing = np.flatnonzero(np.isinf(offset))  # an infinite bound has no multiplier
                model.equality(u[missing])
                bound = bound + np.where(np.isinf(offset), 0.0, offset) @ u
        model.equality(dual_residual)
        return bound


def _in_dual_cone(model: Terms, term: Term) -> Expression:
    """A new variable, with an entry for each of the term's."""
    if term.role in (EQUALITY, INEQUALITY):
        return model.variable(term.operand.shape, nonpos=term.role == INEQUALITY)
    atom = term.atom
    if isinstance(atom, InCone):
        U = model.variable((atom.size, atom.order, atom.order), symmetric=True)
        require_semidefinite(model, U)
        return Triangle(U)
    u = model.variable((atom.size, atom.width + 1))
    rest, last = u[:, :-1], u[:, -1]
    if isinstance(atom, Norm2):
        model.epigraph(Norm2(rest, axis=1), last)
    elif isinstance(atom, QuadOverLin):
        model.epigraph(QuadOverLin(u[:, :-2], u[:, -2], axis=1), 4.0 * last)
    elif isinstance(atom, RelEntr):
        ExpCone(-u[:, 0], last, math.e * u[:, 1]).add_terms(model)
    elif isinstance(atom, GeoMean):
        weights = atom.oracle(atom.size, atom.settings[0].value).weights
        model.epigraph(type(atom)(rest / weights, Constant(weights), axis=1), -last)
        if type(atom) is GeoMean:  # its level is bounded on one side only
            model.inequality(-last)
    elif isinstance(atom, OfSingularValues):
        dual = SigmaMax if isinstance(atom, NormNuc) else NormNuc
        model.epigraph(dual(reshaped(rest, atom.operand.shape)), last)
    else:
        raise UnsupportedError(f"the support function of a set with {atom.title} is not supported")
    return u
