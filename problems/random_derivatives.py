"""Derivatives of random DCP models against central differences of Clarabel's tight solutions.

`python -m problems.random_derivatives` runs until 300 models had a sound reference. With seeds
or ranges, as in `7 20-40`, it runs just those.
"""

import itertools
import sys
import warnings

import cvxpy
import numpy as np

import iadmm_model
from problems import random_models

TOLERANCE = 2e-3  # of the largest change: what differences of an interior-point method can show
_STEPS = (4e-3, 1e-3)


def build(cp, seed):
    """A random model with many Parameters, and a ridge that makes its solution unique."""
    problem = random_models.build(cp, seed, parameters=0.6)
    sign = 1 if isinstance(problem.objective, cp.Minimize) else -1
    ridge = sum(0.1 * cp.sum_squares(x) for x in problem.variables())
    return cp.Problem(cp.Minimize(sign * problem.objective.expr + ridge), problem.constraints)


def _flat(problem, attribute):
    return np.concatenate([np.ravel(getattr(x, attribute)) for x in _variables(problem)])


def _variables(problem):
    """In the order that they were made, since two may have one name."""
    return sorted(problem.variables(), key=lambda x: x.id)


def _sorted(by_name):
    return sorted(by_name.items(), key=lambda item: item[0])


def _differences(reference, deltas):
    """None unless two steps agree, as they do not across a kink or in the peer's noise."""
    parameters, found = reference.param_dict, []
    start = {name: p.value for name, p in parameters.items()}
    for step in _STEPS:
        ends = []
        for sign in (1, -1):
            for name, p in parameters.items():
                p.value = start[name] + sign * step * deltas[name]
            if random_models.clarabel(reference, 1e-11) not in ("optimal", "optimal_inaccurate"):
                return None
            ends.append(_flat(reference, "value"))
        found.append((ends[0] - ends[1]) / (2 * step))
    return found[1] if _distance(*found) < 0.25 * TOLERANCE else None


def _distance(a, b):
    return np.abs(a - b).max() / max(np.abs(b).max(), 0.1)


def _refutes(problem, reference, best):
    """Whether CVXPY itself finds our point feasible, and better than its own. It can be, since
    its perspective of several cones is not the function that it evaluates."""
    for theirs, ours in zip(_variables(reference), _variables(problem), strict=True):
        theirs.save_value(ours.value)
    if not reference.objective.value < best - random_models.TOLERANCE * max(1, abs(best)):
        return False
    return all(np.max(c.violation()) <= 1e-6 for c in reference.constraints)


def check(seed):
    """The fault on one model: empty if none, None without a sound reference."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reference, problem = build(cvxpy, seed), build(iadmm_model, seed)
        rng, parameters = np.random.default_rng(seed), _sorted(problem.param_dict)
        deltas = {name: p.value * rng.normal(size=p.shape) for name, p in parameters}
        if not (deltas and random_models.is_sound(reference)):
            return None
        best = reference.value
        if (expected := _differences(reference, deltas)) is None:
            return None
        problem.solve(requires_grad=True, time_limit=10)
        if problem.status != "optimal":
            return f"status {problem.status}"
        if _refutes(problem, build(cvxpy, seed), best):
            return None
        for name, p in parameters:
            p.delta = deltas[name]
        for x in problem.variables():
            x.gradient = rng.normal(size=x.shape)
        problem.derivative()
        problem.backward()
    told = [str(w.message)[:40] for w in caught if w.category is iadmm_model.DerivativeWarning]
    if (error := _distance(_flat(problem, "delta"), expected)) > TOLERANCE:
        return f"forward is off by {error:.1e} {told}"
    forward = _flat(problem, "delta") @ _flat(problem, "gradient")
    backward = sum(np.vdot(p.gradient, p.delta) for _, p in parameters)
    if not abs(forward - backward) <= 1e-6 * max(abs(forward), 1):
        return f"forward gives {forward:.8g}, and backward {backward:.8g} {told}"
    return f"a needless warning: {told}" if told else ""


def run(seeds, wanted=None):
    sound = agreed = 0
    for seed in seeds:
        if fault := check(seed):
            print(f"seed {seed}: {fault}", flush=True)
        sound, agreed = sound + (fault is not None), agreed + (fault == "")
        if sound == wanted:
            break
    print(f"{agreed} of {sound} agree")


def main(quick: bool = False) -> None:
    run(itertools.count(), 50 if quick else 300)


if __name__ == "__main__":
    if sys.argv[1:]:
        run(itertools.chain(*map(random_models.seeds_of, sys.argv[1:])))
    else:
        main()
