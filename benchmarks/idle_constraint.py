"""What one curved constraint that is never active adds to the time of an LP or a QP."""

from functools import partial

import numpy as np

import iadmm_model as im
from benchmarks import report
from problems.idle_constraint import (
    BASES,
    IDLE,
    model,
)

MOST = 1.5


def solved(base, idle):
    problem = model(im, base, idle)
    problem.solve()
    return problem.value if problem.status == "optimal" else np.nan


def main(quick=False):
    columns = ("model", "alone", "constraint", "with it", "ratio", "target", "")
    report.header("An idle constraint", *columns)
    for name, base in BASES.items():
        runs = (partial(solved, base, idle) for idle in IDLE.values())
        (alone, value), *others = report.side_by_side(*runs, budget=0.0 if quick else 2.0)
        for kind, (seconds, found) in zip(list(IDLE)[1:], others, strict=True):
            seconds = seconds if abs(found - value) <= 1e-5 * abs(value) else np.inf
            times, ratio = (report.duration(alone), kind, report.duration(seconds)), seconds / alone
            target = f"at most {MOST:g}", report.verdict(ratio <= MOST)
            report.row(name.replace("_", " "), *times, f"{ratio:.2f}", *target)
