"""What models are lowered to: equal spellings, joint proxes, components and Parameters."""

import cvxpy as cp
import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_model as im
from problems.random_models import disagreement

RNG = np.random.default_rng(2)
A, b, w = RNG.normal(size=(9, 6)), RNG.normal(size=9), RNG.uniform(1, 2, 6)
P, y = A.T @ A, 2 * b[:6]


def composite(problem):
    (component,) = problem._lowered().components
    return component.composite


def fingerprint(written):
    """Numbers that tell composite forms apart."""
    x = im.Variable(6)
    cost, *constraints = written(x) if isinstance(written(x), tuple) else (written(x),)
    form = composite(im.Problem(im.Minimize(cost + im.sum(im.logistic(A @ x))), constraints))
    rows = form.A @ y + form.b
    return np.r_[form.r.prox(y, 0.3), np.sort(form.h.prox(rows, 0.3)), form.quadratic(y)[1]]


SPELLINGS = {
    "l1": [im.norm1, lambda x: im.sum(abs(x)), lambda x: im.norm(x, 1), lambda x: sum(abs(x))],
    "weighted l1": [
        lambda x: w @ im.abs(x),
        lambda x: im.norm1(im.multiply(w, x)),
        lambda x: im.sum(im.multiply(w, im.abs(x))),
        lambda x: im.norm1(np.diag(w) @ x),
        lambda x: im.norm1(sp.diags_array(w) @ x),
        lambda x: sum(w[k] * im.abs(x[k]) for k in range(6)),
    ],
    "squares": [
        lambda x: im.sum_squares(A @ x - b),
        lambda x: im.norm(A @ x - b) ** 2,
        lambda x: (A @ x - b) @ (A @ x - b),
        lambda x: im.sum((A @ x - b) ** 2),
        lambda x: im.quad_over_lin(A @ x - b, 1),
        lambda x: im.quad_form(A @ x - b, np.eye(9)),
    ],
    "ridge": [im.sum_squares, lambda x: x.T @ x, lambda x: im.sum(im.multiply(x, x))],
    "quadratic": [
        lambda x: im.quad_form(x, P),
        lambda x: x @ P @ x,
        lambda x: x.T @ (P @ x),
        lambda x: x @ (2 * np.triu(P) - np.diag(P.diagonal())) @ x,
        lambda x: 2 * (0.5 * x @ sp.csr_array(P) @ x),
    ],
    "tv": [
        im.tv,
        lambda x: im.norm1(im.diff(x)),
        lambda x: im.sum(im.abs(x[1:] - x[:-1])),
        lambda x: im.norm(x[:-1] - x[1:], 1),
    ],
    "hinge": [
        lambda x: im.hinge(A @ x),
        lambda x: im.sum(im.pos(1 - A @ x)),
        lambda x: im.sum(im.maximum(0, 1 - A @ x)),
    ],
    "quantile": [
        lambda x: im.quantile_loss(A @ x, 0.2),
        lambda x: im.sum(im.maximum(0.2 * (A @ x), -0.8 * (A @ x))),
        lambda x: im.sum(0.2 * im.pos(A @ x) + 0.8 * im.neg(A @ x)),
    ],
    "quantile of a difference": [
        lambda x: im.quantile_loss(b - A @ x, 0.2),
        lambda x: im.sum(im.maximum(0.2 * (b - A @ x), 0.8 * (A @ x - b))),
    ],
    "box": [
        lambda x: im.box(x, -1, 1),
        lambda x: (0, x >= -1, 2 * x <= 2),
        lambda x: (0, im.abs(x) <= 1),
        lambda x: (0, im.norm(x, "inf") <= 1),
        lambda x: (0, np.vstack([np.eye(6), -np.eye(6)]) @ x <= 1),
        lambda x: (0, *[c for k in range(6) for c in (x[k] <= 1, x[k] >= -1)]),
    ],
    "ball": [lambda x: (0, im.norm(x) <= 2), lambda x: (0, im.sum_squares(x) <= 4)],
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_equivalent_spellings_reach_the_same_form(kind):
    first, *others = map(fingerprint, SPELLINGS[kind])
    for k, other in enumerate(others, 1):
        np.testing.assert_allclose(other, first, atol=1e-12, err_msg=f"spelling {k}")


JOINT = {
    "l1 + box": lambda m, x: (m.norm1(x), [x >= -0.5, x <= 1]),
    "l1 + tv": lambda m, x: (0.5 * m.norm1(x) + m.tv(x), []),
    "tv + box": lambda m, x: (m.tv(x), [x >= 0]),
    "l1 + group": lambda m, x: (m.norm1(x) + m.norm(x[:3]) + m.norm(x[3:]), []),
    "group + sign": lambda m, x: (m.norm(x), [x >= 0]),
    "entropy + cap": lambda m, x: (-m.sum(m.entr(x)), [x <= 0.5]),
    "l1 ball": lambda m, x: (0, [m.norm1(x) <= 1]),
    "l2 ball + sign": lambda m, x: (0, [m.norm(x) <= 1, x >= 0]),
    "simplex": lambda m, x: (0, [x >= 0, m.sum(x) == 1, x <= 1.5]),
    "simplices": lambda m, x: (0, [x >= -0.1, 2 * m.sum(x[:3]) == 1, m.sum(x[3:]) == 1]),
}


@pytest.mark.parametrize("name", JOINT)
def test_terms_with_a_joint_prox_need_no_rows(name):
    problems = []
    for m in (im, cp):
        x = m.Variable(6)
        cost, constraints = JOINT[name](m, x)
        problems.append(m.Problem(m.Minimize(m.sum_squares(x - y) + cost), constraints))
    ours, theirs = problems
    assert composite(ours).rows == 0
    assert ours.solve() == pytest.approx(theirs.solve(cp.CLARABEL), rel=1e-6)
    assert not disagreement(ours, theirs)


def test_both_sides_of_a_range_share_their_rows(either_path):
    x = im.Variable(6)
    rows = A @ x
    assert composite(im.Problem(im.Minimize(x[0]), [rows >= -1, rows <= 1])).rows == 9


def test_large_data_is_not_copied(rng):
    M, x, c = rng.normal(size=(10_001, 100)), im.Variable(100), im.Variable()
    assert composite(im.Problem(im.Minimize(im.norm1(M @ x - 1)))).A.array is M
    margins = im.multiply(np.sign(M[:, 0]), M @ x + c)
    (*_, scaled), _ = composite(im.Problem(im.Minimize(im.hinge(margins)))).A.blocks
    assert scaled.inner.array is M


@pytest.mark.parametrize(
    "centred",
    [
        lambda x: x - im.mean(x),
        lambda x: x - im.multiply(np.full(x.size, 1 / x.size), im.sum(x)),
        lambda x: x - im.broadcast_to(np.ones(x.size) @ x / x.size, x.shape),
    ],
)
def test_a_repeated_row_is_not_written_out(centred, rng):
    signal, x = rng.normal(size=20_000) + 1, im.Variable(20_000)
    problem = im.Problem(im.Minimize(im.sum_squares(centred(x)) + im.sum_squares(x - signal)))
    assert composite(problem).A.cost < 5 * x.size
    problem.solve()
    np.testing.assert_allclose(x.value, (signal + signal.mean()) / 2, atol=1e-3)


def test_independent_parts_are_solved_apart_with_their_own_methods(rng):
    M, signal = rng.normal(size=(60, 40)), rng.normal(size=80)
    x, z = im.Variable(40), im.Variable(80)
    cap = z <= 0
    problem = im.Problem(im.Minimize(im.norm1(M @ x - M[:, 0]) + im.sum_squares(z - signal)), [cap])
    assert problem.solve() == pytest.approx(np.sum(np.maximum(signal, 0) ** 2))
    assert len(problem._lowered().components) == 2
    assert problem.solver_stats.solver_name == "IADMM+PPPM"
    np.testing.assert_allclose(x.value, np.eye(40)[0], atol=1e-5)
    np.testing.assert_allclose(cap.dual_value, 2 * np.maximum(signal, 0))


def test_new_offsets_and_weights_keep_the_matrices():
    x, target, weight = im.Variable(6), im.Parameter(9, value=b), im.Parameter(nonneg=True, value=1)
    cost = im.quad_form(x, P) + weight * im.norm1(x) + target[:6] @ x
    problem = im.Problem(im.Minimize(cost), [A @ x <= im.abs(target)])
    problem.solve()
    before = composite(problem)
    target.value, weight.value = 1.1 * b, 0.5
    after = composite(problem)
    assert after.A is before.A
    assert after.P is before.P
    assert problem.solve() == pytest.approx(
        im.Problem(problem.objective, problem.constraints).solve()
    )


def test_a_solved_problem_starts_warm():
    x = im.Variable(6)
    problem = im.Problem(im.Minimize(im.sum_squares(A @ x - b) + im.norm1(x)))
    steps = []
    for warm_start in (True, True, False):
        problem.solve(warm_start=warm_start, finish=False)
        steps.append(problem.solver_stats.num_iters)
    assert steps[1] < steps[0] == steps[2]


def test_the_method_follows_a_weight_through_zero():
    x, ridge = im.Variable(6), im.Parameter(nonneg=True)
    problem = im.Problem(im.Minimize(im.norm1(A @ x - b) + ridge * im.sum_squares(x)))
    for ridge.value, method in ((1, "IADMM"), (0, "PPPM"), (2, "IADMM")):
        problem.solve()
        assert (problem.status, problem.solver_stats.solver_name) == ("optimal", method)


# Each model has one Parameter, and these values for it in turn.
ANYWHERE = {
    "matrix": (lambda m, x, p: (m.norm1(p @ x - b), []), {}, [A, 0 * A, sp.csr_array(A[::-1])]),
    "quadratic": (lambda m, x, p: (m.quad_form(x, p), []), {"PSD": True}, [P, np.eye(6), 0 * P]),
    "nested quadratic": (lambda m, x, p: (0, [m.quad_form(x, p) <= 1]), {"PSD": True}, [P, 2 * P]),
    "mask": (lambda m, x, p: (p @ m.abs(x), []), {"boolean": True}, [1.0 * (y > 0), 1.0 * (y < 0)]),
    "diagonal": (
        lambda m, x, p: (m.quad_form(x, p), []),
        {"diag": True, "nonneg": True},
        [np.diag(w), np.eye(6)],
    ),
    "base": (lambda m, x, p: (m.sum(2 ** (x - p)), []), {"integer": True}, [1.0, -2.0]),
    "stretch": (lambda m, x, p: (m.norm(m.multiply(p, x)), []), {}, [w, np.ones(6), w * (y > 0)]),
    "divisor": (lambda m, x, p: (m.norm1(x / p), []), {}, [2.0, -4.0]),
    "product": (lambda m, x, p: (p**2 * m.norm1(x) + m.exp(p), []), {}, [1.0, 0.0, -2.0]),
    "threshold": (lambda m, x, p: (m.sum(m.huber(x, p)), []), {"nonneg": True}, [1.0, 0.1]),
    "radius": (lambda m, x, p: (0, [m.norm1(x) <= p]), {}, [1.0, 0.0, -1.0, 2.0, np.inf]),
    "bound": (lambda m, x, p: (0, [x >= 0, x <= p]), {}, [1.0, -1.0, 0.0, np.inf]),
    "total": (lambda m, x, p: (0, [x >= 0, m.sum(x) == p]), {}, [1.0, 0.0, -1.0, 3.0]),
}


@pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")
@pytest.mark.parametrize("name", ANYWHERE)
def test_a_parameter_may_stand_wherever_a_constant_may(name, either_path):
    write, attributes, sequence = ANYWHERE[name]

    def model(m, p):
        x = m.Variable(6)
        cost, constraints = write(m, x, p)
        return m.Problem(m.Minimize(m.sum_squares(x - y) + cost), constraints)

    parameter = im.Parameter(np.shape(sequence[0]), **attributes)
    problem = model(im, parameter)
    for value in sequence:
        parameter.value = value
        wanted = model(cp, cp.Constant(1e3 if value is np.inf else value)).solve(cp.CLARABEL)
        assert problem.solve() == pytest.approx(wanted, rel=1e-5, abs=1e-6), value


def test_duals_belong_to_the_last_solve_whatever_the_parameters_do_later():
    x, cap = im.Variable(6), im.Parameter(value=1.0)
    ball = im.sum_squares(x) <= cap
    problem = im.Problem(im.Minimize(im.sum_squares(x - y)), [ball])
    problem.solve()
    cap.value = 4.0
    problem.explain()
    assert ball.dual_value == pytest.approx(np.linalg.norm(y) - 1)


def test_a_parameter_that_is_changed_in_place_is_followed():
    x, target = im.Variable(6), im.Parameter(6, value=y)
    problem = im.Problem(im.Minimize(im.sum_squares(x - target)))
    problem.solve()
    target.value[0] = 7.0
    problem.solve()
    assert x.value[0] == 7.0 != y[0]
