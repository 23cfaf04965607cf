"""Models whose factor is dear: photographs, and kinked losses on large sparse data."""

from functools import cache

import numpy as np
import scipy.fft
import scipy.linalg
import scipy.signal
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator
from sklearn.datasets import load_sample_image

import iadmm_model as im
from iadmm_backends.operators.convolution import Convolution

_BELL = np.exp(-(np.arange(-4, 5) ** 2) / (2 * 1.5**2))
BLUR = np.outer(_BELL, _BELL) / _BELL.sum() ** 2


@cache
def photograph(n):
    """In colour. One that is larger than the sample repeats it in mirrors."""
    photo = load_sample_image("china.jpg") / 255
    if n <= 300:
        return photo[100 : 100 + n, 100 : 100 + n]
    return np.pad(photo, ((0, n), (0, n), (0, 0)), mode="symmetric")[:n, :n].copy()


@cache
def noisy(n):
    return photograph(n).mean(axis=2) + 0.1 * np.random.default_rng(0).standard_normal((n, n))


def denoising(cp, n):
    U = cp.Variable((n, n))
    return 0.5 * cp.sum_squares(U - noisy(n)) + 0.1 * cp.tv(U), []


def inpainting(cp, n):
    U, known = cp.Variable((n, n)), np.random.default_rng(0).random((n, n)) > 0.5
    return cp.tv(U), [cp.multiply(known, U) == known * photograph(n).mean(axis=2)]


def l1_in_a_box(cp, n):
    U, (hit, white) = cp.Variable((n, n)), np.random.default_rng(0).random((2, n, n))
    speckled = np.where(hit < 0.2, white > 0.5, photograph(n).mean(axis=2))
    return cp.sum(cp.abs(U - speckled)) + 0.6 * cp.tv(U), [U >= 0, U <= 1]


def deblurring(cp, n):
    U, seen = cp.Variable((n, n)), scipy.signal.convolve2d(photograph(n).mean(axis=2), BLUR)
    seen += 0.01 * np.random.default_rng(0).standard_normal(seen.shape)
    if cp is im:
        misfit = im.convolve(BLUR, U) - seen
    else:
        misfit = Convolution(BLUR, n, n).to_sparse() @ cp.vec(U, order="C") - seen.ravel()
    return 0.5 * cp.sum_squares(misfit) + 0.002 * cp.tv(U), []


def colour(cp, n):
    seen = photograph(n) + 0.1 * np.random.default_rng(0).standard_normal((n, n, 3))
    channels = [cp.Variable((n, n)) for _ in range(3)]
    misfit = sum(cp.sum_squares(U - seen[..., k]) for k, U in enumerate(channels))
    return 0.5 * misfit + 0.15 * cp.tv(*channels), []


def deblurring_by_matrices(cp, n):
    U, near = cp.Variable((n, n)), np.arange(n)
    L, R = (
        scipy.linalg.toeplitz(np.exp(-((near / s) ** 2) / 2) * (near <= 3 * s)) for s in (1.5, 2)
    )
    L, R = L / L.sum(axis=1, keepdims=True), R / R.sum(axis=1, keepdims=True)
    seen = L @ photograph(n).mean(axis=2) @ R.T
    seen += 0.01 * np.random.default_rng(0).standard_normal((n, n))
    return 0.5 * cp.sum_squares(L @ U @ R.T - seen) + 0.002 * cp.tv(U), []


def generalised_variation(cp, n):
    """Of second order: the field `(V, W)` takes up the smooth part of the gradient."""

    def across(X):
        return X[:-1, 1:] - X[:-1, :-1]

    def down(X):
        return X[1:, :-1] - X[:-1, :-1]

    def norms(*parts):
        return cp.sum(cp.norm(cp.vstack([cp.vec(part, order="C") for part in parts]), 2, axis=0))

    U, V, W = cp.Variable((n, n)), cp.Variable((n - 1, n - 1)), cp.Variable((n - 1, n - 1))
    first = norms(across(U) - V, down(U) - W)
    second = norms(across(V), down(W), (down(V) + across(W)) / 2**0.5)
    return 0.5 * cp.sum_squares(U - noisy(n)) + 0.1 * first + 0.2 * second, []


@cache
def projections(n, angles=20):
    """Parallel beams. Each pixel falls on the two nearest detectors."""
    (i, j), detectors, views = np.indices((n, n)).reshape(2, -1) - (n - 1) / 2, 3 * n // 2, []
    for angle in np.pi * np.arange(angles) / angles:
        below, part = np.divmod(i * np.cos(angle) + j * np.sin(angle) + (detectors - 1) / 2, 1)
        places = np.append(below, below + 1).astype(int), np.tile(np.arange(n * n), 2)
        views.append(sp.csr_array((np.append(1 - part, part), places), shape=(detectors, n * n)))
    return sp.vstack(views, format="csr")


def tomography(cp, n):
    U, A = cp.Variable((n, n)), projections(n)
    seen = A @ photograph(n).mean(axis=2).ravel()
    seen += 0.2 * np.random.default_rng(0).standard_normal(seen.size)
    return 0.5 * cp.sum_squares(A @ cp.vec(U, order="C") - seen) + 0.5 * cp.tv(U), [U >= 0]


def sampled_transform(n):
    """A quarter of the cosine transform of a sparse vector: the operator, and noisy samples."""
    rng = np.random.default_rng(0)
    kept = rng.permutation(n)[: n // 4]

    def back(v):
        return scipy.fft.idct(np.bincount(kept, v.ravel(), n), norm="ortho")

    def forth(x):
        return scipy.fft.dct(x.ravel(), norm="ortho")[kept]

    signal = rng.standard_normal(n) * (rng.random(n) < 0.05)
    A = LinearOperator((kept.size, n), forth, back, dtype=float)
    return A, forth(signal) + 0.01 * rng.standard_normal(kept.size)


def sensing(cp, A, b, weight=0.005):
    x = cp.Variable(A.shape[1])
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * cp.norm1(x)))


def fista(A, b, weight=0.005, tol=1e-6):
    """The optimum of `sensing` for orthonormal rows, with restarts, to a relative gap of `tol`."""
    x = ahead = np.zeros(A.shape[1])
    run = 0
    for k in range(1, 100_000):
        v = ahead - A.rmatvec(A @ ahead - b)
        new = v - v.clip(-weight, weight)
        run = 1 if (ahead - new) @ (new - x) > 0 else run + 1
        x, ahead = new, new + (run - 1) / (run + 2) * (new - x)
        if k % 20 == 0:
            residual = b - A @ x
            value = 0.5 * residual @ residual + weight * np.abs(x).sum()
            dual = residual / max(1, np.abs(A.rmatvec(residual)).max() / weight)
            if value - dual @ (b - 0.5 * dual) < tol * value:
                return value
    raise RuntimeError("FISTA did not converge")


def sparse_fit(loss, cp, m):
    """Three times as many columns as rows, and 30 entries a row."""
    rng, n = np.random.default_rng(0), 3 * m
    places = rng.integers(m, size=30 * m), rng.integers(n, size=30 * m)
    A, x = sp.csr_array((rng.standard_normal(30 * m), places), shape=(m, n)), cp.Variable(n)
    b = A @ (rng.standard_normal(n) * (rng.random(n) < 0.05)) + 0.3 * rng.standard_normal(m)
    losses = {
        "hinge": lambda: cp.pos(1 - cp.multiply(np.sign(b), A @ x)),
        "Huber": lambda: cp.huber(A @ x - b, 0.5),
        "quantile": lambda: 0.5 * cp.abs(A @ x - b) - 0.2 * (A @ x - b),
    }
    if cp is im:
        losses["quantile"] = lambda: im.maximum(0.3 * (A @ x - b), -0.7 * (A @ x - b))
    return cp.sum(losses[loss]()) + 0.1 * cp.norm1(x), []


def deconvolution(cp, n):
    rng, x = np.random.default_rng(0), cp.Variable(n)
    kernel = np.exp(-(np.arange(-50, 51) ** 2) / 128)
    seen = np.convolve(kernel, rng.random(n) * (rng.random(n) < 0.02))
    return cp.norm2(cp.convolve(kernel, x) - seen), [x >= 0]


def solved(cp, model, size, **options):
    objective, constraints = model(cp, size)
    problem = cp.Problem(cp.Minimize(objective), constraints)
    problem.solve(**options)
    return problem
