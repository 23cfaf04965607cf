"""The members of a family in turn, each from the active set of the last, in one compiled call."""

from __future__ import annotations

from typing import Any

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Ints2,
    Out,
    Out2,
    OutInts,
    OutMask,
    Real,
    View2,
    check_signals,
)
from cython.cimports.iadmm_backends.functions.tables import slopes_at
from cython.cimports.iadmm_backends.methods.newton.basis import Basis, clear, move_to_pieces
from cython.cimports.iadmm_backends.methods.newton.pivoting import (
    newton_step,
    pivot_in_place,
    pull_at,
)
from cython.cimports.iadmm_backends.problem.exact import OBJECTIVE, Instance
from cython.cimports.libc.math import INFINITY

from iadmm_backends.problem.exact import Plain
from iadmm_backends.problem.family import Optima

_LINEAR_STEPS = 4  # one solve, and its refinements
_REFINED = 1e-9  # the last of those, over the first
_ENTRIES_PER_POLL = 1e6  # of the members' matrices and inverses, between two looks for Ctrl-C


class _Members:
    """`data` holds the `arrays` of a `Family`."""

    def __init__(self, first: Plain, data: Any) -> None:
        self.p, self.values, self.entries = Instance(first), np.ascontiguousarray(data[0]), 0.0
        self.ridge, self.center, self.q, self.r, self.b, self.h, self.constant = data[1:]

    def select(self, k: Int, room: Int) -> cython.int:
        """Make `p` that member."""
        self.p.A.values = self.values[k % len(self.values)]
        self.p.ridge = self.ridge[k % len(self.ridge)]
        self.p.center = self.center[k % len(self.center)]
        self.p.q, self.p.b = self.q[k % len(self.q)], self.b[k % len(self.b)]
        self.p.r, self.p.h = self.r[k % len(self.r)], self.h[k % len(self.h)]
        self.p.constant = self.constant[k % len(self.constant)]
        self.entries += len(self.p.A.values) + len(self.p.P.values) + room * room
        if self.entries > _ENTRIES_PER_POLL:
            self.entries = check_signals()
        return 0


def in_turn(
    first: Plain, data: Any, is_new: Bool, basis: Basis, start: Any, tol: float, found: Optima
) -> int:
    """How many it solved before the first that it could not, from the `x`, `y` and pull at the
    `start`. If the Newton matrix `is_new` for each, it is bordered anew."""
    members: _Members = _Members(first, data)
    x: Out = start[0]
    y: Out = start[1]
    pull: Out = start[2]
    xs: Out2 = found.x
    ys: Out2 = found.y
    ws: Out2 = found.w
    objective: Out = found.objective
    steps: OutInts = found.steps
    figures: Out = np.empty(4)
    shares: Out = np.empty(len(basis.pieces))
    wanted: OutInts = np.empty(len(basis.pieces), np.intp)
    p, k = members.p, 0
    with cython.nogil:
        while k < len(steps):
            members.select(k, basis.room)
            if is_new:
                clear(basis)
                if not move_to_pieces(p, basis):
                    break
            steps[k] = pivot_in_place(p, basis, x, y, pull, tol, figures, shares, wanted)
            if not steps[k]:
                break
            objective[k] = figures[OBJECTIVE]
            for j in range(len(x)):
                low, high = slopes_at(p.r, j, x[j])
                xs[k, j], ws[k, j] = x[j], min(max(pull[j], low), high)
            for i in range(len(y)):
                ys[k, i] = y[i]
            k += 1
    return k


@cython.locals(longest=Real, length=Real)
def on_pieces(
    first: Plain, data: Any, is_new: Bool, basis: Basis, pieces: Ints2, units: View2, found: Any
) -> None:
    """For each member that `is_sure`, the stationary point on its `pieces`. One whose Newton
    matrix is singular, or nearly so, is no longer sure. `units` are the unknowns', by number."""
    members: _Members = _Members(first, data)
    xs: Out2 = found[0]
    ys: Out2 = found[1]
    ws: Out2 = found[2]
    is_sure: OutMask = found[3]
    p, n, size = members.p, xs.shape[1], pieces.shape[1]
    with cython.nogil:
        for k in range(len(is_sure)):
            if not is_sure[k]:
                continue
            members.select(k, basis.room)
            x, y, own = xs[k], ys[k], units[k % len(units)]
            for number in range(size):
                basis.pieces[number] = pieces[k, number]
            if is_new:
                clear(basis)
            is_sure[k], longest = False, 0.0
            for step in range(_LINEAR_STEPS if move_to_pieces(p, basis) else 0):
                newton_step(p, basis, x, y, step > 0)
                length = 0.0
                for place in range(basis.order[basis.room]):
                    length += abs(basis.image[place]) / own[basis.order[place]]
                longest = max(longest, length)
                if length <= _REFINED * longest < INFINITY:
                    is_sure[k] = True
                    break
            if not is_sure[k]:
                clear(basis)
            for j in range(n):
                ws[k, j] = pull_at(p, j, x, y)
