"""The spectral oracles, their Jacobians, and the barrier's Schur complement."""

import numpy as np
import pytest
import scipy.sparse as sp

from iadmm_backends.core.triangles import packed, unpacked, width_of
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions import eigenvalues, singular_values
from iadmm_backends.functions.contract import check_oracle
from iadmm_backends.linalg.schur_root import GuardedSchur
from iadmm_backends.operators.sparse import Sparse

ORACLES = {
    "cone": eigenvalues.SemidefiniteCone,
    "largest": lambda groups, n: eigenvalues.LargestEigenvalues(groups, n, 1),
    "sum of largest": lambda groups, n: eigenvalues.LargestEigenvalues(groups, n, 2.5),
    "log det": eigenvalues.NegLogDet,
    "trace of inverse": eigenvalues.TraceOfInverse,
    "entropy": eigenvalues.NegMatrixEntropy,
    "nuclear, wide": lambda groups, n: singular_values.NuclearNorm(groups, (n, n + 2)),
    "nuclear, square": lambda groups, n: singular_values.NuclearNorm(groups, (n, n)),
    "spectral, tall": lambda groups, n: singular_values.SpectralNorm(groups, (n + 1, n)),
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", ORACLES)
@pytest.mark.parametrize(("groups", "order"), [(3, 3), (1, 9)])
def test_value_prox_and_jacobian_agree(name, groups, order):
    f = ORACLES[name](groups, order)
    for oracle in (f, f) if f.is_indicator else (f, f.epigraph()):
        check_oracle(oracle, scales=(1.0,), steps=(0.3, 3.0), rounds=1)


@pytest.mark.parametrize("name", ORACLES)
def test_the_jacobian_holds_at_equal_eigenvalues(name, rng):
    f = ORACLES[name](1, 4)
    matrix = np.diag([2.0, 2.0, 2.0, 0.1])
    v = (
        packed(matrix[None])
        if f.sides == 4
        else (np.eye(f.sides[0], 4) @ matrix @ np.eye(4, f.sides[1])).ravel()
    )
    d = rng.normal(size=f.size)
    difference = (f.prox(v + 1e-6 * d, 0.5) - f.prox(v - 1e-6 * d, 0.5)) / 2e-6
    np.testing.assert_allclose(f.jacobian(v, 0.5, f.prox(v, 0.5)).apply(d), difference, atol=1e-6)


@pytest.mark.parametrize("name", ORACLES)
def test_a_tangent_lies_below_the_function(name, rng):
    f = ORACLES[name](2, 4)
    for oracle in (f,) if f.is_indicator else (f, f.epigraph()):
        v = rng.normal(size=oracle.size) - 3 * (np.arange(oracle.size) % oracle.width == f.width)
        witness, slope = oracle.tangent(v - oracle.prox(v, 1.0))
        np.testing.assert_allclose(oracle.prox(witness + slope, 1.0), witness, atol=1e-8)


def test_partial_decompositions_give_the_same_prox(rng):
    G = rng.normal(size=(70, 80))
    U, s, Vt = np.linalg.svd(G, full_matrices=False)
    values, Q = np.linalg.eigh(S := G[:, :70] + G[:, :70].T - 19 * np.eye(70))
    cone, norm = eigenvalues.SemidefiniteCone(1, 70), singular_values.NuclearNorm(1, G.shape)
    for _ in range(2):  # the first call finds that the rank is low
        found = unpacked(cone.prox(packed(S[None]), 1.0), 70)[0]
        np.testing.assert_allclose(found, Q * values.clip(0) @ Q.T, atol=1e-12)
        found = norm.prox(G.ravel(), 14.0).reshape(G.shape)
        np.testing.assert_allclose(found, U * (s - 14).clip(0) @ Vt, atol=1e-12)
    assert 0 < cone._rank < 10 and 0 < norm._rank < 10


def test_a_large_entry_excuses_no_small_one():
    stack = np.array(
        [
            [[1e18, 0], [0, -1e-3]],
            [[0, 1e-9], [1e-9, 1]],
            [[1, 1], [1, 1]],
            [[0, 0], [0, 1]],
            [[1e-18, 2e-9], [2e-9, 1]],
        ]
    )
    values = eigenvalues.SemidefiniteCone(5, 2).values(packed(stack))
    assert (values == 0).tolist() == [False, False, True, True, False]


@pytest.mark.parametrize("orthogonal", [False, True])
@pytest.mark.parametrize("holds_variables", [False, True])
def test_the_schur_complement_solves_the_whole_system(orthogonal, holds_variables, rng):
    roots, size = rng.normal(size=(2, 12, 12)) + 5 * np.eye(12), 2 * width_of(12)
    cone, n = (
        Congruence(roots, np.linalg.inv(roots).swapaxes(1, 2)),
        size + 3 if holds_variables else 9,
    )
    rows = sp.random_array((size, n), density=0.02, rng=rng).toarray()
    rows[:, 0] = rng.normal(size=size)  # one matrix is dense
    if holds_variables:
        rows = np.eye(size, n) * rng.uniform(1, 2, n)
    A = np.vstack((sp.random_array((6, n), density=0.3, rng=rng).toarray(), rows))
    parts, equal = [Structured(rng.uniform(0.1, 1, 6)), cone], np.arange(len(A)) < 2
    system = GuardedSchur(None, Sparse(sp.csr_array(A)), parts, np.ones(n, bool), equal)
    assert bool(system.held) == holds_variables
    system._wanted, columns = orthogonal, rng.uniform(0.1, 1, n) * system.damped
    system.factor_scalings(Structured(columns), parts)
    rhs, target = rng.normal(size=n), rng.normal(size=len(A))
    x, y = system.solve(rhs, target)
    np.testing.assert_allclose(columns * x + A.T @ y, rhs, atol=1e-8)
    complied = np.concatenate((parts[0].apply(y[:6]), cone.apply(y[6:])))
    np.testing.assert_allclose(A @ x - complied, target, atol=1e-8)
