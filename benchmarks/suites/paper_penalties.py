"""Iteration counts

The first rows count the iterations to a KKT residue of 1e-5 on data of 100 x 500, from each first
penalty 1e-5, 1e-4, ..., 1e5. The figure is the largest count over the least, with a stopped run at
its cap. The others run on the dense QP of 500 variables, for three values of its least eigenvalue.
A dash is a run that was stopped, at 3,000 and 1,500 iterations.
"""

import itertools
from dataclasses import replace
from functools import partial

import matplotlib.figure
import numpy as np

from benchmarks.rows import Figure
from iadmm_backends import solve_split
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.residuals import kkt_residuals
from iadmm_backends.paper.split import Iterate
from iadmm_backends.paper.standalone import make_split
from problems import splits

TIMED = False
BETAS, MOST = 10.0 ** np.arange(-5, 6), 3000
MODULI, METHODS = (1.0, 0.5, 0.1), ("IADMM", "Xu's accelerated rule", "Kim's acceleration")
RULES = {"IADMM": "adaptive", "fixed ADMM": "fixed", "heuristic ADMM": "heuristic"}
EXAMPLES = {
    "TV least squares": splits.tv_least_squares,
    "elastic-net SVM": splits.elastic_net_svm,
    "square-root elastic net": splits.square_root_elastic_net,
}


def accelerated_admm(split, start):
    """D. Kim, "Accelerated proximal point method for maximally monotone operators", 2021, on the
    Douglas-Rachford map. The state `s` is the multiplier plus `beta (By - b)`."""
    y, z, b, beta = start.y, start.z, split.b, start.beta
    By, Cz = split.B @ y, split.C @ z
    mapped = before = s = start.multiplier + beta * (By - b)
    for i in itertools.count():
        z, Cz = split.z_step(split.g, -s / beta, beta, z, Cz)
        multiplier = s + beta * Cz
        y, By = split.y_step(split.f, b - Cz - multiplier / beta, beta, y, By)
        new = Iterate(y, z, multiplier, beta)
        new.primal_residual, new.dual_residual = kkt_residuals(split, new, new, By, Cz, By + Cz - b)
        yield new
        last, mapped = mapped, multiplier + beta * (By - b)
        before, s = s, mapped + i / (i + 2) * ((mapped - last) - (last - before))


def counts(example, rule):
    options = {"method": "iadmm", "penalty": RULES[rule], "tol": 1e-5, "max_iter": MOST}
    split = EXAMPLES[example](100, 500)
    return [solve_split(*split, beta0=beta, **options).iterations for beta in BETAS]


def trace(modulus, method, n=500):
    """The primal and dual residuals and the penalty, by iteration."""
    split = make_split(*splits.dense_qp(n, modulus))
    start, found = Iterate(*np.zeros((3, n)), beta=0.5 / split.z_step.bound), []
    if method == METHODS[2]:
        steps = accelerated_admm(split, replace(start, beta=25 * start.beta))
    else:
        rule = penalty.adaptive if method == "IADMM" else penalty.accelerated
        steps = iadmm(split, start, rule, residuals=kkt_residuals)
    for step in itertools.islice(steps, 1500):
        found.append((step.primal_residual, step.dual_residual, step.beta))
        if max(found[-1][:2]) < 1e-11:
            break
    return np.transpose(found)


def spread(example, rule):
    found = counts(example, rule)
    remark = ", ".join("-" if count >= MOST else str(count) for count in found)
    return max(found) / min(found), remark


def convergence(modulus, method):
    primal, dual, beta = trace(modulus, method)
    residue = np.maximum(primal, dual)
    firsts = [next(iter(np.flatnonzero(residue < tol) + 1), "-") for tol in (1e-5, 1e-10)]
    return residue[-1], "To 1e-5 and 1e-10: {} and {}. Last penalty {:.3g}".format(
        *firsts, beta[-1]
    )


def rows(quick):
    for example, rule in list(itertools.product(EXAMPLES, RULES))[: 1 if quick else None]:
        yield Figure(f"{example}, {rule}", partial(spread, example, rule))
    for modulus, method in list(itertools.product(MODULI, METHODS))[: 1 if quick else None]:
        yield Figure(f"last residue, {modulus}, {method}", partial(convergence, modulus, method))


def draw(folder):
    figure = matplotlib.figure.Figure(figsize=(11, 3.4), layout="constrained")
    for axes, example in zip(figure.subplots(1, 3), EXAMPLES, strict=True):
        for rule, style in zip(RULES, ("o-", "s--", "^:"), strict=True):
            axes.loglog(BETAS, counts(example, rule), style, label=rule)
        axes.set(title=example, xlabel="first penalty", ylabel=f"iterations (capped at {MOST})")
    axes.legend()
    figure.savefig(folder / "paper-penalties.png", dpi=90)

    figure = matplotlib.figure.Figure(figsize=(11, 8), layout="constrained")
    for panels, modulus in zip(figure.subplots(3, 3), MODULI, strict=True):
        for method, colour in zip(METHODS, ("C0", "C1", "C2"), strict=True):
            primal, dual, beta = trace(modulus, method)
            k = np.arange(1, beta.size + 1)
            panels[0].semilogy(k, primal, colour, label=f"{method}, primal")
            panels[0].semilogy(k, dual, f"{colour}--", label=f"{method}, dual")
            panels[1].loglog(k, np.maximum(primal, dual), colour, label=method)
            panels[2].loglog(k, beta, colour, label=method)
        for axes, name in zip(panels, ("residuals", "KKT residue", "penalty"), strict=True):
            axes.set(xlabel="iteration", ylabel=name, title=f"least eigenvalue {modulus}")
    for axes in figure.axes[:3]:
        axes.legend(fontsize=8)
    figure.savefig(folder / "paper-convergence.png", dpi=90)
