"""`Problem.support` against the zeros of Clarabel's solution at a tight tolerance."""

import copy

import cvxpy
import numpy as np
import pytest

import iadmm_model as im
from problems.random_expressions import spelled_out

RNG = np.random.default_rng(0)
N = 60
X, POINTS = RNG.standard_normal((40, N)), RNG.random((N, 2))
Y = X[:, 10:22].sum(axis=1) + RNG.standard_normal(40)
SIGNAL = (POINTS[:, 0] > 0.5) + 0.3 * RNG.standard_normal(N)
WAVE = np.sin(np.arange(N) / 7) + 0.2 * RNG.standard_normal(N)
EDGES = np.nonzero(np.triu(((POINTS[:, None] - POINTS) ** 2).sum(axis=2) < 0.04, 1))
D = np.eye(N)[EDGES[0]] - np.eye(N)[EDGES[1]]
GROUPS = [np.arange(k, min(k + 6 + k % 3, N)) for k in range(0, N - 2, 4)]


def overlapping(cp, x):
    return (im.group_norm if cp is im else spelled_out(cp)["group_norm"])(x, GROUPS)


def group_sizes(x):
    return np.array([np.linalg.norm(x[group]) for group in GROUPS])


def fit(cp, x):
    return cp.sum_squares(X @ x - Y)


# The rest of the cost, the term, and the sizes that the term sums.
MODELS = {
    "l1": (fit, lambda cp, x: 20 * cp.norm1(x - 0.1), lambda x: x - 0.1),
    "fused": (fit, lambda cp, x: 30 * cp.norm1(cp.diff(x)), np.diff),
    "graph": (lambda cp, x: cp.sum_squares(x - SIGNAL), lambda cp, x: cp.norm1(D @ x) / 5, D.dot),
    "graph on data": (fit, lambda cp, x: 5 * cp.sum(cp.abs(D @ x)), D.dot),
    "trend": (
        lambda cp, x: cp.sum_squares(x - WAVE),
        lambda cp, x: 2 * cp.norm1(cp.diff(x, 2)),
        lambda x: np.diff(x, 2),
    ),
    "overlapping": (fit, lambda cp, x: 60 * overlapping(cp, x), group_sizes),
    "overlapping, in a loop": (
        lambda cp, x: cp.norm1(X @ x - Y),
        lambda cp, x: sum(11 * cp.norm2(x[group]) for group in GROUPS),
        group_sizes,
    ),
    "rows of a matrix": (
        fit,
        lambda cp, x: 60 * cp.mixed_norm(cp.reshape(x, (20, 3), order="C"), 2, 1),
        lambda x: np.linalg.norm(x.reshape(20, 3), axis=1),
    ),
    "all flat": (fit, lambda cp, x: 1e4 * cp.norm1(D @ x), D.dot),
}


def solved(cp, name, **options):
    rest, term, _ = MODELS[name]
    x = cp.Variable(N)
    problem = cp.Problem(cp.Minimize(rest(cp, x) + (term := term(cp, x))))
    problem.solve(**options)
    return problem, term, x


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.filterwarnings("ignore:Solution may be inaccurate")  # CVXPY's, of Clarabel
def test_the_mask_is_that_of_a_tight_solve(name):
    tight = {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-11, "tol_feas": 1e-11}
    expected = np.abs(MODELS[name][2](solved(cvxpy, name, solver="CLARABEL", **tight)[2].value))
    for options in ({}, {"tol": 1e-10}):
        problem, term, x = solved(im, name, **options)
        before = x.value.copy()
        np.testing.assert_array_equal(problem.support(term), expected > 1e-6)
        np.testing.assert_array_equal(x.value, before)
    assert not (expected > 1e-6).all()


@pytest.mark.parametrize("name", ["overlapping", "overlapping, in a loop"])
def test_a_zero_group_holds_its_variables_at_exactly_zero(name):
    problem, term, x = solved(im, name)
    np.testing.assert_array_equal(group_sizes(x.value) != 0, problem.support(term))


def test_a_norm_in_a_constraint_and_a_term_written_again():
    x, t = im.Variable(4), im.Variable()
    near = im.sum_squares(x - np.array([3.0, 0.1, -2.0, 0.2]))
    for bound, cost in ((3, near), (t, near + 2 * t)):
        problem = im.Problem(im.Minimize(cost), [im.norm1(x) <= bound])
        problem.solve()
        assert problem.support(im.norm1(x)).tolist() == [True, False, True, False]


def test_clear_errors():
    x = im.Variable(3)
    term, fitted = im.norm1(x), im.sum_squares(x - 1)
    problem = im.Problem(im.Minimize(fitted + term))
    with pytest.raises(ValueError, match="has not been solved"):
        problem.support(term)
    problem.solve()
    with pytest.raises(ValueError, match="not a term of this model"):
        problem.support(im.norm1(x - 1))
    for other in (fitted, x):
        with pytest.raises(ValueError, match="needs a norm"):
            problem.support(other)
    with pytest.raises(TypeError, match="needs a norm"):
        problem.support("norm1")
    twin, its_term = copy.deepcopy((problem, term))
    with pytest.raises(ValueError, match="solved again"):
        twin.support(its_term)
    impossible = im.Problem(im.Minimize(term), [x >= 1, im.sum(x) <= 0])
    with pytest.warns(im.StatusWarning):
        impossible.solve()
    with pytest.raises(ValueError, match="is infeasible"):
        impossible.support(term)
