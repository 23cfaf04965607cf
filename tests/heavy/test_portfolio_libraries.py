"""Libraries built on CVXPY give the same portfolios with `solver="IADMM"` as with Clarabel."""

# skfolio lists the solvers when it loads, so the bridge comes first.
import iadmm_model.cvxpy  # noqa: F401  # isort: skip

from pathlib import Path

import cvxportfolio as cvx
import numpy as np
import pandas as pd
import pypfopt
import pytest
from skfolio import RiskMeasure
from skfolio.optimization import MeanRisk, ObjectiveFunction, RiskBudgeting

from iadmm_model.problem import Problem

_rng = np.random.default_rng(0)
RETURNS = pd.DataFrame(
    _rng.uniform(2e-4, 1.2e-3, 8)
    + 0.006 * _rng.standard_normal((300, 1))
    + _rng.uniform(0.005, 0.015, 8) * _rng.standard_normal((300, 8)),
    pd.bdate_range("2020-01-01", periods=300),
    list("ABCDEFGH"),
)
MEANS, COVARIANCE = 252 * RETURNS.mean(), 252 * RETURNS.cov()


@pytest.fixture
def agree(monkeypatch):
    """Compares what a function of the solver's name returns, and sees that our solver ran."""
    solved, solve = [], Problem._solve

    def counted(problem, *args):
        solved.append(problem)
        return solve(problem, *args)

    def compare(weights, tolerance=1e-3):
        expected = weights("CLARABEL")
        assert not solved
        np.testing.assert_allclose(weights("IADMM"), expected, atol=tolerance)
        assert solved and all(problem.status == "optimal" for problem in solved)

    monkeypatch.setattr(Problem, "_solve", counted)
    return compare


@pytest.mark.parametrize(
    ("kind", "risk", "goal", "arguments"),
    [
        (pypfopt.EfficientFrontier, COVARIANCE, "max_sharpe", ()),
        (pypfopt.EfficientFrontier, COVARIANCE, "min_volatility", ()),
        (pypfopt.EfficientFrontier, COVARIANCE, "efficient_risk", (0.14,)),
        (pypfopt.EfficientSemivariance, RETURNS, "min_semivariance", ()),
        (pypfopt.EfficientCVaR, RETURNS, "min_cvar", ()),
        (pypfopt.EfficientCDaR, RETURNS, "min_cdar", ()),
    ],
)
def test_pyportfolioopt(kind, risk, goal, arguments, agree):
    agree(lambda name: list(getattr(kind(MEANS, risk, solver=name), goal)(*arguments).values()))


@pytest.mark.parametrize(
    ("kind", "settings"),
    [
        (MeanRisk, {}),
        (MeanRisk, {"objective_function": ObjectiveFunction.MAXIMIZE_RATIO}),
        (MeanRisk, {"risk_measure": RiskMeasure.CVAR, "l2_coef": 1e-3, "max_weights": 0.2}),
        (MeanRisk, {"risk_measure": RiskMeasure.EVAR}),
        (MeanRisk, {"risk_measure": RiskMeasure.MAX_DRAWDOWN}),
        (RiskBudgeting, {}),
    ],
)
def test_skfolio(kind, settings, agree):
    agree(lambda name: kind(solver=name, **settings).fit(RETURNS).weights_)


@pytest.mark.parametrize("horizon", [1, 3])
def test_cvxportfolio(horizon, agree, tmp_path):
    market = cvx.UserProvidedMarketData(
        returns=RETURNS.assign(cash=1e-4),
        cash_key="cash",
        min_history=pd.Timedelta(days=30),
        base_location=tmp_path,
    )

    def weights(name):
        objective = cvx.ReturnsForecast() - 5 * cvx.FullCovariance() - cvx.TransactionCost(a=2e-4)
        policy = cvx.MultiPeriodOptimization(
            objective,
            [cvx.LeverageLimit(1.5), cvx.MaxWeights(0.4)],
            planning_horizon=horizon,
            solver=name,
            fallback_solver=None,
        )
        simulator = cvx.MarketSimulator(market_data=market, base_location=tmp_path)
        return simulator.backtest(policy, start_time=RETURNS.index[-12]).w.to_numpy()

    agree(weights, 5e-3)


def test_the_example_in_the_manual():
    page = (Path(__file__).parents[2] / "docs/integrations.md").read_text("utf-8")
    names = {"returns": RETURNS}
    exec(page.split("```py\n")[1].split("```")[0], names)
    assert names["frontier"].weights.sum() == pytest.approx(1.0)


def test_pyportfolioopt_discrete_allocation(agree):
    prices = pd.Series([31.7, 112.4, 58.3, 240.9], list("ABCD"))
    weights = {"A": 0.31, "B": 0.27, "C": 0.24, "D": 0.18}

    def deviation(solver):
        allocation = pypfopt.DiscreteAllocation(weights, prices, total_portfolio_value=10_000)
        counts, left = allocation.lp_portfolio(solver="HIGHS" if solver == "CLARABEL" else solver)
        held = pd.Series(counts) * prices
        assert held.sum() + left == pytest.approx(10_000) and left >= 0
        return (held - 10_000 * pd.Series(weights)).abs().sum() + left  # allocations may tie

    agree(deviation, 1e-6)
