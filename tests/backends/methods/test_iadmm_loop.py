"""The compiled loop gives the iterates of `paper/iadmm.py` and `paper/pppm.py`."""

from itertools import islice

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from iadmm_backends import Block, box, hinge, l1
from iadmm_backends.core.step_log import EVENTS, FIGURES, StepLog
from iadmm_backends.linalg.dense import Cholesky, Spectral
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.methods.iadmm import steps
from iadmm_backends.methods.iadmm.loop import Loop
from iadmm_backends.operators.convert import as_operator
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.penalty import RULES
from iadmm_backends.paper.pppm import pppm
from iadmm_backends.paper.split import Iterate
from iadmm_backends.paper.standalone import make_split

M, N, COPIED = 12, 8, np.array([1, 4, 5])
rng = np.random.default_rng(0)
C, b, q = rng.normal(size=(M, N)), 0.1 * rng.normal(size=M), rng.normal(size=N)
C[-3:] = np.eye(N)[COPIED]
R = rng.normal(size=(3, N))
P = as_operator(R.T @ R)

# The paper's step, whether `g` has the matrix `P`, and the compiled step.
STEPS = {
    "dense": ("ldl", True, lambda split: steps.FactoredStep(Cholesky(P, split.C))),
    "sparse": (
        "ldl",
        True,
        lambda _: steps.FactoredStep(SparseKKT(P, as_operator(sp.csr_array(C)))),
    ),
    "spectral": ("spectral", False, lambda split: steps.FactoredStep(Spectral(None, split.C))),
    "copies": ("ldl", True, lambda _: steps.FactoredStep(Cholesky(P, as_operator(C[:-3])), COPIED)),
    "transposed": (
        "ldl",
        False,
        lambda split: steps.FactoredStep(Cholesky(None, split.C.T), None, True),
    ),
    "linearised": ("linearised", False, lambda split: steps.LinearisedStep(split.C)),
    "interpreted": ("newton", False, lambda split: steps.InterpretedStep(split.z_step)),
}


def example(name, ridge=0.5):
    kind, has_P, make = STEPS[name]
    if kind in ("ldl", "spectral"):
        f, g = box(M, -0.5, 0.5), Block(None, P if has_P else None, ridge, q, ridge)
    else:
        f, g = hinge(M), Block(l1(N, 0.3), ridge=ridge, linear=q)
    split = make_split(f, g, -np.eye(M), C, b, kind)
    z_step = make(split)
    split.z_step.__dict__["bound"] = z_step.bound
    return split, z_step


def loop_of(split, z_step, start, rule, sigma=0.0):
    y_step = steps.ProxStep(M, negated=True)
    y_step.bind(split.f)
    z_step.bind(split.g)
    return Loop(y_step, z_step, split.b, start, rule, split.g.sigma, sigma)


def run(loop, count, until=-1.0):
    log = StepLog(0.0, 2 * M + N, count, 0)
    log.pause_at, log.test_below = count, until
    loop.run(log)
    return log


def origin(beta):
    """From zero itself, the two residuals would tie at 1."""
    return Iterate(np.zeros(M), 0.1 * q, b, beta)


def assert_same(log, papers):
    for k, step in enumerate(papers):
        figures = dict(zip(FIGURES, log.figures[k], strict=True))
        expected = np.concatenate((step.multiplier, step.z, step.y))
        np.testing.assert_allclose(log.state(k), expected, rtol=1e-8, atol=1e-9)
        ours = [figures[name] for name in FIGURES if name not in ("error", "event", "clock")]
        theirs = [step.primal_residual, step.dual_residual, step.beta, *step.interval, step.sigma]
        np.testing.assert_allclose(ours, theirs, rtol=1e-7, atol=1e-9)
        assert EVENTS[int(figures["event"])] == step.event


@pytest.mark.parametrize("name", STEPS)
@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("beta", [0.01, 30.0])
def test_the_iterates_of_iadmm(name, rule, beta):
    split, z_step = example(name)
    papers = list(islice(iadmm(split, origin(beta), RULES[rule]), 40))
    assert_same(run(loop_of(split, z_step, origin(beta), rule), 40), papers)


@pytest.mark.parametrize("name", STEPS)
def test_the_iterates_of_pppm(name):
    split, z_step = example(name, ridge=0.0)
    papers = list(islice(pppm(split, origin(0.1), sigma=0.5), 50))
    assert sum(step.event == "outer" for step in papers) >= 2
    assert_same(run(loop_of(split, z_step, origin(0.1), "adaptive", 0.5), 50), papers)


def test_a_pause_changes_nothing():
    loops = [loop_of(*example("dense"), origin(1.0), "adaptive") for _ in range(2)]
    for loop in loops:
        loop.allow_restarts()
        loop.allow_weights(np.arange(M), None, 10)
        loop.allow_extrapolation(4)
    run(loops[0], 60)
    for _ in range(60):
        run(loops[1], 1)
    assert loops[0].iterate.z.tobytes() == loops[1].iterate.z.tobytes()


@pytest.mark.parametrize("jump", ["weights", "extrapolation"])
def test_jumps_reach_the_same_point_sooner(jump):
    plain, loop = (loop_of(*example("copies"), origin(3.0), "fixed") for _ in range(2))
    if jump == "weights":
        loop.allow_weights(np.arange(M), None, 10)
    else:
        loop.allow_extrapolation(4)
    assert run(loop, 3000, 1e-10).count < 0.7 * run(plain, 3000, 1e-10).count
    assert loop.iterate.z == pytest.approx(plain.iterate.z, abs=1e-8)


@pytest.mark.parametrize("transposed", [False, True])
def test_a_matrix_free_step_reaches_the_same_point(transposed):
    split, exact = example("transposed")
    A = as_operator(aslinearoperator(C.T if transposed else C))
    z_step = steps.FactoredStep(ConjugateGradients(None, A, lambda: None), None, transposed)
    loops = [loop_of(split, step, origin(1.0), "fixed") for step in (exact, z_step)]
    assert all(run(loop, 3000, 1e-10).count < 3000 for loop in loops)
    assert loops[1].iterate.z == pytest.approx(loops[0].iterate.z, abs=1e-7)
