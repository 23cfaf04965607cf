"""Semidefinite constraints and spectral atoms in whole models."""

import cvxpy as cp
import numpy as np
import pytest

import iadmm_model as im
from problems import matrices


def symmetric(rng, n):
    G = rng.normal(size=(n, n))
    return G + G.T


def solved(cost, constraints=(), **options):
    problem = im.Problem(im.Minimize(cost), list(constraints))
    problem.solve(**options)
    return problem


@pytest.mark.parametrize("order", [1, 5, 70])
@pytest.mark.parametrize("kind", [{"symmetric": True}, {}])
def test_a_projection_and_its_multiplier(order, kind, rng):
    values, U = np.linalg.eigh(M := symmetric(rng, order))
    X = im.Variable((order, order), **kind)
    problem = solved(im.sum_squares(X - M) / 2, [cone := X >> 0])
    assert problem.solver_stats.solver_name == "IADMM"
    np.testing.assert_allclose(X.value, U * values.clip(0) @ U.T, atol=1e-4)
    np.testing.assert_allclose(cone.dual_value, U * (-values).clip(0) @ U.T, atol=1e-4)
    assert cone.violation() < 1e-6


def test_each_spelling_of_a_matrix_inequality(rng):
    M, X = symmetric(rng, 4), im.Variable((4, 4), symmetric=True)
    values, U = np.linalg.eigh(M)
    for below in (
        X << np.eye(4),
        np.eye(4) >> X,
        im.PSD(np.eye(4) - X),
        0 << np.eye(4) - X,
        im.lambda_max(X) <= 1,
    ):
        solved(im.sum_squares(X - M), [below])
        np.testing.assert_allclose(X.value, U * values.clip(None, 1) @ U.T, atol=1e-4)
    for kind, nearest in (("PSD", values.clip(0)), ("NSD", values.clip(None, 0))):
        solved(im.sum_squares((Y := im.Variable((4, 4), **{kind: True})) - M))
        np.testing.assert_allclose(Y.value, U * nearest @ U.T, atol=1e-9)


def test_a_stack_of_matrices(rng):
    M, X = np.array([symmetric(rng, 3) for _ in range(5)]), im.Variable((5, 3, 3), symmetric=True)
    values, U = np.linalg.eigh(M)
    solved(im.sum_squares(X - M), [cone := X >> 0, im.lambda_max(X) <= 1])
    wanted = U * values.clip(0, 1)[:, None] @ U.swapaxes(1, 2)
    np.testing.assert_allclose(X.value, wanted, atol=1e-3)
    assert cone.dual_value.shape == M.shape


def test_a_hermitian_projection_and_its_multiplier(rng):
    G = rng.normal(size=(4, 4)) + 1j * rng.normal(size=(4, 4))
    values, U = np.linalg.eigh(M := G + G.conj().T)
    X = im.Variable((4, 4), hermitian=True)
    solved(im.sum_squares(X - M) / 2, [cone := X >> 0])
    np.testing.assert_allclose(X.value, U * values.clip(0) @ U.conj().T, atol=1e-3)
    np.testing.assert_allclose(cone.dual_value, U * (-values).clip(0) @ U.conj().T, atol=1e-3)
    assert im.lambda_sum_largest(M, 2).value == pytest.approx(values[2:].sum())
    assert im.normNuc(G).value == pytest.approx(np.linalg.norm(G, "nuc"))
    assert im.log_det(M @ M).value == pytest.approx(np.log(values**2).sum())


@pytest.mark.parametrize("with_variable", [False, True])
def test_lovasz_number_of_an_odd_cycle(with_variable):
    n = 21
    i, j = np.arange(n), (np.arange(n) + 1) % n
    if with_variable:
        X = im.Variable((n, n), PSD=True)
        value = -solved(-im.sum(X), [im.trace(X) == 1, X[i, j] == 0]).value
    else:
        edges = np.zeros((n, n, n))
        edges[i, j, i] = edges[j, i, i] = 1
        weighted = im.reshape(edges.reshape(-1, n) @ im.Variable(n), (n, n))
        value = solved(im.lambda_max(1 + weighted)).value
    assert value == pytest.approx(n * np.cos(np.pi / n) / (1 + np.cos(np.pi / n)), rel=1e-6)


def test_a_program_with_no_interior(rng):
    """`sum(X) == 0` confines `X` to a face of the cone, where the reference works."""
    C, X, Y = symmetric(rng, 12), im.Variable((12, 12), PSD=True), cp.Variable((11, 11), PSD=True)
    V = np.linalg.svd(np.ones((1, 12)))[2][1:].T
    face = cp.Problem(cp.Minimize(cp.trace(C @ V @ Y @ V.T)), [cp.diag(V @ Y @ V.T) == 1])
    ours = solved(im.trace(C @ X), [im.diag(X) == 1, im.sum(X) == 0])
    assert ours.status == "optimal"
    assert ours.value == pytest.approx(face.solve(cp.CLARABEL), rel=1e-5)


@pytest.mark.parametrize("model", matrices.MODELS)
def test_iadmm_does_the_work_on_a_matrix_model(model):
    ours, theirs = (model(library, 60, np.random.default_rng(1)) for library in (im, cp))
    ours.solve()
    stats = ours.solver_stats
    assert (ours.status, stats.solver_name, stats.newton_iters) == ("optimal", "IADMM", 0)
    assert stats.gap_is_bound and stats.num_iters < 400
    assert ours.value == pytest.approx(theirs.solve(cp.SCS, eps=1e-6), rel=1e-5)
    assert "IADMM" in str(explanation := ours.explain()) and explanation.latex()


def test_a_sparse_part_with_a_cost_and_bounds_of_its_own(rng):
    M, weights, found = rng.normal(size=(7, 9)), rng.uniform(1, 3, (7, 9)), []
    for library in (im, cp):
        L, S = library.Variable((7, 9)), library.Variable((7, 9))
        cost = library.normNuc(L) + 0.3 * library.sum(library.abs(S)) + 0.1 * library.sum(S)
        rules = [2 * L - library.multiply(weights, S) == M, S <= 0.5]
        options = {"finish": False} if library is im else {"solver": "CLARABEL"}
        found.append((library.Problem(library.Minimize(cost), rules).solve(**options), rules[0]))
    assert found[0][0] == pytest.approx(found[1][0], rel=1e-5)
    np.testing.assert_allclose(found[0][1].dual_value, found[1][1].dual_value, atol=1e-3)


def test_gibbs_state_by_newton_steps_without_a_conic_form(rng):
    values, U = np.linalg.eigh(H := symmetric(rng, 10) / 2)
    X = im.Variable((10, 10), symmetric=True)
    problem = solved(im.trace(H @ X) - im.von_neumann_entr(X), [im.trace(X) == 1])
    assert problem.value == pytest.approx(-np.log(np.exp(-values).sum()), rel=1e-6)
    np.testing.assert_allclose(
        X.value, U * np.exp(-values) @ U.T / np.exp(-values).sum(), atol=1e-4
    )


def test_a_parameter_in_a_matrix_inequality(rng):
    A, t = im.Parameter((5, 5), symmetric=True), im.Variable()
    problem = im.Problem(im.Minimize(t), [t * np.eye(5) >> A])
    for _ in range(3):
        A.value = symmetric(rng, 5)
        assert problem.solve() == pytest.approx(np.linalg.eigvalsh(A.value)[-1], rel=1e-6)


@pytest.mark.usefixtures("warns_of_a_status")
def test_proofs_that_there_is_no_solution(rng):
    X, x = im.Variable((4, 4), PSD=True), im.Variable(4)
    assert solved(im.trace(X), [X[0, 0] + X[1, 1] <= 1, X[0, 1] == 1]).status == "infeasible"
    assert (
        solved(im.sum(x), [im.diag(x) >> np.ones((4, 4)), im.sum(x) <= 15]).status == "infeasible"
    )
    assert solved(-im.trace(X), [X[0, 1] == 1]).status == "unbounded"
    assert solved(-im.sum(x), [im.diag(x) >> symmetric(rng, 4)]).status == "unbounded"


@pytest.mark.filterwarnings("ignore:The model has no interior")
@pytest.mark.parametrize(("corner", "optimum"), [(0.0, 0.0), (1e-8, -0.25)])
def test_a_direction_that_is_almost_a_ray_proves_nothing(corner, optimum):
    t, y = im.Variable(), im.Variable()
    problem = solved(corner * y - t, [im.bmat([[corner, t], [t, y]]) >> 0], max_iter=150)
    assert problem.status in ("optimal", "user_limit")
    assert problem.status == "user_limit" or problem.value == pytest.approx(optimum, abs=1e-3)


def test_nor_does_it_in_the_domain_of_an_atom():
    t, y = im.Variable(), im.Variable()
    X = im.bmat([[1e-8, t], [t, y]])
    assert solved(1e-8 * y - t, [im.log_det(X) >= -9], max_iter=150).status != "unbounded"
    assert solved(1e-8 * y - t - im.log_det(X), max_iter=150).status != "unbounded"


def test_a_solution_far_away_is_not_taken_for_none():
    X = im.Variable((2, 2), PSD=True)
    problem = solved(X[1, 1], [X[0, 0] == 1e-9, X[0, 1] == 1], max_iter=500)
    assert problem.status == "user_limit" or problem.value == pytest.approx(1e9, rel=1e-4)


@pytest.mark.parametrize(
    ("action", "words"),
    [
        (lambda: im.Variable((2, 3)) >> 0, "square"),
        (lambda: im.Variable(3) >> 0, "square"),
        (lambda: im.Variable((2, 3), PSD=True), "square"),
        (lambda: im.log_det(im.Variable((2, 3))), "log_det needs a square"),
        (lambda: im.lambda_min(im.Variable(3)), "lambda_min needs a square"),
        (lambda: im.normNuc(im.Variable(3)), "needs a matrix"),
        (lambda: im.norm(im.Variable((2, 2)), "nuc", axis=0), "whole matrix"),
        (lambda: im.lambda_sum_largest(np.eye(2), 0), "positive"),
        (lambda: im.lambda_max(np.tri(2)).value, "symmetric"),
        (lambda: solved(im.lambda_max(np.tri(2) + im.diag(im.Variable(2)))), "symmetric"),
        (lambda: im.matrix_frac(im.Variable(2), -np.eye(2)), "positive definite"),
        (lambda: im.matrix_frac(im.Variable(3), np.eye(2)), "shapes"),
        (lambda: solved(im.normNuc(im.Variable((2, 2)) - np.nan)), "NaN"),
        (lambda: solved(0, [im.Variable((2, 2)) >> np.diag([np.inf, 1])]), "inf"),
    ],
)
def test_bad_input_is_named(action, words):
    with pytest.raises(ValueError, match=words):
        action()


def test_a_matrix_too_large_for_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"\(1000000, 1000000\).* GB"):
        im.Variable((10**6, 10**6), PSD=True)


def test_a_constraint_on_a_convex_matrix_breaks_the_rules():
    with pytest.raises(im.DCPError, match="affine"):
        solved(0, [im.square(im.Variable((2, 2))) >> 0])
