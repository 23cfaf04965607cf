"""SDPLIB

The problems with up to 15,000 rows; the others are [counted below](#the-largest-public-problems).
An answer is right when its objective is within 1e-4 of the published one, and so is each cone. SDPA
gets its own arrays, and its last point counts even where it stopped short of its tolerance. We lose
on tiny problems by our fixed costs, and on those with no interior (qap and hinf), where a proof
takes more steps than SDPA's stop, and each with an orthogonal factor.
"""

import os
from functools import partial

import numpy as np
import scipy.sparse as sp
import sdpap

import iadmm_model as im
from benchmarks.rows import Prepared, Row, Set
from problems import cone_programs, datasets
from problems.sdplib import Program

MOST_ROWS = 15_000
DUAL_STATUS = {"optimal": "optimal", "infeasible": "unbounded", "unbounded": "infeasible"}
SDPA_STATUS = dict.fromkeys(("pINF_dFEAS", "dUNBD"), "unbounded")
SDPA_STATUS |= dict.fromkeys(("pFEAS_dINF", "pUNBD"), "infeasible")


def ours(program, dual=False, **options):
    problem, standing = (program.variables if dual else program.inequalities)(im)
    problem.solve(**options)
    if problem.status not in DUAL_STATUS:
        raise RuntimeError(problem.status)
    return DUAL_STATUS[problem.status] if dual else problem.status, standing


def sdpa(program):
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # its C++ prints, in a process that is its alone
    A = sp.csc_matrix(-sp.vstack([program.A, *(A for _, A, _ in program.blocks)]).T)
    cost = np.concatenate([program.b, *(b for _, _, b in program.blocks)])
    cone = sdpap.SymCone(l=program.b.size, s=tuple(n for n, _, _ in program.blocks))
    options = {"print": "no", "numThreads": 1, "lowerBound": -1e12, "upperBound": 1e12}

    def run():
        found = sdpap.solve(A, program.c, cost, cone, sdpap.SymCone(f=program.c.size), options)
        status = SDPA_STATUS.get(found[2]["phasevalue"], "optimal")
        return status, lambda: program.standing(-found[1].toarray().ravel())

    return run


def members(least, most, dual, limit):
    """Those with so many rows."""
    folder, job = datasets.folder("cones") / "sdp", partial(ours, dual=dual)
    for name, expected in datasets.table(folder / "expected.csv").items():
        if least < int(expected["rows"]) <= most:
            yield Row(
                name,
                job,
                {"SDPA": Prepared(sdpa)},
                data=lambda name=name: [Program.read(folder / f"{name}.npz")],
                check=lambda answer, _, known=expected: cone_programs.is_right(known, *answer),
                target=2 if name.startswith(("gpp", "qap", "hinf")) else None,
                limit=limit,
                cap=limit,
            )


def rows(quick):
    inequalities = list(members(0, 100 if quick else MOST_ROWS, False, 20))
    yield Set("SDPLIB, as matrix inequalities", inequalities, target=1)


def full_rows():
    yield Set("the larger problems", list(members(MOST_ROWS, np.inf, False, 60)), target=1)
    yield Set("all, with matrix variables", list(members(0, np.inf, True, 60)), target=1)
