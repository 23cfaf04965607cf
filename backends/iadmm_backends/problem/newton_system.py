"""The linear system for Newton steps on the envelopes of `r` and `h`."""

from __future__ import annotations

from iadmm_backends.core import costs
from iadmm_backends.functions.spectral import WRITTEN_OUT_UP_TO
from iadmm_backends.linalg.dense import Cholesky
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.composite import Composite

_PRODUCT_SHARE = 0.5  # of a decomposition's time: a product with the Jacobian that it gives
_FEW_COLUMNS = 500  # a matrix from so many products is worth its accuracy, beside an iteration
_QUICK_SECONDS = 0.1


def has_implicit_jacobians(problem: Composite) -> bool:
    """Whether some are too large to be written into a sparse matrix."""
    if not problem.decomposition_seconds:
        return False
    oracles = (oracle for _, oracle in problem.r.others + problem.h.others)
    return any(f.decomposition_seconds and f.width > WRITTEN_OUT_UP_TO for f in oracles)


def implicit_system(problem: Composite, A: Operator) -> System:
    """One that needs only products with the Jacobians."""
    n, product = problem.columns, _PRODUCT_SHARE * problem.decomposition_seconds
    seconds = n * product + costs.dense_factor(n)
    system: System
    if A.explicit and n <= _FEW_COLUMNS and seconds < _QUICK_SECONDS:
        system = Cholesky(problem.P, A)
        system.factor_seconds = seconds
    else:
        system = ConjugateGradients(problem.P, A, lambda: None)
        system.solve_seconds *= 1.0 + product / system.iteration_seconds
    return system
