"""What labels cost, and the likelihood estimators beside their specialists.

Times are `process_time` on one thread. A peer that is not installed is left out. Rows may be named,
as in `python -m benchmarks.labelled build folds`.
"""

import importlib.util
import sys
import time

import numpy as np
import pandas as pd
from sklearn.linear_model import PoissonRegressor
from sklearn.model_selection import KFold
from threadpoolctl import threadpool_limits

import iadmm_model as im
from benchmarks.report import duration, header, row, verdict
from iadmm_model.estimators import CrossValidated, ElasticNetGLM


def _report(work, target, ours, peers, turns=3):
    """The least time of each side, and how far its answer is from ours. The sides take turns."""
    runs, times, answers = [ours, *peers.values()], [], {}
    for run in runs * turns:
        started = time.process_time()
        answers[run] = run()
        times.append(time.process_time() - started)
    own, *others = np.reshape(times, (turns, -1)).min(axis=0)
    for (name, run), seconds in zip(peers.items(), others, strict=True):
        apart = np.abs(answers[run] - answers[ours]).max()
        ratio = f"{own / seconds:.2f}", target, verdict(own <= target * seconds)
        row(work, duration(own), name, duration(seconds), *ratio, f"{apart:.0e}")


def build(quick):
    """From the data to the arrays that the solver takes."""
    rng, count = np.random.default_rng(0), 876 if quick else 8760
    hours = pd.date_range("2030-01-01", periods=count, freq="h")
    plants = pd.Index([f"plant {k}" for k in range(50)])
    tables = (
        pd.DataFrame(rng.uniform(50, 100, (count, 50)), hours, plants),
        pd.Series(rng.uniform(1000, 2000, count), hours),
        pd.Series(rng.uniform(10, 90, 50), plants),
        pd.Series(rng.uniform(5, 30, 50), plants),
    )

    def model(available, load, cost, ramp, coords=None):
        power = im.Variable((count, 50), coords=coords, bounds=(0, available))
        change = power[1:] - power[:-1]
        rules = [im.sum(power, axis=1) == load, change <= ramp, change >= -ramp]
        return im.Problem(im.Minimize(im.sum(power @ cost)), rules)._lowered().q

    arrays = [np.ascontiguousarray(table) for table in tables]
    work = f"Build a dispatch of {count:,} hours by 50 plants"
    plain = {"plain arrays": lambda: model(*arrays)}
    _report(work, 1.1, lambda: model(*tables, [hours, plants]), plain, turns=7)


def _counts(rows, columns):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    return X, rng.poisson(np.exp(X[:, :5] @ [0.4, -0.3, 0.2, 0.1, -0.1])).astype(float)


def folds(quick):
    """Each side follows the same 30 weights on 5 folds with warm starts, and fits all the data."""
    X, y = _counts(2000 if quick else 20_000, 50)
    alphas = np.abs(X.T @ (y - y.mean())).max() / len(y) * np.geomspace(1, 1e-3, 30)

    def ours():
        lasso = ElasticNetGLM(family="poisson", l1_ratio=1)
        return CrossValidated(lasso, alphas=alphas).fit(X, y).coef_

    def by_skglm():
        from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers

        def fits(X, y, weights):
            solver = solvers.ProxNewton(tol=1e-6, warm_start=True)
            model = GeneralizedLinearEstimator(datafits.Poisson(), solver=solver)
            X = np.asfortranarray(X)
            for alpha in weights:
                model.penalty = penalties.L1(alpha)
                yield model.fit(X, y)

        losses = np.zeros(alphas.size)
        for kept, held in KFold(5).split(X):
            features = X[held]
            for k, model in enumerate(fits(X[kept], y[kept], alphas)):
                eta = features @ model.coef_ + model.intercept_
                losses[k] += np.mean(np.exp(eta) - y[held] * eta)
        return next(fits(X, y, [alphas[losses.argmin()]])).coef_

    def by_glum():
        from glum import GeneralizedLinearRegressorCV

        settings = {"l1_ratio": 1, "alphas": alphas, "cv": KFold(5), "gradient_tol": 1e-6}
        return GeneralizedLinearRegressorCV(family="poisson", **settings).fit(X, y).coef_

    peers = {"skglm": by_skglm, "glum": by_glum}
    peers = {name: run for name, run in peers.items() if importlib.util.find_spec(name)}
    _report(f"Cross-validated Poisson lasso, {len(y):,} x 50", 1, ours, peers, turns=2)


def bootstrap(quick):
    X, y = _counts(2000, 20)
    draws = np.random.default_rng(1).integers(len(y), size=(10 if quick else 50, len(y)))

    def fits(model):
        return lambda: np.array([model.fit(X[rows], y[rows]).coef_ for rows in draws])

    peers = {
        f"scikit-learn, {solver}": fits(PoissonRegressor(alpha=0.01, solver=solver, tol=1e-6))
        for solver in ("lbfgs", "newton-cholesky")
    }
    ours = fits(ElasticNetGLM(0.01, family="poisson", l1_ratio=0))
    _report(f"{len(draws)} bootstrap fits of a ridge Poisson model, 2,000 x 20", 1.5, ours, peers)


def main(quick=False, names=()):
    columns = "work", "ours", "beside", "its time", "ratio", "target", "", "answers differ by"
    header("Labels and likelihoods", *columns)
    with threadpool_limits(1):
        for run in (build, folds, bootstrap):
            if not names or run.__name__ in names:
                run(quick)


if __name__ == "__main__":
    main(names=sys.argv[1:])
