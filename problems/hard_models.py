"""Seeded models with known answers that tempt a solver into a false status.

Most are a plain model in disguise: shifted, mixed, chained, nested, or beside a huge idle number.
The answer is then Clarabel's on the plain model. The others have a closed form.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import cvxpy
import numpy as np
from scipy.optimize import linear_sum_assignment, lsq_linear

from problems import plain_models
from problems.plain_models import MODELS, M, N

MARGIN = 1e-4  # of a right answer's objective and constraints, in the plain model's units


class Case(NamedTuple):
    problem: Any
    status: str
    value: float = np.nan
    recomputed: Callable[[], tuple[float, float]] | None = None
    """The objective and the worst violation at the solver's point, in the plain model."""
    has_digits: bool = True
    """Whether the objective can be evaluated at the solution, to the `MARGIN`."""


def _plain(rng, statuses=("optimal",) * 4 + ("infeasible", "unbounded")):
    return str(rng.choice(list(MODELS))), int(rng.integers(4)), str(rng.choice(statuses))


def _write(cp, plain, x):
    """The cost, the inequalities `left <= right` and the equalities."""
    name, seed, status = plain
    d = plain_models.data(seed)
    if status == "unbounded":  # the model does not see one direction, along which a cost falls
        free = np.linalg.svd(d.E)[2][-1]
        cost, below, equal = MODELS[name](cp, x[:N] + cp.multiply(np.sign(free), x[N]), d)
        return cost - 0.5 * x[N], below, equal
    cost, below, equal = MODELS[name](cp, x[:N], d)
    cost = cost + cp.square(x[N] - x[0])
    if status == "infeasible" and seed % 2:
        below = [*below, (d.G @ x[:N], d.h), (-d.G.sum(axis=0) @ x[:N], -d.h.sum() - 0.5)]
    elif status == "infeasible":
        below = [*below, (cp.norm2(x[:N] - 1), 1.0), (-cp.sum(x[:N]), -N - 1.2 * N**0.5)]
    return cost, below, equal


def _problem(cp, cost, below, equal, more=()):
    rules = [left <= right for left, right in below] + [left == right for left, right in equal]
    return cp.Problem(cp.Minimize(cost), [*rules, *more])


@functools.cache
def _reference(plain):
    x = cvxpy.Variable(N + 1)
    problem = _problem(cvxpy, *_write(cvxpy, plain, x))
    problem.solve(solver="CLARABEL")
    assert problem.status.startswith("optimal")
    return problem.value, problem, x


def _case(problem, plain, x):
    if plain[2] != "optimal":
        return Case(problem, plain[2])
    value, theirs, variable = _reference(plain)

    def recomputed():
        variable.value = np.asarray(x.value)
        violation = max([0, *(np.max(c.violation()) for c in theirs.constraints)])
        with np.errstate(all="ignore"):
            objective = theirs.objective.value
        return objective if np.isfinite(objective) else problem.value, violation

    return Case(problem, "optimal", value, recomputed)


def shifted(cp, rng):
    """The origin is up to 1e9 away, for all the variables or for some."""
    plain, size = _plain(rng), 10 ** rng.uniform(3, 9)
    ways = [np.ones(N + 1), rng.normal(size=N + 1), rng.random(N + 1) < 0.4]
    x = cp.Variable(N + 1) - size * ways[rng.integers(3)]
    return _case(_problem(cp, *_write(cp, plain, x)), plain, x)


def mixed(cp, rng):
    """A change of basis with a condition number of up to 1e8."""
    plain, digits = _plain(rng), rng.uniform(3, 8)
    if rng.random() < 0.5:  # one variable is an intercept, and the others are not centred
        T = np.eye(N + 1)
        T[0, 1:] = 10**digits * rng.normal(size=N) * (rng.random(N) < 0.5)
    else:
        U, V = (np.linalg.qr(rng.normal(size=(N + 1, N + 1)))[0] for _ in range(2))
        T = U * np.logspace(0, -digits, N + 1) @ V
    x = T @ cp.Variable(N + 1)
    return _case(_problem(cp, *_write(cp, plain, x)), plain, x)


def chained(cp, rng):
    """The variables reach the model through a chain that grows or shrinks by up to 1e12."""
    plain, steps = _plain(rng), int(rng.integers(5, 40))
    growth = 10 ** (rng.choice([-1, 1]) * rng.uniform(4, 12) / steps)
    links = cp.Variable((steps + 1, N + 1))
    x = links[0]
    cost, below, equal = _write(cp, plain, x)
    law = [links[1:] == growth * links[:-1]]
    if plain[2] == "optimal":  # the far end takes part, as a square that is least at the solution
        far = links[steps] / growth**steps
        cost = cost + cp.sum_squares(far - x)
    return _case(_problem(cp, cost, below, equal, law), plain, x)


def nested(cp, rng):
    """The cost and the inequalities pass through maxima that change no solution."""
    plain, x = _plain(rng), cp.Variable(N + 1)
    cost, below, equal = _write(cp, plain, x)

    def layers(e, low):
        for _ in range(rng.integers(2, 9)):
            leak = 10 ** rng.uniform(-3, -0.5)
            e = cp.maximum(e, leak * e + (1 - leak) * low)
        return e

    if plain[2] == "optimal":
        cost = layers(cost, _reference(plain)[0] - 1)
    below = [(layers(left - right, 0.0), 0.0) for left, right in below[:1]] + below[1:]
    return _case(_problem(cp, cost, below, equal), plain, x)


def idle(cp, rng):
    """One number of up to 1e16 that plays no part."""
    plain, x, huge = _plain(rng), cp.Variable(N + 1), 10 ** rng.uniform(9, 16)
    if plain[2] == "unbounded":
        way = rng.integers(3)
    else:
        way = rng.integers(8 if plain[2] == "optimal" else 7)
    extra, row, e, more = cp.Variable(nonneg=True), rng.normal(size=N + 1), x, []
    if way == 0:  # a dear variable
        e = x + extra * row
    cost, below, equal = _write(cp, plain, e)
    if way == 0:
        cost = cost + huge * extra
    elif way == 1:  # a dear way round a constraint on a new variable
        other = cp.Variable()
        cost, more = cost + huge * extra + cp.abs(other - x[0]), [other - x[0] <= 1 + extra]
    elif way == 2:
        more = [extra + x[0] - x[1] >= -huge]
    elif way == 3:
        more = [row @ x <= huge, x >= -huge]
    elif way == 4:
        cost = cost + huge * cp.pos(row @ x - 1e3)
    elif way == 5:
        more = [row @ x <= huge * extra, extra <= 1]
    elif way == 6:
        more = [cp.norm2(x) <= huge]
    else:
        cost = cp.maximum(cost, row @ x - huge)
    return _case(_problem(cp, cost, below, equal, more), plain, e)


def thin(cp, rng):
    """Two directions that differ by as little as 1e-9, and go on for a long way."""
    margin, way, x = 10 ** rng.uniform(-9, -4), rng.integers(5), cp.Variable(2)
    margin = (1 + margin) - 1
    if way < 2:  # trade at a thin margin, beside a plain model
        plain, others, gain = _plain(rng, ["optimal"]), cp.Variable(N + 1), rng.uniform(1, 10)
        cost, below, equal = _write(cp, plain, others)
        link = cp.Variable()
        rules = [x >= 0, x[0] - x[1] >= 1, link >= others[0] + x[0] - x[1]]
        rules += [x[0] + x[1] <= 2 * gain / margin + 1] * int(way == 0)
        problem = _problem(cp, cost + x[0] - (1 + margin) * x[1], below, equal, rules)
        if way:
            return Case(problem, "unbounded")
        return Case(problem, "optimal", _reference(plain)[0] + 1 - gain)
    turn = np.linalg.qr(rng.normal(size=(2, 2)))[0] if rng.random() < 0.5 else np.eye(2)
    u, v = turn[0] @ x, turn[1] @ x
    if way == 2:  # two lines meet far away
        rules = [v >= u + 1, v <= (1 + margin) * u]
        return Case(cp.Problem(cp.Minimize(u), rules), "optimal", 1 / margin)
    if way == 3:  # a long triangle
        rules = [v <= u + 1, v >= (1 + margin) * u]
        return Case(cp.Problem(cp.Maximize(u), rules), "optimal", 1 / margin)
    rules = [v >= u + 1, v <= (1 + margin) * u, u <= 0.5 / margin]
    return Case(cp.Problem(cp.Minimize(u), rules), "infeasible")


def growing(cp, rng):
    """Compound interest, and an unstable plant whose inputs are too weak."""
    steps, way = int(rng.integers(20, 250)), rng.integers(5)
    rate = 10 ** (rng.uniform(4, 12) / steps)
    if way == 4:
        steps, rate = steps // 5, 10 ** (rng.uniform(2, 6) / (steps // 5))
        state, push = cp.Variable(steps + 1), cp.Variable(steps)
        start = 1.5 / (rate - 1)
        rules = [state[0] == start, state[1:] == rate * state[:-1] + push, cp.abs(push) <= 1]
        G = np.tril(rate ** np.subtract.outer(np.arange(steps), np.arange(steps)).astype(float))
        free = start * rate ** np.arange(1, steps + 1)
        stacked, target = np.vstack([G, np.eye(steps)]), np.append(-free, np.zeros(steps))
        best = 2 * lsq_linear(stacked, target, (-1, 1), "bvls").cost
        cost = cp.sum_squares(state[1:]) + cp.sum_squares(push)
        return Case(cp.Problem(cp.Minimize(cost), rules), "optimal", best)
    wealth, spent = cp.Variable(steps + 1, nonneg=True), cp.Variable(steps, nonneg=True)
    most = rate**steps + (rate**steps - 1) / (rate - 1)
    law = [wealth[0] == 1, wealth[1:] == rate * wealth[:-1] + 1 - spent]
    if way == 0:
        return Case(cp.Problem(cp.Maximize(wealth[-1]), law), "optimal", most)
    if way == 1:  # a debt that must be carried
        rules = [wealth[0] >= 1, wealth[1:] >= rate * wealth[:-1] + 1]
        return Case(cp.Problem(cp.Minimize(wealth[-1]), rules), "optimal", most)
    problem = cp.Problem(cp.Maximize(spent[-1]), [*law, wealth[-1] >= most * (0.5, 2)[way - 2]])
    return Case(problem, "optimal", 0.5 * most) if way == 2 else Case(problem, "infeasible")


LOSSES = {
    "squares": lambda cp, e, labels, y: cp.sum_squares(e - y),
    "absolute": lambda cp, e, labels, y: cp.norm1(e - y),
    "huber": lambda cp, e, labels, y: cp.sum(cp.huber(e - y, 0.05)),
    "length": lambda cp, e, labels, y: cp.norm2(e - y),
    "worst": lambda cp, e, labels, y: cp.norm_inf(e - y),
    "logistic": lambda cp, e, labels, y: cp.sum(cp.logistic(-cp.multiply(labels, e))),
    "hinge": lambda cp, e, labels, y: cp.sum(cp.pos(1 - cp.multiply(labels, e))),
}


def timestamps(cp, rng):
    """A fit to times near 1.7e9, or a band round it; a slope may have a sign or a penalty."""
    count, span = int(rng.integers(30, 200)), 10 ** rng.uniform(1.5, 5)
    u, other = np.sort(rng.random(count)), rng.normal(size=count)
    y = 3 * u + 0.2 * other + 0.1 * rng.uniform(-1, 1, count)
    labels = np.where(4 * u - 2 + rng.logistic(size=count) > 0, 1.0, -1.0)
    times = 1.7e9 + span * u
    loss, way = LOSSES[rng.choice(list(LOSSES))], rng.integers(6)

    def write(cp, column, unit):
        w = cp.Variable(3)
        e = np.column_stack([column, other, np.ones(count)]) @ w
        if way >= 4:
            return cp.Problem(cp.Minimize(0), [cp.abs(e - y) <= (0.15, 0.03)[way - 4]]), e
        cost = loss(cp, e, labels, y) + (0.1 * cp.abs(w[0]) / unit if way == 3 else 0)
        return cp.Problem(cp.Minimize(cost), [w[0] >= 0] * int(way == 2)), e

    problem, fitted = write(cp, times, 1.0)
    if way == 5:
        return Case(problem, "infeasible")
    if way == 4:
        return Case(problem, "optimal", 0.0, lambda: (0.0, np.abs(fitted.value - y).max() - 0.15))
    best = write(cvxpy, (times - 1.7e9) / span, span)[0].solve(solver="CLARABEL")
    return Case(problem, "optimal", best)


def schedules(cp, rng):
    """Jobs in a row, in Unix time, that fit their window or miss it by a little."""
    lengths, fits = rng.uniform(5, 100, rng.integers(2, 30)), rng.random() < 0.5
    start, t = 10 ** rng.uniform(6, 9.3), cp.Variable(lengths.size + 1)
    window = lengths.sum() + rng.uniform(1, 30) * (1 if fits else -1)
    rules = [t[0] >= start, t[1:] >= t[:-1] + lengths, t[-1] <= start + window]
    problem = cp.Problem(cp.Minimize(cp.sum(t)), rules)
    if not fits:
        return Case(problem, "infeasible")
    waits = lengths.cumsum().sum()

    def recomputed():
        late = max(np.max(lengths - np.diff(t.value)), start - t.value[0])
        return (t.value - start).sum() / waits * problem.value, late

    return Case(problem, "optimal", waits + start * t.size, recomputed)


def assignments(cp, rng):
    """Forbidden pairs have a huge cost."""
    n = int(rng.integers(4, 12))
    cost, forbidden = (
        rng.uniform(1, 10, (n, n)),
        (rng.random((n, n)) < 0.5) & ~np.eye(n, dtype=bool),
    )
    best = cost[linear_sum_assignment(np.where(forbidden, np.inf, cost))].sum()
    X = cp.Variable((n, n), nonneg=True)
    total = cp.sum(cp.multiply(np.where(forbidden, 10 ** rng.uniform(8, 16), cost), X))
    once = [cp.sum(X, axis=0) == 1, cp.sum(X, axis=1) == 1]
    return Case(cp.Problem(cp.Minimize(total), once), "optimal", best)


def polynomials(cp, rng):
    """A polynomial above a curve: the entries span many orders, with no units behind them."""
    n, t = int(rng.integers(6, 18)), np.linspace(0, 1, rng.integers(M, 600))
    curve = (np.sin, np.exp, np.tan, np.sqrt)[rng.integers(4)](rng.uniform(0.5, 1.3) * t)

    def write(cp):
        x, weights = cp.Variable(n), 1 / np.arange(1, n + 1)
        cost = weights @ x + weights @ cp.square(x) / 2
        return cp.Problem(cp.Minimize(cost), [np.vander(t, n, increasing=True) @ x >= curve])

    return Case(write(cp), "optimal", write(cvxpy).solve(solver="CLARABEL"))


def large_units(cp, rng):
    """Shares of a budget of up to 1e10, under nested atoms whose values are far smaller."""
    n, budget = int(rng.integers(2, 12)), 10 ** rng.uniform(5, 10)
    c, x = budget * 10 ** rng.uniform(-1, 2) * rng.uniform(1, 8, n), cp.Variable(n)
    spent, delays, way = [cp.sum(x) <= budget], cp.multiply(c, cp.inv_pos(x)), rng.integers(7)
    if way == 0:
        goal, best = cp.Minimize(cp.max(delays)), c.sum() / budget
    elif way == 1:  # by Lagrange, the shares go as c^(p / (p + 1))
        p = int(rng.integers(2, 5))
        goal = cp.Minimize(cp.norm(delays, p))
        best = np.sum(c ** (p / (p + 1))) ** (1 + 1 / p) / budget
    elif way == 2:
        end = cp.Variable()
        goal, best, spent = cp.Minimize(end), c.sum() / budget, [delays <= end, *spent]
    elif way == 3:
        goal = cp.Maximize(cp.min(cp.multiply(c**-0.5, cp.sqrt(x))))
        best = (budget / c.sum()) ** 0.5
    elif way == 4:
        goal, best = cp.Maximize(cp.min(cp.log(x) - np.log(c))), np.log(budget / c.sum())
    elif way == 5:
        goal = cp.Minimize(cp.max(cp.multiply(c**-2.0, cp.square(x))))
        best, spent = (budget / c.sum()) ** 2, [cp.sum(x) >= budget]
    else:  # the least budget that keeps the total delay
        goal, spent = cp.Minimize(cp.sum(x) / budget), [cp.sum(delays) <= n]
        best = np.sqrt(c).sum() ** 2 / n / budget
    return Case(cp.Problem(goal, spent), "optimal", best)


def far_polynomials(cp, rng):
    """A polynomial in years, days or Unix times. The digits that tell its powers apart range from
    plenty to none, and the answer is that of the centred fit."""
    count, degree = int(rng.integers(30, 200)), int(rng.integers(2, 4))
    origin, u = (2e3, 7.4e5, 1.7e9)[rng.integers(3)], np.sort(rng.uniform(-1, 1, count))
    digits = rng.uniform(2, 9) if rng.random() < 0.95 else rng.uniform(9, 20)
    times = origin * (1 + 10 ** (-digits / degree) * u)
    y = np.polyval(rng.normal(size=degree + 1), u) + 0.1 * rng.uniform(-1, 1, count)
    labels = np.where(2 * y + rng.logistic(size=count) > 2 * np.median(y), 1.0, -1.0)
    loss = LOSSES[rng.choice(list(LOSSES))]

    def write(cp, column):
        e = np.vander(column, degree + 1) @ cp.Variable(degree + 1)
        return cp.Problem(cp.Minimize(loss(cp, e, labels, y)))

    best = write(cvxpy, u).solve(solver="CLARABEL")
    return Case(write(cp, times), "optimal", best, has_digits=digits <= 9)


def rounded_totals(cp, rng):
    """Weights that meet a survey's margins, whose totals agree to ten digits, or to three."""
    n, people, way = int(rng.integers(100, 400)), 10 ** rng.uniform(3, 9), rng.integers(5)
    H = np.hstack([np.eye(k)[rng.permutation(n) % k] for k in rng.integers(2, 9, 3)])
    shares = H.T @ rng.dirichlet(np.full(n, 30.0))
    rounded = np.round(shares, rng.integers(11, 16)) + 1e-3 * (way == 4) * (
        np.arange(len(H.T)) == 0
    )

    def write(cp, totals, unit):
        w = cp.Variable(n, nonneg=True)
        losses = cp.sum_squares(w - unit) / unit**2, cp.sum(cp.kl_div(w, unit)) / unit
        losses += cp.norm1(w - unit) / unit, cp.norm2(w - unit) / unit
        return cp.Problem(cp.Minimize(losses[way % 4]), [H.T @ w == totals])

    problem = write(cp, people * rounded, people / n)
    if way == 4:
        return Case(problem, "infeasible")
    return Case(problem, "optimal", write(cvxpy, n * shares, 1.0).solve(solver="CLARABEL"))


def cancelling(cp, rng):
    """Two parts in closed form, of up to 1e6, that differ by about 1; apart, or loosely tied."""

    def part():
        """A cost, its constraints and its least value."""
        n, way = int(rng.integers(35, 80)), rng.integers(4)
        a, x = rng.uniform(1, 2, n), cp.Variable(n)
        if way == 0:
            return a @ x, [cp.norm(x - 1) <= 0.5], a.sum() - 0.5 * np.linalg.norm(a), x
        if way == 1:
            return a @ x, [cp.sum(cp.exp(1 - x)) <= n], a.sum() - a @ np.log(n * a / a.sum()), x
        if way == 2:
            return a @ cp.inv_pos(x), [cp.sum(x) <= n], np.sqrt(a).sum() ** 2 / n, x
        return a @ cp.square(x), [cp.sum(x) == n], n**2 / np.sum(1 / a), x

    size, net = 10 ** rng.uniform(2, 6), rng.uniform(1, 3)
    cost, rules, least, x = part()
    b, y = rng.uniform(1, 2, 40), cp.Variable(40)
    if rng.random() < 0.5:
        limit, most = cp.norm(y - 1) <= 0.5, b.sum() + 0.5 * np.linalg.norm(b)
    else:
        limit, most = cp.sum(cp.exp(y - 1)) <= 40, b.sum() + b @ np.log(40 * b / b.sum())
    rules += [limit] + [x[0] + y[0] <= 50] * int(rng.random() < 0.3)
    goal = cp.Minimize(size / least * cost - (size - net) / most * b @ y)
    return Case(cp.Problem(goal, rules), "optimal", net)


FAMILIES = {
    family.__name__: family
    for family in (
        *(shifted, mixed, chained, nested, idle),
        *(thin, growing, timestamps, schedules, assignments, polynomials),
        *(large_units, far_polynomials, rounded_totals, cancelling),
    )
}


def build(cp, family, seed):
    return FAMILIES[family](cp, np.random.default_rng([seed, len(family)]))


def score(case):
    """Of a case that has been solved: "right", "false" or "unsolved"."""
    status = case.problem.status
    if status not in ("optimal", "infeasible", "unbounded"):
        return "unsolved"
    if status != "optimal" or case.status != "optimal":
        return "right" if status == case.status else "false"
    objective, violation = case.recomputed() if case.recomputed else (case.value, 0.0)
    error = max(abs(case.problem.value - case.value), abs(objective - case.value))
    return "right" if max(error / max(abs(case.value), 1), violation) <= MARGIN else "false"


def outcome(cp, family, seed, **options):
    case = build(cp, family, seed)
    try:
        case.problem.solve(**options)
    except cvxpy.SolverError:
        return "unsolved"
    return score(case)
