"""Semidefinite programs without an interior

PEPit's examples are solved through CVXPY with `solver="IADMM"`, beside SCS and Clarabel at their
defaults. The time to build them is left out. The peers' tolerances are looser than ours, so values
are compared to 1e-3. The plain run takes every fourth example, and `--full` takes all.

The planted programs are those of `problems/degenerate.py`. Each has a known face, a conflict
without a margin, or a duality gap, in a permuted, sheared or rotated basis.
"""

import contextlib
import warnings
from collections import Counter
from functools import partial

import cvxpy

import iadmm_model as im
import iadmm_model.cvxpy
from benchmarks.rows import Figure, Row, Set
from problems.degenerate import KINDS, planted
from problems.performance_estimation import examples, first_problem


def solved_by(solver, built):
    problem = cvxpy.Problem(built.objective, built.constraints)  # which has no cache
    problem.solve(solver=solver, warm_start=False)
    if not problem.status.startswith("optimal"):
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


def outcomes(cp, kind, count, **options):
    words = Counter()
    for seed in range(count):
        model = planted(cp, kind, seed)
        with warnings.catch_warnings(action="ignore"), contextlib.suppress(cvxpy.SolverError):
            model.problem.solve(**options)
        status = model.problem.status
        is_settled = status in ("optimal", "infeasible", "unbounded")
        words["open" if not is_settled else "false" if model.is_false() else "right"] += 1
    return words


def false_answers(kind, count):
    own, peer = outcomes(im, kind, count), outcomes(cvxpy, kind, count, solver="CLARABEL")
    remark = (
        f"We get {own['right']} right; Clarabel {peer['right']} right and {peer['false']} false"
    )
    return own["false"], remark


def rows(quick):
    yield from of_examples(32 if quick else 4)
    count = 3 if quick else 100
    for kind in KINDS:
        name = f"false answers on {count} programs with a planted {kind}"
        yield Figure(name, partial(false_answers, kind, count), at_most=0, limit=120)


def full_rows():
    yield from of_examples(1)
