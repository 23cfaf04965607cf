"""All ways to write a model give the value, the point and the duals that Clarabel finds for one."""

import warnings

import cvxpy
import numpy as np
import pytest

from problems.spellings import MODELS, written

SIZE = 0.1


def _assert_close(found, expected, spelling):
    allowed = 2e-3 * np.abs(expected).max()
    np.testing.assert_allclose(found, expected, rtol=0, atol=allowed, err_msg=spelling)


@pytest.mark.parametrize("name", MODELS)
def test_the_spellings_agree(name):
    build, spellings = MODELS[name]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # CVXPY comments on its own choice of back end
        expected = build(cvxpy, spellings[0], SIZE)
        expected.problem.solve("CLARABEL")
    for spelling in spellings:
        found, solve = written(name, spelling, SIZE)
        assert solve(tol=1e-8) == pytest.approx(expected.problem.value, rel=1e-6), spelling
        if expected.point is not None:
            _assert_close(found.point.value, expected.point.value, spelling)
        if expected.duals and found.duals:
            _assert_close(found.duals(), expected.duals(), spelling)
