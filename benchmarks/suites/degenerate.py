"""Semidefinite programs without an interior

PEPit's examples are solved through CVXPY with `solver="IADMM"`, beside SCS and Clarabel at their
defaults. The time to build them is left out. The peers' tolerances are looser than ours, so values
are compared to 1e-3. The plain run takes every fourth example, and `--full` takes all.
"""

from functools import partial

import cvxpy

import iadmm_model.cvxpy  # noqa: F401
from benchmarks.rows import Row, Set
from problems.performance_estimation import examples, first_problem


def solved_by(solver, built):
    problem = cvxpy.Problem(built.objective, built.constraints)  # which has no cache
    problem.solve(solver=solver, warm_start=False)
    accepted = ("optimal",) if solver == "IADMM" else ("optimal", "optimal_inaccurate")
    if problem.status not in accepted:
        raise RuntimeError(problem.status)
    return problem.value


def example(name, path):
    peers = {"CVXPY + Clarabel": "CLARABEL", "CVXPY + SCS": "SCS"}
    return Row(
        name,
        partial(solved_by, "IADMM"),
        {title: partial(solved_by, solver) for title, solver in peers.items()},
        data=lambda: (first_problem(path),),
        tolerance=1e-3,
        floor=1e-2,
    )


def of_examples(stride):
    chosen = list(examples().items())[::stride]
    if chosen:
        rows = [example(name, path) for name, path in chosen]
        yield Set(f"{len(rows)} of PEPit's examples", rows, target=0.7, may_fail=True)


def rows(quick):
    yield from of_examples(32 if quick else 4)


def full_rows():
    yield from of_examples(1)
