"""The gradients of instances that were solved together, as arrays with a leading axis.

A term's operand is `Lx + c`, with the multiplier `y`. If `u` and `t` are the adjoints of `x` and
`y`, the gradient in `c` is `t`, that in `L` is `y u' + t x'`, and in its weight `y'Lu / weight`.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Matrix, Vector
from iadmm_backends.driver.batch_sensitivity import Adjoints, BatchSensitivity
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.problem.batch import Optima
from iadmm_model.derivatives.stacked_tape import pulled_back
from iadmm_model.derivatives.tape import Arrays
from iadmm_model.expressions.leaves import CallbackParam, Parameter, Variable
from iadmm_model.lowering.batches import Batch
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.refill import Refill
from iadmm_model.lowering.stacked_forms import StackedForms, require
from iadmm_model.lowering.terms import Stack, Term


class GroupDerivative:
    """In the `wanted` Parameters. Their `values` and those of all that vary have a leading axis,
    of length 1 if they are shared. It outlasts later solves, and may raise `NotStackable`."""

    def __init__(
        self,
        model: Model,
        refill: Refill,
        found: Optima,
        values: Mapping[Parameter, Any],
        wanted: Collection[Parameter],
    ) -> None:
        component, forms = model.components[0], model.lowering.forms
        self._refill, self._found, self._component = refill, found, component
        self._forms = StackedForms(forms, values)
        self._leaves = {p: forms.parameters[p] for p in wanted if p in forms.parameters}
        steps = forms.operations(frozenset(self._leaves))
        self._moving = {*self._leaves.values(), *(step.result for step in steps)}
        self._turning = {step.result for step in steps if step.has_slopes}
        self._objective, self._own = model.lowering.objective, refill.columns
        self._costs = [forms.columns[atom] for atom in model.lowering.costs]
        slopes = self._forms.slopes.get(self._objective, model.slopes)
        self._slopes = slopes.reshape(-1, forms.width)
        self._composite, self._scales = component.composite, component.solver.scales()
        self._operands = {stack: (stack.linear, stack.offset) for stack in component.stacks}

        require(not any(isinstance(p, CallbackParam) for p in forms.parameters))
        require(not any(f in self._moving for term in component.terms for f in term.settings))
        self._oracles: dict[Batch, Any] = {batch: batch.oracle() for batch in component.batches}
        for batch, f in self._oracles.items():
            require(isinstance(f, Piecewise))
            require(self._rows(batch) or f.has_derivatives or not self._moved(batch))
            require(not (f.has_bounds and self._moved(component.boxes)))
        require(not self._moved(component.quadratic))
        self._middle = component.quadratic and component.quadratic.middle
        if component.quadratic and self._objective in self._turning:
            require(all(self._slopes[0, term.weights] for term in component.quadratic.terms))

    def backward(self, gradients: Mapping[Variable, Any]) -> tuple[dict[Parameter, Any], Vector]:
        """The gradients, shaped as the values, and which instances they cover. The others, which
        are near a kink or degenerate, count as zero."""
        in_x = np.zeros(self._found.x.shape)
        for x, gradient in gradients.items():
            in_x[:, self._component.columns.spans[x]] = gradient.reshape(len(in_x), -1)
        with np.errstate(all="ignore"):
            *arrays, is_sure = self._sensitivity.backward(in_x)
            if self._moved(self._component.boxes):
                is_sure &= self._tight[1]
            u, t, in_held = (np.where(is_sure[:, None], array, 0.0) for array in arrays)
            in_offsets, in_slopes = Arrays(), Arrays()
            for stack, in_c, multipliers in self._stacks(Adjoints(u, t, in_held, is_sure)):
                for term in self._moved(stack):
                    form, own = term.form, in_c[:, term.rows]
                    in_offsets[form] = in_offsets.get(form, 0.0) + own[:, None]
                    if form in self._turning:
                        in_L = self._in_matrix(term, u, own, multipliers[:, term.rows])
                        in_slopes[form] = in_slopes.get(form, 0.0) + in_L
            if self._objective in self._turning:
                own = self._in_objective(u)[:, :, None]
                in_slopes[self._objective] = in_slopes.get(self._objective, 0.0) + own
            found = pulled_back(self._forms, self._moving, in_offsets, in_slopes)
        return {p: found[form][:, 0] for p, form in self._leaves.items() if form in found}, is_sure

    @cached_property
    def _sensitivity(self) -> BatchSensitivity:
        batch = self._refill.data.first(len(self._found.x))
        return BatchSensitivity(self._composite, batch, self._found, self._scales())

    def _moved(self, stack: Stack | None) -> list[Term]:
        return [term for term in stack.terms if term.form in self._moving] if stack else []

    def _rows(self, batch: Batch) -> slice | None:
        return self._refill.rows.get((batch, batch.size))

    def _stacks(self, found: Adjoints) -> Iterator[tuple[Stack, Matrix, Matrix]]:
        """Those that move, each with its gradients in `c` and, if `L` moves, its multipliers."""
        for batch in filter(self._moved, self._oracles):
            if rows := self._rows(batch):
                yield batch, found.in_b[:, rows], self._found.y[:, rows]
            else:
                weights = self._slopes[:, batch.slots] * batch.factors()
                t = weights * self._oracles[batch].ridge * self._times(batch, found.in_q)
                yield batch, t, weights * self._unweighted(batch)
        if (boxes := self._component.boxes) and self._moved(boxes):
            scale = self._refill.box.layout.scale
            t = np.where(self._tight[0], -self._by_slot(found.in_held, 0.0) / scale, 0.0)
            turns = any(term.form in self._turning for term in boxes.terms)
            yield boxes, t, self._refill.multipliers(*self._found[:3]) if turns else t

    def _by_slot(self, array: Matrix, of_zero: Any) -> Matrix:
        """From an array over `x` and the rows of `A`, to one over the linear constraints' rows."""
        n, refill = self._own.size, self._refill
        zero = np.full((len(array), 1), of_zero)
        slots = np.hstack((array[:, :n], zero, array[:, n:][:, refill.box_rows]))
        return slots[:, refill.box.layout.slots]

    @cached_property
    def _tight(self) -> tuple[Matrix, Any]:
        """Which linear constraints hold their slot, and in which instances all that move do so
        alone. One that shares the work with another, or with a kink, has no derivative."""
        found, refill, count = self._sensitivity, self._refill, len(self._found.x)
        tight = refill.edges[:count] == self._by_slot(found.held, 0.0)
        slots = refill.box.layout.slots + refill.box.lower.size * np.arange(count)[:, None]
        holders = np.bincount(slots.ravel(), tight.ravel())[slots]
        shared = tight & (holders + self._by_slot(found.on_kink, True) > 1)
        moved = self._moved(self._component.boxes)
        return tight, ~np.hstack([shared[:, term.rows] for term in moved]).any(axis=1)

    def _times(self, stack: Stack, x: Matrix) -> Matrix:
        """`Lx`, for a stack whose `L` the instances share."""
        return self._operands[stack][0].operator(x.shape[1]).matmat(x.T).T

    def _unweighted(self, batch: Batch) -> Matrix:
        """The slopes of its function. On a kink, where the operand cannot move, any will do."""
        if rows := self._rows(batch):
            v = self._sensitivity.operands[:, rows]
        else:
            offsets = self._refill.offsets.get(batch, self._operands[batch][1][None])
            v = self._times(batch, self._found.x) + offsets[: len(self._found.x)]
        f = self._oracles[batch]
        return f.ridge * (v - f.kink) + np.where(v > f.kink, f.right, f.left)

    def _in_matrix(self, term: Term, u: Matrix, t: Matrix, y: Matrix) -> Any:
        left, right = np.stack((u, self._found.x), axis=1), np.stack((y, t), axis=1)
        if len(self._forms.slopes[term.form]) == 1:
            left, right = (array.reshape(1, 2 * len(u), -1) for array in (left, right))
        result = np.zeros((len(left), self._forms.width, t.shape[1]))
        result[:, self._own] = left.swapaxes(1, 2) @ right
        return result

    def _in_objective(self, u: Matrix) -> Matrix:
        """In its slopes, of which those in the atoms are weights."""
        result = np.zeros((len(u), self._forms.width))
        result[:, self._own] = u
        for span in self._costs:
            result[:, span] = 0.0
        for batch in self._oracles:
            rows = self._rows(batch)
            move = self._sensitivity.times(u)[:, rows] if rows else self._times(batch, u)
            np.add.at(result.T, batch.slots, (self._unweighted(batch) * batch.factors() * move).T)
        if (stack := self._component.quadratic) and self._middle:
            v = self._times(stack, self._found.x) + self._operands[stack][1]
            work = self._middle.operator(stack.size).matmat(v.T).T * self._times(stack, u)
            for term in stack.terms:
                slot = term.weights.item()
                result[:, slot] += work[:, term.rows].sum(axis=1) / self._slopes[0, slot]
        return result
