"""`log_normcdf` and `loggamma` against mpmath and scipy."""

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, special

import iadmm_model as im
from iadmm_backends.functions.log_normcdf import NegLogNormCdf


@pytest.mark.parametrize("v", [-1e8, -1e3, -20.1, -19.9, -5.0, 0.0, 3.0, 9.0, 30.0])
def test_log_normcdf_and_its_derivatives_are_exact_in_both_tails(v):
    with mpmath.workdps(300):
        ratio = mpmath.npdf(v) / mpmath.ncdf(v)
        wanted = [float(x) for x in (mpmath.log(mpmath.ncdf(v)), -ratio, ratio * (ratio + v))]
    found = im.log_normcdf(v).value, *np.ravel(NegLogNormCdf(1).derivatives(np.array([v])))
    assert_allclose(found, wanted, rtol=1e-12)


@pytest.mark.parametrize("step", [1e-9, 1.0, 1e9])
def test_the_prox_of_log_normcdf_far_out(step):
    v = np.array([-1e12, -50.0, 0.0, 7.0, 50.0, 1e12])
    p = (f := NegLogNormCdf(v.size)).prox(v, step)
    assert_allclose(p + step * f.derivatives(p)[0], v, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize("successes", [99, 10**6 - 1])
def test_the_intercept_of_a_probit_is_a_normal_quantile(successes):
    c = im.Variable()
    im.Problem(im.Maximize(successes * im.log_normcdf(c) + im.log_normcdf(-c))).solve()
    assert c.value == pytest.approx(special.ndtri(successes / (successes + 1)), abs=1e-4)


def test_a_probit_regression(rng):
    X = rng.normal(size=(200, 4))
    A, w = X * np.sign(X @ [1, -2, 0, 1] + rng.normal(size=200))[:, None], im.Variable(4)
    best = optimize.minimize(lambda w: -special.log_ndtr(A @ w).sum(), np.zeros(4))
    problem = im.Problem(im.Maximize(im.sum(im.log_normcdf(A @ w))))
    assert problem.solve() == pytest.approx(-best.fun, rel=1e-6)
    assert_allclose(w.value, best.x, atol=1e-3)


@pytest.mark.parametrize("chance", [1e-30, 0.5, 0.95, 1 - 1e-6])
@pytest.mark.parametrize("jointly", [False, True])
def test_a_chance_constraint(chance, jointly):
    x = im.Variable(3)
    logs = im.log_normcdf(x)
    rule = im.sum(logs) >= 3 * np.log(chance) if jointly else logs >= np.log(chance)
    problem = im.Problem(im.Minimize(im.sum(x) + 1), [rule])
    assert problem.solve() == pytest.approx(3 * special.ndtri(chance) + 1, rel=1e-5)
    assert problem.status == "optimal"


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        (lambda x: im.loggamma(x) - 3 * x, lambda x: special.gammaln(x) - 3 * x),
        (lambda x: im.loggamma(x) + 50 * x, lambda x: special.gammaln(x) + 50 * x),
        (lambda x: im.exp(im.loggamma(x)), special.gamma),
        (
            lambda x: x - im.log_normcdf(im.log(x) - 2),
            lambda x: x - special.log_ndtr(np.log(x) - 2),
        ),
        (
            lambda x: x + im.square(im.log_normcdf(x - 9)),
            lambda x: x + special.log_ndtr(x - 9) ** 2,
        ),
    ],
)
def test_alone_and_nested(ours, theirs):
    best = optimize.minimize_scalar(theirs, bounds=(1e-6, 40), options={"xatol": 1e-10})
    problem = im.Problem(im.Minimize(ours(im.Variable())))
    assert problem.solve() == pytest.approx(best.fun, rel=1e-5)
    assert problem.status == "optimal"


def test_a_bound_on_loggamma():
    x = im.Variable()
    assert im.Problem(im.Maximize(x), [im.loggamma(x) <= np.log(120)]).solve() == pytest.approx(6)
