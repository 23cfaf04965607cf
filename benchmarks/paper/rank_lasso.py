"""The rank LASSO tables: PPPM beside the linearised ADMM and the ADMM of the paper."""

import time

import numpy as np
import scipy.linalg

from benchmarks import report
from iadmm_backends import Block, solve_split
from iadmm_backends.functions.separable import Separable
from iadmm_backends.linalg.bounds import gram_bound
from iadmm_backends.operators.blocks import with_copies
from iadmm_backends.operators.dense import Dense
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.residuals import kkt_residuals
from iadmm_backends.paper.split import Iterate, Split, Subproblem
from iadmm_backends.paper.subproblems.proximal import ProxStep
from problems import datasets, families, splits, synthetic

TOLERANCE = 1e-5
# PPPM's iterations and seconds in the paper's three tables.
SMALL = ((80, 0.16), (138, 0.169), (154, 0.187), (195, 1.51), (152, 0.132), (73, 0.0857))
LARGE = {
    (1000, 2000): (51, 0.675),
    (1000, 4000): (53, 1.45),
    (2000, 4000): (52, 3.91),
    (2000, 8000): (60, 9.32),
    (4000, 8000): (56, 19.4),
    (4000, 10_000): (58, 22.1),
}
REAL = {
    "mpg": (69, 0.216),
    "abalone": (59, 7.87),
    "space_ga": (53, 3.16),
    "housing": (66, 12.0),
    "bodyfat": (64, 6.31),
    "pyrim": (93, 5.79),
    "triazines": (95, 30.8),
}
COLUMNS = ("problem", "PPPM: iterations, time", "in the paper", "objective", "LADMM", "ADMM")


class _LeastSquaresStep(Subproblem):
    """The ADMM's first step, for `M = [A; I]`, with one factor of `I + AA'` for all penalties."""

    name, bound = "least squares", np.inf

    def __init__(self, A):
        self.A, self.M = A, with_copies(Dense(A), np.arange(A.shape[1]))
        self.factor = scipy.linalg.cho_factor(np.eye(len(A)) + A @ A.T)

    def __call__(self, F, target, beta, previous, image):
        above, below = np.split(target, [len(self.A)])
        force = scipy.linalg.cho_solve(self.factor, self.A @ below - above, check_finite=False)
        u = below - force @ self.A
        return u, np.concatenate((above + force, u))


def _pppm(A, b, weight, beta, is_late):
    return _summary(solve_split(*splits.rank_lasso(A, b, weight), **_options(beta, is_late)))


def _linearised(A, b, weight, beta, is_late):
    options = _options(beta, is_late) | {"method": "iadmm", "penalty": "heuristic"}
    return _summary(solve_split(*splits.rank_lasso(A, b, weight), z_step="linearised", **options))


def _options(beta, is_late):
    return {"beta0": beta, "tol": TOLERANCE, "max_iter": 10**9, "callback": lambda _: is_late()}


def _summary(result):
    return result.converged, result.iterations, result.z


def _admm(A, b, weight, beta, is_late):
    (m, n), (loss, norm, *_) = A.shape, splits.rank_lasso(A, b, weight)
    g, rhs = Separable.of(loss).stacked(Separable.of(norm)), np.append(b, np.zeros(n))
    split = Split(Block(), Block(g), _LeastSquaresStep(A), ProxStep(m + n, negated=True), rhs)
    start = Iterate(np.zeros(n), np.zeros(m + n), np.zeros(m + n), beta)
    for k, step in enumerate(iadmm(split, start, penalty.heuristic, residuals=kkt_residuals), 1):
        converged = max(step.primal_residual, step.dual_residual) <= TOLERANCE
        if converged or is_late():
            return converged, k, step.z[m:]


def _timed(method, problem, cap):
    started = time.process_time()
    result = method(*problem, lambda: time.process_time() - started > cap)
    return *result, time.process_time() - started


def _row(name, paper, A, b, weight, rivals):
    """PPPM runs to its end. A rival stops at 11 times its time, which settles the paper's claim."""
    problem = (A, b, weight, max(100 / gram_bound(Dense(A)), 1e-6))
    _, iterations, x, seconds = _timed(_pppm, problem, np.inf)
    cells = [f"{iterations}, {report.duration(seconds)}", "{}, {:g} s".format(*paper)]
    cells.append(f"{families.rank_lasso(A, b, weight)[1](x):.6g}")
    for method in (_linearised, _admm):
        if rivals:
            converged, iterations, _, theirs = _timed(method, problem, 11 * seconds)
        cells.append(
            ""
            if not rivals
            else f"{iterations}, {theirs / seconds:.2g}x"
            if converged
            else "over 11x"
        )
    report.row(name, *cells)


def synthetic_tables(quick, rivals=True):
    _pppm(*synthetic.rank_regression(200, 1000), 1e-3, lambda: False)  # load the compiled kernels
    report.header("Synthetic rank LASSO", *COLUMNS)
    for noise, paper in list(zip(synthetic.NOISES, SMALL, strict=True))[: 2 if quick else None]:
        _row(f"200 x 1000, {noise}", paper, *synthetic.rank_regression(200, 1000, noise), rivals)
    for (m, n), paper in list(LARGE.items())[: 1 if quick else None]:
        _row(f"{m} x {n}", paper, *synthetic.rank_regression(m, n), rivals)


def real_table(quick, rivals=True):
    known = datasets.rank_lasso_optima()
    report.header("Real rank LASSO", *COLUMNS)
    for name in list(known)[: 1 if quick else None]:
        label = f"{name}{known[name]['degree']}, optimum {float(known[name]['upper']):.6g}"
        data = *datasets.polynomial_regression(name), float(known[name]["lambda"])
        _row(label, REAL[name], *data, rivals)
