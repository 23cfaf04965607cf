"""One model solved many times: a control loop, batches, paths, folds and a gradient.

Times are `process_time` on one thread. A peer that is not installed is left out: cvxpygen, moreau,
diffcp and adelie pin versions of their own, and so belong to no extra. Rows may be named, as in
`python -m benchmarks.many loop folds`.
"""

import contextlib
import importlib
import io
import sys
import tempfile
import time
import warnings

import cvxpy
import numpy as np
import psutil
import scipy.sparse as sp
from sklearn.datasets import load_diabetes
from sklearn.linear_model import LassoCV

import iadmm_model as im
from benchmarks.report import duration, header, row
from iadmm_model.estimators import ConvexRegressor, CrossValidated
from problems import repeated_models as models


def _peer(name):
    try:
        return importlib.import_module(name)
    except ImportError:
        return None


def _report(work, ours, peers, each=1, turns=3):
    """The least time of each side. They take turns, and the first turn warms up."""
    runs, times = [ours, *peers.values()], []
    for _ in range(turns):
        times.append([])
        for run in runs:
            started = time.process_time()
            run()
            times[-1].append((time.process_time() - started) / each)
    own, *others = np.min(times, axis=0)
    for name, seconds in zip(peers, others, strict=True):
        row(work, duration(own), name, duration(seconds), f"{own / seconds:.2g}")


def loop():
    ours, theirs = models.control(im), models.control(cvxpy)
    tight = {"eps_abs": 1e-6, "eps_rel": 1e-6}
    loose = dict.fromkeys(tight, 1e-3)
    peers = {"CVXPY + OSQP": lambda: models.closed_loop(theirs, 200, solver="OSQP")}
    if _peer("cvxpygen"):
        generated = models.control(cvxpy)
        generated[1].value = np.ones(8)
        with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
            sys.path.append(folder)
            with contextlib.redirect_stdout(io.StringIO()):
                _peer("cvxpygen.cpg").generate_code(generated[0], "generated", solver="OSQP")
            generated[0].register_solve("CPG", _peer("generated.cpg_solver").cpg_solve)
        peers["CVXPYgen"] = lambda: models.closed_loop(generated, 200, method="CPG", **tight)
        peers["CVXPYgen at 1e-3"] = lambda: models.closed_loop(
            generated, 200, method="CPG", **loose
        )
    _report("Control loop, a step", lambda: models.closed_loop(ours, 200), peers, 200)


def small():
    data = [models.regression(30, 50, seed) for seed in range(1000)]
    matrices, targets = map(np.array, zip(*data, strict=True))

    def build(cp):
        A, b = cp.Parameter((30, 50)), cp.Parameter(30)
        problem, weight, _ = models.lasso(cp, A, b)
        weight.value = 0.15
        return problem, A, b

    def ours():
        problem, A, b = build(im)
        problem.solve_many({A: matrices, b: targets})

    def theirs():
        problem, A, b = build(cvxpy)
        for A.value, b.value in data:
            problem.solve()

    _report("1,000 LASSOs, 30 x 50", ours, {"a CVXPY loop": theirs}, turns=2)


def _cone_data(solver, states):
    """CVXPY's data for the first state, and each state's right-hand side."""
    problem, state, _ = models.control(cvxpy)
    sides = []
    for state.value in states:
        data = problem.get_problem_data(solver, solver_opts={"use_quad_obj": solver != "SCS"})[0]
        sides.append(data["b"])
    return data, np.array(sides)


def layer():
    states = np.random.default_rng(0).uniform(-1, 1, (200, 8))
    (problem, state, U), peers, forward = models.control(im), {}, {}
    if moreau := _peer("moreau"):
        data, sides = _cone_data("CLARABEL", states)
        P, A, dims = sp.csr_array(data["P"]), sp.csr_array(data["A"]), data["dims"]
        cones = moreau.Cones(num_zero_cones=dims.zero, num_nonneg_cones=dims.nonneg)
        settings = moreau.Settings(batch_size=200, enable_grad=True, device="cpu")
        patterns = P.indptr, P.indices, A.indptr, A.indices
        solver = moreau.CompiledSolver(*A.shape[::-1], *patterns, cones, settings)
        solver.setup(P.data, A.data)
        forward["Moreau"] = solve = lambda: solver.solve(np.tile(data["c"], (200, 1)), sides)
        peers["Moreau"] = lambda: solver.backward(np.ones_like(solve().x))
        _report("200 control QPs, forward", lambda: problem.solve_many({state: states}), forward)
    if diffcp := _peer("diffcp"):
        conic, ends = _cone_data("SCS", states)
        kinds = {"z": conic["dims"].zero, "l": conic["dims"].nonneg, "q": conic["dims"].soc}

        def by_diffcp():
            for b in ends:
                x, y, s, _, adjoint = diffcp.solve_and_derivative(conic["A"], b, conic["c"], kinds)
                adjoint(np.ones_like(x), 0 * y, 0 * s)

        peers["diffcp"] = by_diffcp
    if torch := _peer("torch"):
        ours = _peer("iadmm_model.torch").Layer(problem, [state], [U])
        given = torch.tensor(states, requires_grad=True)
        work = "200 control QPs, forward and backward"
        _report(work, lambda: ours(given)[0].sum().backward(), peers, turns=2)


def path(rows, columns):
    A, b = models.regression(rows, columns)
    A, weights, found = np.asfortranarray(A), models.path_weights(A, b), {}

    def ours():
        problem, weight, x = models.lasso(im, A, b)
        found["ours"] = problem.solve_many({weight: weights}, workers=1)[x]

    def by_celer():
        found["celer"] = _peer("celer").celer_path(A, b, "lasso", alphas=weights, tol=1e-6)[1].T

    def by_adelie():
        options = {"intercept": False, "early_exit": False, "progress_bar": False, "tol": 1e-11}
        state = adelie.grpnet(A, adelie.glm.gaussian(b), lmda_path=weights, **options)
        found["adelie"] = state.betas.toarray()

    peers = {"celer": by_celer} | ({"adelie": by_adelie} if (adelie := _peer("adelie")) else {})
    _report(f"Path of 100, {rows} x {columns:,}", ours, peers, turns=5)
    values = {
        name: ((x @ A.T - b) ** 2).mean(axis=1) / 2 + weights * np.abs(x).sum(axis=1)
        for name, x in found.items()
    }
    errors = (f"{name} {(values[name] / values['ours'] - 1).max():.0e}" for name in peers)
    row(f"worst excess over our objective: {', '.join(errors)}", *[""] * 4)


class Lasso(ConvexRegressor):
    def loss(self, values, weights):
        return 0.5 * weights @ im.square(values)

    def penalty(self, coef):
        return im.norm1(coef)


def folds():
    X, y = load_diabetes(return_X_y=True)
    peers = {"LassoCV": lambda: LassoCV().fit(X, y)}
    _report(
        "5 folds of 100 weights, diabetes",
        lambda: CrossValidated(Lasso()).fit(X, y),
        peers,
        turns=5,
    )


def gradient():
    A, b = models.regression(500, 5000)
    problem, weight, _ = models.lasso(im, A, b)
    weight.value, solves, backwards = models.path_weights(A, b)[50], [], []
    for _ in range(4):
        started = time.process_time()
        problem.solve(warm_start=False, requires_grad=True)
        solves.append(time.process_time() - started)
        problem.backward()
        backwards.append(time.process_time() - started - solves[-1])
    own, solve = min(backwards), min(solves)
    row("Gradient, 500 x 5,000", duration(own), "our solve", duration(solve), f"{own / solve:.2g}")


def memory(count=100_000):
    """The resident set after each tenth of the re-solves. The curved model takes the usual path,
    which is slower, and so makes fewer."""
    x, a = im.Variable(5), im.Parameter(5)
    limits = [x[:3].sum() == 1, x >= 0, x <= 0.9]
    for name, more, solves in (
        ("compiled", [], count),
        ("curved", [im.norm2(x) <= 1], count // 50),
    ):
        problem, held = im.Problem(im.Minimize(im.sum_squares(x - a)), limits + more), []
        for values in np.random.default_rng(0).normal(size=(10, solves // 10, 5)):
            for a.value in values:
                problem.solve()
            held.append(psutil.Process().memory_info().rss / 2**20)
        work, ratio = f"Memory after {solves:,} {name} re-solves", f"{held[-1] / held[0]:.3f}"
        row(work, f"{held[-1]:.1f} MiB", f"after {solves // 10:,}", f"{held[0]:.1f} MiB", ratio)


ROWS = {
    "loop": loop,
    "small": small,
    "layer": layer,
    "path": lambda: path(200, 2000),
    "large_path": lambda: path(400, 8000),
    "folds": folds,
    "gradient": gradient,
    "memory": memory,
}


def main(quick: bool = False, names=()) -> None:
    header("Many solves", "work", "ours", "beside", "its time", "ratio")
    for name in names or (("small", "path", "folds", "gradient") if quick else ROWS):
        ROWS[name]()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(names=sys.argv[1:])
