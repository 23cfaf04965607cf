"""The paper's conditions and its Lemma 3.1 hold on the iterates."""

from itertools import islice, pairwise

import cvxpy
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from iadmm_backends import Block, box, hinge, l1
from iadmm_backends.linalg.bounds import gram_bound, relative_modulus
from iadmm_backends.operators.convert import as_operator
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.split import Iterate
from iadmm_backends.paper.standalone import make_split
from problems import families, synthetic

M, N, RIDGE = 12, 8, 0.5
ALONE = {"finish": False, "working_set": False}


def example(z_step, seed):
    """A split `-y + Cz = b`, and its saddle point by Clarabel."""
    rng = np.random.default_rng(seed)
    C, b, q = rng.normal(size=(M, N)), 0.1 * rng.normal(size=M), rng.normal(size=N)
    y, z = cvxpy.Variable(M), cvxpy.Variable(N)
    cost, coupling = RIDGE / 2 * cvxpy.sum_squares(z) + q @ z, C @ z - y == b
    if z_step in ("spectral", "ldl"):
        f, g, constraints = box(M, -0.5, 0.5), Block(ridge=RIDGE, linear=q), [cvxpy.abs(y) <= 0.5]
    else:
        f, g, constraints = hinge(M), Block(l1(N, 0.3), ridge=RIDGE, linear=q), []
        cost += cvxpy.sum(cvxpy.pos(1 - y)) + 0.3 * cvxpy.norm1(z)
    limits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), 1e-12)
    cvxpy.Problem(cvxpy.Minimize(cost), [coupling, *constraints]).solve("CLARABEL", **limits)
    return make_split(f, g, -np.eye(M), C, b, z_step), C, z.value, coupling.dual_value


@pytest.mark.parametrize("z_step", ["spectral", "ldl", "newton", "linearised"])
@pytest.mark.parametrize("rule", ["adaptive", "accelerated", "fixed"])
@pytest.mark.parametrize(("beta", "gamma"), [(1e-3, 1.618), (1.0, 1.2), (100.0, 1.618)])
def test_the_penalty_keeps_its_interval_and_the_energy_never_rises(z_step, rule, beta, gamma):
    split, C, z_star, multiplier_star = example(z_step, seed=0)
    Q = split.z_step.bound * np.eye(N) - C.T @ C if z_step == "linearised" else np.zeros((N, N))
    metric, start = C.T @ C + Q, Iterate(np.zeros(M), np.zeros(N), np.zeros(M), beta)
    steps = [start, *islice(iadmm(split, start, penalty.RULES[rule], gamma), 120)]
    assert np.linalg.eigvalsh(Q)[0] >= -1e-12

    energies = []
    for before, step, after in zip(steps, steps[1:], steps[2:], strict=False):
        room = (1 - 1e-4) * RIDGE * step.beta / np.linalg.eigvalsh(metric)[-1]
        assert max(1e-6, step.beta / 1.5) * (1 - 1e-12) <= after.beta
        assert after.beta <= np.sqrt(step.beta**2 + room) * (1 + 1e-12)
        error, move, violation = z_star - step.z, step.z - before.z, C @ step.z - step.y - split.b
        energy = np.sum((multiplier_star - step.multiplier) ** 2) / gamma
        energy += step.beta**2 * ((2 - gamma) * violation @ violation + move @ Q @ move)
        energies.append((energy + after.beta**2 * error @ metric @ error) / 2)
    assert all(new <= old * (1 + 1e-9) + 1e-12 for old, new in pairwise(energies))
    assert energies[-1] < energies[0]


MODELS = {
    "tv": ("IADMM", families.tv_least_squares(40, 80)),
    "svm": ("IADMM", families.elastic_net_svm(40, 80)),
    "square root": ("IADMM", families.square_root_elastic_net(40, 80)),
    "dense qp": ("IADMM", families.dense_qp(60)),
}


def lasso(cp):
    (A, b), x = synthetic.regression(40, 80), cp.Variable(80)
    return cp.Problem(cp.Minimize(cp.sum_squares(A @ x - b) + 5 * cp.norm1(x))), x


def singular_qp(cp):
    rng, x = np.random.default_rng(0), cp.Variable(30, nonneg=True)
    R, A = rng.normal(size=(30, 5)), rng.normal(size=(10, 30))
    cost = cp.quad_form(x, cp.psd_wrap(R @ R.T)) + rng.random(30) @ x
    return cp.Problem(cp.Minimize(cost), [A @ x == A @ rng.random(30)]), x


MODELS = {name: (method, model) for name, (method, (model, _)) in MODELS.items()}
MODELS |= {"lasso": ("IADMM", lasso), "singular qp": ("PPPM", singular_qp)}


@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("beta", [1e-5, 1.0, 1e5])
def test_the_methods_alone_solve_from_any_first_penalty(name, beta):
    method, model = MODELS[name]
    problem = model(im)[0]
    value = problem.solve(tol=1e-5, beta0=beta, **ALONE)
    stats = problem.solver_stats
    assert (problem.status, stats.solver_name, stats.newton_iters) == ("optimal", method, 0)
    assert value == pytest.approx(model(cvxpy)[0].solve("CLARABEL"), rel=1e-5)
    assert stats.history[0].beta == beta
    for step in stats.history:  # a jump outside the interval is on record as a new run
        assert step.event or step.interval[0] <= step.beta <= step.interval[1]
    assert sum(step.event == "restart" for step in stats.history) <= 40


def test_pppm_alone_solves_the_papers_rank_lasso():
    A, b, weight = synthetic.rank_regression(200, 1000)
    model, objective = families.rank_lasso(A, b, weight)
    problem, x = model(im)
    problem.solve(tol=1e-5, **ALONE)
    assert (problem.status, problem.solver_stats.solver_name) == ("optimal", "PPPM")
    # Clarabel on the pairwise linear program, at tolerances of 1e-10.
    assert objective(x.value) == pytest.approx(1.931179703, rel=1e-5)
    weights = [step.sigma for step in problem.solver_stats.history]
    assert weights == sorted(weights, reverse=True)


@pytest.mark.parametrize("seed", range(60))
def test_sigma_g_is_a_lower_bound_on_random_models(seed):
    rng = np.random.default_rng(seed)
    n = int(rng.choice([3, 10, 90]))
    x, hessian = im.Variable(n), np.zeros((n, n))
    cost = im.norm1(rng.normal(size=(4, n)) @ x - 1)
    for kind in rng.choice(["form", "squares", "ridge", "some"], rng.integers(1, 3)):
        rank = int(rng.choice([n // 2, n - 1, n, 2 * n]))
        R = (
            rng.normal(size=(2 * n, rank))
            @ rng.normal(size=(rank, n))
            * 10 ** rng.uniform(-2, 0, n)
        )
        if kind in ("ridge", "some"):
            R = np.diag(np.abs(R[0]))[int(kind == "some") :]
        cost += im.quad_form(x, R.T @ R) if kind == "form" else im.sum_squares(R @ x - 1)
        hessian += 2 * R.T @ R
    account, values = im.Problem(im.Minimize(cost)).explain(), np.linalg.eigvalsh(hessian)
    assert account.route == "primal"
    assert account.sigma_g <= max(values[0], 0) + 1e-14 * values[-1]
    if values[0] < 1e-13 * values[-1]:
        assert (account.method, account.sigma_g) == ("PPPM", 0)


@pytest.mark.parametrize("n", [5, 100, 400])
@pytest.mark.parametrize("sparse", [False, True])
def test_eigenvalue_bounds_are_on_the_safe_side_and_tight(n, sparse):
    rng = np.random.default_rng(n)
    A = (
        np.triu(np.tril(rng.normal(size=(2 * n, n)), 2), -2)
        if sparse
        else rng.normal(size=(2 * n, n))
    )
    P = A.T @ A + 0.1 * np.eye(n)
    values, stored = np.linalg.eigvalsh(P), sp.csr_array if sparse else np.asarray
    assert values[-1] - 0.1 <= gram_bound(as_operator(stored(A))) <= 1.4 * values[-1]
    top = P.diagonal().max()
    modulus = top * relative_modulus(as_operator(stored(P)), np.zeros(n), np.full(n, top))
    assert 0.05 * values[0] <= modulus <= values[0]
