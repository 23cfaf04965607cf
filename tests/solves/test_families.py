"""The paper's six families and the LASSO: each gets its method, and Clarabel's optimum."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from problems.random_expressions import spelled_out

RNG = np.random.default_rng(3)
A, ROOT = RNG.normal(size=(40, 90)), RNG.normal(size=(120, 90))
TRUTH = np.repeat([0.0, 1.0, 0.0, -2.0, 0.0], [30, 4, 30, 3, 23])
b = A @ TRUTH + 0.3 * RNG.normal(size=40)
SINGULAR = sp.random_array((30, 90), density=0.1, random_state=RNG)


def elastic_net(m, x):
    return 0.1 * m.norm1(x) + 0.05 * m.sum_squares(x)


def own(m, name):
    return getattr(m, name, spelled_out(m)[name])


FAMILIES = {
    "lasso": ("IADMM", "dual", lambda m, x: (0.5 * m.sum_squares(A @ x - b) + m.norm1(x), [])),
    "tv": ("IADMM", "dual", lambda m, x: (0.5 * m.sum_squares(A @ x - b) + m.tv(x), [])),
    "svm": (
        "IADMM",
        "primal",
        lambda m, x: (own(m, "hinge")(m.multiply(np.sign(b), A @ x)) / 40 + elastic_net(m, x), []),
    ),
    "square root": ("IADMM", "primal", lambda m, x: (m.norm2(A @ x - b) + elastic_net(m, x), [])),
    "dense qp": (
        "IADMM",
        "primal",
        lambda m, x: (m.quad_form(x, ROOT.T @ ROOT) + TRUTH @ x, [A @ x >= b - 1, A @ x <= b + 1]),
    ),
    "standard qp": (
        "PPPM",
        "primal",
        lambda m, x: (
            m.quad_form(x, m.psd_wrap(SINGULAR.T @ SINGULAR)) + A[0] @ x,
            [A[1:20] @ x == b[1:20], x >= -2, x <= 2],
        ),
    ),
    "rank lasso": (
        "PPPM",
        "primal",
        lambda m, x: (own(m, "rank_loss")(b - A @ x) + 0.2 * m.norm1(x), []),
    ),
}


@pytest.mark.parametrize("name", FAMILIES)
def test_method_and_optimum(name):
    method, route, write = FAMILIES[name]

    def model(m):
        cost, constraints = write(m, m.Variable(90))
        return m.Problem(m.Minimize(cost), constraints)

    problem = model(im)
    explanation = problem.explain()
    assert (explanation.method, explanation.route) == (method, route)
    assert problem.status is None
    assert problem.solve() == pytest.approx(model(cp).solve(cp.CLARABEL), rel=1e-6)
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", method)
    assert problem.objective.value == pytest.approx(problem.value, rel=1e-6)
