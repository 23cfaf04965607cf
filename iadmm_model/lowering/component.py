"""One independent part of a model, as a `Composite` with its solver."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.driver.by_parts import ByParts
from iadmm_backends.driver.solver import Solver
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.composite import Composite
from iadmm_model.expressions.expression import Expression
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.batches import Batch, batch_key
from iadmm_model.lowering.boxes import Boxes
from iadmm_model.lowering.columns import Columns
from iadmm_model.lowering.forms import Forms
from iadmm_model.lowering.linear import Linear, stacked
from iadmm_model.lowering.placement import Placement
from iadmm_model.lowering.quadratic import Quadratic
from iadmm_model.lowering.terms import COST, EQUALITY, INEQUALITY, QUADRATIC, Stack, Term


class Component:
    composite: Composite
    placement: Placement

    def __init__(self, terms: list[Term], leaves: list[Expression], forms: Forms) -> None:
        self.terms, self.columns = terms, Columns(leaves, forms)
        linear, quadratic = [], []
        alike: dict[Hashable, list[Term]] = {}
        for term in terms:
            if term.role in (INEQUALITY, EQUALITY):
                linear.append(term)
            elif term.role == QUADRATIC:
                quadratic.append(term)
            else:
                alike.setdefault(batch_key(term), []).append(term)
        self.boxes = Boxes(linear, self.columns) if linear else None
        self.quadratic = Quadratic(quadratic, self.columns, forms) if quadratic else None
        self.batches = [Batch(batch, self.columns) for batch in alike.values()]
        self.stacks: list[Stack] = [*self.batches, *filter(None, (self.boxes, self.quadratic))]
        on_rows = [b for b in self.batches if b.atom.width == 1 and b.linear.rows is not None]
        for k, batch in enumerate(on_rows):
            batch.twins = [other for other in on_rows[:k][:8] if batch.has_operands_of(other)]
        self._rows: tuple[list[tuple[Linear, bytes | None]], Operator] | None = None
        self._slopes: Vector | None = None
        self._solver: Solver | None = None
        self.by_parts = ByParts()

    @property
    def solver(self) -> Solver:
        self._solver = self._solver or Solver(self.composite)
        self._solver.update(self.composite)
        return self._solver

    def assemble(self, slopes: Vector, q: Vector, constant: float, changed: set[Form]) -> None:
        """`slopes` are the objective's, over all columns; `q` leaves out those that are weights."""
        moved = [stack for stack in self.stacks if stack.refresh(changed)] if changed else []
        kept = self._has_weights(slopes) and self.placement.following(moved)
        placement = self.placement = kept or self._placed(slopes)
        A = self.composite.A if kept else self._matrix(placement)
        self._slopes = slopes
        q, P, anchor = self.columns.pick(q), None, None
        if self.quadratic:
            self.quadratic.update(slopes)
            anchor, linear, at_zero = self.quadratic.centred()
            q, P, constant = q + linear, self.quadratic.P, constant + at_zero
        ridge, center, constant = placement.ridge, placement.center, constant + placement.constant
        r, b, h = placement.r, placement.b, placement.h
        self.composite = Composite(P, ridge, center, q, r, A, b, h, constant, anchor)

    def _has_weights(self, slopes: Vector) -> bool:
        """Whether the terms were last placed with the weights that these slopes give."""
        if (old := self._slopes) is None or old is slopes:
            return old is slopes
        slots = (batch.slots for batch in self.batches if batch.role == COST)
        return not any(np.count_nonzero(old[own] != slopes[own]) for own in slots)

    def _placed(self, slopes: Vector) -> Placement:
        placement = Placement(self.columns.width)
        waiting: list[tuple[int, int, Batch, Oracle, Vector | None]] = []
        for batch in self.batches:
            weights = batch.weights(slopes) if batch.role == COST else None
            ridge = batch.atom.is_square and batch.linear.rows is None and not placement.places
            if ridge and weights is not None and not self._splits_a_matrix(batch, weights):
                placement.add_ridge(batch, weights)
            else:
                oracle = batch.oracle()
                # Kinks on the variables give exact zeros, so they have the first claim.
                rank = 2 if weights is None else 0 if isinstance(oracle, Piecewise) else 1
                waiting.append((rank, len(waiting), batch, oracle, weights))
        waiting.sort()
        for entry in [entry for entry in waiting if _is_spectral_on_variables(entry[2])]:
            waiting.remove(entry)
            placement.add(*entry[2:])
        if self.boxes:
            # A projection pays when it leaves just a smooth loss, and so no constraint on rows.
            projects = not self.quadratic and all(
                batch.linear.rows is not None and oracle.smoothness < np.inf
                for _, _, batch, oracle, _ in waiting
            )

            placement.add_box(self.boxes, projects, not waiting)
        for _, _, batch, oracle, weights in waiting:
            placement.add(batch, oracle, weights)
        return placement

    def _splits_a_matrix(self, squares: Batch, weights: Vector) -> bool:
        """Whether they cover only some entries of a spectral function's variable. As a ridge they
        would then push it to the rows, and give no strong convexity for that."""
        matrices = [batch for batch in self.batches if _is_spectral_on_variables(batch)]
        if not matrices:
            return False
        covered = np.zeros(self.columns.width, bool)
        covered[squares.linear.columns[weights * squares.linear.values != 0]] = True
        groups = (covered[b.linear.columns].reshape(-1, b.oracle().width) for b in matrices)
        return any((rows.any(axis=1) & ~rows.all(axis=1)).any() for rows in groups)

    def _matrix(self, placement: Placement) -> Operator:
        """The same object as before, if the same rows were placed."""
        parts = [(rows.linear, rows.entries) for rows in placement.on_rows]
        key = [(linear, None if index is None else index.tobytes()) for linear, index in parts]
        if not (self._rows and self._rows[0] == key):
            taken = [linear if index is None else linear.take(index) for linear, index in parts]
            self._rows = key, stacked(taken).operator(self.columns.width)
        return self._rows[1]

    def places(self) -> dict[Term, tuple[str, ...]]:
        """Where each term went: some of "P", "ridge", "r" and "h"; none if it has no weight."""
        placement = self.placement
        masks: dict[Stack, dict[str, Vector]] = {stack: {} for stack in self.stacks}

        def mark(stack: Stack, place: str, entries: Vector | None = None) -> None:
            mask = masks[stack].setdefault(place, np.zeros(stack.size, bool))
            mask[... if entries is None else entries] = True

        for stack, place in placement.places.items():
            mark(stack, place)
        for part in placement.on_variables:
            mark(part.stack, "r", part.entries)
        for rows in placement.on_rows:
            if rows.stack is not self.boxes:
                mark(rows.stack, "h", rows.entries)
        if self.boxes and placement.box:
            mark(self.boxes, "r", placement.box.layout.slots < self.columns.width)
            place = "r" if placement.sets else "h"
            mark(self.boxes, place, placement.box.layout.slots > self.columns.width)
        if self.quadratic and self.quadratic.P:
            mark(self.quadratic, "P")
        return {
            term: tuple(place for place, mask in masks[stack].items() if mask[term.rows].any())
            for stack in self.stacks
            for term in stack.terms
        }


def _is_spectral_on_variables(batch: Batch) -> bool:
    return batch.atom.is_spectral and batch.linear.rows is None
