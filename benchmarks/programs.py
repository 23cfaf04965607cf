"""The Maros-Meszaros QPs and the Netlib LPs, beside PIQP, Clarabel, OSQP and SCS.

Every solver gets the same arrays, one core and a minute; two problems are solved at a time. The
peers run through their own interfaces.
"""

import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import scipy.sparse as sp

from benchmarks import report
from problems import datasets
from problems.programs import LIMIT, ours, score

MOST_ITERATIONS = 100_000  # our default, and that of SCS


def _status(text, optimal):
    text = str(text).lower().replace("_", "").replace(" ", "")
    if "inaccurate" in text or "almost" in text:
        return "failed"
    if "dualinfeasible" in text or "unbounded" in text:
        return "unbounded"
    return "infeasible" if "infeasible" in text else "optimal" if optimal in text else "failed"


def piqp(program):
    import piqp

    P, q, _, A, lower, upper = program
    m = A.shape[0] - q.size
    equal = np.flatnonzero(lower[:m] == upper[:m])
    other = np.flatnonzero((lower[:m] < upper[:m]) & np.isfinite([lower[:m], upper[:m]]).any(0))
    solver = piqp.SparseSolver()
    rows = (sp.csc_matrix(A[equal]), lower[equal], sp.csc_matrix(A[other]), lower[other])
    solver.setup(sp.csc_matrix(P), q, *rows, upper[other], lower[m:], upper[m:])
    return _status(solver.solve(), "solved"), solver.result.x


def _cone_form(program):
    """`Gx + s = h`, with the equalities' count; the other slacks are nonnegative."""
    A, lower, upper = program.A, program.lower, program.upper
    equal = lower == upper
    below, above = (upper < np.inf) & ~equal, (lower > -np.inf) & ~equal
    G = sp.csc_matrix(sp.vstack([A[equal], A[below], -A[above]]))
    return G, np.concatenate([upper[equal], upper[below], -lower[above]]), int(equal.sum())


def clarabel(program):
    import clarabel

    G, h, equalities = _cone_form(program)
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.time_limit, settings.max_threads = False, LIMIT, 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(h.size - equalities)]
    P = sp.csc_matrix(sp.triu(program.P))
    result = clarabel.DefaultSolver(P, program.q, G, h, cones, settings).solve()
    return _status(result.status, "solved"), np.array(result.x)


def osqp(program):
    import osqp

    P, q, _, A, lower, upper = program
    solver = osqp.OSQP()
    settings = {"eps_abs": 1e-6, "eps_rel": 1e-6, "max_iter": MOST_ITERATIONS, "time_limit": LIMIT}
    solver.setup(sp.csc_matrix(P), q, sp.csc_matrix(A), lower, upper, verbose=False, **settings)
    result = solver.solve(raise_error=False)
    return _status(result.info.status, "solved"), result.x


def scs(program):
    import scs

    G, h, equalities = _cone_form(program)
    data = {"P": sp.csc_matrix(sp.triu(program.P)), "A": G, "b": h, "c": program.q}
    cones = {"z": equalities, "l": h.size - equalities}
    settings = {"eps_abs": 1e-6, "eps_rel": 1e-6, "time_limit_secs": LIMIT}
    result = scs.solve(data, cones, verbose=False, max_iters=MOST_ITERATIONS, **settings)
    return _status(result["info"]["status"], "solved"), result["x"]


SOLVERS = {"iadmm-model": ours, "PIQP": piqp, "Clarabel": clarabel, "OSQP": osqp, "SCS": scs}


def attempt(solver, program, expected):
    """The score and the time."""
    started = time.perf_counter()
    try:
        status, x = solver(program)
    except Exception:  # a peer may refuse a matrix that rounding made indefinite
        status, x = "failed", None
    seconds = time.perf_counter() - started
    outcome = score(program, expected, status, x)
    return "failed" if outcome == "right" and seconds > LIMIT else outcome, seconds


def _prepare_worker():
    from threadpoolctl import threadpool_limits

    warnings.simplefilter("ignore")
    for name in ("HS118", "QSCSD1", "AUG3D", "CVXQP3_M"):  # load the compiled kernels
        ours(datasets.program("qp", name))
    for solver in SOLVERS.values():
        solver(datasets.program("qp", "HS118"))
    threadpool_limits(1)


def _table(pool, title, kind, most_variables, rescale=False):
    expected, programs = datasets.expected(kind), {}
    for seed, (name, entry) in enumerate(expected.items()):
        if int(entry["variables"]) <= most_variables:
            program = datasets.program(kind, name)
            programs[name] = program.rescaled(seed) if rescale else program
    columns = ("solver", "right", "false", "shifted geometric mean", "not right")
    report.header(f"{title} ({len(programs)})", *columns)
    for label, solver in SOLVERS.items():
        runs = list(
            pool.map(partial(attempt, solver), programs.values(), map(expected.get, programs))
        )
        outcomes = [outcome for outcome, _ in runs]
        times = [seconds if outcome == "right" else LIMIT for outcome, seconds in runs]
        others = [
            name for name, outcome in zip(programs, outcomes, strict=True) if outcome != "right"
        ]
        mean = report.duration(report.geometric_mean(times, shift=1.0))
        listed = ", ".join(others) if len(others) <= 8 else f"{len(others)} problems"
        report.row(label, outcomes.count("right"), outcomes.count("false"), mean, listed)


def main(quick=False):
    datasets.folder("qp")
    most = 200 if quick else np.inf
    with ProcessPoolExecutor(2, get_context("spawn"), _prepare_worker) as pool:
        _table(pool, "Maros-Meszaros QPs", "qp", most)
        _table(pool, "Netlib LPs", "lp", most)
        _table(pool, "Netlib LPs, rescaled", "lp", most, rescale=True)
