"""The dual problem, where it has the composite form again.

With `F` for the terms on the variables, it is `min h*(y) - b'y + F*(-A'y)`. Where `F` is strictly
convex, `F*` is a smooth loss, and `h*` is kinks and bounds. A free variable becomes a constraint.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.functions.legendre import smooth_conjugate, tabled_conjugate
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.paper.split import Block
from iadmm_backends.problem.composite import Composite

_SAMPLE = 200  # variables
_HOTTEST = 1e8
_SHORT_STEP = 1e-4  # of a prox, whose Jacobian shows the curvature
_SPREAD, _MEAN = 5.0, 10.0  # of the costs over the curvature; for an entropy, of the exponents


def dual_of(problem: Composite) -> Composite | None:
    """In the variable `y`, with the rows `A'y + q`. Their multiplier is minus `x`."""
    r, h, (m, n) = problem.r, problem.h, problem.A.shape
    if problem.P or h.others or not m or r.widest > 1:
        return None
    on_y, is_right = tabled_conjugate(h.base)
    if not is_right.all():
        return None
    ridge, center = problem.ridge, problem.center
    parts = [(index, smooth_conjugate(f, ridge[index], center[index])) for index, f in r.others]
    base = Piecewise.zero(n)
    if r.uses_base:
        F = Block(r.base, None, ridge, -ridge * center).as_oracle(n)
        assert isinstance(F, Piecewise)
        base, is_right = tabled_conjugate(F)
        if (rest := np.flatnonzero(r.in_base & ~is_right)).size:
            F = F.take(rest)
            kinks = Piecewise(F.table.copy())
            kinks.ridge[:] = 0.0
            parts.append((rest, smooth_conjugate(kinks, F.ridge, F.kink)))
        for index, _ in parts:
            base.table[:, index] = Piecewise.of(1).table
    if not all(f for _, f in parts):
        return None
    loss = Separable(n, [(index, f) for index, f in parts if f], base)
    loss, zeros = loss.transformed(stretch=-1.0), np.zeros(m)
    on_variables = Separable.of(on_y)
    return Composite(None, zeros, zeros, -problem.b, on_variables, problem.A.T, problem.q, loss)


def first_temperature(problem: Composite) -> float:
    """A factor on `F` at which its curvature is a match for the linear costs.

    With far less, the problem is nearly a linear program, and its dual nearly has kinks.
    """
    sample = np.arange(0, problem.columns, problem.columns // _SAMPLE + 1)
    r, ones = problem.r.take(sample), np.ones(sample.size)
    slopes = r.jacobian(ones, _SHORT_STEP, r.prox(ones, _SHORT_STEP)).diagonal_entries()
    curvature = problem.ridge[sample] + (1 / np.where(slopes > 0, slopes, 1.0) - 1) / _SHORT_STEP
    moves = problem.q[sample][curvature > 0] / curvature[curvature > 0]
    if not moves.size:
        return 1.0
    return min(_HOTTEST, max(1.0, moves.std() / _SPREAD, abs(moves.mean()) / _MEAN))
