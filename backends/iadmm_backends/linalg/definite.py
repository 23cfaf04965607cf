"""Whether a large symmetric matrix is positive definite: by products, or by the signs of pivots."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Vector, as_index
from iadmm_backends.linalg.ldl import Pattern
from iadmm_backends.operators.sparse import Sparse

_UNSEEN = 1e-8  # about the chance that conjugate gradients overlook a negative eigenvalue
_TRIAL_STEPS = 40  # they settle a well-conditioned matrix in about the time of an ordering
_MOST_STEPS_EACH = 10  # for each row; exact arithmetic would need one


def curves_upwards(
    multiply: Callable[[Vector], Vector], size: int, steps: float = np.inf
) -> bool | None:
    """Whether the matrix is definite; None if these steps do not tell.

    While conjugate gradients meet only positive curvature, the residual keeps the whole part of
    the right-hand side along any negative eigenvector. A random one has a part along each.
    """
    residual = np.random.default_rng(0).standard_normal(size)
    direction, square = residual.copy(), residual.dot(residual)
    for _ in range(int(min(steps, _MOST_STEPS_EACH * size))):
        image = multiply(direction)
        if not (curvature := direction.dot(image)) > 0:
            return False
        residual -= square / curvature * image
        before, square = square, residual.dot(residual)
        if square <= _UNSEEN**2:
            return True
        direction = residual + square / before * direction
    return None


def is_sparse_definite(P: sp.sparray) -> bool:
    """By Gershgorin's discs, else by products for as long as a factor would take, else by that."""
    if (2 * (diagonal := P.diagonal()) >= abs(P).sum(axis=0)).all():
        return True
    if not (diagonal > 0).all():
        return False
    n, unit = diagonal.size, diagonal**-0.5
    scaled = Sparse(P).scaled_copy(unit, unit)
    if (found := curves_upwards(scaled.matvec, n, _TRIAL_STEPS)) is not None:
        return found
    upper = sp.triu(scaled.matrix)
    pattern = Pattern(as_index(upper.row), as_index(upper.col), np.ones(n))
    steps = pattern.factor_seconds / (costs.product(scaled) + costs.calls(6) + costs.passes(6, n))
    if steps > _TRIAL_STEPS and (found := curves_upwards(scaled.matvec, n, steps)) is not None:
        return found
    ldl = pattern.new_factor()
    return ldl.factor(upper.data) and ldl.has_signs()
