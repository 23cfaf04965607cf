"""A piecewise linear problem as `min c'x + constant` over bounds and linear rows."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Cost, Form, NoConicForm
from iadmm_backends.core.arrays import Vector, as_index
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_model.integers.mixed import ROOT_ROUNDS, Mixed, picking
from iadmm_model.integers.rows import LinearRows

_MOST_ENTRIES = 5e7  # of a matrix that is written out


class LinearProgram(NamedTuple):
    """Its first columns are those of the problem."""

    c: Vector
    constant: float
    lower: Vector
    upper: Vector
    rows: LinearRows

    def tightened(self, cutoff: float = np.inf) -> LinearProgram:
        """With the big-Ms that suffice for points whose objective is at most the `cutoff`."""
        rows = known = self.rows
        if cutoff < np.inf:
            A = sp.vstack((rows.A, sp.csr_array(self.c[None])))
            ends = np.append(rows.lower, -np.inf), np.append(rows.upper, cutoff - self.constant)
            known = LinearRows(A, *ends, rows.is_integer)
        implied = known.propagated(self.lower, self.upper, ROOT_ROUNDS)
        return self._replace(rows=rows.tightened(*implied)) if implied else self


def linear_program(mixed: Mixed) -> LinearProgram | None:
    """None if the problem has any curvature, or no linear form of a sane size."""
    problem = mixed.problem
    r, h, n = problem.r, problem.h, problem.columns
    is_curved = problem.P or problem.ridge.any() or r.base.ridge.any() or h.base.ridge.any()
    if is_curved or problem.A.entries > _MOST_ENTRIES:
        return None
    # The functions write themselves in terms of `z = (x, Ax + b)`, and of further unknowns.
    size = n + problem.rows
    form, offset = Form(np.ones(size)), np.concatenate((np.zeros(n), problem.b))
    z = Affine.unknowns(0, size, 1.0, offset)
    try:
        for index, oracle in r.others + [(n + index, f) for index, f in h.others]:
            oracle.conic(form, z[index], Cost(form, np.ones(oracle.groups)))
    except NoConicForm:
        return None
    if form.cones or any(Piecewise(table).ridge.any() for _, table in form.rows):
        return None
    added = form.unknowns - size
    width = n + added
    A = problem.A.to_sparse().tocoo()
    entries = as_index(A.row), as_index(A.col), A.data

    def matrix(v: Affine) -> sp.csr_array:
        return sp.csr_array(v.matrix(A.shape, *entries, width)[::-1], (v.size, width))

    c, constant = np.append(problem.q, np.zeros(added)), problem.constant
    for cost in form.costs:
        c, constant = c + matrix(cost).sum(axis=0), constant + cost.offset.sum()
    lower = np.append(r.base.lower, np.full(added, -np.inf))
    upper = np.append(r.base.upper, np.full(added, np.inf))
    for signed in form.signed:
        lower[np.array(signed, int) - problem.rows] = 0.0
    costs = Piecewise.of(n, kink=r.base.kink, left=r.base.left, right=r.base.right)
    parts = [(z[:n], costs.table), (z[n:], h.base.table), *form.rows]
    f = Piecewise(np.concatenate([table for _, table in parts], axis=1))
    M = sp.csr_array(sp.vstack([matrix(v) for v, _ in parts]))
    b = np.concatenate([v.offset for v, _ in parts])
    # A kink costs `left (v - kink) + (right - left) s`, for a new `s >= max(v - kink, 0)`.
    held, kinked = np.flatnonzero(f.bounded), np.flatnonzero(f.left < f.right)
    none, count = np.zeros(kinked.size), kinked.size
    rows = LinearRows(
        sp.vstack(
            (
                sp.hstack((M[held], sp.csr_array((held.size, count)))),
                sp.hstack((M[kinked], -picking(np.arange(count), count))),
            )
        ),
        np.append((f.lower - b)[held], none - np.inf),
        np.append((f.upper - b)[held], (f.kink - b)[kinked]),
        np.append(mixed.is_integer, np.zeros(added + count, bool)),
    )
    return LinearProgram(
        np.append(c + M.T @ f.left, (f.right - f.left)[kinked]),
        float(constant + f.left.dot(b - f.kink)),
        np.append(lower, none),
        np.append(upper, none + np.inf),
        rows,
    )
