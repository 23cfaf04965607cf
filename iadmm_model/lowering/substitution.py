"""The way back from a model whose helper variables gave way to their definitions.

A helper's value is that of its definition. The multipliers of its constraints are those that make
the Lagrangian stationary in it, so they need the gradient of all other terms. For that, the terms
that read a helper are lowered a second time, with the helper as a leaf.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector, largest
from iadmm_model.atoms.atom import Atom, Reader
from iadmm_model.expressions.comparisons import Inequality
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.traversal import evaluate, postorder
from iadmm_model.lowering.forms import BadData, Forms
from iadmm_model.lowering.linear import Linear
from iadmm_model.lowering.terms import COST, Term
from iadmm_model.passes.helper_variables import Definition


def values_of(definitions: Sequence[Definition]) -> dict[Variable, Expression]:
    """In an order in which each reads only earlier ones."""
    ordered = sorted(definitions, key=lambda own: (not own.differences, own.is_epigraph))
    return {x: value for own in ordered for x, value in own.values.items()}


def readers_of(definitions: Sequence[Definition]) -> dict[Constraint, Reader]:
    return {
        constraint: partial(_dual, k, weights, isinstance(constraint, Inequality))
        for k, own in enumerate(definitions)
        for constraint, weights in own.duals.items()
    }


def _dual(k: int, weights: tuple[float, ...], is_signed: bool, multipliers: Any) -> Vector:
    dual = np.dot(weights, multipliers.gradients.of_definitions[k]) + 0.0
    return np.maximum(dual, 0.0) if is_signed else dual


class Substitution:
    """Raises `BadData` if the `terms` do not show the multipliers that it needs."""

    def __init__(
        self,
        definitions: Sequence[Definition],
        objective: Expression,
        terms: Sequence[Term],
        forms: Forms,
    ) -> None:
        self.definitions, self.values = definitions, values_of(definitions)
        if any(stand_in.operand in forms.substituted for stand_in in forms.stand_ins):
            raise BadData  # its equation would count the gradient of the terms above it again
        self._written = written = forms.as_written()
        self._objective = written.of(objective)
        self._terms = {t: written.of(t.operand) for t in terms if t.operand in forms.substituted}
        nested = {x: value for x, value in self.values.items() if value in forms.substituted}
        self._nested = {x: written.of(value) for x, value in reversed(nested.items())}
        """The definitions that read other helpers, outermost first."""
        for x in self.values:
            written.of(x)
        self._limits = {x: own.limits for own in definitions for x in own.values}
        self._on_helpers: dict[Expression, list[Term]] = {}
        for term in self._terms:
            if term.role == COST and term.operand in self.values and not term.atom.is_square:
                self._on_helpers.setdefault(term.operand, []).append(term)
        by_atom = {term.atom: term for term in terms if hasattr(term, "atom")}
        self._kinks = [[by_atom[f] for f in own.kinks if f in by_atom] for own in definitions]
        self._operands = [forms.of(own.operand) for own in definitions if own.operand is not None]
        self._require_finite()

    def _require_finite(self) -> None:
        """An infinite constant is a missing bound, which only a constraint can state."""
        offsets = (form.offset for form in self._operands if form.offset is not None)
        is_finite = all(np.isfinite(dense(offset)).all() for offset in offsets)
        if not (is_finite and all(form.linear.is_finite() for form in self._operands)):
            raise BadData

    def refresh(self) -> None:
        self._written.refresh()
        self._require_finite()

    def save(self, has_point: bool, zeros: Callable[[Term], Vector | None], tol: float) -> None:
        """Once the other variables have their values. As for those, bounds hold exactly, and so do
        the `zeros` of a term, if that leaves the equation within `tol`."""
        for x, definition in self.values.items():
            value = _finite_value(definition) if has_point else None
            if value is not None:
                for term in self._on_helpers.get(x, ()):
                    if (held := zeros(term)) is not None:
                        is_near = np.abs(value) <= tol * max(largest(value.ravel()), 1.0)
                        value[held.reshape(x.shape) & is_near] = 0.0
                for is_upper, limit in self._limits[x]:
                    (np.minimum if is_upper else np.maximum)(value, dense(limit.value), out=value)
            x.save(None if value is None else value[()])

    def gradients(self, multipliers: Callable[[Term], Vector], is_proof: bool) -> Gradients:
        """With the coefficients as they are now. A proof of infeasibility has no objective."""
        columns = self._written.columns
        return Gradients(
            self._written.width,
            self._objective.linear.scaled(0.0 if is_proof else 1.0),
            [(columns[x], form.linear) for x, form in self._nested.items()],
            [(term, form.linear) for term, form in self._terms.items()],
            [[columns[x] for x in own.values] for own in self.definitions],
            self._kinks,
            multipliers,
        )


def _finite_value(definition: Expression) -> Any:
    """A point may miss an atom's domain by as much as a constraint. The atom then takes its value
    just inside, as it did in the solve."""
    if np.isfinite(value := dense(definition.value)).all():
        return np.array(value, float)
    given: dict[Expression, Any] = {}
    for f in postorder([definition], Expression.is_constant):
        if isinstance(f, Atom) and f.has_oracle:
            oracle = f.oracle(f.size, *(dense(setting.value) for setting in f.settings))
            v = np.array(dense(evaluate(postorder([f.operand]), given)), float).ravel()
            given[f] = f.orientation * oracle.values(oracle.nearest_finite(v)).reshape(f.shape)
    return np.array(dense(evaluate(postorder([definition]), given)), float)


class Gradients:
    """Of the Lagrangian without the defining constraints. They are worked out on first use."""

    def __init__(
        self,
        width: int,
        objective: Linear,
        nested: list[tuple[slice, Linear]],
        terms: list[tuple[Term, Linear]],
        spans: list[list[slice]],
        kinks: list[list[Term]],
        multipliers: Callable[[Term], Vector],
    ) -> None:
        self._width, self._objective, self._nested = width, objective, nested
        self._terms, self._spans, self._kinks, self._multipliers = terms, spans, kinks, multipliers

    @cached_property
    def of_definitions(self) -> list[list[Vector]]:
        """For each, those in its variables, and lastly the subgradient of its kinks."""
        total = self._objective.transposed_times(np.ones(1), self._width)
        for term, linear in self._terms:
            total += linear.transposed_times(term(self._multipliers), self._width)
        for span, linear in self._nested:
            total += linear.transposed_times(total[span], self._width)
        found = [[total[span] for span in spans] for spans in self._spans]
        for own, kinks in zip(found, self._kinks, strict=True):
            own.append(sum((term(self._multipliers) for term in kinks), np.zeros(own[0].size)))
        return found
