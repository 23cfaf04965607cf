"""A change that costs many more steps fails here, on any machine. The values are Clarabel's."""

import cvxpy
import pytest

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
