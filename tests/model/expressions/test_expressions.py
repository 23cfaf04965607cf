"""Affine expressions mean what they mean in numpy, as values and once lowered."""

import numpy as np
import pandas as pd
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import iadmm_model as im
from iadmm_model.lowering.forms import Forms

A, B = np.random.default_rng(1).normal(size=(2, 4, 4))
KINDS = [np.asarray, sp.csr_array, sp.coo_matrix, aslinearoperator, pd.DataFrame, np.ndarray.tolist]

# Each is run with numpy and with iadmm_model for `m`; `X` is 4 x 3 and `v` has 4 entries.
OPERATIONS = [
    lambda m, X, v: 2 - X / 4 + v[:3],
    lambda m, X, v: X - v[:, None] + v[0],
    lambda m, X, v: v[0] - 2 * v[-1] + X[1, 2] + v[0] - 3,
    lambda m, X, v: X[::-2, 1:].T / A[0, :2],
    lambda m, X, v: X[A[:, :3] > 0],
    lambda m, X, v: X[[0, 3, 3], [2, 0, 0]] + X[..., 0][[1, 1, 2]],
    lambda m, X, v: m.multiply(A[:, :1], X + 1),
    lambda m, X, v: m.sum(A @ X + X, axis=0) + m.mean(A @ v),
    lambda m, X, v: m.mean(X, axis=1, keepdims=True) - m.sum(X),
    lambda m, X, v: m.reshape(A @ X, (2, 6), order="F") + m.reshape(X, (2, -1), order="C"),
    lambda m, X, v: m.hstack([A @ X, v[:, None], A]),
    lambda m, X, v: m.vstack([X, (A @ v)[1:], A[0, :3]]),
    lambda m, X, v: m.hstack([v, 1.0, X[0, 0]]),
    lambda m, X, v: m.diff(A @ X, 2, axis=0),
    lambda m, X, v: m.diag(A @ v, 1),
    lambda m, X, v: m.diag(X[1:], -1) + m.trace(X[:3]),
    lambda m, X, v: m.convolve(A[0], v + 1),
    lambda m, X, v: m.kron(A[:2], X) + 1,
    lambda m, X, v: m.outer(v, A[0]),
    lambda m, X, v: B @ (A @ (2 * v - X[:, 1] + 1)),
    lambda m, X, v: (A @ X)[::-1] @ B[:3] + A @ m.multiply(B[0], v),
    lambda m, X, v: A[0] @ (B @ X) @ A[1, :3],
    lambda m, X, v: m.multiply(B[0], A @ v + B @ v + X[0, 0])[[3, 0, 0]],
]


def assert_means(write, expected, rng):
    X, v = im.Variable((4, 3)), im.Variable(4)
    X.value, v.value = rng.normal(size=(4, 3)), rng.normal(size=4)
    e, wanted, forms = write(X, v), expected(X.value, v.value), Forms()
    assert e.shape == wanted.shape
    assert e.is_affine()
    np.testing.assert_allclose(e.value, wanted, atol=1e-12)
    form = forms.of(e)
    point = np.concatenate([leaf.value.ravel() for leaf in forms.columns])
    matrix = form.linear.operator(forms.width)
    lowered = (matrix @ point).reshape(e.shape) + (0 if form.offset is None else form.offset)
    np.testing.assert_allclose(lowered, wanted, atol=1e-12)
    probe = rng.normal(size=e.size)
    assert matrix.rmatvec(probe) @ point == pytest.approx(probe @ (matrix @ point))


@pytest.mark.parametrize("operation", OPERATIONS)
def test_operations_follow_numpy(operation, either_path, rng):
    assert_means(lambda X, v: operation(im, X, v), lambda X, v: operation(np, X, v), rng)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_matrix_multiplies_from_either_side(kind, either_path, rng):
    def products(M, X, v):
        return (M @ X + (X.T @ M).T)[:, 0] + M @ v - (v + 1) @ M

    assert_means(lambda X, v: products(kind(A), X, v), lambda X, v: products(A, X, v), rng)


@pytest.mark.parametrize("kind", [sp.csr_array, sp.csc_matrix, pd.DataFrame, np.ndarray.tolist])
def test_every_kind_of_matrix_adds_and_compares_from_either_side(kind):
    X, M = im.Variable((4, 4), value=B), kind(A)
    np.testing.assert_allclose((M - X).value, A - B)
    np.testing.assert_allclose((X + M).value, A + B)
    np.testing.assert_allclose(im.multiply(M, X).value, A * B)
    np.testing.assert_allclose((M <= X).violation(), np.maximum(A - B, 0))
    np.testing.assert_allclose((M == X).violation(), np.abs(A - B))


@pytest.mark.parametrize("dtype", [bool, np.uint8, np.int64, np.float32, object])
def test_data_of_any_real_type_is_a_real_number(dtype):
    M, x = np.ones((2, 300), dtype), im.Variable(300, value=np.ones(300, dtype))
    np.testing.assert_array_equal((M @ -x).value, [-300.0, -300.0])


@pytest.mark.parametrize("axis", [0, 1])
def test_running_sums(axis, either_path):
    X = im.Variable((4, 4))
    im.Problem(im.Minimize(im.sum_squares(im.cumsum(X, axis) - A))).solve()
    np.testing.assert_allclose(X.value, np.diff(A, axis=axis, prepend=0), atol=1e-5)


def test_a_linear_operator_is_never_formed():
    n = 200_000  # as a matrix, 320 GB
    shift = LinearOperator((n, n), lambda v: np.roll(v, 1), lambda v: np.roll(v, -1), dtype=float)
    x, y = im.Variable(n), np.cos(np.arange(n))
    im.Problem(im.Minimize(im.sum_squares(shift @ x - y) + im.sum_squares(x))).solve()
    np.testing.assert_allclose(x.value, np.roll(y, -1) / 2, atol=1e-5)


def test_a_matrix_times_a_matrix_variable_forms_no_kronecker_product(rng):
    M, X = rng.normal(size=(300, 200)), im.Variable((200, 1000))
    problem = im.Problem(im.Minimize(im.sum_squares(M @ X - 1)))
    np.testing.assert_array_equal(problem._lowered().components[0].composite.A.inner.array, M)


def test_signs_and_curvatures():
    x, positive = im.Variable(2), im.Parameter(nonneg=True)
    for e, curvature, sign in (
        (positive * 2, "CONSTANT", "NONNEGATIVE"),
        (x + positive, "AFFINE", "UNKNOWN"),
        (im.square(im.pos(x) + 1), "CONVEX", "NONNEGATIVE"),
        (im.square(im.pos(x) - 1), "UNKNOWN", "NONNEGATIVE"),
        (im.abs(-im.exp(x)), "CONVEX", "NONNEGATIVE"),
        (-positive * im.norm1(x), "CONCAVE", "NONPOSITIVE"),
        (im.Parameter() * im.norm1(x), "UNKNOWN", "UNKNOWN"),
        (np.array([1, -1]) @ im.abs(x), "UNKNOWN", "UNKNOWN"),
        (im.quad_form(x, -np.eye(2)), "CONCAVE", "NONPOSITIVE"),
        (im.inv_pos(im.sqrt(x)), "CONVEX", "NONNEGATIVE"),
    ):
        assert (e.curvature, e.sign) == (curvature, sign), e


def test_text_reads_as_it_was_written():
    x, y = im.Variable(4, "x"), im.Variable(name="y")
    assert (
        str(im.norm1(A @ x - y) + 2 * (y - x[0])) == "norm1(<matrix 4x4> @ x - y) + 2 * (y - x[0])"
    )
    assert str(im.diff(x)[1:] >= 0) == "diff(x)[1:] >= 0"
    assert len(str(sum(x[k % 4] for k in range(5000)))) < 400


def test_deep_and_shared_expressions_need_no_recursion():
    x = deep = shared = im.Variable(value=1.0)
    for _ in range(3000):
        deep = im.hstack([deep])[0] + 1
    for _ in range(200):
        shared = 0.5 * (shared + shared)
    assert (deep.value, shared.value, deep.sign) == (3001, 1, "UNKNOWN")
    assert len(str(deep) + str(shared)) < 3000
    im.Problem(im.Minimize(im.square(deep) + im.square(shared))).solve()
    assert x.value == pytest.approx(-1500)


def test_each_step_of_a_recurrence_may_be_constrained():
    u, level, caps = im.Variable(300), 0, []
    for t in range(300):
        level = level + u[t]
        caps.append(level <= 0.5 * (t + 1))
    im.Problem(im.Minimize(im.sum_squares(u - 1)), caps).solve()
    np.testing.assert_allclose(u.value, 0.5, atol=1e-3)


def test_block_joins_as_numpy_does(rng):
    a = rng.normal(size=(2, 3, 2))
    for nested in (
        lambda x: x,
        lambda x: [x[0, 0], 1.0, x[1, 1, 1]],
        lambda x: [[[x, a]], [[x[0], x[1]]]],
    ):
        np.testing.assert_array_equal(
            im.block(nested(im.Variable(a.shape, value=a))).value, np.block(nested(a))
        )
    assert im.block([im.Variable(), 1]).shape == (2,)
    with pytest.raises(ValueError, match="depths"):
        im.block([[im.Variable()], 1])


def test_cvar_along_an_axis(rng):
    a = rng.normal(size=(8, 3))
    x, worst = im.Variable(a.shape, value=a), np.sort(a, axis=0)[-2:].mean(axis=0, keepdims=True)
    np.testing.assert_allclose(im.cvar(x, 0.75, axis=0, keepdims=True).value, worst)
    np.testing.assert_allclose(im.cvar(x, 0.75).value, np.sort(a, axis=None)[-6:].mean())
