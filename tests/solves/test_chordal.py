"""Sparse matrix inequalities and matrix variables, which are solved on their cliques.

An answer is held to a closed form, or to the optimality conditions of the whole matrices.
"""

import copy
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from iadmm_backends.driver.solver import Solver
from iadmm_backends.problem.options import Options
from iadmm_model.errors import UnsupportedError
from iadmm_model.many.batch import solve_many
from iadmm_model.many.gradients import backward
from problems import sparse_semidefinite as sparse

N = 61
RING = sparse.laplacian(sparse.ring(N))
RING_BOUND = N * (1 + np.cos(np.pi / N)) / 2
EDGE = np.linalg.eigvalsh(RING.toarray())[-1]


def is_decomposed(problem):
    return "Chordal decomposition" in str(problem.explain())


def solved(objective, constraints, **options):
    problem = im.Problem(objective, constraints)
    assert is_decomposed(problem)
    problem.solve(**options)
    assert problem.status == "optimal"
    return problem.value


def lowest(M):
    return np.linalg.eigvalsh(M)[0]


def hermitian(n, seed):
    """With a random pattern, which has several components and an isolated node."""
    rng = np.random.default_rng(seed)
    i, j = rng.integers(1, n, (2, n))
    C = sp.csr_array((rng.standard_normal(n) + 1j * rng.standard_normal(n), (i, j)), shape=(n, n))
    return C + C.conj().T


@pytest.mark.parametrize("model", [sparse.cut_bound, sparse.cut_relaxation])
@pytest.mark.parametrize("finish", [True, False, "interior_point"])
def test_the_cut_bound_of_a_ring(model, finish):
    problem = model(im, RING)
    assert is_decomposed(problem)
    assert problem.solve(finish=finish) == pytest.approx(RING_BOUND, rel=2e-6)
    assert problem.status == "optimal"


@pytest.mark.parametrize("is_complex", [False, True])
@pytest.mark.parametrize("seed", range(3))
def test_whole_values_and_duals_prove_the_optimum(is_complex, seed):
    C = hermitian(70, seed) if is_complex else hermitian(70, seed).real
    y, X = im.Variable(70), im.Variable((70, 70), hermitian=is_complex, symmetric=not is_complex)
    inequality, cone, ones = im.diag(y) - C >> 0, X >> 0, im.real(im.diag(X)) == 1
    bound = solved(im.Minimize(im.sum(y)), [inequality])
    value = solved(im.Maximize(im.real(im.trace(C @ X))), [cone, ones])
    assert value == pytest.approx(bound, rel=2e-6)
    for M in (inequality.dual_value, X.value):
        assert M.shape == (70, 70) and np.allclose(M, M.conj().T) and lowest(M) > -1e-6
        assert M.diagonal() == pytest.approx(np.ones(70), abs=1e-6)
        assert np.trace(C @ M).real == pytest.approx(bound, rel=2e-6)
    assert lowest(np.diag(y.value) - C) > -1e-6 and lowest(cone.dual_value) > -1e-9
    assert cone.dual_value == pytest.approx(np.diag(ones.dual_value) - C, abs=1e-5)


def rayleigh_spellings(t):
    """Each says that `t` is at least the largest eigenvalue of the ring."""
    identity, y = sp.eye_array(N, format="csr"), im.Variable(N)
    upper, scale = sp.triu(RING, 1) + 0.5 * sp.diags_array(RING.diagonal()), im.Parameter(value=2.0)
    units = [sp.csr_array(([1.0], ([i], [i])), shape=(N, N)) for i in range(N)]
    E = sp.csr_array(sp.eye_array(N) - sp.eye_array(N, k=1) - sp.eye_array(N, k=1 - N))
    D = im.Variable((N, N), diag=True)
    column = sp.csr_array(identity.reshape((N * N, 1)))
    stored = column @ im.reshape(t, (1,)) - RING.toarray().ravel()
    return {
        "dense data": [t * np.eye(N) >> RING.toarray()],
        "one triangle": [t * identity - 2 * upper >> 0],
        "transposed": [(im.diag(y) - 2 * upper).T >> 0, y == t],
        "a sum": [sum(y[i] * units[i] for i in range(N)) - RING >> 0, y <= t],
        "a parameter": [scale * (im.diag(y) - RING) >> 0, y <= t],
        "blocks": [im.bmat([[t * identity, E.T], [E, identity]]) >> 0],
        "a diagonal variable": [RING - D << 0, im.diag(D) <= t],
        "reshaped": [im.reshape(stored, (N, N), order="F") >> 0],
        "a mask": [im.multiply(identity, im.outer(y, np.ones(N))) >> RING, y == t],
        "a product": [identity @ im.diag(y) @ identity >> RING, y == t],
        "an atom": [im.lambda_max(RING - im.diag(y)) <= 0, y == t],
    }


@pytest.mark.parametrize("spelling", rayleigh_spellings(im.Variable()))
def test_each_spelling_of_an_inequality(spelling):
    t = im.Variable()
    assert solved(im.Minimize(t), rayleigh_spellings(t)[spelling]) == pytest.approx(EDGE, rel=2e-6)


def test_off_diagonals_lie_where_numpy_puts_them():
    x, weights = im.Variable(N - 2), np.linspace(1, 2, N - 2)
    M = sp.eye_array(N) + im.diag(x, 2) + im.diag(im.multiply(weights, x), -2)
    solved(im.Maximize(im.sum(x)), [cone := M >> 0])
    assert abs(lowest(M.value + M.value.T)) < 1e-5 and lowest(cone.dual_value) > -1e-6
    assert np.sum(M.value * cone.dual_value) == pytest.approx(0, abs=1e-4)


@pytest.mark.parametrize(("in_variable", "by_clarabel"), [(False, 184.207802), (True, -285.554775)])
def test_other_cones_and_a_quadratic_share_the_system(in_variable, by_clarabel):
    n, rng = 52, np.random.default_rng(1)
    L, y = sparse.signed_laplacian(sparse.band(n, 2)), im.Variable(n)
    X = im.Variable((n, n), symmetric=True)
    cost, rules = im.sum(y), [im.diag(y) - L >> 0]
    if in_variable:
        cost, rules = -im.trace(L @ X), [X >> 0, im.diag(X) == y, y <= 2]
    cost += im.quad_form(y, 0.01 * sparse.laplacian(sparse.ring(n)).toarray(), assume_PSD=True)
    cost += im.norm2(y - rng.random(n)) + im.sum(im.exp(0.1 * y[:5])) + im.norm2(y[:2])
    value = solved(im.Minimize(cost), rules, finish="interior_point")
    assert value == pytest.approx(by_clarabel, rel=2e-6)


def test_power_flow_has_the_value_of_the_whole_cone():
    problem = sparse.power_flow(im, 60)
    assert is_decomposed(problem)
    assert problem.solve() == pytest.approx(339.05668, rel=1e-6)  # and SCS agrees
    assert max(np.max(rule.violation()) for rule in problem.constraints) < 1e-6


def test_an_infeasible_inequality_has_a_whole_certificate():
    y = im.Variable(N)
    cone, cap = im.diag(y) - RING / 4 >> 0, im.sum(y) <= RING_BOUND - 1
    problem = im.Problem(im.Minimize(0), [cone, cap])
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert is_decomposed(problem) and problem.status == "infeasible"
    assert set(problem.solver_stats.conflicts) == {cone, cap}
    Y = cone.dual_value / cap.dual_value
    assert lowest(Y) > -1e-7 and Y.diagonal() == pytest.approx(np.ones(N))
    assert np.trace(RING @ Y) / 4 > RING_BOUND - 1


def test_entries_without_a_completion_are_infeasible():
    """Each edge is fine alone, but the ring cannot close."""
    X, (i, j) = im.Variable((N, N), PSD=True), sparse.ring(N)
    problem = im.Problem(im.Minimize(0), [im.diag(X) == 1, X[i, j] == -0.9999])
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert is_decomposed(problem) and problem.status == "infeasible" and X.value is None


def test_unbounded_models_name_the_users_variables():
    y, X = im.Variable(N), im.Variable((N, N), PSD=True)
    for problem, runaway in (
        (im.Problem(im.Maximize(im.sum(y)), [im.diag(y) >> RING]), y),
        (im.Problem(im.Maximize(im.trace(RING @ X)), [X[0, 0] == 1]), X),
    ):
        with pytest.warns(im.StatusWarning):
            problem.solve()
        assert is_decomposed(problem) and problem.status == "unbounded"
        assert [id(x) for x in problem.solver_stats.runaways] == [id(runaway)]


def test_a_parameter_that_is_zero_keeps_its_entries():
    t, X = im.Variable(), im.Variable((N, N), PSD=True)
    weight, chord = im.Parameter(), sp.csr_array(([1.0, 1.0], ([3, 30], [30, 3])), shape=(N, N))
    problems = [
        im.Problem(im.Minimize(t), [t * sp.eye_array(N) - RING - weight * chord >> 0]),
        im.Problem(im.Maximize(im.trace(RING @ X) + 2 * weight * X[3, 30]), [im.trace(X) == 1]),
    ]
    for weight.value in (0.0, 3.0):
        expected = np.linalg.eigvalsh((RING + weight.value * chord).toarray())[-1]
        for problem in problems:
            assert problem.solve() == pytest.approx(expected, rel=2e-6)
            assert is_decomposed(problem)


def test_a_dense_parameter_leaves_the_cone_whole():
    C, t, X = im.Parameter((N, N)), im.Variable(), im.Variable((N, N), PSD=True)
    C.value = RING.toarray()
    assert not is_decomposed(im.Problem(im.Minimize(t), [t * np.eye(N) >> C]))
    assert not is_decomposed(im.Problem(im.Maximize(im.trace(C @ X)), [im.trace(X) == 1]))


def test_derivatives_keep_the_cone_whole():
    n = 45
    scale, y = im.Parameter(value=2.0), im.Variable(n)
    L = sparse.laplacian(sparse.ring(n))
    problem = im.Problem(im.Minimize(im.sum_squares(y)), [im.diag(y) - scale * L >> 0])
    problem.solve()
    with pytest.raises(UnsupportedError, match="requires_grad"):
        problem.covariance(y)
    problem.solve(requires_grad=True)
    scale.delta = 1.0
    problem.derivative()
    assert y.delta == pytest.approx(np.full(n, 2 + 2 * np.cos(np.pi / n)), rel=1e-4)


@pytest.mark.parametrize("is_variable", [False, True])
def test_a_batch_with_gradients_keeps_the_cone_whole(is_variable):
    """These are the calls of the PyTorch layer, on a problem that was lowered to cliques before."""
    n, scale, y = 45, im.Parameter(value=2.0), im.Variable()
    L = sparse.laplacian(sparse.ring(n)).toarray()
    edge = np.linalg.eigvalsh(L)[-1]
    rules = [y * np.eye(n) - scale * L >> 0]
    if is_variable:
        X = im.Variable((n, n), PSD=True)
        rules = [im.diag(X) == scale, y <= im.sum(im.multiply(L, X)) / n]
    problem = im.Problem(im.Maximize(y) if is_variable else im.Minimize(y), rules)
    assert is_decomposed(problem)
    solved = solve_many(problem, {scale: [1.0, 2.0]}, Options(), differentiated=(0,))
    found, _ = backward(problem, solved, {0: np.ones(2)})
    assert found[0] == pytest.approx([edge, edge], rel=1e-3)


def test_a_copy_and_a_callback_get_the_completion():
    problem, seen = sparse.cut_relaxation(im, RING), []
    (X,) = problem.variables()
    problem.solve(callback=lambda step: seen.append(step.value(X)))
    other = copy.deepcopy(problem)
    assert other.variables()[0].value == pytest.approx(X.value)
    assert seen[-1] == pytest.approx(X.value, abs=1e-3) and lowest(X.value) > -1e-6


def test_an_inequality_is_never_written_out():
    n = 4001
    L = sparse.laplacian(sparse.ring(n))
    tracemalloc.start()
    try:
        value = sparse.cut_bound(im, L).solve()
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert value == pytest.approx(n * (1 + np.cos(np.pi / n)) / 2, rel=1e-6)
    assert peak < 8 * n * n  # one dense matrix


def test_diagonal_blocks_are_solved_apart():
    rng, t = np.random.default_rng(0), im.Variable()
    blocks = [M + M.T for M in rng.standard_normal((5, 25, 25))]
    value = solved(im.Minimize(t), [t * sp.eye_array(125) >> sp.block_diag(blocks, "csr")])
    assert value == pytest.approx(max(-lowest(-M) for M in blocks), rel=2e-6)


def test_the_whole_cone_takes_over_where_the_cliques_stall(monkeypatch):
    problem, solve = sparse.cut_bound(im, RING), Solver.solve

    def stalls_on_cliques(solver, *arguments):
        solution = solve(solver, *arguments)
        if solver.problem.columns > N:
            solution.status, solution.reason, solution.objective = "user_limit", "stalled", 0.0
        return solution

    monkeypatch.setattr(Solver, "solve", stalls_on_cliques)
    assert is_decomposed(problem)
    assert problem.solve() == pytest.approx(RING_BOUND, rel=2e-6)
    assert problem.status == "optimal" and not is_decomposed(problem)
