"""Small applied models with curved constraints, each built and solved beside CVXPY + Clarabel."""

from functools import partial

import cvxpy
import numpy as np

import iadmm_model as im
from benchmarks import report
from problems.applied_models import FAMILIES

AGREEMENT = 1e-5
MOST, MOST_IN_THE_MEAN = 1.5, 0.6


def solved(module, build, size, **options):
    problem = build(module, np.random.default_rng(size), size)
    problem.solve(**options)
    return problem


def race(build, size):
    """Our time, the peer's, and our Newton steps. A wrong answer takes for ever."""
    (ours, problem), (theirs, peer) = report.side_by_side(
        partial(solved, im, build, size),
        partial(solved, cvxpy, build, size, solver="CLARABEL"),
        budget=0.0,
    )
    error = abs(problem.value - peer.value) / max(abs(peer.value), 1e-2)
    right = problem.status == "optimal" and error <= AGREEMENT
    return ours if right else np.inf, theirs, problem.solver_stats.newton_iters


def main(quick=False):
    columns = ("family", "Newton steps", "ours", "CVXPY + Clarabel", "ratio", "target", "")
    report.header("Small applied models", *columns)
    ratios = []
    for name, build in FAMILIES.items():
        runs = [race(build, size) for size in ((1,) if quick else (1, 2, 3))]
        ours, theirs, steps = map(report.geometric_mean, zip(*runs, strict=True))
        ratios.append(ratio := ours / theirs)
        cells = (f"{steps:.0f}", report.duration(ours), report.duration(theirs), f"{ratio:.2f}")
        report.row(name, *cells, f"at most {MOST:g}", report.verdict(ratio <= MOST))
    mean = report.geometric_mean(ratios)
    target = f"at most {MOST_IN_THE_MEAN:g}", report.verdict(mean <= MOST_IN_THE_MEAN)
    report.row("geometric mean", "", "", "", f"{mean:.2f}", *target)
