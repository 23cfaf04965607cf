"""Large models beside CVXPY

Each of the first six rows is beside the solver that we found fastest on it; `--full` tries
Clarabel, SCS and OSQP on each. A pairing is a random choice of a loss, a penalty and a constraint,
at 200 x 2,000 or 5,000 x 100. The three sparse fits have 30 entries a row, so that their factor
fills in.
"""

from functools import partial

from benchmarks import jobs
from benchmarks.rows import Row, Set
from problems import datasets, families, first_order, pairings, synthetic, variant_models


def lasso(m, n):
    A, b = synthetic.regression(m, n)
    return families.elastic_net(A, b, 0.1 * abs(A.T @ b).max())


def textbook(n):
    """The name, the data, the likely fastest solver, and the target."""
    m, rank = n // 2, lambda: families.rank_lasso(*synthetic.rank_regression(n // 5, n))
    steps = lambda: families.tv_denoising(synthetic.noisy_steps(100 * n))  # noqa: E731
    yield f"LASSO, {m} x {5 * n:,}", partial(lasso, m, 5 * n), "SCS", 1 / 200
    yield f"rank LASSO, {n // 5} x {n:,}", rank, "CLARABEL", 1 / 100
    yield f"TV denoising, {100 * n:,} points", steps, "CLARABEL", 1 / 200
    yield (
        f"TV least squares, {m} x {n:,}",
        partial(families.tv_least_squares, m, n),
        "CLARABEL",
        0.1,
    )
    data = partial(families.square_root_elastic_net, m, n)
    yield f"square-root elastic net, {m} x {n:,}", data, "SCS", 0.1
    yield f"dense QP, {n:,} x {n:,}", partial(families.dense_qp, n), "CLARABEL", 0.1


def paired(count, cap):
    peers = jobs.by_cvxpy(pairings.model, "CLARABEL", "SCS")
    for k, names in enumerate(pairings.pairings(count)):
        shape = (5000, 100) if k % 2 else (200, 2000)

        def data(names=names, shape=shape):
            return names, *pairings.data(*shape)

        name = "{}, {}, {}, {:,} x {:,}".format(*names, *shape)
        yield jobs.at_equal_cost(name, pairings.model, peers, data=data, cap=cap)


def sparse_fits(m):
    for loss in ("Huber", "hinge", "quantile"):

        def model(cp, loss=loss):
            return cp.Problem(cp.Minimize(first_order.sparse_fit(loss, cp, m)[0]))

        name = f"{loss} + l1, sparse {m:,} x {3 * m:,}"
        yield jobs.beside_cvxpy(name, model, target=1, limit=m / 100)


def real_rank_lasso(name):
    known = datasets.rank_lasso_optima()[name]

    def data():
        A, b = datasets.polynomial_regression(name)
        return *families.rank_lasso(A, b, float(known["lambda"])), A, b

    def check(values, model, objective, A, b):
        return float(known["lower"]) <= objective(*values) <= float(known["upper"]) * (1 + 1e-6)

    alone = jobs.ours(jobs.of_family, finish=False, working_set=False, max_iter=10**9)
    fields = {"data": data, "check": check, "yardstick": True, "cap": 60}
    return Row(name, jobs.ours(jobs.of_family), {"PPPM alone": alone}, **fields)


def rank_lasso(m, n):
    def data():
        A, b, weight = synthetic.rank_regression(m, n)
        return *families.rank_lasso(A, b, weight), A, b

    peer = {"one `A.T @ v`": lambda model, objective, A, b: A.T @ b}
    fields = {"data": data, "tolerance": None, "yardstick": True, "memory": True, "target": 40}
    name = f"tuning-free rank LASSO, {m:,} x {n:,} ({8 * m * n / 1e6:.0f} MB)"
    return Row(name, jobs.ours(jobs.of_family), peer, **fields)


def rows(quick):
    for name, data, solver, target in textbook(200 if quick else 1000):
        yield jobs.family_row(name, data, jobs.by_cvxpy(jobs.of_family, solver), target=target)
    n = 2000 if quick else 30_000

    def trend(cp):
        return variant_models.trend(variant_models.wave(n), cp)[0]

    yield jobs.beside_cvxpy(f"trend filtering, {n:,} points", trend, target=0.33)
    yield Set("random pairings", list(paired(2 if quick else 8, cap=1.5)), target=1)
    yield from sparse_fits(300 if quick else 1500)
    yield rank_lasso(*((400, 1000) if quick else (4000, 10_000)))


def full_rows():
    peers = jobs.by_cvxpy(jobs.of_family, "CLARABEL", "SCS", "OSQP")
    for name, data, _, target in textbook(1000):
        yield jobs.family_row(f"{name}, beside all three", data, peers, target=target, cap=30)
    yield Set("60 pairings", list(paired(60, cap=10)), target=0.05)
    yield from sparse_fits(10_000)
    real = [real_rank_lasso(name) for name in datasets.rank_lasso_optima()]
    yield Set("real rank LASSO problems", real, target=0.033, listed=True)
