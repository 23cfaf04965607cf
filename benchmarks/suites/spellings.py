"""One model, written in several ways

Each model of `problems/spellings.py` is written as its users might: with a matrix, a flat vector or
a loop, factored or multiplied out, with a helper variable or without, and natively or through the
CVXPY bridge. The figure is the time of `solve()` for the slowest spelling over that for the
fastest. It includes the lowering, but not the time that Python takes to build the expressions.

A loop pays for the lowering of each of its terms, which shows where the solve itself is short. A
Gram matrix that the user has multiplied out is not factored again, and its product is not timed.
"""

import math
from functools import partial

from benchmarks.rows import Figure
from benchmarks.timing import processor_time
from problems.spellings import BRIDGE, MODELS, written

ROUNDS = 5  # of which the best counts


def warm_up():
    written("lasso", BRIDGE, 0.1)[1]()


def timed(name, spelling, size):
    """The seconds, and the optimal value."""
    found, solve = written(name, spelling, size)
    started = processor_time()
    value = solve()
    seconds = processor_time() - started
    if found.problem.status != "optimal":
        raise RuntimeError(f"{spelling} is {found.problem.status}")
    return seconds, value


def slowest_over_fastest(name, size):
    """The spellings take turns, so that a change in the machine's load reaches them all."""
    spellings = MODELS[name].spellings
    rounds = [{how: timed(name, how, size) for how in spellings} for _ in range(ROUNDS)]
    found = {how: min(own[how] for own in rounds) for how in spellings}
    fastest, *_, slowest = sorted(found, key=found.get)
    for how, (_, value) in found.items():
        if not math.isclose(value, found[fastest][1], rel_tol=1e-5):
            raise RuntimeError(f"{how} and {fastest} disagree")
    short, long = found[fastest][0], found[slowest][0]
    return long / short, f"{slowest}: {1e3 * long:.0f} ms; {fastest}: {1e3 * short:.0f} ms"


def rows(quick):
    for name in MODELS:
        job = partial(slowest_over_fastest, name, 0.1 if quick else 1)
        yield Figure(name.replace("_", " "), job, at_most=2)
