"""The user's data: what is copied, borrowed and refused, and what may stand left of an operator."""

import copy
import operator
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
import xarray as xr
from scipy.sparse.linalg import aslinearoperator

import iadmm_model as im
from iadmm_model.expressions import definiteness, ownership
from iadmm_model.expressions.selection import Signed
from iadmm_model.expressions.traits import NONNEG

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_matrix]


def fit(A, b):
    x = im.Variable(A.shape[1])
    return im.Problem(im.Minimize(im.sum_squares(A @ x - b)))


def least(A, b):
    return pytest.approx(np.linalg.lstsq(A.toarray() if sp.issparse(A) else A, b)[1][0], rel=1e-6)


def entries(A):
    return A.data if sp.issparse(A) else A.ravel("K")


@pytest.fixture
def borrowing(monkeypatch):
    monkeypatch.setattr(ownership, "COPIED", 10_000)


@pytest.mark.parametrize("shape", [(5,), (10_001,), (101, 101)])
def test_a_buffer_may_be_reused_for_the_next_term(shape, borrowing):
    x, target, cost = im.Variable(shape), np.zeros(shape), 0
    for level in (1, 2):
        target.flat[3] = level
        cost = cost + im.sum_squares(x - target)
    assert im.Problem(im.Minimize(cost)).solve() == pytest.approx(0.5)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_copied_matrix_keeps_its_entries(layout, rng):
    A, b = layout(rng.normal(size=(300, 40))), rng.normal(size=300)
    problem, before = fit(A, b), least(A, b)
    for _ in range(2):
        entries(A)[7] += 100
        assert problem.solve() == before
        assert problem.objective.value == before
        assert fit(A, b).solve() == least(A, b)


def test_a_loop_copies_its_matrix_once(rng):
    A = rng.normal(size=(300, 40))
    first, second = (A.T @ im.Variable(300) for _ in range(2))
    assert first.args[0].data is second.args[0].data
    assert not np.shares_memory(first.args[0].data, A)


def test_a_value_is_not_the_models_own_array():
    constant = im.Constant(np.ones(3))
    constant.value[:] = 5
    im.power(constant, 1).value[:] = 5
    assert im.Problem(im.Minimize(im.sum(constant))).solve() == 3


def test_a_million_entries_are_copied_and_more_are_borrowed():
    for rows, shared in ((1000, False), (1001, True)):
        A = np.zeros((rows, 1000))
        assert np.shares_memory((A @ im.Variable(1000)).args[0].data, A) == shared


EDITS = {
    "one entry": lambda v: v.put(7, v[7] + 1e-9),
    "two signs": lambda v: v.put([7, 9], -v[[7, 9]]),
    "a swap": lambda v: v.put([7, 9], v[[9, 7]]),
    "the last": lambda v: v.put(-1, 0.5),
}


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_any_change_of_a_borrowed_matrix_between_solves_is_refused(layout, edit, borrowing, rng):
    A, b = layout(rng.normal(size=(600, 40))), rng.normal(size=600)
    problem, original = fit(A, b), entries(A).copy()
    assert problem.solve() == least(A, b)
    EDITS[edit](entries(A))
    for _ in range(2):
        with pytest.raises(ValueError, match=r"Changed data: <matrix 600x40>.*Parameter"):
            problem.solve()
    assert fit(A, b).solve() == least(A, b)
    entries(A)[:] = original
    assert problem.solve() == least(A, b)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_model_with_parameters_takes_a_copy_at_its_first_solve(layout, borrowing, rng):
    A, b = layout(rng.normal(size=(600, 40))), im.Parameter(600, value=rng.normal(size=600))
    problem, original = fit(A, b), A.copy()
    for _ in range(2):
        b.value = rng.normal(size=600)
        assert problem.solve() == least(original, b.value)
        assert problem.objective.value == least(original, b.value)
        entries(A)[:] = 0


def test_swapped_rows_and_moved_sparse_entries_are_noticed(borrowing, rng):
    A = rng.integers(2, size=(600, 40)).astype(float)
    S = sp.csr_array(A)
    problems = [fit(A, np.ones(600)), fit(S, np.ones(600))]
    for problem in problems:
        problem.solve()
    A[[1, 2]] = A[[2, 1]]
    S.indices[np.flatnonzero(np.diff(S.indices) > 1)[5]] += 1
    for problem in problems:
        with pytest.raises(ValueError, match="Changed data"):
            problem.solve()


@pytest.mark.parametrize("part", [np.s_[:], np.s_[17], np.s_[:, 17]])
@pytest.mark.parametrize("layout", LAYOUTS[:2])
def test_a_borrowed_buffer_that_is_reused_is_refused(layout, part, borrowing, rng):
    A, x = layout(rng.normal(size=(600, 400))), im.Variable(400)
    first = im.sum_squares(A @ x - 1)
    A[part] *= -1
    with pytest.raises(ValueError, match="Changed data"):
        im.Problem(im.Minimize(first + im.sum_squares(A @ x - 1))).solve()


@pytest.mark.parametrize("term", [lambda P, x: im.sum(P @ im.square(x)), lambda P, x: x @ P @ x])
def test_a_sign_that_was_read_from_a_borrowed_matrix_cannot_go_stale(term, borrowing):
    P, x = np.eye(200), im.Variable(200)
    problem = im.Problem(im.Minimize(term(P, x)), [im.abs(x) <= 1])
    P[1, 1] = -1
    with pytest.raises(ValueError, match="Changed data"):
        problem.solve()


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda thing: pickle.loads(pickle.dumps(thing))])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_copy_of_a_problem_owns_what_was_borrowed(clone, layout, borrowing, rng):
    A, b = layout(rng.normal(size=(40, 600))), rng.normal(size=600)
    problem, before = fit(im.Constant(A).T, b), least(A.T, b)
    problem.solve()
    twin = clone(problem)
    entries(A)[:] = 0
    assert twin.solve() == before


@pytest.mark.parametrize("kind", [im.Constant, lambda M: im.Parameter(M.shape, value=M)])
def test_a_linear_operator_is_followed(kind, rng):
    A, b = rng.normal(size=(30, 5)), rng.normal(size=30)
    problem = fit(kind(aslinearoperator(A.T)).T, b)
    for _ in range(2):
        assert problem.solve() == least(A, b)
        A[3, 2] += 50


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_parameter_follows_its_own_value_and_not_the_array_it_came_from(layout, borrowing, rng):
    A, b = layout(rng.normal(size=(300, 40))), rng.normal(size=300)
    M, before = im.Parameter(A.shape, value=A), least(A, b)
    problem = fit(M, b)
    entries(A)[:] = 0
    assert problem.solve() == before
    entries(M.value)[7] += 100
    assert problem.solve() == least(M.value, b)


def test_a_parameter_that_is_edited_in_place_is_checked_again():
    x, P = im.Variable(2), im.Parameter((2, 2), "P", np.eye(2), PSD=True)
    w = im.Parameter(2, "w", np.ones(2), nonneg=True)
    problem = im.Problem(im.Minimize(im.quad_form(x, P) + w @ im.abs(x)), [x >= 1])
    assert problem.solve() == pytest.approx(4)
    P.value[0, 0] = -1
    with pytest.raises(ValueError, match="P must be positive semidefinite"):
        problem.solve()
    P.value[0, 0], w.value[0] = 2, -1
    with pytest.raises(ValueError, match="w must be nonnegative"):
        problem.solve()
    w.value[0] = 3
    assert problem.solve() == pytest.approx(7)


@pytest.mark.parametrize(
    "kind", [im.Constant, lambda M: im.Parameter((2, 2), value=M, nonneg=True)]
)
@pytest.mark.parametrize("form", ["csr", "csc", "coo"])
@pytest.mark.parametrize(
    "values", [[3.0, -2.0, 1.0], [3, -2, 1], [True] * 3, np.array([200, 57, 1], np.uint8)]
)
def test_sparse_duplicates_count_as_in_toarray(kind, form, values):
    places = (([0, 0, 1], [0, 0, 1]),) if form == "coo" else ([0, 0, 1], [0, 2, 3])
    W, X = getattr(sp, f"{form}_array")((values, *places), shape=(2, 2)), im.Variable((2, 2))
    np.testing.assert_array_equal(W.toarray(), np.eye(2))
    cost = im.sum(im.multiply(kind(W), im.square(X - 1))) + im.quad_form(X[0] - 1, W)
    assert im.Problem(im.Minimize(cost), [X == 0]).solve() == pytest.approx(4)
    assert W.data.size == 3


OPERATORS = [operator.add, operator.sub, operator.le, operator.ge, operator.eq, operator.matmul]


@pytest.mark.parametrize("apply", OPERATORS)
def test_masked_entries_are_refused_with_what_to_write(apply):
    x, b = im.Variable(3), np.ma.masked_equal([1, 2, 3], 2)
    for pair in ((x, b), (b, x), (x, [b, b, b]), (x, list(b))):
        with pytest.raises(ValueError, match=r"masked.*compressed.*filled"):
            apply(*pair)
    with pytest.raises(ValueError, match="masked"):
        im.Parameter(3, value=b)


@pytest.mark.parametrize("apply", OPERATORS)
@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        (pl.Series, (3,)),
        (pl.DataFrame, (3, 3)),
        (pd.Series, (3,)),
        (xr.DataArray, (3,)),
        (xr.DataArray, (3, 3)),
        (np.ma.array, (3,)),
    ],
)
def test_labelled_arrays_work_on_either_side(apply, kind, shape, rng):
    def outcome(result):
        return result.violation() if isinstance(result, im.Constraint) else result.value

    M, x = rng.normal(size=shape), im.Variable(shape, value=rng.normal(size=shape))
    np.testing.assert_allclose(outcome(apply(kind(M), x)), outcome(apply(M, x)))
    np.testing.assert_allclose(outcome(apply(x, kind(M))), outcome(apply(x, M)))
    np.testing.assert_allclose((kind(M) * im.Parameter(value=2)).value, 2 * M)
    if len(shape) == 1:  # between themselves, they do what they did
        np.testing.assert_allclose(np.asarray(apply(kind(M), kind(M)), float), apply(M, M))


EMPTIED = {
    "a Parameter": lambda x: im.Parameter(value=0.0),
    "zero weights": lambda x: np.zeros(3) @ x,
    "zero rows": lambda x: np.zeros((2, 3)) @ x,
    "an empty sparse matrix": lambda x: sp.csr_array((2, 3)) @ x,
    "a difference": lambda x: x - x,
    "no entries": lambda x: im.sum(x[:0]),
    "a zero Parameter": lambda x: im.Parameter(value=0.0) * im.sum(x),
}


@pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
@pytest.mark.parametrize("simplex", [False, True])
@pytest.mark.parametrize("cost", [im.sum, lambda x: im.sum_squares(x + 1) - 3])
@pytest.mark.parametrize("emptied", EMPTIED)
def test_an_equality_with_no_variable_left(emptied, cost, simplex):
    x, level = im.Variable(3), im.Parameter()
    constraints = [EMPTIED[emptied](x) == level, x >= 0] + [im.sum(x) == 3] * simplex
    problem = im.Problem(im.Minimize(cost(x)), constraints)
    best = cost(im.Constant(np.full(3, float(simplex)))).value
    for level.value in (0.3, 0.0, -0.3):
        assert problem.solve() == pytest.approx(np.inf if level.value else best, abs=1e-5)


@pytest.mark.parametrize("kind", [np.asarray, sp.csr_array, aslinearoperator, "Parameter"])
@pytest.mark.parametrize("n", [2, 400])
@pytest.mark.parametrize("block", [[[1, 0], [0, -1]], [[1, 2], [2, 1]], [[1, 1.001], [1.001, 1]]])
def test_an_indefinite_matrix_in_psd_wrap_is_named(kind, n, block):
    P, x = np.eye(n), im.Variable(n)
    P[:2, :2] = block
    P = im.Parameter((n, n), value=P) if kind == "Parameter" else kind(P)
    with pytest.raises(im.DCPError, match=r"psd_wrap\(.*not positive semidefinite"):
        im.Problem(im.Minimize(im.quad_form(x, im.psd_wrap(P)) + im.sum(x))).solve()


@pytest.mark.parametrize("P", [np.diag([1, -1e-12]), np.array([[1, 1 + 1e-7], [1 + 1e-7, 1]])])
def test_psd_wrap_overlooks_rounding(P):
    x = im.Variable(2)
    problem = im.Problem(im.Minimize(im.quad_form(x, im.psd_wrap(P))), [x >= 1, x <= 2])
    assert problem.solve() == pytest.approx(P.sum(), rel=1e-6)


@pytest.mark.parametrize("edit", EDITS)
@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("target", [np.ones(600), im.Parameter(600, value=np.ones(600))])
def test_any_change_before_the_first_solve_is_refused(layout, edit, target, borrowing, rng):
    A = layout(rng.normal(size=(600, 40)))
    problem = fit(A, target)
    problem.variables()[0].value = np.ones(40)
    EDITS[edit](entries(A))
    for use in (problem.solve, lambda: problem.objective.value):
        with pytest.raises(ValueError, match="Changed data"):
            use()


@pytest.mark.parametrize("layout", LAYOUTS[:2])
def test_one_pass_gives_the_checksum_and_the_norms(layout, rng):
    A = layout(rng.normal(size=(700, 450)))
    checksum, norms = ownership.survey(A)
    assert checksum == ownership.checksum(A) == ownership.checksum(A.T)
    np.testing.assert_allclose(norms, np.linalg.norm(A, axis=0))


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("kept", [0, 10**6])
def test_two_threads_on_a_borrowed_matrix_equal_single_solves(layout, kept, borrowing, monkeypatch):
    monkeypatch.setattr(ownership, "KEPT", kept)
    for seed in range(3):
        rng = np.random.default_rng(seed)
        A, b = layout(rng.normal(size=(40, 300))), rng.normal(size=40)
        x, w = im.Variable(300), im.Parameter(nonneg=True)
        problem = im.Problem(im.Minimize(im.sum_squares(A @ x - b) / 2 + w * im.norm1(x)))
        weights = np.abs(A.T @ b).max() * rng.uniform(0.3, 1, 8)
        found = problem.solve_many({w: weights}, workers=2)
        for w.value, value in zip(weights, found.value, strict=True):
            assert problem.solve() == pytest.approx(value, rel=2e-6)


def with_least_eigenvalue(least, n, rng):
    Q = np.linalg.qr(rng.normal(size=(n, n)))[0]
    P = Q * np.r_[least, np.logspace(-2, 2, n - 1)] @ Q.T
    return (P + P.T) / 2


KINDS = [np.asarray, sp.csr_array, aslinearoperator, lambda P: im.Parameter(P.shape, value=P)]


@pytest.mark.parametrize("formed", [0, 2000])
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("least", [-0.05, -1e-5, 0.0])
def test_a_wrapped_matrix_gives_no_false_optimum(kind, least, formed, rng, monkeypatch):
    """On the unit ball, the minimum is the least eigenvalue."""
    monkeypatch.setattr(definiteness, "FORMED", formed)
    x, P = im.Variable(320), im.psd_wrap(kind(with_least_eigenvalue(least, 320, rng)))
    problem = im.Problem(im.Minimize(im.quad_form(x, P) + 1), [im.norm(x) <= 1])
    if least:
        with pytest.raises(im.DCPError, match="not positive semidefinite"):
            problem.solve()
    else:
        assert problem.solve() == pytest.approx(1)


def test_a_slightly_indefinite_matrix_is_refused_where_it_matters():
    x, P = im.Variable(2), im.psd_wrap(np.array([[1, 1 + 1e-5], [1 + 1e-5, 1]]))
    for problem in (
        im.Problem(im.Minimize(im.quad_form(x, P)), [x >= -1e3, x <= 1e3]),
        im.Problem(im.Maximize(x[0]), [im.quad_form(x, P) <= 1, x <= 1e3]),
    ):
        with pytest.raises(im.DCPError, match=r"small negative eigenvalue.*Clip"):
            problem.solve()


def test_a_rounded_covariance_still_gives_its_portfolio(rng):
    F, w = rng.uniform(size=(8, 30)), im.Variable(30)
    values = [
        im.Problem(im.Minimize(risk), [im.sum(w) == 1, w >= 0]).solve()
        for risk in (im.quad_form(w, im.psd_wrap((F.T @ F).round(6))), im.sum_squares(F @ w))
    ]
    assert values[0] == pytest.approx(values[1], rel=1e-5)


def test_a_sign_that_is_vouched_for_is_checked_at_the_solution():
    x = im.Variable()
    cost = im.Minimize(im.square(Signed(im.abs(x) - 1, NONNEG)) + im.square(x))
    assert im.Problem(cost, [x >= 3]).solve() == pytest.approx(13)
    with pytest.raises(im.DCPError, match=r"nonneg_wrap.*wrong sign"):
        im.Problem(cost).solve()
