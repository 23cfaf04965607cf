"""`explain().code()`: the script runs, with numpy alone, and finds the peer's optimum."""

import ast

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im

rng = np.random.default_rng(0)
A, d = rng.standard_normal((20, 6)), rng.standard_normal(20)
RAW = (A + 2) * np.logspace(-2, 2, 6)  # uncentred, in unlike units
PAIRS = np.subtract(*np.eye(20)[np.array(np.triu_indices(20, 1))])


def rank(m, e):
    return im.rank_loss(e) if m is im else cp.norm1(PAIRS @ e) / len(PAIRS)


def hinge(m, e):
    return im.hinge(e) if m is im else cp.sum(cp.pos(1 - e))


MODELS = {
    "lasso": lambda m, x, c: (m.sum_squares(A @ x - d) + 3 * m.norm1(x), []),
    "raw net": lambda m, x, c: (m.sum_squares(RAW @ x + c - d) + m.norm1(x) + m.square(c - 1), []),
    "fused": lambda m, x, c: (m.sum_squares(sp.csr_array(A) @ x - d) + m.tv(x) + m.norm1(x), []),
    "one prox": lambda m, x, c: (m.sum_squares(x - d[:6]) + 0.4 * m.tv(x), [x >= -0.2]),
    "ridge": lambda m, x, c: (m.norm1(A @ x - d) + m.sum_squares(x - 1), []),
    "svm": lambda m, x, c: (hinge(m, m.multiply(np.sign(d), A @ x + c)) + m.norm2(x), []),
    "net svm": lambda m, x, c: (hinge(m, A @ x) + m.norm1(x - 0.1) + m.sum_squares(x), []),
    "rank": lambda m, x, c: (rank(m, d - A @ x) + 0.05 * m.norm1(x), []),
    "root": lambda m, x, c: (m.norm2(RAW @ x - d) + m.norm2(2 * x[::2] - 1) + m.tv(A @ x), []),
    "qp": lambda m, x, c: (m.quad_form(x, A.T @ A) - m.sum(x), [m.sum(x) == 1, x <= 0.2]),
    "free qp": lambda m, x, c: (m.quad_form(x, A.T @ A) - m.sum(x), []),
    "lp": lambda m, x, c: (d[:6] @ x, [A @ x <= 1, x >= -1, x <= 1]),
    "folded": lambda m, x, c: (m.sum_squares(A @ x - d) + m.norm1(x), [A[:3] @ x >= 0.5]),
    "simplex": lambda m, x, c: (m.sum_squares(A @ x - d), [m.sum(x) == 1, x >= 0.05]),
    "ordered": lambda m, x, c: (m.sum_squares(RAW @ x - d), [m.diff(x) >= 0]),
    "balls": lambda m, x, c: (m.sum_squares(A @ x - d), [m.norm1(x) <= 0.4, m.norm2(A @ x) <= 0.5]),
    "image": lambda m, x, c: (
        m.sum_squares(x - d[:6]) + m.tv(m.reshape(x, (2, 3), order="C")),
        [],
    ),
    "idle rows": lambda m, x, c: (np.maximum(d, 0) @ m.square(A @ x - d) + m.norm1(x), []),
    "zero": lambda m, x, c: (m.sum_squares(A @ x - d) + 1000 * m.norm1(x), []),
}


def built(m, name):
    objective, constraints = MODELS[name](m, m.Variable(6, name="x"), m.Variable(name="c"))
    return m.Problem(m.Minimize(objective), constraints)


def run(account, **changes):
    script = {}
    exec(account.code(), script)
    return script["solve"](**account.data() | changes)


@pytest.mark.parametrize(
    ("name", "keywords"),
    [
        *((name, {}) for name in MODELS),
        *(("lasso", {"penalty": rule}) for rule in ("fixed", "accelerated", "heuristic")),
        ("lasso", {"route": "primal"}),
        ("lasso", {"method": "pppm"}),
        ("rank", {"method": "iadmm", "penalty": "fixed"}),
    ],
    ids=str,
)
def test_the_script_finds_the_optimum(name, keywords):
    problem, peer = built(im, name), built(cp, name)
    values, _ = run(problem.explain(tol=1e-7, **keywords))
    optimum = peer.solve("CLARABEL")
    for x in peer.variables():
        x.value = values[x.name()]
    assert peer.objective.value == pytest.approx(optimum, rel=1e-5, abs=1e-5)
    assert all(np.max(c.violation()) < 1e-5 for c in peer.constraints)


def test_its_steps_are_the_solvers_own():
    problem, keywords = built(im, "ridge"), {"penalty": "fixed", "beta0": 2.0, "finish": False}
    values, history = run(problem.explain(tol=1e-2, **keywords))
    problem.solve(**keywords)
    assert values["x"] == pytest.approx(problem.solver_stats.history[len(history) - 1].z)


def test_it_takes_other_data_and_keeps_the_values_that_were_explained():
    x, weight = im.Variable(6, name="x"), im.Parameter(nonneg=True, value=3.0)
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - d) + weight * im.norm1(x)))
    account = problem.explain()
    weight.value = 1.0
    problem.solve()
    assert account.data()["weight"] == 3 and len(account.code().splitlines()) < 80
    values, _ = run(account, A=np.eye(3), d=np.array([4.0, 1.0, -2.0]), W=1.0, V=1.0)
    assert values["x"] == pytest.approx([2.5, 0, -0.5], abs=1e-5)
    with pytest.raises(RuntimeError, match="max_iter"):
        run(account, max_iter=2)


@pytest.mark.parametrize("name", ['a"""\nraise SystemExit\r#', "'}\\", "np", "β\u2028\0{0}"])
def test_names_stay_text(name):
    def account(name):
        x, twin = im.Variable((3, 2), name=name), im.Variable(name=name)
        fit = im.Constant(A, name=name) @ im.vec(x, order="C") + twin - d
        return im.Problem(im.Minimize(im.norm1(fit) + im.sum_squares(x))).explain(tol=1e-3)

    def shape(code):
        return [(type(n), getattr(n, "id", None)) for n in ast.walk(ast.parse(code))]

    assert shape(account(name).code()) == shape(account("x").code())
    values, _ = run(account(name))
    assert sorted(value.shape for value in values.values()) == [(), (3, 2)] and name in values


@pytest.mark.parametrize(
    ("term", "named"),
    [
        (lambda x: im.sum(im.huber(A @ x)), "huber"),
        (lambda x: im.sum(im.exp(x)), "exp"),
        (lambda x: im.square(im.norm2(A @ x) + 1), "norm2"),
    ],
)
def test_other_atoms_are_refused_by_name(term, named):
    x = im.Variable(6)
    account = im.Problem(im.Minimize(term(x) + im.sum_squares(x))).explain()
    with pytest.raises(im.UnsupportedError, match=f"cannot write the prox of [^.]*{named}"):
        account.code()


@pytest.mark.parametrize("kind", ["symmetric", "complex"])
def test_a_variable_that_stores_other_numbers_than_it_shows_is_refused(kind):
    X = im.Variable((2, 2), name="X", **{kind: True})
    with pytest.raises(im.UnsupportedError, match="X is complex or has a structure"):
        im.Problem(im.Minimize(im.sum_squares(X - A[:2, :2]))).explain().code()
