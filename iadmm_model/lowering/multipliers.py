"""From the back end's subgradients of `r` and `h` to those of each term."""

from __future__ import annotations

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from iadmm_backends.core.arrays import Vector, largest, spread
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.summed import Summed
from iadmm_backends.problem.results import INFEASIBLE, Solution
from iadmm_model.lowering.boxes import Box, Boxes
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.placement import OnVariables
from iadmm_model.lowering.substitution import Gradients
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
        """Exact for the terms of constraints. `with_costs` has those of the objective."""
        return self._by_term(dict(self.of_stacks))

    @cached_property
    def with_costs(self) -> dict[Term, Vector]:
        """Exact but for quadratic forms. Of terms that share their rows, the first has the sum."""
        placement, x = self.placement, self.solution.x
        if self.solution.status == INFEASIBLE:
            return self.of_terms
        found = {stack: own.copy() for stack, own in self.of_stacks.items()}
        if placement.squares:
            batch, linear, offset, weights = placement.squares
            found[batch] = 2.0 * weights * (linear.times(x) + offset)
        for stack, _, entries, at, oracle in placement.constants:
            v = spread(at, oracle.size)
            step = _NUDGE * (largest(v) or 1.0) ** 2 / (abs(oracle.value(v)) or 1.0)
            found[stack][entries] = (v - oracle.prox(v, step)) / step
        for part, share in _of_pieces(placement.on_variables, x, self._parted[1]):
            found[part.stack][part.entries] = share / part.stretch
        return self._by_term(found)

    def _by_term(self, found: dict[Stack, Vector]) -> dict[Term, Vector]:
        if self.boxes and self.placement.box:
            found[self.boxes] = _shared_evenly(found[self.boxes], self.boxes, self.placement.box)
        return {term: found[stack][term.rows] for stack in self.stacks for term in stack.terms}

    @property
    def of_stacks(self) -> dict[Stack, Vector]:
        return self._parted[0]

    @cached_property
    def _parted(self) -> tuple[dict[Stack, Vector], Vector]:
        """With what is left of `w` for the piecewise costs on the variables."""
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
            held = tabled
            if placement.on_variables and not is_proof:
                held = of_bounds(Piecewise(placement.table.copy()), x, tabled)
            found[self.boxes] = placement.box.shares(np.concatenate((held, [0.0], boxed)))
            tabled = tabled - held
        return found, tabled


class Duals:
    """The multiplier of each term of some components. It keeps no solver alive."""

    gradients: Gradients | None = None
    """In the helper variables, for the constraints that defined them."""

    def __init__(self, shares: list[Shares], with_costs: bool = False) -> None:
        self._shares, self._with_costs = shares, with_costs

    @cached_property
    def _of_terms(self) -> dict[Term, Vector]:
        tables = (own.with_costs if self._with_costs else own.of_terms for own in self._shares)
        return {term: part for table in tables for term, part in table.items()}

    def __call__(self, term: Term) -> Vector:
        found = self._of_terms.get(term)
        return np.zeros(term.operand.size) if found is None else found


def _of_pieces(
    parts: list[OnVariables], x: Vector, w: Vector
) -> Iterator[tuple[OnVariables, Vector]]:
    """A subgradient `w` of a sum of piecewise functions, as one of each. Those on one variable have
    their kinks in one place, and each takes the same share of its range of slopes."""
    pieces = [(part, part.own) for part in parts if isinstance(part.own, Piecewise)]
    lowest = [f.left + f.ridge * (x[part.columns] - f.kink) for part, f in pieces]
    excess, width = w.copy(), np.zeros(x.size)
    for (part, f), low in zip(pieces, lowest, strict=True):
        excess[part.columns] -= low
        width[part.columns] += f.right - f.left
    share = excess / np.where(width > 0, width, np.inf)
    for (part, f), low in zip(pieces, lowest, strict=True):
        yield part, low + share[part.columns] * (f.right - f.left)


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
    # A long step gives the same parts, and also for a point that has stopped just short.
    step = _LONG * max(largest(x), 1.0) / (largest(w) or 1.0)
    v = x + step * w
    if oracle.width == 1 and not oracle.piece_first:
        x = oracle.prox(v, step)  # where `w` is the slope, so that a far bound gets nothing
        rest = oracle.piece.nearest_subgradient(x, w - _nearest_subgradient(oracle.f, x, w))
        return w - rest, rest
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
