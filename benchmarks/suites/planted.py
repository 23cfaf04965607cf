"""Planted faces and conflicts

The planted programs are those of `problems/degenerate.py`. Each has a known face, a conflict
without a margin, or a duality gap, in a permuted, sheared or rotated basis.
"""

import contextlib
import warnings
from collections import Counter
from functools import partial

import cvxpy

import iadmm_model as im
from benchmarks.rows import Figure
from problems.degenerate import KINDS, planted

TIMED = False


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
    count = 3 if quick else 100
    for kind in KINDS:
        name = f"false answers on {count} programs with a planted {kind}"
        yield Figure(name, partial(false_answers, kind, count), at_most=0, limit=120)
