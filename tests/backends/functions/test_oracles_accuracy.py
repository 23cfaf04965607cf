"""The oracles against exact arithmetic and definitions, over many orders of magnitude."""

import itertools
from fractions import Fraction

import mpmath
import numpy as np
import pytest
from scipy.optimize import isotonic_regression

from iadmm_backends.functions.balls import Ball1, Ball2, Simplex
from iadmm_backends.functions.entropy import NegEntropy
from iadmm_backends.functions.envelope import Envelope
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.exp import Exp
from iadmm_backends.functions.huber import Huber
from iadmm_backends.functions.log import NegLog
from iadmm_backends.functions.log_sum_exp import LogSumExp
from iadmm_backends.functions.logistic import Logistic
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.norm_inf import NormInf
from iadmm_backends.functions.piecewise import l1
from iadmm_backends.functions.pooling import tv_programme
from iadmm_backends.functions.power import Power
from iadmm_backends.functions.quad_over_lin import QuadOverLin
from iadmm_backends.functions.rank_loss import RankLoss
from iadmm_backends.functions.regrouped import Regrouped
from iadmm_backends.functions.sorted_l1 import SortedL1
from iadmm_backends.functions.sum_largest import Max, SumLargest
from iadmm_backends.functions.sum_squares import SumSquares
from iadmm_backends.functions.total_variation import TotalVariation

EPS = np.finfo(float).eps
STEPS = 10.0 ** np.arange(-12, 13, 3)
SIZES = np.array([1e-200, 1e-30, 1e-9, 1e-3, 0.7, 3.0, 40.0, 800.0, 1e6, 3e11, 1e30, 1e200])


def power_slope(p):
    return lambda x: (-1 if 0 < p < 1 else 1) * p * mpmath.sign(x) * abs(x) ** (mpmath.mpf(p) - 1)


SLOPES = {
    "huber": (lambda n: Huber(n, 0.5), lambda x: 2 * max(min(x, 0.5), -0.5)),
    "logistic": (Logistic, lambda x: 1 / (1 + mpmath.exp(-x))),
    "exp": (Exp, mpmath.exp),
    "log": (NegLog, lambda x: -1 / x),
    "entropy": (NegEntropy, lambda x: mpmath.log(x) + 1),
    **{p: (lambda n, p=p: Power(n, p), power_slope(p)) for p in (-3, -1, 0.25, 0.5, 1.5, 7)},
    **{f"|{p}|": (lambda n, p=p: Power(n, p, True), power_slope(p)) for p in (1.125, 3)},
}


@pytest.mark.parametrize(("make", "slope"), SLOPES.values(), ids=map(str, SLOPES))
def test_elementwise_prox_is_exact_for_an_argument_within_rounding(make, slope):
    v, steps = np.array(list(itertools.product(np.r_[SIZES, 0, -SIZES], STEPS))).T.copy()
    f = make(v.size)
    with mpmath.workdps(60):
        for target, step, p in zip(v, steps, f.prox(v, steps), strict=True):
            reach = 16 * EPS * abs(p) + 1e-307
            for side in (-1, 1):
                x = mpmath.mpf(p) + side * reach
                if x > f.lower:
                    residual = x - mpmath.mpf(target) + step * slope(x)
                    assert side * residual >= -16 * EPS * abs(target), (target, step, p)


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("offset", [0.0, 1e6])
def test_total_variation_meets_its_optimality_conditions(step, offset):
    rng = np.random.default_rng(0)
    n = 300
    rows = offset + np.array(
        [
            rng.standard_normal(n),
            rng.standard_normal(n).cumsum(),
            rng.integers(0, 3, n),
            np.arange(n) ** 2 / n,
            (-1.0) ** np.arange(n),
            np.full(n, 0.1),
            np.sin(np.arange(n) / 60) * step,  # smooth at the scale of the step: the scan gives up
            np.sqrt(np.arange(n)).round(1) * step / 50,
        ]
    )
    f = TotalVariation(len(rows), n)
    for v, p in zip(rows, f.rows(f.prox(rows.ravel(), step)), strict=True):
        moves = (Fraction(b) - Fraction(a) for a, b in zip(v, p, strict=True))
        dual = np.array(list(itertools.accumulate(moves)), float)
        rounding, jumps = 4 * n * EPS * abs(v).max(), np.sign(np.diff(p))
        assert abs(dual[-1]) <= rounding
        assert abs(dual).max() <= step + rounding
        assert abs(dual[:-1] - step * jumps)[jumps != 0].max(initial=0) <= rounding


@pytest.mark.parametrize("width", [2, 3, 7, 60])
def test_the_two_ways_to_total_variation_agree(width):
    rng = np.random.default_rng(0)
    rows = np.r_[rng.standard_normal((300, width)), rng.integers(0, 4, (300, width))]
    steps = 2.0 ** rng.integers(-60, 8, 600).clip(-rng.choice([3, 60], 600))
    p = TotalVariation(600, width).prox(rows.ravel(), steps.repeat(width))
    assert abs(tv_programme(rows, steps).ravel() - p).max() <= 64 * EPS


@pytest.mark.parametrize("step", STEPS)
def test_rank_loss_is_isotonic_regression_and_keeps_the_mean(step):
    n = 200
    v = np.random.default_rng(0).standard_normal(n).round(2)
    f, order = RankLoss(1, n), np.argsort(v)
    assert f.value(v) == pytest.approx(abs(v[:, None] - v).sum() / (n * (n - 1)), rel=1e-14)
    p = f.prox(v, step)
    pull = step * 2 * np.arange(1 - n, n, 2) / (n * (n - 1))
    expected = isotonic_regression(v[order] - pull).x if step < 1e6 else np.full(n, v.mean())
    assert p[order] == pytest.approx(expected, abs=1e-13)
    assert np.unique(p).size <= np.unique(v).size


def test_values_by_hand():
    v = np.array([3.0, -4.0, 1.0, 2.0])
    for f, expected in [
        (Norm2(2, 2), [5, 5**0.5]),
        (TotalVariation(1, 4), [13]),
        (SortedL1(1, 4, [3, 2, 1, 0]), [20]),
        (NormInf(2, 2), [4, 2]),
        (Max(2, 2), [3, 2]),
        (SumLargest(1, 4, 2.5), [5.5]),
        (LogSumExp(1, 4), [np.log(np.exp(v).sum())]),
        (QuadOverLin(2, 2), [np.inf, 0.5]),
        (Huber(4, 2.5), [8.75, 13.75, 1, 4]),
        (Power(4, 0.5), [-(3**0.5), np.inf, -1, -(2**0.5)]),
        (Power(4, -2), [1 / 9, np.inf, 1, 0.25]),
        (RankLoss(4, 1), [0, 0, 0, 0]),
    ]:
        assert f.values(v) == pytest.approx(expected, rel=1e-15)


def test_chance_ties_do_not_pool():
    v = np.array([5.0, 0.0, 0.0, 1.0, 1.0])
    for f in (Max(1, 5), NormInf(1, 5)):
        assert f.jacobian(v, 1.0, f.prox(v, 1.0)).to_dense() == pytest.approx(np.eye(5))


@pytest.mark.parametrize("size", [1e-300, 1e300])
def test_norms_and_balls_do_not_overflow(size):
    v = size * np.array([3.0, -4.0])
    assert Norm2(1, 2).prox(v, 2.5 * size) / size == pytest.approx([1.5, -2])
    assert Ball2(1, 2, size).prox(v, 1.0) / size == pytest.approx([0.6, -0.8])
    assert Ball1(1, 2, 3 * size).prox(v, 1.0) / size == pytest.approx([1, -2])
    assert Simplex(1, 2, 1.0).prox(v, 1.0).tolist() == ([1, 0] if size > 1 else [0.5, 0.5])


@pytest.mark.parametrize("step", STEPS)
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e3, 1e12])
def test_smooth_groups_are_within_a_newton_step_of_rounding(step, scale):
    v = scale * np.random.default_rng(0).standard_normal(4)
    v[-1] = abs(v[-1])

    def softmax(x):
        powers = x.apply(mpmath.exp)
        share = powers / sum(powers)
        return share, mpmath.diag(share) - share * share.T

    def ratio(x):
        r = x[:3, 0] / x[3]
        M = mpmath.matrix([[i == j for j in range(3)] + [-r[i]] for i in range(3)])
        return mpmath.matrix([*(2 * r), -(r.T * r)[0]]), 2 / x[3] * M.T * M

    with mpmath.workdps(60):
        for f, derivatives in ((LogSumExp(1, 4), softmax), (QuadOverLin(1, 4), ratio)):
            p = mpmath.matrix(f.prox(v, step).tolist())
            g, H = derivatives(p)
            residual = p - mpmath.matrix(v.tolist()) + g * step
            error = mpmath.norm(mpmath.lu_solve(mpmath.eye(4) + H * step, residual))
            assert error <= 32 * EPS * (mpmath.norm(p) + abs(v).max())


@pytest.mark.parametrize("weight", [1e-8, 1e-3, 1.0, 1e3, 1e8])
def test_epigraph_search_matches_the_cone_formula(weight):
    rng = np.random.default_rng(0)
    rows = rng.standard_normal((500, 4)) * 10.0 ** rng.integers(-6, 7, (500, 1))
    norms = Norm2(500, 3).transformed(weight)
    cone, searched = Epigraph(norms), Epigraph(Regrouped(norms, 3))
    error = cone.rows(cone.prox(rows.ravel(), 1.0) - searched.prox(rows.ravel(), 1.0))
    assert (abs(error).max(axis=1) <= 256 * EPS * abs(rows).max(axis=1)).all()


INNERS = {
    "l1": Regrouped(l1(1200), 6),
    "tv": TotalVariation(200, 6),
    "max": Max(200, 6),
    "squares": SumSquares(200, 6),
    "log sum exp": LogSumExp(200, 6),
    "quad over lin": QuadOverLin(200, 6),
    "exp": Exp(200),
    "log": NegLog(200),
    "entropy": NegEntropy(200),
    "logistic": Logistic(200),
    "root": Power(200, 0.5),
    "inverse": Power(200, -1),
    "cube": Power(200, 3),
}


class Counted(Regrouped):
    calls = 0

    def prox(self, v, step):
        Counted.calls += self.groups
        return super().prox(v, step)

    def take(self, entries):
        return Counted(self.inner.take(entries), self.width)


@pytest.mark.parametrize("f", INNERS.values(), ids=INNERS)
@pytest.mark.parametrize("distance", [1e-10, 1e-4, 1.0, 1e4])
def test_epigraph_undoes_a_move_along_the_normal_in_few_proxes(f, distance):
    v = 2 * np.random.default_rng(0).standard_normal(f.size)
    p = f.prox(v, 1.0)
    foot = np.column_stack((f.rows(p), f.values(p)))
    point = foot + distance * np.column_stack((f.rows(v - p), -np.ones(f.groups)))
    Counted.calls = 0
    projected = Epigraph(Counted(f, f.width)).prox(point.ravel(), 1.0).reshape(foot.shape)
    sizes = abs(point).max(axis=1) + abs(foot).max(axis=1) + distance
    assert (abs(projected - foot).max(axis=1) <= 256 * EPS * sizes).all()
    assert Counted.calls <= 9 * f.groups


@pytest.mark.parametrize("inner", INNERS.values(), ids=INNERS)
def test_epigraph_matches_bisection_in_any_units(inner):
    rng = np.random.default_rng(0)

    def units(orders):
        return (10.0 ** rng.uniform(-orders, orders, inner.groups)).repeat(inner.width)

    stretch, shift = units(2), rng.standard_normal(inner.size)
    f = inner.transformed(units(5), stretch, shift)
    v, t = units(3) * rng.standard_normal(f.size), f.per_group(units(4))
    t = t * rng.standard_normal(f.groups)
    low, high = np.full(f.groups, 1e-280), np.full(f.groups, 1e30)
    for _ in range(66):
        s = np.sqrt(low) * np.sqrt(high)
        with np.errstate(all="ignore"):
            above = f.values(f.prox(v, s.repeat(f.width))) > t + s
        low, high = np.where(above, s, low), np.where(above, high, s)
    expected = np.column_stack((f.rows(f.prox(v, high.repeat(f.width))), t + high))
    epigraph = Epigraph(f)
    p = epigraph.prox(np.column_stack((f.rows(v), t)).ravel(), 1.0)
    assert epigraph.value(p) == 0
    sizes = abs(expected).max(axis=1) + abs(t) + f.rows(abs(v) + abs(shift / stretch)).max(axis=1)
    assert (abs(epigraph.rows(p) - expected).max(axis=1) <= 1e-11 * sizes).all()


def test_epigraph_bounds_a_jacobian_that_it_cannot_hold():
    f = Epigraph(Envelope(Ball1(1, 3, 1.0), np.zeros(3), 1.0))
    v = np.array([3.0, -2.8, 0.1, 0.2])
    p = f.prox(v, 1.0)
    exact = np.array([f.prox(v + 1e-7 * e, 1.0) - p for e in np.eye(4)]) / 1e-7
    assert np.linalg.eigvalsh(f.jacobian(v, 1.0, p).to_dense() - exact)[0] >= -1e-6


def test_epigraph_takes_any_stretch_of_the_height():
    f = Epigraph(Exp(2)).transformed(1.0, np.array([2.0, -5, 1, 0.1]), np.array([1.0, 3, 0, -2]))
    heights = np.array([(3 - np.e**3) / 5, 10 * (np.e + 2)])
    for margin, expected in ((1e-9, 0.0), (-1e-9, np.inf)):
        v = np.array([1.0, heights[0] - margin, 1.0, heights[1] + margin])
        assert (f.values(v) == expected).all()
        assert (f.prox(v, 1.0) == v).all() == (margin > 0)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SortedL1(1, 2, [1, 2]), "nonincreasing"),
        (lambda: SortedL1(1, 2, [1]), "needs 2 weights"),
        (lambda: SumLargest(1, 2, 2.5), "0 < k <= 2"),
        (lambda: Ball2(1, 2, -1.0), "nonnegative"),
        (lambda: Huber(1, np.nan), "threshold"),
        (lambda: Power(1, 1), "exponent"),
        (lambda: Power(1, 0.5, whole_line=True), "not convex"),
    ],
)
def test_bad_parameters_are_refused(make, message):
    with pytest.raises(ValueError, match=message):
        make()
