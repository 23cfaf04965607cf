"""Units that bring the logarithms of all the data closest to zero, in the least-squares sense.

Rescaling a row, a column or the objective only shifts the solution, so the scaled problem is the
same whatever units it came in. Norm-based sweeps alone do not have that property.

A tiny entry does no harm, but its logarithm is as far from zero as a huge one's. So where the fit
leaves an entry huge, it is made again with less weight on the tiny ones. Where many are
tiny, as in the tails of a kernel or a likelihood, the logarithms say nothing and there is no fit.
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Int,
    Ints,
    Out,
    OutInts,
    Real,
    View,
    View2,
    check_signals,
)
from cython.cimports.libc.math import INFINITY, exp, log

from iadmm_backends.core.arrays import Vector, as_index
from iadmm_backends.operators.operator import Operator

_MOST_ITERATIONS = 60
_HUGE, _TINY = 9.0, -2.0  # natural logarithms of an entry in the fitted units
_TAIL, _FEW_TAILS, _TAIL_SHARE = -20.0, 30, 0.02  # such a logarithm; a count, and a share of all
_MOST_REFITS = 5
_MOST_UPDATES = 10**8  # in a fit that is taken to its end: a fraction of a second


@cython.locals(worst=Real, tiny=Real, tail=Real, tails=Int)
def geometric_units(A: Operator, sizes: View2, labels: Ints, fixed: View) -> tuple[Vector, float]:
    """The unit of each column and row, and the factor on the objective, from the `Magnitudes`.

    Entries with one label share a unit, up to their `fixed` factors.
    """
    fit: _Fit = _Fit(A, sizes, labels, fixed)
    first = solution = fit.solve(_MOST_ITERATIONS)
    logs: View
    tiny, tail = _TINY, _TAIL
    for refits in range(_MOST_REFITS + 1):
        logs, worst, tails = solution, 0.0, 0
        for k in range(len(fit.logs)):
            left = fit.logs[k] + logs[fit.columns[k]] - logs[fit.rows[k]]
            worst, fit.weights[k] = max(worst, left), (tiny / min(left, tiny)) ** 3
            tails += left < tail
        if worst >= _HUGE and tails > max(_FEW_TAILS, _TAIL_SHARE * len(fit.logs)):
            return np.array(fixed), 0.0
        for i in range(len(labels)):
            if sizes[0, i] > 0:
                worst = max(worst, log(sizes[0, i] / fixed[i]) - logs[labels[i]])
        if worst < _HUGE:
            break
        # After the last refit, the tiny entries were not to blame.
        solution = fit.solve(_MOST_ITERATIONS) if refits < _MOST_REFITS else first
    logs = solution
    units: Out = np.empty(len(labels))
    for i in range(len(labels)):
        units[i] = fixed[i] * exp(logs[labels[i]])
    return units.base, exp(logs[len(labels)])


def chained_units(A: Operator) -> Vector:
    """The same fit to the matrix alone, taken to its end: along a chain of growth, they grow."""
    size = sum(A.shape)
    fit: _Fit = _Fit(A, np.zeros((3, size)), np.arange(size), np.ones(size))
    return np.exp(fit.solve(min(2 * size, _MOST_UPDATES // max(len(fit.logs), 1)))[:size])


class _Fit:
    """The unknowns are the logarithms of each label's unit and, last, of the cost's factor."""

    def __init__(self, A: Operator, sizes: View2, labels: Ints, fixed: View) -> None:
        n: Int = A.shape[1]
        entries = A.nonzeros()
        rows: Ints = as_index(entries[0])
        columns: Ints = as_index(entries[1])
        values: View = entries[2]
        self.rows: OutInts = np.empty(len(rows), np.intp)
        self.columns: OutInts = np.empty(len(rows), np.intp)
        self.logs: Out = np.empty(len(rows))
        self.weights: Out = np.ones(len(rows))
        for k in range(len(rows)):
            self.rows[k], self.columns[k] = labels[n + rows[k]], labels[columns[k]]
            self.logs[k] = log(abs(values[k]) * fixed[columns[k]] / fixed[n + rows[k]])

        # A size, a slope and a curvature each ask for `size * unit**power * cost**on_cost = 1`.
        cost = len(labels)
        self.diagonal: Out = np.full(cost + 1, 1e-9)
        self.coupling: Out = np.zeros(cost)
        self.rhs: Out = np.zeros(cost + 1)
        for kind in range(3):
            power: float = kind if kind else -1
            on_cost: float = kind > 0
            for i in range(cost):
                if sizes[kind, i] > 0:
                    value = log(sizes[kind, i]) + power * log(fixed[i])
                    self.diagonal[labels[i]] += power * power
                    self.diagonal[cost] += on_cost
                    self.coupling[labels[i]] += power * on_cost
                    self.rhs[labels[i]] -= power * value
                    self.rhs[cost] -= on_cost * value

    @cython.locals(row=Int, total=Real)
    def solve(self, iterations: Int) -> Vector:
        """Conjugate gradients on the normal equations."""
        count, coupling = len(self.coupling), self.coupling
        rows, columns, logs, weights = self.rows, self.columns, self.logs, self.weights
        diagonal: Out = self.diagonal.base.copy()
        residual: Out = self.rhs.base.copy()
        for k in range(len(logs)):
            diagonal[rows[k]] += weights[k]
            diagonal[columns[k]] += weights[k]
            residual[rows[k]] += weights[k] * logs[k]
            residual[columns[k]] -= weights[k] * logs[k]

        solution: Out = np.zeros(count + 1)
        direction: Out = np.zeros(count + 1)
        image: Out = np.zeros(count + 1)
        previous = INFINITY
        for _ in range(iterations):
            check_signals()
            energy = 0.0
            for i in range(count + 1):
                energy += residual[i] * residual[i] / diagonal[i]
            if energy <= 1e-6:
                break
            for i in range(count + 1):
                direction[i] = residual[i] / diagonal[i] + energy / previous * direction[i]
                image[i] = diagonal[i] * direction[i]
            for i in range(count):
                image[i] += coupling[i] * direction[count]
                image[count] += coupling[i] * direction[i]
            # The entries come row by row, and a row's sum is far quicker outside the memory.
            row, total = 0, 0.0
            for k in range(len(logs)):
                if rows[k] != row:
                    image[row] -= total
                    row, total = rows[k], 0.0
                total += weights[k] * direction[columns[k]]
                image[columns[k]] -= weights[k] * direction[row]
            image[row] -= total
            curvature = 0.0
            for i in range(count + 1):
                curvature += direction[i] * image[i]
            for i in range(count + 1):
                solution[i] += energy / curvature * direction[i]
                residual[i] -= energy / curvature * image[i]
            previous = energy
        return solution.base
