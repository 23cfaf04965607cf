"""Matrix models whose rows and columns come in units from 1e-5 to 1e5, against closed forms."""

import numpy as np
import pytest
import scipy.linalg

import iadmm_model as im
from iadmm_backends.core.congruences import nearest_congruence
from iadmm_backends.core.triangles import packed, unpacked, width_of
from iadmm_backends.functions.eigenvalues import NegLogDet, SemidefiniteCone
from iadmm_backends.problem.point import derived_pair

N = 5


class Data:
    def __init__(self, seed, spread):
        self.rng = rng = np.random.default_rng(seed)
        G = rng.normal(size=(N, 2 * N))
        self.C = G @ G.T / (2 * N) + 0.1 * np.eye(N)
        self.d = rng.permutation(np.logspace(-spread, spread, N))
        self.D, self.eigenvalues = np.outer(self.d, self.d), np.linalg.eigvalsh(self.C)

    def shifted(self, t):
        return self.C * self.D + t * np.diag(self.d**2)


def inequality(data):
    t = im.Variable()
    return t, [data.shifted(t) >> 0], -data.eigenvalues[0]


def variable(data):
    X = im.Variable((N, N), PSD=True)
    budget = im.trace(np.diag(data.d**-2) @ X) == 1
    return im.trace(data.C / data.D @ X), [budget], data.eigenvalues[0]


def projection(data):
    X, middle = im.Variable((N, N), PSD=True), data.eigenvalues[2]
    distance = im.sum_squares(im.multiply(1 / data.D, X) - data.C + middle * np.eye(N))
    return distance, [], (np.minimum(data.eigenvalues - middle, 0) ** 2).sum()


def precision(data):
    X = im.Variable((N, N), symmetric=True)
    optimum = N + np.log(data.eigenvalues).sum()
    return im.trace(data.C / data.D @ X) - im.log_det(X), [], optimum


def volume(data):
    t = im.Variable()
    return t, [im.log_det(data.shifted(t)) >= np.log(data.eigenvalues + 1).sum()], 1.0


def fraction(data):
    t, b = im.Variable(), data.rng.normal(size=N)
    optimum = b @ np.linalg.solve(data.C + np.eye(N), b)
    return im.matrix_frac(b * data.d, data.shifted(t)), [t <= 1], optimum


def lyapunov(data):
    A, X = data.rng.normal(size=(N, N)), im.Variable((N, N), symmetric=True)
    A -= (np.linalg.eigvals(A).real.max() + 0.5) * np.eye(N)
    B, optimum = A * data.d[:, None] / data.d, scipy.linalg.solve_continuous_lyapunov(A, -data.C)
    decays = B @ X + X @ B.T + data.C * data.D << 0
    return im.trace(np.diag(data.d**-2) @ X), [decays], optimum.trace()


@pytest.mark.parametrize("spread", [2, 5])
@pytest.mark.parametrize(
    "model", [inequality, variable, projection, precision, volume, fraction, lyapunov]
)
def test_the_optimum_ignores_the_units(model, spread):
    cost, constraints, optimum = model(Data(spread, spread))
    problem = im.Problem(im.Minimize(cost), constraints)
    assert problem.solve() == pytest.approx(optimum, rel=1e-5)
    assert problem.status == "optimal"


def test_so_does_the_dual_matrix():
    data = Data(0, 5)
    cost, (constraint,), _ = inequality(data)
    im.Problem(im.Minimize(cost), [constraint]).solve()
    lowest = np.linalg.eigh(data.C)[1][:, 0]
    assert constraint.dual_value * data.D == pytest.approx(np.outer(lowest, lowest), abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_a_conflict_in_the_small_rows_is_proved(seed):
    cost, constraints, optimum = inequality(Data(seed, 5))
    problem = im.Problem(im.Minimize(-cost), [*constraints, cost <= 1.1 * optimum])
    with pytest.warns(UserWarning, match="infeasible"):
        problem.solve()
    assert problem.status == "infeasible"


@pytest.mark.parametrize("kind", [SemidefiniteCone, NegLogDet])
def test_a_congruence_in_the_stretch_changes_no_value(kind):
    rng = np.random.default_rng(0)
    f, G = kind(2, N), rng.normal(size=(2, N, N))
    v, shift = packed(G @ G.swapaxes(1, 2)), packed(np.stack([np.eye(N)] * 2))
    stretch = 4 * nearest_congruence(10 ** rng.uniform(-2, 2, (2, N)), width_of(N))
    assert np.ptp(stretch) > 1
    expected = f.values(stretch * v + shift)
    assert f.transformed(1.0, stretch, shift).values(v) == pytest.approx(expected, rel=1e-8)
    with pytest.raises(ValueError, match="congruence"):
        f.transformed(1.0, stretch * rng.uniform(1, 2, v.size))


@pytest.mark.parametrize("spread", [2, 5])
def test_a_gradient_through_an_inequality_ignores_the_units(spread):
    data, t, a = Data(0, spread), im.Variable(), im.Parameter(value=1.0)
    problem = im.Problem(im.Minimize(t), [data.shifted(t) + a * (data.C * data.D) >> 0])
    problem.solve(requires_grad=True)
    problem.backward()
    assert a.gradient == pytest.approx(-data.eigenvalues[0], rel=1e-6)


@pytest.mark.parametrize("spread", [2, 5])
def test_so_does_the_derivative_of_a_variable(spread):
    data, X, b = Data(0, spread), im.Variable((N, N), PSD=True), im.Parameter(value=1.0)
    budget = im.trace(np.diag(data.d**-2) @ X) == b
    problem = im.Problem(im.Minimize(im.trace(data.C / data.D @ X)), [budget])
    problem.solve(requires_grad=True)
    b.delta, lowest = 1.0, np.linalg.eigh(data.C)[1][:, 0]
    problem.derivative()
    assert X.delta / data.D == pytest.approx(np.outer(lowest, lowest), abs=1e-6)


@pytest.mark.parametrize("spread", [2, 5])
def test_so_does_the_derivative_in_the_weight_of_a_determinant(spread):
    data, X = Data(0, spread), im.Variable((N, N), symmetric=True)
    weight = im.Parameter(nonneg=True, value=2.0)
    problem = im.Problem(im.Minimize(im.trace(data.C / data.D @ X) - weight * im.log_det(X)))
    problem.solve(requires_grad=True)
    weight.delta = 1.0
    problem.derivative()
    assert X.delta / data.D == pytest.approx(np.linalg.inv(data.C), abs=1e-6)


def corner(data):
    t, b = im.Variable((1, 1)), 1e7 * data.rng.normal(size=(N, 1))
    optimum = (b.T @ np.linalg.solve(data.C, b)).item()
    return t[0, 0], [im.bmat([[data.C, b], [b.T, t]]) >> 0], optimum


def corner_of_a_variable(data):
    X, b = im.Variable((N + 1, N + 1), PSD=True), 1e5 * data.rng.normal(size=N)
    return X[N, N], [X[:N, :N] == data.C, X[N, :N] == b], b @ np.linalg.solve(data.C, b)


def hyperbola(data):
    X = im.Variable((2, 2), PSD=True)
    return X[1, 1], [X[0, 1] == 1, X[0, 0] <= 2e-6], 5e5


def nearly_singular(data):
    t, b, spectrum = im.Variable(), data.rng.normal(size=N), np.logspace(0, -6, N)
    Q = np.linalg.eigh(data.C)[1]
    return im.matrix_frac(b, t * (Q * spectrum @ Q.T)), [t <= 1], ((b @ Q) ** 2 / spectrum).sum()


@pytest.mark.parametrize("model", [corner, corner_of_a_variable, hyperbola, nearly_singular])
def test_a_diagonal_that_only_the_solution_shows_to_be_uneven(model):
    cost, constraints, optimum = model(Data(0, 0))
    problem = im.Problem(im.Minimize(cost), constraints)
    assert problem.solve() == pytest.approx(optimum, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize("seed", [4, 20])
def test_mending_a_slight_violation_does_not_spoil_the_answer(seed):
    cost, constraints, optimum = nearly_singular(Data(seed, 0))
    problem = im.Problem(im.Minimize(cost), constraints)
    assert problem.solve() == pytest.approx(optimum, rel=1e-5)
    assert problem.status == "optimal"


def test_the_rounding_of_a_decomposition_does_not_pass_for_a_slope():
    v, slope = np.zeros((2, N, N))
    v[:-1, :-1], v[-1, :-1], v[:-1, -1] = Data(0, 0).C[:-1, :-1], 1e-11, 1e-11
    slope[-1, -1] = -2.0
    pair = derived_pair(SemidefiniteCone(1, N), packed(v[None]), packed(slope[None]), False)
    assert np.linalg.eigvalsh(unpacked(pair.slope, N)).max() < 1e-13


def test_a_singular_covariance_has_no_best_precision():
    """The objective falls as a logarithm does, along an eigenvector."""
    G, X = (
        np.random.default_rng([1, 11]).normal(size=(40, 39)),
        im.Variable((40, 40), symmetric=True),
    )
    problem = im.Problem(im.Minimize(im.trace(G @ G.T / 40 @ X) - im.log_det(X)))
    with pytest.warns(UserWarning, match="max_iter"):
        problem.solve(max_iter=200)
    assert problem.status == "user_limit"
