"""`max_iter` and `time_limit` bound all the work of a solve. It is counted here, and not timed."""

import numpy as np
import pytest

import iadmm_model as im
from iadmm_backends.certify import repair

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")


def costly_prox(calls):
    def prox(v, step):
        calls.append(step)
        return np.sign(v) * np.maximum(np.abs(v) - step, 0)

    return im.prox_atom(lambda v: np.abs(v).sum(), prox)


@pytest.mark.parametrize("steps", [2, 60])
def test_the_choice_of_the_best_point_takes_no_prox_for_each(steps):
    rng, x, calls = np.random.default_rng(0), im.Variable(20), []
    cost = costly_prox(calls)(rng.normal(size=(60, 20)) @ x - rng.normal(size=60))
    problem = im.Problem(im.Minimize(cost))
    problem.solve(max_iter=steps, finish=False)
    assert problem.status == "user_limit"
    assert len(calls) <= steps + 20


def test_no_repair_factors_once_the_time_is_up(monkeypatch):
    allowed, run = [], repair._Descent.run

    def watched(self, enough, may_factor):
        allowed.append(may_factor())
        return run(self, enough, may_factor)

    monkeypatch.setattr(repair._Descent, "run", watched)
    rng, x = np.random.default_rng(0), im.Variable(20)
    problem = im.Problem(im.Minimize(im.norm1(rng.normal(size=(60, 20)) @ x - 1)))
    problem.solve(tol=1e-3, finish=False)
    problem.solve(tol=1e-5, finish=False, time_limit=1e-9)
    assert problem.status == "user_limit"
    assert len(problem.solver_stats.history) == 1
    assert not allowed[-1]
