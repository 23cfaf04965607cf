"""Units that bring the logarithms of all the data closest to zero, in the least-squares sense.

Rescaling a row, a column or the objective only shifts the solution, so the scaled problem is the
same whatever units it came in. Norm-based sweeps alone do not have that property.

A tiny entry does no harm, but its logarithm is as far from zero as a huge one's. So where the fit
leaves an entry huge, it is made again with less weight on the tiny ones.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, as_index
from iadmm_backends.operators.operator import Operator
from iadmm_backends.reductions import log_fit
from iadmm_backends.reductions.magnitudes import Magnitudes

_MOST_ITERATIONS = 60
_HUGE, _TINY = 9.0, -2.0  # natural logarithms of an entry in the fitted units
_MOST_REFITS = 5
_MOST_UPDATES = 10**8  # in a fit that is taken to its end: a fraction of a second


def geometric_units(
    A: Operator, sizes: Magnitudes, labels: Index, fixed: Vector
) -> tuple[Vector, float]:
    """The unit of each column and row, and the factor on the objective.

    Entries with one label share a unit, up to their `fixed` factors.
    """
    rows, columns, values = A.nonzeros()
    rows, labels = rows + A.shape[1], as_index(labels)
    logs = np.log(np.abs(values) * fixed[columns] / fixed[rows])
    # Each asks for `size * unit**power * cost**on_cost = 1`.
    hints = ((sizes.primal, -1, 0), (sizes.dual, 1, 1), (sizes.curvature, 2, 1))
    coefficients = np.array([hint[1:] for hint in hints], float)
    known = np.log([size * fixed**power for size, power, _ in hints])
    rows, columns, weights = labels[rows], labels[columns], np.ones(logs.size)
    fits: list[Vector] = []
    while len(fits) <= _MOST_REFITS:
        solution = log_fit.least_squares(
            rows, columns, logs, weights, labels, known, coefficients, _MOST_ITERATIONS
        )
        fits.append(solution)
        left = logs + solution[columns] - solution[rows]
        if max(left.max(initial=0.0), (known[0] - solution[labels]).max()) < _HUGE:
            break
        weights = (_TINY / np.minimum(left, _TINY)) ** 3
    else:
        solution = fits[0]  # the tiny entries were not to blame
    return fixed * np.exp(solution[labels]), float(np.exp(solution[-1]))


def chained_units(A: Operator) -> Vector:
    """The same fit to the matrix alone, taken to its end: along a chain of growth, they grow."""
    rows, columns, values = A.nonzeros()
    labels, weights = np.arange(sum(A.shape)), np.ones(values.size)
    unknown, logs = np.full((3, labels.size), -np.inf), np.log(np.abs(values))
    iterations = min(2 * labels.size, _MOST_UPDATES // max(values.size, 1))
    rows, columns = as_index(rows) + A.shape[1], as_index(columns)
    arguments = (rows, columns, logs, weights, labels, unknown, np.zeros((3, 2)))
    return np.exp(log_fit.least_squares(*arguments, iterations)[:-1])
