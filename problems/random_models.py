"""Random DCP models against CVXPY with Clarabel: status, value and duals.

`python -m problems.random_models` runs until 1,000 models had a sound reference, natively and
then through the bridge. With seeds or ranges, as in `7 20-40`, it runs just those: natively unless
`--bridged`, and `--show` prints each model and its progress.
"""

import argparse
import itertools
import time
import warnings

import cvxpy
import numpy as np

import iadmm_model
import iadmm_model.cvxpy
from problems import random_atoms
from problems.random_expressions import AFFINE, CONCAVE, CONVEX, Writer

TOLERANCE = 1e-5
_DUAL_TOLERANCE = 1e-3
_CONES = cvxpy.ExpCone | cvxpy.PowCone3D | cvxpy.PowConeND
_FAR = 1e3  # a solution beyond this is taken for an infimum that is not attained


def build(cp, seed, parameters=0.12):
    """The model of this seed, written in the module `cp`. Most are feasible and bounded."""
    writer = Writer(cp, seed, parameters)
    rng, pick = writer.rng, writer.pick
    cost = 0
    for _ in range(rng.integers(1, 4)):
        term = writer.expression(CONVEX, (), pick(1, 1, 2, 3))
        cost = cost + (writer.data((), True) * term if writer.chance(0.5) else term)
    constraints = [c for _ in range(rng.integers(4)) for c in _constraints(writer)]
    for x in writer.variables:
        kind = pick("ridge", "ridge", "l1", "l1", "box", "ball", "pull")
        cost = cost + cp.sum(cp.multiply(0.1 * rng.normal(size=x.shape), x))
        if kind == "ridge":
            cost = cost + 0.5 * cp.sum_squares(x - writer.data(x.shape))
        elif kind == "l1":
            cost = cost + writer.data((), True) * cp.sum(cp.abs(x))
        elif kind == "box":
            constraints += [x >= -2, x <= 1 + writer.data(x.shape, True)]
        elif kind == "ball":
            constraints.append(cp.sum_squares(x) <= 2 * x.size)
    problem = cp.Problem(
        cp.Maximize(-cost) if writer.chance(0.2) else cp.Minimize(cost), constraints
    )
    for x in problem.variables():
        x.value = None
    return problem


def _constraints(writer):
    cp, shape = writer.cp, writer.pick((), writer.shape())
    kind = writer.pick("==", "==", "<=", "<=", "<=", ">=", "both", "cone", "other cone", "simplex")
    slack = writer.rng.uniform(0.05, 0.5) if writer.chance(0.93) else -3.0
    if kind == "==":
        e = writer.affine(shape)
        return [e == np.asarray(e.value).reshape(shape)]
    if kind == "simplex":
        e = writer.entries((writer.length(),))
        floor = writer.at_anchor(e).min() - 0.1
        return [e >= floor, cp.sum(e) == float(np.sum(e.value))]
    if kind == "cone":
        t, e = writer.affine(()), writer.affine((writer.length(),))
        return [cp.SOC(t + float(writer.at_anchor(cp.norm(e) - t)) + slack, e)]
    if kind == "other cone":
        return [random_atoms.cone(writer, slack)]
    if kind == ">=":
        e = writer.expression(CONCAVE, shape, writer.pick(0, 1, 2))
        return [e >= writer.at_anchor(e) - slack]
    left = writer.expression(CONVEX, shape, writer.pick(0, 1, 1, 2))
    if kind == "<=":
        return [left <= writer.pick(np.asarray, np.max)(writer.at_anchor(left)) + slack]
    right = writer.expression(writer.pick(AFFINE, CONCAVE), shape, 1)
    return [left <= right + (writer.at_anchor(left - right) + slack)]


def move_parameters(problem, seed):
    """Give each Parameter a nearby value, and now and then set a weight to zero."""
    for name, parameter in problem.param_dict.items():
        rng = np.random.default_rng([seed, int(name[1:])])
        vanishes = not parameter.shape and rng.random() < 0.3
        factors = rng.uniform(0.9, 1.1, parameter.shape)
        parameter.value = parameter.value * factors * (not vanishes)


def clarabel(problem, tolerance=1e-9):
    limits = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), tolerance)
    for x in problem.variables():
        x.value = None  # CVXPY's sum_largest fails on a start if its count is a fraction
    try:
        # CVXPY's default canonicalisation, in C++, crashes on a few of these models.
        problem.solve(solver="CLARABEL", ignore_dpp=True, canon_backend="SCIPY", **limits)
    except (cvxpy.SolverError, AssertionError, NotImplementedError, ValueError):  # on some atoms
        return "failed"
    return problem.status


def is_sound(reference):
    """Solve with Clarabel, and say whether its answer holds up."""
    status = clarabel(reference)
    if status == "unbounded":  # Clarabel also says so of some infeasible models
        variables = reference.variables()
        ball = [cvxpy.abs(x) <= _FAR for x in variables]
        bounded = cvxpy.Problem(reference.objective, reference.constraints + ball)
        return clarabel(bounded, 1e-7) == "optimal"
    if status != "optimal":
        return status == "infeasible"
    # CVXPY's perspective of several cones is not the function that it evaluates.
    best = reference.solution.opt_val
    if np.inf > abs(reference.value - best) > _DUAL_TOLERANCE * max(1, abs(best)):
        return False
    near = all(np.abs(x.value).max() < _FAR for x in reference.variables())
    # NaN, from a point a rounding error outside a domain, passes.
    plain = [c for c in reference.constraints if not isinstance(c, _CONES)]  # whose need a solve
    return near and not any(np.max(c.violation()) > 1e-7 for c in plain)


def _flat_dual(constraint):
    dual = constraint.dual_value
    return np.concatenate([np.ravel(part) for part in (dual if isinstance(dual, list) else [dual])])


def _in_dual_cone(constraint, dual):
    if isinstance(constraint, cvxpy.SOC):
        return np.linalg.norm(dual[1:]) <= dual[0] + 1e-6
    rows = dual.reshape(-1, constraint.args[-1].size)
    if isinstance(constraint, cvxpy.ExpCone):
        u, v, w = rows + np.array([[-1e-6], [1e-6], [1e-6]])
        return (u < 0).all() and (-u * np.exp(v / u - 1) <= w).all()
    alpha = constraint.alpha.value
    alpha = np.array([alpha, 1 - alpha]) if isinstance(constraint, cvxpy.PowCone3D) else alpha
    return (np.prod(((rows[:-1] + 1e-6) / alpha) ** alpha, axis=0) >= np.abs(rows[-1])).all()


def _are_multipliers(reference, duals):
    """Whether the Lagrangian with these duals has its minimum at the reference's solution."""
    sign = 1 if isinstance(reference.objective, cvxpy.Minimize) else -1
    lagrangian, best = sign * reference.objective.expr, sign * reference.solution.opt_val
    for constraint, dual in zip(reference.constraints, duals, strict=True):
        if isinstance(constraint, cvxpy.PSD):
            if np.linalg.eigvalsh(dual.reshape(constraint.shape))[0] < -1e-6:
                return False
            product = dual.conj() @ cvxpy.vec(constraint.expr, order="C")
            lagrangian -= cvxpy.real(product) if product.is_complex() else product
        elif isinstance(constraint, cvxpy.SOC | _CONES):
            if not _in_dual_cone(constraint, dual):
                return False
            lagrangian -= dual @ cvxpy.hstack([cvxpy.vec(a, order="C") for a in constraint.args])
        else:
            if isinstance(constraint, cvxpy.constraints.Inequality):
                if dual.min() < -1e-6:
                    return False
                dual = np.maximum(dual, 0)
            lagrangian += dual @ cvxpy.vec(constraint.expr, order="C")
    near = [cvxpy.abs(x - x.value) <= 0.1 for x in reference.variables()]
    relaxed = cvxpy.Problem(cvxpy.Minimize(lagrangian), near)
    solved = clarabel(relaxed, 1e-7).startswith("optimal")
    return solved and relaxed.solution.opt_val >= best - 0.1 * _DUAL_TOLERANCE * max(1, abs(best))


def disagreement(problem, reference):
    """How the solved `problem` differs from the solved `reference`; empty if it does not."""
    if problem.status != reference.status:
        return f"status {problem.status} ({problem.value:.8g}), not {reference.status}"
    if problem.status != "optimal":
        return ""
    best = reference.solution.opt_val
    if not abs(problem.value - best) <= TOLERANCE * max(1, abs(best)):
        return f"value {problem.value:.8g}, not {best:.8g}"
    ours, theirs = ([_flat_dual(c) for c in p.constraints] for p in (problem, reference))
    pairs = zip(ours, theirs, strict=True)
    close = all(np.allclose(a, b, _DUAL_TOLERANCE, _DUAL_TOLERANCE) for a, b in pairs)
    return "" if close or _are_multipliers(reference, ours) else f"duals {ours}, not {theirs}"


def check(seed, show=False, bridged=False):
    """The fault on one model and its re-solve: empty if none, None without a sound reference."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        reference, problem = build(cvxpy, seed), build(cvxpy if bridged else iadmm_model, seed)
        if show:
            print(problem)
        if not is_sound(reference):
            return None
        problem.solve("IADMM", verbose=show, time_limit=10)
        fault = disagreement(problem, reference)
        if fault or not problem.parameters():
            return fault
        for model in (reference, problem):
            move_parameters(model, seed)
        if not is_sound(reference):
            return ""
        problem.solve("IADMM", verbose=show, time_limit=10)
        fault = disagreement(problem, reference)
        return fault and f"{fault}, after its Parameters moved"


def run(seeds, wanted=None, show=False, bridged=False):
    sound = agreed = tried = 0
    for seed in seeds:
        started = time.perf_counter()
        try:
            fault = check(seed, show, bridged)
        except Exception as error:
            if show:
                raise
            fault = f"{type(error).__name__}: {error}"
        if fault:
            print(f"seed {seed}: {fault} ({time.perf_counter() - started:.1f} s)", flush=True)
        tried, sound, agreed = tried + 1, sound + (fault is not None), agreed + (fault == "")
        if sound == wanted:
            break
    print(f"{agreed} of {sound} agree (target: all); {tried - sound} had no sound reference")


def main(quick: bool = False) -> None:
    for bridged in (False, True):
        run(itertools.count(), 100 if quick else 1000, bridged=bridged)


def seeds_of(text):
    first, _, last = text.partition("-")
    return range(int(first), int(last or first) + 1)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("seeds", nargs="*", type=seeds_of)
    parser.add_argument("--show", action="store_true")
    parser.add_argument("--bridged", action="store_true")
    given = parser.parse_args()
    if given.seeds:
        run(itertools.chain(*given.seeds), show=given.show, bridged=given.bridged)
    else:
        main()


def random_model_fault(seed):
    """How the bridge differs from Clarabel on a model, or once its Parameters have moved: empty if
    it does not, and None without a sound reference."""
    fault = None
    with warnings.catch_warnings(action="ignore"):
        pair = problem, reference = [build(cvxpy, seed) for _ in range(2)]
        for _ in range(2 if problem.parameters() else 1):
            if fault or not is_sound(reference):
                break
            problem.solve(method="iadmm", time_limit=10)
            fault = disagreement(problem, reference)
            for model in pair:
                move_parameters(model, seed)
    return fault
