"""Data as users hold it, and Parameters whose values change what a model is cut into."""

import datetime
import pickle

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import iadmm_model as im

F = np.random.RandomState(0).randn(10, 30).astype(np.float32)
SINGLE = F.T @ F / 10


@pytest.mark.parametrize(
    "kind",
    [
        pd.DataFrame,
        lambda C: pd.DataFrame(C).astype("Float32"),
        pl.DataFrame,
        xr.DataArray,
        list,
        im.psd_wrap,
        lambda C: im.Parameter(C.shape, value=pd.DataFrame(C), PSD=True),
    ],
)
def test_a_covariance_in_single_precision(kind):
    x = im.Variable(30)
    cost = im.quad_form(x, kind(SINGLE)) + im.sum_squares(x)
    want = 1 / np.linalg.solve(SINGLE + np.eye(30), np.ones(30)).sum()
    assert im.Problem(im.Minimize(cost), [im.sum(x) == 1]).solve() == pytest.approx(want, rel=1e-5)


@pytest.mark.parametrize(
    "entry", [datetime.date(2024, 1, 1), datetime.timedelta(1), datetime.time(3)]
)
def test_times_in_a_polars_frame_are_refused(entry):
    with pytest.raises(TypeError, match="column 'when'"):
        pl.DataFrame({"when": [entry], "price": [1.0]}) @ im.Variable(2)


@pytest.mark.parametrize("name", ["matvec", "dtype", "isna", "traits"])
def test_a_column_may_have_any_name(name):
    frame = pd.DataFrame({name: [1.0, 2.0], "other": [0.0, 1.0]})
    assert_allclose((frame @ im.Variable(2, value=[1, -1])).value, 1)


def test_wrapped_operators_pickle():
    for method in (xr.DataArray.__add__, pl.Series.__le__, pd.DataFrame.__matmul__):
        assert pickle.loads(pickle.dumps(method)) is method


def test_dask_vectors_keep_their_masks():
    da = pytest.importorskip("dask.array")
    x = im.Variable(3, value=np.zeros(3))
    masked = da.ma.masked_equal(da.from_array(np.array([1.0, 1.0, -999.0]), 2), -999.0)
    for write in (lambda: x - masked, lambda: im.Parameter(3, value=masked)):
        with pytest.raises(ValueError, match="masked"):
            write()


def test_a_dask_series_works_on_the_left_and_keeps_its_labels():
    pytest.importorskip("pyarrow")
    dd = pytest.importorskip("dask.dataframe")
    s, x = pd.Series([1.0, 2.0, 3.0], list("abc")), im.Variable(3, value=np.zeros(3))
    assert_allclose((dd.from_pandas(s, npartitions=2) - (x + s.iloc[::-1])).value, 0)


def test_symmetry_is_decided_again_at_each_solve():
    """diag(1, 4) X is symmetric only for a diagonal X; then X = diag(1, 3) gives 12 + 4 + 8."""
    A, X = im.Parameter((2, 2), value=np.eye(2)), im.Variable((2, 2), symmetric=True)
    cost = im.lambda_max(A @ X) + im.sum_squares(X - np.array([[1.0, 2], [2, 5]]))
    problem = im.Problem(im.Minimize(cost))
    first = problem.solve()
    A.value = np.diag([1.0, 4])
    assert problem.solve() == pytest.approx(24, rel=1e-5)
    assert_allclose(problem.solve_many({A: [np.eye(2), A.value]}).value, [first, 24], rtol=1e-5)


TURNS = {
    "a ball": (
        lambda x, p: (-im.sum(x), [im.norm2(x) <= p, x <= 1]),
        [(1, -(2**0.5)), (np.inf, -2)],
    ),
    "a level": (lambda x, p: (-im.sum(x), [im.exp(x) <= p, x <= 1]), [(1, 0), (np.inf, -2)]),
    "a kink": (
        lambda x, p: (im.sum(2 * im.pos(x - p) - x), [x <= 1]),
        [(0.5, -1), (np.inf, -2)],
    ),
    "a prior": (
        lambda x, p: (im.sum(im.rel_entr(x, im.hstack([p, 1]))), [im.sum(x) == 1]),
        [(1, -np.log(2)), (0, 0)],
    ),
    "a count": (
        lambda x, p: (im.sum(im.kl_div(p, x)) + im.sum(x), []),
        [(1, 2 * np.log(2)), (0, 0)],
    ),
}


@pytest.mark.parametrize("name", TURNS)
def test_a_parameter_may_reach_the_edge_of_its_range_and_return(name):
    (write, pairs), p = TURNS[name], im.Parameter(nonneg=True)
    cost, constraints = write(im.Variable(2), p)
    problem = im.Problem(im.Minimize(cost), constraints)
    for p.value, want in pairs * 2:
        assert problem.solve() == pytest.approx(want, abs=1e-5)
        assert problem.status == "optimal"


@pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
@pytest.mark.parametrize("rule", [lambda w: im.sum(w) == 1, lambda w: im.sum(w) - 1 <= 0])
def test_parameters_alone_are_judged_within_tol(rule):
    x, w = im.Variable(), im.Parameter(2)
    problem = im.Problem(im.Minimize(x), [x >= 1, rule(w)])
    misses = np.tile([0, 1e-12, 1e-3, 1e-8], 5)
    values, want = np.c_[np.full(20, 0.5), 0.5 + misses], np.where(misses > 1e-6, np.inf, 1)
    assert_allclose(problem.solve_many({w: values}).value, want, rtol=1e-6)
    w.value = values[3]
    assert problem.solve() == pytest.approx(1)
    assert problem.constraints[1].dual_value == 0
    assert str(problem.explain())
    assert problem.solve(tol=1e-10) == np.inf


@pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
def test_a_minute_is_no_rounding_of_a_date():
    x, start = im.Variable(), im.Parameter(value=1.7e9 + 60)
    assert im.Problem(im.Minimize(x), [x >= 1, start <= 1.7e9]).solve() == np.inf


@pytest.mark.parametrize("workers", [1, 2])
def test_a_callback_sees_the_values_of_each_member(workers):
    a, x = im.Parameter(value=1.0), im.Variable()
    twice = im.CallbackParam(lambda: (2 * a).value)
    problem = im.Problem(im.Minimize(im.square(x - a) + im.square(x - twice)))
    values = np.arange(40.0)
    assert_allclose(problem.solve_many({a: values}, workers=workers)[x], 1.5 * values, atol=1e-5)
    assert (a.value, twice.value) == (1, 2)
