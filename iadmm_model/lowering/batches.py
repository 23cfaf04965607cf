"""Like terms as one oracle of their stacked operands."""

from __future__ import annotations

from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.functions.oracle import Oracle
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.traversal import same
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.columns import Columns
from iadmm_model.lowering.forms import BadData
from iadmm_model.lowering.terms import BALL, COST, EPIGRAPH, Stack, Term


def batch_key(term: Term) -> Hashable:
    """Equal for terms that may share a batch."""
    return term.role, term.atom.merge_key(), term.form.linear.simplified().rows is None


class Batch(Stack):
    def __init__(self, terms: list[Term], columns: Columns) -> None:
        super().__init__(terms, columns)
        self.role, self.atom = terms[0].role, terms[0].atom
        self.twins: list[Batch] = []
        """Earlier batches of the same operands, whose rows this one may share."""
        self._plain: Oracle | None = None
        if self.role == COST:
            parts = [term.weights for term in terms]
            self.slots = np.concatenate(parts) if len(parts) > 1 else parts[0]
            """For each entry, the column whose slope in the objective weighs it."""
            self._with_factors = [term for term in terms if term.factors is not None]

    def has_operands_of(self, other: Batch) -> bool:
        if self.size != other.size or len(self.terms) != len(other.terms):
            return False
        return all(same(a.operand, b.operand) for a, b in zip(self.terms, other.terms, strict=True))

    def weights(self, slopes: Vector) -> Vector:
        """The weight of each entry, from the objective's slopes."""
        weights = slopes[self.slots] * self.factors()
        self.require(weights >= 0)
        return weights

    def factors(self) -> Vector | float:
        """The weights, for slopes of 1."""
        if not self._with_factors:
            return self.atom.orientation
        factors = np.full(self.size, self.atom.orientation)
        for term in self._with_factors:
            factors[term.rows] *= term.factors
        return factors

    @cached_property
    def setting_forms(self) -> list[Form]:
        """The constants that the oracle is made from: the atom's settings, or the balls' levels."""
        if self.role == BALL:
            return [term.settings[0] for term in self.terms]
        return list(self.terms[0].settings)

    def refresh(self, changed: set[Form]) -> bool:
        return super().refresh(changed) or not changed.isdisjoint(self.setting_forms)

    def oracle(self) -> Oracle:
        """The function of the stacked operands, without the weights."""
        return self._plain or self.oracle_at([dense(form.offset) for form in self.setting_forms])

    def oracle_at(self, settings: list[Any]) -> Oracle:
        """The same, for these values of the `setting_forms`."""
        if self._plain:
            return self._plain
        if self.role == BALL:
            return self.atom.ball(self._levels(settings))
        if not all(np.isfinite(setting).all() for setting in settings):
            raise BadData(self.terms[0].source)
        width = self.atom.width + (self.role == EPIGRAPH)
        try:
            oracle = self.atom.oracle(self.size // width, *settings)
        except ValueError as error:
            raise ValueError(f"Bad data in {self.terms[0].source}: {error}") from error
        oracle = self.atom.epigraph(oracle) if self.role == EPIGRAPH else oracle
        if not settings:
            self._plain = oracle
        return oracle

    def _levels(self, settings: list[Any]) -> Vector:
        levels = np.concatenate([level.ravel() for level in settings])
        self.require(((levels > 0) & (levels < np.inf)).repeat(self.atom.width))
        return levels
