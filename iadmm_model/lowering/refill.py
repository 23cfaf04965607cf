"""The data of a piecewise `Composite` for many values of its Parameters, in the present placement.

Any placement states the same problem, so one serves all the instances whose arithmetic it suits:
those with finite data, positive weights, and no bounds that cross.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, Vector, as_slice
from iadmm_backends.functions.piecewise import LEFT, LOWER, RIDGE, RIGHT, UPPER, Piecewise
from iadmm_backends.problem.batch import BatchData
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.lowering.batches import Batch
from iadmm_model.lowering.boxes import Box, Boxes, Layout
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import of_bounds
from iadmm_model.lowering.stacked_forms import StackedForms, require
from iadmm_model.lowering.terms import COST, Stack, Term

_MOST_ENTRIES = 100_000  # of a matrix that each instance has for itself


class Refill:
    """Raises `NotStackable` unless each moving term has a place of its own."""

    def __init__(self, model: Model, values: Mapping[Parameter, Any], count: int) -> None:
        require(len(model.components) == 1 and not model.lowering.decisions)
        self._component = component = model.components[0]
        self._placement, problem = component.placement, component.composite
        require(problem.is_piecewise and "h" not in self._placement.places.values())
        self._forms = forms = StackedForms(model.lowering.forms, values)
        self.data, self._count = BatchData.of(problem), count
        self.is_sound = np.ones(count, bool)
        self.columns = component.columns.pick(np.arange(model.slopes.size))
        self.offsets: dict[Stack, Matrix] = {}
        """Of the stacks that move."""
        self.rows: dict[tuple[Stack, int], slice] = {}
        """Where some of a stack's rows are in `A`, by their count."""
        start = 0
        for rows in self._placement.on_rows:
            self.rows[rows.stack, rows.oracle.size] = slice(start, start + rows.oracle.size)
            start += rows.oracle.size
        require(not any(f in forms.offsets for term in component.terms for f in term.settings))

        slopes = self._objective(model)
        if stack := component.quadratic:
            require(not stack.doubtful)  # each solution then needs a proof of its own
            slots = np.concatenate([term.weights for term in stack.terms])
            require(
                self._offsets(stack) is None and (slopes[:, slots] == model.slopes[slots]).all()
            )
        for batch in component.batches:
            require(batch.role == COST)
            self._batch(batch, slopes[:, batch.slots], model.slopes[batch.slots])
        if (boxes := component.boxes) and (box := self._placement.box):
            self.box, self.box_rows = box, self.rows.get((boxes, box.layout.linear.size), slice(0))
            self.edges, self._lower, self._upper = (
                np.broadcast_to(own, (count, own.size)) for own in box[1:]
            )
            if (offsets := self._offsets(boxes)) is not None:
                self._bounds(boxes, offsets)

    def _each(self, name: str) -> Any:
        """That array of the data, with a copy for each instance."""
        if len(array := getattr(self.data, name)) < self._count:
            setattr(self.data, name, array := array.repeat(self._count, axis=0))
        return array

    def _check(self, holds: Any) -> None:
        self.is_sound &= holds.reshape(len(holds), -1).all(axis=1)

    def _objective(self, model: Model) -> Matrix:
        form, forms = model.lowering.objective, self._forms
        if (offset := forms.offsets.get(form)) is not None:
            self._check(np.isfinite(offset))
            fixed = self.data.constant[0] - model.constant
            self._each("constant")[:] = offset.ravel() + fixed
        if form not in forms.slopes:
            return model.slopes[None]
        slopes = forms.slopes[form].reshape(-1, model.slopes.size)
        self._check(np.isfinite(slopes))
        q = slopes.copy()
        for atom in model.lowering.costs:
            q[:, model.lowering.forms.columns[atom]] = 0.0
        if (q != model.q).any():
            linear = self._component.quadratic.centred()[1] if self._component.quadratic else 0.0
            self._each("q")[:] = q[:, self.columns] + linear
        return slopes

    def _offsets(self, stack: Stack) -> Matrix | None:
        """None if none of its terms moves."""
        if not (moving := [term for term in stack.terms if term.form in self._forms.offsets]):
            return None
        offsets = self.offsets[stack] = np.tile(stack.offset, (self._count, 1))
        for term in moving:
            if (own := self._forms.offsets[term.form]) is not None:
                offsets[:, term.rows] = own = own.reshape(len(own), -1)
                self._check(np.isfinite(own))
        return offsets

    def _batch(self, batch: Batch, slopes: Matrix, now: Vector) -> None:
        offsets, linear, is_weighed = self._offsets(batch), batch.linear, (slopes != now).any()
        if offsets is None and not is_weighed:
            return
        require((now * batch.factors() > 0).all())
        self._check((ratios := slopes / now) > 0)
        turning = [term for term in batch.terms if term.form in self._forms.slopes]
        if self._placement.places.get(batch) == "ridge":
            require(not turning and linear.values.all() and np.bincount(linear.columns).max() == 1)
            span = as_slice(linear.columns)
            if is_weighed:
                self._each("ridge")[:, span] *= ratios
            if offsets is not None:
                self._each("center")[:, span] = (0.0 - offsets) / linear.values
        elif rows := self.rows.get((batch, batch.size)):
            if is_weighed:
                _weigh(self._each("h"), rows, ratios)
            if offsets is not None:
                self._each("b")[:, rows] = offsets
            for term in turning:
                self._turn(term, np.arange(rows.start, rows.stop)[term.rows])
        else:
            require(offsets is None)
            self._on_variables(batch, ratios)

    def _turn(self, term: Term, rows: Index) -> None:
        """Give each instance its own coefficients of this term, in these rows of `A`."""
        own = self._forms.slopes[term.form].reshape(-1, self._forms.width, term.operand.size)
        self._check(np.isfinite(own))
        if self.data.A is None:
            A = self._component.composite.A
            require(A.explicit and A.shape[0] * A.shape[1] <= _MOST_ENTRIES)
            self.data.A = A.to_dense().T[None].repeat(self._count, axis=0)
        self.data.A[:, :, as_slice(rows)] = own[:, self.columns]

    def _on_variables(self, batch: Batch, ratios: Matrix) -> None:
        parts = self._placement.on_variables
        own = [part for part in parts if part.stack is batch]
        require(sum(part.entries.size for part in own) == batch.size)
        readers = np.bincount(np.concatenate([part.columns for part in parts]))
        for part in own:
            require((readers[part.columns] == 1).all())
            _weigh(self._each("r"), part.columns, ratios[:, part.entries])

    def _bounds(self, boxes: Boxes, offsets: Matrix) -> None:
        box, n = self.box, self.columns.size
        require(all(batch.oracle().domain() is None for batch in self._component.batches))
        slots, scale, rows, caps, floors = box.layout
        for term in boxes.terms:
            if term.form in self._forms.slopes:  # no row of it may be a bound, or repeat another
                own = slots[term.rows]
                require((own > n).all() and (np.bincount(slots)[own] == 1).all())
                self._turn(term, self.box_rows.start + own - (n + 1))
        self.edges = edges = 0.0 - offsets / scale
        upper = np.full((self._count, box.upper.size), np.inf)
        lower, starts = -upper, box.upper.size * np.arange(self._count)[:, None]
        lower[:, n] = upper[:, n] = 0.0
        np.minimum.at(upper.ravel(), (starts + slots[caps]).ravel(), edges[:, caps].ravel())
        np.maximum.at(lower.ravel(), (starts + slots[floors]).ravel(), edges[:, floors].ravel())
        self._check(lower <= upper)
        self._lower, self._upper, r = lower, upper, self._each("r")
        r[:, LOWER], r[:, UPPER] = lower[:, :n], upper[:, :n]
        if rows.size:
            h = self._each("h")[:, :, self.box_rows]
            h[:, LOWER], h[:, UPPER] = lower[:, n + 1 :], upper[:, n + 1 :]

    def multipliers(self, x: Matrix, y: Matrix, w: Matrix) -> Matrix:
        """Those of the linear constraints' rows, for the solutions of the first instances."""
        box, count = self.box, len(x)
        tables = np.broadcast_to(self.data.r[:count], (count, 6, x.shape[1])).swapaxes(0, 1)
        bounds = of_bounds(Piecewise(tables.copy().reshape(6, -1)), x.ravel(), w.ravel())
        own = np.column_stack((bounds.reshape(x.shape), np.zeros(count), y[:, self.box_rows]))
        # The instances' boxes, side by side, are one box.
        starts = own.shape[1] * np.arange(count)[:, None]
        slots, scale, linear, caps, floors = box.layout
        scale, caps, floors = (np.tile(v, count) for v in (scale, caps, floors))
        ends = [v[:count].ravel() for v in (self.edges, self._lower, self._upper)]
        layout = Layout((starts + slots).ravel(), scale, linear, caps, floors)
        return Box(layout, *ends).shares(own.ravel()).reshape(count, -1)


def _weigh(tables: Any, entries: Index | slice, ratios: Matrix) -> None:
    at = entries if isinstance(entries, slice) else as_slice(entries)
    for row in (RIDGE, LEFT, RIGHT):
        tables[:, row, at] *= ratios
