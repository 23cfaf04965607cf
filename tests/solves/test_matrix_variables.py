"""A constant times a large matrix variable solves as its flat twin does."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import iadmm_model as im


@pytest.mark.parametrize("transposed", [False, True])
def test_a_two_stage_program_keeps_the_sparse_factor(transposed):
    rng, scenarios = np.random.default_rng(0), 300
    uses = (
        rng.integers(1, 4, (30, 20)) * (rng.random((30, 20)) < 0.2) + np.eye(20)[np.arange(30) % 20]
    )
    cost, demand = rng.uniform(1, 5, 20), rng.lognormal(3, 0.6, (scenarios, 30))
    margin = uses @ cost * rng.uniform(1.2, 2, 30) / scenarios
    stock = im.Variable((1, 20), nonneg=True)
    if transposed:
        made = im.Variable((30, scenarios), nonneg=True)
        rules, income = [uses.T @ made <= stock.T, made <= demand.T], im.sum(margin @ made)
    else:
        made = im.Variable((scenarios, 30), nonneg=True)
        rules, income = [made @ uses <= stock, made <= demand], im.sum(made @ margin)
    problem = im.Problem(im.Minimize(im.sum(stock @ cost) - income), rules)
    problem.solve()

    A = sp.hstack([-sp.vstack([sp.eye(20)] * scenarios), sp.kron(sp.eye(scenarios), uses.T)])
    bounds = [(0, None)] * 20 + [(0, most) for most in demand.ravel()]
    c = np.append(cost, -np.tile(margin, scenarios))
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(
        linprog(c, A, np.zeros(A.shape[0]), bounds=bounds).fun, 1e-5
    )
    assert problem.solver_stats.newton_iters < 80
