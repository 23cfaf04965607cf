"""Models whose factor is dear: photographs, and kinked losses on large sparse data.

Times are processor seconds, with the building of the model. A peer stops at 11 times ours, or at
1.2 times on the large sparse fits.
"""

import math
import sys
from functools import partial

import iadmm_model as im
from benchmarks import report
from benchmarks.capped import capped, cpu_timed
from problems.first_order import (
    colour,
    deblurring,
    deconvolution,
    denoising,
    inpainting,
    l1_in_a_box,
    noisy,
    solved,
    sparse_fit,
)

SETTINGS = {
    "CLARABEL": {"tol_gap_abs": 1e-6, "tol_gap_rel": 1e-6, "tol_feas": 1e-6},
    "SCS": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "HIGHS": {"highs_options": {"solver": "ipm", "run_crossover": "off"}},
}


def _ours(model, size):
    seconds, problem = cpu_timed(partial(solved, im, model, size))
    stats = problem.solver_stats
    time = report.duration(seconds) if problem.status == "optimal" else problem.status
    return seconds, problem.value, (time, f"{stats.num_iters} + {stats.newton_iters}")


def beside_cvxpy(name, model, size, solvers, lead=11):
    import cvxpy

    solved(im, model, 64)  # loads the kernels
    seconds, value, cells = _ours(model, size)
    peers = []
    for solver in solvers:
        run = partial(solved, cvxpy, model, size, solver=solver, **SETTINGS[solver])
        theirs, found = capped(lambda run=run: run().objective.value, max(lead * seconds, 2.0))
        if theirs == math.inf:
            peers.append(f"{solver} over {max(lead, 2 / seconds):.3g}x")
        else:
            off = abs(found - value) / (abs(value) if abs(value) > 1e-9 else 1.0)
            peers.append(f"{solver} {theirs / seconds:.3g}x, {off:.0e} off")
    report.row(name, *cells, "; ".join(peers))


def denoising_rows(quick):
    from skimage.restoration import denoise_tv_chambolle

    n = 128 if quick else 512
    solved(im, denoising, 64)
    peer = partial(denoise_tv_chambolle, noisy(n), weight=0.1, eps=0, max_num_iter=1000)
    (seconds, _, cells), theirs = _ours(denoising, n), cpu_timed(peer)[0]
    report.row(
        f"denoising, {n} x {n}", *cells, f"scikit-image, 1,000 steps {theirs / seconds:.2g}x"
    )
    image, results = noisy(4 * n), []
    peak = report.peak_bytes(lambda: results.extend(_ours(denoising, 4 * n)))
    growth = f"{results[0] / seconds:.3g} times the row above"
    growth += f"; {peak / image.nbytes:.0f} images of memory"
    report.row(f"denoising, {4 * n} x {4 * n}", *results[2], growth)


def image_rows(quick):
    n = 64 if quick else 256
    for model in (inpainting, l1_in_a_box, colour, deblurring):
        name = f"{model.__name__.replace('_', ' ')}, {n} x {n}"
        beside_cvxpy(name, model, n, ("CLARABEL", "SCS"))


def sparse_rows(quick):
    beside_cvxpy("nonnegative deconvolution, 1,000", deconvolution, 1000, ("CLARABEL",))
    m = 1000 if quick else 10_000
    for loss in ("Huber", "hinge", "quantile"):
        solvers = ("CLARABEL", "SCS" if loss == "Huber" else "HIGHS")
        beside_cvxpy(f"{loss} + l1, {m} x {3 * m}", partial(sparse_fit, loss), m, solvers, 1.2)


def main(quick):
    columns = ("work", "ours", "IADMM + Newton steps", "peers: their time over ours")
    report.header("Where a factor is dear", *columns)
    for rows in (denoising_rows, image_rows, sparse_rows):
        rows(quick)


if __name__ == "__main__":
    main("--quick" in sys.argv)
