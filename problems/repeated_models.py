"""Models that are solved many times, written in the module `cp`."""

import numpy as np
import scipy.linalg


def masses(count=4):
    """A chain of masses on springs, sampled twice a second: `next = A state + B force`."""
    springs = np.eye(count, k=1) + np.eye(count, k=-1) - 2 * np.eye(count)
    whole = np.zeros((3 * count, 3 * count))
    whole[:count, count : 2 * count] = whole[count : 2 * count, 2 * count :] = np.eye(count)
    whole[count : 2 * count, :count] = springs
    sampled = scipy.linalg.expm(0.5 * whole)[: 2 * count]
    return sampled[:, : 2 * count], sampled[:, 2 * count :]


def control(cp, horizon=10):
    """The problem, its Parameter for the present state, and its forces: 12 variables a stage."""
    A, B = masses()
    state = cp.Parameter(len(A), name="state")
    X, U = cp.Variable((len(A), horizon + 1), name="X"), cp.Variable((4, horizon), name="U")
    dynamics = [X[:, 0] == state, X[:, 1:] == A @ X[:, :-1] + B @ U]
    limits = [U <= 0.5, U >= -0.5, X[:, 1:] <= 4, X[:, 1:] >= -4]
    cost = cp.sum_squares(X) + 0.1 * cp.sum_squares(U)
    return cp.Problem(cp.Minimize(cost), dynamics + limits), state, U


def closed_loop(model, steps, **options):
    """The states of a run in which random pushes keep some forces at their limits."""
    (problem, state, U), (A, B), rng = model, masses(), np.random.default_rng(0)
    states = [np.ones(len(A))]
    for push in 0.2 * rng.normal(size=(steps, len(A))):
        state.value = states[-1]
        problem.solve(**options)
        states.append(A @ states[-1] + B @ U.value[:, 0] + push)
    return np.array(states)


def lasso(cp, A, b):
    """The problem, its weight and its variable. The loss is half the mean squared residual."""
    x, weight = cp.Variable(A.shape[1]), cp.Parameter(nonneg=True)
    loss = cp.sum_squares(A @ x - b) / (2 * A.shape[0])
    return cp.Problem(cp.Minimize(loss + weight * cp.norm1(x))), weight, x


def regression(rows, columns, seed=0):
    rng = np.random.default_rng(seed)
    A, truth = rng.normal(size=(rows, columns)), np.zeros(columns)
    truth[: rows // 10] = rng.normal(size=rows // 10)
    return A, A @ truth + 0.5 * rng.normal(size=rows)


def path_weights(A, b):
    return np.abs(A.T @ b).max() / len(b) * np.geomspace(1, 0.01, 100)


def friction_cones(cp):
    """The forces on four feet that best give a wrench, which drifts."""
    rng, forces, wrench = np.random.default_rng(0), cp.Variable(12), cp.Parameter(6)
    feet = [(x, y, -0.3) for x in (-0.3, 0.3) for y in (-0.15, 0.15)]
    G = np.hstack([np.vstack((np.eye(3), np.cross(np.eye(3), foot))) for foot in feet])
    cones = [cp.norm(forces[k : k + 2]) <= 0.5 * forces[k + 2] for k in range(0, 12, 3)]
    cost = cp.sum_squares(G @ forces - wrench) + 1e-2 * cp.sum_squares(forces)
    problem = cp.Problem(cp.Minimize(cost), [*cones, forces[2::3] <= 60])
    for k in range(100):
        wrench.value = rng.normal([70 * np.sin(k / 10), 30, 120, 0, 0, 5])
        yield problem


def frontier(cp):
    """The best return of 20 assets, for a rising bound on the deviation."""
    rng, w, risk = np.random.default_rng(0), cp.Variable(20), cp.Parameter()
    returns = rng.standard_normal((250, 3)) @ rng.random((3, 20)) + rng.standard_normal((250, 20))
    root, mean = np.linalg.cholesky(np.cov(returns.T)).T / 10, rng.random(20) / 10
    problem = cp.Problem(cp.Maximize(mean @ w), [cp.norm(root @ w) <= risk, cp.sum(w) == 1, w >= 0])
    for risk.value in np.linspace(0.08, 0.13, 100):
        yield problem


def descent_guidance(cp, steps=50, dt=1.6):
    """The least fuel for a landing on Mars, in SI units, from 20 dispersed starts. The thrust has
    a floor, which is made convex about the log of the mass at full burn."""
    rng, gravity, burn, wet = np.random.default_rng(0), np.c_[[0, 0, -3.71]], 5.09e-4, 1905.0
    low, high = 4972.0, 13260.0
    r, v, z = cp.Variable((3, steps + 1)), cp.Variable((3, steps + 1)), cp.Variable(steps + 1)
    u, s, r0, v0 = cp.Variable((3, steps)), cp.Variable(steps), cp.Parameter(3), cp.Parameter(3)
    lightest = wet - burn * high * dt * np.arange(steps)
    dz = z[:-1] - np.log(lightest)
    rules = [r[:, 0] == r0, v[:, 0] == v0, z[0] == np.log(wet), r[:, -1] == 0, v[:, -1] == 0]
    rules += [v[:, 1:] == v[:, :-1] + dt * (u + gravity), z[1:] == z[:-1] - burn * dt * s]
    rules += [r[:, 1:] == r[:, :-1] + dt / 2 * (v[:, 1:] + v[:, :-1])]
    rules += [cp.norm(u, axis=0) <= s, u[2] >= 0.5 * s, 0.07 * cp.norm(r[:2], axis=0) <= r[2]]
    rules += [s <= cp.multiply(high / lightest, 1 - dz)]
    rules += [s >= cp.multiply(low / lightest, 1 - dz + cp.square(dz) / 2)]
    problem = cp.Problem(cp.Minimize(dt * cp.sum(s)), rules)
    for _ in range(20):
        r0.value, v0.value = rng.normal([1500, 0, 1500], 30), rng.normal([50, 10, -60], 2)
        yield problem
