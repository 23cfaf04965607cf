"""What `explain()` says is what the solver does."""

import re
import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
import sympy
from scipy import optimize, special

import iadmm_model as im
from iadmm_model.explanation.proxes import FORMULAS

pytestmark = pytest.mark.usefixtures("no_windows")

ALONE = {"finish": False, "working_set": False}
rng = np.random.default_rng(0)
DATA, TARGET = rng.standard_normal((20, 6)) * [1, 10, 1, 0.1, 1, 1], rng.standard_normal(20)
A, d = im.Constant(DATA, name="A"), im.Constant(TARGET, name="d")
x, c = im.Variable(6, name="x"), im.Variable(name="c")


def problem(objective, *constraints):
    return im.Problem(im.Minimize(objective), constraints)


def flat(account):
    return " ".join(str(account).split())


SPLITS = {
    "lasso": (
        problem(0.5 * im.sum_squares(A @ x - d) + 2 * im.norm1(x)),
        ("IADMM", "dual", 1.0, {"2 * norm1(x)"}, {"0.5 * sum_squares(A @ x - d)"}),
    ),
    "svm": (
        problem(im.hinge(A @ x) + 3 * (im.norm1(x) + im.sum_squares(x))),
        ("IADMM", "primal", 6.0, {"hinge(A @ x)"}, {"3 * norm1(x)", "3 * sum_squares(x)"}),
    ),
    "rank": (
        problem(im.rank_loss(d - A @ x) + im.norm1(x), x >= -5),
        ("PPPM", "primal", 0.0, {"rank_loss(d - A @ x)"}, {"norm1(x)", "x >= -5"}),
    ),
    "bounds on a copy": (
        im.Problem(im.Maximize(im.sum(x) - im.sum_squares(x)), [A @ x <= 1, x >= 0]),
        ("IADMM", "primal", 2.0, {"A @ x <= 1", "x >= 0"}, {"-sum(x)", "sum_squares(x)"}),
    ),
    "squares of full rank": (
        problem(im.sum_squares(A @ x - d), A @ x <= 1),
        ("IADMM", "primal", None, {"A @ x <= 1"}, {"sum_squares(A @ x - d)"}),
    ),
    "one prox": (
        problem(im.sum_squares(x - 1) + im.tv(x)),
        ("IADMM", "primal", 2.0, set(), {"sum_squares(x - 1)", "tv(x)"}),
    ),
}


@pytest.mark.parametrize("name", SPLITS)
def test_blocks_hold_the_terms_as_written(name):
    model, (method, route, sigma, f, g) = SPLITS[name]
    account = model.explain()
    assert (account.method, account.route) == (method, route)
    assert (set(account.f), set(account.g)) == (f, g)
    if sigma is None:
        assert 0 < account.sigma_g <= 2 * np.linalg.eigvalsh(DATA.T @ DATA)[0]
    else:
        assert account.sigma_g == pytest.approx(sigma)
    assert str(account).startswith(account.summary())
    assert model.status is None
    latex = account.latex()
    assert latex.count("{") == latex.count("}") and latex in account._repr_latex_()


def soft(v, s):
    return np.sign(v) * np.maximum(np.abs(v) - s, 0)


def pairs(model, **keywords):
    """Each IADMM step with the one before it."""
    with pytest.warns(im.LimitWarning):
        model.solve(max_iter=12, warm_start=False, **ALONE, **keywords)
    return list(pairwise(model.solver_stats.history))


def test_the_primal_steps_and_the_interval_are_those_printed():
    model = problem(im.norm1(A @ x - d) + 3 * im.sum_squares(x))
    account = model.explain(**ALONE)
    growth = float(re.search(r"sqrt\(beta\^2 \+ (\S+) beta\)", flat(account))[1])
    for last, step in pairs(model):
        weights = step.beta * account.W
        y = soft(DATA @ last.z - TARGET + last.multiplier / weights, 1 / weights)
        matrix = 6 * np.eye(6) + DATA.T * weights @ DATA
        z = np.linalg.solve(matrix, DATA.T @ (weights * (TARGET + y) - last.multiplier))
        multiplier = last.multiplier + 1.618 * weights * (DATA @ z - TARGET - y)
        assert np.r_[step.y, step.z, step.multiplier] == pytest.approx(np.r_[y, z, multiplier])
        if not step.event:
            assert step.interval[1] ** 2 - last.beta**2 == pytest.approx(growth * last.beta, 1e-3)


def test_the_dual_steps_are_those_printed():
    model = problem(0.5 * im.sum_squares(A @ x - d) + 2 * im.norm1(x))
    W = model.explain(**ALONE).W
    for last, step in pairs(model):
        weights = step.beta * W
        y = np.clip(-DATA.T @ last.z - last.multiplier / weights, -2, 2)
        matrix = np.eye(20) + DATA * weights @ DATA.T
        z = np.linalg.solve(matrix, -TARGET - DATA @ (last.multiplier + weights * y))
        multiplier = last.multiplier + 1.618 * weights * (y + DATA.T @ z)
        assert np.r_[step.y, step.z, step.multiplier] == pytest.approx(np.r_[y, z, multiplier])
        assert step.value(x) == pytest.approx(-multiplier)


def test_the_proximal_term_is_that_printed():
    model = problem(im.norm1(A @ x - d))
    account, center = model.explain(**ALONE), np.zeros(6)
    assert account.method == "PPPM"
    for last, step in pairs(model):
        center = last.z if step.event == "outer" else center
        weights, pull = step.beta * account.W, step.sigma * account.V
        matrix = np.diag(pull) + DATA.T * weights @ DATA
        right = pull * center + DATA.T @ (weights * (TARGET + step.y) - last.multiplier)
        assert step.z == pytest.approx(np.linalg.solve(matrix, right))


FUNCTIONS = {
    "abs": (abs, -9, 9),
    "pos": (lambda p: max(p, 0), -9, 9),
    "neg": (lambda p: max(-p, 0), -9, 9),
    "pinball": (lambda p: max(0.3 * p, -0.7 * p), -9, 9),
    "square": (np.square, -9, 9),
    "huber": (lambda p: 2 * special.huber(0.8, p), -9, 9),
    "norm2": (abs, -9, 9),
    "log": (lambda p: -np.log(p), 0, 9),
    "exp": (np.exp, -9, 9),
    "entr": (lambda p: p * np.log(p), 0, 9),
    "box": (lambda p: 0, -1, 2),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_printed_prox_minimises_what_it_should(name):
    f, *bounds = FUNCTIONS[name]
    known = {"M": 0.8, "tau": 0.3, "lower": -1, "upper": 2, "norm": np.linalg.norm, "s": 0.7}
    for v in (-3.0, -0.2, 0.1, 1.5, 4.0):
        printed = eval(FORMULAS[name][0], vars(np) | known | {"lambertw": special.lambertw, "v": v})
        found = optimize.minimize_scalar(
            lambda p, v=v: 0.7 * f(p) + (p - v) ** 2 / 2, bounds=bounds, options={"xatol": 1e-10}
        )
        assert printed == pytest.approx(found.x, abs=1e-6)


def test_following_the_advice_changes_the_method():
    objective = im.hinge(A @ x + c) + im.sum_squares(x)
    text = flat(problem(objective).explain())
    assert "Adding sum_squares(c) as a ridge term would give IADMM on the primal" in text
    assert "A smooth loss in place of hinge(A @ x + c) would give IADMM on the dual" in text
    ridged = problem(objective + im.sum_squares(c)).explain()
    smooth = problem(im.sum(im.logistic(A @ x + c)) + im.sum_squares(x)).explain()
    assert [(a.method, a.route) for a in (ridged, smooth)] == [
        ("IADMM", "primal"),
        ("IADMM", "dual"),
    ]
    assert "adds a variable for exp(x)" in flat(problem(im.max(im.exp(x)) - im.sum(x)).explain())


def test_the_guarantee_follows_the_keywords():
    model = SPLITS["svm"][0]
    assert "O(1/k)" in flat(model.explain()) and "Newton steps take over" in flat(model.explain())
    assert "Newton steps take over" not in flat(model.explain(finish=False))
    assert "O(1/k^2)" in flat(model.explain(penalty="accelerated"))
    assert "None for the steps" in flat(model.explain(penalty="heuristic"))
    assert "summable" in flat(model.explain(method="pppm"))


def test_thousands_of_terms_stay_short():
    v = im.Variable(1001, name="v")
    chain = [v[i] + v[i + 1] >= i for i in range(1000)]
    account = problem(sum(im.abs(v[i] - i) for i in range(1000)), *chain).explain()
    assert len(account.f) + len(account.g) == 2000
    assert len(str(account).splitlines()) < 70 and len(account.latex()) < 7000


def test_independent_parts_are_named():
    u, v = im.Variable(80, name="u"), im.Variable(50, name="v")
    account = problem(im.tv(u) + im.sum_squares(u - 1) + im.norm1(im.diff(v, 2))).explain()
    assert account.method == "IADMM" and "PPPM on the primal solves for v" in flat(account)


def test_names_stay_text_and_apart_from_the_methods_letters():
    odd = im.Variable(6, name="\\input{a}$y #0 <b>\x1b[2J\n")
    beta = im.Parameter(name="beta", nonneg=True, value=1.0)
    b = im.Constant(TARGET, name="b")
    account = problem(im.norm1(A @ odd - b) + beta * im.sum_squares(odd)).explain()
    assert r"\input{a}$y #0 <b>\x1b[2J\n" in str(account) and "\x1b" not in str(account)
    assert "By + Cz = b~" in str(account) and "beta~ W" in str(account)
    latex = account.latex()
    assert r"\input" not in latex and "<b" not in latex and not re.search(r"(?<!\\)[$#]", latex)


def test_a_formulas_prox_is_shown():
    t = sympy.Symbol("t")
    atom = im.symbolic_atom(t**2 / 2, t, name="half_square")
    account = problem(im.norm1(A @ x - d) + im.sum(atom(x))).explain()
    assert "half_square v/(s + 1)" in flat(account) and r"\frac{v}{s + 1}" in account.latex()
    assert "curvature of sum(half_square(x))" in flat(account)


def test_verbose_prints_the_split_a_paced_table_and_a_summary(capsys):
    model, seen = problem(im.norm1(A @ x - d) + im.sum_squares(x)), []
    model.solve(verbose=True, callback=seen.append, **ALONE)
    printed = capsys.readouterr().out
    rows = [int(k) for k in re.findall(r"^ *(\d+)  iadmm", printed, re.MULTILINE)]
    assert len(rows) < 30 < len(seen) and rows == sorted(set(rows))
    assert (rows[0], rows[-1]) == (1, model.solver_stats.num_iters)
    assert printed.startswith("Split: IADMM on the primal") and "Result: optimal" in printed


def test_importing_and_explaining_load_neither_sympy_nor_matplotlib():
    code = (
        "import sys, iadmm_model as im, iadmm_model.plot\n"
        "x = im.Variable(2)\n"
        "str(im.Problem(im.Minimize(im.norm1(x) + im.sum_squares(x))).explain())\n"
        "assert not {'sympy', 'matplotlib'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
