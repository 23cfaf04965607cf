"""IADMM and PPPM as in the paper, on a split that the caller writes: no scaling and no finish."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector, spread
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.linalg.bounds import relative_modulus
from iadmm_backends.operators.convert import as_operator
from iadmm_backends.operators.operator import Operator
from iadmm_backends.paper.iadmm import GAMMA, iadmm
from iadmm_backends.paper.penalty import RULES
from iadmm_backends.paper.pppm import FIRST_SIGMA, pppm
from iadmm_backends.paper.residuals import kkt_dual_residual, kkt_residuals
from iadmm_backends.paper.split import Block, Iterate, Split
from iadmm_backends.paper.subproblems.choice import make_step
from iadmm_backends.paper.warm_up import warmed_up_pppm
from iadmm_backends.problem.options import Options


@dataclass(frozen=True)
class SplitResult:
    """What `solve_split` returns.

    Attributes
    ----------
    y, z, multiplier : ndarray
        The last iterate.
    converged : bool
        Whether the paper's KKT residue is within `tol`. That is no bound on the objective.
    method : str
        "IADMM" or "PPPM".
    iterations : int
        The steps of IADMM, including those inside PPPM.
    primal_residual, dual_residual : float
        The two parts of that residue.

    Examples
    --------
    >>> from iadmm_backends import box, l1, solve_split
    >>> result = solve_split(l1(1), box(1, lower=2), np.eye(1), -np.eye(1), 0)
    >>> print(result.converged, result.method, result.z.round(3))
    True PPPM [2.]
    """

    y: Vector
    z: Vector
    multiplier: Vector
    converged: bool
    method: str
    iterations: int
    primal_residual: float
    dual_residual: float


def solve_split(
    f: Oracle | Block,
    g: Oracle | Block,
    B: Any,
    C: Any,
    b: Any,
    *,
    method: str = "auto",
    penalty: str = "adaptive",
    beta0: float = 1.0,
    gamma: float = GAMMA,
    z_step: str = "auto",
    tol: float = 1e-6,
    max_iter: int = 100_000,
    callback: Callable[[Iterate], object] | None = None,
) -> SplitResult:
    """Run IADMM or PPPM on a split that you write, with no equilibration and no Newton steps.

        minimise  f(y) + g(z)   subject to   B y + C z = b

    Parameters
    ----------
    f, g : Oracle or Block
        The two convex functions.
    B, C : ndarray, sparse matrix or LinearOperator
        With equal numbers of rows.
    b : array_like
        One number, or one for each row.
    method : {"auto", "iadmm", "pppm"}, default "auto"
        "auto" runs IADMM if `g` is strongly convex, and else PPPM.
    penalty : {"adaptive", "fixed", "accelerated", "heuristic"}, default "adaptive"
        The rule for the penalty, as in `Problem.solve`.
    beta0 : float, default 1
        The first penalty.
    gamma : float, default 1.618
        The multiplier's step, as a multiple of the penalty.
    z_step : {"auto", "spectral", "ldl", "cg", "newton", "linearised"}, default "auto"
        How the step in `z` is solved.
    tol : float, default 1e-6
        The bound on the paper's KKT residue at which it stops. That does not bound the objective.
    max_iter : int, default 100_000
        A limit on the steps.
    callback : callable, optional
        Called with each iterate, which has `y`, `z`, `multiplier`, `beta`, `primal_residual` and
        `dual_residual`. A true result stops the run.

    Returns
    -------
    SplitResult
        The last iterate, and whether it converged.

    Examples
    --------
    >>> from iadmm_backends import Block, l1, solve_split
    >>> d = np.array([3.0, 0.5])  # minimise |z - d|_1 + |z|^2 / 2
    >>> result = solve_split(l1(2), Block(ridge=1.0), np.eye(2), -np.eye(2), -d)
    >>> print(result.converged, result.method, result.z.round(3))
    True IADMM [1.  0.5]
    """
    Options(method=method, tol=tol, max_iter=max_iter, penalty=penalty, beta0=beta0)
    split = make_split(f, g, B, C, b, z_step)
    y, z = np.zeros(split.B.shape[1]), np.zeros(split.C.shape[1])
    start = Iterate(y, z, np.zeros(split.b.size), beta0)
    run = partial(iadmm, gamma=gamma, residuals=kkt_residuals)
    weak = split.g.sigma <= 1e-10 * split.z_step.bound
    if method == "pppm" or (method == "auto" and weak):
        name = "PPPM"
        if penalty == "adaptive" and not split.z_step.holds_penalty:
            iterates = warmed_up_pppm(split, start, run, kkt_dual_residual)
        else:
            iterates = pppm(split, start, RULES[penalty], FIRST_SIGMA, run, kkt_dual_residual)
    else:
        name, iterates = "IADMM", run(split, start, RULES[penalty])
    count = 0
    for last in islice(iterates, int(max_iter)):
        count += 1
        converged = bool(last.primal_residual <= tol and last.dual_residual <= tol)
        if (callback and callback(last)) or converged:
            break
    residuals = (last.primal_residual, last.dual_residual)
    return SplitResult(last.y, last.z, last.multiplier, converged, name, count, *residuals)


def make_split(
    f: Oracle | Block, g: Oracle | Block, B: Any, C: Any, b: Any, z_step: str = "auto"
) -> Split:
    """Check the shapes, and choose the two steps."""
    B, C = as_operator(B), as_operator(C)
    if B.shape[0] != C.shape[0] or np.shape(b) not in ((), (B.shape[0],)):
        raise ValueError(f"B {B.shape}, C {C.shape} and b {np.shape(b)} must have the same rows")
    b = spread(np.asarray(b, dtype=float), B.shape[0])
    for name, sums in (("B", B @ np.ones(B.shape[1])), ("C", C @ np.ones(C.shape[1])), ("b", b)):
        if not np.isfinite(sums).all():
            raise ValueError(f"{name} holds NaN or infinity")
    f, g = _as_block("f", f, B), _as_block("g", g, C)
    return Split(f, g, make_step("auto", f, B, is_y_step=True), make_step(z_step, g, C), b)


def _as_block(name: str, function: Oracle | Block, M: Operator) -> Block:
    F, n = function if isinstance(function, Block) else Block(function), M.shape[1]
    if F.oracle is not None and not isinstance(F.oracle, Oracle):
        raise TypeError(f"{name} must be an oracle or a Block, not {type(F.oracle).__name__}")
    P = None if F.P is None else as_operator(F.P)
    sizes = {F.oracle.size if F.oracle else n, *(P.shape if P else ())}
    sizes |= {np.size(part) for part in (F.ridge, F.linear) if np.ndim(part)}
    if sizes != {n}:
        raise ValueError(
            f"{name} has parts of size {sorted(sizes)}, and its matrix has {n} columns"
        )
    ridge, linear = (spread(np.asarray(part, dtype=float), n) for part in (F.ridge, F.linear))
    if not (np.isfinite(ridge + linear).all() and ridge.min() >= 0):
        raise ValueError(f"{name} needs a finite linear term and a finite, nonnegative ridge")
    modulus = F.modulus
    if modulus is None and P and P.explicit:
        top = float((P.diagonal_entries() + ridge).max())
        modulus = max(top * relative_modulus(P, ridge, np.full(n, top)), float(ridge.min()))
        modulus += F.oracle.strong_convexity if F.oracle else 0.0
    return Block(F.oracle, P, ridge, linear, modulus)
