"""The oracle of `f + g`, for the pairs whose sum has a prox that is cheap and exact."""

from __future__ import annotations

import math

import numpy as np

from iadmm_backends.core.arrays import spread
from iadmm_backends.functions.balls import Ball1, Ball2
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.ordered import OrderedWeights
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.sorted_l1 import SortedL1
from iadmm_backends.functions.sum_squares import SumSquares
from iadmm_backends.functions.summed import Summed
from iadmm_backends.functions.total_variation import TotalVariation

BLIND_TO_SIGNS = (Norm2, SortedL1, SumSquares, Ball1, Ball2)
"""Their prox keeps each zero and flips no sign, so a kink or a bound at zero can go first."""
SET_BY_ORDER = (TotalVariation, OrderedWeights)
"""Their subgradients depend on the order of the entries alone, and grow with ties. So one
increasing map of all the entries can go second."""


def joint(f: Oracle, g: Oracle) -> Oracle | None:
    """The sum of two oracles on the same entries, or None if it has no easy prox or no domain."""
    if f.size != g.size:
        raise ValueError(f"oracles of {f.size} and {g.size} entries cannot be added")
    if isinstance(g, Piecewise):
        return _with_piece(f, g)
    return _with_piece(g, f) if isinstance(f, Piecewise) else None


def _with_piece(f: Oracle, piece: Piecewise) -> Oracle | None:
    if isinstance(f, Piecewise):
        return _merged(f, piece)
    if isinstance(f, Summed):
        merged = _merged(f.piece, piece)
        return merged and _with_piece(f.f, merged)

    core, seen = f, piece  # the piece as it looks in the core's own variable
    if isinstance(f, Transformed) and isinstance(f.inner, BLIND_TO_SIGNS + SET_BY_ORDER):
        core, seen = f.inner, _in_argument(piece, f)
    if isinstance(core, BLIND_TO_SIGNS) and _is_homogeneous(seen):
        return Summed(f, piece, piece_first=True)
    if isinstance(core, SET_BY_ORDER) and not isinstance(core, SortedL1):
        table = seen.table.reshape(6, f.groups, f.width)
        if (table == table[:, :, :1]).all():
            return Summed(f, piece)
    if f.width == 1 and piece.is_indicator:
        clipped = Summed(f, piece)
        if np.isfinite(f.values(piece.clip(np.ones(f.size)))).all():  # spares most a root search
            return clipped
        meets = np.isfinite(clipped.values(clipped.prox(np.zeros(f.size), 1.0))).all()
        return clipped if meets else None
    return None


def _merged(f: Piecewise, g: Piecewise) -> Piecewise | None:
    f_flat, g_flat = ((h.ridge == 0) & (h.left == 0) & (h.right == 0) for h in (f, g))
    lower, upper = np.maximum(f.lower, g.lower), np.minimum(f.upper, g.upper)
    if (lower > upper).any() or not (f_flat | g_flat | (f.kink == g.kink)).all():
        return None
    return Piecewise.of(
        f.size,
        ridge=f.ridge + g.ridge,
        kink=np.where(f_flat, g.kink, f.kink),
        left=f.left + g.left,
        right=f.right + g.right,
        lower=lower,
        upper=upper,
    )


def _in_argument(piece: Piecewise, f: Transformed) -> Piecewise:
    """The piece as a function of `stretch * v + shift`."""
    apex = spread(-f.shift / f.stretch, f.size)
    centred = piece.transformed(1.0, 1.0, apex).transformed(1.0, 1.0 / f.stretch)
    # Where there is no kink, its place means nothing.
    straight = (centred.ridge == 0) & (centred.left == centred.right)
    table = centred.table.copy()
    Piecewise(table).kink[straight] = 0.0
    return Piecewise(table)


def _is_homogeneous(piece: Piecewise) -> bool:
    """Whether each kink and each bound is at zero, and there is no ridge."""
    lower_fits = (piece.lower == 0) | (piece.lower == -math.inf)
    upper_fits = (piece.upper == 0) | (piece.upper == math.inf)
    kink_fits = (piece.kink == 0) | (piece.left == piece.right)
    return bool((lower_fits & upper_fits & kink_fits & (piece.ridge == 0)).all())
