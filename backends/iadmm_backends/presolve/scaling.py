"""Equilibration: units in which the matrix is balanced, and solutions and multipliers are near 1.

All factors are powers of two. Scaling then rounds nothing, so a residual or a gap that is computed
on the scaled problem is exactly that of the user's data, in other units.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.smooth_terms import smooth_terms
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.in_place import stencils
from iadmm_backends.operators.operator import Operator
from iadmm_backends.presolve import ruiz
from iadmm_backends.presolve.change import Change
from iadmm_backends.presolve.geometric import geometric_units
from iadmm_backends.presolve.magnitudes import Magnitudes, magnitudes, slope
from iadmm_backends.presolve.matrix_units import congruences, matrix_units
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

_SWEEPS, _THOROUGH_SWEEPS = 3, 10  # after a geometric fit, and without one
_GEOMETRIC_UP_TO = 3e5  # entries of a dense matrix or a loss; beyond that sweeps suffice
_ALL_BUT_A_FEW = 0.99  # of the rows
_COPIED_UP_TO = 2.5e5  # entries of a dense P; a product with more gains nothing from a copy
_EQUALITY_BOOST = 8.0  # an equality is always active, so it takes a larger penalty
_ALIKE, _MOST = 4.0, 0.9  # a factor on the median of estimated norms; and a share of them
_LONG = 100_000  # entries, whose memory is worth a pass
_DRIFT = 30.0  # how far new parameter values may move the natural sizes before a new scaling


@dataclass(frozen=True, eq=False)
class Scaling:
    """`columns` and `rows` are the units of `x` and `Ax + b`; `cost` multiplies the objective."""

    columns: Vector
    rows: Vector
    cost: float
    small: float
    """The scaled size of a modest right-hand side: at most 1."""

    @cached_property
    def _per_row(self) -> Vector:
        return 1.0 / self.rows

    @property
    def is_finite(self) -> bool:
        """Units taken from a point that has run away may overflow, or their squares may."""
        weights = self.cost * np.concatenate((self.columns, self.rows)) ** 2
        return bool(((weights > 0) & (weights < np.inf)).all())

    def apply(
        self, problem: Composite, earlier: tuple[Composite, Composite] | None = None
    ) -> Composite:
        """The scaled problem. `earlier` has one with the same `A` and `P`, and its result."""
        c, k = self.columns, self.cost
        if earlier:
            P, A = earlier[1].P, earlier[1].A
        else:
            P = problem.P and problem.P.scaled(k * c, c)
            P = compact(P) if P and (P.is_sparse or P.cost <= _COPIED_UP_TO) else P
            A = problem.A.scaled(self._per_row, c)
        is_known = earlier and earlier[0].h is problem.h
        h = earlier[1].h if earlier and is_known else problem.h.transformed(k, self.rows)
        return Composite(
            P,
            problem.ridge * (k * c * c),
            problem.center / c,
            _times(problem.q, k * c),
            earlier[1].r if earlier and earlier[0].r is problem.r else problem.r.transformed(k, c),
            A,
            _times(problem.b, self._per_row),
            h,
            problem.constant * k,
            None if problem.anchor is None else problem.anchor / c,
        )

    def reduce(self, point: Point) -> Point:
        """A point of the problem, as one of the scaled problem."""
        c, r, k = self.columns, self.rows, self.cost
        return Point(point.x / c, point.w * (c * k), point.u / r, point.y * (r * k), point.interior)

    def lift(self, point: Point) -> Point:
        c, r, k = self.columns, self.rows, self.cost
        u = _times(point.u, r)
        return Point(point.x * c, point.w / (c * k), u, point.y / (r * k), point.interior)

    def scales(self, moduli: Vector) -> ResidualScales:
        return ResidualScales(self.small, moduli, 1.0 / self.columns, self._per_row, self.cost)

    def refreshed(self, problem: Composite) -> Scaling | None:
        """This scaling, if it still suits a problem with the same matrices."""
        units = np.concatenate((self.columns, self.rows))
        primal, dual, small = _natural_sizes(problem, magnitudes(problem), units)
        drifts = (primal, dual * self.cost / primal)
        if all(1 / _DRIFT < drift < _DRIFT for drift in drifts):
            return Scaling(self.columns, self.rows, self.cost, min(small * primal, 1.0))
        return None


def _times(v: Vector, factors: Vector) -> Vector:
    """A long vector of zeros is not copied."""
    return v if v.size > _LONG and not v.any() else v * factors


class Scaled(Change):
    def __init__(self, problem: Composite, scaling: Scaling) -> None:
        self.scaling, self.problem = scaling, scaling.apply(problem)

    def reduce(self, point: Point) -> Point:
        return self.scaling.reduce(point)

    def lift(self, point: Point) -> Point:
        return self.scaling.lift(point)

    def lift_direction(self, direction: Vector) -> Vector:
        return direction * self.scaling.columns


def equilibrate(problem: Composite, first_units: Vector | None = None) -> Scaling:
    """The sweeps start from the `first_units` of the columns and rows, if those are given."""
    A, n, sizes = problem.A, problem.columns, magnitudes(problem)
    if first_units is None and (size := sizes.largest) > ruiz.LARGEST_UNIT:
        raise ValueError(
            f"Bad data: a solution must meet an offset or a bound of {size:.1e}. "
            f"Squares overflow beyond {ruiz.LARGEST_UNIT:.0e}, so write it in larger units."
        )
    labels, units, lone = _families(problem, parts_levels=first_units is not None)
    if (congruence := matrix_units(problem, sizes, labels, first_units)) is not None:
        units *= congruence
        first_units = None if first_units is None else first_units / congruence
    curvature, sweeps = 0.0 * sizes.curvature[:n], 0
    if first_units is not None:
        means = np.bincount(labels, np.log(first_units)) / np.maximum(np.bincount(labels), 1)
        units, sweeps = units * np.exp(means[labels]), _THOROUGH_SWEEPS
        curvature = sizes.curvature[:n] * (not problem.rows)
    elif lone or problem.P or not problem.rows:
        sweeps = _SWEEPS
        if A.explicit and (
            A.cost <= _GEOMETRIC_UP_TO or (A.is_sparse and _has_own_units(problem.h))
        ):
            units, cost = geometric_units(A, sizes.table, labels, units)
            curvature = cost * sizes.curvature[:n]
    ruiz.ruiz(A, units, labels, curvature, sweeps)
    if not (A.has_gram or problem.P):
        _even_out(units[:n], problem.r.in_base)
    del labels, curvature  # the next line sets the peak of memory on an image
    primal, dual, small = _natural_sizes(problem, sizes, units)
    if lone:
        units[n:][problem.h.base.lower == problem.h.base.upper] /= _EQUALITY_BOOST
    units = ruiz.powers_of_two(units, primal)
    return Scaling(units[:n], units[n:], ruiz.power_of_two(1.0 / dual), small)


def scaling_at(problem: Composite, point: Point) -> Scaling:
    """The units in which this point is about 1, and so are the slopes of the objective there.

    A curved function bends on the scale of its argument, which the data alone may not show.
    """
    A, n, x = problem.A, problem.columns, np.abs(point.x)
    z = np.concatenate((x, np.maximum(A.row_norms(x), np.abs(problem.b))))
    multiplier = np.abs(np.concatenate((point.w, point.y)))
    parts = problem.r.others + [(n + index, f) for index, f in problem.h.others]
    for index, f in parts:
        if isinstance(f, Epigraph):  # a level that happens to be near zero still varies this much
            levels, arguments = f.rows(index)[:, -1], f.rows(index)[:, :-1]
            change = np.linalg.norm(multiplier[arguments] * z[arguments], axis=1)
            z[levels] = np.fmax(z[levels], np.nan_to_num(change / multiplier[levels], posinf=0.0))
    labels, units, _ = _families(problem, parts_levels=True)
    if (congruence := congruences(parts, np.where(z > 0, z, np.nan))) is not None:
        units *= congruence
    squares = np.bincount(labels, (z / units) ** 2) / np.maximum(np.bincount(labels), 1)
    units *= np.sqrt(squares[labels])
    columns, rows = units[:n], units[n:]
    rows[rows == 0] = np.median(rows[rows > 0]) if rows.any() else 1.0
    # A variable outside the curved functions takes the size at which it would matter to its rows.
    reach = problem.r.pooled(A.column_norms(1.0 / rows))  # a group at zero still has one unit
    by_rows = (problem.r.in_base | (columns == 0)) & (reach > 0)
    columns[by_rows] = 1.0 / reach[by_rows]
    columns[columns == 0] = 1.0
    slopes = multiplier * np.concatenate((problem.r.sloped, problem.h.sloped))
    slopes[:n] += np.abs(problem.quadratic(point.x)[1])
    cost = 1.0 / (ruiz.root_mean_square(slopes * z) or 1.0)
    units = ruiz.powers_of_two(units, 1.0)
    return Scaling(units[:n], units[n:], ruiz.power_of_two(cost), 1.0)


def row_balance(A: Operator) -> Vector:
    """The units of the rows in which the matrix alone is balanced."""
    units = np.ones(sum(A.shape))
    ruiz.ruiz(A, units, np.arange(units.size), np.zeros(A.shape[1]), _THOROUGH_SWEEPS)
    return units[A.shape[1] :]


def _has_own_units(h: Separable) -> bool:
    """Whether the rows are constraints, and not a loss with a few of those beside it."""
    if h.is_finite:
        return False
    losses = sum(term.f.size for term in smooth_terms(h) if term.f.has_derivatives)
    return losses < _ALL_BUT_A_FEW * h.size


def _families(problem: Composite, parts_levels: bool) -> tuple[Index, Vector, bool]:
    """Labels for the entries that must share a unit, the ratios within them, and whether the rows
    are more than one family. A loss stays well conditioned if its rows keep their proportion.

    With `parts_levels`, the level of an epigraph has a unit of its own.
    """
    n, h = problem.columns, problem.h
    labels, units = np.arange(n + problem.rows), np.ones(n + problem.rows)
    squares = np.flatnonzero(problem.square_rows)
    if squares.size:
        ridge = h.base.ridge[squares]
        labels[n + squares], units[n + squares] = n + squares[0], np.sqrt(ridge[0] / ridge)
    for leaf in stencils(problem.A):  # uneven units would cost a stencil its structure
        for span, offset in ((leaf.columns, 0), (leaf.rows, n)):
            own = labels[offset:][span]
            own[:] = own[0]
    for offset, function in ((0, problem.r), (n, h)):
        for index, oracle in function.others:
            whole = offset and oracle.domain() is None
            first = index[0] if whole else np.repeat(index[:: oracle.width], oracle.width)
            labels[offset + index] = offset + first
            if parts_levels and isinstance(oracle, Epigraph):
                levels = offset + index[oracle.width - 1 :: oracle.width]
                labels[levels] = levels
    return labels, units, bool(problem.rows and (labels[n:] != labels[n]).any())


def _even_out(units: Vector, loose: Vector) -> None:
    """Give the `loose` columns one unit if most are alike. Without entries their norms are only
    estimates, and a few uneven units would spread the spectrum of a transform."""
    middle = np.median(units[loose]) if loose.any() else math.nan
    above = loose & (units > middle / _ALIKE)
    if np.count_nonzero(above & (units < middle * _ALIKE)) > _MOST * np.count_nonzero(loose):
        units[above & (units < middle * _ALIKE**2)] = middle


def _natural_sizes(
    problem: Composite, sizes: Magnitudes, units: Vector
) -> tuple[float, float, float]:
    """In these units, the size of an entry and of its share of the objective; and `small`."""
    n = problem.columns
    primal, small = ruiz.primal_size(sizes.table, units, n)
    shares = ruiz.objective_shares(sizes.table, units, primal)
    # The loss on the rows sets the multipliers' size; a penalty's weight only answers to it.
    total, count = float(shares[n:].dot(shares[n:])), int(np.count_nonzero(shares[n:]))
    of_columns = ruiz.root_mean_square(shares)
    del shares
    for offset, function in ((n, problem.h), (0, problem.r)):
        for index, oracle in function.others if offset or not count else ():
            if oracle.is_indicator:
                continue
            size = units[offset + index] * primal
            share, top = slope(oracle, size), float(size.max())
            if top > 1:  # a steep atom would mislead far out
                share = min(share or math.inf, slope(oracle, size / top) * top)
            total, count = total + index.size * share * share, count + index.size * (share > 0)
    dual = math.sqrt(total / count) if count else of_columns
    return primal, dual or 1.0, small
