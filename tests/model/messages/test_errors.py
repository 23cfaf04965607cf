"""Bad models and bad data are refused with the cause and the term."""

import warnings

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import iadmm_model as im

x, y, X = im.Variable(3, "x"), im.Variable(name="y"), im.Variable((3, 3), "X")
free = im.Parameter(name="free", value=1.0)


def solve(cost, *constraints, **keywords):
    return im.Problem(im.Minimize(cost), constraints).solve(**keywords)


def message(kind, action):
    with pytest.raises(kind) as caught:
        action()
    return str(caught.value)


@pytest.mark.parametrize(
    ("term", "at", "rule", "rewrite"),
    [
        (im.sqrt(im.sum_squares(x)), "sqrt(sum_squares(x))", "must be concave", "norm2(x)"),
        (im.sqrt(y**2 + 4), "sqrt(square(y) + 4)", "is convex", "norm2(hstack([y, 2]))"),
        (im.log(im.sum(im.exp(x))), "log(sum(exp(x)))", "must be concave", "log_sum_exp(x)"),
        (im.log(1 + im.exp(y)), "log(1 + exp(y))", "increasing", "logistic(y)"),
        (y * im.log(y), "y * log(y)", "must be constant", "-entr(y)"),
        (im.sum_squares(x) / y, "sum_squares(x) / y", "divisor", "quad_over_lin(x, y)"),
        (im.exp(1 / y), "1 / y", "divisor", "inv_pos(y)"),
        (free * im.norm1(x), "free * norm1(x)", "known sign", "nonneg=True"),
        (im.square(abs(y) - 1), "square(abs(y) - 1)", "not monotone", "square(pos("),
        (im.quad_form(x, np.diag([1, -1, 1])), "quad_form(x", "semidefinite", "psd_wrap"),
        (im.exp(y * x[0]), "y * x[0]", "must be constant", ""),
        (-im.norm2(x), "norm2(x)", "concave", ""),
    ],
)
def test_a_dcp_error_shows_the_place_the_rule_and_a_rewrite(term, at, rule, rewrite):
    lines = message(im.DCPError, lambda: solve(im.tv(x) + term + im.huber(y))).splitlines()
    assert at in lines[1]
    assert "tv" not in lines[1]
    assert rule in lines[2]
    assert rewrite in lines[-1]


def test_a_dcp_error_names_the_constraint():
    text = message(im.DCPError, lambda: solve(y, x >= 0, im.norm2(x) == 1))
    assert "Constraint 1, norm2(x) == 1" in text
    assert "Try: norm2(x) <= 1" in text
    assert "At: abs(y)" in message(im.DCPError, lambda: solve(y, abs(y) >= 1))
    assert "must be affine" in message(im.DCPError, lambda: solve(y, im.SOC(y, abs(x))))


def spoiled(shape, value=np.nan):
    data = np.ones(shape)
    data.flat[1] = value
    return data


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: solve(im.norm1(spoiled((2, 3)) @ x) + y**2), "NaN in <matrix 2x3>, at [0, 1]"),
        (lambda: solve(im.norm1(sp.csc_array(spoiled((2, 3))) @ x)), "at [0, 1]"),
        (lambda: solve(im.norm1(aslinearoperator(spoiled((2, 3))) @ x)), "products of"),
        (lambda: solve(im.norm1(spoiled((2, 3), np.inf) @ x)), "an infinite value"),
        (lambda: solve(im.sum_squares(x - spoiled(3))), "term sum_squares(x - [1, nan, 1])"),
        (lambda: solve(im.sum_squares(x - pd.Series([1, None, 2], dtype="Int64"))), "NaN"),
        (lambda: solve(im.norm2(x - np.ma.masked_equal([1, 2, 3], 2))), "masked"),
        (lambda: solve(y**2 + spoiled(3) @ x), "term [1, nan, 1] @ x"),
        (lambda: solve(y**2 + np.nan * im.norm1(x)), "NaN as a factor"),
        (lambda: solve(y**2 + spoiled(3) @ abs(x)), "NaN"),
        (lambda: solve(y**2, y >= 0, x <= spoiled(3)), "constraint 1, x <= [1, nan, 1]"),
        (lambda: solve(y**2, x == spoiled(3, np.inf)), "constraint 0"),
        (lambda: solve(y**2, y + np.nan <= 1), "constraint 0"),
        (lambda: solve(y**2, im.norm2(x) <= np.nan), "constraint 0"),
        (lambda: solve(im.Variable(name="z", bounds=(np.nan, 1))), "a bound of z"),
        (lambda: solve(im.quad_form(x, spoiled((3, 3)))), "NaN"),
        (lambda: solve(im.norm1(x / (free - 1))), "infinite"),
        (lambda: solve(im.huber(y, -free)), "huber"),
        (lambda: solve(im.sum_largest(x, -free)), "sum_largest"),
        (lambda: solve(im.quantile_loss(x, 2 * free)), "tau"),
        (lambda: solve(im.sorted_l1(x, free * np.arange(3))), "weights"),
        (lambda: solve(im.quad_over_lin(x, -free)), "quad_over_lin"),
        (lambda: solve(im.quad_over_lin(x, free - 1)), "quad_over_lin"),
        (lambda: solve(im.norm1(x - im.Parameter(name="unset"))), "unset has no value"),
        (lambda: np.ones((2, 4)) @ x, "of shape (2, 4), and x, of shape (3,)"),
        (lambda: x + np.ones(4), "cannot broadcast x, of shape (3,)"),
        (lambda: im.Minimize(x), "x has shape (3,)"),
        (lambda: im.hstack([x, X]), "hstack cannot join"),
        (lambda: im.sum(x, axis=1), "no axis 1"),
        (lambda: im.reshape(x, (2, 2)), "cannot reshape x"),
        (lambda: im.quad_form(x, np.triu(np.ones((3, 3)))), "symmetric"),
        (lambda: im.Variable(-1), "shape"),
        (lambda: im.Variable(2, bounds=(1, 0)), "above its upper bound"),
        (lambda: im.Parameter(2, "p", value=[1, 2, 3]), "p has shape (2,)"),
        (lambda: im.Parameter(name="p", nonneg=True, value=-1), "p must be nonnegative"),
        (lambda: im.Parameter((2, 2), symmetric=True, value=[[1, 2], [0, 1]]), "symmetric"),
        (lambda: im.Parameter((2, 2), diag=True, value=np.ones((2, 2))), "diagonal"),
        (lambda: im.Parameter(integer=True, value=1.5), "whole numbers"),
        (lambda: im.Parameter(2, boolean=True, value=[0, 2]), "zeros and ones"),
        (lambda: im.Parameter(2, bounds=[0, None], value=[1, -1]), "within its bounds"),
        (lambda: solve(im.norm1(x - spoiled(3, np.inf))), "infinite value in [1, inf, 1]"),
        (lambda: solve(im.hinge(x - spoiled(3))), "NaN in [1, nan, 1]"),
        (lambda: (-2) ** y, "must be positive"),
        (lambda: solve(y**2, tol=0), "tol"),
    ],
)
def test_bad_data_and_shapes(action, words, either_path):
    assert words in message(ValueError, action)


@pytest.mark.parametrize(
    ("action", "feature"),
    [
        (lambda: im.norm(X, 3), "order 3"),
        (lambda: x < 1, "strict"),
        (lambda: solve(y, gp=True), "geometric"),
    ],
)
def test_a_missing_feature_is_named(action, feature):
    assert feature in message(im.UnsupportedError, action)


def test_slips_of_python():
    assert "two constraints" in message(TypeError, lambda: 0 <= y <= 1)
    assert "hstack" in message(TypeError, lambda: im.norm1([y, y]))
    assert "list" in message(TypeError, lambda: im.Problem(im.Minimize(y), y >= 0))
    assert "Minimize" in message(TypeError, lambda: im.Problem(y))
    assert "max_iters" in message(TypeError, lambda: solve(y**2, max_iters=5))
    assert "cannot index x" in message(IndexError, lambda: x[3])


def test_a_vector_minus_a_column_warns_at_the_users_line():
    with pytest.warns(UserWarning, match=r"broadcast to \(3, 3\)") as seen:
        x - np.ones((3, 1))
    assert seen[0].filename == __file__
    with warnings.catch_warnings(action="error"):
        assert (X - np.ones(3) - np.ones((3, 1))).shape == (3, 3)


@pytest.mark.parametrize(
    "action",
    [
        lambda v: v - np.ones((v.size, 1)),
        lambda v: im.outer(v, np.ones(v.size)),
        lambda v: solve(im.sum_squares(im.diag(v) - 1)),
        lambda v: solve(im.norm1(im.diag(v))),
        lambda v: solve(im.norm1(im.diag(v)[0])),
        lambda v: solve(im.sum(im.diag(v) - 1)),
        lambda v: solve(im.lambda_max(im.diag(v))),
        lambda v: im.Variable((v.size, v.size)),
        lambda v: im.broadcast_to(v, (v.size, v.size)),
        lambda v: solve(im.norm1(im.hstack([v, im.sum(v)])[np.full(v.size, -1)])),
    ],
)
def test_what_would_not_fit_is_refused_with_its_size(action):
    assert " GB" in message(MemoryError, lambda: action(im.Variable(1_000_000)))


def test_a_long_diagonal_is_not_written_out_for_a_product():
    v, d = im.Variable(1_000_000), np.linspace(1.0, 2.0, 1_000_000)
    solve(im.sum_squares(im.diag(v) @ d - 1))
    np.testing.assert_allclose(v.value, 1 / d, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-12, 1.0, 1e12])
@pytest.mark.parametrize("kind", [np.asarray, np.float32, sp.csr_array])
def test_the_test_of_definiteness_is_relative(unit, kind, either_path, rng):
    F, w = rng.normal(size=(5, 20)), im.Variable(20)
    singular = unit * F.T @ F
    assert im.quad_form(w, kind(singular)).is_convex()
    assert not im.quad_form(w, kind(singular - 1e-3 * unit * np.eye(20))).is_dcp()


def test_a_refusal_leaves_the_problem_usable():
    z, target = im.Variable(2), im.Parameter(2, value=[1, 2])
    problem = im.Problem(im.Minimize(im.sum_squares(z - target)))
    problem.solve()
    target.value = [np.inf, 0]
    assert "infinite" in message(ValueError, problem.solve)
    np.testing.assert_array_equal(z.value, [1, 2])
    target.value = [3, 4]
    problem.solve()
    np.testing.assert_array_equal(z.value, [3, 4])
