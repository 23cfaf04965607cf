"""A lowered model, which follows its Parameters."""

from __future__ import annotations

import gc
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

import numpy as np

from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.selection import Signed
from iadmm_model.lowering.affine import Form
from iadmm_model.lowering.cliques import CliqueShares
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.cutting import Lowering
from iadmm_model.lowering.forms import BadData
from iadmm_model.lowering.graph import components
from iadmm_model.lowering.substitution import Substitution
from iadmm_model.lowering.terms import COST, QUADRATIC, Term
from iadmm_model.passes.helper_variables import definitions

_ONE = np.ones(1)


class Record(NamedTuple):
    """What became of one term."""

    source: Any
    """What the user wrote: an atom of the objective, a constraint, or a variable with bounds."""
    term: Term | None
    """None for the objective's linear part in the variable `source`."""
    weight: Any
    """In the objective that is minimised: a number or an array. None for a constraint."""
    oracle: str
    variables: list[Expression]
    """Variables, and nested atoms that stand for their own bound."""
    places: tuple[str, ...]
    """Some of "P", "ridge", "q", "r" and "h". Empty for a term without effect."""
    component: int


class Model:
    """Minimises `objective`. Raises `BadData` when it cannot take the data's values."""

    def __init__(
        self,
        objective: Expression,
        constraints: Sequence[Constraint],
        tol: float,
        reduces: bool = True,
    ) -> None:
        self.objective = objective
        with np.errstate(all="ignore"), _collector_paused():
            if reduces and (found := definitions(objective, constraints)):
                with suppress(BadData):  # the model as it was written may do, or has the blame
                    lowering = Lowering(objective, constraints, tol, None, found)
                    self._place(
                        lowering,
                        Substitution(found, objective, lowering.terms_as_written, lowering.forms),
                    )
                    return
            lowering = Lowering(objective, constraints, tol, {} if reduces else None)
            if lowering.new_partials:
                lowering = Lowering(objective, constraints, tol, lowering.new_partials)
            self._place(lowering, None)

    def _place(self, lowering: Lowering, substitution: Substitution | None) -> None:
        self.lowering, self.substitution = lowering, substitution
        self.helpers = substitution.values if substitution else {}
        """The variables that were substituted away, with the expressions that they stand for."""
        self.components = [Component(*part, lowering.forms) for part in components(lowering)]
        self._weigh()
        self._assemble(set())
        # Only the bounds that stand for nested atoms rest on signs.
        nodes = lowering.forms.nodes() if lowering.added else ()
        self.vouched = [x for x in nodes if type(x) is Signed and not x.is_proved]
        """The expressions for whose sign there is only the user's word."""

    def refresh(self, tol: float) -> None:
        with np.errstate(all="ignore"):
            changed = self.lowering.forms.refresh()
            if not self.lowering.still_holds(tol):
                raise BadData
            if changed:
                if self.substitution:
                    self.substitution.refresh()
                if self.lowering.objective in changed:
                    self._weigh()
                self._assemble(changed)

    def _weigh(self) -> None:
        form, forms = self.lowering.objective, self.lowering.forms
        self.slopes = form.linear.transposed_times(_ONE, forms.width)
        self.constant = 0.0 if form.offset is None else dense(form.offset).item()
        if not np.isfinite(self.slopes.sum() + self.constant):
            raise BadData(self.objective)
        self.q = self.slopes.copy()
        for atom in self.lowering.costs:
            self.q[forms.columns[atom]] = 0.0

    def _assemble(self, changed: set[Form]) -> None:
        for k, component in enumerate(self.components):
            component.assemble(self.slopes, self.q, 0.0 if k else self.constant, changed)

    def expect_many(self) -> None:
        """Call it just before a warm solve that many more will follow."""
        for component in self.components:
            component.solver.expect_many()

    def is_declared(self, leaf: Expression) -> bool:
        """Whether an unknown is one of the user's variables."""
        is_added = isinstance(leaf, CliqueShares) or leaf in self.lowering.added
        return isinstance(leaf, Variable) and not is_added

    def records(self) -> list[Record]:
        records, columns = [], self.lowering.forms.columns
        for k, component in enumerate(self.components):
            for leaf in component.columns.spans:
                if (slope := self.q[columns[leaf]]).any():
                    records.append(Record(leaf, None, _plain(slope), "linear", [leaf], ("q",), k))
            places = component.places()
            for term in component.terms:
                weight = None
                if term.role in (COST, QUADRATIC):
                    weight = _plain(self.slopes[np.unique(term.weights)])
                leaves = self.lowering.in_order(term.form.leaves)
                place = places[term] if weight is None or np.any(weight) else ()
                records.append(Record(term.source, term, weight, _oracle(term), leaves, place, k))
        return records


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Lowering makes many objects and no garbage, so the collector's passes would be wasted.

    The switch is the whole process's, so it is left alone while another thread could notice.
    """
    pauses = gc.isenabled() and threading.active_count() == 1
    try:
        if pauses:
            gc.disable()
        yield
    finally:
        if pauses:
            gc.enable()


def _plain(values: Any) -> Any:
    return float(values[0]) if (values == values[0]).all() else values


def _oracle(term: Term) -> str:
    if not hasattr(term, "atom"):
        return "box"
    title = term.atom.title
    return title if term.role in (COST, QUADRATIC) else f"{term.role} of {title}"
