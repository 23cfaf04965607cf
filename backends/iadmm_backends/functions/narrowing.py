"""A function of one wide group that ignores the order of its entries, with most of them at zero.

What is left is a function of the same kind, on fewer entries.
"""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, pick
from iadmm_backends.functions.balls import Ball1, Simplex
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.sorted_l1 import SortedL1
from iadmm_backends.functions.summed import Summed


def can_narrow(f: Oracle) -> bool:
    """Whether `f` is such a function, and its prox sets entries to zero one by one."""
    if isinstance(f, Transformed):
        return not np.any(f.shift) and can_narrow(f.inner)
    if isinstance(f, Summed):
        return f.piece_first and can_narrow(f.f) and not f.piece.values(np.zeros(f.size)).any()
    return f.groups == 1 and isinstance(f, SortedL1 | Ball1 | Simplex)


def narrowed(f: Oracle, entries: Index) -> Oracle:
    """`f` of these entries, where the others are zero."""
    if isinstance(f, Transformed):
        weight, stretch = pick(f.weight, entries), pick(f.stretch, entries)
        return Transformed(narrowed(f.inner, entries), weight, stretch, 0.0)
    if isinstance(f, Summed):
        return Summed(narrowed(f.f, entries), f.piece.take(entries), piece_first=True)
    if isinstance(f, SortedL1):
        return SortedL1(1, entries.size, f.scale * f.weights[::-1][: entries.size])
    assert isinstance(f, Ball1 | Simplex)
    return type(f)(1, entries.size, f.radius)


def priorities(f: Oracle, descent: Vector) -> Vector:
    """What decides the order in which entries leave zero along this direction."""
    if isinstance(f, Transformed):
        return priorities(f.inner, descent * np.sign(f.stretch))
    if isinstance(f, Summed):
        return priorities(f.f, f.piece.prox(descent, 1.0))
    return descent if isinstance(f, Simplex) else np.abs(descent)
