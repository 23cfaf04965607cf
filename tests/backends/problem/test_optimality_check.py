"""The checker alone, on claims that no method has made. It must refuse each wrong one."""

from dataclasses import replace

import numpy as np
import pytest

from iadmm_backends.certify import repair
from iadmm_backends.certify.certificates import Conflict, Ray, recession
from iadmm_backends.certify.polish import polished_conflict, polished_ray
from iadmm_backends.certify.status import status_of
from iadmm_backends.core.triangles import packed
from iadmm_backends.functions.eigenvalues import SemidefiniteCone
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.log import NegLog
from iadmm_backends.functions.piecewise import Piecewise, box
from iadmm_backends.functions.separable import Separable
from iadmm_backends.operators.dense import Dense
from iadmm_backends.problem.checker import Checker
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales
from tests.backends.functions.test_oracles import SAMPLES

TOL = 1e-6
each_oracle = pytest.mark.parametrize("name", SAMPLES)


@pytest.fixture(autouse=True)
def _as_in_a_solve():
    with np.errstate(all="ignore"):
        yield


def composite(n, r=None, A=None, h=None, b=None, q=None, ridge=0.0, center=None):
    A, zero = np.empty((0, n)) if A is None else np.array(A, float), np.zeros(n)
    r, h = Separable.of(r) if r else Separable(n), Separable.of(h) if h else Separable(len(A))
    b, q = np.zeros(len(A)) if b is None else b, zero if q is None else np.array(q, float)
    return Composite(None, zero + ridge, zero if center is None else center, q, r, Dense(A), b, h)


def is_optimal(problem, point):
    n, m = problem.columns, problem.rows
    checker = Checker(problem, ResidualScales(1.0, problem.ridge, np.ones(n), np.ones(m), 1.0), TOL)
    found = checker(point)
    return found.error <= TOL and status_of(checker, found).is_optimal


def denoising(f, on_rows, target):
    """`min f(x) + |x - target|^2 / 2`, and a claim for any `x` whose multipliers balance."""
    n, none = f.size, np.empty(0)
    if on_rows:
        problem = composite(n, A=np.eye(n), h=f, ridge=1.0, center=target)
        return problem, lambda x, inside=False: Point(x, 0 * x, x, target - x, inside)
    problem = composite(n, r=f, ridge=1.0, center=target)
    return problem, lambda x, inside=False: Point(x, target - x, none, none, inside)


@each_oracle
@pytest.mark.parametrize("on_rows", [False, True])
def test_only_the_solution_passes_though_every_claim_balances(name, on_rows):
    f, rng = SAMPLES[name], np.random.default_rng(0)
    target = 2 * rng.normal(size=f.size)
    problem, claim = denoising(f, on_rows, target)
    best = f.prox(target, 1.0)
    assert is_optimal(problem, claim(best))
    for size in (0.05, 1.0, 1e4):
        # Inside the domain, and anywhere. By strong convexity each is above the optimum.
        noise = size * rng.normal(size=f.size)
        for x in (f.prox(target + noise, 1.0), best + noise):
            if np.sum((x - best) ** 2) > 1e3 * TOL * (1 + abs(f.value(best)) + target @ target):
                assert not is_optimal(problem, claim(x))
                assert not is_optimal(problem, claim(x, inside=True))


@each_oracle
def test_wrong_multipliers_are_replaced_or_refused(name):
    f, rng = SAMPLES[name], np.random.default_rng(1)
    target = 2 * rng.normal(size=f.size)
    problem, claim = denoising(f, True, target)
    right = claim(f.prox(target, 1.0))
    ones = np.ones(f.size)
    checker = Checker(problem, ResidualScales(1.0, ones, ones, ones, 1.0), TOL)
    for y in (0 * target, -right.y, 2 * right.y, right.y + rng.normal(size=f.size), np.nan * ones):
        found = checker(replace(right, y=y))
        assert found.error > TOL or found.point.y == pytest.approx(right.y, abs=1e-2)


@each_oracle
def test_a_direction_on_which_the_function_does_not_let_the_cost_fall_is_no_ray(name):
    """With `-q` a slope of `f`, the sum `f(x) + q'x` is bounded below."""
    f, rng = SAMPLES[name], np.random.default_rng(2)
    v = 3 * rng.normal(size=f.size)
    q = f.prox(v, 1.0) - v
    for problem in (composite(f.size, r=f, q=q), composite(f.size, A=np.eye(f.size), h=f, q=q)):
        flat = recession(problem)
        # A prox with a long step gives the direction that comes nearest to being a ray.
        nearest = (flat.h if problem.rows else flat.r).prox(-1e9 * q + v, 1e9)
        for d in (-q, nearest, nearest + 1e-9 * rng.normal(size=f.size)):
            assert not Ray(flat, d).holds
            assert polished_ray(flat, d) is None


@pytest.mark.parametrize("name", [name for name, f in SAMPLES.items() if f.domain()])
def test_a_point_of_the_domain_refutes_every_conflict(name):
    f, rng = SAMPLES[name], np.random.default_rng(3)
    v = 3 * rng.normal(size=f.size)
    inside = f.domain().prox(v, 1.0)
    problem = composite(f.size, r=box(f.size, inside, inside), A=np.eye(f.size), h=f)
    for y in (v - inside, v - inside + 1e-9 * rng.normal(size=f.size), v):
        assert Conflict(problem, y, inside, inside).proof is None
        assert polished_conflict(problem, Point(inside, -y, inside, y)) is None


@pytest.mark.parametrize("slant", [0.0, 1e-6, 1e-9, 1e-12])
def test_lines_that_are_almost_parallel_prove_nothing(slant):
    A, ones, zero = [[-1, 1], [1 + slant, -1]], np.ones(2), np.zeros(2)
    apart = composite(2, A=A, h=box(2, np.array([1.0, 0.0])))
    assert bool(Conflict(apart, -ones, zero, zero).proof) == (slant == 0)
    assert bool(polished_conflict(apart, Point(zero, zero, zero, -ones))) == (slant == 0)
    wedge = recession(composite(2, A=A, h=box(2, upper=np.array([1.0, 0.0])), q=[-1, 0]))
    assert Ray(wedge, ones).holds == (slant == 0)
    assert (polished_ray(wedge, ones) is not None) == (slant == 0)


@pytest.mark.parametrize("margin", [1e-7, 1e-9, 1e-11])
def test_a_gentle_slope_refutes_a_point(margin):
    problem = composite(2, r=box(2, 0.0), A=[[1, -1]], h=box(1, 1.0), q=[1, -1 - margin])
    assert not is_optimal(
        problem, Point(np.array([1.0, 0.0]), np.zeros(2), np.ones(1), -np.ones(1))
    )


@pytest.mark.parametrize("far", [1e6, 1e14, 1e20])
def test_a_slope_too_gentle_to_see_is_no_optimum(far):
    x, none = np.array([far]), np.empty(0)
    assert not is_optimal(composite(1, r=NegLog(1)), Point(x, 0 * x, none, none))
    nested = composite(2, A=np.eye(2), h=Epigraph(NegLog(1)), q=[0, 1])
    x = np.array([far, -np.log(far)])
    assert not is_optimal(nested, Point(x, 0 * x, x, np.array([0.0, -1.0])))


@pytest.mark.parametrize("far", [0.0, 1e9, 1e17])
def test_a_conflict_is_not_lost_in_the_rounding_of_a_far_point(far):
    conflict = box(2, np.array([1.0, -np.inf]), np.array([np.inf, 0.0]))
    problem, x = composite(2, A=[[1, -1], [1, -1]], h=conflict), np.full(2, far)
    assert not is_optimal(problem, Point(x, 0 * x, 0 * x, 0 * x))


def test_a_floor_excuses_no_imbalance_that_a_repair_leaves(monkeypatch):
    """All the forces are 1e-14, and the repair is made to stand still."""
    monkeypatch.setattr(repair._Descent, "run", lambda self, *limits: False)
    problem = composite(2, A=[[1, -1]], h=box(1, 0.0), q=[1e-14, 1e-14])
    assert not is_optimal(problem, Point(np.zeros(2), np.zeros(2), np.zeros(1), np.zeros(1)))


def test_a_violation_in_the_small_rows_of_a_matrix_counts():
    """Beside the largest entry it is 1e-9, and beside its own row it is everything."""
    b, none = packed(np.diag([1e9, -1.0])[None]), np.zeros(3)
    problem = composite(1, A=np.zeros((3, 1)), h=SemidefiniteCone(1, 2), b=b)
    checker = Checker(
        problem, ResidualScales(1.0, problem.ridge, np.ones(1), np.full(3, 1e9), 1.0), TOL
    )
    assert checker(Point(np.zeros(1), np.zeros(1), b, none)).primal_residual > 0.5


def test_one_check_sees_the_data_as_they_are_at_each_call():
    """`min |x - center|^2 / 2` with `x + b <= upper`."""
    center, b, limits = np.array([2.0, -1.0]), np.zeros(2), Piecewise.of(2, upper=1.0)
    problem = composite(2, A=np.eye(2), h=limits, b=b, ridge=1.0, center=center)
    ones = np.ones(2)
    checker = Checker(problem, ResidualScales(1.0, ones, ones, ones, 1.0), TOL)

    def solution():
        x = np.minimum(center, limits.upper - b)
        return Point(x, 0 * x, x + b, center - x)

    for data in (center, b, limits.upper):
        old = solution()
        assert checker(old).error <= TOL
        data += 0.25
        assert checker(old).error > TOL
    assert checker(solution()).error <= TOL


@pytest.mark.parametrize("on_rows", [False, True])
def test_rounding_is_seen_where_the_matrix_is_large_and_the_point_is_not(on_rows):
    """Each entry of the product is the difference of two terms of 2^60."""
    M, x, ones = 2.0**60 * np.array([[1.0, -1.0], [-1.0, 1.0]]), np.ones(2), np.ones(2)
    problem = composite(2, A=M, h=Piecewise.of(2, left=1.0, right=1.0), ridge=1.0, center=x)
    problem = replace(problem, b=ones, P=None)
    if not on_rows:
        problem = replace(problem, P=Dense(M), A=Dense(0 * M))
    assert not is_optimal(problem, Point(x, 0 * x, ones, ones))
    assert is_optimal(replace(problem, P=None, A=Dense(M / 2**60)), Point(x, 0 * x, ones, ones))
