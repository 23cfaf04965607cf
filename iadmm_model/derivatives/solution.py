"""The derivative of one solution in the Parameters, forward and backward."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.driver.sensitivity import (
    CONTRADICTORY,
    DEGENERATE,
    INEXACT,
    KINK,
    NOT_UNIQUE,
    Adjoint,
    Gradients,
)
from iadmm_model.derivatives.part import Part, require_finite
from iadmm_model.derivatives.tape import Arrays, Side, Tape
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions import data
from iadmm_model.expressions.leaves import CallbackParam, Leaf, Parameter, Variable
from iadmm_model.lowering.model import Model
from iadmm_model.lowering.multipliers import Shares

_WARNINGS = {
    NOT_UNIQUE: "The solution is not unique, or barely so. This is the derivative of least norm; "
    "a small sum_squares term in the objective would make it unique.",
    KINK: "The solution is not differentiable here, since it is on a kink or a tie, or a "
    "constraint is just about to start or to stop acting. The result holds on one side only.",
    CONTRADICTORY: "The solution is not differentiable here, since some constraints that act are "
    "redundant. The result holds only for changes that keep them in agreement.",
}
_REFUSALS = {
    INEXACT: "the optimality conditions are too ill-conditioned here to give a derivative; "
    "scale the model, or add a small sum_squares term to the objective",
    DEGENERATE: "the derivative along this delta could not be found, since more constraints or "
    "kinks meet at the solution than it takes to fix it, and the delta moves them apart",
}
_UNCANCELLED = 1e-4  # of the terms of a sum: a larger sum is not their rounding
_NEGLIGIBLE = 1e-10  # of a function's size: a change so small, as a Parameter doubles, is rounding


class Derivative:
    """Of an optimal solve, in these `parameters`. It outlasts later solves and new values."""

    def __init__(
        self, model: Model, shares: Sequence[Shares], parameters: Collection[Parameter]
    ) -> None:
        forms = model.lowering.forms
        self._columns, self._objective = forms.columns, model.lowering.objective
        self._costs, self.parameters = model.lowering.costs, parameters
        self._callbacks = [p for p in forms.parameters if isinstance(p, CallbackParam)]
        batches = [batch for component in model.components for batch in component.batches]
        settings = {form for batch in batches for form in batch.setting_forms}
        self._tape = tape = Tape(forms, parameters, settings)
        self._values = {p: form.offset for p, form in tape.leaves.items()}
        pairs = zip(model.components, shares, strict=True)
        self._parts = [Part(model, component, own, tape.moving) for component, own in pairs]

    def forward(
        self, deltas: Mapping[Parameter, Any], variables: Sequence[Variable]
    ) -> tuple[dict[Variable, Any], str]:
        """The changes of the variables, and what the user should be told of them."""
        self._require_visible(deltas)
        tape, dz = self._tape, np.zeros(self._tape.width)
        with np.errstate(all="ignore"):
            changes, is_kink = tape.forward(deltas, self._point)
            slopes = tape.gradient(changes, {self._objective: 1.0})
            dq = tape.gradient(changes, self._multipliers) + self._without_costs(slopes)
            doubts = {KINK} if is_kink else set()
            for part in self._parts:
                dx, own = part.forward(changes, dq, slopes)
                part.columns.put(dz, dx)
                doubts |= own
        return {x: self._read(x, dz) for x in variables}, _message(doubts)

    def backward(self, gradients: Mapping[Variable, Any]) -> tuple[dict[Parameter, Any], str]:
        """From a function's gradients in the variables to those in the Parameters."""
        self._require_visible(self.parameters)
        in_z = np.zeros(self._tape.width)
        for x, gradient in gradients.items():
            self._write(x, in_z, gradient)
        with np.errstate(all="ignore"):
            solved = [part.adjoints(in_z) for part in self._parts]
            doubts = set[str]().union(*(own.doubts for own in solved))
            _message(doubts)  # a refusal comes before the work
            adjoints = [own.adjoint for own in solved]
            passes = [self._in_parameters(adjoints, side) for side in self._tape.sides]
            found = passes[0][0]
            require_finite(*found.values())
            is_kink = any(met for _, met in passes)
            if is_kink or self._shows([own.jump for own in solved], solved):
                doubts.add(KINK)
            if self._shows([own.idle for own in solved], solved):
                doubts.add(CONTRADICTORY)
        return found, _message(doubts)

    def _require_visible(self, moved: Collection[Parameter]) -> None:
        """A callback may read any other Parameter, by a rule that cannot be seen."""
        if self._callbacks and not (moved and all(isinstance(p, CallbackParam) for p in moved)):
            raise UnsupportedError(
                f"the callback of {self._callbacks[0]} cannot be differentiated; write it as an "
                "expression of Parameters, or give its value to a plain Parameter"
            )

    def _shows(self, spare: list[Adjoint | None], solved: list[Gradients]) -> bool:
        """Whether adding these adjoints would change a gradient. Each entry is compared with what
        it would be if its terms had random signs, and so did not cancel."""
        spare = [extra if own.size else None for own, extra in zip(solved, spare, strict=True)]
        if not any(spare):
            return False
        rng, side = np.random.default_rng(0), self._tape.sides[0]
        mixed = [own and Adjoint(*(v * rng.normal(size=v.size) for v in own)) for own in spare]
        change, terms = (self._in_parameters(own, side)[0] for own in (spare, mixed))
        size = min(own.size for own, extra in zip(solved, spare, strict=True) if extra)
        for p, value in self._values.items():
            g, entries = change[p], np.abs(data.dense(value))
            floor = _NEGLIGIBLE * size / np.where(entries < np.inf, entries, 0.0).max(initial=1.0)
            if (np.abs(_admissible(p, g)) > _UNCANCELLED * np.abs(terms[p]) + floor).any():
                return True
        return False

    def _in_parameters(
        self, adjoints: Sequence[Adjoint | None], side: Side
    ) -> tuple[dict[Parameter, Any], bool]:
        tape, gradients, is_kink = self._tape, Arrays(), False
        in_q, in_slopes = np.zeros((2, tape.width))
        for part, adjoint in zip(self._parts, adjoints, strict=True):
            if adjoint:
                part.columns.put(in_q, adjoint.in_q)
                is_kink |= part.backward(adjoint, gradients, in_slopes, side.changes)
        tape.add_gradient_adjoint(gradients, in_q, self._multipliers)
        in_slopes += self._without_costs(in_q)
        tape.add_gradient_adjoint(gradients, in_slopes, {self._objective: 1.0})
        found, met = tape.backward(gradients, self._point, side)
        return {
            p: (found[p] + 0.0 if p in found else np.zeros(p.shape))[()] for p in self.parameters
        }, is_kink or met

    @cached_property
    def _point(self) -> Vector:
        z = np.zeros(self._tape.width)
        for part in self._parts:
            part.columns.put(z, part.sensitivity.x)
        return z

    @cached_property
    def _multipliers(self) -> Arrays:
        multipliers = Arrays()
        for part in self._parts:
            part.add_multipliers(multipliers)
        return multipliers

    def _without_costs(self, slopes: Vector) -> Vector:
        """The objective's slope in an atom that is a term of its own is only a weight."""
        slopes = slopes.copy()
        for atom in self._costs:
            slopes[self._columns[atom]] = 0.0
        return slopes

    def _read(self, x: Variable, z: Vector) -> Any:
        if x.layout:
            return x.layout.expanded(z[self._columns[x.stored]])
        return z[self._columns[x]].reshape(x.shape)[()]

    def _write(self, x: Variable, z: Vector, gradient: Any) -> None:
        """The adjoint of `_read`."""
        if x.layout:
            z[self._columns[x.stored]] = x.layout.gathered(gradient)[0]
        else:
            z[self._columns[x]] = np.ravel(gradient)


def _message(doubts: set[str]) -> str:
    for doubt, text in _REFUSALS.items():
        if doubt in doubts:
            raise UnsupportedError(text)
    return " ".join(text for doubt, text in _WARNINGS.items() if doubt in doubts)


def _admissible(p: Parameter, g: Any) -> Any:
    """The part of a gradient that a change which keeps the Parameter's symmetry can see."""
    is_mirrored = p.symmetric or (p.layout is not None and "hermitian" in p.layout.kinds)
    return 0.5 * (g + np.conj(g).swapaxes(-1, -2)) if is_mirrored and p.ndim > 1 else g


def checked(leaf: Leaf, value: Any, what: str) -> Any:
    """A `.gradient` or a `.delta` that the user has set, in the leaf's shape."""
    array = data.dense(data.as_data(leaf.in_order(value, what)))
    if array.shape not in (leaf.shape, ()) and not array.size == leaf.size == 1:
        raise ValueError(f"{leaf} has shape {leaf.shape}, and its {what} {array.shape}")
    if np.iscomplexobj(array) and not leaf.is_complex():
        raise ValueError(f"{leaf} is real, and its {what} complex")
    if not np.isfinite(array).all():
        raise ValueError(f"the {what} of {leaf} is not finite")
    return np.broadcast_to(array.reshape(()) if array.size == 1 else array, leaf.shape)[()]
