"""Constraints that order the variables become a projection. The values are Clarabel's."""

import cvxpy
import numpy as np
import pytest
from scipy.optimize import isotonic_regression

import iadmm_model as im

RNG = np.random.default_rng(0)
Y = np.linspace(0, 3, 12) + RNG.standard_normal(12)
WEIGHTS, ORDER, X = RNG.uniform(0.5, 2, 12), RNG.permutation(12), RNG.standard_normal((20, 12))

FITS = {
    "squares": lambda cp, x: cp.sum_squares(x - Y),
    "weighted": lambda cp, x: WEIGHTS @ cp.square(x - Y),
    "on rows": lambda cp, x: cp.sum(cp.huber(X @ (x - Y))),
}
CHAINS = {
    "rising": lambda cp, x: [cp.diff(x) >= 0],
    "falling": lambda cp, x: [x[1:] <= x[:-1]],
    "in a loop": lambda cp, x: [
        WEIGHTS[i] * (x[ORDER[i]] - x[ORDER[i + 1]]) <= 0 for i in range(9)
    ],
    "with gaps": lambda cp, x: [2 * cp.diff(x) >= WEIGHTS[1:] - 1],
    "between bounds": lambda cp, x: [cp.diff(x) >= 0, x[0] >= 0.9, x[-1] <= 1.5],
    "down each column": lambda cp, x: [cp.diff(cp.reshape(x, (4, 3), order="C"), axis=0) >= 0],
}
OTHERS = {
    "a cycle": lambda cp, x: [cp.diff(x[:8]) >= 0, x[9:] >= x[[10, 11, 9]] - 1],
    "a fork": lambda cp, x: [x[1:] >= x[0]],
    "two lengths": lambda cp, x: [cp.diff(x[:3]) >= 0, cp.diff(x[3:8]) >= 0],
    "a bound within": lambda cp, x: [cp.diff(x) >= 0, x[4] >= 2],
    "two sides": lambda cp, x: [cp.diff(x) >= 0, cp.diff(x) <= 0.3],
    "ratios": lambda cp, x: [x[1:] >= 1.1 * x[:-1]],
    "sums": lambda cp, x: [x[1:] + x[:-1] >= 2],
}


@pytest.mark.parametrize("fit", FITS)
@pytest.mark.parametrize("name", CHAINS | OTHERS)
def test_the_value_and_the_duals(name, fit):
    ours, theirs = (
        cp.Problem(cp.Minimize(FITS[fit](cp, x := cp.Variable(12))), (CHAINS | OTHERS)[name](cp, x))
        for cp in (im, cvxpy)
    )
    assert ours.solve() == pytest.approx(theirs.solve(solver="CLARABEL"), rel=2e-6)
    assert ("isotonic" in str(ours.explain())) == (name in CHAINS)
    if name != "two sides":
        for mine, other in zip(ours.constraints, theirs.constraints, strict=True):
            assert mine.dual_value == pytest.approx(other.dual_value, abs=2e-3)


@pytest.mark.parametrize("options", [{}, {"method": "pppm"}])
def test_weighted_isotonic_regression(options):
    x = im.Variable(12)
    problem = im.Problem(im.Minimize(FITS["weighted"](im, x)), [im.diff(x) >= 0])
    problem.solve(**options)
    assert x.value == pytest.approx(isotonic_regression(Y, weights=WEIGHTS).x, abs=1e-5)
    assert (np.diff(x.value) >= 0).all()


@pytest.mark.parametrize(
    "ends, status",
    [(lambda x: [x[0] >= 0], "unbounded"), (lambda x: [x[0] >= 1, x[-1] <= 0], "infeasible")],
)
def test_no_solution_is_still_proved(ends, status):
    x = im.Variable(12)
    problem = im.Problem(im.Maximize(Y @ x), [im.diff(x) >= 0, *ends(x)])
    with pytest.warns(im.StatusWarning):
        problem.solve()
    assert problem.status == status
