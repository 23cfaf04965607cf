"""The terms of a sum that have second-order models: smooth losses, and bounds on such losses."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.balls import Ball2
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.sum_squares import SumSquares

_NARROWEST_BOUND = 30  # entries; a narrower constraint is cheaper to keep than to approximate
_MOST_BOUNDS = 20  # each takes a product with the whole matrix in every round


class SmoothTerm(NamedTuple):
    """The loss `f(v[entries])`. With a `limit`, the constraint `f <= limit + sign * v[level]`."""

    entries: Index
    f: Oracle
    limit: float | None = None
    level: Index = np.empty(0, np.intp)
    sign: Vector = np.empty(0)


def smooth_terms(h: Separable) -> list[SmoothTerm]:
    """Those outside the table of piecewise functions."""
    terms = []
    for entries, f in h.others:
        if f.is_smooth_inside:
            terms.append(SmoothTerm(entries, f))
        elif f.is_indicator and f.width >= _NARROWEST_BOUND and f.groups <= _MOST_BOUNDS:
            groups = f.rows(np.arange(f.size))
            bounds = (_as_bound(entries[group], f.take(group)) for group in groups)
            terms += filter(None, bounds)
    return terms


def _as_bound(entries: Index, f: Oracle) -> SmoothTerm | None:
    if isinstance(f, Epigraph) and f.inner.is_smooth_inside:
        return SmoothTerm(entries[:-1], f.inner, float(f.offset[0]), entries[-1:], f.sign)
    f = f if isinstance(f, Transformed) else Transformed(f, 1.0, 1.0, 0.0)
    if isinstance(f.inner, Ball2) and (radius := float(f.inner.radius[0])):
        squares = SumSquares(1, f.width).transformed(1.0, f.stretch / radius, f.shift / radius)
        return SmoothTerm(entries, squares, 1.0)
    return None
