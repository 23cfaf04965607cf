"""The facts behind what the tutorials say of their figures and tables.

Each function has a tutorial's name, and gets that tutorial's variables once it has run.
"""

import itertools

import numpy as np
import pytest


def first_lasso(t):
    in_use = np.count_nonzero(t.path, axis=1)
    assert in_use[0] == 0 and in_use[-1] == 10 and np.diff(in_use).max() <= 2


def what_a_prox_is(t):
    assert t.by_prox[0] == 0 and abs(t.by_gradient[0]) == 0.5


def splitting_by_hand(t):
    assert t.inner.value == pytest.approx(t.by_hand, rel=1e-5)
    small, middle, large = (t.residuals(beta)[-1] for beta in (0.05, 2, 500))
    assert small[0] > 30 * small[1] and large[1] > 1000 * large[0]
    assert large[0] < 0.01 and middle.max() < 0.1 * min(small.max(), large.max())


def why_the_penalty_matters(t):
    fewest, tried = t.fixed[t.best], sorted(t.fixed)
    assert t.fine[0] < t.best < t.fine[-1] and len(t.coarse) + len(t.fine) == 30
    assert fewest < min(t.adaptive) and max(t.adaptive) < 2.6 * fewest
    far = [beta for beta in tried if not 0.101 < beta / t.best < 9.9]
    assert min(t.fixed[beta] for beta in far) > max(t.adaptive)

    steps = t.falling.history
    assert steps[5].primal_residual < steps[5].dual_residual / 10
    for before, step in itertools.pairwise(steps):
        apart = before.primal_residual < before.dual_residual / 10
        assert step.beta == (step.interval[0] if apart else before.beta) and not step.event

    order = ("heuristic", "adaptive", "accelerated", "fixed")
    counts = [t.rules[rule].num_iters for rule in order]
    assert all(1.15 * a < b for a, b in itertools.pairwise(counts))
    assert t.rules["accelerated"].history[-1].beta > 10 * t.best


def choosing_a_split(t):
    accounts = [problem.explain() for problem in t.problems.values()]
    assert [(a.method, a.route, a.sigma_g) for a in accounts] == [
        ("IADMM", "primal", 6),
        ("IADMM", "dual", 0.5),
        ("PPPM", "primal", 0),
    ]
    dual, *others = (stats.num_iters for stats in t.runs.values())
    assert dual > 2 * max(others) and t.net.explain().route == "dual"
    alone = {"finish": False, "working_set": False}
    assert "by one eigendecomposition" in str(t.net.explain(route="dual", **alone))
    assert "by semismooth Newton on its dual" in str(t.net.explain(route="primal", **alone))
    assert t.account.method == t.programme.solver_stats.solver_name == "PPPM"
    assert max(step.x @ [1, 2] for step in t.programme.solver_stats.history) > 4.1


def consensus_and_sharing(t):
    first, last = t.rounds[0][:, 2], t.rounds[-1][:, 2]
    assert np.ptp(first) > 2 and last == pytest.approx(t.answer[2], abs=0.02)
    cars = t.plans.sum(axis=0)
    assert cars[t.base.argmax()] < 0.01 and cars.argmax() == t.base.argmin()
    assert t.beta * t.u == pytest.approx(t.base + cars, abs=0.01)


def total_variation(t):
    sharp, blurred = (np.abs(np.diff(fit)) for fit in t.fits.values())
    assert np.mean(sharp == 0) > 0.9 and sharp.max() > 3 * blurred.max()
    assert np.linalg.norm(t.x.value - t.truth) < 0.1 * np.linalg.norm(t.least_squares - t.truth)
    for (before, after), stats in t.outcomes.values():
        assert after < 0.85 * before and stats.newton_iters == 0


def rates_and_newton_steps(t):
    for name, slope in (("fixed", -1), ("accelerated", -2)):
        assert np.log10(t.curves[name][999] / t.curves[name][99]) == pytest.approx(slope, abs=0.07)
    # Faster components linger, so the run nears the rate of the slowest from below.
    assert 0.98 * t.rho < (t.linear[79] / t.linear[59]) ** (1 / 20) <= t.rho
    alone, finished = t.runs[False], t.runs["semismooth_newton"]
    assert alone.num_iters > 10 * len(finished.history) and finished.newton_iters > 0
    assert finished.num_iters < alone.num_iters / 20


def rank_lasso(t):
    squares, ranks = (t.estimates[name] for name in ("LASSO", "rank LASSO"))
    assert np.array_equal(ranks != 0, t.truth != 0) and np.count_nonzero(squares) > 50


def your_own_atom(t):
    means = np.nanmean(np.where(t.seen, t.zeros, np.nan), axis=0)
    errors = [np.linalg.norm((guess - t.zeros)[~t.seen]) for guess in (t.Z.value, means)]
    assert errors[0] < errors[1] and t.problem.explain().route == "dual"


def matrices(t):
    assert np.allclose(t.L.value, t.background, atol=1e-4) and np.linalg.matrix_rank(t.L.value) == 2
    assert sum(t.ranks) == 30 and t.relaxation.solver_stats.newton_iters > 0


def a_control_loop(t):
    positions = np.array(t.states)[:, 0]
    assert positions.max() < 0.21 and abs(positions[-1]) < 0.05 and np.abs(t.forces).max() < 1.001
    assert set(t.law.status) == {"optimal", "infeasible"}


def tuning_by_gradient(t):
    assert t.losses[-1] < t.losses[0] and t.weights.value[:3].max() < np.median(t.weights.value)


def what_dual_values_mean(t):
    slopes = np.gradient(t.variances, t.targets)
    assert t.prices[16] == pytest.approx(slopes[16], rel=0.02) and t.problem.status == "infeasible"
    roomy = t.labels * (t.X @ t.v.value + t.c.value) > 1.001
    assert np.abs(t.a[roomy]).max() < 1e-6 and t.a.max() < 1 + 1e-6


def a_table_of_coefficients(t):
    table, old = t.table, ["age_45-59", "age_60+"]
    assert ((table["estimate"] - t.truth).abs() < 3 * table["error"]).all() and t.statistic < 3.84
    assert (table.loc[old, "pooled error"] < table.loc[old, "error"]).all()
    assert 0 < t.kept.sum() < t.kept.size and (t.errors[t.kept.index] > 0).equals(t.kept)


def hourly_prices(t):
    dearest = ((t.schedule > 1e-2) * t.plants["cost"]).max(axis=1)
    is_a_cost = np.isclose(t.prices.to_numpy()[:, None], t.plants["cost"], atol=0.1).any(axis=1)
    assert np.isclose(t.prices, dearest, atol=0.1).mean() > 0.5 and not is_a_cost.all()
    assert t.mean_prices.is_monotonic_increasing and (t.results.status == "optimal").all()
    assert "at [2030-01-08 15:00:00] and" in t.problem.solver_stats.message
