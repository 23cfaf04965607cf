"""Models on a cluster of two worker processes."""

import copy
import pickle

import dask.array as da
import numpy as np
import psutil
import pytest
import scipy.sparse as sp
from distributed import wait

import iadmm_model as im
from iadmm_backends.operators import cluster
from iadmm_backends.operators.chunked import Chunked
from iadmm_backends.operators.convert import as_operator
from iadmm_model.estimators import ElasticNetSVC, RankLasso
from problems.dask_cluster import MODELS, model, regression, round_trips


@pytest.fixture(autouse=True)
def _nothing_is_gathered(monkeypatch, client):
    monkeypatch.setattr(Chunked, "to_dense", lambda self: pytest.fail("the matrix was gathered"))


def data(m, n, sparse=False):
    A, noise = regression(m, n, chunks=6)
    if sparse:
        A = A * (abs(A) > 1.5)
    local = A.compute()
    A = (A.map_blocks(sp.csr_array) if sparse else A).persist()
    wait(A)
    return A, local, local[:, :5].sum(axis=1) + 0.25 * noise


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("layout", [(1500, 20), (1000, 400, True)], ids=["tall", "sparse"])
def test_the_objective_is_that_in_memory(name, layout):
    A, local, b = data(*layout)
    problem = model(name, A, b)
    assert problem.solve() == pytest.approx(model(name, local, b).solve(), rel=1e-6)
    assert problem.status == "optimal"


def test_tall_least_squares_takes_one_gram_pass_and_a_few_others():
    A, local, b = data(6000, 30)
    x = im.Variable(30)
    with round_trips() as trips:
        im.Problem(im.Minimize(im.sum_squares(A @ x - da.from_array(b)))).solve()
    assert trips.call_count <= 8
    np.testing.assert_allclose(x.value, np.linalg.lstsq(local, b)[0], atol=1e-6)


def test_a_working_set_is_solved_on_the_driver():
    A, local, b = data(300, 3000)
    with round_trips() as trips:
        value = model("l1 logistic", A, b).solve()
    assert trips.call_count <= 30
    assert value == pytest.approx(model("l1 logistic", local, b).solve(), rel=1e-6)


@pytest.mark.parametrize("estimator", [RankLasso(random_state=0), ElasticNetSVC(alpha=0.2)])
def test_estimators_leave_the_matrix_on_the_cluster(estimator):
    A, local, b = data(300, 400)
    y = b if isinstance(estimator, RankLasso) else b > 0
    expected = copy.copy(estimator).fit(local, y)
    np.testing.assert_allclose(estimator.fit(A, y).coef_, expected.coef_, atol=1e-4)
    assert estimator.score(A, y) == pytest.approx(expected.score(local, y), abs=1e-4)


def test_nan_is_reported():
    A, _, b = data(60, 4)
    with pytest.raises(ValueError, match="NaN"):
        model("LASSO", da.where(A > 1, np.nan, A), b).solve()


def test_a_model_can_be_copied_but_not_pickled():
    A, _, b = data(60, 4)
    problem = model("ridge", A, b)
    assert copy.deepcopy(problem).solve() == pytest.approx(problem.solve())
    with pytest.raises(TypeError, match="Dask cluster"):
        pickle.dumps(problem)


def test_the_cluster_listens_on_loopback_only():
    processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
    sockets = [socket for process in processes for socket in process.net_connections()]
    assert {socket.laddr.ip for socket in sockets if socket.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize("sparse", [False, True])
def test_parts_that_stay_on_the_workers_and_sums_of_many_tasks(sparse, monkeypatch):
    monkeypatch.setattr(cluster, "_FAN_IN", 2)
    monkeypatch.setattr(cluster, "_TASK_ENTRIES", 1)
    A, local, b = data(60, 10, sparse)
    part = as_operator(A).columns(np.arange(9)).rows(np.arange(55))
    assert isinstance(part, Chunked)
    np.testing.assert_allclose(part.rmatvec(b[:55]), b[:55] @ local[:55, :9])
    np.testing.assert_allclose(
        part.T.gram(np.ones(9)), local[:55, :9] @ local[:55, :9].T, atol=1e-12
    )
