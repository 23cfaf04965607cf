"""LASSO, elastic net, a path and three variants, beside skglm, celer and scikit-learn."""

import celer
import numpy as np
import skglm
from skglm import datafits, penalties, solvers
from sklearn import linear_model

import iadmm_model as im
from benchmarks import race, report
from problems import datasets, families, synthetic


def _housing():
    A, b = datasets.polynomial_regression("housing")
    return np.asfortranarray(A), b


DATA = {
    "500 x 5,000": lambda: synthetic.regression(500, 5000),
    "PCMAC": lambda: datasets.classification("PCMAC"),
    "2,000 x 20,000": lambda: synthetic.regression(2000, 20_000),
    "100,000 x 200": lambda: synthetic.regression(100_000, 200),
    "sparse 20,000 x 200,000": lambda: synthetic.sparse_regression(20_000, 200_000, 1e-3),
    "housing7": _housing,
}


def peers(A, b, l1, l2):
    shared = {"alpha": (l1 + l2) / b.size, "fit_intercept": False}
    shared |= {"l1_ratio": l1 / (l1 + l2)} if l2 else {}

    def peer(module, **own):
        kind = module.ElasticNet if l2 else module.Lasso
        return lambda tol: [kind(tol=tol, **shared, **own).fit(A, b).coef_]

    found = {"celer": peer(celer), "skglm": peer(skglm)}
    found["scikit-learn"] = peer(linear_model, max_iter=100_000, copy_X=False)
    if A.shape[0] > A.shape[1]:
        found["scikit-learn, Gram"] = peer(linear_model, precompute=True, copy_X=False)
    return found


def _grid(names):
    ratios = []
    for name in names:
        A, b = DATA[name]()
        for kind, share in (("LASSO", 0.0), ("elastic net", 1.0)):
            for fraction in (0.1, 0.01):
                l1 = fraction * np.abs(A.T @ b).max()
                contest = race.Race(*families.elastic_net(A, b, l1, share * l1))
                times = contest.fastest(peers(A, b, l1, share * l1))
                ratios.append(race.within(f"{kind}, {name}, {fraction}", *times, 3))
    mean = report.geometric_mean(ratios)
    report.row("geometric mean", "", "", "", f"{mean:.2f}", "at most 1", report.verdict(mean <= 1))


def our_path(A, b, weights, **options):
    x, weight = im.Variable(A.shape[1]), im.Parameter(nonneg=True)
    problem = im.Problem(im.Minimize(0.5 * im.sum_squares(A @ x - b) + weight * im.norm1(x)))
    path = []
    for weight.value in weights:
        problem.solve(**options)
        path.append(x.value)
    return np.transpose(path)


def _path(A, b):
    weights = np.abs(A.T @ b).max() * np.geomspace(1, 0.01, 50)

    def objectives(X):
        return 0.5 * ((A @ X - b[:, None]) ** 2).sum(axis=0) + weights * np.abs(X).sum(axis=0)

    def theirs(tol):
        return celer.celer_path(A, b, "lasso", alphas=weights / b.size, tol=tol)[1]

    allowed = (1 + race.ACCURACY) * objectives(our_path(A, b, weights, tol=1e-9))
    tol = next(tol for tol in race.TOLERANCES if (objectives(theirs(tol)) <= allowed).all())
    runs = (lambda: our_path(A, b, weights), lambda: theirs(tol))
    (seconds, X), (peer, _) = report.side_by_side(*runs, budget=8.0)
    ours = seconds if (objectives(X) <= allowed).all() else np.inf
    race.within("50-point path, 500 x 5,000", ours, ("celer", peer), 1.5)


def nonnegative_weighted(A, b, weight):
    weights, m = np.random.default_rng(0).uniform(0.5, 1.5, A.shape[1]), b.size

    def model(cp):
        x, c = cp.Variable(A.shape[1], nonneg=True), cp.Variable()
        cost = 0.5 * cp.sum_squares(A @ x + c - b) + weight * weights @ cp.abs(x)
        return cp.Problem(cp.Minimize(cost)), x, c

    def objective(x, c):
        return 0.5 * np.sum((A @ x + c - b) ** 2) + weight * weights @ x if x.min() >= 0 else np.inf

    def peer(kind):
        def fit(tol):
            fitted = kind(alpha=weight / m, weights=weights, positive=True, tol=tol).fit(A, b)
            return fitted.coef_, fitted.intercept_

        return fit

    return race.Race(model, objective), {
        "skglm": peer(skglm.WeightedLasso),
        "celer": peer(celer.Lasso),
    }


def grouped(A, b, weight):
    weight, shape = 1.5 * weight, (A.shape[1] // 5, 5)

    def model(cp):
        x = cp.Variable(A.shape[1])
        penalty = cp.sum(cp.norm(cp.reshape(x, shape, order="C"), 2, axis=1))
        return cp.Problem(cp.Minimize(0.5 * cp.sum_squares(A @ x - b) + weight * penalty)), x

    def objective(x):
        penalty = np.linalg.norm(x.reshape(shape), axis=1).sum()
        return 0.5 * np.sum((A @ x - b) ** 2) + weight * penalty

    def peer(kind):
        options = {"groups": 5, "alpha": weight / b.size, "fit_intercept": False}
        return lambda tol: [kind(tol=tol, **options).fit(A, b).coef_]

    return race.Race(model, objective), {
        "skglm": peer(skglm.GroupLasso),
        "celer": peer(celer.GroupLasso),
    }


def robust(A, b, weight):
    corner = 0.3 * b.std()

    def model(cp):
        x = cp.Variable(A.shape[1])
        cost = 0.5 * cp.sum(cp.huber(A @ x - b, corner)) + weight * cp.norm1(x)
        return cp.Problem(cp.Minimize(cost)), x

    def objective(x):
        size = np.abs(A @ x - b)
        inner = np.minimum(size, corner)
        return inner @ (size - inner / 2) + weight * np.abs(x).sum()

    def fit(tol):
        solver = solvers.AndersonCD(tol=tol, fit_intercept=False)
        parts = (datafits.Huber(corner), penalties.L1(weight / b.size), solver)
        return [skglm.GeneralizedLinearEstimator(*parts).fit(A, b).coef_]

    return race.Race(model, objective), {"skglm": fit}


VARIANTS = {
    "nonnegative weighted LASSO with an intercept": nonnegative_weighted,
    "group LASSO": grouped,
    "Huber LASSO": robust,
}


def main(quick=False):
    race.header("LASSO and its variants")
    _grid(list(DATA)[: 2 if quick else None])
    A, b = DATA["500 x 5,000"]()
    _path(A, b)
    for name, variant in VARIANTS.items():
        contest, others = variant(A, b, 0.1 * np.abs(A.T @ b).max())
        times = contest.fastest(others)
        race.within(f"{name}, 500 x 5,000, 0.1", *times, 3)
