"""The linearised steps are those of `iadmm.py`."""

from itertools import islice, pairwise

import numpy as np
import pytest

from iadmm_backends.functions.huber import Huber
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.separable import Separable
from iadmm_backends.methods.iadmm.linearised import schedules
from iadmm_backends.methods.iadmm.linearised.stepper import Stepper
from iadmm_backends.methods.iadmm.linearised.weights import Weights
from iadmm_backends.methods.iadmm.routes import PrimalRoute, SplitChoice
from iadmm_backends.operators.differences import Differences
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.split import Iterate, Split
from iadmm_backends.paper.subproblems.proximal import LinearisedStep, ProxStep
from iadmm_backends.problem.composite import Composite

rng = np.random.default_rng(0)


def table(size):
    ridge, kink, left, right, below, above = rng.random((6, size))
    sides = {"left": -left, "right": right, "lower": -3 * below, "upper": 3 * above}
    return Piecewise.of(size, ridge=ridge * (ridge > 0.5), kink=kink, **sides)


FUNCTIONS = {
    "table": lambda m, width: table(m),
    "norms": lambda m, width: Norm2(m // width, width).transformed(0.7, -2.0),
    "weighted": lambda m, width: Norm2(m // width, width).transformed(
        rng.random(m // width).repeat(width) + 0.1
    ),
    "any prox": lambda m, width: Huber(m, 0.3),
}


def problem_with(name, images):
    A = Differences(images, 27, 31)
    (m, n), h = A.shape, FUNCTIONS[name](A.shape[0], 2 * images)
    center, q, b = rng.standard_normal(n), rng.standard_normal(n), rng.standard_normal(m)
    return Composite(None, np.ones(n), center, q, Separable.of(table(n)), A, b, Separable.of(h))


@pytest.mark.parametrize("images", [1, 3])
@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_iterates_are_the_papers(name, images):
    problem = problem_with(name, images)
    step, m, n = LinearisedStep(problem.A), problem.rows, problem.columns
    step.q_bound = 8.0
    f, g, b = PrimalRoute(problem, SplitChoice("IADMM", "primal", 1.0, "")).blocks()
    split = Split(f, g, ProxStep(m, negated=True), step, b)
    start = Iterate(np.zeros(m), np.zeros(n), np.zeros(m), 0.3)
    papers = list(islice(iadmm(split, start, penalty.accelerated, gamma=1.0), 12))
    stepper, state = Stepper(problem), (np.zeros(n), papers[0].y_multiplier.copy())
    for now, following in pairwise(papers):
        stepper.step(state, np.array([now.beta]), now.beta / following.beta)
        np.testing.assert_allclose(state[0], now.z, atol=1e-11)
        np.testing.assert_allclose(state[1], following.y_multiplier, atol=1e-11)


def test_a_climbing_penalty_stays_in_the_interval():
    problem = problem_with("norms", 1)
    state, last = (np.zeros(problem.columns), np.zeros(problem.rows)), 1.0
    for report in islice(schedules.climbing(Stepper(problem), state, 1.0), 50):
        beta = 8.0 * report.betas[0]
        assert last < beta < (last * last + last) ** 0.5
        last = beta


@pytest.mark.parametrize("name", ["table", "norms"])
def test_weights_from_any_moves_keep_the_steps_stable(name):
    """The condition is that `A`, between the roots of the penalties and the steps, is no longer
    than 1."""
    stepper, betas = Stepper(problem_with(name, 1)), np.array([3.0])
    (m, n), weights = stepper.problem.A.shape, Weights(stepper)
    for _ in range(3):
        weights.follow(rng.standard_cauchy(n), rng.standard_cauchy(m), betas)
    of_columns, (of_rows,) = stepper.weights
    steps = of_columns / betas.dot(stepper.bounds)
    scaled = stepper.problem.A.scaled(np.sqrt(betas * of_rows), np.sqrt(steps)).to_dense()
    assert of_rows.max() > 10 * of_rows.min()
    assert 0.5 < np.linalg.eigvalsh(scaled.T @ scaled)[-1] <= 1 + 1e-12
