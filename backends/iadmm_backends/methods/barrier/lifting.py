"""A problem in the barrier's own form: piecewise functions, and cones on its last rows."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.sparse as sp

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.cone import Curved
from iadmm_backends.cones.form import Cones, Cost, Form, NoConicForm
from iadmm_backends.core.arrays import Index, Vector, spread
from iadmm_backends.functions.piecewise import LOWER, Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators import sparse_products
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.problem.composite import Composite

Entries = tuple[Index, Index, Vector]
_NONE: Entries = (np.empty(0, int), np.empty(0, int), np.empty(0))


def conic_form(problem: Composite) -> Form | None:
    """The form on `z = (x, Ax + b)` of all but the piecewise part of `r`; None if there is none."""
    n, h = problem.columns, problem.h
    form = Form(np.concatenate((np.ones(n), problem.A.row_norms(np.ones(n)))))
    offset = np.concatenate((np.zeros(n), problem.b))
    z = Affine(np.arange(offset.size)[:, None], np.ones((offset.size, 1)), offset)
    if h.uses_base:
        rows = np.flatnonzero(h.in_base)
        form.rows.append((z[n + rows], h.base.table[:, rows]))
    try:
        for index, oracle in problem.r.others + [(n + index, f) for index, f in h.others]:
            oracle.conic(form, z[index], Cost(form, np.ones(oracle.groups)))
    except NoConicForm:
        return None
    return form


@dataclass(frozen=True, eq=False)
class Lifted:
    """`problem` has more columns than the original, and other rows. Its `h` ignores the cones."""

    problem: Composite
    piecewise_rows: int
    cones: list[Callable[[], Curved]]
    reads: Entries | None = None
    """How the rows read the original `z`; None where they are the original rows."""
    slopes: Vector | float = 0.0
    """What the objective has gained in the original `z`."""

    def multiplier(self, y: Vector, size: int) -> Vector:
        """That of the original `z`, from the rows' `y`."""
        assert self.reads
        rows, entries, values = self.reads
        return np.bincount(entries, values * y[rows], size) + self.slopes

    def guess(self, multiplier: Vector) -> Vector:
        """A `y` for the rows, which is exact for those that only scale an entry of `z`."""
        assert self.reads
        rows, entries, values = self.reads
        squares = np.bincount(entries, values * values, multiplier.size)
        shares = values * (multiplier - self.slopes)[entries] / squares[entries]
        return np.bincount(rows, shares, self.problem.rows).astype(float)


def lift(problem: Composite, form: Form) -> Lifted:
    n, given = problem.columns, problem.columns + problem.rows
    extra = form.unknowns - given
    placed, cones, m = _layout(form)
    b = np.empty(m)
    for places, v in placed:
        b[places] = v.offset
    rows, columns, values = _entries(placed)
    A = _product(rows, columns, values, m, problem.A, extra)

    slopes = np.bincount(*_entries([(v.offset, v) for v in form.costs])[1:], form.unknowns)
    slopes = slopes.astype(float)
    q = np.concatenate(
        (problem.q + slopes[:n] + problem.A.rmatvec(slopes[n:given]), slopes[given:])
    )
    constant = problem.constant + sum(float(v.offset.sum()) for v in form.costs)
    r = np.concatenate((problem.r.base.table, Piecewise.of(extra).table), axis=1)
    for signed in form.signed:
        r[LOWER, signed - problem.rows] = 0.0
    first = sum(v.size for v, _ in form.rows)
    h = np.concatenate([table for _, table in form.rows] + [Piecewise.of(m - first).table], axis=1)
    P, zeros = problem.P, np.zeros(extra)
    if P and extra:
        i, j, entries = P.nonzeros()
        P = compact(Sparse(sp.csr_array((entries, (i, j)), shape=(n + extra, n + extra))))
    ridge, center = (np.concatenate((v, zeros)) for v in (problem.ridge, problem.center))
    functions = (Separable.of(Piecewise(np.ascontiguousarray(table))) for table in (r, h))
    lifted = Composite(P, ridge, center, q, next(functions), A, b, next(functions), constant)
    own = columns < given
    return Lifted(lifted, first, cones, (rows[own], columns[own], values[own]), slopes[:given])


def _layout(form: Form) -> tuple[list[tuple[Index, Affine]], list[Callable[[], Curved]], int]:
    """The rows that each vector of the form takes, the blocks of cones, and the count of rows."""
    placed, m = [], 0
    for v, _ in form.rows:
        placed.append((np.arange(m, m + v.size), v))
        m += v.size
    batches: dict[tuple[type, int], list[Cones]] = {}
    for cones in form.cones:
        batches.setdefault((cones.kind, cones.kind.batch(cones.width)), []).append(cones)
    blocks: list[Callable[[], Curved]] = []
    for batch in batches.values():
        for cones in batch:
            places, at = np.arange(m, m + cones.count * cones.width).reshape(cones.count, -1), 0
            for v in cones.parts:
                placed.append((places[:, at : at + v.size // cones.count].ravel(), v))
                at += v.size // cones.count
            m += places.size
        widths = np.concatenate([np.full(cones.count, cones.width) for cones in batch])
        shapes = np.concatenate([spread(cones.shape, cones.count) for cones in batch])
        blocks.append(partial(batch[0].kind, widths, shapes))
    return placed, blocks, m


def _entries(placed: list[tuple[Index, Affine]]) -> Entries:
    parts = [(i.repeat(v.columns.shape[1]), v.columns.ravel(), v.values.ravel()) for i, v in placed]
    rows, columns, values = map(np.concatenate, zip(_NONE, *parts, strict=True))
    kept = values != 0
    return rows[kept], columns[kept], values[kept]


def _product(
    rows: Index, columns: Index, values: Vector, m: int, A: Operator, extra: int
) -> Operator:
    """The matrix with these entries in `(x, Ax, new unknowns)`, in `(x, new unknowns)`."""
    (old, n), order = A.shape, np.argsort(rows, kind="stable")
    i, j, entries = A.nonzeros()
    units = np.arange(n + extra)
    lengths = np.concatenate(
        ([0], np.ones(n, int), np.bincount(i, minlength=old), np.ones(extra, int))
    )
    right = np.concatenate((units[:n], j, units[n:]))
    data = np.concatenate((np.ones(n), entries, np.ones(extra)))
    starts = np.searchsorted(rows[order], np.arange(m + 1))
    arrays = sparse_products.matrix_product(
        starts, columns[order], values[order], lengths.cumsum(), right, data, n + extra
    )
    matrix = sp.csr_array(arrays, shape=(m, n + extra))
    matrix.sort_indices()
    return compact(Sparse.canonical(matrix))
