"""How a model's affine forms move with its Parameters, and the adjoint of that map.

A form is `L(p) z + c(p)`. Optimality conditions hold its value at the solution `z`, and the product
`L(p)' y` of its multiplier `y`. So those two are differentiated, and `L` itself never is.
"""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_model.derivatives import rules
from iadmm_model.derivatives.jacobians import no_move
from iadmm_model.derivatives.rules import Local, LocalRoot, Map
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.expressions.sums import Sum
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.forms import Forms, Operation

Arrays = dict[Form, Any]


def add_to(arrays: Arrays, form: Form, amount: Any) -> None:
    arrays[form] = arrays[form] + amount if form in arrays else amount


class Side(NamedTuple):
    """The changes of the forms along one direction, and the nonlinear nodes as it meets them."""

    changes: Arrays
    nonlinear: dict[Form, Local | LocalRoot]


class Tape:
    """It keeps the forms as they are now, whatever values the Parameters take later."""

    def __init__(self, forms: Forms, parameters: Collection[Parameter], watched: set[Form]) -> None:
        self.width = forms.width
        self.leaves = {p: forms.parameters[p] for p in parameters if p in forms.parameters}
        self.operations = forms.operations(frozenset(self.leaves))
        self.moving = {*self.leaves.values(), *(step.result for step in self.operations)}
        self._kept = {f: (f.linear, f.offset) for step in self.operations for f in step.inputs}
        self._maps: dict[tuple[Form, int], Map] = {}
        self.watched = watched
        """The atoms' constant arguments, in which a term may have a kink."""

    def forward(self, deltas: Mapping[Parameter, Any], z: Vector) -> tuple[Arrays, bool]:
        """The change of each form's value at `z`, and whether it is in doubt."""
        changes, nonlinear = self._along(deltas, self.operations, z)
        # Under an infinite slope, a change that vanishes only to first order may still count.
        inner = {
            step.result for step in self.operations if step.inputs[0] not in self.leaves.values()
        }
        return changes, any(own.is_steep and form in inner for form, own in nonlinear.items())

    def _along(
        self, deltas: Mapping[Parameter, Any], steps: list[Operation], z: Vector | None
    ) -> Side:
        changes = {form: deltas[p] for p, form in self.leaves.items() if p in deltas}
        nonlinear = {}
        for step in steps:
            moving = [k for k, form in enumerate(step.inputs) if form in changes]
            if rules.is_linear(step.node):
                for k in moving:
                    change = self._map(step, k, z).forward(changes[step.inputs[k]])
                    add_to(changes, step.result, change)
            elif moving:
                values = [self._kept[form][1] for form in step.inputs]
                pairs = zip(step.inputs, step.args, strict=True)
                moves = [changes.get(form, no_move(arg)) for form, arg in pairs]
                own = nonlinear[step.result] = rules.local(step.node, values, moves, moving)
                changes[step.result] = own.change(strict=z is not None)
        return Side(changes, nonlinear)

    @cached_property
    def sides(self) -> list[Side]:
        """A random direction, which picks one gradient at each kink. If it meets one, then the
        opposite direction too. Only the forms that `watched` or a nonlinear node needs change."""
        needed, steps = set(self.watched), []
        for step in reversed(self.operations):
            if step.result in needed or not rules.is_linear(step.node):
                needed.update(step.inputs)
                steps.append(step)
        rng, steps = np.random.default_rng(0), steps[::-1]
        deltas = {p: _random(p, rng) for p, form in self.leaves.items() if form in needed}
        first = self._along(deltas, steps, None)
        if not any(own.kinks.any() for own in first.nonlinear.values()):
            return [first]
        return [first, self._along({p: -d for p, d in deltas.items()}, steps, None)]

    def backward(
        self, gradients: Arrays, z: Vector, side: Side
    ) -> tuple[dict[Parameter, Any], bool]:
        """The adjoint of `forward` on one `side`, and whether it passes through a kink."""
        gradients, is_kink = dict(gradients), False
        for step in reversed(self.operations):
            if (g := gradients.get(step.result)) is not None:
                g, curved = np.reshape(g, step.node.shape), side.nonlinear.get(step.result)
                is_kink |= curved is not None and curved.is_doubtful(g)
                for k, form in enumerate(step.inputs):
                    if form in self.moving:
                        own = curved.adjoint(k, g) if curved else self._map(step, k, z).adjoint(g)
                        own = own if step.args[k].is_complex() else np.real(own)
                        add_to(gradients, form, np.ravel(own))
        found = {p: gradients.get(form) for p, form in self.leaves.items()}
        return {p: np.reshape(g, p.shape) for p, g in found.items() if g is not None}, is_kink

    def gradient(self, changes: Arrays, multipliers: Arrays) -> Vector:
        """The change of the sum of `L' y`, for the `changes` that `forward` gave."""
        total = np.zeros(self.width)
        for step, k, y in self._products(multipliers):
            if (change := changes.get(step.inputs[1 - k])) is not None:
                weights = np.ravel(rules.of_product(step.node, k, change).adjoint(y))
                total += self._kept[step.inputs[k]][0].transposed_times(weights, self.width)
        return total

    def add_gradient_adjoint(self, gradients: Arrays, along: Vector, multipliers: Arrays) -> None:
        """Add the gradients of `along' gradient` in the forms of the coefficients."""
        for step, k, y in self._products(multipliers):
            move = self._kept[step.inputs[k]][0].times(along).reshape(step.args[k].shape)
            gradient = rules.of_product(step.node, 1 - k, move).adjoint(y)
            add_to(gradients, step.inputs[1 - k], np.ravel(gradient))

    def _products(self, multipliers: Arrays) -> Iterator[tuple[Operation, int, Any]]:
        """Each product whose coefficient moves, its factor with variables, and its multiplier."""
        multipliers = dict(multipliers)
        for step in reversed(self.operations):
            if not step.has_slopes or (y := multipliers.get(step.result)) is None:
                continue
            y = np.reshape(y, step.node.shape)
            for k, form in enumerate(step.inputs):
                if form.leaves and form in self.moving:
                    add_to(multipliers, form, np.ravel(self._map(step, k, None).adjoint(y)))
                is_factor = form.leaves and rules.is_product(step.node)
                if is_factor and step.inputs[1 - k] in self.moving:
                    yield step, k, y

    def _map(self, step: Operation, k: int, z: Vector | None) -> Map:
        if (key := (step.result, k)) not in self._maps:
            node, args = step.node, step.args
            if weights := step.weights or (isinstance(node, Sum) and node.weights):
                found = rules.of_sum(weights[k], args[k].shape, node.shape)
            elif rules.is_product(node):
                found = rules.of_product(node, k, self._value(step.inputs[1 - k], args[1 - k], z))
            else:
                found = rules.of_node(node, k)
            self._maps[key] = found
        return self._maps[key]

    def _value(self, form: Form, node: Expression, z: Vector | None) -> Any:
        linear, offset = self._kept[form]
        if not form.leaves:
            return offset
        assert z is not None
        value = linear.times(z).reshape(node.shape)
        return value if offset is None else value + dense(offset)


def _random(p: Parameter, rng: np.random.Generator) -> Any:
    real = rng.standard_normal(p.shape)
    return real + 1j * rng.standard_normal(p.shape) if p.is_complex() else real
