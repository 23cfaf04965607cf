"""Integer models give the optimum that enumeration or a closed form gives."""

import copy
import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
import scipy
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import lsq_linear
from scipy.sparse.linalg import aslinearoperator

import iadmm_model as im
from problems import random_integers

rng = np.random.default_rng(0)
X = rng.standard_normal((25, 9)) + 0.7 * rng.standard_normal((25, 1))
Y = X[:, :4] @ [1.0, -0.8, 0.6, 0.5] + rng.standard_normal(25)


def best_subset(X, y, k, ridge):
    def cost(columns):
        A = X[:, columns]
        b = np.linalg.solve(A.T @ A + ridge * np.eye(k), A.T @ y)
        return np.sum((A @ b - y) ** 2) + ridge * b @ b

    return min((cost(list(c)), c) for c in itertools.combinations(range(X.shape[1]), k))


def points(*ranges):
    return np.array(list(itertools.product(*ranges)), float)


@pytest.mark.parametrize("seed", range(0, 500, 29))
def test_a_sample_of_the_random_models(seed):
    assert random_integers.fault(seed) == ""


@pytest.mark.parametrize("big", [5.0, 1e6, 1e9])
@pytest.mark.parametrize("ridge", [0.0, 8.0])
@pytest.mark.parametrize("inverted", [False, True])
def test_a_big_m_leaks_nothing(big, ridge, inverted):
    b, z = im.Variable(9), im.Variable(9, boolean=True)
    on = 1 - z if inverted else z
    cost = im.sum_squares(X @ b - Y) + ridge * im.sum_squares(b)
    problem = im.Problem(im.Minimize(cost), [im.abs(b) <= big * on, im.sum(on) <= 3])
    value, support = best_subset(X, Y, 3, ridge)
    assert problem.solve() == pytest.approx(value, rel=1e-6)
    assert problem.status == "optimal"
    assert_array_equal(np.flatnonzero(b.value), support)
    assert_array_equal(on.value, b.value != 0)
    assert value * (1 - 1.01e-6) <= problem.solver_stats.bound <= value * (1 + 1e-9)


@pytest.mark.parametrize("seed", range(16))
def test_subsets_with_prices_sizes_and_ranges(seed):
    rng = np.random.default_rng(seed)
    rows, ridge = rng.choice([5, 25]), rng.uniform(0.1, 1, 7) * 10.0 ** rng.integers(-2, 3)
    A, y, center = X[:rows, :7], Y[:rows], rng.standard_normal(7) * (seed % 5 == 0)
    lower, upper = -rng.uniform(0, 2, 7) * (rng.random(7) < 0.8), rng.uniform(0.2, 2, 7)
    prices, sizes = rng.uniform(-0.5, 2, 7) * (seed % 2), rng.integers(0, 4, 7)
    capacity = np.inf if seed % 4 == 3 else 4.5
    b, z = im.Variable(7), im.Variable(7, boolean=True)
    cost = im.sum_squares(A @ b - y) + ridge @ im.square(b - center) + prices @ z
    rules = [b <= im.multiply(upper, z), b >= im.multiply(lower, z), sizes @ z <= capacity]
    M, wanted = np.vstack((A, np.diag(ridge**0.5))), np.append(y, ridge**0.5 * center)

    def value(on):
        if not on.any():
            return wanted @ wanted
        return 2 * lsq_linear(M[:, on], wanted, (lower[on], upper[on]), "bvls").cost + prices @ on

    best = min(value(on) for on in points(*[(0, 1)] * 7) > 0 if sizes @ on <= capacity)
    problem, bounds = im.Problem(im.Minimize(cost), rules), []
    assert problem.solve(callback=lambda s: bounds.append(s.bound)) == pytest.approx(best, rel=1e-6)
    assert problem.status == "optimal" and max(bounds) <= best + 1e-9 * abs(best)
    assert "LASSO" in problem.explain().summary()


def test_a_wide_subset_with_a_clear_signal_takes_few_nodes():
    rng = np.random.default_rng(0)
    A, b, z = rng.standard_normal((80, 200)), im.Variable(200), im.Variable(200, boolean=True)
    cost = im.sum_squares(A @ b - A[:, :4].sum(axis=1) - rng.normal(0, 0.3, 80)) + im.sum_squares(b)
    problem = im.Problem(im.Minimize(cost), [im.abs(b) <= 1e6 * z, im.sum(z) <= 4])
    problem.solve(max_iter=100)
    assert problem.status == "optimal" and list(np.flatnonzero(b.value)) == [0, 1, 2, 3]


@pytest.mark.parametrize("wrap", [sp.csr_array, aslinearoperator])
def test_other_kinds_of_matrices(wrap):
    b, z = im.Variable(9), im.Variable(9, boolean=True)
    cost = im.sum_squares(im.Constant(wrap(X)) @ b - Y) + im.sum_squares(b)
    problem = im.Problem(im.Minimize(cost), [im.abs(b) <= 3 * z, im.sum(z) <= 2])
    assert problem.solve() == pytest.approx(best_subset(X, Y, 2, 1.0)[0], rel=1e-6)


@pytest.mark.parametrize("least", [0.0, 0.1])
@pytest.mark.parametrize("seed", range(4))
def test_plants_with_quadratic_costs(seed, least):
    rng = np.random.default_rng(seed)
    fixed, curvature, wanted = rng.uniform(1, 9, 9), rng.uniform(0.5, 3, 9), rng.random(9) / 9
    x, z = im.Variable(9, nonneg=True), im.Variable(9, boolean=True)
    z = 1 - z if seed % 2 else z
    cost = fixed @ z + curvature @ im.square(x - wanted)
    problem = im.Problem(im.Minimize(cost), [x <= 50 * z, x >= least * z, im.sum(x) == 7])
    on = points(*[(0, 1)] * 9)[1:]
    spread = (7 - on @ wanted) ** 2 / (on @ (1 / curvature))
    expected = on @ fixed + spread + (1 - on) @ (curvature * wanted**2)
    assert problem.solve() == pytest.approx(expected.min(), rel=1e-6)


@pytest.mark.parametrize("big", [1e3, 1e6, 1e9])
def test_a_linear_schedule_with_a_big_m(big):
    lengths, weights = np.array([3.0, 1.5, 4.0, 2.5, 2.0]), np.array([1.0, 2, 5, 1, 3])
    first, second = np.triu_indices(5, 1)
    start, before = im.Variable(5, nonneg=True), im.Variable(10, boolean=True)
    rules = [
        start[first] + lengths[first] <= start[second] + big * (1 - before),
        start[second] + lengths[second] <= start[first] + big * before,
    ]
    problem = im.Problem(im.Minimize(weights @ (start + lengths)), rules)
    order = np.argsort(lengths / weights)  # Smith's rule
    assert problem.solve() == pytest.approx(weights[order] @ lengths[order].cumsum(), rel=1e-6)
    assert problem.status == "optimal" and "milp" in problem.solver_stats.solver_name
    assert max(rule.violation().max() for rule in rules) < 1e-6


@pytest.mark.parametrize("unit", [1e-9, 1.0, 1e9])
def test_a_knapsack_goes_to_milp_in_any_units(unit):
    values, sizes = np.random.default_rng(1).uniform(1, 2, (2, 12))
    z, choices = im.Variable(12, boolean=True), points(*[(0, 1)] * 12)
    problem = im.Problem(im.Maximize(unit * values @ z), [unit * sizes @ z <= unit * 8])
    best = unit * (choices @ values)[choices @ sizes <= 8].max()
    assert problem.solve() == pytest.approx(best, rel=1e-9, abs=0)
    stats = problem.solver_stats
    assert "milp" in stats.solver_name and stats.phases[0].method == "milp"
    assert best * (1 - 1e-9) <= stats.bound <= best * (1 + 1e-6) and stats.nodes >= 1


@pytest.mark.parametrize(
    "atom",
    [im.norm1, im.norm_inf, im.tv, im.rank_loss, lambda e: im.sum_largest(e, 3) + im.max(-e)],
)
def test_piecewise_linear_models_go_to_milp(atom):
    n = im.Variable(3, integer=True, bounds=(-2, 2))
    problem = im.Problem(im.Minimize(atom(X[:8, :3] @ n - 2 * Y[:8])), [im.norm1(n) <= 3])
    allowed = [p for p in points(*[range(-2, 3)] * 3) if np.abs(p).sum() <= 3]
    expected = min(atom(im.Constant(X[:8, :3] @ p - 2 * Y[:8])).value for p in allowed)
    assert problem.solve() == pytest.approx(expected, rel=1e-6)
    assert "milp" in problem.solver_stats.solver_name


@pytest.mark.parametrize(
    "rules",
    [
        lambda n: [im.sum(n) == 3, n >= 0],  # a simplex
        lambda n: [im.diff(n) >= 0],  # a chain
        lambda n: [im.norm2(n) <= 2],
        lambda n: [im.norm1(n) <= 2],
    ],
)
def test_sets_with_a_projection_of_their_own(rules):
    target, n = np.array([1.4, 2.6, -0.7, 0.4]), im.Variable(4, integer=True)
    value = im.Problem(im.Minimize(im.sum_squares(n - target)), rules(n)).solve()
    grid = points(*[range(-1, 4)] * 4)
    ordered = grid[np.argsort(((grid - target) ** 2).sum(axis=1))]
    best = next(p for p in ordered if all(c.value() for c in rules(im.Constant(p))))
    assert value == pytest.approx(np.sum((best - target) ** 2), rel=1e-9)


@pytest.mark.parametrize(
    "entries",
    [
        [(0, 1), (1, 2)],
        ([0, 1], [1, 2]),
        np.array([[0, 1, 0], [0, 0, 1]], bool),
        [(0, 1), (-1, -1)],
    ],
)
def test_the_index_forms(entries):
    x = im.Variable((2, 3), integer=entries, boolean=[(1, 0)])
    im.Problem(im.Minimize(im.sum_squares(x - 2.7))).solve()
    assert_allclose(x.value, [[2.7, 3, 2.7], [1, 2.7, 3]], atol=1e-6)
    assert not x.is_nonneg() and im.Variable(2, boolean=True).is_nonneg()


@pytest.mark.parametrize("entries", [[0, 2], [(3,)], [(0, 0)], [(0.5,)], "yes", 2])
def test_bad_indices_are_refused(entries):
    with pytest.raises(ValueError, match="list of entries"):
        im.Variable(3, boolean=entries)


def test_a_labelled_mask_is_aligned():
    x = im.Variable(coords=[["oil", "gas"]], integer=pd.Series({"gas": True, "oil": False}))
    im.Problem(im.Minimize(im.sum_squares(x - pd.Series({"gas": 2.7, "oil": 1.4})))).solve()
    assert x.to_pandas().to_dict() == pytest.approx({"oil": 1.4, "gas": 3})
    rule = im.FiniteSet(x, pd.Series({"small": 1.0, "large": 4.0}))
    im.Problem(im.Minimize(im.sum_squares(x - pd.Series({"gas": 3, "oil": 2}))), [rule]).solve()
    assert x.to_pandas().to_dict() == {"oil": 1, "gas": 4}


def test_values_and_attributes_are_checked():
    with pytest.raises(ValueError, match="whole numbers"):
        im.Variable(2, integer=True, value=[1, 1.5])
    with pytest.raises(ValueError, match="zeros and ones"):
        im.Variable(boolean=True, value=2)
    with pytest.raises(ValueError, match="complex"):
        im.Variable(integer=True, complex=True)


def test_matrices_with_structure():
    target = np.array([[0.6, 2.4, -2.8], [2.4, 1.2, 6.9], [-2.8, 6.9, 5.1]])
    S, D = (im.Variable((3, 3), integer=True, **{kind: True}) for kind in ("symmetric", "diag"))
    im.Problem(im.Minimize(im.sum_squares(S - target) + im.sum_squares(D - target))).solve()
    assert_array_equal(S.value, np.round(target))
    assert_array_equal(D.value.diagonal(), [1, 1, 5])
    P, near = im.Variable((2, 2), PSD=True, integer=True), np.array([[0.6, 1.9], [1.9, 1.3]])
    matrices = points(range(4), range(4), range(4))[:, [0, 1, 1, 2]].reshape(-1, 2, 2)
    definite = matrices[np.linalg.eigvalsh(matrices)[:, 0] > -1e-9]
    value = im.Problem(im.Minimize(im.sum_squares(P - near))).solve()
    assert value == pytest.approx(((definite - near) ** 2).sum(axis=(1, 2)).min())


@pytest.mark.parametrize("loss", [im.sum_squares, im.norm1])
def test_finite_sets_are_met_exactly(loss):
    x, numbers = im.Variable((2, 2)), im.Parameter(3, value=[0.7, 0.1, 2.3])
    rule, target = im.FiniteSet(x, numbers), np.array([[0.3, 0.5], [9.0, 1.4]])
    problem = im.Problem(im.Minimize(loss(x - target)), [rule])
    problem.solve()
    assert_array_equal(x.value, [[0.1, 0.7], [2.3, 0.7]])
    assert problem.is_mixed_integer() and rule.dual_value is None and not rule.violation().any()
    numbers.value = [-1.0, 5.0, 1.0]
    problem.solve()
    assert_array_equal(x.value, [[1, 1], [5, 1]])
    im.Problem(im.Minimize(loss(x)), [im.FiniteSet(2 * x, {3})]).solve()
    assert_array_equal(x.value, np.full((2, 2), 1.5))


@pytest.mark.parametrize("numbers", [[], [1, np.inf], im.Variable(2)])
def test_a_finite_set_needs_numbers(numbers):
    with pytest.raises(ValueError, match="FiniteSet"):
        im.FiniteSet(im.Variable(), numbers)


@pytest.mark.parametrize("cost", [im.sum, im.sum_squares, im.norm2])
@pytest.mark.usefixtures("warns_of_a_status")
def test_infeasible_models(cost):
    n = im.Variable(2, name="n", integer=True)
    for rules in ([2 * n[0] - 4 * n[1] == 1], [n >= 0.2, n <= 0.8], [im.norm2(n - 0.5) <= 0.6]):
        problem = im.Problem(im.Minimize(cost(n)), rules)
        assert problem.solve() == np.inf == problem.solver_stats.bound
        assert (problem.status, n.value) == ("infeasible", None)
        assert "integers in n" in problem.solver_stats.message
    rules = [im.sum(n) >= 3, n <= 1]
    (problem := im.Problem(im.Minimize(cost(n)), rules)).solve()
    assert set(problem.solver_stats.conflicts) == set(rules)


@pytest.mark.usefixtures("warns_of_a_status")
def test_unbounded_models():
    n, x = im.Variable(2, integer=True), im.Variable()
    for cost, rules in (
        (-im.sum(n), [n[0] == 3 * n[1]]),
        (im.sum_squares(n - 0.5) - x, []),
        (-n[0], [im.norm2(im.hstack([n[1], x, 1])) <= n[0]]),
    ):
        problem = im.Problem(im.Minimize(cost), rules)
        assert (problem.solve(), problem.status) == (-np.inf, "unbounded")
    problem = im.Problem(im.Minimize(x), [im.norm2(n - 0.5) <= 0.6])
    assert (problem.solve(), problem.status) == (np.inf, "infeasible")


def test_an_integer_at_the_edge_of_a_domain():
    n, t = im.Variable(integer=True), im.Variable()
    for cost, rules in ((5 * n - im.log(n), []), (5 * n - t, [t <= im.log(n)])):
        problem = im.Problem(im.Minimize(cost), rules)
        assert problem.solve() == pytest.approx(5) and problem.status == "optimal"


def test_an_optimum_of_zero_ends_the_search():
    n, truth = im.Variable(9, integer=True), np.arange(9.0) - 4
    for cost, rules in ((im.sum_squares(X @ n - X @ truth), []), (0, [im.norm2(n - truth) <= 3])):
        problem = im.Problem(im.Minimize(cost), rules)
        assert problem.solve() == pytest.approx(0, abs=1e-12) and problem.status == "optimal"
        assert problem.solver_stats.nodes < 20


@pytest.mark.skipif(
    np.lib.NumpyVersion(scipy.__version__) < "1.17.0",
    reason="an older HiGHS does not close 70 separate roundings within the node limit",
)
def test_independent_parts_and_a_large_constant():
    target = np.random.default_rng(2).uniform(-3, 3, 70)
    a, b, x = im.Variable(70, integer=True), im.Variable(70, boolean=True), im.Variable(70)
    cost = im.norm1(a - target) + target @ b + im.sum_squares(x - target) + 1e7
    problem = im.Problem(im.Maximize(-cost))
    problem.solve()
    assert problem.status == "optimal" and problem.solver_stats.bound >= problem.value - 1e-7
    assert_array_equal(a.value, np.round(target))
    assert_array_equal(b.value, target < 0)
    assert_allclose(x.value, target, atol=1e-6)


def test_parameters_batches_and_copies():
    b, z, k = im.Variable(9), im.Variable(9, boolean=True), im.Parameter(value=2)
    limit = im.sum(z) <= k
    problem = im.Problem(im.Minimize(im.sum_squares(X @ b - Y)), [im.abs(b) <= 4 * z, limit])
    expected = {size: best_subset(X, Y, size, 0.0)[0] for size in (1, 2, 3)}
    sizes = [1, 2, 3] * 6
    found = problem.solve_many({k: sizes})
    assert_allclose(found.value, [expected[size] for size in sizes], rtol=1e-6)
    assert_array_equal(found[z].sum(axis=1), sizes)
    assert np.isnan(found[limit]).all() and z.value is None
    for size in (3, 1, 2):
        k.value = size
        assert problem.solve() == pytest.approx(expected[size], rel=1e-6)
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.solve(warm_start=False) == pytest.approx(expected[2], rel=1e-6)
