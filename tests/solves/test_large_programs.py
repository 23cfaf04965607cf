"""Sparse LPs and QPs reach the barrier early, and it takes few steps."""

import cvxpy
import numpy as np
import pytest

import iadmm_model as im
from problems import cone_programs, datasets, large_programs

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


def test_a_solve_goes_on_after_iadmm_has_given_up_its_factor(monkeypatch):
    monkeypatch.setattr("iadmm_backends.strategy.workspace._ONE_SYSTEM_FROM", 0)
    t = np.linspace(0, 1, 300)

    def smoother(cp, fixes):
        x = cp.Variable(t.size)
        cost = cp.sum(cp.huber(x - fixes, 0.1))
        return cp.Problem(cp.Minimize(cost), [cp.diff(x, 2) >= 0])

    fixes = im.Parameter(t.size)
    problem = smoother(im, fixes)
    for wave in (7, 9):
        fixes.value = np.sin(wave * t)
        expected = smoother(cvxpy, fixes.value).solve(solver="CLARABEL")
        assert problem.solve(finish="interior_point") == pytest.approx(expected, rel=2e-6)


@pytest.mark.usefixtures("data_dir")
def test_a_proved_point_outlasts_the_steps_that_lose_their_accuracy():
    """Clarabel and ECOS agree on the value."""
    program = cone_programs.ConeProgram.read(datasets.folder("cones") / "conic/nql60.npz")
    problem, _ = program.model(im)
    problem.solve(max_iter=400)
    assert problem.status == "optimal"
    assert problem.value == pytest.approx(-0.93505293712, rel=1e-6)
