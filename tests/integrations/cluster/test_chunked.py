"""The Dask operator against numpy, on dask's local scheduler."""

import copy
import pickle

import dask
import dask.array as da
import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

from iadmm_backends.operators import chunked
from iadmm_backends.operators.cluster import ClusterError
from iadmm_backends.operators.convert import as_operator
from problems.dask_cluster import round_trips

rng = np.random.default_rng(0)
M = rng.integers(-9, 9, (23, 30)) * (rng.random((23, 30)) < 0.2) * 1.0
ROWS = da.from_array(M, chunks=((7, 0, 1, 15), 30))
GRID = da.from_array(M, chunks=(9, 11))
ARRAYS = {
    "uneven and empty chunks": ROWS,
    "one chunk": da.from_array(M, chunks=-1),
    "more chunks than one sum takes": da.from_array(M, chunks=(2, -1)),
    "grid": GRID,
    "transposed": da.from_array(M.T, chunks=(8, -1)).T,
    "float32": ROWS.astype(np.float32),
    "integers": ROWS.astype(int),
    "csr": ROWS.map_blocks(sp.csr_array),
    "csc matrix": ROWS.map_blocks(sp.csc_matrix),
    "sparse grid": GRID.map_blocks(sp.csr_matrix),
    "unknown heights": ROWS[da.ones(23, dtype=bool, chunks=ROWS.chunks[:1])],
}


@pytest.fixture(autouse=True)
def _local_scheduler():
    with dask.config.set(scheduler="synchronous"):
        yield


def assert_acts_as(A, expected):
    m, n = expected.shape
    V, W = rng.standard_normal((n, 3)), rng.random((m, 3))
    assert A.shape == (m, n)
    assert_allclose(A.matmat(V), expected @ V, atol=1e-12)
    assert_allclose(A.T.matmat(W), expected.T @ W, atol=1e-12)
    for v, w in (
        (V[:, 0], W[:, 0]),
        (np.full(n, -2.0), np.full(m, 3.0)),
        (0 * V[:, 0], np.zeros(m)),
    ):
        assert_allclose(A @ v, expected @ v, atol=1e-12)
        assert_allclose(A.rmatvec(w), w @ expected, atol=1e-12)
        assert_allclose(A.row_norms(v), np.linalg.norm(expected * v, axis=1))
        assert_allclose(A.column_norms(w), np.linalg.norm(expected.T * w, axis=1))
        assert_allclose(A.gram(w), expected.T * w @ expected, atol=1e-12)


@pytest.mark.parametrize("kind", ARRAYS)
def test_every_kind_of_array_acts_as_its_entries(kind):
    A = as_operator(ARRAYS[kind])
    assert_acts_as(A, M)
    assert_acts_as(A.T, M.T)


@pytest.mark.parametrize("kind", ["uneven and empty chunks", "csr"])
@pytest.mark.parametrize(("count", "fetched"), [(3, True), (22, False)])
def test_only_small_parts_are_fetched(kind, count, fetched):
    A, index = as_operator(ARRAYS[kind][:, :23]), np.arange(23 - count, 23)
    for part, expected in ((A.columns(index), M[:, index]), (A.rows(index), M[index, :23])):
        assert part.explicit == fetched
        assert_acts_as(part, expected)


def test_sparse_chunks_cost_their_entries():
    assert as_operator(ARRAYS["csr"]).cost == np.count_nonzero(M)


def test_what_is_known_takes_no_round_trip():
    A = as_operator(ROWS)
    with round_trips() as trips:
        for weight in (1.0, 2.0, 3.0):
            A.gram(np.full(23, weight))[:] = np.nan
            A.column_norms(np.full(23, weight))[:] = np.nan
        A.rmatvec(A @ np.zeros(30))
    assert trips.call_count == 2
    assert_acts_as(A, M)


def test_a_large_matrix_is_never_gathered(monkeypatch):
    monkeypatch.setattr(chunked, "_ALWAYS_FETCHED", 100)
    with pytest.raises(MemoryError, match="gather"):
        as_operator(ROWS).to_sparse()


def test_chunks_that_change_are_refused():
    unseeded = dask.delayed(lambda: np.random.default_rng().random((4, 3)))()
    A = as_operator(da.from_delayed(unseeded, (4, 3), float))
    with pytest.raises(ClusterError, match="other values"):
        A @ np.ones(3)


def test_masked_entries_are_not_numbers():
    A = as_operator(da.ma.masked_equal(ROWS, 0.0))
    assert np.isnan(A @ np.ones(30)).all()


@pytest.mark.parametrize(("array", "message"), [(ROWS * 1j, "complex"), (ROWS[None], "two dim")])
def test_bad_arrays_are_refused(array, message):
    with pytest.raises(ValueError, match=message):
        as_operator(array)


@pytest.mark.parametrize("copied", [copy.deepcopy, lambda A: pickle.loads(pickle.dumps(A))])
def test_copies(copied):
    assert_acts_as(copied(as_operator(ROWS)), M)
