"""Estimators, labels, formulas, the bridge and Dask

In the Poisson lasso, each side follows the same 30 weights on 5 folds with warm starts. With a
matrix stored by columns, the bridge's time includes CVXPY's own copy of it into rows. The Dask
figure is elapsed time on two worker processes, with the time to build each model.
"""

import time
from functools import partial
from statistics import geometric_mean

import cvxpy
import numpy as np
import pandas as pd
import sympy
from distributed import wait
from glum import GeneralizedLinearRegressorCV
from skglm import GeneralizedLinearEstimator, datafits, penalties, solvers
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV, PoissonRegressor
from sklearn.model_selection import KFold

import iadmm_model as im
import iadmm_model.cvxpy
from benchmarks import jobs
from benchmarks.rows import Figure, Row
from iadmm_model.estimators import ConvexRegressor, CrossValidated, ElasticNetGLM
from problems import dask_cluster, families, synthetic


class Lasso(ConvexRegressor):
    def loss(self, values, weights):
        return 0.5 * weights @ im.square(values)

    def penalty(self, coef):
        return im.norm1(coef)


def counts(rows, columns):
    rng = np.random.default_rng(0)
    X = rng.standard_normal((rows, columns))
    y = rng.poisson(np.exp(X[:, :5] @ [0.4, -0.3, 0.2, 0.1, -0.1])).astype(float)
    return X, y, np.abs(X.T @ (y - y.mean())).max() / rows * np.geomspace(1, 1e-3, 30)


def poisson_lasso(X, y, alphas):
    estimator = ElasticNetGLM(family="poisson", l1_ratio=1)
    return CrossValidated(estimator, alphas=alphas).fit(X, y).coef_


def by_glum(X, y, alphas):
    settings = {"l1_ratio": 1, "alphas": alphas, "cv": KFold(5), "gradient_tol": 1e-6}
    return GeneralizedLinearRegressorCV(family="poisson", **settings).fit(X, y).coef_


def by_skglm(X, y, alphas):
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


def bootstrap(estimator, X, y, _):
    draws = np.random.default_rng(1).integers(len(y), size=(50, len(y)))
    return [estimator.fit(X[rows], y[rows]).coef_ for rows in draws]


def estimators(quick):
    yield Row(
        "cross-validated LASSO, diabetes",
        lambda X, y: CrossValidated(Lasso()).fit(X, y).coef_,
        {"`LassoCV`": lambda X, y: LassoCV().fit(X, y).coef_},
        data=partial(load_diabetes, return_X_y=True),
        tolerance=1e-2,  # its default tolerance leaves the coefficients this far off
    )
    n, peers = 2000 if quick else 20_000, {"skglm": by_skglm, "glum": by_glum}
    name, data = f"cross-validated Poisson lasso, {n:,} x 50", partial(counts, n, 50)
    yield Row(name, poisson_lasso, peers, data=data, tolerance=1e-3, target=1, cap=5)
    peers = {
        f"scikit-learn, {s}": partial(bootstrap, PoissonRegressor(alpha=0.01, solver=s, tol=1e-6))
        for s in ("newton-cholesky", "lbfgs")
    }
    ours = partial(bootstrap, ElasticNetGLM(0.01, family="poisson", l1_ratio=0))
    name = "50 bootstrap fits of a ridge Poisson model, 2,000 x 20"
    yield Row(name, ours, peers, data=partial(counts, 2000, 20), tolerance=1e-3, target=1.5)


def labelled(count):
    def data():
        rng, hours = np.random.default_rng(0), pd.date_range("2030-01-01", periods=count, freq="h")
        plants = pd.Index([f"plant {k}" for k in range(50)])
        tables = (
            pd.DataFrame(rng.uniform(50, 100, (count, 50)), hours, plants),
            pd.Series(rng.uniform(1000, 2000, count), hours),
            pd.Series(rng.uniform(10, 90, 50), plants),
            pd.Series(rng.uniform(5, 30, 50), plants),
        )
        return (*tables, [hours, plants]), [np.ascontiguousarray(table) for table in tables]

    def build(available, load, cost, ramp, coords=None):
        power = im.Variable((count, 50), coords=coords, bounds=(0, available))
        change = power[1:] - power[:-1]
        rules = [im.sum(power, axis=1) == load, change <= ramp, change >= -ramp]
        return im.Problem(im.Minimize(im.sum(power @ cost)), rules)._lowered().q

    name = f"building a labelled dispatch of {count:,} hours by 50 plants"
    peer = {"plain arrays": lambda _, arrays: build(*arrays)}
    return Row(name, lambda tables, _: build(*tables), peer, data=data, target=1.1, yardstick=True)


def symbolic_prox(size, spread, step):
    def data():
        t, v = sympy.Symbol("t"), spread * np.random.default_rng(0).standard_normal(size)
        return im.symbolic_atom(sympy.log(sympy.cosh(t)), t), v

    def remark(p, atom, v):
        return f"Off by {np.abs(p + step * np.tanh(p) - v).max() / np.abs(v).max():.0e}"

    name = f"prox of a symbolic log-cosh on {size:,} entries, step {step:g}"
    peer = {"the formula in numpy": lambda atom, v: np.log(np.cosh(v))}
    fields = {"data": data, "remark": remark, "tolerance": None, "yardstick": True, "target": 30}
    return Row(name, lambda atom, v: atom.prox(v, step), peer, **fields)


def bridged(layout, order):
    def data():
        A, b = synthetic.regression(500, 5000)
        return families.elastic_net(np.asarray(A, order=order), b, 0.1 * np.abs(A.T @ b).max())

    job = partial(jobs.solve, cvxpy, jobs.of_family, method="iadmm")
    peer = {"our native model": jobs.ours(jobs.of_family)}
    name = f"LASSO through the bridge, 500 x 5,000, stored by {layout}"
    return Row(name, job, peer, data=data, tolerance=1e-3, target=1.5, yardstick=True)


def on_a_cluster(m, n=2000, names=("LASSO", "l1 logistic", "elastic-net SVM")):
    def solve(A, b):
        few = slice(None, None, m // 2000)
        dask_cluster.model(names[0], A[few, :300], b[few]).solve()  # each worker loads the library
        for name in names:
            started = time.perf_counter()
            yield (
                jobs.solve(im, lambda _, name=name: dask_cluster.model(name, A, b)),
                time.perf_counter() - started,
            )

    lazy, noise = dask_cluster.regression(m, n, chunks=8)
    A = lazy.compute()
    b = A[:, : dask_cluster.FEATURES].sum(axis=1) + noise
    values, here = np.transpose(list(solve(A, b)))
    del A
    with dask_cluster.two_workers(memory_limit=1e9 + lazy.nbytes):
        remote = lazy.persist()
        wait(remote)
        found, there = np.transpose(list(solve(remote, b)))
    np.testing.assert_allclose(found, values, rtol=1e-6)
    each = (f"{name} {ratio:.2g}" for name, ratio in zip(names, there / here, strict=True))
    return geometric_mean(there / here), ", ".join(each)


def cluster_row(m, **target):
    name = f"time on Dask over that in memory, {m:,} x 2,000"
    return Figure(name, partial(on_a_cluster, m), limit=120, **target)


def warm_up():
    by_skglm(*counts(200, 10))


def rows(quick):
    yield from estimators(quick)
    yield labelled(876 if quick else 8760)
    yield symbolic_prox(10**5 if quick else 10**6, 10, 0.1)
    yield bridged("rows", "C")
    yield bridged("columns", "F")
    yield cluster_row(4000 if quick else 40_000)


def full_rows():
    yield cluster_row(250_000, at_most=3)
