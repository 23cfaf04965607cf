"""Families of small applied models with curved constraints or nested atoms.

Each takes a modelling module, a random generator and a size from 1 to 3, and returns a Problem.
"""

import numpy as np

FAMILIES = {}


def family(build):
    FAMILIES[build.__name__.replace("_", " ")] = build
    return build


@family
def rocket_landing(cp, rng, size):
    steps = 20 + 15 * size
    place, speed = cp.Variable((steps + 1, 3)), cp.Variable((steps + 1, 3))
    thrust, gravity = cp.Variable((steps, 3)), np.tile([0, 0, 0.1], (steps, 1))
    rules = [
        speed[1:] == speed[:-1] + thrust / 10 - gravity,
        place[1:] == place[:-1] + (speed[1:] + speed[:-1]) / 2,
        place[0] == np.array([50, 50, 100]) + 5 * rng.standard_normal(3),
        speed[0] == np.array([-7, 0, -7]) + 0.3 * rng.standard_normal(3),
        place[steps] == 0,
        speed[steps] == 0,
        cp.norm(thrust, axis=1) <= 10,
        place[:, 2] >= 0.5 * cp.norm(place[:, :2], axis=1),
    ]
    return cp.Problem(cp.Minimize(cp.sum(cp.norm(thrust, axis=1))), rules)


@family
def path_through_gates(cp, rng, size):
    gates, between = 3 * size + 2, 8
    centres = np.cumsum(rng.uniform(-2, 5, (gates, 2)), axis=0)
    path = cp.Variable((gates * between + 1, 2))
    rules = [
        path[0] == 0,
        cp.norm(path[between::between] - centres, axis=1) <= 0.5,
        cp.norm(path[2:] - 2 * path[1:-1] + path[:-2], axis=1) <= 0.4,
    ]
    return cp.Problem(cp.Minimize(cp.sum(cp.norm(path[1:] - path[:-1], axis=1))), rules)


@family
def geometric_program(cp, rng, size):
    n = 8 * size
    x = cp.Variable(n)

    def posynomial(terms):
        powers = rng.integers(-2, 3, (terms, n)) * (rng.random((terms, n)) < 4 / n)
        return cp.log_sum_exp(powers @ x + np.log(rng.dirichlet(np.ones(terms)) * 0.7))

    rules = [posynomial(4) <= 0 for _ in range(n)]
    return cp.Problem(cp.Minimize(posynomial(3 * n)), [*rules, cp.abs(x) <= 5])


@family
def power_control(cp, rng, size):
    n = 5 * size
    gains = np.log(rng.uniform(0.001, 0.1, (n, n)))
    power = cp.Variable(n)
    noise = [cp.log_sum_exp(cp.hstack([gains[i] + power, -3.0])) - power[i] for i in range(n)]
    return cp.Problem(cp.Minimize(cp.max(cp.hstack(noise))), [cp.sum(cp.exp(power)) <= n])


@family
def kelly_bets(cp, rng, size):
    outcomes, n = 40 * size, 8 * size
    returns = np.c_[rng.uniform(0.6, 1.5, (outcomes, n - 1)), np.ones(outcomes)]
    odds, bets = rng.dirichlet(np.full(outcomes, 5.0)), cp.Variable(n, nonneg=True)
    growth = cp.log(returns @ bets)
    drawdown = cp.log_sum_exp(np.log(odds) - 20 * growth) <= 0
    return cp.Problem(cp.Maximize(odds @ growth), [cp.sum(bets) == 1, drawdown])


@family
def queues(cp, rng, size):
    links, flows = 15 * size, 10 * size
    routes = (rng.random((links, flows)) < 3 / links) | np.eye(links, flows, dtype=bool)
    capacity, rate = rng.uniform(5, 20, links), cp.Variable(flows)
    delays = routes.T.astype(float) @ cp.inv_pos(capacity - routes.astype(float) @ rate)
    return cp.Problem(cp.Maximize(cp.sum(cp.log(rate))), [delays <= 2])


@family
def hanging_chain(cp, rng, size):
    n = 25 * size
    knots, masses = cp.Variable((n + 1, 2)), rng.uniform(0.5, 1.5, n + 1)
    rules = [
        knots[0] == np.array([0, 1]),
        knots[n] == np.array([1, 0.8]),
        cp.norm(knots[1:] - knots[:-1], axis=1) <= 1.8 / n,
        knots[:, 1] >= 0.3,
    ]
    return cp.Problem(cp.Minimize(masses @ knots[:, 1]), rules)


@family
def market_impact(cp, rng, size):
    n = 30 * size
    factors, own = 0.02 * rng.standard_normal((5, n)), rng.uniform(0.01, 0.03, n)
    w, held = cp.Variable(n), rng.dirichlet(np.ones(n))
    impact = rng.uniform(0.01, 0.05, n) @ cp.power(cp.abs(w - held), 1.5)
    risk = cp.norm(cp.hstack([factors @ w, cp.multiply(own, w)]))
    rules = [cp.sum(w) == 1, cp.norm1(w) <= 1.6, risk <= 0.01]
    return cp.Problem(cp.Maximize(0.003 * rng.standard_normal(n) @ w - impact), rules)


@family
def p_norm_fit(cp, rng, size):
    A = rng.standard_normal((40 * size, 8 * size))
    b, x = A.sum(axis=1) + rng.standard_t(3, len(A)), cp.Variable(A.shape[1])
    loss = cp.sum(cp.power(cp.abs(A @ x - b), (1.25, 1.5, 3)[size - 1]))
    return cp.Problem(cp.Minimize(loss), [cp.sum(cp.power(cp.abs(x), 2.5)) <= 4 * size])


@family
def minimax_filter(cp, rng, size):
    taps, delay = cp.Variable(10 * size), 5 * size - 2 + rng.random()
    w = np.linspace(0, np.pi, 100 * size)
    phase = np.outer(w, np.arange(taps.size))
    errors = (part(phase) @ taps - part(delay * w) for part in (np.cos, np.sin))
    return cp.Problem(cp.Minimize(cp.max(sum(map(cp.square, errors)))))


@family
def risk_parity(cp, rng, size):
    days, n = 120 * size, 8 * size
    returns = 5e-4 + 0.012 * rng.standard_normal((days, 1)) + 0.015 * rng.standard_normal((days, n))
    w, level = cp.Variable(n), cp.Variable()
    shortfall = level + cp.sum(cp.pos(-returns @ w - level)) / (0.05 * days)
    return cp.Problem(cp.Minimize(shortfall), [cp.sum(cp.log(w)) >= 0])


@family
def maximum_entropy(cp, rng, size):
    n = 60 * size
    moments, p = rng.standard_normal((6 * size, n)), cp.Variable(n)
    seen = moments @ rng.dirichlet(np.full(n, 0.3))
    return cp.Problem(
        cp.Maximize(cp.sum(cp.entr(p))), [cp.sum(p) == 1, cp.norm(moments @ p - seen) <= 0.05]
    )


@family
def robust_program(cp, rng, size):
    n = 10 * size
    x = cp.Variable(n)
    rules = [
        rng.standard_normal(n) @ x + cp.norm(0.2 * rng.standard_normal((6, n)) @ x) <= 1
        for _ in range(2 * n)
    ]
    return cp.Problem(cp.Minimize(rng.standard_normal(n) @ x), [*rules, cp.norm_inf(x) <= 3])


@family
def enclosing_ball(cp, rng, size):
    points, centre = rng.standard_normal((50 * size, 4)) + 3, cp.Variable((1, 4))
    spread = np.ones((len(points), 1)) @ centre - points
    return cp.Problem(cp.Minimize(cp.max(cp.norm(spread, axis=1) + rng.random(len(points)))))


@family
def truss(cp, rng, size):
    joints, bars = 6 * size, 25 * size
    geometry = rng.standard_normal((joints, bars)) * (rng.random((joints, bars)) < 0.4)
    force, area = cp.Variable(bars), cp.Variable(bars)
    work = sum(cp.quad_over_lin(force[k], area[k]) for k in range(bars))
    rules = [geometry @ force == rng.standard_normal(joints), cp.sum(area) <= 10, area <= 1]
    return cp.Problem(cp.Minimize(work), rules)


@family
def advertising(cp, rng, size):
    slots, ads = 12 * size, 5
    shown, clicks = cp.Variable((ads, slots), nonneg=True), rng.uniform(0.01, 0.1, (ads, slots))
    revenue = cp.minimum(cp.sqrt(cp.sum(cp.multiply(clicks, shown), axis=1)), 6 * size**0.5)
    rules = [cp.sum(shown, axis=0) <= rng.uniform(50, 300, slots)]
    return cp.Problem(cp.Maximize(rng.uniform(1, 3, ads) @ revenue), rules)


@family
def worst_group_logistic(cp, rng, size):
    w = cp.Variable(6 * size)
    losses = []
    for _ in range(3):
        X = rng.standard_normal((25 * size, w.size)) + rng.standard_normal(w.size)
        signs = np.sign(X[:, 0] + rng.logistic(size=len(X)))
        losses.append(cp.sum(cp.logistic(-(signs[:, None] * X) @ w)) / len(X))
    return cp.Problem(cp.Minimize(cp.max(cp.hstack(losses)) + 0.02 * cp.norm1(w)))


@family
def random_nesting(cp, rng, size):
    x = cp.Variable(5 * size)
    inner = (cp.abs, cp.square, cp.exp, cp.logistic, cp.huber, cp.pos)
    middle = (cp.square, cp.huber, lambda e: cp.maximum(e, 0.5), lambda e: cp.power(e, 1.5))
    outer = (cp.sum, cp.max, cp.norm, cp.log_sum_exp, lambda e: cp.sum_largest(e, 3))

    def nested():
        e = 0.3 * rng.standard_normal((8, x.size)) @ x + 0.5 * rng.standard_normal(8)
        for layer in (inner, middle, outer):
            e = layer[rng.integers(len(layer))](e)
        return e

    x.value = np.zeros(x.size)
    rules = [e <= e.value + 0.5 for e in (nested(), nested())]
    x.value = None
    cost = nested() + nested() + rng.standard_normal(x.size) @ x
    return cp.Problem(cp.Minimize(cost), [*rules, cp.norm(x) <= 10])
