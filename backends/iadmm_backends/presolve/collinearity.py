"""Columns so nearly dependent that a small dual residual proves nothing along them.

The powers of a Unix time differ only in their last digits. A slope along that difference is under
the rounding of `A'y`, although following it may gain most of the objective.
"""

from __future__ import annotations

from enum import Enum

import numpy as np
import scipy.linalg

from iadmm_backends.core.arrays import Index, Matrix, Vector, largest, scattered
from iadmm_backends.functions import table_loops
from iadmm_backends.operators.operator import Operator
from iadmm_backends.presolve.basis import DEPENDENT, ILL_CONDITIONED, is_rounded_away
from iadmm_backends.problem.composite import Composite

# Each is the share of a column's length that the others do not explain.
HIDES_A_SLOPE, _PARALLEL = 1e-10, 1e-3
_CHEAP, _AFFORDABLE = 1e5, 1e9  # multiplications of a QR factor
_PROBES, _NEIGHBOURS = 4, 3  # of the search for parallel columns
_LONG = 8  # entries: shorter columns are often parallel by chance
_LINKS = 3  # entries of a column in a chain


class Collinearity(Enum):
    HARMLESS = "well conditioned, but for columns that plainly repeat others"
    SEVERE = "only a solve in an orthonormal basis shows the slopes"
    BEYOND_ROUNDING = "what told the columns apart has been rounded away"


def unrestrained(problem: Composite, w: Vector, multiplier: float) -> Index:
    """The variables that nothing keeps from going far: no curvature, norm, bound or multiplier."""
    r, weak = problem.r, HIDES_A_SLOPE * multiplier
    loose = table_loops.loose(r.base.table, problem.ridge, w, weak, 1 / HIDES_A_SLOPE)
    if r.others:
        loose &= r.in_base
    if problem.P and problem.P.explicit and np.count_nonzero(loose) > 1:
        loose &= problem.P.diagonal_entries() == 0
    return loose.nonzero()[0]


def collinearity(A: Operator, columns: Index, least_share: float = 0.0) -> Collinearity:
    """It is severe also where a column keeps less than the `least_share` of its length."""
    m = A.shape[0]
    if columns.size < 2 or m < 2:
        return Collinearity.HARMLESS
    if m * columns.size**2 > _CHEAP or not A.explicit:
        if not (parallel := _nearly_parallel(A, columns)).size:
            return Collinearity.HARMLESS
        columns = columns if m * columns.size**2 <= _AFFORDABLE else parallel
        if m * columns.size**2 > _AFFORDABLE:
            columns = columns[: max(int((_AFFORDABLE / m) ** 0.5), _LONG)]
    is_small = A.explicit and m * A.shape[1] <= _CHEAP
    K = A.to_dense()[:, columns] if is_small else A.columns(columns).to_dense()
    return _of_entries(K, max(least_share, HIDES_A_SLOPE))


def has_far_origin(A: Operator, row_units: Vector, columns: Index) -> bool:
    """Whether the entries of one of these columns are nearly, but not quite, of one size."""
    if A.shape[0] * columns.size**2 > _AFFORDABLE:
        return False
    sizes = np.abs(A.columns(columns).to_dense()) / row_units[:, None]
    tops = sizes.max(axis=0, initial=0.0)
    near = ((1 - _PARALLEL) * tops < sizes) & (sizes < (1 - DEPENDENT) * tops)
    return bool((near.sum(axis=0) >= _LONG).any())


def _nearly_parallel(A: Operator, columns: Index) -> Index:
    """From a few random combinations of the rows, in which such columns stay parallel."""
    if A.is_stored_sparsely:
        columns = columns[np.bincount(A.nonzeros()[1], minlength=A.shape[1])[columns] >= _LONG]
    if columns.size < 2:
        return columns[:0]
    if A.latency and A.has_gram and columns.size == A.shape[1]:
        # The solve has kept this matrix, and a product would be another round trip.
        gram = A.gram(np.ones(A.shape[0]))
        is_near = gram**2 > (1 - _PARALLEL**2) * np.outer(gram.diagonal(), gram.diagonal())
        return columns[is_near.sum(axis=1) > 1]
    probes = np.column_stack([scattered(A.shape[0], k) for k in range(_PROBES)])
    sketch = A.T.matmat(probes)[columns]
    sketch /= np.copysign(np.maximum(np.linalg.norm(sketch, axis=1), 1e-300), sketch[:, 0])[:, None]
    order, found = sketch[:, 0].argsort(), np.zeros(columns.size, bool)
    for step in range(1, _NEIGHBOURS + 1):
        first, second = order[:-step], order[step:]
        angles = np.linalg.norm(sketch[first] - sketch[second], axis=1)
        near = (angles > DEPENDENT) & (angles < _PARALLEL)
        found[first[near]] = found[second[near]] = True
    return columns[found]


def _of_entries(K: Matrix, least_share: float) -> Collinearity:
    is_entry = K != 0
    by_row, by_column = is_entry.sum(axis=1), is_entry.sum(axis=0)
    rows, columns = by_row.nonzero()[0], by_column.nonzero()[0]
    # A chain of growth is ill-conditioned by its units, and no digits cancel along it.
    if min(rows.size, columns.size) < 2 or (rows.size >= _LONG and largest(by_column) <= _LINKS):
        return Collinearity.HARMLESS
    K = K.T[columns].take(rows, axis=1).T
    R = scipy.linalg.lapack.dgeqp3(K / np.sqrt(np.einsum("ij,ij->j", K, K)), overwrite_a=True)[0]
    shares = np.abs(R.diagonal())
    rank = int(np.count_nonzero(shares > DEPENDENT))
    if not rank or shares[rank - 1] > ILL_CONDITIONED:
        return Collinearity.HARMLESS
    if is_rounded_away(R, rank):
        return Collinearity.BEYOND_ROUNDING
    return Collinearity.SEVERE if shares[rank - 1] < least_share else Collinearity.HARMLESS
