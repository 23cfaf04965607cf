"""Newton steps on the dual, for models that are strictly convex in their variables."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linear_sum_assignment
from scipy.sparse.linalg import spsolve

import iadmm_model as im
from iadmm_backends.functions import legendre
from iadmm_backends.functions.conjugate import Conjugate
from iadmm_backends.functions.legendre import tabled_conjugate
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.linalg import bounded
from iadmm_backends.strategy import estimates

RNG = np.random.default_rng(0)
X = sp.random_array((60, 150), density=0.06, rng=RNG, data_sampler=RNG.standard_normal).tocsr()
Y = X @ RNG.standard_normal(150) + 0.3
SIGNS, COSTS = np.sign(Y), RNG.random((12, 15))


def hinge(cp, scores):
    return cp.sum(cp.pos(1 - cp.multiply(SIGNS, scores)))


def transport(cp, penalty):
    plan = cp.Variable((12, 15), nonneg=True)
    margins = [cp.sum(plan, axis=1) == 1 / 12, cp.sum(plan, axis=0) <= 1 / 14]
    return cp.sum(cp.multiply(COSTS, plan)) + penalty(plan), margins


MODELS = {
    "SVM": lambda cp, w: (hinge(cp, X @ w) + cp.sum_squares(w), []),
    "intercept": lambda cp, w: (hinge(cp, X @ w + cp.Variable()) + cp.sum_squares(w - 0.1), []),
    "elastic net": lambda cp, w: (hinge(cp, X @ w) + cp.sum_squares(w) + cp.norm1(w), [w <= 0.3]),
    "absolute": lambda cp, w: (cp.norm1(X @ w - Y) + cp.sum_squares(w) + cp.sum(w), []),
    "projection": lambda cp, w: (cp.sum_squares(w - 1), [X @ w <= Y, X @ w >= Y - 1, w >= -2]),
    "entropy": lambda cp, w: transport(cp, lambda plan: -0.05 * cp.sum(cp.entr(plan))),
    "squares": lambda cp, w: transport(cp, lambda plan: 20 * cp.sum_squares(plan)),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_dual_steps_alone_find_the_value(name, monkeypatch):
    monkeypatch.setattr(estimates, "dual_pays", lambda problem: True)
    models = (MODELS[name](cp, cp.Variable(150)) for cp in (im, cvxpy))
    ours, theirs = (
        cp.Problem(cp.Minimize(cost), constraints)
        for cp, (cost, constraints) in zip((im, cvxpy), models, strict=True)
    )
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ours.status == "optimal"
    assert ours.solver_stats.num_iters == 0


def moments(w):
    return [DENSE @ w == DENSE @ SIZES]


DENSE, PRICES, SIZES = RNG.random((8, 200)) ** 3, RNG.uniform(0.1, 1, 200), RNG.lognormal(size=200)
FEW_ROWS = {
    "divergence": lambda cp, w: (cp.sum(cp.kl_div(w, PRICES)), moments(w)),
    "bounded": lambda cp, w: (cp.sum(cp.kl_div(w, PRICES)), [*moments(w), w >= 0.3, w <= 4]),
    "with a ridge": lambda cp, w: (cp.sum_squares(w - 1) - cp.sum(cp.entr(w)), moments(w)),
    "nearly linear": lambda cp, w: (-PRICES @ w - cp.sum(cp.entr(w)) / 500, moments(w)),
    "logarithms": lambda cp, w: (-PRICES @ cp.log(w), [DENSE @ w <= DENSE @ SIZES]),
    "roots": lambda cp, w: (-PRICES @ cp.sqrt(w), [DENSE @ w <= DENSE @ SIZES]),
    "delays": lambda cp, w: (PRICES @ cp.inv_pos(w), [DENSE @ w <= DENSE @ SIZES]),
    "water filling": lambda cp, w: (-cp.sum(cp.log(w + SIZES)), [w >= 0, cp.sum(w) == 20]),
    "cubes": lambda cp, w: (cp.sum(cp.abs(w) ** 3), moments(w)),
    "squares": lambda cp, w: (cp.sum_squares(w - PRICES), [*moments(w), w >= 1]),
}


@pytest.mark.parametrize("name", FEW_ROWS)
def test_many_variables_under_few_dense_rows_take_the_dual(name):
    models = (FEW_ROWS[name](cp, cp.Variable(200)) for cp in (im, cvxpy))
    ours, theirs = (
        cp.Problem(cp.Minimize(cost), constraints)
        for cp, (cost, constraints) in zip((im, cvxpy), models, strict=True)
    )
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-6)
    assert ours.status == "optimal"
    assert [phase.method for phase in ours.solver_stats.phases] == ["projected_newton"]
    duals = ours.constraints[0].dual_value, theirs.constraints[0].dual_value
    assert duals[0] == pytest.approx(duals[1], abs=1e-3 * np.abs(duals[1]).max())


def test_a_logarithm_whose_solution_lies_beyond_its_parabola_is_still_right(monkeypatch):
    monkeypatch.setattr(legendre, "_FAR", 1e-2)
    w = im.Variable(200)
    im.Problem(im.Maximize(PRICES @ im.log(w)), [im.sum(w) <= 1]).solve()
    assert w.value == pytest.approx(PRICES / PRICES.sum(), rel=1e-4)


def test_margins_that_disagree_by_their_rounding_take_one_run():
    rows, columns = np.linspace(1, 2, 20), np.linspace(1, 2, 30)
    rows, columns = 1e8 * rows / rows.sum(), 1e8 * columns / columns.sum()
    table = im.Variable((20, 30))
    margins = [im.sum(table, axis=1) == rows * (1 + 1e-11), im.sum(table, axis=0) == columns]
    problem = im.Problem(im.Minimize(im.sum(im.kl_div(table, 1e8 / 600))), margins)
    problem.solve()
    assert problem.status == "optimal"
    assert table.value == pytest.approx(np.outer(rows, columns) / 1e8, rel=1e-8)
    assert problem.solver_stats.num_iters == 0 and problem.solver_stats.newton_iters <= 10


@pytest.mark.parametrize("sweeps", [False, True])
def test_a_nearly_linear_transport_cools_to_the_assignment(sweeps, monkeypatch):
    if sweeps:  # they prove too slow on the way, and a matrix takes over
        monkeypatch.setattr(bounded, "_WORTH_SWEEPS", -1e9)
    costs = np.random.default_rng(1).random((20, 20))
    plan = im.Variable((20, 20))
    cost = im.sum(im.multiply(costs, plan)) - 1e-4 * im.sum(im.entr(plan))
    problem = im.Problem(im.Minimize(cost), [im.sum(plan, axis=k) == 1 for k in (0, 1)])
    assert problem.solve() == pytest.approx(costs[linear_sum_assignment(costs)].sum(), abs=1e-5)
    assert problem.status == "optimal"
    assert sweeps or problem.solver_stats.num_iters == 0


def test_an_infeasible_model_is_left_to_the_other_methods(monkeypatch):
    monkeypatch.setattr(estimates, "dual_pays", lambda problem: True)
    cost, margins = transport(im, lambda plan: -im.sum(im.entr(plan)))
    problem = im.Problem(im.Minimize(cost), [*margins, im.sum(margins[0].args[0]) >= 2])
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert problem.status == "infeasible"


@pytest.mark.parametrize(
    "numbers",
    [
        {"ridge": 2.0, "kink": 1.0, "left": -0.5, "right": -0.5},
        {"kink": 1.0, "left": -2.0, "right": 0.5},
        {"lower": -1.0, "upper": 2.0, "left": 0.5, "right": 0.5},
        {"lower": 1.0},
        {"upper": 1.0},
        {},
    ],
)
def test_a_tabled_conjugate_has_the_prox_of_moreaus_identity(numbers):
    f, v = Piecewise.of(41, **numbers), np.linspace(-6, 6, 41)
    conjugate, is_right = tabled_conjugate(f)
    assert is_right.all()
    assert conjugate.prox(v, 0.7) == pytest.approx(Conjugate(f).prox(v, 0.7))


def test_a_chain_of_equations_is_factored_and_not_swept():
    """The projection on the null space of a band, under a bound that never holds it."""
    n, x = 3000, im.Variable(3000)
    A = sp.diags_array(list(np.poly([0.5] * 4)), offsets=range(5), shape=(n - 4, n)).tocsc()
    target = np.random.default_rng(0).normal(size=n)
    problem = im.Problem(im.Minimize(im.sum_squares(x - target)), [A @ x == 0, x <= 10])
    problem.solve()
    assert "projected_newton" not in [phase.method for phase in problem.solver_stats.phases]
    assert x.value == pytest.approx(target - A.T @ spsolve(A @ A.T, A @ target), abs=1e-5)
