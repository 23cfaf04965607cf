"""Large sparse LPs and QPs from engineering and statistics.

Each takes a module `cp`, which is iadmm_model or cvxpy, and the `share` of its full size.
"""

import numpy as np
import scipy.sparse as sp


def _incidence(edges, nodes):
    count = len(edges)
    places = edges.ravel(), np.repeat(np.arange(count), 2)
    return sp.csc_array((np.tile([1.0, -1.0], count), places), (nodes, count))


def _grid_edges(side):
    at = np.arange(side * side).reshape(side, side)
    across, down = (at[:, :-1].ravel(), at[:, 1:].ravel()), (at[:-1].ravel(), at[1:].ravel())
    return np.r_[np.column_stack(across), np.column_stack(down)]


def two_stage(cp, share=1.0):
    """Assemble to order: 20 parts bought now, and 30 products in each of 3,000 scenarios."""
    rng, scenarios = np.random.default_rng(0), round(3000 * share)
    uses = rng.integers(1, 4, (30, 20)) * (rng.random((30, 20)) < 0.2)
    uses = uses + np.eye(20)[np.arange(30) % 20]
    cost = rng.uniform(1, 5, 20)
    stock, made = cp.Variable((1, 20), nonneg=True), cp.Variable((scenarios, 30), nonneg=True)
    margin = uses @ cost * rng.uniform(1.2, 2, 30)
    rules = [made @ uses <= stock, made <= rng.lognormal(3, 0.6, (scenarios, 30))]
    return cp.Problem(cp.Minimize(cp.sum(stock @ cost) - cp.sum(made @ margin) / scenarios), rules)


def multicommodity(cp, share=1.0):
    """30 commodities that share the arcs of a 20 x 20 grid. Both shrink with the share."""
    rng, side, goods = np.random.default_rng(0), round(20 * share**0.25), round(30 * share**0.5)
    edges, nodes = _grid_edges(side), side * side
    E = _incidence(np.r_[edges, edges[:, ::-1]], nodes)
    ends = _incidence(rng.choice(nodes, (goods, 2), replace=False), nodes)
    supply, flow = (
        ends.toarray() * rng.uniform(5, 15, goods),
        cp.Variable((E.shape[1], goods), nonneg=True),
    )
    cost = cp.sum(rng.uniform(1, 10, E.shape[1]) @ flow)
    rules = [E @ flow == supply, cp.sum(flow, axis=1) <= rng.uniform(6, 12, E.shape[1])]
    return cp.Problem(cp.Minimize(cost), rules)


def dc_dispatch(cp, share=1.0):
    """24 hours of DC optimal power flow on 900 buses, with ramps and load shedding."""
    rng, side, hours = np.random.default_rng(0), round(30 * share**0.5), 24
    buses, edges = side * side, _grid_edges(side)
    plants = buses // 6
    edges = edges[(np.arange(len(edges)) < buses - side) | (rng.random(len(edges)) < 0.45)]
    E, susceptance = _incidence(edges, buses), rng.lognormal(7, 1, len(edges))
    sites = rng.choice(buses, plants, replace=False), np.arange(plants)
    G = sp.csr_array((np.ones(plants), sites), (buses, plants))
    day = 1 - 0.25 * np.cos(2 * np.pi * np.arange(hours) / hours)
    load, top = np.outer(rng.lognormal(3, 0.7, buses), day), rng.uniform(100, 500, (plants, 1))
    power, shed = (cp.Variable((count, hours), nonneg=True) for count in (plants, buses))
    angle = cp.Variable((buses, hours))
    flow = (sp.diags_array(susceptance) @ E.T) @ angle
    rules = [G @ power + shed - load == E @ flow, cp.abs(flow) <= 150, power <= top]
    rules += [cp.abs(cp.diff(power, axis=1)) <= 0.1 * top, angle[0] == 0]
    cost = cp.sum(rng.uniform(10, 80, plants) @ power) + 5000 * cp.sum(shed)
    return cp.Problem(cp.Minimize(cost), rules)


def huber_smoother(cp, share=1.0):
    """A vehicle's track over 100,000 steps, from fixes with outliers."""
    rng, steps, dt = np.random.default_rng(0), round(100_000 * share), 0.05
    A = np.kron([[1, dt], [0, 1 - 0.05 * dt]], np.eye(2))
    B = np.kron([[dt * dt / 2], [dt]], np.eye(2))
    state, track, push = np.zeros(4), np.empty((2, steps)), rng.standard_normal((steps, 2)) @ B.T
    for t in range(steps):
        track[:, t], state = state[:2], A @ state + push[t]
    fixes = track + rng.standard_normal((2, steps)) * np.where(rng.random(steps) < 0.2, 20, 1)
    x, w = cp.Variable((4, steps + 1)), cp.Variable((2, steps))
    cost = cp.sum_squares(w) + 2 * cp.sum(cp.huber(fixes - x[:2, :-1], 2))
    return cp.Problem(cp.Minimize(cost), [x[:, 1:] == A @ x[:, :-1] + B @ w])


def shipping(cp, share=1.0):
    """A transport LP with a million routes."""
    rng, n = np.random.default_rng(0), round(1000 * share**0.5)
    distances = np.linalg.norm(rng.random((n, 1, 2)) - rng.random((n, 2)), axis=2)
    supply, demand = rng.uniform(50, 150, n), rng.uniform(40, 140, n)
    X = cp.Variable((n, n), nonneg=True)
    rules = [cp.sum(X, axis=1) <= supply, cp.sum(X, axis=0) == demand]
    return cp.Problem(cp.Minimize(cp.sum(cp.multiply(distances, X))), rules)


def sparse_l1_svm(cp, share=1.0):
    """2,000 documents with 25 of 5,000 words each."""
    rng, n, p = np.random.default_rng(0), round(2000 * share), round(5000 * share)
    entries = rng.standard_normal(25 * n)
    X = sp.csc_array((entries, (np.repeat(np.arange(n), 25), rng.integers(p, size=25 * n))), (n, p))
    truth = np.zeros(p)
    truth[: p // 20] = rng.standard_normal(p // 20)
    y = np.sign(X @ truth + 0.3 * rng.standard_t(2, n))
    w, c = cp.Variable(p), cp.Variable()
    return cp.Problem(cp.Minimize(cp.sum(cp.pos(1 - cp.multiply(y, X @ w + c))) + cp.norm1(w)))
