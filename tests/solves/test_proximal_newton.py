"""Quadratic models of smooth losses solve them under any constraints, with no cone for a row."""

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp
from scipy.special import expit

import iadmm_model as im
from iadmm_backends import settings
from iadmm_backends.core.triangles import packed
from iadmm_backends.functions.eigenvalues import NegLogDet, NegMatrixEntropy, TraceOfInverse
from iadmm_backends.presolve.proximal_newton import ProximalNewton
from problems import smooth_losses

SAMPLE = smooth_losses.Sample(420, 10)


@pytest.fixture
def parts(monkeypatch):
    """What each round has made. None means that the reduction gave up."""
    made, reduce = [], ProximalNewton.reduce
    monkeypatch.setattr(settings, "PLAIN_MODELLED_FROM", settings.MODELLED_FROM)
    monkeypatch.setattr(ProximalNewton, "reduce", lambda *a: made.append(reduce(*a)) or made[-1])
    return made


@pytest.mark.parametrize("name", smooth_losses.MODELS)
def test_a_few_models_give_the_value_and_the_duals(name, parts):
    ours, theirs = (smooth_losses.problem(cp, name, SAMPLE) for cp in (im, cvxpy))
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=1e-6)
    assert ours.status == "optimal"
    assert 0 < len(parts) <= 20 and all(parts)
    for own, other in zip(ours.constraints, theirs.constraints, strict=True):
        dual = np.reshape(other.dual_value, own.shape)
        assert own.dual_value == pytest.approx(dual, abs=1e-3 * np.abs(dual).max() + 1e-5)


def test_explain_names_them_unless_the_user_has_chosen_the_method():
    problem = smooth_losses.problem(im, "an equation", SAMPLE)
    assert "quadratic models" in " ".join(str(problem.explain()).split())
    assert "quadratic models" not in " ".join(str(problem.explain(finish=False)).split())


def test_a_re_solve_starts_from_the_last_optimum(parts):
    w, total = im.Variable(10), im.Parameter(value=1.0)
    problem = im.Problem(im.Minimize(-im.sum(im.log(SAMPLE.U @ w))), [w >= 0, im.sum(w) == total])
    first, cold = problem.solve(), len(parts)
    total.value = 1.01
    assert problem.solve() == pytest.approx(first - 420 * np.log(1.01), rel=1e-8)
    assert len(parts) - cold <= 4 and all(parts)


@pytest.mark.parametrize(
    ("model", "status"),
    [
        (lambda w: (SAMPLE.logistic(im, w), [SAMPLE.G @ w >= 1, SAMPLE.G.sum(0) @ w <= 1]), "inf"),
        (lambda w: (-im.sum(im.log((SAMPLE.X - 0.5) @ w - 1)), []), "inf"),
        (lambda w: (im.norm1(w), [SAMPLE.logistic(im, w) <= 0.1]), "inf"),
        (lambda w: (-im.sum(im.log(SAMPLE.U @ w)) - im.sum(w), []), "unb"),
    ],
)
def test_a_model_without_an_optimum_is_left_to_the_other_methods(model, status, parts):
    cost, constraints = model(im.Variable(10))
    problem = im.Problem(im.Minimize(cost), constraints)
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert problem.status == {"inf": "infeasible", "unb": "unbounded"}[status]
    assert None in parts


@pytest.mark.parametrize("kind", [NegLogDet, TraceOfInverse, NegMatrixEntropy])
def test_a_function_of_eigenvalues_has_the_derivatives_of_its_values(kind, rng):
    roots, f = rng.normal(size=(2, 4, 9)), kind(2, 4)
    v, move = packed(roots @ roots.swapaxes(1, 2)), 1e-5 * rng.normal(size=f.size)
    rise = f.value(v + move) - f.value(v - move)
    assert 2 * f.derivatives(v)[0] @ move == pytest.approx(rise, rel=1e-6)
    bend = f.derivatives(v + move)[0] - f.derivatives(v - move)[0]
    assert 2 * f.hessian(v).apply(move) == pytest.approx(bend, rel=1e-5, abs=1e-13)


@pytest.mark.parametrize("is_constrained", [False, True])
def test_a_loss_on_wide_sparse_data_takes_newton_steps_without_a_matrix(is_constrained, rng):
    X = sp.random_array((1200, 2000), density=0.01, rng=rng).tocsr()
    signs, w = np.sign(X @ rng.normal(size=2000)), im.Variable(2000)
    limits = [im.sum(w) == 5] * is_constrained
    cost = im.sum(im.logistic(-im.multiply(signs, X @ w))) + 0.5 * im.sum_squares(w)
    problem = im.Problem(im.Minimize(cost), limits)
    problem.solve()
    assert problem.status == "optimal"
    assert [phase.method for phase in problem.solver_stats.phases] == ["projected_newton"]
    gradient = w.value - X.T @ (signs * expit(-signs * (X @ w.value)))
    assert gradient + sum(limit.dual_value for limit in limits) == pytest.approx(0, abs=1e-5)


@pytest.mark.parametrize(("count", "grid"), [(100, 10), (500, 20), (1000, 50)])
def test_likelihoods_far_in_their_tails_do_not_spoil_the_units(count, grid, rng):
    z = rng.standard_t(4, count)
    L = np.exp(-2 * (z[:, None] - np.linspace(z.min(), z.max(), grid)) ** 2)
    w = im.Variable(grid, nonneg=True)
    problem = im.Problem(im.Maximize(im.mean(im.log(L @ w))), [im.sum(w) == 1])
    problem.solve()
    assert problem.status == "optimal"
    # By Jensen's inequality, this bounds what any other weights could gain.
    assert np.log((L / (L @ w.value)[:, None]).mean(axis=0).max()) < 1e-5
