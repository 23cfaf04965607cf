"""How often a status is right or false on the hard models, beside Clarabel."""

from collections import Counter

import cvxpy

import iadmm_model as im
from benchmarks import report
from problems import hard_models
from problems.hard_models import outcome

SEEDS, QUICK_SEEDS = 200, 20
OUTCOMES = ("right", "false", "unsolved")


def main(quick=False):
    seeds = range(QUICK_SEEDS if quick else SEEDS)
    columns = [f"{side} {name}" for side in ("ours:", "Clarabel:") for name in OUTCOMES]
    report.header(f"Hard models, {len(seeds)} of each family", "family", *columns)
    totals = [Counter(), Counter()]
    for family in hard_models.FAMILIES:
        ours = Counter(outcome(im, family, seed) for seed in seeds)
        theirs = Counter(outcome(cvxpy, family, seed, solver="CLARABEL") for seed in seeds)
        report.row(family, *(side[name] for side in (ours, theirs) for name in OUTCOMES))
        totals = [totals[0] + ours, totals[1] + theirs]
    report.row("all", *(side[name] for side in totals for name in OUTCOMES))
