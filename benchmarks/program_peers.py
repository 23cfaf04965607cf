"""PIQP, Clarabel and OSQP on a QP's arrays, through their own interfaces."""

import numpy as np
import scipy.sparse as sp


def _status(status):
    text = str(status).lower().replace("_", "").replace(" ", "")
    words = {"dualinfeasible": "unbounded", "infeasible": "infeasible", "solved": "optimal"}
    found = next((ours for theirs, ours in words.items() if theirs in text), None)
    if not found or any(word in text for word in ("inaccurate", "almost", "unsolved")):
        raise RuntimeError(text)
    return found


def piqp(program):
    import piqp

    P, q, _, A, lower, upper = program
    m = A.shape[0] - q.size
    equal = np.flatnonzero(lower[:m] == upper[:m])
    other = np.flatnonzero((lower[:m] < upper[:m]) & np.isfinite([lower[:m], upper[:m]]).any(0))
    solver = piqp.SparseSolver()
    rows = (sp.csc_matrix(A[equal]), lower[equal], sp.csc_matrix(A[other]), lower[other])
    solver.setup(sp.csc_matrix(P), q, *rows, upper[other], lower[m:], upper[m:])
    return _status(solver.solve()), solver.result.x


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
    settings.verbose, settings.max_threads = False, 1
    cones = [clarabel.ZeroConeT(equalities), clarabel.NonnegativeConeT(h.size - equalities)]
    P = sp.csc_matrix(sp.triu(program.P))
    result = clarabel.DefaultSolver(P, program.q, G, h, cones, settings).solve()
    return _status(result.status), np.array(result.x)


def osqp(program, tol):
    import osqp

    P, q, _, A, lower, upper = program
    solver = osqp.OSQP()
    settings = {"eps_abs": tol, "eps_rel": tol, "max_iter": 10**6}
    solver.setup(sp.csc_matrix(P), q, sp.csc_matrix(A), lower, upper, verbose=False, **settings)
    result = solver.solve(raise_error=False)
    return _status(result.info.status), result.x
