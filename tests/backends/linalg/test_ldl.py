"""The sparse LDL' against dense algebra, and its analysis against SuperLU's ordering."""

import signal
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import splu

from iadmm_backends.core import memory
from iadmm_backends.linalg import minimum_degree
from iadmm_backends.linalg.bounds import relative_modulus
from iadmm_backends.linalg.dense import cholesky
from iadmm_backends.linalg.ldl import Pattern
from iadmm_backends.linalg.supernodal import SupernodalLDL
from iadmm_backends.linalg.symbolic import Tree
from iadmm_backends.operators.sparse import Sparse


def places(upper):
    return tuple(index.astype(np.intp) for index in upper.tocoo().coords)


def tree_of(upper):
    return Tree(upper.shape[0], places(upper))


def factor_of(upper, signs):
    return Pattern(*places(upper), signs).new_factor()


def upper_of(matrix):
    upper = sp.csc_array(sp.triu(matrix))
    upper.sort_indices()
    return upper


def kkt(n, m, per_row, seed=0, dense_rows=0, decades=1):
    rng = np.random.default_rng(seed)
    root = sp.random_array((n // 2 + 1, n), density=min(1, 2 / n), random_state=rng)
    a = sp.random_array((m, n), density=min(1, per_row / n), random_state=rng)
    a = sp.vstack([a, sp.csr_array(rng.normal(size=(dense_rows, n)))])
    signs = np.r_[np.ones(n), -np.ones(m + dense_rows)]
    diagonal = sp.diags_array(signs * 10 ** rng.uniform(-decades, decades, signs.size))
    return sp.csc_array(sp.block_array([[root.T @ root, a.T], [a, None]]) + diagonal), signs


def grid(side):
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    return sp.csc_array(sp.kronsum(line, line)), np.ones(side**2)


CASES = {
    "tiny": lambda: kkt(30, 20, 3),
    "small and light": lambda: kkt(300, 100, 2),
    "small and heavy": lambda: kkt(700, 600, 8),
    "light": lambda: kkt(1500, 300, 1, dense_rows=2),
    "heavy": lambda: kkt(1000, 700, 8, dense_rows=3),
    "full": lambda: kkt(250, 1, 1, dense_rows=250),
    "grid": lambda: grid(45),
}


@pytest.fixture(params=CASES)
def case(request):
    matrix, signs = CASES[request.param]()
    return matrix, upper_of(matrix), signs


def test_refactoring_agrees_with_a_dense_solve(case):
    matrix, upper, signs = case
    rhs = np.cos(np.arange(signs.size))
    expected = np.linalg.solve(matrix.toarray(), rhs)
    data, kept = upper.data.copy(), rhs.copy()
    ldl = factor_of(upper, signs)
    for scale in (1.0, 1.0, 7.0, 1e-12, 1e12):
        ldl.factor(scale * upper.data)
        np.testing.assert_allclose(scale * ldl.solve(rhs), expected, atol=1e-9, rtol=1e-9)
    assert np.array_equal(upper.data, data) and np.array_equal(rhs, kept)


@pytest.mark.parametrize("bad", [0.0, np.nan, np.inf])
def test_breakdown_is_reported_and_survived(case, bad):
    matrix, upper, signs = case
    ldl = factor_of(upper, signs)
    column = np.repeat(np.arange(signs.size), np.diff(upper.indptr))
    for row in (0, signs.size // 2, signs.size - 1):
        data = upper.data.copy()
        data[(column == row) | (upper.indices == row)] = 0.0
        data[upper.indptr[row + 1] - 1] = bad
        for _ in range(2):
            assert not ldl.factor(data)
        ldl.factor(upper.data)
        np.testing.assert_allclose(matrix @ ldl.solve(signs), signs, atol=1e-9)


@pytest.mark.parametrize("seed", range(60))
def test_panels_on_random_patterns(seed, monkeypatch):
    monkeypatch.setattr(minimum_degree, "_WORK_PER_POLL", 50)
    n, m, per_row = np.random.default_rng(seed).integers(1, [4 * seed + 2, 2 * seed + 2, 9])
    matrix, signs = kkt(n, m, per_row, seed, dense_rows=seed % 7)
    upper = upper_of(matrix)
    tree = tree_of(upper)
    assert np.array_equal(np.sort(tree.order), np.arange(signs.size))
    filled = matrix.toarray()[np.ix_(tree.order, tree.order)] != 0
    for j in range(signs.size):
        filled[j:, j:] |= np.outer(filled[j:, j], filled[j:, j])
    assert np.array_equal(tree.counts, np.tril(filled).sum(axis=0))
    ldl = SupernodalLDL(places(upper), signs, tree)
    assert ldl.factor(upper.data)
    np.testing.assert_allclose(matrix @ ldl.solve(signs), signs, atol=1e-9)


@pytest.mark.parametrize(("m", "n"), [(500, 400), (3000, 30), (300, 300)])
def test_a_dense_block_fills_only_its_shorter_side(m, n):
    matrix = sp.block_array([[sp.eye_array(n), np.ones((n, m))], [None, sp.eye_array(m)]])
    assert tree_of(upper_of(matrix)).counts.sum() <= m * (n + 1) + n * (n + 1) // 2


def test_fill_is_on_a_par_with_multiple_minimum_degree(case):
    matrix, upper, _ = case
    peer = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}).L.nnz
    assert tree_of(upper).counts.sum() <= 1.1 * peer


@pytest.mark.parametrize("side", [3, 12])
def test_a_dense_factor_takes_many_right_hand_sides(side):
    matrix, rhs = grid(side)[0], np.random.default_rng(0).normal(size=(side**2, 5))
    np.testing.assert_allclose(matrix @ cholesky(matrix.toarray())(rhs), rhs, atol=1e-9)


@pytest.mark.parametrize("side", [10, 30, 45])
def test_the_signs_tell_a_definite_matrix(side):
    matrix, signs = grid(side)
    upper, lowest = upper_of(matrix), 8 * np.sin(np.pi / (2 * side + 2)) ** 2
    ldl = factor_of(upper, signs)
    for share in (0.99, 1.01, 0.5):
        ldl.factor(upper_of(matrix - share * lowest * sp.eye_array(side**2)).data)
        assert ldl.has_signs() == (share < 1)
    modulus = relative_modulus(Sparse(matrix), 0 * signs, signs * 4) * 4
    assert 0.5 * lowest < modulus <= lowest


@pytest.mark.parametrize("has_metis", [True, False])
def test_heavy_fill_gets_a_second_ordering(has_metis, monkeypatch):
    if has_metis:
        pytest.importorskip("pymetis")
    else:
        monkeypatch.setitem(sys.modules, "pymetis", None)
    line = sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(28, 28))
    cube, signs = sp.kronsum(grid(28)[0], line), np.ones(28**3)
    upper = upper_of(cube)
    pattern = Pattern(*places(upper), signs)
    before, ldl = pattern.nonzeros, pattern.new_factor()
    ldl.factor(upper.data)
    assert pattern.nonzeros < 0.8 * before if has_metis else pattern.nonzeros == before
    np.testing.assert_allclose(cube @ ldl.solve(signs), signs, atol=1e-9)


def test_a_diagonal_matrix():
    for size in (1, 2000):
        ldl = factor_of(sp.csc_array(sp.identity(size)), np.ones(size))
        ldl.factor(np.full(size, 4.0))
        assert np.array_equal(ldl.solve(np.ones(size)), np.full(size, 0.25))


@pytest.mark.parametrize("size", [30, 300])
def test_a_cancelled_pivot_is_replaced(size):
    matrix = np.ones((size, size)) + 1e-20 * np.eye(size)
    upper = upper_of(matrix)
    ldl = factor_of(upper, np.ones(size))
    ldl.factor(upper.data)
    np.testing.assert_allclose(matrix @ ldl.solve(np.ones(size)), 1.0, atol=1e-9)


def test_refinement_converges_on_a_wide_range_of_diagonals():
    matrix, signs = kkt(1000, 700, 8, decades=12)
    upper = upper_of(matrix)
    ldl = factor_of(upper, signs)
    ldl.factor(upper.data)
    rhs, x = matrix @ signs, np.zeros(signs.size)
    for _ in range(6):
        x += ldl.solve(rhs - matrix @ x)
    assert (abs(rhs - matrix @ x) <= 1e-10 * (abs(matrix) @ abs(x))).all()


def test_threads_give_the_same_bits(case):
    _, upper, signs = case

    def run(_):
        ldl = factor_of(upper, signs)
        ldl.factor(upper.data)
        return ldl.solve(signs)

    with ThreadPoolExecutor(2) as pool:
        first, *others = pool.map(run, range(4))
    assert all(np.array_equal(first, other) for other in others)


def test_the_size_is_known_before_memory_is_taken(monkeypatch):
    matrix, signs = kkt(8000, 8000, 10)
    upper = upper_of(matrix)
    monkeypatch.setattr(memory, "_available", lambda: 1e7)
    pattern = Pattern(*places(upper), signs)
    assert pattern.nonzeros > 5e6 and pattern.factor_seconds > pattern.solve_seconds > 0
    with pytest.raises(MemoryError, match="sparse factor"):
        pattern.new_factor()


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs an interval timer")
def test_a_long_factorisation_hears_signals():
    matrix, signs = kkt(4000, 4000, 10)
    upper, heard = upper_of(matrix), []
    ldl = SupernodalLDL(places(upper), signs, tree_of(upper))

    def hear(*_):
        heard.append(True)
        if len(heard) == 3:  # signals that wait for the end of a call count as one
            raise KeyboardInterrupt

    before = signal.signal(signal.SIGVTALRM, hear)
    try:
        with pytest.raises(KeyboardInterrupt):
            signal.setitimer(signal.ITIMER_VIRTUAL, 1e-3, 1e-3)
            ldl.factor(upper.data)
    finally:
        signal.setitimer(signal.ITIMER_VIRTUAL, 0)
        signal.signal(signal.SIGVTALRM, before)
    assert ldl.factor(upper.data)
    np.testing.assert_allclose(matrix @ ldl.solve(signs), signs, atol=1e-8)
