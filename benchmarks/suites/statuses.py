"""Statuses and agreement

The hard models are those of `problems/hard_models.py`: each is a plain model in disguise, or has a
closed form. An answer is false when its status is wrong, or its objective or a constraint is off by
over 1e-4. Both solvers have their defaults. We test against these families, so they show less about
other kinds of model. Some of the far polynomials need more digits than a double holds.

The random models nest all atoms and cones, real and complex. Where Clarabel gives a sound
reference, we compare the status, the value to 1e-5 and the duals, also after the Parameters move.
Derivatives are compared with central differences, and integer models with enumeration.
`python -m problems.random_models 7 --show` prints the model of one seed and solves it.
"""

import itertools
from collections import Counter
from functools import partial

import cvxpy

import iadmm_model as im
from benchmarks.rows import Figure
from problems import hard_models, random_derivatives, random_integers, random_models

TIMED = False
LIMIT = 600


def _outcomes(cp, seeds, **options):
    cases = itertools.product(hard_models.FAMILIES, seeds)
    return [(family, hard_models.outcome(cp, family, seed, **options)) for family, seed in cases]


def false_answers(seeds):
    ours = _outcomes(im, seeds)
    own = Counter(word for _, word in ours)
    peer = Counter(word for _, word in _outcomes(cvxpy, seeds, solver="CLARABEL"))
    missed = Counter(family for family, word in ours if word != "right")
    which = ", ".join(f"{count} `{family}`" for family, count in missed.items())
    remark = f"We get {own['right']:,} right" + f" (all but {which})" * bool(which)
    return own[
        "false"
    ], f"{remark}; Clarabel gets {peer['right']:,} right and {peer['false']:,} false"


def disagreements(check, count):
    """`check(seed)` is empty if we agree, and None without a sound reference."""

    def fault(seed):
        try:
            return check(seed)
        except Exception as error:
            return type(error).__name__

    sound = ((seed, found) for seed in itertools.count() if (found := fault(seed)) is not None)
    faults = [f"Seed {seed}: {found}" for seed, found in itertools.islice(sound, count) if found]
    return len(faults), ". ".join(faults[:5])


def rows(quick):
    seeds = range(2 if quick else 100)
    name = f"false answers on {len(seeds) * len(hard_models.FAMILIES):,} badly scaled models"
    yield Figure(name, partial(false_answers, seeds), at_most=0, limit=LIMIT)
    for name, check, count in (
        ("random models", random_models.check, 500),
        ("random models through the bridge", partial(random_models.check, bridged=True), 200),
        ("derivatives of random models", random_derivatives.check, 100),
        ("random integer models", random_integers.fault, 132),
    ):
        count //= 25 if quick else 1
        job = partial(disagreements, check, count)
        yield Figure(f"disagreements on {count} {name}", job, at_most=0, limit=LIMIT)
