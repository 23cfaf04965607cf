"""From the back end's subgradients of `r` and `h` to those of each term."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Vector, largest, spread
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.summed import Summed
from iadmm_backends.problem.results import INFEASIBLE, Solution
from iadmm_model.lowering.boxes import Box, Boxes
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.terms import Stack, Term

_NUDGE, _LONG = 1e-8, 1e4
_SAME_BOUND = 1e-12  # relative: what rounding leaves between the two halves of symmetric data


class Shares:
    """Keeps the placement that was solved, since Parameters may change before anyone asks."""

    def __init__(self, component: Component, solution: Solution) -> None:
        self.placement, self.solution = component.placement, solution
        self.stacks, self.boxes = component.stacks, component.boxes

    @cached_property
    def of_terms(self) -> dict[Term, Vector]:
        """Exact for the terms of constraints; those of the objective are not needed."""
        found = dict(self.of_stacks)
        if self.boxes and self.placement.box:
            found[self.boxes] = _shared_evenly(found[self.boxes], self.boxes, self.placement.box)
        return {term: found[stack][term.rows] for stack in self.stacks for term in stack.terms}

    @cached_property
    def of_stacks(self) -> dict[Stack, Vector]:
        placement, solution = self.placement, self.solution
        found = {stack: np.zeros(stack.size) for stack in self.stacks}
        x, tabled, is_proof = solution.x, solution.w.copy(), solution.status == INFEASIBLE
        for part in placement.on_variables:
            if not isinstance(part.oracle, Piecewise):
                own, rest = solution.w[part.columns], np.zeros(part.columns.size)
                if isinstance(part.oracle, Summed):
                    own, rest = (
                        (own, own) if is_proof else _split(part.oracle, x[part.columns], own)
                    )
                found[part.stack][part.entries], tabled[part.columns] = own / part.stretch, rest
        start, boxed = 0, np.empty(0)
        for rows in placement.on_rows:
            y = solution.y[start : start + rows.oracle.size]
            start += y.size
            if rows.stack is self.boxes:
                boxed = y
            else:
                found[rows.stack][... if rows.entries is None else rows.entries] = y
        if self.boxes and placement.box:
            if placement.sets:
                tabled, boxed = placement.sets.multipliers(tabled)
            if not is_proof:
                tabled = of_bounds(Piecewise(placement.table.copy()), x, tabled)
            found[self.boxes] = placement.box.shares(np.concatenate((tabled, [0.0], boxed)))
        return found


class Duals:
    """The multiplier of each term of some components. It keeps no solver alive."""

    def __init__(self, shares: list[Shares]) -> None:
        self._shares = shares

    @cached_property
    def _of_terms(self) -> dict[Term, Vector]:
        return {term: part for shares in self._shares for term, part in shares.of_terms.items()}

    def __call__(self, term: Term) -> Vector:
        found = self._of_terms.get(term)
        return np.zeros(term.operand.size) if found is None else found


def _shared_evenly(shares: Vector, boxes: Boxes, box: Box) -> Vector:
    """Entries of one constraint that set the same bound share its multiplier, which `shares` gives
    to one of them. So a symmetric comparison has a symmetric dual value."""
    slots, scale, _, caps, floors = box.layout
    holders, held = np.full(box.lower.size, -1), np.flatnonzero(shares)
    holders[slots[held]] = held
    rows = np.flatnonzero(holders[slots] >= 0)
    if rows.size == held.size:
        return shares
    terms = np.arange(len(boxes.terms)).repeat([term.operand.size for term in boxes.terms])
    first = holders[slots[rows]]
    tied = np.isclose(box.edges[rows], box.edges[first], rtol=_SAME_BOUND, atol=0.0)
    for trait in (terms, caps, floors):
        tied &= trait[rows] == trait[first]
    rows, first, even = rows[tied], first[tied], shares.copy()
    even[rows] = shares[first] * scale[first] / scale[rows] / np.bincount(first)[first]
    return even


def of_bounds(piece: Piecewise, x: Vector, w: Vector) -> Vector:
    """The part of a subgradient `w` that only the bounds explain. It writes to `piece`."""
    # A point may stop just short of a kink, whose multiplier no farther bound should get.
    nearer = np.abs(x - piece.kink) <= np.minimum(x - piece.lower, piece.upper - x)
    x = np.where(nearer & (piece.ridge == 0), piece.kink, x)
    piece.lower[:], piece.upper[:] = -np.inf, np.inf
    return w - piece.nearest_subgradient(x, w)


def _split(oracle: Summed, x: Vector, w: Vector) -> tuple[Vector, Vector]:
    """A subgradient of a sum as one of its function plus one of its piece."""
    if oracle.width == 1 and not oracle.piece_first:
        own = _nearest_subgradient(oracle.f, x, w)
        return own, w - own
    # A long step gives the same parts, and also for a point that has stopped just short.
    step = _LONG * max(largest(x), 1.0) / (largest(w) or 1.0)
    v = x + step * w
    first = (v - (oracle.piece if oracle.piece_first else oracle.f).prox(v, step)) / step
    return (w - first, first) if oracle.piece_first else (first, w - first)


def _nearest_subgradient(f: Oracle, x: Vector, w: Vector) -> Vector:
    """Of an elementwise function at `x`, from proxes with steps that barely move."""
    if f.has_derivatives:
        return spread(f.derivatives(x)[0], x.size)
    reach, slope = _NUDGE * np.where(x == 0, largest(x) or 1.0, np.abs(x)), w
    for _ in range(3):  # the step that moves by `reach` depends on the slope that is sought
        size = np.abs(slope) + np.abs(w)
        step = reach / np.where(size > 0, size, 1.0)
        v = x + step * w
        slope = (v - f.prox(v, step)) / step
    return slope
