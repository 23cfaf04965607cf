"""A change that costs many more steps fails here, on any machine. The values are Clarabel's."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from problems.representative import MODELS

# In Newton steps, with room of about a third. Lower a budget when you beat it.
IADMM_STEPS_A_NEWTON_STEP = 20
BUDGETS = {
    "small_lasso": 9,
    "wide_lasso": 21,
    "sparse_lasso": 17,
    "elastic_net": 9,
    "tv_denoising": 3,
    "tv_least_squares": 49,
    "elastic_net_svm": 84,
    "square_root_elastic_net": 35,
    "dense_qp": 13,
    "rank_lasso": 71,
    "nonnegative_least_squares": 9,
    "least_absolute_deviations": 55,
    "minimax_fit": 39,
    "huber_fit": 13,
    "fit_in_a_ball": 19,
    "group_lasso": 24,
    "sparse_logistic": 12,
    "multinomial": 32,
    "poisson": 17,
    "basis_pursuit": 15,
    "dense_lp": 21,
    "transport": 23,
    "sparse_qp": 20,
    "markowitz": 11,
    "value_at_risk": 35,
    "kelly_bet": 31,
    "maximum_entropy": 31,
    "control": 33,
    "trend_filter": 48,
    "image_denoising": 51,
    "second_order_cones": 40,
    "geometric_program": 37,
}


@pytest.mark.parametrize("name", MODELS)
def test_the_right_value_within_the_budget(name):
    problem, expected = MODELS[name](im), MODELS[name](cvxpy).solve(solver="CLARABEL")
    assert problem.solve() == pytest.approx(expected, rel=2e-6)
    assert problem.status == "optimal"
    stats = problem.solver_stats
    assert stats.num_iters / IADMM_STEPS_A_NEWTON_STEP + stats.newton_iters <= BUDGETS[name]


def test_a_lasso_that_nearly_interpolates_soon_takes_the_barrier():
    rng, x = np.random.default_rng(1), im.Variable(2100)
    A = sp.random_array((700, 2100), density=0.015, rng=rng, data_sampler=rng.standard_normal)
    b = rng.normal(size=700)
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - b) / 2 + 0.01 * im.norm1(x)))
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.newton_iters < 80
    residual = b - A @ x.value  # scaled to be feasible for the dual, it gives a lower bound
    y = residual * min(0.01 / np.abs(A.T @ residual).max(), 1.0)
    assert problem.value == pytest.approx(b @ y - y @ y / 2, rel=1e-4)
    assert np.count_nonzero(x.value) <= 700
