"""Sparse LPs and QPs reach the barrier early, and it takes few steps."""

import cvxpy
import pytest

import iadmm_model as im
from problems import large_programs

# The share of the full size, and the most steps of IADMM and of the barrier.
BUDGETS = {
    "two_stage": (0.03, 20, 20),
    "multicommodity": (0.1, 20, 18),
    "dc_dispatch": (0.05, 20, 30),
    "huber_smoother": (0.03, 20, 14),
    "shipping": (0.01, 20, 22),
    "sparse_l1_svm": (0.2, 400, 14),
}


@pytest.mark.parametrize("name", BUDGETS)
def test_the_value_is_the_peers_within_a_budget_of_steps(name):
    model, (share, opening, barrier) = getattr(large_programs, name), BUDGETS[name]
    problem = model(im, share)
    problem.solve()
    expected = model(cvxpy, share).solve(solver="CLARABEL", canon_backend="SCIPY")
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(expected, rel=2e-6)
    phases = problem.solver_stats.phases
    assert sum(p.iterations for p in phases if p.method in ("iadmm", "pppm")) <= opening
    assert 0 < sum(p.iterations for p in phases if p.method == "interior_point") <= barrier
