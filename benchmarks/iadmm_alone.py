"""IADMM and PPPM as solvers in their own right: beside OSQP, and on warm re-solves with cones.

Times are processor seconds. `python -m benchmarks.iadmm_alone` runs it.
"""

import math
import sys
import warnings
from functools import partial

import cvxpy
import numpy as np
import scipy.sparse as sp

import iadmm_model as im
from benchmarks import programs, report
from benchmarks.capped import cpu_timed
from problems import datasets
from problems.applied_models import FAMILIES
from problems.repeated_models import friction_cones, frontier

SMALL, SHORT_LIMIT = 6000, 0.5  # entries of a quick run's problems, and its seconds for each


def _ours(problem, x, limit):
    problem.solve(finish=False, time_limit=limit)
    return problem.status, x.value


def _osqp(program, limit, tolerance):
    import osqp

    P, q, _, A, lower, upper = program
    solver = osqp.OSQP()
    settings = {"eps_abs": tolerance, "eps_rel": tolerance, "max_iter": 10**6, "time_limit": limit}
    solver.setup(sp.csc_matrix(P), q, sp.csc_matrix(A), lower, upper, verbose=False, **settings)
    result = solver.solve(raise_error=False)
    return "optimal" if result.info.status == "solved" else "failed", result.x


def _seconds(run, program, expected):
    seconds, found = cpu_timed(run)
    return seconds if programs.score(program, expected, *found) == "right" else math.inf


def maros_meszaros(quick):
    """OSQP gets the arrays, and we get the model. Where its tolerance of 1e-6 gives a wrong answer,
    it is timed at 1e-8. The mean is shifted by 10 ms, and counts a failure as the limit."""
    limit, times = SHORT_LIMIT if quick else 10.0, []
    for name, expected in datasets.expected("qp").items():
        program = datasets.program("qp", name)
        if quick and program.A.nnz + program.P.nnz > SMALL:
            continue
        seconds, found = cpu_timed(partial(_osqp, program, limit, 1e-6))
        if (score := programs.score(program, expected, *found)) != "right":
            again = partial(_osqp, program, limit, 1e-8)
            seconds = _seconds(again, program, expected) if score == "false" else math.inf
        ours = partial(_ours, *programs.model(program), limit)
        times.append((_seconds(ours, program, expected), seconds))
    times = np.array(times)
    both = times[np.isfinite(times).all(axis=1)]
    report.header("Maros-Meszaros with finish=False", "", "ours", "OSQP", "ratio")
    report.row(f"solved of {len(times)}", *map(str, np.isfinite(times).sum(axis=0)), "")
    for label, own, shift in (("all", np.minimum(times, limit), 0.01), ("both solve", both, 0.0)):
        ours, theirs = (report.geometric_mean(column, shift) for column in own.T)
        report.row(label, report.duration(ours), report.duration(theirs), f"{ours / theirs:.2f}")


def _later_solves(problems, **options):
    """The mean time of all but the first, and the values."""
    seconds, values = zip(*(cpu_timed(partial(p.solve, **options)) for p in problems), strict=True)
    return np.mean(seconds[1:]), np.array(values)


def warm_solves():
    report.header("Warm re-solves with cones", "model", "ours", "CVXPY's fastest", "ratio")
    solvers = {"CLARABEL", "ECOS", "SCS"} & set(cvxpy.installed_solvers())
    for model in (friction_cones, frontier):
        peers = {solver: _later_solves(model(cvxpy), solver=solver) for solver in solvers}
        ours, values = _later_solves(model(im))
        ours = ours if np.allclose(values, peers["CLARABEL"][1], rtol=1e-5) else math.inf
        theirs = min(seconds for seconds, _ in peers.values())
        cells = report.duration(ours), report.duration(theirs), f"{ours / theirs:.2f}"
        report.row(model.__name__.replace("_", " "), *cells)


def small_models():
    report.header("Small applied models", "family", "steps", "one step", "answered by")
    for name, build in FAMILIES.items():
        problem = build(im, np.random.default_rng(1), 1)
        problem.solve()
        first, last = problem.solver_stats.phases[0], problem.solver_stats.phases[-1]
        step = f"{1e6 * first.seconds / max(first.iterations, 1):.1f} us"
        report.row(name, str(first.iterations), step, last.method)


def main(quick=False):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        maros_meszaros(quick)
    warm_solves()
    small_models()


if __name__ == "__main__":
    main("--quick" in sys.argv)
