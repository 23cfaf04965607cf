"""Differences and convolutions beside matrices that are written out by other means."""

import numpy as np
import pytest
import scipy.fft
import scipy.signal
import scipy.sparse as sp

from iadmm_backends.core import threads
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convolution import Convolution
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.differences import Differences
from iadmm_backends.operators.in_place import InPlace
from iadmm_backends.operators.sparse import Sparse

rng = np.random.default_rng(0)
KERNELS = {
    "direct": rng.standard_normal((3, 4)),
    "rank one": np.outer(rng.standard_normal(3), rng.standard_normal(5)),
    "transform": rng.standard_normal((10, 11)),
    "one row": rng.standard_normal((1, 3)),
    "zero": np.zeros((2, 2)),
}


def gradient(images):
    steps = (images[:, :-1, 1:] - images[:, :-1, :-1], images[:, 1:, :-1] - images[:, :-1, :-1])
    return np.stack(steps, axis=-1).transpose(1, 2, 0, 3).ravel()


def assert_is_the_map(A, function):
    M = np.column_stack([function(e.reshape(A.grid)).ravel() for e in np.eye(A.shape[1])])
    v, w = rng.standard_normal(A.shape[1]), rng.standard_normal(A.shape[0])
    np.testing.assert_allclose(A @ v, M @ v, atol=1e-12)
    np.testing.assert_allclose(A.rmatvec(w), w @ M, atol=1e-12)
    np.testing.assert_allclose(A.to_sparse().toarray(), M, atol=1e-14)
    np.testing.assert_allclose(A.row_norms(v), np.linalg.norm(M * v, axis=1), atol=1e-9)
    np.testing.assert_allclose(A.column_norms(w), np.linalg.norm(M.T * w, axis=1), atol=1e-9)
    basis = np.eye(A.shape[1]).reshape(-1, *A.grid)
    waves = scipy.fft.dctn(basis, axes=(2, 3), norm="ortho") * A.cosine_bound()
    above = scipy.fft.idctn(waves, axes=(2, 3), norm="ortho").reshape(A.shape[1], -1)
    assert np.linalg.eigvalsh(above - M.T @ M)[0] > -1e-10
    assert np.linalg.norm(M, 2) ** 2 <= A.gram_bound


@pytest.mark.parametrize("grid", [(1, 2, 2), (1, 3, 2), (1, 5, 7), (3, 4, 6)])
def test_differences(grid):
    assert_is_the_map(Differences(*grid), gradient)


@pytest.mark.parametrize("name", KERNELS)
def test_convolution(name):
    kernel = KERNELS[name]
    A = Convolution(kernel, 6, 7)
    assert (A.by_transform, len(A.factors)) == (name == "transform", 1 + (name == "rank one"))
    assert_is_the_map(A, lambda image: scipy.signal.convolve2d(image[0], kernel))


@pytest.mark.parametrize("size", [1, 3])
def test_products_in_place_of_scaled_blocks(size, monkeypatch):
    monkeypatch.setattr(threads, "_SHARE", 1)
    D, K = Differences(1, 9, 8), Convolution(KERNELS["rank one"], 9, 8)
    S = Sparse(sp.csr_array(rng.standard_normal((30, 70)) * (rng.random((30, 70)) < 0.1)))
    uneven = K.scaled(rng.random(K.shape[0]), None)
    parts = [(0, 0, D), (112, 0, K), (100, 2, S), (5, 3, Dense(rng.random((4, 4)))), (9, 0, uneven)]
    A = Blocks((244, 72), parts).scaled(np.full(244, 2.0), np.full(72, -0.25))
    products, team = InPlace(A), threads.Team()
    team.size = size
    assert [len(products.stencils), len(products.sparse), len(products.others)] == [2, 1, 2]
    v, w = rng.standard_normal(72), rng.standard_normal(244)
    image, force = w.copy(), v.copy()
    products.add_product(v, image, team)
    products.add_transposed(w, force, team)
    team.close()
    np.testing.assert_allclose(image, w + A @ v, atol=1e-12)
    np.testing.assert_allclose(force, v + A.rmatvec(w), atol=1e-12)
