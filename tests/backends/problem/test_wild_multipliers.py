"""The check takes no size from multipliers that belong to some other point."""

import numpy as np

from iadmm_backends.functions.piecewise import box
from iadmm_backends.functions.power import Power
from iadmm_backends.problem.checker import Checker
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales
from tests.backends.problem.test_optimality_check import _as_in_a_solve, composite  # noqa: F401


def test_a_huge_multiplier_does_not_turn_the_objective_into_rounding():
    """`1 / x` on `x <= 10` is least at 10. The multipliers balance, and are the slope at 1e-15."""
    problem = composite(1, r=box(1, 0.0, 10.0), A=np.ones((1, 1)), b=np.zeros(1), h=Power(1, -1.0))
    scales = ResidualScales(1.0, np.zeros(1), np.ones(1), np.ones(1), 1.0)
    x, y = np.ones(1), np.full(1, -1e30)
    found = Checker(problem, scales, 1e-6)(Point(x, -y, x, y, interior=True))
    assert found.objective == 1.0
    assert found.error > 0.5
