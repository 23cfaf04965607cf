"""Models whose factor is dear: photographs, and kinked losses on large sparse data."""

from functools import cache

import numpy as np
import scipy.signal
import scipy.sparse as sp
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
