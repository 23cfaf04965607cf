"""Each kind of curvature against its dense matrix, alone and inside each linear system."""

import numpy as np
import pytest
import scipy.sparse as sp

from iadmm_backends.curvature.blocks import SmallBlocks
from iadmm_backends.curvature.joined import joined, stacked
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.balls import Ball2
from iadmm_backends.functions.contract import check_oracle
from iadmm_backends.functions.cox import Cox
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.log_sum_exp import LogSumExp
from iadmm_backends.functions.summed import tilted
from iadmm_backends.linalg import kkt
from iadmm_backends.linalg.copies import SharedCholesky
from iadmm_backends.linalg.dense import Cholesky
from iadmm_backends.linalg.iterative import ConjugateGradients
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.kronecker import Kronecker
from iadmm_backends.operators.sparse import Sparse

SIZE = 12
rng = np.random.default_rng(0)


def blocks(groups):
    roots = rng.uniform(-0.3, 0.3, (groups, 3, 3))
    return SmallBlocks(roots @ roots.transpose(0, 2, 1) + 0.05 * np.eye(3))


def low_rank(groups):
    """With vectors that are orthogonal in each group of 3."""
    bases = np.linalg.qr(rng.normal(size=(groups, 3, 3)))[0]
    plus, minus = (LowRank.of_rows(0.5 * bases[:, :, k]) for k in (0, 1))
    return Structured(np.full(3 * groups, 0.5), plus, minus)


KINDS = {
    "diagonal": Structured(rng.uniform(0.1, 0.9, SIZE)),
    "low rank": low_rank(4),
    "blocks": blocks(4),
    "chained": Cox(2, np.arange(6) % 4.0, np.arange(6) > 0).hessian(np.sin(range(12))).shifted(0.1),
    "stacked": stacked([Structured(rng.uniform(0.1, 0.9, 3)), blocks(2), low_rank(1)]),
    "scattered": joined(
        np.full(SIZE, 0.3),
        [(np.array([9, 0, 4, 2, 7, 5]), blocks(2)), (np.array([8, 1, 3]), low_rank(1))],
    ),
}
KINDS |= {f"inverse {name}": H.shifted(1.0).explicit_inverse() for name, H in KINDS.items()}
each_kind = pytest.mark.parametrize("H", KINDS.values(), ids=KINDS)
ENTRIES = rng.normal(size=(SIZE, 9)) * (rng.random((SIZE, 9)) < 0.2)


@each_kind
def test_the_algebra_is_that_of_the_dense_matrix(H):
    M, v, eye = H.to_dense(), rng.normal(size=SIZE), np.eye(SIZE)
    assert H.apply(v) == pytest.approx(M.T @ v)
    assert H.diagonal_entries() == pytest.approx(M.diagonal())
    assert H.times(3.0).to_dense() == pytest.approx(3 * M)
    assert H.shifted(v * v).to_dense() == pytest.approx(M + np.diag(v * v))
    assert H.complement().to_dense() == pytest.approx(eye - M)
    assert H.explicit_inverse().to_dense() @ M == pytest.approx(eye, abs=1e-10)


@each_kind
@pytest.mark.parametrize(
    "A",
    [Dense(ENTRIES), Sparse(sp.csr_array(ENTRIES)), Kronecker(Dense(rng.normal(size=(4, 2))), 3)],
    ids=["dense", "sparse", "Kronecker"],
)
def test_normal_matrix(H, A):
    entries = A.to_dense()
    assert H.normal(A) == pytest.approx(entries.T @ H.to_dense() @ entries)


@each_kind
@pytest.mark.parametrize("side", ["rows", "columns"])
@pytest.mark.parametrize(
    "make",
    [kkt.SparseKKT, Cholesky, lambda P, A: ConjugateGradients(P, A, lambda: None)],
    ids=["sparse", "dense", "iterative"],
)
def test_every_system_takes_every_kind(H, side, make):
    A = ENTRIES if side == "rows" else ENTRIES.T
    other, system = Structured(rng.uniform(0.5, 2, 9)), make(None, Sparse(sp.csr_array(A)))
    columns, rows = (other, H) if side == "rows" else (H, other)
    rhs, target, W = rng.normal(size=A.shape[1]), rng.normal(size=len(A)), rows.to_dense()
    system.tolerance = 1e-13
    system.factor(columns, rows)
    x = np.linalg.solve(columns.to_dense() + A.T @ W @ A, rhs + A.T @ W @ target)
    found = np.concatenate(system.solve(rhs, target))
    assert found == pytest.approx(np.append(x, W @ (A @ x - target)), abs=1e-8)


@pytest.mark.parametrize("shared", [True, False])
def test_the_copies_of_a_kronecker_product_share_a_factor(shared):
    left, right, rows, columns = (rng.uniform(1, 2, (n, 3)) for n in (4, 2, 4, 2))
    left, right, rows, columns = (
        v[:, 0].repeat(3) if shared else v.ravel() for v in (left, right, rows, columns)
    )
    A = Kronecker(Dense(rng.normal(size=(4, 2))), 3).scaled(left, right)
    system, rhs, entries = SharedCholesky(None, A), rng.normal(size=6), A.to_dense()
    system.factor(Structured(columns), Structured(rows))
    expected = np.linalg.solve(np.diag(columns) + entries.T * rows @ entries, rhs)
    assert system.solve_reduced(rhs) == pytest.approx(expected)


def test_a_sparse_system_analyses_a_pattern_once(monkeypatch):
    analysed, analyse = [], kkt.SparseSolver
    monkeypatch.setattr(kkt, "SparseSolver", lambda *given: analysed.append(1) or analyse(*given))

    def weights():
        return stacked([blocks(2), low_rank(2)]).explicit_inverse()

    system = kkt.SparseKKT(None, Sparse(sp.csr_array(ENTRIES)))
    for _ in range(3):
        system.factor(Structured(rng.uniform(1, 2, 9)), weights())
    assert len(analysed) == 2  # the other is that of diagonal weights


def test_the_jacobian_of_an_epigraph_is_exact_where_the_inner_one_subtracts():
    check_oracle(Epigraph(tilted(Ball2(3, 4, 1.0), linear=rng.normal(size=12), ridge=0.5)))


@pytest.mark.parametrize("groups, width", [(6, 3), (2, 20)])
def test_the_hessian_of_log_sum_exp_is_the_covariance_of_its_shares(groups, width):
    v = rng.normal(size=groups * width)
    shares = np.exp(2 * v + 1).reshape(groups, width)
    shares /= shares.sum(axis=1, keepdims=True)
    f = LogSumExp(groups, width).transformed(3.0, 2.0, 1.0)
    assert f.derivatives(v)[0] == pytest.approx(6 * shares.ravel())
    covariance = sp.block_diag([np.diag(p) - np.outer(p, p) for p in shares]).toarray()
    assert f.hessian(v).to_dense() == pytest.approx(12 * covariance)


def test_the_hessian_of_a_softmax_keeps_its_digits_beside_a_share_near_one():
    scores, v = np.array([[0.3, -1, 1], [40, 0, 1], [0, 0, 0]]), np.arange(9.0) ** 2
    H = LogSumExp(3, 3).hessian(scores.ravel()).times(np.repeat([1.0, 2, 3], 3))
    p, rows = np.exp(scores) / np.exp(scores).sum(axis=1, keepdims=True), v.reshape(3, 3)
    pairs = p[:, :, None] * p[:, None] * np.array([1, 2, 3])[:, None, None] * (1 - np.eye(3))
    expected = (pairs * (rows[:, :, None] - rows[:, None])).sum(axis=2).ravel()
    np.testing.assert_allclose(H.apply(v), expected, rtol=1e-12)
    np.testing.assert_allclose(H.diagonal_entries(), pairs.sum(axis=2).ravel(), rtol=1e-12)
    np.testing.assert_allclose(H.normal(Dense(np.eye(9))), H.to_dense(), rtol=1e-12)


@pytest.mark.parametrize("overlap", [False, True])
def test_a_wide_system_whose_columns_pool(overlap):
    A, entries = rng.normal(size=(20, 150)), np.arange(120)
    entries[5] = 4 if overlap else 5
    columns = Structured(
        np.full(150, 2.0), None, LowRank(entries, np.arange(120) // 5, np.full(120, 0.4), 24)
    )
    system, rhs = Cholesky(None, Dense(A)), rng.normal(size=150)
    system.factor(columns, Structured(np.ones(20)))
    assert (columns.to_dense() + A.T @ A) @ system.solve_reduced(rhs) == pytest.approx(rhs)
