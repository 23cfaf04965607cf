"""Seeded small models with integers, against the enumeration of their integer points.

For each point, CVXPY and Clarabel solve for the other variables. A big-M is left out of that
problem: a variable that is switched off is zero there, and one that is on is free.
"""

import functools
import itertools
import warnings

import cvxpy as cp
import numpy as np
import sympy

import iadmm_model as im

ROWS, FREE, INTEGERS = 6, 3, 3


def _matrix(m, e):
    return m.bmat([[e[0], e[1], e[2]], [e[1], e[3], e[4]], [e[2], e[4], e[5]]])


def _rank_loss(m, e):
    if m is im:
        return im.rank_loss(e)
    first, second = np.triu_indices(ROWS, 1)
    return m.norm1(e[first] - e[second]) / first.size


@functools.cache
def _quartic():
    t = sympy.Symbol("t")
    return im.symbolic_atom(t**4 + t**2, t)


def _own_atom(m, e):
    if m is im:
        return im.sum(_quartic()(e))
    return m.sum(m.power(e, 4) + m.square(e))


_WEIGHTS, _EYE = np.arange(ROWS, 0, -1.0), np.eye(3)
ATOMS = {
    "sum_squares": lambda m, e: m.sum_squares(e),
    "norm1": lambda m, e: m.norm1(e),
    "norm2": lambda m, e: m.norm2(e),
    "norm_inf": lambda m, e: m.norm_inf(e),
    "pnorm": lambda m, e: m.pnorm(e, 3),
    "huber": lambda m, e: m.sum(m.huber(e)),
    "logistic": lambda m, e: m.sum(m.logistic(e)) + m.sum(m.logistic(-2 * e)),
    "log_sum_exp": lambda m, e: m.log_sum_exp(m.hstack([e, -e])),
    "exp": lambda m, e: m.sum(m.exp(e / 2) - e),
    "log": lambda m, e: m.sum(e - 3 * m.log(e + 3)),
    "entr": lambda m, e: -m.sum(m.entr(e + 3)) - 2 * m.sum(e),
    "kl_div": lambda m, e: m.sum(m.kl_div(e[:3] + 3, e[3:] + 4)) + m.norm1(e),
    "inv_pos": lambda m, e: m.sum(m.inv_pos(e + 4) + m.abs(e)),
    "sqrt": lambda m, e: m.sum(m.abs(e) - m.sqrt(e + 3)),
    "power": lambda m, e: m.sum(m.power(m.abs(e), 1.5)),
    "geo_mean": lambda m, e: m.norm1(e) - m.geo_mean(e[:4] + 4),
    "harmonic_mean": lambda m, e: m.norm1(e) - m.harmonic_mean(e + 4),
    "quad_over_lin": lambda m, e: m.quad_over_lin(e[1:], e[0] + 4) + m.abs(e[0]),
    "quad_form": lambda m, e: m.quad_form(e, np.eye(ROWS) + 0.5),
    "max": lambda m, e: m.max(e) - m.min(e) + m.abs(e[0]),
    "maximum": lambda m, e: m.sum(m.maximum(e, -2 * e, 0.5)),
    "pos": lambda m, e: m.sum(m.pos(e) + 0.3 * m.neg(e)),
    "sum_largest": lambda m, e: m.sum_largest(m.abs(e), 2),
    "dotsort": lambda m, e: m.dotsort(m.abs(e), _WEIGHTS),
    "cummax": lambda m, e: m.sum(m.cummax(m.abs(e))),
    "tv": lambda m, e: m.tv(e) + m.abs(e[0]),
    "rank_loss": lambda m, e: _rank_loss(m, e) + 0.1 * m.abs(e[0]),
    "lambda_max": lambda m, e: m.lambda_max(_matrix(m, e)) - m.lambda_min(_matrix(m, e)),
    "sigma_max": lambda m, e: m.sigma_max(m.vstack([e[:3], e[3:]])),
    "normNuc": lambda m, e: m.normNuc(m.vstack([e[:3], e[3:]])),
    "log_det": lambda m, e: m.norm1(e) - m.log_det(_matrix(m, e) + 6 * _EYE),
    "matrix_frac": lambda m, e: m.matrix_frac(e[:3], _matrix(m, e) + 6 * _EYE) + m.norm1(e),
    "own atom": _own_atom,
}
KINDS = ("switches", "switches", "integers", "finite set", "integers alone", "disjunction")


class Case:
    """`model(im, ...)` is the model itself, and `model(cp, ...)` that of one integer point."""

    def __init__(self, seed):
        rng, names = np.random.default_rng(seed), list(ATOMS)
        self.atom, self.kind = names[seed % len(names)], KINDS[rng.integers(len(KINDS))]
        self.limited = names[rng.integers(len(names))] if rng.random() < 0.3 else None
        self.level = rng.uniform(1, 12)
        self.A, self.B = rng.standard_normal((2, ROWS, FREE)) * [[[1.0]], [[0.6]]]
        self.b, self.costs = rng.standard_normal(ROWS), rng.uniform(-0.2, 0.6, INTEGERS)
        self.ridge, self.big = rng.choice([0.0, 0.0, 0.5]), 10.0 ** rng.choice([2, 4, 6, 6, 8])
        self.row, self.window = rng.uniform(0.3, 2, INTEGERS), rng.choice([0.1, 2.0, 9.0, 9.0])
        self.floor, self.sign = rng.uniform(-1, 2), rng.choice([1.0, -1.0])
        self.is_signed, self.units = rng.random() < 0.4, 10.0 ** rng.choice([0, 0, 0, -4, 4])
        self.is_switched = self.kind == "switches"
        if self.is_switched and seed % 2:  # nothing but a count ties the switches
            self.kind, self.ridge, self.B, self.row = "subset", 0.5, 0 * self.B, 0 * self.row
            self.floor = -0.05
        self.values = {
            "integers": (-1.0, 0.0, 1.0),
            "integers alone": (-1.0, 0.0, 1.0),
            "finite set": (-0.7, 0.1, 1.3),
        }.get(self.kind, (0.0, 1.0))

    def model(self, m, z, point=None):
        x, rules = m.Variable(FREE, nonneg=self.is_signed), []
        if self.is_switched and m is im:
            rules = [x <= self.big * z, x >= -self.big * z, im.sum(z) <= 2]
        elif self.is_switched:
            x, rules = cp.multiply(point, x), [cp.sum(z) <= 2]
        elif self.kind == "disjunction" and m is im:
            rules = [x >= 1 - self.big * (1 - z), x <= 0.1 + self.big * z]
        elif self.kind == "disjunction":
            rules = [cp.multiply(2 * point - 1, x - np.where(point, 1, 0.1)) >= 0]
        elif self.kind == "integers alone":
            x = z
        e = self.A @ x + self.B @ z + self.b
        cost = ATOMS[self.atom](m, e) + self.costs @ z + self.ridge * m.sum_squares(x)
        rules += [self.row @ z >= self.floor, self.row @ z <= self.floor + self.window]
        if self.limited:
            rules.append(ATOMS[self.limited](m, e[::-1] / 2) <= self.level)
        if m is cp:
            return cp.Problem(cp.Minimize(cost), rules)
        if self.kind == "finite set":
            rules.append(im.FiniteSet(z, self.values))
        sense = im.Minimize if self.sign > 0 else im.Maximize
        return im.Problem(sense(float(self.sign * self.units) * cost), rules)

    def value_at(self, point):
        is_cut = self.is_switched and point.sum() > 2
        if is_cut or not self.floor <= self.row @ point <= self.floor + self.window:
            return np.inf
        z = cp.Variable(INTEGERS)
        problem = self.model(cp, z, point)
        problem = cp.Problem(problem.objective, [*problem.constraints, z == point])
        try:
            return problem.solve(cp.CLARABEL)
        except cp.SolverError:
            return problem.solve(cp.SCS, eps=1e-9)

    def enumerated(self):
        points = itertools.product(self.values, repeat=INTEGERS)
        return {point: self.value_at(np.array(point)) for point in points}

    def solved(self):
        kinds = {"boolean": True} if len(self.values) == 2 else {"integer": True, "bounds": (-1, 1)}
        z = im.Variable(INTEGERS, **({} if self.kind == "finite set" else kinds))
        problem = self.model(im, z)
        problem.solve()
        return problem, z.value


def fault(seed, values=None):
    """What is wrong with our answer; empty if nothing is."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        case = Case(seed)
        values, (problem, point) = values or case.enumerated(), case.solved()
    best = min(values.values())
    if problem.status != (expected := "infeasible" if best == np.inf else "optimal"):
        return f"{problem.status} for {expected}"
    if best == np.inf:
        return ""
    found, bound = (case.sign * v / case.units for v in (problem.value, problem.solver_stats.bound))
    slack = 3e-6 * abs(best) + 2e-7  # ours, and that of the peer
    if abs(found - best) > slack or bound > best + slack:
        return f"{found:.9g}, with the bound {bound:.9g}, for {best:.9g}"
    return "" if abs(values.get(tuple(point), np.inf) - found) <= slack else f"the point {point}"
