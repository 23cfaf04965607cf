"""Models beside CVXPY with the fastest of Clarabel, OSQP and SCS."""

import numpy as np

from benchmarks import race
from problems import families, synthetic


def _contests(size):
    A, b = synthetic.regression(size // 2, 5 * size)
    weight = 0.1 * np.abs(A.T @ b).max()
    yield (
        f"LASSO, {size // 2} x {5 * size:,}, 0.1",
        race.Race(*families.elastic_net(A, b, weight)),
        200,
    )
    rank = families.rank_lasso(*synthetic.rank_regression(size // 5, size))
    yield f"rank LASSO, {size // 5} x {size:,}", race.Race(*rank), 100
    denoising = families.tv_denoising(synthetic.noisy_steps(100 * size))
    yield f"TV denoising, {100 * size:,} points", race.Race(*denoising), 200
    for name, family in (
        ("TV least squares", families.tv_least_squares),
        ("square-root elastic net", families.square_root_elastic_net),
    ):
        yield f"{name}, {size // 2} x {size:,}", race.Race(*family(size // 2, size)), 10
    yield f"dense QP, {size:,} x {size:,}", race.Race(*families.dense_qp(size)), 10


def main(quick=False):
    race.header("Beside CVXPY")
    for work, contest, least in _contests(200 if quick else 1000):
        times = contest.cvxpy()
        race.faster(work, *times, least)
