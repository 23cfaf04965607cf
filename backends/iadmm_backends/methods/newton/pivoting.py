"""A whole re-solve of a piecewise problem in compiled code, by block principal pivoting.

Each step solves the quadratic problem of the present pieces, and moves the entries that then leave
theirs. Where that stops helping, one entry moves at a time (Judice and Pires' rule).
"""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Flat,
    Int,
    Ints,
    Out,
    OutInts,
    Real,
    View,
    View2,
)
from cython.cimports.iadmm_backends.functions.table_rows import (
    KINK,
    LEFT,
    LOWER,
    RIDGE,
    RIGHT,
    UPPER,
)
from cython.cimports.iadmm_backends.functions.tables import slopes_at
from cython.cimports.iadmm_backends.methods.newton.basis import Basis, is_unknown, multiply, toggle
from cython.cimports.iadmm_backends.problem.exact import Instance, is_exact, screened_pull
from cython.cimports.libc.math import INFINITY, NAN

from iadmm_backends.problem.exact import Plain

_MOST_STEPS = MOST_STEPS = 60
_SETBACKS, _REFINEMENTS = 4, 4
_NEAR = 0.15  # of the range of slopes at a kink: a variable with less room is watched at each step
_MARGIN = 2e-15  # by which a multiplier or a row must leave its piece, as a share of its size
_NOISE = 1e-9  # of a refinement's largest entry: what it leaves below this stands for zero


def _valid(table: View2, i: Int, piece: Int) -> Int:
    """The piece, or its neighbour if the new table no longer has it."""
    kink, lower, upper = table[KINK, i], table[LOWER, i], table[UPPER, i]
    if lower == upper:
        return LOWER
    if piece in (LOWER, UPPER) and abs(table[piece, i]) < INFINITY:
        return piece
    if piece == KINK and (kink <= lower or kink >= upper):
        return LOWER if kink <= lower else UPPER
    if table[LEFT, i] == table[RIGHT, i] or kink <= lower:
        return RIGHT
    return LEFT if kink >= upper or piece == LOWER else RIGHT if piece == UPPER else piece


@cython.locals(crossed=Bool)
def _next(table: View2, i: Int, piece: Int, z: float, slope: float) -> tuple[Int, float]:
    """Where an entry belongs and, if it is to be released, by what share its slope is too large."""
    kink, lower, upper = table[KINK, i], table[LOWER, i], table[UPPER, i]
    if piece in (LEFT, RIGHT):
        margin = _MARGIN * abs(z) if slope != slope else 0.0
        crossed = z < kink - margin if piece == RIGHT else z > kink + margin
        if crossed and table[LEFT, i] < table[RIGHT, i] and lower < kink < upper:
            return KINK, 0.0
        return LOWER if z < lower - margin else UPPER if z > upper + margin else piece, 0.0
    at = table[piece, i]
    low, high = slopes_at(table, i, at)
    if slope - high > _MARGIN * abs(slope):
        piece, excess = RIGHT if at >= kink else LEFT, slope - high
    elif low - slope > _MARGIN * abs(slope):
        piece, excess = LEFT if at <= kink else RIGHT, low - slope
    else:
        return piece, 0.0
    return _valid(table, i, piece), excess / max(abs(slope), excess)


def _gradient(p: Instance, j: Int, x: Flat) -> float:
    return p.ridge[j] * (x[j] - p.center[j]) + p.q[j] + p.P.dot(j, p.offset)


def pull_at(p: Instance, j: Int, x: Flat, y: Flat) -> float:
    return -_gradient(p, j, x) - p.A.dot(j, y)


@cython.locals(noise=Real)
def newton_step(p: Instance, basis: Basis, x: Out, y: Out, refines: Bool) -> None:
    """One step on the present pieces, which sets `p.Ax` and `p.offset`, and leaves its move in
    `basis.image`. A refinement goes on from `y`, whose digits a new one would lose."""
    n, m, count = len(x), len(y), basis.order[basis.room]
    for i in range(m):
        p.image[i] = 0.0
        p.Ax[i] = 0.0
    for j in range(n):
        if basis.places[j] < 0:
            x[j] = p.r[basis.pieces[j], j]
        p.offset[j] = x[j] - p.anchor[j]
        if x[j] != 0.0:
            p.A.add(j, x[j], p.Ax)
    for i in range(0 if refines else m):
        if basis.places[n + i] < 0:
            y[i] = p.h[basis.pieces[n + i], i] + p.h[RIDGE, i] * (p.Ax[i] + p.b[i] - p.h[KINK, i])
    for k in range(count):
        j = basis.order[k]
        if j < n:
            basis.column[k] = pull_at(p, j, x, y) - (
                p.r[basis.pieces[j], j] + p.r[RIDGE, j] * (x[j] - p.r[KINK, j])
            )
        else:
            basis.column[k] = p.h[basis.pieces[j], j - n] - (p.Ax[j - n] + p.b[j - n])
    multiply(basis.inverse, count, basis.column, basis.image)
    noise = 0.0
    for k in range(count if refines else 0):
        noise = max(noise, _NOISE * abs(basis.image[k]))
    for k in range(count):
        j = basis.order[k]
        if j < n:
            x[j] = x[j] + basis.image[k] if abs(x[j] + basis.image[k]) >= noise else 0.0
            p.offset[j] = x[j] - p.anchor[j]
            p.A.add(j, basis.image[k], p.image)
        else:
            y[j - n] = y[j - n] + basis.image[k] if abs(y[j - n] + basis.image[k]) >= noise else 0.0
    for i in range(m):
        p.Ax[i] += p.image[i]
        y[i] += p.h[RIDGE, i] * p.image[i]


def _choose(
    p: Instance,
    basis: Basis,
    x: Flat,
    y: Flat,
    pull: Out,
    shares: Out,
    wanted: OutInts,
    is_fresh: Bool,
) -> Int:
    """Set the `wanted` pieces and the releases' `shares`. Returns how many move."""
    n = len(x)
    moves: Int = 0
    p.coarse.load(y)
    for j in range(n):
        piece = wanted[j] = basis.pieces[j]
        if basis.places[j] < 0 and not is_fresh:
            low, high = p.r[LEFT, j], p.r[RIGHT, j]
            if piece != KINK:
                low, high = slopes_at(p.r, j, x[j])
            if min(pull[j] - low, high - pull[j]) > _NEAR * (p.r[RIGHT, j] - p.r[LEFT, j]) > 0:
                continue
            gradient = _gradient(p, j, x)
            pull[j] = screened_pull(p, j, y, gradient, low, high)
        wanted[j], shares[j] = _next(p.r, j, piece, x[j], pull[j] if basis.places[j] < 0 else 0.0)
        moves += wanted[j] != piece
    for i in range(len(y)):
        piece, slope = basis.pieces[n + i], y[i] if basis.places[n + i] >= 0 else NAN
        wanted[n + i], shares[n + i] = _next(p.h, i, piece, p.Ax[i] + p.b[i], slope)
        moves += wanted[n + i] != piece
    return moves


def _ration(pieces: Ints, wanted: OutInts, shares: View, most: Int) -> None:
    """Keep about so many of the releases, the strongest. Far too many would overshoot."""
    least, top = 0.0, 0.0
    for _ in range(6):
        count = 0
        for k in range(len(pieces)):
            if wanted[k] != pieces[k] and shares[k] > 0:
                if shares[k] < least:
                    wanted[k] = pieces[k]
                else:
                    count, top = count + 1, max(top, shares[k])
        if count <= most:
            return
        least += 0.3 * (top - least)


def _move(p: Instance, basis: Basis, wanted: Ints, is_single: Bool) -> Int:
    """Holds, then releases, then the holds that had to wait for those. Returns how many moved."""
    n, moved = len(p.q), 0
    for turn in range(3):
        for k in range(len(wanted) - 1, -1, -1):
            if wanted[k] == basis.pieces[k]:
                continue
            if not is_single and (wanted[k] in (LEFT, RIGHT)) != (turn == 1):
                continue
            if is_unknown(wanted[k], k, n) == (basis.places[k] >= 0) or toggle(p, basis, k):
                basis.pieces[k], moved = wanted[k], moved + 1
                if is_single:
                    return moved
    return moved


def pivot_in_place(
    p: Instance,
    basis: Basis,
    x: Out,
    y: Out,
    pull: Out,
    tol: float,
    figures: Out,
    shares: Out,
    wanted: OutInts,
) -> Int:
    """The steps to a point that `is_exact`, or zero. `shares` and `wanted` are room."""
    n, size = len(x), len(x) + len(y)
    for k in range(size):
        wanted[k] = (
            _valid(p.r, k, basis.pieces[k]) if k < n else _valid(p.h, k - n, basis.pieces[k])
        )
    _move(p, basis, wanted, False)
    for k in range(size):
        if wanted[k] != basis.pieces[k]:
            return 0
    fewest, setbacks, refinements = size + 1, 0, 0
    for step in range(1, _MOST_STEPS):
        newton_step(p, basis, x, y, refinements > 0)
        moves = _choose(p, basis, x, y, pull, shares, wanted, False)
        if not moves and refinements:
            if is_exact(p, x, y, tol, pull, figures):
                return step
            moves, fewest = _choose(p, basis, x, y, pull, shares, wanted, True), size + 1
        refinements = 0 if moves else refinements + 1
        if refinements > _REFINEMENTS:
            return 0
        if moves:
            fewest, setbacks = min(moves, fewest), 0 if moves < fewest else setbacks + 1
            if setbacks <= _SETBACKS:
                _ration(
                    basis.pieces, wanted, shares, (4 + basis.order[basis.room] // 3) >> setbacks
                )
            if not _move(p, basis, wanted, setbacks > _SETBACKS):
                return 0
    return 0


def pivot(plain: Plain, basis: Basis, x: Out, y: Out, pull: Out, tol: float, figures: Out) -> int:
    p: Instance = Instance(plain)
    shares: Out = np.empty(len(basis.pieces))
    wanted: OutInts = np.empty(len(basis.pieces), np.intp)
    with cython.nogil:
        steps = pivot_in_place(p, basis, x, y, pull, tol, figures, shares, wanted)
    return steps
