"""The paper's second split: when the planner takes it, and what it finds beside Clarabel."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from iadmm_backends.strategy import projecting

NAME = "Equations by projection"


def standard_qp(cp, n, twist=""):
    rng = np.random.default_rng(0)
    R = sp.random_array((n, n), density=3 / n, rng=rng)
    A = sp.random_array((n // 4, n), density=6 / n, rng=rng).tocsr() + sp.eye_array(n // 4, n)
    A = sp.vstack((A, 3 * A[:5])) if twist in ("dependent", "infeasible") else A
    P, b = sp.csc_array(R.T @ R + sp.eye_array(n) * (twist == "ridge")), A @ rng.random(n)
    b[-1] += twist == "infeasible"
    x = cp.Variable(n)
    cost = cp.quad_form(x, cp.psd_wrap(P)) + rng.normal(size=n) @ x
    return cp.Problem(cp.Minimize(cost), [A @ x == b, x >= 0, x <= 1])


@pytest.fixture
def always(monkeypatch):
    monkeypatch.setattr(projecting, "_obstacle", lambda problem, options: "")


def test_the_planner_takes_it_only_where_a_joint_factor_is_dear():
    assert "cheap" in standard_qp(im, 1000).explain().lost[NAME]
    large = standard_qp(im, 8000)
    assert "step 1 projects" in (account := large.explain()).reason
    assert NAME not in account.lost
    assert "asked for" in large.explain(route="primal").lost[NAME]


@pytest.mark.parametrize("twist", ["", "ridge", "dependent"])
def test_its_steps_alone_find_the_optimum_and_the_multipliers(always, twist):
    ours, theirs = (standard_qp(cp, 200, twist) for cp in (im, cvxpy))
    expected = theirs.solve("CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert ours.solve(finish=False, tol=1e-8) == pytest.approx(expected, rel=1e-7)
    assert (ours.status, ours.solver_stats.newton_iters) == ("optimal", 0)
    assert "step 1 projects" in ours.explain().reason
    if twist != "dependent":
        duals = [problem.constraints[0].dual_value for problem in (ours, theirs)]
        assert duals[0] == pytest.approx(duals[1], abs=1e-4)


def test_equations_that_conflict_are_proved_to(always):
    problem = standard_qp(im, 200, "infeasible")
    with pytest.warns(UserWarning, match="infeasible"):
        problem.solve()
    assert problem.status == "infeasible"
