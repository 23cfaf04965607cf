"""Bounded systems solved on the columns of a matrix, against scipy's bounded least squares."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.optimize import lsq_linear

from iadmm_backends.linalg.anderson import Anderson
from iadmm_backends.linalg.sweeps import Sweeps
from iadmm_backends.operators.convert import as_operator

LAYOUTS = [np.ascontiguousarray, np.asfortranarray, sp.csr_array, sp.csc_array]


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize("equal_weights", [True, False])
def test_sweeps_reach_the_bounded_minimum_and_land_on_the_bounds(layout, equal_weights):
    rng = np.random.default_rng(0)
    A = rng.normal(size=(90, 40)) * (rng.random((90, 40)) < (1 if layout in LAYOUTS[:2] else 0.1))
    weights = np.full(90, 2.5) if equal_weights else rng.random(90) * (rng.random(90) < 0.8)
    ridge, b, start = 0.1 * rng.random(40), rng.normal(size=90), rng.uniform(-0.1, 0.1, 40)
    low, high = np.full(40, -0.1), np.resize([0.1, np.inf], 40)
    R, c = np.vstack([weights[:, None] ** 0.5 * A, np.diag(ridge**0.5)]), np.append(b, 0 * ridge)
    expected = lsq_linear(R, c, (low, high), method="bvls", tol=1e-14)

    sweeps = Sweeps(as_operator(layout(A)), 1000)
    assert sweeps.weigh(weights) == pytest.approx(weights @ A**2)
    x = sweeps.solve(ridge, R.T @ (R @ start - c), start, low, high, 1e-9)
    assert not sweeps.too_slow
    assert x == pytest.approx(expected.x, abs=1e-7)
    assert np.array_equal((x == high) * 1.0 - (x == low), expected.active_mask)


def test_sweeps_that_are_too_slow_say_so_and_still_descend():
    D = sp.diags_array([np.ones(2000), -np.ones(1999)], offsets=[0, 1], format="csc")
    sweeps, zero, slope = Sweeps(as_operator(D), 100), np.zeros(2000), np.full(2000, -1.0)
    sweeps.weigh(np.ones(2000))
    x = sweeps.solve(zero, slope, zero, zero, zero + np.inf, 1e-9)
    assert sweeps.too_slow
    assert x.min() >= 0 and slope @ x + 0.5 * np.sum((D @ x) ** 2) < 0


def test_anderson_solves_a_small_linear_iteration_in_as_many_steps():
    rates, x, anderson = np.array([0.999, 0.9, -0.5, 0.99]), np.zeros(4), Anderson(4, 4)
    for _ in range(8):
        following = rates * x + 1
        x = anderson.extrapolate(following, following - x)
    assert x == pytest.approx(1 / (1 - rates), rel=1e-6)
