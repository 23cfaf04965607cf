"""A diagonal preconditioner that follows the distances travelled: a primal weight for each entry.

With weights `W` on the rows, `A'WA` is below the diagonal `|A|'W|A|p / p` for any positive `p`. The
start is nearest the solution in the metric of the steps if `p` is the distance that `z` has to go,
and `W` that of `y` over `|A|p`. So the few pixels that still drift get long steps.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.methods.iadmm.linearised.rows import ONE, OracleRows
from iadmm_backends.methods.iadmm.linearised.stepper import Stepper
from iadmm_backends.operators.in_place import magnitudes

_FLOOR = 0.2  # of the typical distance: an entry that stood still may yet have to move
_KEPT = 0.3  # the power of the earlier distances in the new ones
_LEAST = 1e-3  # of a usual sum, where a row reads only fixed variables or none reads a column
_LOOSE = 2.0  # the most by which the magnitudes may overstate the bound of a run of rows


class Weights:
    def __init__(self, stepper: Stepper) -> None:
        self.stepper, r = stepper, stepper.problem.r.base
        self.A, known = magnitudes(stepper.problem.A)
        self.is_free, self.p = r.lower < r.upper, np.ones(r.size)
        self.count = int(np.count_nonzero(self.is_free))
        self.d: dict[int, tuple[Vector, float]] = {}
        """For each run that has weights, the distances of its groups, and a usual sum of `|A|p`."""
        sums = self.A @ self.p
        for k, rows in enumerate(stepper.runs):
            if known[rows.span].all() and not isinstance(rows, OracleRows):
                bound = self._column_sums(rows.span, sums[rows.span]).mean()
                if self.count and 0 < bound < _LOOSE * stepper.bounds[k]:
                    groups = rows.oracle.groups
                    usual = sums[rows.span].sum() / groups * (self.count / groups) ** 0.5
                    self.d[k] = np.ones(groups), usual

    def follow(self, dz: Vector, dy: Vector, betas: Vector) -> None:
        """Give the stepper the weights for these moves, and for these penalties of its runs."""
        stepper, p = self.stepper, _blended(self.p, dz * dz, self.count)
        sums, row_weights = self.A @ (p * self.is_free), [ONE] * betas.size
        loads, others = np.zeros(dy.size), 0.0
        for k, rows in enumerate(stepper.runs):
            if k not in self.d:
                others += betas[k] * stepper.bounds[k]
                continue
            at, f, ones = rows.span, rows.oracle, np.ones(rows.oracle.width)
            d, usual = self.d[k]
            _blended(d, f.rows(dy[at] ** 2) @ ones, f.groups)
            reach = f.rows(sums[at]) @ ones
            row_weights[k] = (d * usual / np.maximum(reach, _LEAST * usual)).repeat(f.width)
            loads[at] = betas[k] * row_weights[k] * sums[at]
        total = betas.dot(stepper.bounds)
        diagonal = np.maximum(self.A.rmatvec(loads) / p + others, _LEAST * total)
        stepper.weights = total / diagonal, row_weights

    def _column_sums(self, span: slice, v: Vector) -> Vector:
        padded = np.zeros(self.A.shape[0])
        padded[span] = v
        return self.A.rmatvec(padded)


def _blended(distances: Vector, squares: Vector, count: int) -> Vector:
    """Move the relative `distances`, in place, towards the roots of the `squares`."""
    if (total := squares.sum()) > 0:
        distances **= _KEPT
        distances *= (squares * (count / total) + _FLOOR**2) ** ((1 - _KEPT) / 2)
    return distances
