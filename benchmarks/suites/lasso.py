"""LASSO and elastic net

A number such as 0.1 after a problem is its weight, as a share of the largest useful one. We lose
where the weight is heavy and the peer needs only a few passes over the data, since equilibration
and the certified gap take as many.
"""

from functools import partial

import celer
import numpy as np
import skglm
from skglm import datafits, penalties, solvers
from sklearn import linear_model

import iadmm_model as im
from benchmarks import jobs
from benchmarks.jobs import ladder
from benchmarks.rows import Row, Set
from problems import datasets, families, repeated_models, synthetic


def monomials(name):
    A, b = datasets.polynomial_regression(name)
    return np.asfortranarray(A), b


DATA = {
    "500 x 5,000": partial(synthetic.regression, 500, 5000),
    "PCMAC": partial(datasets.classification, "PCMAC"),
    "1,000 x 10,000": partial(synthetic.regression, 1000, 10_000),
    "50,000 x 200": partial(synthetic.regression, 50_000, 200),
    "sparse 10,000 x 100,000": partial(synthetic.sparse_regression, 10_000, 100_000, 1e-3),
    "mpg7": partial(monomials, "mpg"),
}
HEAVY = {
    "2,000 x 20,000": partial(synthetic.regression, 2000, 20_000),
    "100,000 x 200": partial(synthetic.regression, 100_000, 200),
    "sparse 20,000 x 200,000": partial(synthetic.sparse_regression, 20_000, 200_000, 1e-3),
    "housing7": partial(monomials, "housing"),
}


def problem(make, share, ridge=0.0):
    A, b = make()
    l1 = share * np.abs(A.T @ b).max()
    return *families.elastic_net(A, b, l1, ridge * l1), A, b, l1, ridge * l1


def fit(module, tol, model, objective, A, b, l1, l2):
    options = {"alpha": (l1 + l2) / b.size, "fit_intercept": False, "tol": tol}
    options |= {"l1_ratio": l1 / (l1 + l2)} if l2 else {}
    if module is linear_model:
        options |= {"max_iter": 100_000, "copy_X": False, "precompute": A.shape[0] > A.shape[1]}
    return [(module.ElasticNet if l2 else module.Lasso)(**options).fit(A, b).coef_]


def grid(data):
    modules = {"skglm": skglm, "celer": celer, "scikit-learn": linear_model}
    peers = {name: ladder(partial(fit, module)) for name, module in modules.items()}
    return [
        jobs.family_row(f"{kind}, {name}, {share}", partial(problem, make, share, ridge), peers)
        for name, make in data.items()
        for kind, ridge in (("LASSO", 0.0), ("elastic net", 1.0))
        for share in (0.1, 0.01)
    ]


def path(rows, columns):
    def data():
        A, b = repeated_models.regression(rows, columns)
        return np.asfortranarray(A), b, repeated_models.path_weights(A, b)

    def ours(A, b, weights):
        problem, weight, x = repeated_models.lasso(im, A, b)
        return problem.solve_many({weight: weights}, workers=1)[x]

    def theirs(tol, A, b, weights):
        return celer.celer_path(A, b, "lasso", alphas=weights, tol=tol)[1].T

    def costs(X, A, b, weights):
        """In logarithms, so that each is compared relative to itself."""
        return np.log(((X @ A.T - b) ** 2).mean(axis=1) / 2 + weights * np.abs(X).sum(axis=1))

    name, peer = f"path of 100 weights, {rows} x {columns:,}", {"celer": ladder(theirs)}
    return Row(name, ours, peer, data=data, value=costs, tolerance=1e-6, least=True, target=1.5)


def nonnegative(cp, A, b, weight):
    x, c = cp.Variable(A.shape[1], nonneg=True), cp.Variable()
    penalty = weight * np.linspace(0.5, 1.5, x.size) @ cp.abs(x)
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x + c - b) + penalty)), x, c


def fit_nonnegative(tol, A, b, weight):
    options = {"weights": np.linspace(0.5, 1.5, A.shape[1]), "positive": True, "tol": tol}
    fitted = skglm.WeightedLasso(alpha=weight / b.size, **options).fit(A, b)
    return fitted.coef_, fitted.intercept_


def grouped(cp, A, b, weight):
    x = cp.Variable(A.shape[1])
    penalty = 1.5 * weight * cp.sum(cp.norm(cp.reshape(x, (-1, 5), order="C"), 2, axis=1))
    return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + penalty)), x


def fit_grouped(tol, A, b, weight):
    options = {"groups": 5, "alpha": 1.5 * weight / b.size, "fit_intercept": False}
    return [skglm.GroupLasso(tol=tol, **options).fit(A, b).coef_]


def robust(cp, A, b, weight):
    x = cp.Variable(A.shape[1])
    loss = 0.5 * cp.sum(cp.huber(A @ x - b, 0.3 * b.std()))
    return cp.Problem(cp.Minimize(loss + weight * cp.norm1(x))), x


def fit_robust(tol, A, b, weight):
    solver = solvers.AndersonCD(tol=tol, fit_intercept=False)
    parts = datafits.Huber(0.3 * b.std()), penalties.L1(weight / b.size), solver
    return [skglm.GeneralizedLinearEstimator(*parts).fit(A, b).coef_]


VARIANTS = {
    "nonnegative weighted LASSO with an intercept": (nonnegative, fit_nonnegative),
    "group LASSO": (grouped, fit_grouped),
    "Huber LASSO": (robust, fit_robust),
}


def wide():
    return problem(DATA["500 x 5,000"], 0.1)[2:5]


def warm_up():
    for make in (DATA["500 x 5,000"], partial(synthetic.sparse_regression, 200, 1000, 0.02)):
        for ridge in (0.0, 1.0):
            fit(skglm, 1e-4, *problem(make, 0.1, ridge))
    for _, peer in VARIANTS.values():
        peer(1e-4, *wide())


def rows(quick):
    data = dict(list(DATA.items())[: 2 if quick else None])
    yield Set("LASSO and elastic net", grid(data), target=0.5, listed=True)
    yield path(200, 2000)
    for name, (model, peer) in VARIANTS.items():
        work, peers = f"{name}, 500 x 5,000, 0.1", {"skglm": ladder(peer)}
        yield jobs.at_equal_cost(work, model, peers, data=wide, target=3)


def full_rows():
    yield Set("heavy LASSO and elastic net", grid(HEAVY), target=0.5, listed=True)
    yield path(400, 8000)
