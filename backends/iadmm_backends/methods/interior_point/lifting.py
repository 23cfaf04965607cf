"""A problem in the interior-point method's own form: piecewise functions, and cones on rows."""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Cones, Cost, Form, NoConicForm
from iadmm_backends.cones.interface import CurvedCone
from iadmm_backends.core import memory
from iadmm_backends.core.arrays import Index, Matrix, Vector, spread
from iadmm_backends.functions.piecewise import LOWER, UPPER
from iadmm_backends.operators.convert import compact, formed
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.problem.composite import Composite

_MOST_FORMED, _BYTES_AN_ENTRY = 3e7, 60.0  # entries, which take seconds to form and to lift


class Lifted(NamedTuple):
    """As a `Composite`, but `r` and `h` are the tables of piecewise functions, and the `cones` take
    the rows after those of `h`. It has more columns than the original problem, and other rows."""

    P: Operator | None
    ridge: Vector
    center: Vector
    q: Vector
    r: Matrix
    A: Operator
    b: Vector
    h: Matrix
    constant: float
    cones: list[CurvedCone]
    rows: Affine | None = None
    """The rows in the original `z = (x, Ax + b)`; None where they are the original rows."""
    slopes: Vector | float = 0.0
    """What the objective has gained in the original `z`."""


def lift(problem: Composite) -> Lifted | None:
    """None if a function has no conic form, or the matrix has too many entries to be formed."""
    P, ridge, center, q, A = problem.P, problem.ridge, problem.center, problem.q, problem.A
    r, constant = problem.r.base.table, problem.constant
    if problem.is_piecewise:
        return Lifted(P, ridge, center, q, r, A, problem.b, problem.h.base.table, constant, [])
    if not A.explicit:  # structured, as `A.T @ X @ A` is
        if not (A.entries <= _MOST_FORMED and memory.fits(_BYTES_AN_ENTRY * A.entries)):
            return None
        problem = replace(problem, A=(A := formed(A)))
    try:
        form = _conic_form(problem)
    except NoConicForm:
        return None
    (m, n), width = A.shape, form.unknowns - A.shape[0]
    batches: dict[tuple[type, int], list[Cones]] = {}
    for cones in form.cones:
        batches.setdefault((cones.kind, cones.kind.batch(cones.width)), []).append(cones)
    conic_rows = [cones.rows for batch in batches.values() for cones in batch]
    rows = Affine.joined([v for v, _ in form.rows] + conic_rows)
    h = np.concatenate([r[:, :0]] + [table for _, table in form.rows], axis=1)

    costs = Affine.joined(form.costs)
    slopes = costs.gradient(1.0, form.unknowns)
    q = np.concatenate((q + slopes[:n] + A.rmatvec(slopes[n : n + m]), slopes[n + m :]))
    if width > n:
        free = np.zeros((6, width - n))
        free[LOWER], free[UPPER] = -np.inf, np.inf
        r = np.concatenate((r, free), axis=1)
        for signed in form.signed:
            r[LOWER, signed.start - m : signed.stop - m] = 0.0
        ridge, center = np.concatenate((ridge, free[0])), np.concatenate((center, free[0]))
        if P:
            i, j, values = P.nonzeros()
            P = _stored(width, (i.searchsorted(np.arange(width + 1)), j.copy(), values))
    A = _stored(width, rows.matrix(A.shape, *A.nonzeros(), width))
    constant += float(costs.offset.sum())
    blocks = [_block(batch) for batch in batches.values()]
    return Lifted(
        P, ridge, center, q, r, A, rows.offset, h, constant, blocks, rows, slopes[: n + m]
    )


def _conic_form(problem: Composite) -> Form:
    """The form on `z` of all but the piecewise part of `r`."""
    n, h, ones = problem.columns, problem.h, np.ones(problem.columns)
    form = Form(np.concatenate((ones, problem.A.row_norms(ones))))
    x, rows = Affine.unknowns(0, n), Affine.unknowns(n, h.size, 1.0, problem.b)
    if h.uses_base:
        index = h.in_base.nonzero()[0]
        form.rows.append((rows[index], h.base.table[:, index]))
    for z, function in ((x, problem.r), (rows, h)):
        for index, oracle in function.others:
            oracle.conic(form, z[index], Cost(form, np.ones(oracle.groups)))
    return form


def _block(batch: list[Cones]) -> CurvedCone:
    widths = np.array([cones.width for cones in batch]).repeat([cones.count for cones in batch])
    shapes = np.concatenate([spread(cones.shape, cones.count) for cones in batch])
    return batch[0].kind(widths, shapes)


def _stored(width: int, lines: tuple[Index, Index, Vector]) -> Operator:
    matrix = Sparse.of_rows(width, lines)
    return matrix if matrix.is_sparse else compact(matrix)
