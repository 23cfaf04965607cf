"""The dual problem, where it has the composite form again.

With `F` for the terms on the variables, it is `min h*(y) - b'y + F*(-A'y)`. Where `F` is strictly
convex, `F*` is a smooth loss, and `h*` is kinks and bounds. A free variable becomes a constraint.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.functions.legendre import SmoothConjugate, tabled_conjugate
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.paper.split import Block
from iadmm_backends.problem.composite import Composite


def dual_of(problem: Composite) -> Composite | None:
    """In the variable `y`, with the rows `A'y + q`. Their multiplier is minus `x`."""
    r, h, (m, n) = problem.r, problem.h, problem.A.shape
    if problem.P or h.others or not m or r.widest > 1:
        return None
    on_y, is_right = tabled_conjugate(h.base)
    if not is_right.all():
        return None
    if any(problem.ridge[index].any() or not SmoothConjugate.exists(f) for index, f in r.others):
        return None
    ridge = problem.ridge
    F = Block(r.base, None, ridge, -ridge * problem.center).as_oracle(n)
    assert isinstance(F, Piecewise)
    base, is_right = tabled_conjugate(F)
    parts, rest = list(r.others), np.flatnonzero(~is_right)
    if rest.size:
        parts.append((rest, F.take(rest)))
        if not SmoothConjugate.exists(parts[-1][1]):
            return None
    for index, _ in parts:
        base.table[:, index] = Piecewise.of(1).table
    loss = Separable(n, [(index, SmoothConjugate(f)) for index, f in parts], base)
    loss, zeros = loss.transformed(stretch=-1.0), np.zeros(m)
    on_variables = Separable.of(on_y)
    return Composite(None, zeros, zeros, -problem.b, on_variables, problem.A.T, problem.q, loss)
