"""The test of definiteness, on matrices whose least eigenvalue is known."""

import numpy as np
import pytest
import scipy.sparse as sp

from iadmm_backends.linalg.definite import is_sparse_definite


def squared_differences(n):
    """The square of a path's Laplacian: singular, ill conditioned and not diagonally dominant."""
    D = sp.eye_array(n - 1, n, k=1) - sp.eye_array(n - 1, n)
    return (D.T @ D) @ (D.T @ D)


def wide_gram(n):
    """Singular, with a factor that fills in."""
    F = sp.random_array((n // 2, n), density=8 / n, rng=np.random.default_rng(0))
    return F.T @ F


@pytest.mark.parametrize("singular", [squared_differences, wide_gram])
@pytest.mark.parametrize("shift", [-0.1, -1e-4, -1e-8, 1e-8, 1e-4, 0.1, 3.0])
@pytest.mark.parametrize("spread", [0, 6])
def test_the_sign_of_the_least_eigenvalue_decides_in_any_units(singular, shift, spread, rng):
    P, units = singular(1500), sp.diags_array(10 ** rng.uniform(-spread, spread, 1500))
    shifted = P + shift * sp.eye_array(1500)
    assert is_sparse_definite(sp.csr_array(units @ shifted @ units)) == (shift > 0)
