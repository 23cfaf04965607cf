"""Products keep their factors, however they were written, and stay the same linear maps."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import linprog

import iadmm_model as im
from iadmm_backends.operators.outer_products import OuterProducts
from iadmm_model.lowering.forms import Forms

PRODUCTS = {
    "from the left": lambda L, R, w: L @ im.diag(w) @ R.T,
    "from the right": lambda L, R, w: L @ (im.diag(2 * w[::-1]) @ R.T),
    "scaled rows": lambda L, R, w: L @ im.multiply(w[:, None], R.T),
    "scaled columns": lambda L, R, w: im.multiply(L, w[None]) @ R.T,
    "above the diagonal": lambda L, R, w: L @ im.diag(w[1:], 1) @ R.T,
    "below the diagonal": lambda L, R, w: L @ im.diag(w[2:], -2) @ R.T,
    "two weights an entry": lambda L, R, w: L @ im.diag(w + w[::-1]) @ R.T,
}


@pytest.mark.parametrize("is_sparse", [False, True])
@pytest.mark.parametrize("name", PRODUCTS)
def test_a_weighted_sum_of_outer_products_is_the_same_map(rng, name, is_sparse):
    L, R = rng.standard_normal((14, 500)), rng.standard_normal((11, 500))
    if is_sparse:
        L = sp.csr_array(L * (rng.random(L.shape) < 0.4))
    w = im.Variable(500, value=rng.standard_normal(500))
    product = PRODUCTS[name](L, R, w)
    found = Forms().of(product).linear.times(w.value)
    np.testing.assert_allclose(found, product.value.ravel(), atol=1e-10)


def test_a_long_design_takes_memory_like_its_data(rng):
    V, w = rng.standard_normal((20_000, 20)), im.Variable(20_000)
    tracemalloc.start()
    problem = im.Problem(im.Minimize(im.sum_squares(V.T @ im.diag(w) @ V - np.eye(20))), [w >= 0])
    problem._lowered()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * V.nbytes
    assert "sum of outer products" in " ".join(problem.explain().summary().split())


def test_outer_products_are_their_matrix(rng):
    L, R, v, u = (rng.standard_normal(shape) for shape in ((3, 7), (4, 7), 7, 12))
    A, M = (
        OuterProducts(L, R),
        np.column_stack([np.kron(a, b) for a, b in zip(L.T, R.T, strict=True)]),
    )
    np.testing.assert_allclose(A @ v, M @ v)
    np.testing.assert_allclose(A.rmatvec(u), u @ M)
    np.testing.assert_allclose(A.row_norms(v), np.linalg.norm(M * v, axis=1))
    np.testing.assert_allclose(A.column_norms(u), np.linalg.norm(M.T * u, axis=1))
    np.testing.assert_allclose(A.columns(np.array([1, 4])).to_dense(), M[:, [1, 4]])


def test_a_thin_factor_in_a_constraint_gets_a_variable(rng):
    X, n = rng.standard_normal((12, 330)), 330
    w, y = im.Variable(n), im.Parameter(12, value=rng.standard_normal(12))
    problem = im.Problem(im.Minimize(im.norm1(w)), [im.norm_inf(X.T @ (y - X @ w)) <= 2])
    assert "variable of its own" in " ".join(problem.explain().summary().split())
    # The linear program in w = u - v and the residual.
    cost, rows = np.append(np.ones(2 * n), np.zeros(12)), np.hstack([np.zeros((n, 2 * n)), X.T])
    limits = np.vstack([rows, -rows]), np.full(2 * n, 2.0)
    bounds = [(0, None)] * (2 * n) + [(None, None)] * 12
    for factor in (1, 2):
        y.value = factor * y.value
        expected = linprog(cost, *limits, np.hstack([X, -X, np.eye(12)]), y.value, bounds)
        assert problem.solve(requires_grad=True) == pytest.approx(expected.fun)
    w.gradient = np.sign(w.value) * (abs(w.value) > 1e-7)
    problem.backward()
    np.testing.assert_allclose(y.gradient, expected.eqlin.marginals, atol=1e-6)


def test_a_smooth_loss_keeps_the_product_of_the_factors(rng):
    F, x = rng.standard_normal((600, 10)), im.Variable(600)
    problem = im.Problem(im.Minimize(im.sum_squares(F @ (F.T @ x) - 1) + im.norm1(x)))
    assert "Reductions" not in problem.explain().summary()


@pytest.mark.parametrize("spelling", ["sparse", "dense", "helper", "epigraph"])
def test_absolute_differences_are_a_total_variation(rng, spelling):
    y, weight = rng.standard_normal(200), im.Parameter(nonneg=True, value=0.4)
    x, t, D = im.Variable(200), im.Variable(199), 2 * np.diff(np.eye(200), axis=0)
    size, rules = {
        "sparse": (im.norm1(sp.csr_array(D) @ x), []),
        "dense": (im.norm1(D @ x), []),
        "helper": (im.norm1(t), [t == D @ x]),
        "epigraph": (im.sum(t), [D @ x <= t, -t <= D @ x]),
    }[spelling]
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(x - y) + weight * size), rules)
    for weight.value in (0.4, 0.1):
        problem.solve()
        assert problem.solver_stats.num_iters == 1
        # These are the optimality conditions: x - y + D's = 0, for a subgradient s.
        s, jumps = np.cumsum(x.value - y)[:-1] / 2, D @ x.value
        assert abs(s).max() <= weight.value + 1e-12
        np.testing.assert_allclose(s * jumps, weight.value * abs(jumps), atol=1e-12)
        if spelling == "epigraph":
            np.testing.assert_allclose(rules[0].dual_value - rules[1].dual_value, s, atol=1e-12)
            continue
        np.testing.assert_array_equal(problem.support(size), jumps != 0)
        if rules:
            np.testing.assert_allclose(rules[0].dual_value, -s, atol=1e-12)


def test_uneven_weights_on_the_jumps_are_kept(rng):
    y, weights = rng.standard_normal(60), im.Parameter(59, nonneg=True, value=np.ones(59))
    x, t = im.Variable(60), im.Variable(59)
    rules = [im.diff(x) <= t, -t <= im.diff(x)]
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(x - y) + weights @ t), rules)
    for weights.value in (np.ones(59), np.linspace(0.1, 1, 59)):
        problem.solve(tol=1e-9)
        s, jumps = np.cumsum(x.value - y)[:-1], np.diff(x.value)
        np.testing.assert_allclose(s * jumps, weights.value * abs(jumps), atol=1e-7)


@pytest.mark.parametrize("noise", [0.0, 1e-3])
def test_a_gram_matrix_of_low_rank_is_factored_again(rng, noise):
    X, y, n = rng.standard_normal((12, 300)), rng.standard_normal(12), 300
    G = X.T @ X
    G[1, 2] += noise  # one more in the rank, at a place that is not sampled
    x, c = im.Variable(n), X.T @ y
    rule = G @ x <= 1 + abs(c)
    problem = im.Problem(im.Minimize(-c @ x), [rule, x >= 0, x <= 1])
    expected = linprog(-c, G, 1 + abs(c), bounds=(0, 1))
    assert "low rank" in " ".join(str(problem.explain()).split())
    assert problem.solve() == pytest.approx(expected.fun)
    np.testing.assert_allclose(rule.dual_value, -expected.ineqlin.marginals, atol=1e-5)
