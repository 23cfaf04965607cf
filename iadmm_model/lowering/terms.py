"""The pieces that a model is cut into, and stacks of like pieces."""

from __future__ import annotations

import weakref
from collections.abc import Callable
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_model.atoms.atom import Atom
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.columns import Columns
from iadmm_model.lowering.forms import BadData
from iadmm_model.lowering.linear import stacked

COST, QUADRATIC, EPIGRAPH, BALL = "cost", "quadratic", "epigraph", "ball"
INEQUALITY, EQUALITY, INDICATOR = "inequality", "equality", "indicator"

Multipliers = Callable[["Term"], Vector]
"""The subgradient of a term's function at its operand, from a solution."""


class Term:
    """A function of one expression, the `operand`, which is affine in the model's columns.

    | role | function |
    | --- | --- |
    | cost | the oracle of `atom`, weighted by the objective's slopes in the columns `weights` |
    | quadratic | `operand' P operand`, weighted likewise, with `P` in `settings` |
    | epigraph | the indicator of the epigraph of `atom`; each group has its level last |
    | ball | the indicator of `atom <= level`, with the constant level last in `settings` |
    | indicator | the oracle of `atom`, which is an indicator |
    | inequality, equality | the indicator of `operand <= 0`, or of `operand == 0` |

    `source` is what the user wrote: an atom of the objective, a constraint, or a bounded variable.
    """

    atom: Atom
    weights: Index
    factors: Vector | None = None
    """Further weights, one for each entry."""
    settings: tuple[Form, ...] = ()
    reader: Callable[[Multipliers], Vector] | None = None
    """Finds its multipliers, if another term has taken its place."""
    start = 0
    """Its first row in its stack."""

    def __init__(self, role: str, source: Any, operand: Expression, form: Form) -> None:
        self.role, self.operand, self.form = role, operand, form
        # A constraint finds its dual through its terms. A cycle would keep a dropped model alive.
        self._source = weakref.ref(source) if isinstance(source, Constraint) else source

    @property
    def source(self) -> Any:
        return self._source() if isinstance(self._source, weakref.ref) else self._source

    @property
    def rows(self) -> slice:
        return slice(self.start, self.start + self.operand.size)

    def __call__(self, multipliers: Multipliers) -> Vector:
        return self.reader(multipliers) if self.reader else multipliers(self)


class Stack:
    """The operands of some terms, one below another, as `linear @ x + offset`.

    A change of Parameters replaces `offset`, and `linear` only if a coefficient has changed.
    """

    def __init__(self, terms: list[Term], columns: Columns) -> None:
        self.terms, self.columns, self.size = terms, columns, 0
        for term in terms:
            term.start, self.size = self.size, self.size + term.operand.size
        self._live = {term: term.form.linear for term in terms if term.form.may_change}
        self._stack()
        self._write(np.zeros(self.size), terms)

    def _stack(self) -> None:
        parts = [term.form.linear for term in self.terms]
        linear = stacked(parts)
        if not linear.is_finite():
            raise BadData(next(t.source for t in self.terms if not t.form.linear.is_finite()))
        self.linear = self.columns.renumbered(linear.simplified())

    def _write(self, offset: Vector, terms: list[Term]) -> None:
        for term in terms:
            if (part := term.form.offset) is not None:
                offset[term.start : term.start + term.operand.size] = dense(part).ravel()
        self.offset = offset

    def require(self, sound: Vector) -> None:
        """Blame the term of the first row that is not `sound`."""
        if np.count_nonzero(sound) < sound.size:
            row = sound.argmin()
            raise BadData(next(term.source for term in self.terms if row < term.rows.stop))

    def refresh(self, changed: set[Form]) -> bool:
        """Returns whether any operand has changed."""
        if moved := [term for term in self._live if term.form in changed]:
            if any(term.form.linear is not self._live[term] for term in moved):
                self._live.update((term, term.form.linear) for term in moved)
                self._stack()
            self._write(self.offset.copy(), moved)
        return bool(moved)
