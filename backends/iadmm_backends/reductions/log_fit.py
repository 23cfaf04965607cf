"""The least-squares fit of units to the logarithms of a problem's data."""

from __future__ import annotations

import numpy as np
from cython.cimports.iadmm_backends.core.views import Int, Ints, Out, View, View2, check_signals
from cython.cimports.libc.math import INFINITY

from iadmm_backends.core.arrays import Vector


def least_squares(
    rows: Ints,
    columns: Ints,
    logs: View,
    weights: View,
    labels: Ints,
    known: View2,
    coefficients: View2,
    iterations: Int,
) -> Vector:
    """Conjugate gradients on the normal equations; the last unknown is the cost's logarithm."""
    count: Int = labels.base.max() + 1
    diagonal: Out = np.full(count + 1, 1e-9)
    coupling: Out = np.zeros(count)
    residual: Out = np.zeros(count + 1)
    for k in range(len(logs)):
        diagonal[rows[k]] += weights[k]
        diagonal[columns[k]] += weights[k]
        residual[rows[k]] += weights[k] * logs[k]
        residual[columns[k]] -= weights[k] * logs[k]
    for kind in range(3):
        power, on_cost = coefficients[kind, 0], coefficients[kind, 1]
        for i in range(len(labels)):
            if known[kind, i] > -INFINITY:
                value = known[kind, i]
                diagonal[labels[i]] += power * power
                diagonal[count] += on_cost
                coupling[labels[i]] += power * on_cost
                residual[labels[i]] -= power * value
                residual[count] -= on_cost * value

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
        for k in range(len(logs)):
            image[rows[k]] -= weights[k] * direction[columns[k]]
            image[columns[k]] -= weights[k] * direction[rows[k]]
        curvature = 0.0
        for i in range(count + 1):
            curvature += direction[i] * image[i]
        for i in range(count + 1):
            solution[i] += energy / curvature * direction[i]
            residual[i] -= energy / curvature * image[i]
        previous = energy
    return solution.base
