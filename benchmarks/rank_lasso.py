"""The rank LASSO: a large one beside one pass over its data, and the seven real sets."""

import numpy as np

import iadmm_model as im
from benchmarks import race, report
from problems import datasets, families, synthetic

CAP = 60.0


def _large(m, n):
    A, b, weight = synthetic.rank_regression(m, n)
    contest = race.Race(*families.rank_lasso(A, b, weight))
    race.header("A large rank LASSO")
    race.within(
        f"{m:,} x {n:,}", *contest.against(race.Peer("one `A.T @ v`", 0, lambda: A.T @ b)), 40
    )
    peak = 1 + report.peak_bytes(lambda: contest.model(im)[0].solve()) / A.nbytes
    cells = ("", "the data", "", f"{peak:.2f}", "at most 1.3", report.verdict(peak <= 1.3))
    report.row("its peak memory", *cells)


def _real(names, cap):
    columns = ("set", "shape", "status", "outside the bracket", "default", "PPPM alone", "gain")
    report.header(f"Real rank LASSO problems; PPPM alone is capped at {cap:g} s", *columns)
    gains = []
    for name in names:
        known = datasets.rank_lasso_optima()[name]
        A, b = datasets.polynomial_regression(name)
        model, objective = families.rank_lasso(A, b, float(known["lambda"]))

        def solve(model=model, **options):
            problem, x = model(im)
            problem.solve(**options)
            return problem.status, x.value

        tuned, (status, x) = report.median_seconds(solve)
        outside = max(objective(x) / float(known["upper"]), float(known["lower"]) / objective(x), 1)
        options = {"finish": False, "working_set": False, "time_limit": cap, "max_iter": 10**9}
        plain = min(report.median_seconds(lambda: solve(**options), 0.0)[0], cap)  # noqa: B023
        gains.append(plain / tuned)
        times = map(report.duration, (tuned, plain))
        shape = "{:,} x {:,}".format(*A.shape)
        report.row(name, shape, status, f"{outside - 1:.0e}", *times, f"{gains[-1]:.0f}")
    mean = report.geometric_mean(gains)
    report.row("geometric mean", *[""] * 5, f"{mean:.0f}; target 30, {report.verdict(mean >= 30)}")


def main(quick=False):
    _large(*np.array([4000, 10_000]) // (2 if quick else 1))
    names = list(datasets.rank_lasso_optima())
    _real(names[:1] if quick else names, 5.0 if quick else CAP)
