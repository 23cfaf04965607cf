"""PEPit and toqito reach their published values when our solver takes their problems."""

import cvxpy
import numpy as np
import pytest
from PEPit.examples import composite_convex_minimization as composite
from PEPit.examples import fixed_point_problems, monotone_inclusions_variational_inequalities
from PEPit.examples import unconstrained_convex_minimization as unconstrained
from toqito.nonlocal_games.quantum_hedging import QuantumHedging
from toqito.nonlocal_games.xor_game import XORGame
from toqito.state_opt import optimal_clone, symmetric_extension_hierarchy

import iadmm_model.cvxpy  # noqa: F401

ZERO, ONE = np.eye(2)[:, :, None]
PLUS, MINUS = (ZERO + ONE) / np.sqrt(2), (ZERO - ONE) / np.sqrt(2)


@pytest.fixture
def statuses(monkeypatch):
    """Gives every problem to our solver, since toqito seldom takes a solver's name."""
    seen, solve = [], cvxpy.Problem.solve

    def by_us(problem, **_):
        value = solve(problem, solver="IADMM")
        seen.append(problem.status)
        return value

    monkeypatch.setattr(cvxpy.Problem, "solve", by_us)
    return seen


@pytest.mark.parametrize(
    ("example", "arguments"),
    [
        (unconstrained.wc_gradient_descent, {"L": 3, "gamma": 1 / 3, "n": 4}),
        (unconstrained.wc_optimized_gradient, {"L": 3, "n": 4}),
        (fixed_point_problems.wc_halpern_iteration, {"n": 10}),
        (
            monotone_inclusions_variational_inequalities.wc_accelerated_proximal_point,
            {"alpha": 2, "n": 10},
        ),
        (composite.wc_no_lips_in_bregman_divergence, {"L": 1, "gamma": 1, "n": 10}),
    ],
)
def test_pepit_finds_the_tight_rate(example, arguments):
    found, proved = example(**arguments, solver="IADMM", verbose=-1)
    assert found == pytest.approx(proved, rel=1e-5)


def test_pepit_proves_a_rate_whose_multipliers_have_no_interior(statuses):
    """The value is Clarabel's."""
    found, _ = composite.wc_frank_wolfe(L=1, D=1, R=np.inf, center=None, n=10, verbose=-1)
    assert statuses == ["optimal"] and found == pytest.approx(0.07828955, rel=1e-5)


def test_toqito_finds_tsirelsons_bound(statuses):
    game = XORGame(np.full((2, 2), 0.25), np.array([[0, 0], [0, 1]]))
    assert game.quantum_value() == pytest.approx(np.cos(np.pi / 8) ** 2, rel=1e-5)
    assert statuses == ["optimal"]


def test_toqito_counterfeits_wiesners_money(statuses):
    assert optimal_clone([ZERO, ONE, PLUS, MINUS], [0.25] * 4) == pytest.approx(0.75, rel=1e-5)
    assert statuses == ["optimal"]


def test_toqito_tells_the_bell_states_apart_half_of_the_time(statuses):
    bell = np.array([[1, 0, 0, 1], [1, 0, 0, -1], [0, 1, 1, 0], [0, 1, -1, 0]]) / np.sqrt(2)
    states = [np.outer(v, v) for v in bell]
    assert symmetric_extension_hierarchy(states, level=2) == pytest.approx(0.5, rel=1e-5)
    assert statuses == ["optimal"]


def test_toqito_hedges_one_round(statuses):
    c, s = np.cos(np.pi / 8), np.sin(np.pi / 8)
    w = np.array([c, 0, 0, s]) / np.sqrt(2)
    game = QuantumHedging(np.outer(w, w), 1)
    assert game.max_prob_outcome_a_primal() == pytest.approx(c * c, rel=1e-5)
    assert game.max_prob_outcome_a_dual() == pytest.approx(c * c, rel=1e-5)
    assert statuses == ["optimal"] * 2
