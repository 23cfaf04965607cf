"""Families of models with integers. Each takes the library, so both sides solve the same one."""

import numpy as np

import iadmm_model as im


def _regression(rows, columns, size, noise=1.0, shared=0.5):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns)) + shared * rng.standard_normal((rows, 1))
    signal = X[:, rng.choice(columns, size, replace=False)] @ rng.choice([-1.0, 1.0], size)
    return X, signal + noise * rng.standard_normal(rows)


def _subset(m, columns, size, loss, ridge, big=5.0):
    b, z = m.Variable(columns), m.Variable(columns, boolean=True)
    cost = loss(b) + ridge * m.sum_squares(b)
    return m.Problem(m.Minimize(cost), [b <= big * z, -big * z <= b, m.sum(z) <= size])


def subset_with_ridge(m, rows=100, columns=40, size=6, ridge=1.0, noise=2.0, shared=0.5):
    X, y = _regression(rows, columns, size, noise, shared)
    return _subset(m, columns, size, lambda b: m.sum_squares(X @ b - y), ridge)


def logistic_subset(m):
    X, y = _regression(100, 20, 4)
    return _subset(m, 20, 4, lambda b: m.sum(m.logistic(-(np.sign(y)[:, None] * X) @ b)), 1.0)


def rank_subset(m):
    X, y = _regression(40, 15, 3)
    first, second = np.triu_indices(40, 1)

    def loss(b):
        e = X @ b - y
        return im.rank_loss(e) if m is im else m.norm1(e[first] - e[second]) / first.size

    return _subset(m, 15, 3, loss, 0.05)


def _market(n):
    rng = np.random.default_rng(1)
    F, own = 0.1 * rng.standard_normal((n, 4)) + [0.1, 0, 0, 0], rng.uniform(0.15, 0.35, n)
    return rng.uniform(0.03, 0.15, n), F @ F.T + np.diag(own**2), rng.uniform(0.01, 0.05, n)


def _risk(m, w, covariance, is_cone):
    if is_cone:
        return 0.5 * m.norm2(np.linalg.cholesky(covariance).T @ w)
    return 2 * m.quad_form(w, covariance)


def cardinality(m, n=40, is_cone=False):
    means, covariance, _ = _market(n)
    w, z = m.Variable(n, nonneg=True), m.Variable(n, boolean=True)
    rules = [m.sum(w) == 1, w <= 0.4 * z, w >= 0.02 * z, m.sum(z) <= 6]
    return m.Problem(m.Maximize(means @ w - _risk(m, w, covariance, is_cone)), rules)


def round_lots(m, n=20, is_cone=False):
    means, covariance, prices = _market(n)
    lots = m.Variable(n, integer=True)
    w = m.multiply(prices, lots)
    rules = [lots >= 0, m.sum(w) <= 1, m.sum(w) >= 0.98]
    return m.Problem(m.Maximize(means @ w - _risk(m, w, covariance, is_cone)), rules)


def integer_least_squares(m, n=20):
    rng = np.random.default_rng(2)
    A, x = rng.standard_normal((2 * n, n)), m.Variable(n, integer=True)
    return m.Problem(m.Minimize(m.sum_squares(A @ x - A @ rng.uniform(-5, 5, n))))


def facility_location(m, sites=10, clients=30):
    rng = np.random.default_rng(3)
    distances = np.linalg.norm(rng.random((sites, 1, 2)) - rng.random((clients, 2)), axis=2)
    x, z = m.Variable((sites, clients), nonneg=True), m.Variable((sites, 1), boolean=True)
    cost = rng.uniform(1, 100, sites) @ z[:, 0] + m.sum(m.multiply(50 * distances, m.square(x)))
    return m.Problem(m.Minimize(cost), [m.sum(x, axis=0) == 1, x <= z @ np.ones((1, clients))])


def unit_commitment(m, units=6, hours=12, is_linear=False):
    rng = np.random.default_rng(4)
    most = rng.uniform(50, 200, (units, 1)) * np.ones(hours)
    demand = most[:, 0].sum() * (0.55 + 0.25 * np.sin(np.linspace(0, 2 * np.pi, hours)))
    p, on = m.Variable((units, hours), nonneg=True), m.Variable((units, hours), boolean=True)
    starts = m.pos(on[:, 1:] - on[:, :-1])
    cost = m.sum(rng.uniform(10, 30, units) @ p + rng.uniform(200, 600, units) @ on)
    cost += m.sum(rng.uniform(200, 900, units) @ starts)
    if not is_linear:
        cost += m.sum(rng.uniform(0.02, 0.1, units) @ m.square(p))
    rules = [m.sum(p, axis=0) == demand, p <= m.multiply(most, on), p >= m.multiply(0.3 * most, on)]
    rules += [m.abs(p[:, 1:] - p[:, :-1]) <= 0.5 * most[:, 1:]]
    rules += [on[:, 1:-1] - on[:, :-2] <= on[:, 2:]]
    return m.Problem(m.Minimize(cost), rules)


def hybrid_control(m, steps=20):
    """A cart whose thruster is off, or pushes one way with at least a third of its force."""
    A, B = np.array([[1.0, 0.3], [0.0, 1.0]]), np.array([[0.045, -0.045], [0.3, -0.3]])
    x, u = m.Variable((2, steps + 1)), m.Variable((2, steps), nonneg=True)
    on = m.Variable((2, steps), boolean=True)
    rules = [x[:, 0] == np.array([3.0, 0.5]), x[:, 1:] == A @ x[:, :-1] + B @ u]
    rules += [u <= on, u >= on / 3, m.sum(on, axis=0) <= 1]
    cost = m.sum_squares(x) + m.sum_squares(u) + 0.2 * m.sum(on)
    return m.Problem(m.Minimize(cost), rules)


def switched_dynamics(m, steps=12):
    """The state turns one way or the other, by the sign of its first entry."""
    x, u = m.Variable((2, steps + 1)), m.Variable((1, steps))
    right, push = m.Variable((1, steps), boolean=True), np.array([[0.0], [1.0]])
    rules = [x[:, 0] == np.array([-6.0, 7.0]), m.abs(x) <= 10, m.abs(u) <= 1]
    rules += [x[:1, :-1] <= 10 * right, x[:1, :-1] >= -10 * (1 - right)]
    for sine, idle in ((0.866, 1 - right), (-0.866, right)):
        A = 0.8 * np.array([[0.5, -sine], [sine, 0.5]])
        rules.append(m.abs(x[:, 1:] - A @ x[:, :-1] - push @ u) <= 30 * np.ones((2, 1)) @ idle)
    return m.Problem(m.Minimize(m.sum_squares(x) + m.sum_squares(u)), rules)


def index_tracking(m, n=40, days=120, size=5):
    rng = np.random.default_rng(6)
    returns = rng.standard_normal((days, 3)) @ rng.random((3, n)) + rng.standard_normal((days, n))
    w, z = m.Variable(n, nonneg=True), m.Variable(n, boolean=True)
    miss = m.sum_squares(returns @ w - returns @ rng.dirichlet(np.ones(n)))
    return m.Problem(m.Minimize(miss), [m.sum(w) == 1, w <= z, m.sum(z) <= size])


def knapsack(m, items=60, sacks=5):
    rng = np.random.default_rng(5)
    sizes, z = rng.integers(1, 1000, (sacks, items)), m.Variable(items, boolean=True)
    values = sizes.mean(axis=0) + 500 * rng.random(items)
    return m.Problem(m.Maximize(values @ z), [sizes @ z <= sizes.sum(axis=1) / 4])


CURVED = {
    "best 6 of 40, ridge": subset_with_ridge,
    "best 4 of 20, logistic": logistic_subset,
    "best 3 of 15, rank loss": rank_subset,
    "6 of 40 assets, variance": cardinality,
    "6 of 30 assets, cone": lambda m: cardinality(m, 30, True),
    "round lots of 20, variance": round_lots,
    "round lots of 15, cone": lambda m: round_lots(m, 15, True),
    "integer least squares, 20": integer_least_squares,
    "facility location, 10 x 30": facility_location,
    "unit commitment, 6 x 12": unit_commitment,
    "hybrid control, 20 steps": hybrid_control,
    "switched dynamics, 12 steps": switched_dynamics,
    "index tracking, 5 of 40": index_tracking,
}


def wide_subset(m, columns=1000, **kind):
    """The best 10 regressors, with a clear signal. `kind` says what the switches are."""
    X, y = _regression(columns // 2, columns, 10, noise=0.5, shared=0.0)
    b, z = m.Variable(columns), m.Variable(columns, **kind)
    cost = m.sum_squares(X @ b - y) + 5 * m.sum_squares(b)
    return m.Problem(m.Minimize(cost), [b <= 5 * z, -5 * z <= b, m.sum(z) <= 10])
