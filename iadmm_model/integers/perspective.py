"""The square of a variable that a boolean switches off.

If `s = 0` forces `x = 0`, then `x^2` equals its perspective `x^2 / s` at every integer point. In
between the perspective is larger, so it gives a better bound, and one that needs no tight big-M.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.piecewise import squares
from iadmm_backends.functions.quad_over_lin import QuadOverLin
from iadmm_backends.operators.dense import Dense
from iadmm_backends.problem.composite import Composite
from iadmm_model.integers.mixed import Mixed, only_rows, picking, with_rows

_MOST_SPLIT = 2000  # columns of a problem whose quadratic is searched for a diagonal
_LEAST_EIGENVALUE = 1e-7  # of its correlations: below that, rounding could make the rest indefinite
_OF_THE_DIAGONAL = 0.99  # that is taken out, so that the rest stays definite


class Switches(NamedTuple):
    """`x[columns]` is zero wherever `x[booleans] == off`. The switch `s` is 0 there, else 1."""

    columns: Index
    booleans: Index
    off: Vector

    def take(self, index: Index | Vector) -> Switches:
        return Switches(self.columns[index], self.booleans[index], self.off[index])

    def within(self, kept: Index, width: int) -> Switches:
        """Those that are still undecided, in the problem of the `kept` columns."""
        place = np.full(width, -1)
        place[kept] = np.arange(kept.size)
        moved = Switches(place[self.columns], place[self.booleans], self.off)
        return moved.take((moved.columns >= 0) & (moved.booleans >= 0))

    def matrix(self, width: int) -> sp.csr_array:
        """`s = matrix @ x + off`."""
        return picking(self.booleans, width, 1.0 - 2.0 * self.off)


def switches_of(mixed: Mixed) -> Switches:
    """From the rows that hold one boolean and one other variable."""
    rows, base, n = mixed.rows, mixed.problem.r.base, mixed.problem.columns
    lower, upper = mixed.implied or (base.lower, base.upper)
    is_boolean = (mixed.is_integer & (lower == 0) & (upper == 1))[rows.columns]
    is_pair = ((rows.totals(is_boolean) == 1) & (rows.totals(~is_boolean) == 1))[rows.sides]
    own, other = np.flatnonzero(is_pair & is_boolean), np.flatnonzero(is_pair & ~is_boolean)
    limits, keys = rows.limits[rows.sides[own]], rows.columns[other] * n + rows.columns[own]
    found = []
    for off in (0.0, 1.0):
        stops, rises = limits - off * rows.values[own] <= 0, rows.values[other] > 0
        capped = np.isin(keys, keys[stops & rises]) | (base.upper[keys // n] <= 0)
        floored = np.isin(keys, keys[stops & ~rises]) | (base.lower[keys // n] >= 0)
        held = keys[capped & floored & stops]
        found.append((held // n, held % n, np.full(held.size, off)))
    switches = Switches(*map(np.concatenate, zip(*found, strict=True)))
    return switches.take(np.unique(switches.columns, return_index=True)[1])


def with_squares(problem: Composite, switches: Switches) -> tuple[Composite, Switches]:
    """The same problem with as much of its curvature as can be in squares of the switched columns,
    about zero; and the switches that then have a square."""
    problem = _diagonal_taken_out(problem, switches.columns) or problem
    switches = switches.take(problem.ridge[switches.columns] > 0)
    center = np.zeros(problem.columns)
    center[switches.columns] = problem.center[switches.columns]
    gradient = problem.ridge * center
    constant = problem.constant + 0.5 * gradient.dot(center)
    moved = replace(
        problem, center=problem.center - center, q=problem.q - gradient, constant=constant
    )
    return moved, switches


def exact(problem: Composite, switches: Switches) -> Composite:
    """With `x^2 / s` for each square, in the last rows."""
    count, n = switches.columns.size, problem.columns
    if not count:
        return problem
    roots = picking(switches.columns, n, np.sqrt(0.5 * problem.ridge[switches.columns]))
    order = np.arange(2 * count).reshape(2, count).T.ravel()
    matrix = sp.csr_array(sp.vstack((roots, switches.matrix(n))))[order]
    offset = np.concatenate((np.zeros(count), switches.off))[order]
    return with_rows(less_squares(problem, switches), matrix, QuadOverLin(count, 2), offset)


def ratios(problem: Composite, switches: Switches, y: Vector) -> Vector:
    """`x / s` at a solution of `exact`, from its multipliers, which also hold it where `s = 0`."""
    return y[-2 * switches.columns.size :: 2] / np.sqrt(2.0 * problem.ridge[switches.columns])


def tangent(problem: Composite, switches: Switches, t: Vector) -> Composite:
    """With `(x - t s)^2 + 2 t x - t^2 s` for each square. That is also `x^2` at integer points, and
    touches the perspective along `x = t s`. It leaves a quadratic program one."""
    n, weights = problem.columns, 0.5 * problem.ridge[switches.columns]
    x, s = picking(switches.columns, n), switches.matrix(n)
    q = problem.q + x.T @ (2.0 * weights * t) - s.T @ (weights * t * t)
    constant = problem.constant - (weights * t * t).dot(switches.off)
    rest = replace(less_squares(problem, switches), q=q, constant=constant)
    return with_rows(rest, x - sp.diags_array(t) @ s, squares(t.size, weights), -t * switches.off)


def less_squares(problem: Composite, switches: Switches) -> Composite:
    ridge = problem.ridge.copy()
    ridge[switches.columns] = 0.0
    return replace(problem, ridge=ridge)


def _diagonal_taken_out(problem: Composite, columns: Index) -> Composite | None:
    """A definite quadratic, of `P` and of squares on rows, as a ridge and a definite rest."""
    A, P, n, is_square = problem.A, problem.P, problem.columns, problem.square_rows
    if n > _MOST_SPLIT or not (P or is_square.any()) or not (A.explicit and (not P or P.explicit)):
        return None
    H = A.gram(problem.h.base.ridge * is_square) + (P.to_dense() if P else 0.0)
    used = np.flatnonzero(H.diagonal() > 0)
    own, roots = np.flatnonzero(np.isin(used, columns)), np.sqrt(H.diagonal()[used])
    if not own.size or (not P and used.size > np.count_nonzero(is_square)):
        return None
    values, vectors = la.eigh(H[np.ix_(used, used)] / np.outer(roots, roots))
    if values[0] < _LEAST_EIGENVALUE:
        return None
    inverse = (vectors / values) @ vectors.T / np.outer(roots, roots)
    # Each column's share is the curvature that no other column can make up for.
    block = inverse[np.ix_(own, own)]
    shares = block.diagonal() ** -0.5
    diagonal = np.zeros(n)
    diagonal[used[own]] = shares**2 / la.eigvalsh(block * np.outer(shares, shares))[-1]
    diagonal *= _OF_THE_DIAGONAL

    def quadratic(x: Vector) -> tuple[float, Vector]:
        v, offset = A @ x + problem.b, x if problem.anchor is None else x - problem.anchor
        gradient, rows = P @ offset if P else np.zeros(n), np.flatnonzero(is_square)
        value = problem.h.base.take(rows).value(v[rows]) + 0.5 * gradient.dot(offset)
        return value, gradient + A.rmatvec(is_square * problem.square_slopes(v))

    anchor = np.zeros(n)  # the minimiser, about which a close fit keeps its digits
    anchor[used] = -inverse @ quadratic(anchor)[1][used]
    value, slope = quadratic(anchor)
    ridge = problem.ridge + diagonal
    shares = diagonal / np.where(ridge > 0, ridge, 1.0)
    apart = anchor - problem.center
    return replace(
        only_rows(problem, np.flatnonzero(~is_square)),
        P=Dense(H - np.diag(diagonal)),
        anchor=anchor,
        ridge=ridge,
        center=problem.center + shares * apart,
        q=problem.q + slope,
        constant=problem.constant
        + value
        - slope.dot(anchor)
        + 0.5 * (problem.ridge * shares).dot(apart**2),
    )
