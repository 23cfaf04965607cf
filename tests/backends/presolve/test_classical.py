"""A presolved model has the values, the duals and the derivatives of the model as written."""

import cvxpy
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

import iadmm_model as im
from iadmm_backends.presolve.classical import ClassicalPresolve
from problems.redundant_programs import redundant

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
TIGHT = {"solver": "CLARABEL", "tol_gap_abs": 1e-10, "tol_gap_rel": 1e-10, "tol_feas": 1e-10}


@pytest.fixture
def lifted(monkeypatch):
    """The points that the presolve has lifted, which spare the run on the whole problem."""
    points, lift = [], ClassicalPresolve.lift

    def spy(self, found, solved):
        result = lift(self, found, solved)
        points.extend([result.point] * solved)
        return result

    monkeypatch.setattr(ClassicalPresolve, "lift", spy)
    return points


def openings(problem):
    return sum(phase.method in ("iadmm", "pppm") for phase in problem.solver_stats.phases)


def by_peer(program, shift=0.0):
    problem, x, _ = program.model(cvxpy, shift)
    return problem.solve(**TIGHT), x.value


@pytest.mark.parametrize("is_quadratic", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_the_lifted_point_meets_the_conditions_of_the_whole(seed, is_quadratic, lifted):
    program = redundant(seed, is_quadratic=is_quadratic)
    problem, x, rules = program.model(im)
    problem.solve()
    assert problem.status == "optimal"
    assert len(lifted) == openings(problem) == 1
    assert problem.value == pytest.approx(by_peer(program)[0], rel=1e-6)

    y, w = program.multipliers(rules)
    assert program.P @ x.value + program.q + program.A.T @ y + w == pytest.approx(0, abs=1e-6)
    for (rule, held), v, bound, sign in zip(
        rules, [program.A @ x.value] * 2 + [x.value] * 2, program[3:], (-1, 1, -1, 1), strict=True
    ):
        slack = sign * (bound - v)[held]
        assert slack.min() >= -1e-7 and rule.dual_value.min() >= 0
        assert slack @ rule.dual_value == pytest.approx(0, abs=1e-6 * abs(problem.value))


def test_explain_names_it_only_where_it_runs():
    assert "A presolve" in " ".join(str(redundant(0).model(im)[0].explain()).split())
    x = im.Variable(500)
    cost = im.sum_squares(x - np.arange(500))
    nothing_idle = im.Problem(im.Minimize(cost), [im.diff(x, 2) <= 0.1])
    assert "presolve" not in str(nothing_idle.explain())


def test_curved_terms_keep_their_entries(lifted):
    def solve(cp, **options):
        problem, x, _ = redundant(1).model(cp)
        cost = problem.objective.expr + cp.norm(x[:50]) + cp.sum(cp.abs(x[100:150] - 0.5))
        ball = cp.norm(x[10:60] - x[60:110]) <= 11
        return cp.Problem(cp.Minimize(cost), [*problem.constraints, ball]).solve(**options)

    assert solve(im) == pytest.approx(solve(cvxpy, solver="CLARABEL"), rel=1e-6)
    assert lifted


def test_new_data_may_make_an_idle_row_active():
    program = redundant(2, is_quadratic=True)
    shift = im.Parameter(program.lower.size, value=np.zeros(program.lower.size))
    problem, x, _ = program.model(im, shift)
    problem.solve()
    row = np.flatnonzero(program.upper == 20)[:3]
    for margin in (0.01, -1.0, 0.02):
        moved = np.zeros(shift.size)
        moved[row] = 20 - program.A[row] @ x.value + margin
        shift.value = moved
        assert problem.solve() == pytest.approx(by_peer(program, moved)[0], rel=1e-6)
        assert problem.status == "optimal"


def test_the_derivative_is_that_of_the_peers_solutions(lifted):
    program, rng = redundant(3), np.random.default_rng(0)
    weights, direction = rng.standard_normal((2, program.q.size))

    def nearest(cp, target):
        problem, x, _ = program.model(cp)
        return cp.Problem(cp.Minimize(cp.sum_squares(x - target)), problem.constraints), x

    target = im.Parameter(program.q.size, value=program.q)
    problem, x = nearest(im, target)
    problem.solve(requires_grad=True)
    x.gradient = weights
    problem.backward()
    ends = []
    for step in (1e-4, -1e-4):
        peer, z = nearest(cvxpy, program.q + step * direction)
        peer.solve(solver="CLARABEL", tol_gap_abs=1e-13, tol_gap_rel=1e-13, tol_feas=1e-13)
        ends.append(weights @ z.value)
    assert lifted
    assert target.gradient @ direction == pytest.approx((ends[0] - ends[1]) / 2e-4, rel=1e-3)


@pytest.mark.parametrize("kind", ["duplicate", "implied", "hidden"])
def test_a_conflict_has_a_proof_in_the_rows_as_written(kind):
    program = redundant(4)
    A, lower, upper = program.A.tolil(), program.lower.copy(), program.upper.copy()
    first, second, third = np.flatnonzero(upper == 20)[:3]
    if kind == "implied":
        lower[first] = 19.0
    else:
        upper[[first, second]], lower[third] = 0.0, 1e-3
        A[[third]] = program.A[[first]] + (kind == "hidden") * program.A[[second]]
    program = program._replace(A=A.tocsr(), lower=lower, upper=upper)
    problem, _, rules = program.model(im)
    problem.solve()
    assert problem.status == "infeasible"
    y, w = program.multipliers(rules)
    assert program.A.T @ y + w == pytest.approx(0, abs=1e-9 * np.abs(y).max())
    signed = zip(rules, program[3:], (-1, 1, -1, 1), strict=True)
    assert sum(sign * rule.dual_value @ bound[held] for (rule, held), bound, sign in signed) < 0


def test_a_free_singleton_that_can_run_away_is_unbounded():
    program = redundant(5)
    program.lower[-1], program.upper[-1] = 0.0, np.inf
    program.q[-1] = -np.sign(program.A[-1, -1])
    problem = program.model(im)[0]
    problem.solve()
    assert problem.status == "unbounded"


def test_branch_and_bound_agrees_with_a_linear_solver(lifted):
    """A switch opens each of a few variables, and a tiny ridge keeps the model with us."""
    program, switches = redundant(6), im.Variable(4, boolean=True)
    problem, x, _ = program.model(im)
    n, last = program.q.size, np.arange(-8, 0, 2)
    cost = problem.objective.expr + 0.3 * im.sum(switches) + 1e-9 * im.sum_squares(x)
    problem = im.Problem(im.Minimize(cost), [*problem.constraints, x[last] <= 100 * switches + 1])
    problem.solve()
    rows = np.c_[program.A.toarray(), np.zeros((program.lower.size, 4))]
    links = LinearConstraint(np.c_[np.eye(n)[last], -100 * np.eye(4)], ub=1)
    peer = milp(
        np.r_[program.q, [0.3] * 4],
        constraints=[LinearConstraint(rows, program.lower, program.upper), links],
        bounds=Bounds(np.r_[program.least, [0] * 4], np.r_[program.most, [1] * 4]),
        integrality=np.arange(n + 4) >= n,
    )
    assert lifted and problem.status == "optimal"
    assert problem.value == pytest.approx(peer.fun, rel=1e-4)
