"""Units within a symmetric matrix, whose rows and columns may differ in size as variables do.

A decomposition rounds every entry by a share of the largest, and so loses the small rows.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from iadmm_backends.core.arrays import TINY, Index, Vector
from iadmm_backends.core.congruences import diagonal_part, nearest_congruence
from iadmm_backends.core.triangles import layout
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.separable import Part
from iadmm_backends.presolve.geometric import geometric_units
from iadmm_backends.presolve.magnitudes import Magnitudes
from iadmm_backends.problem.composite import Composite

_UNEVEN = 1e3  # the ratio on a diagonal from which units matter more than the fit's own noise


def matrix_units(
    problem: Composite, sizes: Magnitudes, labels: Index, known: Vector | None
) -> Vector | None:
    """A factor on the unit of each column and row; None if no matrix needs any.

    The factors follow the `known` units, or else a fit to the data. Entries with one label
    otherwise share a unit.
    """
    n = problem.columns
    parts = [*problem.r.others, *((n + index, f) for index, f in problem.h.others)]
    parts = [(index, f) for index, f in parts if f.congruent_order > 1]
    if not parts or (known is None and not problem.A.explicit):
        return None
    if known is None:
        known = _fitted(problem, sizes, labels, parts)
    return congruences(parts, known)


def congruences(parts: Sequence[Part], known: Vector) -> Vector | None:
    """The factors that follow the diagonals of `known`; None if all those are even enough."""
    factors = np.ones(known.size)
    for index, f in parts:
        if f.congruent_order < 2:
            continue
        logs = np.ma.masked_invalid(np.log(diagonal_part(known[index], f.congruent_order, f.width)))
        logs = (logs - logs.mean(axis=1, keepdims=True)).filled(0.0)
        logs *= np.ptp(logs, axis=1, keepdims=True) > np.log(_UNEVEN)
        factors[index] = nearest_congruence(np.exp(logs), f.width)
    return factors if np.ptp(factors) else None


def _fitted(problem: Composite, sizes: Magnitudes, labels: Index, parts: Sequence[Part]) -> Vector:
    """With a unit of its own for each entry of these parts; NaN where the data say nothing."""
    A, n, labels, table = problem.A, problem.columns, labels.copy(), sizes.table.copy()
    for index, f in parts:
        labels[index] = index
        if index[0] >= n:  # a distance to the cone mixes the entries
            table[0, index] = _with_corners(np.abs(problem.b[index - n]), f)
    units, _ = geometric_units(A, table, labels, np.ones(labels.size))
    touched = np.concatenate((A.column_norms(np.ones(problem.rows)), A.row_norms(np.ones(n))))
    return np.where(touched + table[:3].sum(axis=0) > 0, units, np.nan)


def _with_corners(offsets: Vector, f: Oracle) -> Vector:
    """A diagonal entry without an offset, like the corner of a Schur complement, is at least as
    large as its row demands: `X[i, i] >= X[i, j] ** 2 / X[j, j]`.

    So is one whose offset is far too small for that, and thus small only by chance.
    """
    rows, places = f.rows(offsets), layout(f.congruent_order).places
    entries, diagonals = rows[:, places], rows[:, places.diagonal()]
    least = (entries**2 / np.maximum(np.maximum(diagonals[:, None], entries), TINY)).max(axis=2)
    diagonals = np.where(diagonals > 0, least, 0.0)
    demands = (entries**2 / np.where(diagonals > 0, diagonals, np.inf)[:, None]).max(2)
    is_corner = (diagonals == 0) & (demands > diagonals.max(axis=1, keepdims=True))
    rows[:, places.diagonal()] = np.where(is_corner, demands, diagonals)
    return rows.ravel()
