"""The sparse Schur complement solves the whole system, however its cones are tied."""

import numpy as np
import pytest
import scipy.sparse as sp

from iadmm_backends.curvature.blocks import SmallBlocks
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.joined import stacked
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.schur_sparse import SparseSchur
from iadmm_backends.operators.sparse import Sparse


def scaling(rng, count, order):
    roots = rng.normal(size=(count, order, order)) + 4 * np.eye(order)
    return Congruence(roots, np.linalg.inv(roots).swapaxes(1, 2))


@pytest.mark.parametrize("seed", range(10))
def test_it_solves_the_whole_system(seed):
    rng, n, links = np.random.default_rng(seed), 9, 25
    blocks = SmallBlocks(np.tile([[2.0, 1.0], [1.0, 3.0]], (2, 1, 1)))
    parts = [Structured(rng.uniform(0.1, 1, 3)), scaling(rng, 3, 3), blocks, scaling(rng, 4, 2)]
    tied = np.r_[3:21, 25:37]
    parts.append(scaling(rng, 2, 3))  # its rows are single unknowns, with repeats, or constants
    A = np.zeros((49, n + links))
    A[:37, :n] = sp.random_array((37, n), density=0.3, rng=rng).toarray()
    A[np.arange(37, 47), rng.integers(n, size=10)] = rng.uniform(1, 2, 10)
    for column in range(n, n + links):  # they make trees and cycles
        A[rng.choice(tied, 2, replace=False), column] = rng.uniform(0.5, 2, 2) * [1, -1]
    P = np.zeros((n + links,) * 2)
    P[:3, :3] = np.eye(3) + 0.5
    system = SparseSchur(Sparse(sp.csr_array(P)), Sparse(sp.csr_array(A)), parts, ~P.any(axis=0))
    assert 15 < np.count_nonzero(system.damped == 0) <= links
    columns = rng.uniform(0.1, 1, n + links) * system.damped
    system.factor_scalings(Structured(columns), parts)
    rhs, target = rng.normal(size=n + links), rng.normal(size=len(A))
    x, y = system.solve(rhs, target)
    np.testing.assert_allclose(P @ x + columns * x + A.T @ y, rhs, atol=1e-7)
    np.testing.assert_allclose(A @ x - stacked(parts).apply(y), target, atol=1e-7)
