import copy
import gc
import pickle
import weakref

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp
from cvxpy.transforms import indicator
from numpy.testing import assert_allclose

import iadmm_model as im
from iadmm_model.cvxpy import explain, solving
from problems.random_models import random_model_fault

pytestmark = pytest.mark.filterwarnings("ignore:.*(is unbounded|is infeasible|CPP backend)")

rng = np.random.default_rng(0)
A, B = rng.standard_normal((12, 20)), rng.standard_normal(12)
C, V = rng.standard_normal((3, 4)), rng.random(4) + 0.5
P = C.T @ C
TIGHT = {"solver": cp.CLARABEL, "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}

AFFINE = {
    "broadcast": lambda X: X + X[0] - X[:, :1] + X[1, 1] + V,
    "scale": lambda X: cp.multiply(X, V) / (V + 1) * 3 + X / 2,
    "scalar times array": lambda X: X[0, 0] * C + cp.multiply(X[:1, :1], C),
    "products": lambda X: C.T @ X @ sp.csr_array(P) + V @ X.T @ C,
    "batched products": lambda X: (
        np.stack([C.T, -2 * C.T]) @ X + cp.reshape(X[:2], (2, 4, 1), order="F") @ V[None]
    ),
    "slices": lambda X: X[::-1, -1:0:-2] + X[None, -1, 1:3],
    "fancy": lambda X: cp.hstack([X[C > 0], X[[0, 2], [1, 1]], X[1, 2]]),
    "reshape": lambda X: cp.reshape(X, (2, 6), order="F") - 2 * cp.reshape(X, (2, 6), order="C"),
    "stack": lambda X: cp.vstack([X, X[0], cp.hstack([X[:, 2:], C[:, :2]])]),
    "concatenate": lambda X: cp.concatenate([X, C, 2 * X], axis=1),
    "three axes": lambda X: cp.transpose(cp.reshape(X, (2, 3, 2), order="C"), (1, 2, 0)).sum(
        axis=1
    ),
    "sums": lambda X: cp.sum(X, axis=1, keepdims=True) + cp.mean(X, axis=0) + cp.sum(X),
    "cumsum": lambda X: cp.cumsum(X, axis=1) + cp.cumsum(X),
    "diff": lambda X: cp.diff(X, 2, axis=1),
    "diag": lambda X: cp.diag(X[0, :3], 1) + cp.diag(cp.diag(X[:, :3], -1), -2),
    "trace": lambda X: cp.trace(X[:, 1:]) + cp.trace(C.T @ X),
    "upper_tri": lambda X: cp.upper_tri(X[:, :3]),
    "kron": lambda X: cp.kron(C[:2, :2], X) + cp.kron(X, C[1:, :2]),
    "convolve": lambda X: cp.convolve(V[:2], X[0]),
    "outer": lambda X: cp.outer(V, X[:, 0]),
    "real": lambda X: cp.real(cp.conj(X)),
    "any atom of constants": lambda X: X * cp.lambda_max(P) + cp.geo_mean(V),
}
CONVEX = {
    "abs": cp.abs,
    "entr": lambda X: -cp.entr(X),
    "exp": cp.exp,
    "huber": lambda X: cp.huber(X, 0.3),
    "huber of a Parameter": lambda X: cp.huber(X, cp.Parameter(nonneg=True, value=0.3)),
    "log": lambda X: -cp.log(X),
    "log1p": lambda X: -cp.log1p(X),
    "logistic": cp.logistic,
    "pos and neg": lambda X: cp.pos(X) + 2 * cp.neg(X),
    "maximum": lambda X: cp.maximum(X, X[0], 0.1) - cp.minimum(X, C[::-1]),
    "powers": lambda X: cp.inv_pos(X) - cp.sqrt(X) + X**2 + cp.power(X, 1.5),
    "rel_entr": lambda X: cp.rel_entr(X[0], V) + cp.rel_entr(V, X[1]),
    "kl_div": lambda X: cp.kl_div(X[0], V) + cp.kl_div(V, X[1]),
    "max": lambda X: cp.max(X, axis=0) - cp.min(X, axis=1, keepdims=True) + cp.max(X),
    "norms": lambda X: cp.norm(X, 1) + cp.norm(X, "inf") + cp.norm(X, "fro") + cp.pnorm(X, 2),
    "norms along axes": lambda X: cp.norm(X, 2, axis=1, keepdims=True) + cp.norm_inf(X, axis=0),
    "mixed_norm": lambda X: cp.mixed_norm(X, 2, 1),
    "log_sum_exp": lambda X: cp.log_sum_exp(X, axis=0) + cp.log_sum_exp(X),
    "sum_largest": lambda X: cp.sum_largest(X, 3) - cp.sum_smallest(X, 2, axis=0),
    "squares": lambda X: cp.sum_squares(X, axis=0) + cp.quad_over_lin(X, 4),
    "quad_over_lin": lambda X: cp.quad_over_lin(X[0], X[1, 1]),
    "quad_over_lin along an axis": lambda X: cp.quad_over_lin(X[:2], X[2, 1], axis=0),
    "quad_form": lambda X: cp.quad_form(X[1], P, True) - cp.quad_form(X[2], -P),
    "x @ P @ x": lambda X: (x := X[0]) @ P @ x,
    "quad_form of a Parameter": lambda X: cp.quad_form(
        X[0], cp.Parameter((4, 4), PSD=True, value=P)
    ),
    "tv": lambda X: cp.tv(X) + cp.tv(X[0]),
    "std": cp.std,
}


@pytest.mark.parametrize("name", AFFINE)
def test_affine_atoms_put_each_entry_in_its_place(name):
    X = cp.Variable((3, 4))
    expression = AFFINE[name](X)
    result = cp.Variable(expression.shape)
    cp.Problem(cp.Minimize(0), [X == C, result == expression]).solve(method="iadmm", tol=1e-9)
    assert_allclose(result.value, np.reshape(expression.value, result.shape), atol=1e-6)


@pytest.mark.filterwarnings("ignore:.*DPP")
@pytest.mark.parametrize("name", CONVEX)
def test_convex_atoms_agree_with_clarabel(name):
    X = cp.Variable((3, 4))
    terms = CONVEX[name](X)
    weights = np.arange(1, terms.size + 1).reshape(terms.shape) / terms.size
    problem = cp.Problem(cp.Minimize(cp.sum(cp.multiply(weights, terms)) + cp.sum_squares(X - C)))
    expected = problem.solve(solver=cp.CLARABEL)
    assert problem.solve(method="iadmm") == pytest.approx(expected, rel=1e-6)


@pytest.mark.filterwarnings("ignore:(?s).*NonPos")
@pytest.mark.parametrize("sense", [cp.Minimize, lambda cost: cp.Maximize(-cost)])
def test_duals_have_cvxpys_signs_and_shapes(sense):
    X, t = cp.Variable((3, 4)), cp.Variable(4)
    constraints = [
        X[:2, :3] <= 0.1,
        cp.sum(X) == 1,
        cp.NonNeg(X[2] + 0.3),
        cp.NonPos(X[1, 3] - 0.2),
        cp.Zero(t[:2] - 0.4),
        cp.SOC(t, X + 0.1),
        cp.SOC(t[3], X[0, 2:]),
        cp.SOC(t[1:] + 0.1, X, axis=1),
    ]
    problem = cp.Problem(sense(cp.sum_squares(X - C) + cp.sum_squares(t)), constraints)
    value = problem.solve(**TIGHT)
    expected = [
        dual.value.copy() if dual.shape else dual.value
        for c in constraints
        for dual in c.dual_variables
    ]
    assert problem.solve(method="iadmm") == pytest.approx(value, rel=1e-6)
    found = [dual.value for c in constraints for dual in c.dual_variables]
    for ours, theirs in zip(found, expected, strict=True):
        assert np.shape(ours) == np.shape(theirs)
        assert_allclose(ours, theirs, atol=1e-3)


def test_attributes_of_variables():
    upper = cp.Parameter(value=0.5)
    x, y = cp.Variable(4, nonpos=True), cp.Variable(4, bounds=[-0.1, upper])
    z, S = cp.Variable(4, bounds=[None, V - 1]), cp.Variable((3, 3), symmetric=True)
    distances = [cp.sum_squares(v - C[0]) for v in (x, y, z)] + [cp.sum_squares(S - C[:, :3])]
    problem = cp.Problem(cp.Minimize(sum(distances)))
    for upper.value in (0.5, 0.0):
        problem.solve(method="iadmm")
        assert_allclose(y.value, C[0].clip(-0.1, upper.value), atol=1e-6)
    assert_allclose(x.value, np.minimum(C[0], 0), atol=1e-6)
    assert_allclose(z.value, np.minimum(C[0], V - 1), atol=1e-6)
    assert_allclose(S.value, (C[:, :3] + C[:, :3].T) / 2, atol=1e-5)


@pytest.mark.parametrize("first", range(0, 60, 20))
def test_random_models(first):
    faults = {seed: random_model_fault(seed) for seed in range(first, first + 20)}
    assert not any(faults.values()), faults
    assert list(faults.values()).count("") >= 10


def test_an_indicator_is_its_constraints():
    x = cp.Variable(4)
    problem = cp.Problem(cp.Minimize(cp.sum_squares(x - C[0]) + 2 * indicator([x >= 0, x <= 0.2])))
    problem.solve(method="iadmm")
    assert_allclose(x.value, C[0].clip(0, 0.2), atol=1e-6)
    with pytest.raises(cp.DCPError, match="indicator"):
        cp.Problem(cp.Maximize(indicator([x >= 0]))).solve(method="iadmm")


def test_a_constraint_listed_twice_has_its_whole_multiplier():
    x = cp.Variable(2)
    floor = cp.sum(x) >= 2
    cp.Problem(cp.Minimize(cp.sum_squares(x)), [floor, floor]).solve(method="iadmm")
    assert floor.dual_value == pytest.approx(2, rel=1e-5)


def test_variables_that_share_an_id_are_one():
    x = cp.Variable()
    twin = cp.Variable(var_id=x.id)
    assert cp.Problem(cp.Minimize(twin), [x >= 3]).solve(method="iadmm") == pytest.approx(3)
    assert x.value == twin.value == pytest.approx(3)


def test_a_variable_of_empty_expressions_gets_a_value_within_its_bounds():
    x = cp.Variable(2, bounds=[1, 2])
    cp.Problem(cp.Minimize(0), [x[np.zeros(2, bool)] >= 5]).solve(method="iadmm")
    assert np.all((x.value >= 1) & (x.value <= 2))


def test_an_assigned_value_is_the_start():
    x = cp.Variable(2, value=[5.0, -4.0])
    cp.Problem(cp.Minimize(cp.pos(cp.abs(cp.sum(x)) - 2))).solve(method="iadmm")
    assert x.value[0] - x.value[1] == pytest.approx(9)  # nothing pulls in this direction


STRUCTURED = {
    "lasso": lambda lib, x, w: lib.sum_squares(A @ x - B) / 2 + w * lib.norm(x, 1),
    "spelled out": lambda lib, x, w: lib.sum(lib.square(A @ x - B)) + lib.sum(w * lib.abs(x)),
    "tv": lambda lib, x, w: lib.norm(A @ x - B) ** 2 + w * lib.tv(x),
    "svm": lambda lib, x, w: lib.sum(lib.pos(1 - lib.multiply(B, A @ x))) + w * lib.sum_squares(x),
    "logistic": lambda lib, x, w: lib.sum(lib.logistic(A @ x - B)) + w * lib.norm1(x),
    "huber": lambda lib, x, w: lib.sum(lib.huber(A @ x - B)) + w * lib.norm1(x),
}


def structured(name, lib):
    x, weight = lib.Variable(20, name="x"), lib.Parameter(nonneg=True, value=0.5, name="weight")
    return lib.Problem(lib.Minimize(STRUCTURED[name](lib, x, weight))), x, weight


@pytest.mark.parametrize("name", STRUCTURED)
def test_the_structure_survives(name):
    theirs, ours = structured(name, cp)[0], structured(name, im)[0]
    bridged, native = explain(theirs), ours.explain()
    assert (bridged.method, bridged.route, bridged.sigma_g) == (
        "IADMM",
        native.route,
        native.sigma_g,
    )
    assert theirs.solve(method="iadmm") == pytest.approx(ours.solve(), rel=1e-9)
    assert theirs.solver_stats.num_iters == ours.solver_stats.num_iters


def test_parameters_solve_again_warm_without_a_new_translation(monkeypatch):
    problem, x, weight = structured("lasso", cp)
    problem.solve(method="iadmm", finish=False)
    cold = problem.solver_stats.num_iters
    monkeypatch.setattr(solving, "Translation", None)
    weight.value = 0.5001
    expected = problem.solve(**TIGHT)
    assert problem.solve(method="iadmm", finish=False) == pytest.approx(expected, rel=1e-6)
    assert problem.solver_stats.num_iters < cold
    assert np.count_nonzero(x.value) <= 12


def test_any_function_of_parameters_follows_them():
    M, x = cp.Parameter((2, 2), symmetric=True), cp.Variable()
    follower = cp.CallbackParam(lambda: M.value[0, 0])
    problem = cp.Problem(cp.Minimize(x), [x >= cp.lambda_max(M) * follower])
    with pytest.raises(cp.error.ParameterError, match=M.name()):
        problem.solve(method="iadmm")
    for top in (2.0, 5.0):
        M.value = np.diag([top, 1.0])
        assert problem.solve(method="iadmm") == pytest.approx(top**2)


def test_status_stats_and_options():
    problem, x, _ = structured("lasso", cp)
    value = problem.solve(method="iadmm", algorithm="pppm", tol=1e-8, ignore_dpp=True)
    assert problem.status == cp.OPTIMAL
    assert value == problem.value == pytest.approx(problem.objective.value)
    stats = problem.solver_stats
    assert (stats.solver_name, stats.num_iters > 0, stats.solve_time > 0) == ("PPPM", True, True)
    assert stats.extra_stats.gap <= 1e-8
    with pytest.warns(UserWarning, match="max_iter") as caught:
        problem.solve(method="iadmm", max_iter=2, warm_start=False)
    assert (problem.status, x.value.shape) == (cp.USER_LIMIT, (20,))
    assert len(caught) == 1


@pytest.mark.parametrize(("sense", "sign"), [(cp.Minimize, 1), (cp.Maximize, -1)])
def test_no_solution(sense, sign):
    x = cp.Variable(2)
    for constraints, status, value in (
        ([x[0] == x[1]], cp.UNBOUNDED, -np.inf),
        ([x >= 1, cp.sum(x) <= 1], cp.INFEASIBLE, np.inf),
    ):
        x.value = np.ones(2)
        problem = cp.Problem(sense(x[0]), constraints)
        assert problem.solve(method="iadmm") == sign * value == problem.value
        assert (problem.status, x.value) == (status, None)


@pytest.mark.parametrize(
    ("name", "build"),
    [
        ("Prod", lambda X: cp.prod(X) >= 1),
    ],
)
def test_what_is_unsupported_is_refused_by_name(name, build):
    X = cp.Variable((2, 2), value=np.eye(2))
    problem = cp.Problem(cp.Minimize(0), [build(X)])
    with pytest.raises(cp.SolverError, match=name):
        problem.solve(method="iadmm")
    assert problem.status is None
    assert_allclose(X.value, np.eye(2))


@pytest.mark.parametrize("mode", ["nlp"])
def test_other_kinds_of_programming_are_refused(mode):
    with pytest.raises(cp.SolverError, match=mode):
        structured("lasso", cp)[0].solve(method="iadmm", **{mode: True})


def test_a_nonconvex_problem_raises_cvxpys_error():
    with pytest.raises(cp.DCPError, match="price"):
        cp.Problem(cp.Maximize(cp.abs(cp.Variable(name="price")))).solve(method="iadmm")


def test_a_solved_problem_can_be_copied_and_freed():
    problem = structured("lasso", cp)[0]
    value = problem.solve(method="iadmm")
    for twin in (copy.deepcopy(problem), pickle.loads(pickle.dumps(problem))):
        assert twin.solve(method="iadmm") == pytest.approx(value)
    translation = weakref.ref(solving._translations[problem])
    del problem
    gc.collect()
    assert translation() is None
