"""A dask array stands wherever a matrix may. On dask's local scheduler, which is quicker."""

import cvxpy as cp
import dask
import dask.array as da
import numpy as np
import pytest

import iadmm_model as im
from iadmm_backends.operators.chunked import Chunked
from problems.dask_cluster import round_trips

pytestmark = pytest.mark.filterwarnings("ignore:.*(is infeasible|CPP backend)")


def with_slacks(lib, A, b, x):
    slack = lib.Variable(b.size, nonneg=True)
    return lib.sum_squares(x) + lib.sum(slack), [lib.multiply(np.sign(b), A @ x) >= 1 - slack]


def with_residuals(loss):
    def build(lib, A, b, x):
        r = lib.Variable(b.size)
        return getattr(lib, loss)(r) + lib.norm1(x), [r == A @ x - b]

    return build


def softmax(lib, A, b, x):
    W, labels = lib.Variable((x.size, 2)), np.column_stack((b > 0, b <= 0)) * 1.0
    loss = lib.sum(lib.log_sum_exp(A @ W, axis=1)) - lib.sum(lib.multiply(labels, A @ W))
    return loss + lib.sum_squares(W), []


MODELS = {
    "constraint": lambda lib, A, b, x: (lib.sum_squares(x), [A @ x <= b + 2]),
    "infeasible": lambda lib, A, b, x: (lib.sum_squares(x), [A @ x <= b - 3]),
    "some rows": lambda lib, A, b, x: (lib.sum_squares((A @ x - b)[::2]) + lib.tv(x), [x >= 0]),
    "on the right": lambda lib, A, b, x: (lib.norm2(x @ A.T - b) + lib.norm1(x), []),
    "two matrices": lambda lib, A, b, x: (
        lib.sum_squares(A[:, :2] @ x[:2] + A[:, 2:] @ x[2:] - b) + lib.norm1(x),
        [],
    ),
    "matrix variable": softmax,
    "slacks": with_slacks,
    "squares of residuals": with_residuals("sum_squares"),
    "norm of residuals": with_residuals("norm2"),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_answer_is_clarabels_and_nothing_is_gathered(name, monkeypatch):
    monkeypatch.setattr(Chunked, "to_dense", lambda self: pytest.fail("the matrix was gathered"))
    rng = np.random.default_rng(0)
    A = rng.standard_normal((600, 6))
    b = A[:, :3].sum(axis=1) + 0.5 * rng.standard_normal(600)

    def problem(lib, matrix):
        objective, constraints = MODELS[name](lib, matrix, b, lib.Variable(6))
        return lib.Problem(lib.Minimize(objective), constraints)

    with dask.config.set(scheduler="synchronous"), round_trips() as trips:
        ours = problem(im, da.from_array(A, chunks=(300, 6)))
        ours.solve()
    reference = problem(cp, A)
    assert ours.value == pytest.approx(reference.solve(solver=cp.CLARABEL), rel=1e-6)
    assert ours.status == reference.status
    assert trips.call_count < 1000
