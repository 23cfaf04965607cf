"""The judge's test in one compiled pass, for piecewise problems and points exact but for rounding.

It grants none of the judge's floors, and none of its bounds on what an imbalance may cost. So it
needs no equilibration, and whatever it accepts the judge accepts, without a doubt, in any units.
A point that it declines goes to the judge.
"""

from __future__ import annotations

from typing import NamedTuple

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import EPSILON, Bool, Flat, Int, Out, Real
from cython.cimports.iadmm_backends.functions.table_rows import LOWER, RIDGE, UPPER
from cython.cimports.iadmm_backends.functions.tables import slopes_at, value_at, witness_at
from cython.cimports.iadmm_backends.operators.by_columns import Columns
from cython.cimports.iadmm_backends.operators.coarse import Brackets
from cython.cimports.libc.math import INFINITY, sqrt

from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.operators.by_columns import ByColumns
from iadmm_backends.operators.coarse import NO_COARSE, Coarse
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.yardstick import BALANCED, ROUNDING

_SHARPER = 1e-4  # than the tolerance, for the rows: ten times what Newton steps are held to
_OF_QUADRATIC = 1e-3  # on the rounding within `x'Px`, of which the judge bears that much more
OBJECTIVE, GAP, PRIMAL, DUAL = range(4)
_BALANCED, _ROUNDING = BALANCED, ROUNDING


class Plain(NamedTuple):
    """A piecewise `Composite` as arrays. `r` and `h` are tables."""

    P: ByColumns
    A: ByColumns
    ridge: Vector
    center: Vector
    q: Vector
    anchor: Vector
    r: Matrix
    b: Vector
    h: Matrix
    constant: float
    coarse: Coarse
    """Of `A`, or empty."""

    @staticmethod
    def of(problem: Composite, P: ByColumns, A: ByColumns, coarse: Coarse = NO_COARSE) -> Plain:
        anchor = np.zeros(problem.columns) if problem.anchor is None else problem.anchor
        r, h = (np.ascontiguousarray(f.base.table) for f in (problem.r, problem.h))
        vectors = problem.ridge, problem.center, problem.q, anchor
        return Plain(P, A, *vectors, r, problem.b, h, float(problem.constant), coarse)


class Instance:
    """The same for compiled code, with room for `Ax`, a second image and `x - anchor`."""

    def __init__(self, p: Plain) -> None:
        self.P, self.A, self.coarse = Columns(p.P), Columns(p.A), Brackets(p.coarse)
        self.ridge, self.center, self.q, self.anchor = p.ridge, p.center, p.q, p.anchor
        self.r, self.b, self.h, self.constant = p.r, p.b, p.h, p.constant
        self.Ax, self.image = np.empty(len(self.b)), np.empty(len(self.b))
        self.offset = np.empty(len(self.q))


def screened_pull(p: Instance, j: Int, y: Flat, gradient: float, low: float, high: float) -> float:
    """`-gradient - A'y` in column `j`; or a number near that, if both are within the limits."""
    if len(p.coarse.units) and low < high:
        force, error = p.coarse.bracket(j)
        if low < -gradient - (force + error) and -gradient - (force - error) < high:
            return -gradient - force
    return -gradient - p.A.dot(j, y)


@cython.locals(gap=Real, noise=Real, primal=Real, linear=Real, dual=Real, terms=Real)
def is_exact(p: Instance, x: Flat, y: Flat, tol: float, pull: Out, figures: Out) -> Bool:
    """It sets the `figures`, and `pull` to minus the gradient of all but `r`. With a `coarse`
    matrix, a pull that is proved to lie strictly among the subgradients is only near the true one.
    """
    n, m = len(x), len(y)
    for i in range(m):
        p.Ax[i] = p.image[i] = 0.0
    for j in range(n):
        p.offset[j] = x[j] - p.anchor[j]
        if x[j] != 0.0:
            p.A.add(j, x[j], p.Ax)
            p.A.add_squares(j, x[j], p.image)

    holds: Bool = True
    of_rows = gap = noise = primal = 0.0
    for i in range(m):
        v = p.Ax[i] + p.b[i]
        inside = min(max(v, p.h[LOWER, i]), p.h[UPPER, i])
        witness, own = witness_at(p.h, i, y[i], inside), value_at(p.h, i, inside)
        violation, terms = abs(v - inside), sqrt(p.image[i])
        of_rows += own
        gap += abs(own - value_at(p.h, i, witness) - y[i] * (inside - witness))
        gap += abs(y[i]) * violation
        noise += abs(y[i]) * (terms + abs(p.b[i]))
        if violation != 0.0:
            primal = max(primal, violation / max(abs(inside - p.b[i]), terms))
            holds &= violation <= tol
        if p.h[RIDGE, i] != 0.0 and inside != witness:
            size = max(abs(inside - p.b[i]), abs(witness), abs(p.b[i]))
            primal = max(primal, abs(inside - witness) / size)

    quadratic, of_columns, linear, dual = 0.0, 0.0, 0.0, 0.0
    p.coarse.load(y)
    for j in range(n):
        curved, bent = p.ridge[j] * (x[j] - p.center[j]), p.P.dot(j, p.offset)
        gradient = curved + p.q[j] + bent
        low, high = slopes_at(p.r, j, x[j])
        pull[j] = screened_pull(p, j, y, gradient, low, high)
        quadratic += 0.5 * (curved * (x[j] - p.center[j]) + bent * p.offset[j]) + p.q[j] * x[j]
        of_columns += value_at(p.r, j, x[j])
        linear += abs(p.q[j] * x[j])
        holds &= p.r[LOWER, j] <= x[j] <= p.r[UPPER, j] and abs(pull[j]) < INFINITY
        if not low <= pull[j] <= high:
            w = min(max(pull[j], low), high)
            of_P = p.P.squares(j, x)
            spread = sqrt(max(p.A.squares(j, y), of_P))
            noise += _OF_QUADRATIC * abs(p.offset[j]) * sqrt(of_P)
            terms = max(abs(w), abs(p.q[j]), abs(gradient), abs(p.ridge[j] * x[j]), spread)
            dual = max(dual, abs(w - pull[j]) / terms)
            holds &= terms < INFINITY

    value = quadratic + of_rows + of_columns
    size = min(abs(value), abs(value + p.constant))
    terms = abs(quadratic) + abs(of_rows) + abs(of_columns) + linear
    figures[OBJECTIVE], figures[GAP] = value + p.constant, gap / size if gap else 0.0
    figures[PRIMAL], figures[DUAL] = primal, dual
    holds &= primal <= _SHARPER * tol and dual <= min(4 * _ROUNDING, 0.01 * tol)
    holds &= gap <= min(0.1 * tol * size, _BALANCED * terms) and terms < INFINITY
    return holds and EPSILON * (linear + terms + noise) <= 0.1 * tol * size
