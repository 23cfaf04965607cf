"""The paper's two figures: iterations against the first penalty, and convergence on a dense QP."""

from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np
from matplotlib.figure import Figure

from benchmarks import report
from benchmarks.paper.kim import accelerated_admm
from iadmm_backends import solve_split
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.residuals import kkt_residuals
from iadmm_backends.paper.split import Iterate
from iadmm_backends.paper.standalone import make_split
from problems import splits

RULES = {"IADMM": "adaptive", "fixed ADMM": "fixed", "heuristic ADMM": "heuristic"}
EXAMPLES = {
    "TV least squares": splits.tv_least_squares,
    "elastic-net SVM": splits.elastic_net_svm,
    "square-root elastic net": splits.square_root_elastic_net,
}


def robustness(quick, path):
    shape, cap = ((50, 100), 500) if quick else ((100, 500), 3000)
    betas = 10.0 ** np.arange(-5, 6)
    title = f"Iterations to a KKT residue of 1e-5, {shape[0]} x {shape[1]}; - is over {cap}"
    report.header(title, "example", "rule", *(f"1e{k}" for k in range(-5, 6)))
    figure = Figure(figsize=(11, 3.4), layout="constrained")
    for axes, (name, example) in zip(figure.subplots(1, 3), EXAMPLES.items(), strict=True):
        split = example(*shape)
        for (label, rule), style in zip(RULES.items(), ("o-", "s--", "^:"), strict=True):
            options = {"method": "iadmm", "penalty": rule, "tol": 1e-5, "max_iter": cap}
            runs = [solve_split(*split, beta0=beta, **options) for beta in betas]
            report.row(name, label, *(run.iterations if run.converged else "-" for run in runs))
            axes.loglog(betas, [run.iterations for run in runs], style, label=label)
        axes.set(title=name, xlabel="first penalty", ylabel=f"iterations (capped at {cap})")
    axes.legend()
    figure.savefig(path, dpi=90)


def convergence(quick, path):
    n, count = (200, 500) if quick else (2000, 1500)
    columns = ("least eigenvalue", "rule", "to 1e-5", "to 1e-10", "last residue", "last penalty")
    report.header(f"Iterations on the dense QP, n = {n}; - is over {count}", *columns)
    figure = Figure(figsize=(11, 8), layout="constrained")
    for panels, modulus in zip(figure.subplots(3, 3), (1.0, 0.5, 0.1), strict=True):
        split = make_split(*splits.dense_qp(n, modulus))
        start = Iterate(*np.zeros((3, n)), beta=0.5 / split.z_step.bound)
        run = partial(iadmm, split, start, residuals=kkt_residuals)
        runs = {
            "IADMM": run(penalty.adaptive),
            "Xu's accelerated rule": run(penalty.accelerated),
            "Kim's acceleration": accelerated_admm(split, replace(start, beta=25 * start.beta)),
        }
        for (label, steps), colour in zip(runs.items(), ("C0", "C1", "C2"), strict=True):
            trace = []
            for step in islice(steps, count):
                trace.append((step.primal_residual, step.dual_residual, step.beta))
                if max(trace[-1][:2]) < 1e-11:
                    break
            primal, dual, beta = np.transpose(trace)
            residue, k = np.maximum(primal, dual), np.arange(1, beta.size + 1)
            firsts = [next(iter(k[residue < tol]), "-") for tol in (1e-5, 1e-10)]
            report.row(modulus, label, *firsts, f"{residue[-1]:.0e}", f"{beta[-1]:.3g}")
            panels[0].semilogy(k, primal, colour, label=f"{label}, primal")
            panels[0].semilogy(k, dual, f"{colour}--", label=f"{label}, dual")
            panels[1].loglog(k, residue, colour, label=label)
            panels[2].loglog(k, beta, colour, label=label)
        for axes, name in zip(panels, ("residuals", "KKT residue", "penalty"), strict=True):
            axes.set(xlabel="iteration", ylabel=name, title=f"least eigenvalue {modulus}")
    for axes in figure.axes[:3]:
        axes.legend(fontsize=8)
    figure.savefig(path, dpi=90)
