"""Models in which a wrong ray or a wrong conflict misses by very little."""

import numpy as np
import pytest

import iadmm_model as im

pytestmark = pytest.mark.filterwarnings("ignore::iadmm_model.StatusWarning")


def mean(x, y, alpha):
    return im.geo_mean(im.hstack([x, y]), [alpha, 1 - alpha])


def volume(x, y, z):
    return im.log_det(im.bmat([[x, z], [z, y]]))


def logs(x, y):
    return im.sum(im.log(im.hstack([x, y])))


# The cost, the constraints and the optimum, which follows from setting a derivative to zero.
FAR = {
    "power ray": lambda x, y, z: (x / 100 - z, [im.PowCone3D(x, 1, z, 0.9)], -(90.0**9) / 10),
    "steep ray": lambda x, y, z: (x / 2 - z, [im.PowCone3D(x, 1, z, 0.99)], -(1.98**99) / 100),
    "mean ray": lambda x, y, z: (x / 100 - z, [mean(x, y, 0.9) >= z, y <= 1], -(90.0**9) / 10),
    "rel_entr ray": lambda x, y, z: (im.rel_entr(x, y) - 40 * x, [y <= 1], -np.exp(39)),
    "exp ray": lambda x, y, z: (-z - 40 * x, [im.ExpCone(z, x, 1)], -np.exp(39)),
    "exp conflict": lambda x, y, z: (z, [im.ExpCone(x, 1, z), x >= 40], np.exp(40)),
    "exp conflict, farther": lambda x, y, z: (z, [im.ExpCone(x, 1, z), x >= 100], np.exp(100)),
    "power conflict": lambda x, y, z: (x, [im.PowCone3D(x, 1, z, 0.1), z >= 100], 1e20),
    "mean conflict": lambda x, y, z: (x, [mean(x, y, 0.1) >= 100, y <= 1], 1e20),
    "log_det conflict": lambda x, y, z: (y, [volume(x, y, z) >= 50, x <= 1], np.exp(50)),
    "logs conflict": lambda x, y, z: (y, [logs(x, y) >= 50, x <= 1], np.exp(50)),
    "rel_entr conflict": lambda x, y, z: (y, [im.rel_entr(x, y) <= -40, x == 1], np.exp(40)),
}


@pytest.mark.parametrize("write", FAR.values(), ids=FAR)
def test_a_far_solution_is_neither_a_ray_nor_a_conflict(write):
    cost, rules, optimum = write(im.Variable(), im.Variable(), im.Variable())
    problem = im.Problem(im.Minimize(cost), rules)
    problem.solve(max_iter=300)
    if problem.status != "user_limit":
        assert problem.status == "optimal"
        assert problem.value == pytest.approx(optimum, rel=1e-4)


# The cost, the constraints and the status.
PROVED = {
    "exp ray": lambda x, y, z: (z - 3 * x, [im.ExpCone(x, y, z)], "unbounded"),
    "power ray": lambda x, y, z: (x + y - 3 * z, [im.PowCone3D(x, y, z, 0.9)], "unbounded"),
    "ray on an edge": lambda x, y, z: (-x, [im.PowCone3D(x, 1, z, 0.9), z >= 1], "unbounded"),
    "exp conflict": lambda x, y, z: (z, [im.ExpCone(x, 1, z), x >= 2, z <= 7], "infeasible"),
    "exp wall": lambda x, y, z: (z, [im.ExpCone(x, y, z), y + z <= -1], "infeasible"),
    "power conflict": lambda x, y, z: (x, [im.PowCone3D(x, y, 2, 0.1), x + y <= 2], "infeasible"),
    "log_det conflict": lambda x, y, z: (y, [volume(x, y, z) >= 1, x + y <= 2], "infeasible"),
    "power wall": lambda x, y, z: (x, [im.PowCone3D(x, y - 1, z, 0.3), y <= 0], "infeasible"),
}


@pytest.mark.parametrize("write", PROVED.values(), ids=PROVED)
def test_true_proofs_in_those_cones_still_hold(write):
    cost, rules, status = write(im.Variable(), im.Variable(), im.Variable())
    problem = im.Problem(im.Minimize(cost), rules)
    problem.solve(max_iter=1500)
    assert problem.status == status


@pytest.mark.parametrize("margin", [1e-6, 1e-5])
def test_a_loose_tolerance_does_not_turn_a_conflict_into_a_ray(margin):
    x, y, z = im.Variable(), im.Variable(), im.Variable()
    problem = im.Problem(im.Minimize(-z), [x + y >= 1 + margin, x + y <= 1, z >= x])
    problem.solve(tol=1e-2, max_iter=1500)
    assert problem.status == "infeasible"


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_ray_on_which_a_numerator_cancels(seed):
    """Six variables, of which the numerator holds four: one way is left for the cost to fall."""
    rng, x = np.random.default_rng(seed), im.Variable(6)
    A, b, c, d = (rng.normal(size=size) for size in ((4, 6), 4, 6, 6))
    problem = im.Problem(im.Minimize(c @ x), [im.quad_over_lin(A @ x + b, d @ x) <= 1])
    problem.solve(max_iter=400)
    assert problem.status == "unbounded"
