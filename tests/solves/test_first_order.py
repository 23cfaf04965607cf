"""Statuses that IADMM must reach in good time."""

import numpy as np
import pytest

import iadmm_model as im
from problems import first_order


@pytest.mark.parametrize("seed", range(4))
def test_iadmm_alone_soon_proves_a_small_program_infeasible(seed):
    rng = np.random.default_rng(seed)
    A, b, proof = rng.standard_normal((30, 20)), rng.standard_normal(30), rng.random(29)
    A[-1], b[-1], x = -proof @ A[:-1], -proof @ b[:-1] - 0.1, im.Variable(20)
    problem = im.Problem(im.Minimize(rng.standard_normal(20) @ x), [A @ x <= b])
    with pytest.warns(UserWarning, match="problem is infeasible"):
        problem.solve(finish=False, max_iter=5000)


def test_a_deconvolution_without_noise_reaches_zero():
    problem = first_order.solved(im, first_order.deconvolution, 400)
    assert problem.status == "optimal" and problem.value < 1e-9
