"""The CVXPY bridge: what it adds to a native 500 x 5,000 LASSO, and random models through it."""

import itertools
import time

import cvxpy as cp
import numpy as np

import iadmm_model as im
import iadmm_model.cvxpy
from benchmarks.report import duration, header, row, verdict
from problems.random_models import random_model_fault
from problems.synthetic import regression

STEPS = {"solve": [1], "build and solve": [0, 1], "solve with a new weight": [2]}


def _lasso(library, A, b, **options):
    """The seconds to build, to solve, and to solve again with a new weight; and the value."""
    largest = np.abs(A.T @ b).max()
    times = [time.perf_counter()]
    x, weight = library.Variable(A.shape[1]), library.Parameter(nonneg=True, value=0.1 * largest)
    objective = 0.5 * library.sum_squares(A @ x - b) + weight * library.norm1(x)
    problem = library.Problem(library.Minimize(objective))
    times.append(time.perf_counter())
    for _ in range(2):
        problem.solve(**options)
        times.append(time.perf_counter())
        assert problem.status == "optimal"
        weight.value = 0.9 * weight.value
    return *np.diff(times), problem.value


def overhead(quick):
    A, b = regression(500, 5000)
    columns = ("matrix stored by", "step", "native", "bridge", "ratio", "at most 1.5")
    header("A 500 x 5,000 LASSO through the CVXPY bridge", *columns)
    # CVXPY copies the matrix into rows, which costs a native model's gain from columns.
    for layout, M in (("rows", np.ascontiguousarray(A)), ("columns", np.asfortranarray(A))):
        runs = [
            (_lasso(im, M, b), _lasso(cp, M, b, method="iadmm")) for _ in range(4 if quick else 22)
        ]
        native, bridged = np.median(runs[1:], axis=0)
        assert abs(bridged[-1] / native[-1] - 1) <= 1e-6
        for step, parts in STEPS.items():
            ours, theirs = native[parts].sum(), bridged[parts].sum()
            met = verdict(theirs <= 1.5 * ours) if step == "solve" else ""
            row(layout, step, duration(ours), duration(theirs), f"{theirs / ours:.2f}", met)


def agreement(quick):
    checked = ((seed, random_model_fault(seed)) for seed in itertools.count())
    sound = ((seed, fault) for seed, fault in checked if fault is not None)
    count = 100 if quick else 1000
    failed = [seed for seed, fault in itertools.islice(sound, count) if fault]
    header("Random models through the bridge", "agree with Clarabel", "other seeds", "all agree")
    row(f"{count - len(failed)} of {count}", failed or "none", verdict(not failed))


def main(quick=False):
    overhead(quick)
    agreement(quick)
