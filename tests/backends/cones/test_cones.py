"""Each cone against its barrier, and each conic form against its oracle's own prox and value."""

import numpy as np
import pytest

from iadmm_backends.cones.exponential_cone import Exponential
from iadmm_backends.cones.power_cone import Power as PowerCone
from iadmm_backends.cones.second_order_cone import SecondOrder
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.functions import geo_mean
from iadmm_backends.functions.after_kink import AfterKink
from iadmm_backends.functions.balls import Ball1, Ball2, Simplex
from iadmm_backends.functions.conjugate import Conjugate
from iadmm_backends.functions.entropy import NegEntropy
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.exp import Exp
from iadmm_backends.functions.geo_mean import NegGeoMean
from iadmm_backends.functions.huber import Huber
from iadmm_backends.functions.joint import joint
from iadmm_backends.functions.log import NegLog
from iadmm_backends.functions.log_sum_exp import LogSumExp
from iadmm_backends.functions.logistic import Logistic
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.norm_inf import NormInf
from iadmm_backends.functions.piecewise import Piecewise, box, hinge, l1, squares
from iadmm_backends.functions.power import Power
from iadmm_backends.functions.quad_over_lin import QuadOverLin
from iadmm_backends.functions.rank_loss import RankLoss
from iadmm_backends.functions.regrouped import Regrouped
from iadmm_backends.functions.rel_entr import RelEntr
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.sorted_l1 import SortedL1
from iadmm_backends.functions.sum_largest import Max, SumLargest
from iadmm_backends.functions.sum_squares import SumSquares
from iadmm_backends.functions.summed import tilted
from iadmm_backends.functions.total_variation import TotalVariation
from iadmm_backends.functions.xexp import XExp
from iadmm_backends.methods.interior_point.method import InteriorPoint
from iadmm_backends.methods.method import Start
from iadmm_backends.operators.dense import Dense
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

N = 12
ALPHA = 0.3
AXES = {
    Exponential: np.array([-0.827838399, 0.805102005, 1.290927713]),
    PowerCone: np.sqrt([1 + ALPHA, 2 - ALPHA, 0]),
}


def exponential_barrier(u, v, w):
    return -np.log(v * np.log(w / v) - u) - np.log(v) - np.log(w)


def power_barrier(u, v, w):
    mean = u**ALPHA * v ** (1 - ALPHA)
    return -np.log(mean**2 - w**2) - (1 - ALPHA) * np.log(u) - ALPHA * np.log(v)


def slope(function, point, direction, h=1e-5):
    return (function(point + h * direction) - function(point - h * direction)) / (2 * h)


@pytest.mark.parametrize(
    "kind, barrier", [(Exponential, exponential_barrier), (PowerCone, power_barrier)]
)
@pytest.mark.parametrize("seed", range(3))
def test_derivatives_of_a_nonsymmetric_barrier(kind, barrier, seed):
    rng, cone = np.random.default_rng(seed), kind(np.array([3]), np.array([ALPHA]))
    s, (a, b) = AXES[kind] + rng.uniform(-0.3, 0.3, 3), rng.normal(size=(2, 3))

    def shadow(point):
        return cone.barrier_terms(point, a, b)[0]

    def hessian(point):
        roots = cone.barrier_terms(point, a, b)[3]
        return np.linalg.inv(roots.T @ roots)

    _, shadow_of_shadow, third, _ = cone.barrier_terms(s, a, b)
    assert shadow(AXES[kind]) == pytest.approx(AXES[kind])
    assert -shadow(s) @ a == pytest.approx(slope(lambda p: barrier(*p), s, a))
    assert a @ hessian(s) == pytest.approx(-slope(shadow, s, a), abs=1e-6)
    assert third == pytest.approx(b @ slope(hessian, s, a), abs=1e-5)
    assert shadow_of_shadow == pytest.approx(s)


def in_second_order(v, dual):
    return v[0] >= np.linalg.norm(v[1:])


def in_exponential(v, dual):
    u, v, w = v
    return (u < 0 and -u * np.exp(v / u - 1) <= w) if dual else (v > 0 and v * np.exp(u / v) <= w)


def in_power(v, dual):
    u, v, w = v / ([ALPHA, 1 - ALPHA, 1] if dual else 1)
    return min(u, v) >= 0 and u**ALPHA * v ** (1 - ALPHA) >= abs(w)


@pytest.mark.parametrize(
    "kind, width, contains",
    [
        (SecondOrder, 3, in_second_order),
        (SecondOrder, 8, in_second_order),
        (Exponential, 3, in_exponential),
        (PowerCone, 3, in_power),
    ],
)
@pytest.mark.parametrize("seed", range(4))
def test_the_scaling_takes_the_dual_to_the_slack_and_a_step_ends_at_the_boundary(
    kind, width, contains, seed
):
    rng, cone = np.random.default_rng(seed), kind(np.array([width]), np.array([ALPHA]))
    axis = AXES.get(kind, np.eye(width)[0])
    slack, dual = points = [size * (axis + rng.uniform(-0.2, 0.2, width)) for size in (5, 0.1)]
    moves = [np.linalg.norm(v) * (0.3 * rng.normal(size=width) - 2 * axis) for v in points]
    scaled, *lengths = cone.probe(*points, *moves)
    assert scaled == pytest.approx(slack)
    assert cone.curvature(0.0).apply(dual) == pytest.approx(slack)
    for is_dual, (point, move, length) in enumerate(zip(points, moves, lengths, strict=True)):
        assert contains(point + 0.999 * length * move, is_dual)
        assert not contains(point + 1.12 * length * move, is_dual)


FUNCTIONS = {
    "xexp": XExp(N),
    "rel entr": RelEntr(N // 2),
    "geo mean": NegGeoMean(2, N // 2, np.arange(1.0, N + 1)),
    "odd geo mean": NegGeoMean(N // 3, 3, np.ones(3)),
    "power cone": geo_mean.PowerCone(NegGeoMean(N // 3, 2, np.array([0.3, 0.7]))),
    "l1": l1(N),
    "hinge": hinge(N),
    "squares": squares(N),
    "every piece": Piecewise.of(
        N, ridge=0.5, kink=0.2, left=-1.0, right=0.3, lower=-1.0, upper=2.0
    ),
    "norm": Norm2(4, 3),
    "long norm": Norm2(1, N),
    "sum of squares": SumSquares(3, 4),
    "quadratic over linear": QuadOverLin(3, 4),
    "exp": Exp(N),
    "log": NegLog(N),
    "entropy": NegEntropy(N),
    "logistic": Logistic(N),
    "log-sum-exp": LogSumExp(2, 6),
    "Huber": Huber(N, 0.7),
    **{f"power {p}": Power(N, p) for p in (-2, -1, 0.3, 0.5, 1.5, 2, 4)},
    "power of a magnitude": Power(N, 2.5, whole_line=True),
    "max": Max(3, 4),
    "largest magnitude": NormInf(2, 6),
    "sum of the largest": SumLargest(2, 6, 2.5),
    "sum of all": SumLargest(2, 6, 6),
    "sorted l1": SortedL1(3, 4, [3, 2, 2, 0.5]),
    "rank loss": RankLoss(2, 6),
    "total variation": TotalVariation(2, 6),
    "ball": Ball2(3, 4, 1.5),
    "l1 ball": Ball1(3, 4, 1.5),
    "simplex": Simplex(3, 4, 2.0),
    "regrouped": Regrouped(Exp(N), 4),
    "after a kink": AfterKink(Huber(N, 1.0), -0.5, 2.0),
    "after a hinge": AfterKink(squares(N), 0.0, 1.0),
    "tilted": tilted(Norm2(3, 4), linear=0.3, ridge=0.5, center=1.0),
    "sparse group": joint(Norm2(3, 4), l1(N, 0.3)),
    "bounded logistic": joint(Logistic(N), box(N, -0.5, 0.5)),
}


def nearest(f, v, on_rows):
    """The problem whose solution is the prox of `f` at `v`."""
    n, f = v.size, Separable.of(f)
    r, A, h = (Separable(n), np.eye(n), f) if on_rows else (f, np.zeros((0, n)), Separable(0))
    return Composite(None, np.ones(n), v, np.zeros(n), r, Dense(A), np.zeros(len(A)), h)


def run(method, most_steps):
    """From zero, until the error is small. Returns whether it could go on, and the log."""
    x, y = np.zeros(method.problem.columns), np.zeros(method.problem.rows)
    log = StepLog(1e-6, method.start(Start(Point(x, x, y, y), tight=False)), 0, 0)
    log.test_below, log.pause_at = 3e-8, most_steps
    return method.run(log), log


def by_barrier(problem):
    method = InteriorPoint(problem)
    assert run(method, 41)[1].error < 3e-8
    return list(method.candidates())[-1]


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("role", ["cost", "bound"])
@pytest.mark.parametrize("on_rows", [False, True], ids=["on variables", "on rows"])
def test_a_conic_form_has_the_prox_of_its_oracle(name, role, on_rows):
    rng = np.random.default_rng(0)
    f = FUNCTIONS[name].transformed(1.7, -0.6, 0.3 * rng.normal(size=N))
    f = Epigraph(f, sign=-1.0, offset=0.4) if role == "bound" else f
    v = 2 * rng.normal(size=f.size)
    point, p = by_barrier(nearest(f, v, on_rows)), f.prox(v, 1.0)
    assert point.x == pytest.approx(p, abs=2e-3)  # the root of the gap
    assert (point.y if on_rows else point.w) == pytest.approx(v - p, abs=2e-3)


@pytest.mark.parametrize("f", [Conjugate(Exp(N)), RankLoss(1, 500)], ids=["no form", "too large"])
def test_the_barrier_says_where_it_does_not_apply(f):
    barrier = InteriorPoint(nearest(f, np.ones(f.size), False))
    assert barrier.cost() == np.inf


@pytest.mark.parametrize("f", [box(2, -1.0, 1.0), Ball2(1, 2, 1.0)], ids=["box", "ball"])
@pytest.mark.parametrize("fault", ["infeasible", "unbounded"])
def test_the_barrier_soon_stops_where_there_is_no_solution(f, fault):
    A, zero = Dense(np.array([[1.0, 1.0, 0.0]])), np.zeros(3)
    q, lower = (zero, 3.0) if fault == "infeasible" else (np.array([1.0, 0.0, 1.0]), 0.0)
    r, h = Separable(3, [(np.arange(2), f)]), Separable.of(box(1, lower))
    barrier = InteriorPoint(Composite(None, zero, zero, q, r, A, np.zeros(1), h))
    goes_on, log = run(barrier, 26)
    assert not goes_on and log.count <= 25


def test_new_data_keep_the_analysis_and_start_from_the_last_solution():
    rng, f = np.random.default_rng(0), Norm2(4, 3)
    v = 2 * rng.normal(size=N)
    method = InteriorPoint(nearest(f, v, True))
    cold, system = run(method, 40)[1].count, method.system
    method.stop()
    method.update(nearest(f, moved := v + 1e-3 * rng.normal(size=N), True))
    assert run(method, 40)[1].count < cold and method.system is system
    assert list(method.candidates())[-1].x == pytest.approx(f.prox(moved, 1.0), abs=2e-3)


@pytest.mark.parametrize("on_rows", [False, True])
def test_new_data_may_change_the_kinks_the_cones_and_the_pattern(on_rows):
    v = 2 * np.random.default_rng(0).normal(size=N)
    method = InteriorPoint(nearest(l1(N), v, on_rows))
    for f in (l1(N), l1(N, 1.05), Norm2(4, 3), Norm2(3, 4), Power(N, 1.5), Power(N, 4), hinge(N)):
        method.stop()
        method.update(nearest(f, v, on_rows))
        assert run(method, 40)[1].error < 3e-8
        assert list(method.candidates())[-1].x == pytest.approx(f.prox(v, 1.0), abs=2e-3)
