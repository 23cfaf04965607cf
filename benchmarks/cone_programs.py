"""Public cone programs and hard LPs, each built and solved beside CVXPY + Clarabel.

A file means `min c'x + offset` with `b - Ax` in a product of cones: first `zero` equalities, then
`nonneg` inequalities, second-order cones of the lengths `soc`, semidefinite cones of the orders
`psd`, `exp` exponential cones, and power cones with the exponents `pow`.
"""

from functools import partial

import cvxpy
import numpy as np

import iadmm_model as im
from benchmarks import report
from problems import datasets
from problems.cone_programs import ACCURACY, ConeProgram

LIMIT = 60.0


def attempt(program, expected, module, **options):
    """One of "solved", "false" and "failed"."""
    problem, x = program.model(module)
    try:
        problem.solve(time_limit=LIMIT, **options)
    except cvxpy.SolverError:
        return "failed"
    if problem.status not in ("optimal", "infeasible", "unbounded"):
        return "failed"
    right = problem.status == expected["status"]
    if right and problem.status == "optimal":
        optimum = float(expected["objective"])
        error = abs(program.c @ x.value + program.offset - optimum) / max(1.0, abs(optimum))
        allowed = ACCURACY + float(expected["uncertainty"])
        right = error <= allowed and program.violation(x.value) <= ACCURACY
    return "solved" if right else "false"


def table(title, kind, most, most_rows, nonsymmetric=False):
    folder = datasets.folder("cones") / kind
    report.header(title, "problem", "ours", "", "CVXPY + Clarabel", "", "ratio")
    ratios, outcomes = [], []
    for name, expected in datasets.table(folder / "expected.csv").items():
        kinds = {cone.split()[0] for cone in expected["cones"].split(";")}
        if bool(kinds & {"exp", "pow"}) != nonsymmetric or int(expected["rows"]) > most_rows:
            continue
        run = partial(attempt, ConeProgram.read(folder / f"{name}.npz"), expected)
        (ours, outcome), (theirs, peer) = report.side_by_side(
            partial(run, im), partial(run, cvxpy, solver="CLARABEL"), budget=0.0
        )
        ratios.append(ours / theirs)
        outcomes.append(outcome)
        times = report.duration(ours), outcome, report.duration(theirs), peer
        report.row(name, *times, f"{ratios[-1]:.2f}")
    mean, solved = report.geometric_mean(ratios), outcomes.count("solved")
    met = report.verdict(mean <= most and solved == len(outcomes))
    count = f"{solved} of {len(outcomes)}"
    report.row("geometric mean", "", count, "", "", f"{mean:.2f}, at most {most:g}: {met}")


def main(quick=False):
    most_rows = 2000 if quick else np.inf
    table("Second-order cone programs", "conic", 0.7, most_rows)
    table("Exponential and power cone programs", "conic", 0.9, most_rows, nonsymmetric=True)
    table("Harder Netlib LPs", "lp", 0.7, most_rows)
