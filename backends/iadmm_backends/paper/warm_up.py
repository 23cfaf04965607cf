"""Short outer steps to open PPPM, between which the penalty jumps.

The paper's interval lets a penalty rise only slowly under a small `sigma`. There are finitely many
of these steps, so PPPM's guarantee holds from the point where they end.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from iadmm_backends.paper import penalty
from iadmm_backends.paper.iadmm import iadmm
from iadmm_backends.paper.pppm import FIRST_SIGMA, SIGMA_FLOOR, DualResidual, Inner, pppm
from iadmm_backends.paper.residuals import with_proximal_term
from iadmm_backends.paper.split import Iterate, Split

# The iterations of each outer step, and the ratio of the primal residual to the dual one that the
# next penalty aims at. A low penalty travels along flat directions, and a higher one then settles.
# More rounds would slow the long tail of a degenerate problem, where the paper's rule is better.
_SCHEDULE = ([(4, 8.0)] * 25 + [(8, 0.5)] * 15) * 2
_LARGEST_JUMP = _SHRINK = 4.0  # of the penalty, and of sigma; more only costs Newton steps
_LEAST_BETA, _MOST_BETA = 1e-8, 1e8


def warmed_up_pppm(
    split: Split,
    start: Iterate,
    inner: Inner = iadmm,
    original_residual: DualResidual = with_proximal_term,
) -> Iterator[Iterate]:
    """PPPM with the adaptive rule, for a z-step that takes a new penalty at no cost."""
    sigma = FIRST_SIGMA
    for length, aim in _SCHEDULE:
        subproblem = replace(split, g=split.g.with_proximal_term(sigma, start.z))
        for iterate in islice(inner(subproblem, start, penalty.adaptive), length):
            dual = original_residual(split, iterate, sigma * (iterate.z - start.z))
            yield replace(iterate, dual_residual=dual, sigma=sigma)
        imbalance = (iterate.primal_residual + 1e-16) / (aim * dual + 1e-16)
        beta = iterate.beta * min(max(imbalance**0.5, 1 / _LARGEST_JUMP), _LARGEST_JUMP)
        beta = min(max(beta, min(_LEAST_BETA, iterate.beta)), max(_MOST_BETA, iterate.beta))
        start, sigma = replace(iterate, beta=beta, event="outer"), max(sigma / _SHRINK, SIGMA_FLOOR)
    yield from pppm(split, start, penalty.adaptive, sigma, inner, original_residual)
