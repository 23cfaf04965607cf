"""The paper's 15 Maros-Meszaros problems on its own split, stopped by its KKT residue."""

import itertools
import math
import time
from functools import partial

import numpy as np
import scipy.sparse as sp

from benchmarks import programs, report
from benchmarks.capped import capped, cpu_timed
from iadmm_backends import Block, box
from iadmm_backends.core.arrays import norm
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.methods.iadmm.loop import Loop
from iadmm_backends.methods.iadmm.steps import InterpretedStep
from iadmm_backends.operators.convert import as_operator
from iadmm_backends.paper.pppm import SIGMA_FLOOR
from iadmm_backends.paper.split import Iterate
from iadmm_backends.paper.subproblems.projecting import BoxedQuadratic, Projection
from problems import datasets

TOLERANCE = 1e-5
PAPER = {  # PPPM's seconds. A star marks a diagonal `P`, which gets a dense perturbation.
    "CVXQP1_M": 0.151,
    "CVXQP2_M": 0.216,
    "CVXQP3_M": 2.19,
    "QSCSD6": 1.0,
    "QSCSD8": 1.11,
    "STCQP1": 1.76,
    "STCQP2": 0.663,
    "CVXQP1_L": 4.71,
    "CVXQP2_L": 5.5,
    "CVXQP3_L": 6.25,
    "AUG3DCQP*": 4.06,
    "AUG3DQP*": 14.4,
    "CONT-050*": 277.0,
    "HUES-MOD*": 30.1,
    "HUESTIS*": 33.4,
}


def _perturbed(P):
    B = np.random.default_rng(0).standard_normal(P.shape, dtype=np.float32)
    dense = (B @ B.T).astype(float)
    dense *= 1e-6 * norm(P.data) / np.linalg.norm(dense)
    dense[np.diag_indices_from(dense)] += P.diagonal()
    return dense


def _pppm(program, P, cap):
    """The iterations, the residue, and the objective."""
    _, q, constant, rows, lower, upper = program
    n, m, started = q.size, lower.size - q.size, time.process_time()
    A, b, bounds = rows[:m], lower[:m], (lower[m:], upper[m:])
    g = Block(box(n, *bounds), as_operator(P), 0.0, q, modulus=0.0)
    bounded = BoxedQuadratic(g.P)
    y_step, z_step = InterpretedStep(Projection(as_operator(A), b)), InterpretedStep(bounded)
    y_step.bind(Block())
    z_step.bind(g)
    start = Iterate(*np.zeros((3, n)), beta=float(P.diagonal().mean()))
    loop = Loop(y_step, z_step, np.zeros(n), start, "adaptive", 0.0, SIGMA_FLOOR)
    loop.allow_restarts()
    log = StepLog(TOLERANCE, 0, 0, 0)
    for k in itertools.count(1):
        loop.run(log)  # a log that names no later step pauses after each
        step = loop.iterate
        # The multiplier for which the projection is exact lies in the span of the rows.
        x, gradient = step.z, bounded.last[1] + q
        moved = np.clip(x - gradient - step.y_multiplier, *bounds)
        residue = max(norm(A @ x - b) / (1 + norm(b)), norm(moved - x) / (1 + norm(gradient)))
        if residue <= TOLERANCE or time.process_time() - started > cap:
            return k, residue, 0.5 * x.dot(gradient + q) + constant


def table(quick, names=tuple(PAPER), peers=(programs.piqp, programs.clarabel)):
    """A peer stops at 11 times PPPM's time, though not before a second."""
    columns = ("problem", "iterations", "time", "in the paper", "objective", "PIQP", "Clarabel")
    report.header("PPPM alone to a residue of 1e-5", *columns)
    for name in names[: 3 if quick else None]:
        program = datasets.program("qp", name.rstrip("*"))
        P = _perturbed(program.P) if name.endswith("*") else program.P
        seconds, (iterations, residue, value) = cpu_timed(partial(_pppm, program, P, 3600.0))
        spent = report.duration(seconds) if residue <= TOLERANCE else "capped"
        cells, cap = [], max(11 * seconds, 1.0)
        for peer in peers:
            theirs = capped(partial(peer, program._replace(P=sp.csc_array(P))), cap)[0]
            cells.append(report.duration(theirs) if theirs < math.inf else f"over {cap:.2g} s")
        report.row(name, iterations, spent, f"{PAPER[name]:g} s", f"{value:.7g}", *cells)
