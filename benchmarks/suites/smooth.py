"""Smooth objectives under constraints

A loss on many rows takes proximal Newton steps, and many strictly convex variables under few rows
take Newton steps on the dual. Most peers are a dozen lines of numpy, written for the one job. They
pay nothing to build a model, to choose its units or to check the answer, and those are most of our
time on the short jobs. The last rows hold ten times the data against our own time and memory on
the first size; the design has twelve times the candidates.
"""

from functools import partial

from benchmarks import jobs
from benchmarks.rows import Prepared, Row
from problems import datasets
from problems import smooth_jobs as models

NUMPY_NEWTON = "Newton in numpy"
JOBS = {
    "raking": (models.raking, models.survey, NUMPY_NEWTON, models.raking_by_newton, 2),
    "fair logistic regression": (
        *(models.fair_logistic, models.adults),
        *(NUMPY_NEWTON, models.fair_logistic_by_newton, 2),
    ),
    "Poisson tariff": (
        *(models.tariff, models.claims),
        *("scikit-learn", models.tariff_by_scikit_learn, 2),
    ),
    "mixture weights": (
        *(models.mixture, models.likelihoods),
        *("mix-SQP in numpy", models.mixture_by_sqp, 5),
    ),
    "D-optimal design": (
        *(models.design, models.candidates),
        *("multiplicative algorithm in numpy", models.design_by_multiplication, 5),
    ),
}


def on_its_own(model, data):
    """A job that brings data of its own, which are not timed."""
    return Prepared(lambda *_: partial(jobs.ours(model), *data()))


def rows(quick):
    for name, (model, data, title, peer, target) in JOBS.items():
        yield Row(name, jobs.ours(model), {title: peer}, data=data, target=target, tolerance=2e-6)
    data = partial(datasets.classification, "PCMAC")
    peer = {"liblinear": models.text_logistic_by_liblinear}
    yield Row("ridge logistic, PCMAC", jobs.ours(models.text_logistic), peer, data=data, target=2)
    yield jobs.beside_cvxpy(
        "scenario weights", models.scenario_weights, data=models.returns, target=1
    )
    yield jobs.beside_cvxpy(
        "fair flows in a network", models.fair_flows, data=models.network, target=1
    )
    if quick:
        return
    yield jobs.beside_cvxpy("calibration", models.calibration, data=models.survey, target=1)
    plain, fields = jobs.ours(models.logistic), {"tolerance": None, "yardstick": True}
    for name, limits in list(models.LIMITS.items())[1:]:
        ours, peer = jobs.ours(partial(models.logistic, limits=limits)), {"ours without it": plain}
        yield Row(f"logistic with {name}", ours, peer, data=models.adults, target=4, **fields)
    for name, (model, data, *_) in JOBS.items():
        ours, peer = on_its_own(model, partial(data, 10)), {"a tenth": on_its_own(model, data)}
        yield Row(f"{name}, ten times the data", ours, peer, target=12, memory=True, **fields)
