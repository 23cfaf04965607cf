"""The forecast of a verbose solve, on runs whose end is known."""

import pytest

from iadmm_backends.problem.results import Step
from iadmm_model.progress import Outlook


def after(kind, errors, seconds):
    outlook = Outlook(1e-6)
    for k, error in enumerate(errors, 1):
        event = "" if k > 1 else "start" if kind == "iadmm" else "finish"
        outlook.add(Step(kind, k, 0.0, 0.0, event=event, seconds=k * seconds, error=error))
    return outlook.excess(), outlook.time_left()


def test_a_power_of_the_steps():
    assert after("iadmm", [k**-2.0 for k in range(1, 201)], 0.1) == ("~25", "80 s")


def test_a_constant_factor():
    assert after("newton", [10 ** (-k / 4) for k in range(1, 13)], 0.5) == ("~1e+03", "6.0 s")


@pytest.mark.parametrize("errors", [[1.0, 0.1], [1.0] * 50, [0.0] * 9, [float("nan")] * 9])
def test_no_forecast_without_a_trend(errors):
    assert after("iadmm", errors, 1.0)[1] == ""
