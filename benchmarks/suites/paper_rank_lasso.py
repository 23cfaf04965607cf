"""Rank LASSO

PPPM runs beside the paper's ADMM and its linearised form, LADMM, each to a KKT residue of 1e-5. The
target is the paper's claim. That residue does not bound the objective, and the paper's own values
differ by up to 4% between its methods, so its counts may belong to rougher points.
"""

from functools import partial

import numpy as np
import scipy.linalg

from benchmarks.rows import Row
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
# PPPM's iterations in the paper's three tables.
SMALL = dict(zip(synthetic.NOISES, (80, 138, 154, 195, 152, 73), strict=True))
LARGE = {(1000, 2000): 51, (1000, 4000): 53, (2000, 4000): 52, (2000, 8000): 60}
LARGE |= {(4000, 8000): 56, (4000, 10_000): 58}
REAL = {"mpg": 69, "abalone": 59, "space_ga": 53, "housing": 66, "bodyfat": 64, "pyrim": 93}
REAL |= {"triazines": 95}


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


def pppm(A, b, weight, beta, **options):
    split = splits.rank_lasso(A, b, weight)
    result = solve_split(*split, beta0=beta, tol=TOLERANCE, max_iter=10**9, **options)
    return result.iterations, result.z


def admm(A, b, weight, beta):
    (m, n), (loss, norm, *_) = A.shape, splits.rank_lasso(A, b, weight)
    g, rhs = Separable.of(loss).stacked(Separable.of(norm)), np.append(b, np.zeros(n))
    split = Split(Block(), Block(g), _LeastSquaresStep(A), ProxStep(m + n, negated=True), rhs)
    start = Iterate(np.zeros(n), np.zeros(m + n), np.zeros(m + n), beta)
    for k, step in enumerate(iadmm(split, start, penalty.heuristic, residuals=kkt_residuals), 1):
        if max(step.primal_residual, step.dual_residual) <= TOLERANCE:
            return k, step.z[m:]


def row(name, make, in_the_paper, rivals=True, optimum="", **fields):
    def data():
        A, b, weight = make()
        return A, b, weight, max(100 / gram_bound(Dense(A)), 1e-6)

    def remark(answer, A, b, weight, beta):
        value = families.rank_lasso(A, b, weight)[1](answer[1])
        return f"{answer[0]} iterations ({in_the_paper} in the paper), to {value:.6g}{optimum}"

    ladmm = partial(pppm, method="iadmm", penalty="heuristic", z_step="linearised")
    peers, target = ({"LADMM": ladmm, "ADMM": admm}, 0.1) if rivals else ({}, None)
    fields |= {"data": data, "remark": remark, "tolerance": None, "limit": 120}
    return Row(name, pppm, peers, target=target, **fields)


def large(m, n, rivals=True):
    return row(f"{m:,} x {n:,}", partial(synthetic.rank_regression, m, n), LARGE[m, n], rivals)


def real(name, rivals=True):
    known = datasets.rank_lasso_optima()[name]

    def make():
        return *datasets.polynomial_regression(name), float(known["lambda"])

    optimum = f"; the optimum is {float(known['upper']):.6g}"
    return row(name + known["degree"], make, REAL[name], rivals, optimum)


def rows(quick):
    for noise in list(SMALL)[: 1 if quick else None]:
        make = partial(synthetic.rank_regression, 200, 1000, noise)
        yield row(f"200 x 1,000, {noise}", make, SMALL[noise], cap=1.1)
    if not quick:
        yield large(1000, 2000, rivals=False)
        yield real("mpg")
        yield real("space_ga", rivals=False)


def full_rows():
    yield from (large(*shape) for shape in list(LARGE)[1:])
    yield from (real(name) for name in REAL if name not in ("mpg", "space_ga"))
