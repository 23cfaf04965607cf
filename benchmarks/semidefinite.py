"""SDPLIB's problems, as matrix inequalities and with matrix variables, beside SDPA.

A file means `min c'x` with `b - Ax` in a product of cones: `nonneg` inequalities, and then packed
semidefinite matrices of the orders `psd`. Its dual has those matrices as variables. Our time
includes building the model. SDPA gets its own arrays, ready made.
"""

import contextlib
import io
import time
from functools import partial
from typing import NamedTuple

import cvxpy
import numpy as np
import scipy.sparse as sp

import iadmm_model as im
from benchmarks import report
from iadmm_backends.core.triangles import layout, width_of
from problems import datasets

LIMIT, PEER_LIMIT = 60.0, 8.0
ACCURACY = 1e-4
_SHORT = 0.3  # seconds, below which a run is repeated
_CLARABEL_UP_TO = 130  # the order; its factor of one larger cone outlasts the limit many times
_DUAL_STATUS = {"optimal": "optimal", "infeasible": "unbounded", "unbounded": "infeasible"}


class Program(NamedTuple):
    """`blocks` holds each cone's `A` and `b`, with a row for each entry of its full matrix."""

    c: np.ndarray
    A: sp.csr_array
    b: np.ndarray
    blocks: list

    @staticmethod
    def read(path):
        with np.load(path) as file:
            c, b, start, blocks = file["c"], file["b"], int(file["nonneg"]), []
            arrays = tuple(file[f"A_{k}"] for k in ("data", "indices", "indptr"))
            A = sp.csr_array(arrays, shape=(b.size, c.size))
            linear = A[:start], b[:start]
            for n in file["psd"].tolist():
                rows, scale = start + layout(n).places.ravel(), layout(n).shrinks.ravel()
                blocks.append((n, sp.csr_array(sp.diags_array(scale) @ A[rows]), scale * b[rows]))
                start += width_of(n)
        return Program(c, *linear, blocks)

    def inequalities(self, cp):
        """The model, and a function that gives its objective and its violation."""
        x = cp.Variable(self.c.size)
        rules = [self.A @ x <= self.b] if self.b.size else []
        rules += [cp.reshape(b - A @ x, (n, n), order="C") >> 0 for n, A, b in self.blocks]
        return cp.Problem(cp.Minimize(self.c @ x), rules), lambda: self.standing(x.value)

    def standing(self, x):
        """The objective, and the worst cone's violation over 1 plus its largest term."""
        worst = ((self.A @ x - self.b) / (1 + np.maximum(abs(self.b), abs(self.A @ x)))).max(
            initial=0
        )
        for n, A, b in self.blocks:
            lowest = np.linalg.eigvalsh((b - A @ x).reshape(n, n))[0]
            worst = max(worst, -lowest / (1 + max(abs(b).max(), abs(A @ x).max())))
        return self.c @ x, worst

    def variables(self, cp):
        """The same for the dual."""
        matrices = [cp.Variable((n, n), PSD=True) for n, _, _ in self.blocks]
        parts = [
            (A, b, cp.vec(Y, order="C")) for (_, A, b), Y in zip(self.blocks, matrices, strict=True)
        ]
        if self.b.size:
            parts.append((self.A, self.b, cp.Variable(self.b.size, nonneg=True)))
        cost, force = sum(b @ y for _, b, y in parts), sum(A.T @ y for A, _, y in parts)

        def standing():
            lowest = min(np.linalg.eigvalsh(Y.value)[0] for Y in matrices)
            return -cost.value, max(
                -lowest, abs(force.value + self.c).max() / (1 + abs(self.c).max())
            )

        return cp.Problem(cp.Minimize(cost), [force == -self.c]), standing


def _outcome(status, standing, expected):
    """One of "solved", "false" and "failed"."""
    if status not in _DUAL_STATUS:
        return "failed"
    right = status == expected["status"]
    if right and status == "optimal":
        (value, violation), optimum = standing(), float(expected["objective"])
        error = abs(value - optimum) / max(1.0, abs(optimum))
        right = error <= ACCURACY + float(expected["uncertainty"]) and violation <= ACCURACY
    return "solved" if right else "false"


def _timed(run):
    """The time of the processor, and the result."""
    best = np.inf
    for _ in range(3):
        started = time.process_time()
        result = run()
        best = min(best, time.process_time() - started)
        if best > _SHORT:
            break
    return best, result


def attempt(program, expected, module, dual=False, **options):
    def run():
        problem, standing = (program.variables if dual else program.inequalities)(module)
        with contextlib.suppress(cvxpy.SolverError):
            problem.solve(**options)
        return _DUAL_STATUS.get(problem.status) if dual else problem.status, standing

    seconds, found = _timed(run)
    return seconds, _outcome(*found, expected)


def by_sdpa(program, expected):
    import sdpap

    A = sp.csc_matrix(-sp.vstack([program.A, *(A for _, A, _ in program.blocks)]).T)
    cost = np.concatenate([program.b, *(b for _, _, b in program.blocks)])
    cone = sdpap.SymCone(l=program.b.size, s=tuple(n for n, _, _ in program.blocks))
    options = {"print": "no", "numThreads": 1, "lowerBound": -1e12, "upperBound": 1e12}
    equal = sdpap.SymCone(f=program.c.size)
    with contextlib.redirect_stdout(io.StringIO()):
        seconds, found = _timed(partial(sdpap.solve, A, program.c, cost, cone, equal, options))
    # Its last point counts as an answer, even where it has stopped short of its own tolerance.
    statuses = {"pINF_dFEAS": "unbounded", "dUNBD": "unbounded"}
    statuses |= {"pFEAS_dINF": "infeasible", "pUNBD": "infeasible"}
    status = statuses.get(found[2]["phasevalue"], "optimal")
    outcome = _outcome(status, lambda: program.standing(-found[1].toarray().ravel()), expected)
    return seconds, outcome.replace("false", "failed")


def results(program, expected):
    run = partial(attempt, program, expected)
    fits = max(n for n, _, _ in program.blocks) <= _CLARABEL_UP_TO
    return {
        "ours": run(im, time_limit=LIMIT),
        "ours, with variables": run(im, dual=True, time_limit=LIMIT),
        "SDPA": by_sdpa(program, expected),
        "CVXPY + SCS": run(cvxpy, solver="SCS", time_limit_secs=PEER_LIMIT),
        "CVXPY + Clarabel": run(cvxpy, solver="CLARABEL", time_limit=PEER_LIMIT)
        if fits
        else (PEER_LIMIT, "failed"),
    }


def main(quick=False):
    folder, table = datasets.folder("cones") / "sdp", []
    for name, expected in datasets.table(folder / "expected.csv").items():
        if quick and int(expected["rows"]) > 500:
            continue
        table.append(found := results(Program.read(folder / f"{name}.npz"), expected))
        if len(table) == 1:
            report.header("Semidefinite programs", "problem", *found)
        cells = (
            report.duration(t) + f", {word}" * (word != "solved") for t, word in found.values()
        )
        report.row(name, *cells)
    columns = list(zip(*(found.values() for found in table), strict=True))
    report.row("solved", *(sum(word == "solved" for _, word in column) for column in columns))
    means = (report.geometric_mean([t for t, _ in column]) for column in columns)
    report.row("geometric mean", *map(report.duration, means))
