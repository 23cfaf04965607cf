"""Maros-Meszaros QPs

These run on the paper's second split: step 1 projects on the equalities, and step 2 minimises the
cost over the bounds by projected Newton steps. PPPM starts at its least `sigma`, may restart its
penalty, and stops at a residue of 1e-5. The peers run to their own, tighter tolerances. The
objectives include the constant, which the paper's leave out. `--full` adds the five problems whose
diagonal matrix the paper perturbs to a dense one.
"""

import itertools
from functools import partial

import numpy as np
import scipy.sparse as sp

from benchmarks import program_peers
from benchmarks.rows import Prepared, Row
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
SPARSE = "CVXQP1_M CVXQP2_M CVXQP3_M QSCSD6 QSCSD8 STCQP1 STCQP2 CVXQP1_L CVXQP2_L CVXQP3_L"
PERTURBED = "AUG3DCQP AUG3DQP CONT-050 HUES-MOD HUESTIS"


def _perturbed(P):
    B = np.random.default_rng(0).standard_normal(P.shape, dtype=np.float32)
    dense = (B @ B.T).astype(float)
    dense *= 1e-6 * norm(P.data) / np.linalg.norm(dense)
    dense[np.diag_indices_from(dense)] += P.diagonal()
    return dense


def pppm(program, P):
    """The iterations and the objective."""
    _, q, constant, rows, lower, upper = program
    n, m = q.size, lower.size - q.size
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
        if residue <= TOLERANCE:
            return k, 0.5 * x.dot(gradient + q) + constant


def row(name, change=None, **fields):
    def data():
        program = datasets.program("qp", name)
        return program, change(program.P) if change else program.P

    def peer(solve):
        return Prepared(lambda program, P: partial(solve, program._replace(P=sp.csc_array(P))))

    def remark(answer, *_):
        return "{} iterations, to {:.7g}".format(*answer)

    peers = {"PIQP": peer(program_peers.piqp), "Clarabel": peer(program_peers.clarabel)}
    return Row(name, pppm, peers, data=data, remark=remark, tolerance=None, **fields)


def rows(quick):
    return [row(name, cap=1) for name in SPARSE.split()[: 2 if quick else None]]


def full_rows():
    return [row(name, _perturbed, cap=40, limit=120) for name in PERTURBED.split()]
