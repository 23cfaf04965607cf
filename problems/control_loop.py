"""A small model predictive controller, and a run of it."""

import cvxpy
import numpy as np


def controller(cp, horizon=10, states=8, inputs=3):
    """A function from states to their optimal costs, by re-solving one model."""
    rng = np.random.default_rng(0)
    A = np.eye(states) + 0.1 * rng.standard_normal((states, states))
    A, B = A / np.abs(np.linalg.eigvals(A)).max(), rng.standard_normal((states, inputs))
    X, U = cp.Variable((states, horizon + 1)), cp.Variable((inputs, horizon))
    start = cp.Parameter(states)
    constraints = [X[:, 0] == start, X[:, 1:] == A @ X[:, :-1] + B @ U, U <= 0.5, U >= -0.5]
    problem = cp.Problem(cp.Minimize(cp.sum_squares(X) + 0.1 * cp.sum_squares(U)), constraints)

    def control(state, **options):
        start.value = state
        return problem.solve(**options), A @ state + B @ U.value[:, 0]

    return control


def closed_loop(steps=50):
    """The states of a run with disturbances, and their optimal costs by Clarabel."""
    rng, control = np.random.default_rng(1), controller(cvxpy)
    states, costs = [5 * rng.standard_normal(8)], []
    for _ in range(steps):
        cost, following = control(states[-1], solver="CLARABEL")
        states.append(following + 0.3 * rng.standard_normal(8))
        costs.append(cost)
    return states[:-1], np.array(costs)
