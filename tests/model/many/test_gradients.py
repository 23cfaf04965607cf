"""The backward pass of a batch, whose instances are solved together, against each on its own."""

import numpy as np
import pytest

import iadmm_model as im
from iadmm_backends.problem.options import Options
from iadmm_model.many.batch import solve_many
from iadmm_model.many.gradients import backward
from problems.repeated_models import control

COUNT = 24
_RNG = np.random.default_rng(0)
_A, _F = _RNG.normal(size=(9, 5)) + 1, _RNG.normal(size=(5, 5))
_UNITS = 10.0 ** _RNG.uniform(-3, 3, 5)


def vectors(x, b, w, M):
    """Each has a cost and constraints, and the Parameters that vary besides `b`."""
    z, ridge = im.multiply(_UNITS, x), im.sum_squares(x)
    return {
        "lasso": (im.sum_squares(M @ x - b) + w * im.norm1(x), [], [w, M]),
        "shared data": (im.sum_squares(M @ x - b) / w + im.norm1(x - 0.1), [x >= -0.2], []),
        "hinge": (w * im.sum(im.pos(M @ x - b)) + im.norm1(x) + ridge, [], [w]),
        "units": (im.sum_squares(_A @ z - b) + w * w * im.sum_squares(z), [z <= w / 9], [w]),
        "budget": (im.sum_squares(x - b[:5]), [x >= 0, _A[0] @ x == w], [w]),
        "shared rows": (w * im.sum_squares(x - b[4:]), [-2 * M @ x >= -1 - b / 9, x <= 1], [w]),
        "own rows": (im.sum_squares(x - b[4:]), [M[:3] @ x <= w, M[3] @ x == 0.2], [M]),
        "quadratic": (w * im.quad_form(x - 1, _F @ _F.T) + (M.T @ b) @ x + ridge, [x >= 0], []),
        "scaled ridge": (
            im.sum_squares(im.multiply(M[0], x) - b[:5]) + w * im.norm1(x),
            [_F @ x <= 1],
            [],
        ),
        "entries": (
            im.sum_squares(x - b[:5]) + (w * np.arange(1, 6)) @ im.abs(x),
            [_F @ x <= 1],
            [w],
        ),
    }


def gradients(problem, values, seed=0):
    """Of the batch, those of single solves, the warning, and how many were solved together."""
    rng, parameters, variables = (
        np.random.default_rng(seed),
        problem.parameters(),
        problem.variables(),
    )
    solved = solve_many(problem, values, Options(), differentiated=tuple(range(len(parameters))))
    given = {k: rng.normal(size=(COUNT, *x.shape)) for k, x in enumerate(variables)}
    found, message = backward(problem, solved, given)
    expected = {k: np.zeros_like(g) for k, g in found.items()}
    for instance in range(COUNT):
        for p, own in values.items():
            p.value = own[instance]
        for k, x in enumerate(variables):
            x.gradient = given[k][instance]
        problem.solve(warm_start=False, tol=1e-9, requires_grad=True)
        problem.backward()
        for k, p in enumerate(parameters):
            expected[k][instance if p in values else 0] += p.gradient
    for k, g in expected.items():
        np.testing.assert_allclose(found[k], g, atol=1e-6 * max(np.abs(g).max(), 1))
    sure = sum(
        group.backward({worker.variables[0]: given[0][index]})[1].sum()
        for index, worker, group in solved._records.groups
    )
    return message, sure


@pytest.mark.parametrize("name", vectors(im.Variable(5), np.ones(9), 1.0, _A))
def test_instances_have_the_gradients_of_their_own_solves(name):
    rng, x = np.random.default_rng(1), im.Variable(5)
    b, w, M = im.Parameter(9), im.Parameter(pos=True, value=0.8), im.Parameter((9, 5), value=_A)
    cost, constraints, varying = vectors(x, b, w, M)[name]
    values = {p: p.value * rng.uniform(0.7, 1.3, (COUNT, *p.shape)) for p in varying}
    values[b] = rng.normal(size=9) + 0.4 * rng.normal(size=(COUNT, 9))
    message, together = gradients(im.Problem(im.Minimize(cost), constraints), values)
    assert not message and together >= COUNT // 2


def test_matrix_variables_and_constraints():
    problem, state, _ = control(im, 4)
    states = np.random.default_rng(0).uniform(-1, 1, (COUNT, 8))
    assert gradients(problem, {state: states})[1] >= COUNT - 4
    X, G, W = im.Variable((3, 2)), im.Parameter((3, 4)), im.Parameter((2, 4), value=_F[:2, :4])
    problem = im.Problem(im.Minimize(im.sum_squares(X @ W - G)), [X >= -0.3])
    values = np.random.default_rng(0).normal(size=(COUNT, 3, 4))
    assert gradients(problem, {G: values})[1] >= COUNT - 4


@pytest.mark.filterwarnings("ignore::iadmm_model.DerivativeWarning")
def test_an_instance_on_a_kink_is_reported():
    x, a = im.Variable(3), im.Parameter(3)
    values = np.random.default_rng(0).normal(size=(COUNT, 3))
    values[11, 0] = 0.5
    problem = im.Problem(im.Minimize(im.sum_squares(x - a) + im.norm1(x)), [im.sum(x[1:]) <= 1])
    message, together = gradients(problem, {a: values})
    assert message.startswith("Instance 11: The solution is not differentiable") and together > 15


@pytest.mark.filterwarnings("ignore::iadmm_model.DerivativeWarning")
def test_bounds_that_coincide_do_not_count_twice():
    x, a, cap = im.Variable(3), im.Parameter(3), im.Parameter(value=0.1)
    problem = im.Problem(im.Minimize(im.sum_squares(_F[:3, :3] @ x - a)), [x <= cap, x[0] <= cap])
    gradients(problem, {a: np.random.default_rng(0).normal(size=(COUNT, 3))})


def test_solutions_that_are_not_unique_are_reported():
    x, b = im.Variable(3), im.Parameter(2)
    problem = im.Problem(im.Minimize(im.sum_squares(_F[:2, :3] @ x - b) + 1))
    values = np.random.default_rng(0).normal(size=(COUNT, 2))
    with pytest.warns(im.DerivativeWarning, match="not unique"):
        message, together = gradients(problem, {b: values})
    assert "not unique" in message and not together
