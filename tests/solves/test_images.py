"""Image models, which linearised steps solve alone, beside Clarabel."""

import multiprocessing
import threading
from concurrent.futures import ThreadPoolExecutor

import cvxpy
import numpy as np
import pytest
import scipy.signal
import scipy.sparse as sp

import iadmm_model as im
from iadmm_backends.core import threads
from iadmm_backends.operators.convolution import Convolution
from problems import first_order

SHAPE = (54, 52)
KERNEL = np.array([[1.0, 2, 1, 0], [2, 5, 2, 1], [1, 2, 1, 1]]) / 19


def picture(seed=0):
    i, j = np.indices(SHAPE)
    clean = 0.2 + 0.5 * ((i - 20) ** 2 + (j - 30) ** 2 < 200) + i / 300
    return clean + 0.1 * np.random.default_rng(seed).standard_normal(SHAPE)


def blurred(cp, U):
    if cp is im:
        return im.convolve(KERNEL, U)
    full = (SHAPE[0] + 2, SHAPE[1] + 3)
    matrix = Convolution(KERNEL, *SHAPE).to_sparse()
    return cp.reshape(matrix @ cp.vec(U, order="C"), full, order="C")


KNOWN = np.random.default_rng(1).random(SHAPE) > 0.5
BLURRY = scipy.signal.convolve2d(picture(), KERNEL)
MODELS = {
    "denoising": lambda cp, U: (cp.sum_squares(U - picture()) + 0.2 * cp.tv(U), []),
    "far from zero": lambda cp, U: (cp.sum_squares(U - 255 * picture() - 1e4) + 40 * cp.tv(U), []),
    "transposed": lambda cp, U: (cp.sum_squares(U - picture()) + 0.2 * cp.tv(U.T), []),
    "inpainting": lambda cp, U: (cp.tv(U), [cp.multiply(KNOWN, U) == KNOWN * picture()]),
    "l1 in a box": lambda cp, U: (
        cp.sum(cp.abs(U - picture())) + 0.6 * cp.tv(U),
        [U >= 0.3, U <= 0.8],
    ),
    "deblurring": lambda cp, U: (cp.sum_squares(blurred(cp, U) - BLURRY) + 0.02 * cp.tv(U), []),
    "a ball": lambda cp, U: (cp.tv(U), [cp.norm(U - picture(), "fro") <= 4.5]),
}


def build(cp, name):
    U = cp.Variable(SHAPE)
    objective, constraints = MODELS[name](cp, U)
    return cp.Problem(cp.Minimize(objective), constraints), U


def assert_solved_by_iadmm(problem, optimum):
    assert problem.solve() == pytest.approx(optimum, rel=1.1e-6)
    stats = problem.solver_stats
    assert (problem.status, stats.newton_iters, stats.gap_is_bound) == ("optimal", 0, True)


@pytest.mark.parametrize("name", MODELS)
def test_iadmm_alone_reaches_the_optimum(name):
    peer, problem = build(cvxpy, name)[0], build(im, name)[0]
    assert_solved_by_iadmm(problem, peer.solve(solver="CLARABEL"))
    assert all(np.max(constraint.violation()) < 1e-9 for constraint in problem.constraints)


@pytest.mark.parametrize(
    ("model", "side", "optimum", "most_steps"),
    [
        (first_order.inpainting, 64, 308.3823522, 500),
        (first_order.deblurring_by_matrices, 32, 0.1260322844, 800),
        (first_order.generalised_variation, 32, 10.17536244, 3000),
        (first_order.tomography, 52, 100.5628737, 500),
    ],
)
def test_models_without_strong_convexity_take_few_steps(model, side, optimum, most_steps):
    """The optima are Clarabel's, at a tolerance of 1e-10."""
    cost, constraints = model(im, side)
    problem = im.Problem(im.Minimize(cost), constraints)
    assert_solved_by_iadmm(problem, optimum)
    assert problem.solver_stats.num_iters < most_steps


def test_a_sampled_transform_takes_about_the_steps_of_fista():
    A, b = first_order.sampled_transform(2048)
    problem = first_order.sensing(im, A, b)
    assert_solved_by_iadmm(problem, first_order.fista(A, b, tol=1e-10))
    assert problem.solver_stats.num_iters < 800 and "on the dual" in str(problem.explain())


def test_colour():
    def model(cp):
        channels = [cp.Variable(SHAPE) for _ in range(3)]
        fit = sum(cp.sum_squares(U - picture(k)) for k, U in enumerate(channels))
        return cp.Problem(cp.Minimize(fit + 0.3 * cp.tv(*channels)))

    assert_solved_by_iadmm(model(im), model(cvxpy).solve(solver="CLARABEL"))


def test_a_heavy_weight_flattens_a_large_image():
    image, U = np.tile(np.linspace(0, 1, 160), (90, 1)), im.Variable((90, 160))
    rest = image.ravel()[:-1]  # no difference reaches the last corner
    problem = im.Problem(im.Minimize(im.sum_squares(U - image) + 100 * im.tv(U)))
    assert_solved_by_iadmm(problem, rest.size * rest.var())


def test_a_new_weight_is_solved_afresh():
    U, weight = im.Variable(SHAPE), im.Parameter(nonneg=True, value=0.05)
    problem = im.Problem(im.Minimize(im.sum_squares(U - picture()) + weight * im.tv(U)))
    problem.solve()
    weight.value = 0.2
    assert_solved_by_iadmm(problem, build(im, "denoising")[0].solve())


def test_constraints_that_conflict():
    problem, U = build(im, "denoising")
    problem = im.Problem(problem.objective, [U >= 0, im.sum(U[0]) <= -1])
    with pytest.warns(UserWarning):
        problem.solve()
    assert problem.status == "infeasible"


def test_a_limit_returns_a_point_inside_the_bounds():
    problem, U = build(im, "l1 in a box")
    with pytest.warns(UserWarning):
        problem.solve(max_iter=57)
    assert problem.status == "user_limit" and U.value.min() >= 0.3 and U.value.max() <= 0.8


@pytest.mark.parametrize(("name", "words"), [("denoising", "40%"), ("inpainting", "reflected")])
def test_explain_tells_the_schedule(name, words):
    account = build(im, name)[0].explain()
    assert account.method == "IADMM" and words in str(account)


def test_a_chain_is_still_factored():
    x, signal = im.Variable(3000), picture().ravel().repeat(2)[:3000]
    D = sp.diags_array([1.0, -2.0, 1.0], offsets=[0, 1, 2], shape=(2998, 3000))
    problem = im.Problem(im.Minimize(im.sum_squares(x - signal) + 5 * im.norm1(D @ x)))
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.num_iters < 500


def solution(name="inpainting"):
    problem, U = build(im, name)
    problem.solve(tol=1e-3)
    return U.value


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_threads_change_no_bit_and_end_with_the_solve(monkeypatch):
    monkeypatch.setattr(threads, "available", lambda: 1)
    alone, before = solution(), threading.active_count()
    monkeypatch.setattr(threads, "available", lambda: 3)
    monkeypatch.setattr(threads, "_SHARE", 100)
    with ThreadPoolExecutor(2) as pool:
        results = list(pool.map(solution, ["inpainting"] * 2))
    assert all(np.array_equal(alone, result) for result in results)
    assert threading.active_count() <= before
    if "fork" in multiprocessing.get_all_start_methods():
        child = multiprocessing.get_context("fork").Process(target=solution)
        child.start()
        child.join(60)
        assert child.exitcode == 0


@pytest.mark.parametrize("shape", [(4, 5), (120, 90), (1, 6)])
def test_convolve_takes_two_matrices(shape):
    X = im.Variable(shape)
    X.value = np.random.default_rng(0).random(shape)
    for result in (im.convolve(KERNEL, X), im.convolve(X, KERNEL), im.convolve(KERNEL, X.value)):
        np.testing.assert_allclose(result.value, scipy.signal.convolve2d(X.value, KERNEL))
    with pytest.raises(ValueError, match="two vectors or two matrices"):
        im.convolve(KERNEL[0], X)


def test_tv_of_a_convex_image_is_not_convex():
    U = im.Variable((3, 4))
    assert im.tv(U).is_convex() and not im.tv(im.abs(U)).is_convex()


def test_a_complex_kernel_keeps_its_imaginary_part():
    kernel, signal, x = np.array([1 + 2j, -1j, 0.5]), np.arange(4.0), im.Variable(4)
    seen = np.convolve(kernel, signal)
    np.testing.assert_allclose(im.convolve(kernel, signal).value, seen)
    im.Problem(im.Minimize(im.sum_squares(im.convolve(kernel, x) - seen))).solve()
    np.testing.assert_allclose(x.value, signal, atol=1e-6)


@pytest.mark.parametrize("name", ["denoising", "inpainting"])
def test_the_steps_end_with_the_first_proof(name):
    """Each digit beyond the tolerance would take as many steps again, or more."""
    cost, constraints = MODELS[name](im, im.Variable(SHAPE))
    problem = im.Problem(im.Minimize(cost), constraints)
    problem.solve()
    stats = problem.solver_stats
    assert problem.status == "optimal" and stats.gap_is_bound
    assert sum(step.gap <= 1e-6 for step in stats.history) == 1
