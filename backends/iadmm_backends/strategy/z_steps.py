"""Which z-step IADMM takes on a route."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.choice import any_system, favours_iteration
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.iadmm.routes import DualRoute, PrimalRoute, Route
from iadmm_backends.methods.iadmm.steps import FactoredStep, InterpretedStep, LinearisedStep, Step
from iadmm_backends.operators.blocks import with_copies
from iadmm_backends.operators.operator import Operator
from iadmm_backends.paper.subproblems.choice import spectral_system
from iadmm_backends.paper.subproblems.newton import NewtonStep
from iadmm_backends.paper.subproblems.projecting import BoxedQuadratic
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.options import Options

_DAMPING = 1e-2  # makes a Newton z-step strongly convex where its block is not
_TINY = 2500  # entries of the matrix and its Gram matrix
_ROUNDING = 1e-12
_SMALL = 10_000  # entries, up to which a matrix that picks entries may be stored densely


def is_tiny(problem: Composite) -> bool:
    """Whether a dense factor takes less time than the choice of another."""
    A, P, (m, n) = problem.A, problem.P, problem.A.shape
    return (m + n) * n <= _TINY and A.explicit and A.has_gram and (P is None or P.explicit)


def z_step(route: Route, options: Options, system: Callable[[], System]) -> Step:
    """`system` gives that of the problem's own matrices, which later methods share."""
    problem, choice, alone = route.problem, route.choice, not options.finish
    if isinstance(route, DualRoute):
        A = problem.A
        if not (route.quadratic or alone) or (not is_tiny(problem) and favours_iteration(None, A)):
            return LinearisedStep(A.T)
        if not route.quadratic:
            return InterpretedStep(NewtonStep(A.T, _DAMPING))
        if alone and (spectral := spectral_system(None, A.T)):
            return FactoredStep(spectral)
        return FactoredStep(system(), transposed=True)
    if choice.projects and problem.P:
        return InterpretedStep(BoxedQuadratic(problem.P))
    assert isinstance(route, PrimalRoute)
    P, A, copied = route.kept.P, route.kept.A, route.copied
    if route.holds_r:
        decomposes = problem.r.decomposition_seconds
        if decomposes and (squares := _picked_squares(A, route.kept.r)) is not None:
            return LinearisedStep(A, squares)
        if decomposes or not (A.has_gram and alone):
            return LinearisedStep(A)
        has_ridge = choice.method == "PPPM" or route.kept.ridge.min() > 0
        return InterpretedStep(NewtonStep(A, 0.0 if has_ridge else _DAMPING))
    # Weights on the rows do more for constraints than a penalty that moves at each step.
    weighs = options.restarts and options.penalty == "adaptive" and not problem.h.is_finite
    if alone and not weighs:
        spectral = spectral_system(P, with_copies(A, copied))
        if spectral:
            return FactoredStep(spectral)
    return FactoredStep(any_system(P, A) if choice.folds else system(), copied)


def _picked_squares(M: Operator, function: Separable) -> Vector | None:
    """The diagonal `M'M`, if each row picks one entry, evenly within the function's groups."""
    if not (M.explicit and M.shape[0] and M.cost <= max(2 * M.shape[0], _SMALL)):
        return None
    rows, columns, values = M.nonzeros()
    squares = np.bincount(columns, values * values, M.shape[1])
    pooled = function.pooled(squares)
    is_even = (np.abs(squares - pooled) < _ROUNDING * pooled).all()
    return pooled if is_even and np.bincount(rows).max() == 1 else None
