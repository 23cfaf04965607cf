"""PPPM: Algorithm 2 and section 5.3 of Tang and Toh, for when neither block is strongly convex."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace

from iadmm_backends.core.arrays import Vector
from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.residuals import with_proximal_term
from iadmm_backends.paper.split import Iterate, Split

FIRST_SIGMA, SIGMA_FLOOR = 0.5, 1e-6
ETA = 4.0  # the paper leaves it open; with 2, a small first penalty doubles the count of steps
AHEAD = 3.0  # the paper has 10, and then polishes subproblems that are about to be replaced

Inner = Callable[[Split, Iterate, penalty.Rule], Iterator[Iterate]]
DualResidual = Callable[[Split, Iterate, Vector], float]


def pppm(
    split: Split,
    start: Iterate,
    rule: penalty.Rule = penalty.adaptive,
    sigma: float = FIRST_SIGMA,
    inner: Inner = iadmm,
    original_residual: DualResidual = with_proximal_term,
) -> Iterator[Iterate]:
    """Yield the inner iterates without end; their residuals are those of the original problem.

    Outer step `k` runs IADMM on `f(y) + g(z) + sigma_k/2 |z - z_k|^2`. The `sigma_k` never rise:
    the proof of the paper's theorem needs that, though its statement says the reverse.
    """
    for k in itertools.count(1):
        center = start.z
        subproblem = replace(split, g=split.g.with_proximal_term(sigma, center))
        rises, beta = 0, start.beta
        for iterate in inner(subproblem, start, rule):
            rises, beta = (rises + 1 if iterate.beta > beta else 0), iterate.beta

            primal, inner_dual = iterate.primal_residual, iterate.dual_residual
            dual = original_residual(split, iterate, sigma * (iterate.z - center))
            yield replace(iterate, dual_residual=dual, sigma=sigma)

            if primal < dual / AHEAD and max(primal, inner_dual) < 1 / (10 * k**3):
                break

        # A penalty that was still rising is too small, and between outer steps it may jump.
        start = replace(iterate, beta=ETA * beta if rises >= 3 else beta, event="outer")
        sigma = max(sigma / 2, min(sigma, SIGMA_FLOOR))
