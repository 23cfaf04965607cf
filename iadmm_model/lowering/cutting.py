"""Cuts a model into terms. An atom inside another, or in a constraint, becomes a new variable
that bounds it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.presolve.chordal import CliqueTree, is_large
from iadmm_model.atoms.atom import Atom, AtomConstraint, Reader, Summed
from iadmm_model.atoms.norm_inf import NormInf
from iadmm_model.atoms.semidefinite import require_semidefinite, require_whole
from iadmm_model.expressions.comparisons import Comparison, Equality, Inequality
from iadmm_model.expressions.complex import Cleaned, paired
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import Shape, dense, require_memory
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Stored, Variable
from iadmm_model.expressions.selection import broadcast_to, hstack, reshaped
from iadmm_model.expressions.sums import scale, unwrapped
from iadmm_model.expressions.traits import CONSTANT, FIXED, NONNEG, NONPOS, REAL
from iadmm_model.lowering.cliques import PartialMatrix, SparseInequality, may_be_partial
from iadmm_model.lowering.constant_rules import holds_within
from iadmm_model.lowering.forms import BadData, Forms
from iadmm_model.lowering.jumps import Jumps, jumps, of_jumps
from iadmm_model.lowering.sparsity import read_columns
from iadmm_model.lowering.substitution import readers_of, values_of
from iadmm_model.lowering.symmetry import is_symmetric, keeps_in_cone
from iadmm_model.lowering.terms import (
    BALL,
    COST,
    EPIGRAPH,
    EQUALITY,
    INDICATOR,
    INEQUALITY,
    QUADRATIC,
    Term,
)
from iadmm_model.passes.complex import joined
from iadmm_model.passes.fusing import fused
from iadmm_model.passes.helper_variables import Definition


class Lowering:
    """The terms of a model. It offers atoms the methods of their protocol `Terms`.

    With `partials`, it decomposes sparse inequalities, and those matrix variables. If it then has
    `new_partials`, it is unfinished: the model must be lowered again, with these.
    """

    def __init__(
        self,
        objective: Expression,
        constraints: Sequence[Constraint],
        tol: float = 0.0,
        partials: dict[Expression, PartialMatrix] | None = None,
        definitions: Sequence[Definition] = (),
    ) -> None:
        self.forms, self._tol = Forms((partials or {}).values()), tol
        self._partials = partials
        self.new_partials: dict[Expression, PartialMatrix] = {}
        self.decomposed: list[tuple[Expression, CliqueTree]] = []
        """The matrices whose cones have become cliques."""
        self._deferred: list[tuple[Variable, Any, list[Reader]]] = []
        self.decisions: list[tuple[Callable[[Forms, float], bool], bool]] = []
        """The questions that the terms rest on and that a Parameter or `tol` can turn, with their
        answers."""
        self.terms: list[Term] = []
        self.definitions = definitions
        """Of helper variables, in place of some constraints."""
        self.readers: dict[Constraint, Reader] = readers_of(definitions)
        self.unknowns: set[Expression] = set()
        """The leaves that the solver finds: variables, and atoms that stand for a bound."""
        self.added: set[Expression] = set()
        """The unknowns that the user did not declare."""
        self.costs: list[Expression] = []
        """The atoms of the objective whose slopes are the weights of terms."""
        self.perishable: list[Constraint] = []
        """The constraints whose readers may use the present values of Parameters."""
        self._waiting: list[tuple[Expression, Any]] = []
        self._source: Any = objective
        try:
            self._lower(objective, constraints)
            self.terms_as_written = self.terms
            """Each gives its own multipliers, also if another term has taken its place."""
            if found := jumps(self.terms, self.forms):
                self._take_jumps(found)
        except BadData:
            raise BadData(self._source) from None

    def _lower(self, objective: Expression, constraints: Sequence[Constraint]) -> None:
        differences = dict(pair for own in self.definitions for pair in own.differences)
        self.forms.definitions = {**values_of(self.definitions), **differences}
        for node in differences:
            self.forms.of(node)  # or a sum around it would open it
        self.objective = self.forms.of(objective)
        for leaf in self.in_order(self.objective.leaves):
            self._source = leaf
            self.forms.splits_products = _has_kinks(leaf)
            if isinstance(leaf, Atom) and leaf.add_cost(self):
                self.costs.append(leaf)
            else:
                self._need(leaf)
        self.forms.splits_products = True
        for definition in self.definitions:
            self._keep(definition)
        for constraint in constraints:
            if constraint not in self.readers:
                self._source = constraint
                self.readers[constraint] = self._constrained(constraint)
        if not any(leaf.size for leaf in self.unknowns):
            self.equality(self.variable(()))  # the back end needs a column
        for leaf, source in self._waiting:  # the list grows meanwhile
            self._source = source
            if isinstance(leaf, Atom):
                self.added.add(leaf)
                leaf.add_definition(self)
            elif isinstance(leaf, Variable):
                self._source = x = leaf.whole if isinstance(leaf, Stored) else leaf
                self._declared(x)
        if self._deferred:
            self._decide_on_variables()

    def cliques(self, X: Expression) -> Reader | None:
        if self._partials is None or X.ndim != 2 or not is_large(X.shape[0]):
            return None
        found: PartialMatrix | SparseInequality | None
        if not (isinstance(X, Variable) and may_be_partial(X)):
            found = None if X.is_complex() else SparseInequality.of(X, self.forms)
        elif self._partials:
            found = self._partials.get(X)
        else:  # only all the other terms show which entries are read
            self.forms.of(X.stored)
            self._need(X.stored)
            readers: list[Reader] = []
            self._deferred.append((X, self._source, readers))
            return lambda multipliers: readers[0](multipliers)
        if not found:
            return None
        self.decomposed.append((X, found.tree))
        return found.add_terms(self)

    def _decide_on_variables(self) -> None:
        forms, rows = self.forms, sum(term.operand.size for term in self.terms)
        is_read = read_columns([self.objective, *(term.form for term in self.terms)], forms)
        for X in dict.fromkeys(X for X, _, _ in self._deferred):
            if found := PartialMatrix.of(X, is_read[forms.columns[X.stored]], rows):
                self.new_partials[X] = found
        for X, source, readers in () if self.new_partials else self._deferred:
            self._source = source
            readers.append(require_whole(self, X))
        self._deferred.clear()

    def _keep(self, definition: Definition) -> None:
        """What a definition leaves in the model: its variables, and an equation's bounds."""
        if definition.operand is not None:
            for leaf in self.in_order(self.forms.of(definition.operand).leaves):
                self._need(leaf)
        for self._source in () if definition.is_epigraph else definition.values:
            self._declared(self._source)

    def _take_jumps(self, found: Jumps) -> None:
        """A total variation has one weight, and so only one derivative in it."""
        old, objective = found.term, self.objective

        def is_even(forms: Forms, tol: float) -> bool:
            weights = objective.linear.transposed_times(np.ones(1), forms.width)[old.weights]
            return bool((weights == weights[0]).all())

        if old.weights[0] != old.weights[-1]:
            if objective.may_change and not self.definitions:
                return
            if not (self._decided(is_even) if objective.may_change else is_even(self.forms, 0.0)):
                return
        self.terms, self._source = [term for term in self.terms if term is not old], old.source
        new = self._term(COST, found.atom.operand)
        new.atom, new.weights = found.atom, np.full(new.operand.size, old.weights[0])
        new.factors = np.full(new.operand.size, abs(found.scale[0]))
        old.reader = partial(of_jumps, new, found.links, found.scale)

    def _decided(self, question: Callable[[Forms, float], bool]) -> bool:
        self.decisions.append((question, answer := question(self.forms, self._tol)))
        return answer

    def still_holds(self, tol: float) -> bool:
        """Whether the present values would be cut into the same terms."""
        return all(question(self.forms, tol) == answer for question, answer in self.decisions)

    def _constrained(self, constraint: Constraint) -> Reader:
        if isinstance(constraint, Comparison) and constraint.expr.traits & CONSTANT:
            expr, is_equality = constraint.expr, isinstance(constraint, Equality)
            if self._decided(lambda forms, tol: holds_within(expr, is_equality, forms, tol)):
                return lambda multipliers: np.zeros(expr.size)
        if isinstance(constraint, Inequality):
            return self._at_most(*constraint.args, constraint.expr)
        if isinstance(constraint, Equality):
            return self.equality(constraint.expr)
        assert isinstance(constraint, AtomConstraint)
        return constraint.add_terms(self)

    def in_order(self, leaves: Any) -> list[Expression]:
        columns = self.forms.columns
        return sorted(leaves, key=lambda leaf: columns[leaf].start)

    def _need(self, leaf: Expression) -> None:
        if leaf not in self.unknowns:
            self.unknowns.add(leaf)
            self._waiting.append((leaf, self._source))

    def _declared(self, x: Variable) -> None:
        lower, upper = x.bounds
        if x.sign_bits & NONNEG:
            self.inequality(-x)
        if x.sign_bits & NONPOS:
            self.inequality(x)
        if lower is not None:
            self.inequality(lower - x)
        if upper is not None:
            self.inequality(x - upper)
        if x.definite & NONNEG and not any(keeps_in_cone(term, x) for term in self.terms):
            require_semidefinite(self, x)
        if x.definite & NONPOS:
            require_semidefinite(self, -x)

    def _term(self, role: str, operand: Expression, settings: Sequence[Expression] = ()) -> Term:
        require_memory(operand.shape, "The argument of a function or a constraint")
        form = self.forms.of(operand)
        term = Term(role, self._source, operand, form)
        if settings:
            term.settings = tuple(map(self.forms.of, settings))
        if operand.size:
            self.terms.append(term)
        if not form.leaves <= self.unknowns:
            for leaf in self.in_order(form.leaves - self.unknowns):
                self._need(leaf)
        return term

    def variable(self, shape: Shape, **attributes: bool) -> Variable:
        x = Variable(shape, "auxiliary", **attributes)
        self.added.add(x.stored if x.layout else x)
        return x

    def inequality(self, operand: Expression) -> Term:
        return self._term(INEQUALITY, operand)

    def equality(self, operand: Expression) -> Reader:
        if operand.traits & REAL:
            return self._term(EQUALITY, operand)
        term = self._term(EQUALITY, Cleaned((2, *operand.shape), (paired(operand),)))
        return lambda multipliers: joined(term(multipliers))

    def indicator(self, atom: Atom) -> Term:
        term = self._term(INDICATOR, atom.operand)
        term.atom = atom
        return term

    def symmetric(self, X: Expression) -> None:
        if not (
            is_symmetric(X, self.forms)
            if X.traits & FIXED
            else self._decided(lambda forms, tol: is_symmetric(X, forms))
        ):
            rows, columns = np.triu_indices(X.shape[-1], 1)
            self.equality(X[..., rows, columns] - X[..., columns, rows])

    def cost(self, owner: Atom, atom: Atom, factors: Vector | None = None) -> None:
        if factors is None:
            atom = fused(atom, self)
        term = self._term(COST, atom.operand, atom.settings)
        term.atom, term.factors = atom, factors
        self._weigh(term, owner, atom.operand.size // max(owner.size, 1))

    def quadratic(self, owner: Atom, operand: Expression, matrix: Expression) -> None:
        term = self._term(QUADRATIC, operand, (matrix,))
        term.atom = owner
        self._weigh(term, owner, 1)

    def _weigh(self, term: Term, owner: Atom, repeats: int) -> None:
        span = self.forms.columns[owner]
        term.weights = np.arange(span.start, span.stop).repeat(repeats)

    def epigraph(self, atom: Atom, level: Expression) -> Term:
        rows = reshaped(atom.operand, (atom.size, atom.width))
        term = self._term(EPIGRAPH, hstack([rows, reshaped(level, (atom.size, 1))]), atom.settings)
        term.atom = atom
        return term

    def ball(self, atom: Atom, level: Expression, reads_level: bool = False) -> Term | None:
        if not (level.traits & CONSTANT and (dense(self.forms.value(level)) > 0).all()):
            return None
        term = self._term(BALL, atom.operand, (level,))
        if reads_level and not level.traits & FIXED:
            self.perishable.append(self._source)
        term.atom = atom
        return term

    def _at_most(self, left: Expression, right: Expression, difference: Expression) -> Reader:
        """Require `left <= right`. A side that is one atom needs no variable of its own."""
        if not difference.is_affine():
            for side, other, sign in ((left, right, 1.0), (right, left, -1.0)):
                factor, atom = unwrapped(side)
                weight = sign * factor * atom.orientation if isinstance(atom, Atom) else 0.0
                fits = not atom.is_constant() and atom.size == difference.size
                if (
                    isinstance(atom, Atom)
                    and fits
                    and 0 < weight < np.inf
                    and self.is_finite(other)
                ):
                    level = broadcast_to(scale(sign / weight, other), difference.shape)
                    reader = atom.add_bound(self, reshaped(level, atom.shape))
                    return lambda multipliers: reader(multipliers) / weight
        return self.inequality(difference)

    def value(self, constant: Expression) -> Any:
        return self.forms.value(constant)

    def is_finite(self, x: Expression) -> bool:
        offset = self.forms.of(x).offset
        return offset is None or bool(np.isfinite(dense(offset)).all())

    def picks_entries(self, x: Expression) -> bool:
        return self.forms.of(x).linear.simplified().rows is None


def _has_kinks(leaf: Expression) -> bool:
    """Whether its term is likely to need a factorisation. A smooth one needs only products."""
    atom = leaf.inner if isinstance(leaf, Summed) else leaf
    return isinstance(atom, Atom) and (atom.is_polyhedral or isinstance(atom, NormInf))
