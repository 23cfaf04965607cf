"""A node's problem without its fixed variables.

A row with one variable left becomes a bound on it. So a variable that is switched off is exactly
zero, however large its big-M, and the problem that remains has an interior again.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise, box
from iadmm_backends.functions.separable import Part, Separable
from iadmm_backends.problem.composite import Composite
from iadmm_model.integers.mixed import Bounds, Mixed, bounded, only_columns, only_rows
from iadmm_model.integers.rows import margin


class Reduced(NamedTuple):
    problem: Composite | None
    """Of the `kept` columns; None if there are none."""
    kept: Index
    x: Vector
    """The values of the fixed columns, and zeros."""
    constant: float

    def lifted(self, v: Vector, rest: Vector | None = None) -> Vector:
        whole = np.zeros(self.x.size) if rest is None else rest.copy()
        whole[self.kept] = v
        return whole


def reduced(mixed: Mixed, bounds: Bounds) -> Reduced | None:
    """None if the fixed variables alone break a constraint."""
    problem = bounded(mixed.problem, mixed.integers, bounds)
    table = problem.r.base.table
    if (settled := _absorb_singletons(mixed, table[LOWER], table[UPPER])) is None:
        return None
    is_fixed = table[LOWER] == table[UPPER]
    x, kept = np.where(is_fixed, table[LOWER], 0.0) + 0.0, np.flatnonzero(~is_fixed)
    fixed = np.flatnonzero(is_fixed)
    constant = problem.constant + problem.q.dot(x) + problem.r.base.take(fixed).value(x[fixed])
    constant += 0.5 * problem.ridge[fixed].dot((x - problem.center)[fixed] ** 2)
    q, P, anchor = problem.q, problem.P, problem.anchor
    if P:
        origin = np.zeros(x.size) if anchor is None else anchor
        offset = is_fixed * (x - origin)
        gradient = P @ offset
        q, constant = (
            q + gradient,
            constant + 0.5 * gradient.dot(offset) - gradient[kept].dot(origin[kept]),
        )

    problem = replace(problem, b=problem.A @ x + problem.b)
    is_constant = problem.A.row_norms(1.0 * ~is_fixed) == 0
    margins = margin(problem.A.row_norms(x) + np.abs(mixed.problem.b))
    margins[mixed.linear[settled & problem.h.in_base[mixed.linear]]] = math.inf
    h, value, is_needed = _without_constants(problem.h, problem.b, is_constant, margins)
    if not (constant := constant + value) < math.inf:
        return None
    if not kept.size:
        return Reduced(None, kept, x, constant)
    is_needed[mixed.linear[settled & mixed.is_pure_bound]] = False
    problem = only_rows(replace(problem, q=q, h=h, constant=constant), np.flatnonzero(is_needed))
    problem = only_columns(problem, kept)
    return Reduced(problem, kept, x, constant)


def _absorb_singletons(mixed: Mixed, lower: Vector, upper: Vector) -> Vector | None:
    """Writes to the bounds. Says which of the linear rows they now stand for."""
    rows, movable = mixed.rows, mixed.problem.r.in_base[mixed.rows.columns]
    settled, ends, loose = np.zeros(mixed.linear.size, bool), (lower, upper), None
    while True:
        is_free = (lower < upper)[rows.columns]
        alone = (rows.totals(is_free) == 1) & ~settled[rows.origins]
        if not (at := np.flatnonzero(is_free & alone[rows.sides] & movable)).size:
            return settled
        terms = rows.values * np.where(is_free, 0.0, lower[rows.columns])
        rest = rows.limits - rows.totals(terms)
        slack = margin(rows.totals(np.abs(terms)) + np.abs(rows.limits))
        sides, columns, values = rows.sides[at], rows.columns[at], rows.values[at]
        loose, rises = loose or (lower.copy(), upper.copy()), values > 0
        for (floors, caps), limits in ((ends, rest), (loose, rest + slack)):
            np.minimum.at(caps, columns[rises], (limits[sides] / values)[rises])
            np.maximum.at(floors, columns[~rises], (limits[sides] / values)[~rises])
        if (loose[0] > loose[1]).any():
            return None
        crossed = np.flatnonzero(lower > upper)  # by rounding alone
        lower[crossed] = upper[crossed] = lower[crossed].clip(loose[0][crossed], loose[1][crossed])
        settled[rows.origins[sides]] = True


def _without_constants(
    h: Separable, v: Vector, is_constant: Vector, margins: Vector
) -> tuple[Separable, float, Vector]:
    """The function of the rows, the value of its constant groups, and which rows are left."""
    rows = np.flatnonzero(is_constant & h.in_base)
    value, is_needed = _value(h.base.take(rows), v[rows], margins[rows]), ~(is_constant & h.in_base)
    parts: list[Part] = []
    for index, oracle in h.others:
        known = oracle.rows(is_constant[index])
        is_whole = is_left = ~known.all(axis=1)
        if (own := np.flatnonzero(~is_left.repeat(oracle.width))).size:
            value += _value(oracle.take(own), v[index[own]], margins[index[own]])
        if isinstance(oracle, Epigraph):  # a constant argument leaves a bound on the level
            is_whole = ~known[:, :-1].all(axis=1)
            if (own := np.flatnonzero((is_left & ~is_whole).repeat(oracle.width))).size:
                part = oracle.take(own)
                assert isinstance(part, Epigraph)
                arguments, levels = np.split(part.rows(index[own]), [-1], axis=1)
                heights = _values(part.inner, v[arguments.ravel()], margins[arguments.ravel()])
                if not (heights < math.inf).all():
                    return h, math.inf, is_needed
                parts.append((levels.ravel(), _above(part, heights)))
                is_needed[arguments] = False
        is_needed[index[~is_left.repeat(oracle.width)]] = False
        if (own := np.flatnonzero(is_whole.repeat(oracle.width))).size:
            parts.append((index[own], oracle if own.size == oracle.size else oracle.take(own)))
    return Separable(h.size, parts, h.base), value, is_needed


def _above(epigraph: Epigraph, heights: Vector) -> Piecewise:
    ends, rises = epigraph.sign * (heights - epigraph.offset), epigraph.sign > 0
    return box(ends.size, np.where(rises, ends, -math.inf), np.where(rises, math.inf, ends))


def _value(oracle: Oracle, v: Vector, margins: Vector) -> float:
    return float(_values(oracle, v, margins).sum()) if oracle.size else 0.0


def _values(oracle: Oracle, v: Vector, margins: Vector) -> Vector:
    """A group that misses its domain only by its `margins` has the value at the edge."""
    values = oracle.values(v)
    if np.isinf(values).any() and (domain := oracle.domain()):
        nearest = domain.prox(v, 1.0)
        allowed = oracle.rows(margins + margin(np.abs(v))).max(axis=1)
        is_close = oracle.rows(np.abs(nearest - v)).max(axis=1) <= allowed
        values = np.where(np.isinf(values) & is_close, oracle.values(nearest), values)
    return values
