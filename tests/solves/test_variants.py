"""Working sets on models that are a line away from a textbook one. The values are Clarabel's."""

import cvxpy
import numpy as np
import pytest

import iadmm_model as im
from iadmm_backends.operators.kronecker import Kronecker
from iadmm_backends.presolve.working_set import WorkingSet

RNG = np.random.default_rng(0)
X = RNG.standard_normal((30, 300)) + 0.3
Y = X[:, :4] @ [2, -1, 1, 1.5] + 0.3 * RNG.standard_normal(30)
ROWS, WEIGHTS = RNG.standard_normal((3, 300)), np.linspace(2, 1, 300)
POINTS = RNG.standard_normal((300, 3))
LABELS = np.sign(np.arange(300) - 120.5)  # sorted, so that the first columns are of one class
POINTS[:, 0] += 2 * LABELS
KERNEL = np.exp(-0.2 * ((POINTS[:, None] - POINTS) ** 2).sum(axis=2))


def fit(cp, w):
    return cp.sum_squares(X @ w - Y)


def lasso(cp, w):
    return fit(cp, w) + 10 * cp.norm1(w)


def slope(cp, w):
    weights = np.r_[12, 12, 11, np.full(297, 9.0)]
    steps = 9 * cp.norm1(w) + 2 * cp.sum_largest(cp.abs(w), 3) + cp.sum_largest(cp.abs(w), 2)
    return im.sorted_l1(w, weights) if cp is im else steps


def svm_dual(cp, a):
    return 0.5 * cp.quad_form(cp.multiply(LABELS, a), cp.psd_wrap(KERNEL)) - cp.sum(a)


MODELS = {
    "zero sum": lambda cp, w: (lasso(cp, w), [cp.sum(w) == 0]),
    "rows that zero breaks": lambda cp, w: (lasso(cp, w), [ROWS @ w >= 1, cp.sum(w) == 2]),
    "a row on idle columns": lambda cp, w: (lasso(cp, w), [w[-1] + w[-2] >= 1]),
    "l1 ball": lambda cp, w: (fit(cp, w), [cp.norm1(w) <= 4]),
    "nonnegative l1 ball": lambda cp, w: (fit(cp, w), [cp.norm1(w) <= 4, w >= 0]),
    "simplex": lambda cp, w: (fit(cp, w), [cp.sum(w) == 3, w >= 0]),
    "bound on the residual": lambda cp, w: (WEIGHTS @ cp.abs(w), [cp.norm2(X @ w - Y) <= 2]),
    "basis pursuit": lambda cp, w: (cp.norm1(w), [X @ w == Y]),
    "sorted l1": lambda cp, w: (fit(cp, w) + slope(cp, w), []),
    "kinks away from zero": lambda cp, w: (fit(cp, w) + 10 * cp.norm1(w - 0.01 * WEIGHTS), []),
    "floors": lambda cp, w: (lasso(cp, w), [w >= 0.001 * WEIGHTS]),
    "kernel SVM": lambda cp, a: (svm_dual(cp, a), [a >= 0, a <= 0.5, LABELS @ a == 0]),
    "long-only portfolio": lambda cp, w: (
        cp.quad_form(w, cp.psd_wrap(KERNEL + 0.01 * np.eye(300))) - WEIGHTS @ w,
        [w >= 0, w <= 0.1, cp.sum(w) == 1],
    ),
}


@pytest.fixture
def answers(monkeypatch):
    """The size of each part whose solution was offered as that of the whole problem."""
    sizes, lift = [], WorkingSet.lift

    def watched(self, found, solved):
        lifted = lift(self, found, solved)
        sizes.extend([found.x.size] * (solved and lifted.is_candidate))
        return lifted

    monkeypatch.setattr(WorkingSet, "lift", watched)
    return sizes


def built(cp, model):
    cost, constraints = model(cp, cp.Variable(300))
    return cp.Problem(cp.Minimize(cost), constraints)


@pytest.mark.parametrize("name", MODELS)
def test_a_working_set_finds_the_value_and_the_duals(name, answers):
    ours, theirs = built(im, MODELS[name]), built(cvxpy, MODELS[name])
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ours.status == "optimal"
    assert answers and max(answers) < 200
    for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
        if other.size < 300:  # a bound shares its multiplier with a kink in many ways
            assert np.ravel(mine.dual_value) == pytest.approx(np.ravel(other.dual_value), abs=5e-3)


@pytest.mark.parametrize(
    "model, status",
    [
        (lambda cp, w: (lasso(cp, w), [w >= 0, WEIGHTS @ w == -1]), "infeasible"),
        (lambda cp, w: (lasso(cp, w), [cp.norm1(w) <= 1, cp.sum(w) == 2]), "infeasible"),
        (lambda cp, w: (cp.norm1(w) - 2 * w[-1], [cp.norm2(X[:, :-1] @ w[:-1]) <= 1]), "unbounded"),
        (lambda cp, w: (cp.norm1(w) - 5 * w[-1], [cp.sum(w) == 1]), "unbounded"),
    ],
)
def test_no_solution_is_still_proved(model, status):
    problem = built(im, model)
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert problem.status == status


def test_a_path_of_bounds_on_the_residual():
    problems = {}
    for cp in (im, cvxpy):
        w, bound = cp.Variable(300), cp.Parameter(nonneg=True)
        problems[cp] = cp.Problem(cp.Minimize(cp.norm1(w)), [cp.norm2(X @ w - Y) <= bound]), bound
    for value in (8.0, 2.0, 0.5, 4.0):
        problems[im][1].value = problems[cvxpy][1].value = value
        expected = problems[cvxpy][0].solve(solver="CLARABEL")
        assert problems[im][0].solve() == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("intercepts", ["after", "before", "uneven", "mixed"])
def test_intercepts_beside_a_matrix_of_weights(intercepts):
    rng = np.random.default_rng(1)
    X, Y = rng.standard_normal((3000, 6)) + 2, np.eye(3)[rng.integers(3, size=3000)]

    def built(cp):
        W, c = cp.Variable((6, 3)), cp.Variable((1, 3))
        offsets = {"uneven": cp.multiply(np.array([[1, 2, 3]]), c), "mixed": c[:, ::-1]}.get(
            intercepts, c
        )
        scores = offsets + X @ W if intercepts == "before" else X @ W + offsets
        loss = cp.sum(cp.log_sum_exp(scores, axis=1)) - cp.sum(cp.multiply(Y, scores))
        return cp.Problem(cp.Minimize(loss + cp.sum_squares(W) + 50 * cp.sum_squares(c - 1)))

    ours = built(im)
    assert ours.solve() == pytest.approx(built(cvxpy).solve(solver="CLARABEL"), rel=1e-6)
    is_one_product = isinstance(ours._model.components[0].composite.A, Kronecker)
    assert is_one_product == (intercepts in ("after", "before"))


@pytest.mark.parametrize("weight", [0.3, 0.02])
def test_tall_columns_that_are_read_in_place_meet_the_optimality_conditions(weight, answers):
    rng = np.random.default_rng(2)
    A = np.asfortranarray((rng.standard_normal((30_000, 260)) + 0.2) * rng.uniform(1, 3, 260))
    b = A[:, :30] @ rng.standard_normal(30) + rng.standard_normal(30_000)
    x, weight = im.Variable(260), weight * np.abs(A.T @ b).max()
    im.Problem(im.Minimize(0.5 * im.sum_squares(A @ x - b) + weight * im.norm1(x))).solve()
    pull, moves = A.T @ (b - A @ x.value) / weight, x.value != 0
    assert answers and np.abs(pull).max() <= 1 + 1e-6
    assert pull[moves] == pytest.approx(np.sign(x.value[moves]))
