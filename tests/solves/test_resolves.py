"""A re-solve keeps the placement, the scaling and the plan while they suit the new values."""

import cvxpy
import numpy as np
import pytest

import iadmm_model as im

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
N = 6
A, G = np.random.default_rng(0).normal(size=(2, 4, N))
DRAWS = {
    "target": lambda rng: rng.normal(size=4),
    "centre": lambda rng: 2 * rng.normal(size=N),
    "cost": lambda rng: 0.3 * rng.normal(size=N),
    "weight": lambda rng: rng.choice([0.0, 0.3, 1.0]),
    "floor": lambda rng: rng.choice([-50.0, -1.0, 0.0, 0.0, 0.3], 3),
    "cap": lambda rng: rng.choice([0.2, 0.3, 0.3, 2.0, 50.0], 3),
    "limit": lambda rng: rng.uniform(-0.3, 2, 4),
    "radius": lambda rng: rng.choice([0.5, 1.0, 3.0, 1e3]),
}
LOSSES = {
    "squares": lambda cp, e: cp.sum_squares(e),
    "norm": lambda cp, e: cp.norm(e),
    "huber": lambda cp, e: cp.sum(cp.huber(e)),
}
PENALTIES = {
    "l1": lambda cp, x: cp.norm1(x),
    "l1 off the bounds": lambda cp, x: cp.norm1(x[4:]),
    "group": lambda cp, x: cp.norm(x[:3]),
}
SETS = {
    "none": lambda cp, x, d: x[5] <= 9,
    "ball": lambda cp, x, d: cp.norm(x[3:]) <= d["radius"],
    "squares": lambda cp, x, d: cp.sum_squares(G @ x) <= d["radius"],
    "cone": lambda cp, x, d: cp.norm(A @ x - d["target"]) <= x[5] + d["radius"],
}


def model(cp, d, loss, penalty, curved):
    x = cp.Variable(N)
    cost = LOSSES[loss](cp, A @ x - d["target"]) + cp.sum_squares(x - d["centre"]) + d["cost"] @ x
    rules = [x[:3] >= d["floor"], x[1:4] <= d["cap"], G @ x <= d["limit"], SETS[curved](cp, x, d)]
    return cp.Problem(cp.Minimize(cost + d["weight"] * PENALTIES[penalty](cp, x)), rules), x


@pytest.mark.parametrize("curved", SETS)
@pytest.mark.parametrize(("loss", "penalty"), list(zip(LOSSES, PENALTIES, strict=True)))
@pytest.mark.parametrize("seed", range(2))
def test_any_parameter_may_move_alone(loss, penalty, curved, seed):
    rng = np.random.default_rng(seed)
    values = {name: draw(rng) for name, draw in DRAWS.items()}
    given = {
        name: im.Parameter(np.shape(v), nonneg=not np.ndim(v), value=v)
        for name, v in values.items()
    }
    problem, x = model(im, given, loss, penalty, curved)
    for name in rng.permutation(3 * list(DRAWS)):
        given[name].value = values[name] = DRAWS[name](rng)
        problem.solve()
        peer, z = model(cvxpy, values, loss, penalty, curved)
        peer.solve(solver="CLARABEL")
        assert problem.status == peer.status
        if peer.status == "optimal":
            assert problem.value == pytest.approx(peer.value, rel=1e-5)
            np.testing.assert_allclose(x.value, z.value, atol=2e-3)
            for ours, theirs in zip(problem.constraints[2:], peer.constraints[2:], strict=True):
                np.testing.assert_allclose(ours.dual_value, theirs.dual_value, 1e-2, 1e-2)


@pytest.mark.parametrize("edge", [np.inf, 1.0])
def test_a_bound_may_come_and_go(edge):
    x, cap = im.Variable(2), im.Parameter(2)
    problem = im.Problem(im.Minimize(im.norm(x - 3)), [x <= cap])
    for cap.value in ([edge, 2.0], [np.inf, np.inf], [0.0, edge], [1.0, 1.0]):
        problem.solve()
        np.testing.assert_allclose(x.value, np.minimum(cap.value, 3), atol=1e-4)


def test_new_offsets_keep_the_functions_and_the_plan():
    x, b = im.Variable(N), im.Parameter(4, value=np.ones(4))
    problem = im.Problem(im.Minimize(im.norm(A @ x - b) + im.norm1(x)), [G @ x <= 1])
    kept = []
    for b.value in (np.ones(4), np.arange(4.0)):
        problem.solve()
        (component,) = problem._model.components
        kept.append((component.composite.r, component.composite.h, component.solver._plan))
    assert all(first is second for first, second in zip(*kept, strict=True))
