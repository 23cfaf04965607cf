"""Every operator and every linear system, against the dense matrix that it stands for."""

import math
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.linalg.dense import Cholesky
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.linalg.slacks import WithSlacks
from iadmm_backends.operators import product, sparse, weights
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convert import as_operator, compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.kronecker import Kronecker
from iadmm_backends.operators.product import Product
from iadmm_backends.operators.sparse import Sparse

rng = np.random.default_rng(0)
A = rng.normal(size=(90, 60)) * (rng.random((90, 60)) < 0.1)
B = rng.normal(size=(60, 6))
ONES = np.kron(np.ones((60, 1)), np.eye(3))
PICKS = np.eye(180)[np.arange(180).reshape(3, 60).T.ravel()] * rng.integers(3, size=180)
OPERATORS = {
    "dense": (Dense(A), A),
    "dense by columns": (Dense(np.asfortranarray(A)), A),
    "sparse": (Sparse(sp.csr_array(A)), A),
    "sparse by columns": (Sparse(sp.csc_matrix(A)), A),
    "identity": (Sparse.identity(7), np.eye(7)),
    "blocks": (
        Blocks((90, 150), [(0, 0, Dense(A)), (0, 60, Sparse.identity(90))]),
        np.c_[A, np.eye(90)],
    ),
    "product": (Product(Sparse(sp.csr_array(A)), Dense(B)), A @ B),
    "kronecker": (Kronecker(Dense(B), 3), np.kron(B, np.eye(3))),
    "kronecker by rows": (Kronecker(Dense(B), 3, by_rows=True), np.kron(np.eye(3), B)),
    "kronecker of sparse": (Kronecker(Sparse(sp.csr_array(A)), 2), np.kron(A, np.eye(2))),
    "kronecker and intercept": (
        Blocks((180, 21), [(0, 0, Kronecker(Dense(B), 3)), (0, 18, Sparse(sp.csr_array(ONES)))]),
        np.c_[np.kron(B, np.eye(3)), ONES],
    ),
    "picked rows": (
        Product(Sparse(sp.csr_array(PICKS)), Kronecker(Dense(B), 3, by_rows=True)),
        PICKS @ np.kron(np.eye(3), B),
    ),
    "staggered blocks": (
        Blocks((100, 60), [(0, 0, Sparse(sp.csr_array(A))), (40, 3, Dense(B))]),
        np.pad(A, ((0, 10), (0, 0))) + np.pad(B, ((40, 0), (3, 51))),
    ),
    "matrix-free": (as_operator(aslinearoperator(A)), A),
}


@pytest.mark.parametrize("name", OPERATORS)
@pytest.mark.parametrize("view", ["plain", "transposed", "scaled", "scaled columns"])
@pytest.mark.parametrize("work", [1, weights.WORK_ENTRIES])
def test_operator(name, view, work, monkeypatch):
    for module in (weights, sparse, product):
        monkeypatch.setattr(module, "WORK_ENTRIES", work)
    (operator, M), rng = OPERATORS[name], np.random.default_rng(1)
    before = operator.to_dense().copy()
    if view == "transposed":
        operator, M = operator.T, M.T
    elif view != "plain":
        rows, columns = (rng.normal(size=size) for size in M.shape)
        operator, M = operator.scaled(rows, columns), rows[:, None] * M * columns
    if view == "scaled columns":
        kept = np.arange(0, M.shape[1], 2)
        operator, M = operator.columns(kept), M[:, kept]
    y, x = (rng.random(size) * (rng.random(size) < 0.7) for size in M.shape)
    assert operator @ x == pytest.approx(M @ x)
    assert operator.rmatvec(y) == pytest.approx(y @ M)
    assert compact(operator).to_dense() == pytest.approx(M)
    assert operator.gram(y) == pytest.approx(M.T @ (y[:, None] * M))
    V = rng.normal(size=(M.shape[1], 2))
    assert operator.matmat(V) == pytest.approx(M @ V)
    runs = np.arange(len(M) - len(M) % 3).reshape(-1, 3)
    for coupled in (runs, runs[1::2, ::-1], runs.reshape(3, -1).T, rng.choice(len(M), (9, 2))):
        blocks = rng.normal(size=(*coupled.shape, coupled.shape[1]))
        blocks += blocks.swapaxes(1, 2)
        expected = np.einsum("gia,gij,gjb->ab", M[coupled], blocks, M[coupled], optimize=True)
        found = operator.block_gram(weights.BlockWeights(coupled, blocks))
        np.testing.assert_allclose(found, expected, atol=1e-10)
    if operator.explicit and name not in ("product", "staggered blocks"):  # else estimates
        assert operator.row_norms(x) == pytest.approx(np.linalg.norm(M * x, axis=1))
        for v in (y, np.full(y.size, -2.0)):
            assert operator.column_norms(v) == pytest.approx(np.linalg.norm(M.T * v, axis=1))
    assert np.array_equal(OPERATORS[name][0].to_dense(), before)


def tall(kind):
    """Operators of 200,000 rows, whose entries would take 320 MB or more."""
    rng, m = np.random.default_rng(0), 200_000
    if kind == "matrix-free":
        return as_operator(
            aslinearoperator(sp.random_array((m, 200), density=1e-4, random_state=rng))
        )
    if kind == "thin factors":
        return Product(Dense(rng.random((m, 2))), Dense(rng.random((2, 200))))
    if kind == "sparse blocks":
        half = Sparse(sp.random_array((m, 300), density=1e-3, random_state=rng))
        return Blocks((m, 600), [(0, 0, half), (0, 300, half)])
    scores = Kronecker(Dense(rng.random((m // 5, 60))), 5)
    intercept = Sparse(sp.kron(np.ones((m // 5, 1)), sp.eye_array(5), format="csr"))
    whole = Blocks((m, 305), [(0, 0, scores), (0, 300, intercept)])
    whole = whole.scaled(rng.random(m), rng.random(305))
    return whole if kind == "kronecker" else whole.columns(np.flatnonzero(rng.random(305) < 0.8))


@pytest.mark.parametrize(
    "kind", ["matrix-free", "thin factors", "sparse blocks", "kronecker", "kronecker columns"]
)
def test_a_gram_matrix_never_forms_a_tall_operator(kind):
    operator = tall(kind)
    m, n = operator.shape
    blocks = weights.BlockWeights(np.arange(m).reshape(-1, 5), np.tile(np.eye(5), (m // 5, 1, 1)))
    tracemalloc.start()
    try:
        grams = operator.gram(np.ones(m)), operator.block_gram(blocks)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 0.4 * 8 * m * n
    for gram in grams:
        assert gram.sum(axis=1) == pytest.approx(operator.rmatvec(operator @ np.ones(n)))


SYSTEMS = {
    "cholesky": Cholesky,
    "ldl": SparseKKT,
    "cg": lambda P, A: ConjugateGradients(P, A, lambda: None),
    "slacks": lambda P, A: WithSlacks.of(P, A, Cholesky),
}


@pytest.mark.parametrize("name", SYSTEMS)
@pytest.mark.parametrize("grouped", [False, True])
def test_system(name, grouped):
    (operator, M), rng = OPERATORS["blocks"], np.random.default_rng(2)
    system, rhs, target = SYSTEMS[name](None, operator), rng.normal(size=150), np.zeros(90)
    system.tolerance = 1e-12
    for _ in range(2):  # new weights must replace the old
        columns, rows = Structured(rng.uniform(0.5, 2, 150)), Structured(rng.random(90).round())
        if grouped:
            norms, v = Norm2(30, 3), rng.normal(size=90)
            rows = norms.jacobian(v, 1.0, norms.prox(v, 1.0)).complement()
        else:
            target = rng.normal(size=90)
        system.factor(columns, rows)
        W = rows.to_dense()
        x = np.linalg.solve(columns.to_dense() + M.T @ W @ M, rhs + M.T @ W @ target)
        found = np.concatenate(system.solve(rhs, target))
        assert found == pytest.approx(np.append(x, W @ (M @ x - target)), abs=1e-8)


@pytest.mark.parametrize("kind", [Cholesky, SparseKKT])
@pytest.mark.parametrize(
    "m, n, with_P", [(0, 3, True), (7, 4, True), (30, 20, False), (40, 130, False)]
)
def test_compiled_system(kind, m, n, with_P):
    rng = np.random.default_rng(3)
    M, root = rng.normal(size=(m, n)), with_P * rng.normal(size=(n, n))
    solver = kind(as_operator(root @ root.T) if with_P else None, as_operator(M)).compile()
    for rows in (np.full(m, 2.0), rng.random(m).round(), np.zeros(m), np.full(m, 3.0)):
        columns, rhs, target = rng.uniform(0.5, 2, n), rng.normal(size=n), rng.normal(size=m)
        solver.factor_weights(columns, rows)
        matrix = root @ root.T + np.diag(columns) + M.T * rows @ M
        x = np.linalg.solve(matrix, rhs + M.T @ (rows * target))
        found = np.concatenate(solver.solution(rhs, target))
        assert found == pytest.approx(np.append(x, rows * (M @ x - target)), abs=1e-10)


@pytest.mark.parametrize("price, solves", [(140, 1), (600, 3), (math.inf, None)])
def test_products_give_way_to_a_factor_once_they_have_cost_as_much(price, solves):
    """On a chain of 250 springs, a solve takes 250 iterations. `price` is the factor's."""
    A = as_operator(sp.csr_array(sp.eye(250) - sp.eye(250, k=-1)))
    direct = Cholesky(None, A)
    system = ConjugateGradients(None, A, lambda: direct)
    system.iteration_seconds, direct.factor_seconds = 1.0, price
    system.tolerance, load, taken = 1e-10, np.eye(250)[-1], []
    weights = Structured(np.zeros(250)), Structured(np.ones(250))
    system.factor(*weights)
    for _ in range(4):
        assert system.solve_reduced(load) == pytest.approx(np.arange(1, 251))
        taken.append(system.successor is direct)
    assert taken == [solves is not None and k >= solves for k in range(1, 5)]


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("nonzeros", [0, 5])
def test_a_large_dense_matrix_times_a_vector_of_mostly_zeros(order, nonzeros):
    A, v = np.asarray(rng.normal(size=(500, 2000)), order=order), np.zeros(2000)
    v[rng.choice(2000, nonzeros)] = rng.normal(size=nonzeros)
    np.testing.assert_allclose(Dense(A) @ v, A @ v, atol=1e-13)
