"""A `Composite` in which some columns are integers, whose bounds are in the table of `r`."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import LOWER, UPPER, Piecewise, box
from iadmm_backends.functions.separable import Separable
from iadmm_backends.functions.summed import Summed
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.problem.composite import Composite
from iadmm_model.expressions.discrete import Discrete
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Stored, Variable
from iadmm_model.integers.rows import LinearRows, margin
from iadmm_model.lowering.component import Component

ROOT_ROUNDS, _NODE_ROUNDS = 30, 4  # of propagation
_MOST_PROPAGATED = 5e6  # entries of the linear rows

Bounds = tuple[Vector, Vector]
"""The lower and the upper bounds of the integers."""


def discrete_of(leaf: Expression) -> Discrete | None:
    x = leaf.whole if isinstance(leaf, Stored) else leaf
    return x.discrete if isinstance(x, Variable) else None


def has_integers(component: Component) -> bool:
    return any(leaf.size and discrete_of(leaf) for leaf in component.columns.spans)


class Mixed:
    """`x * units` are the columns of the component that it came from."""

    def __init__(self, problem: Composite, integers: Index, units: Vector) -> None:
        self.problem, self.integers, self.units = problem, integers, units
        self.is_integer = np.zeros(problem.columns, bool)
        self.is_integer[integers] = True
        lower, upper = _ranges(problem.h)
        index = np.flatnonzero((lower > -np.inf) | (upper < np.inf))
        A = problem.A.rows(index) if index.size else None
        if A and A.entries <= _MOST_PROPAGATED:
            matrix = A.to_sparse()
        else:
            index, matrix = index[:0], sp.csr_array((0, problem.columns))
        self.linear = index
        """The rows of the problem that `rows` holds."""
        ends = (lower - problem.b)[index], (upper - problem.b)[index]
        self.rows = LinearRows(matrix, *ends, self.is_integer)

    @staticmethod
    def of(component: Component) -> Mixed:
        problem, n = _without_sets(component), component.columns.width
        is_integer, is_boolean, units = np.zeros(n, bool), np.zeros(n, bool), np.ones(n)
        for leaf, span in component.columns.spans.items():
            if discrete := discrete_of(leaf):
                layout = leaf.whole.layout if isinstance(leaf, Stored) else None
                is_integer[span], is_boolean[span], units[span] = discrete.stored(layout)
        integers = np.flatnonzero(is_integer)
        rows, tabled = Mixed(problem, integers, units).rows, is_integer.copy()
        tabled[rows.columns[rows.totals(is_integer[rows.columns])[rows.sides] > 0]] = True
        problem = _in_units(_in_table(problem, tabled), units)
        table = problem.r.base.table.copy()
        lower, upper = table[LOWER], table[UPPER]
        lower[is_boolean], upper[is_boolean] = (
            np.maximum(lower[is_boolean], 0.0),
            np.minimum(upper[is_boolean], 1.0),
        )
        with np.errstate(invalid="ignore"):
            lower[integers] = np.ceil(lower - margin(np.abs(lower)))[integers] + 0.0
            upper[integers] = np.floor(upper + margin(np.abs(upper)))[integers]
        return Mixed(with_table(problem, table), integers, units)

    def changed(self, problem: Composite) -> Mixed:
        return Mixed(problem, self.integers, self.units)

    @cached_property
    def implied(self) -> Bounds | None:
        """The bounds that the rows imply for all the columns; None if they show a conflict."""
        base = self.problem.r.base
        if self.rows.has_indivisible_equation():
            return None
        return self.rows.propagated(base.lower, base.upper, ROOT_ROUNDS)

    def propagated(self, bounds: Bounds) -> Bounds | None:
        if not self.implied:
            return None
        lower, upper = self.implied[0].copy(), self.implied[1].copy()
        lower[self.integers] = np.maximum(bounds[0], lower[self.integers])
        upper[self.integers] = np.minimum(bounds[1], upper[self.integers])
        found = self.rows.propagated(lower, upper, _NODE_ROUNDS)
        return found and (found[0][self.integers], found[1][self.integers])

    @property
    def bounds(self) -> Bounds:
        base = self.problem.r.base
        return base.lower[self.integers], base.upper[self.integers]

    @cached_property
    def leverage(self) -> Vector:
        """How much a change in each integer moves the rows and the objective."""
        problem = self.problem
        return (problem.A.column_norms(np.ones(problem.rows)) + np.abs(problem.q))[self.integers]

    @cached_property
    def is_pure_bound(self) -> Vector:
        """Which of the `linear` rows have no function but their bounds."""
        return (self.problem.h.in_base & ~self.problem.h.sloped)[self.linear]

    def tightened(self) -> Mixed:
        """With the same integer points, and smaller big-Ms."""
        if not self.implied or (rows := self.rows.tightened(*self.implied)) is self.rows:
            return self
        changed = np.flatnonzero((abs(rows.A - self.rows.A).sum(axis=1) > 0) & self.is_pure_bound)
        kept = np.setdiff1d(np.arange(self.problem.rows), self.linear[changed])
        ends = box(changed.size, rows.lower[changed], rows.upper[changed])
        return self.changed(with_rows(only_rows(self.problem, kept), rows.A[changed], ends))


def with_table(problem: Composite, table: Matrix) -> Composite:
    return replace(problem, r=Separable(problem.columns, problem.r.others, Piecewise(table)))


def bounded(problem: Composite, columns: Index, bounds: Bounds) -> Composite:
    table = problem.r.base.table.copy()
    table[LOWER, columns], table[UPPER, columns] = bounds
    return with_table(problem, table)


def only_rows(problem: Composite, rows: Index) -> Composite:
    if rows.size == problem.rows:
        return problem
    A = problem.A.rows(rows) if rows.size else Sparse(sp.csr_array((0, problem.columns)))
    return replace(problem, A=A, b=problem.b[rows], h=problem.h.take(rows))


def only_columns(problem: Composite, kept: Index) -> Composite:
    """Whatever the other columns add to the objective or to the rows is dropped."""
    P, anchor = problem.P, problem.anchor
    return replace(
        problem,
        P=P and compact(P.columns(kept).rows(kept)),
        ridge=problem.ridge[kept],
        center=problem.center[kept],
        q=problem.q[kept],
        r=problem.r.take(kept),
        A=compact(problem.A.columns(kept)),
        anchor=anchor if anchor is None else anchor[kept],
    )


def with_rows(
    problem: Composite, matrix: sp.sparray, oracle: Oracle, offset: Vector | None = None
) -> Composite:
    """With `oracle(matrix @ x + offset)` added."""
    if not oracle.size:
        return problem
    blocks = [(0, 0, problem.A), (problem.rows, 0, Sparse(matrix))]
    A = compact(Blocks((problem.rows + oracle.size, problem.columns), blocks))
    b = np.concatenate((problem.b, np.zeros(oracle.size) if offset is None else offset))
    return replace(problem, A=A, b=b, h=problem.h.stacked(Separable.of(oracle)))


def picking(columns: Index, width: int, values: Vector | None = None) -> sp.csr_array:
    """The matrix whose row `k` is `values[k] * x[columns[k]]`."""
    values = np.ones(columns.size) if values is None else values
    return sp.csr_array((values, columns, np.arange(columns.size + 1)), (columns.size, width))


def _ranges(h: Separable) -> Bounds:
    """The bounds on the rows, with those that the domain of a function such as `log` sets."""
    lower, upper = h.base.lower.copy(), h.base.upper.copy()
    for index, oracle in h.others:
        if isinstance(oracle, Epigraph):
            index, oracle = oracle.rows(index)[:, :-1].ravel(), oracle.inner
        if isinstance(domain := oracle.domain(), Piecewise):
            lower[index], upper[index] = domain.lower, domain.upper
    return lower, upper


def _without_sets(component: Component) -> Composite:
    """Simplices and chains go back to being bounds and rows, which propagation can read."""
    problem, placement, n = component.composite, component.placement, component.columns.width
    if not (placement.sets and placement.box):
        return problem
    others = [part for part in problem.r.others if part[1] is not placement.sets.oracle]
    table, columns = problem.r.base.table.copy(), placement.sets.columns.ravel()
    table[:, columns] = placement.table[:, columns]
    problem = replace(problem, r=Separable(n, others, Piecewise(table)))
    rows, lower, upper = placement.box.layout.linear, placement.box.lower, placement.box.upper
    ends = box(rows.size, lower[n + 1 :], upper[n + 1 :])
    return with_rows(problem, rows.operator(n).to_sparse(), ends)


def _in_table(problem: Composite, wanted: Vector) -> Composite:
    """Any other function of the `wanted` columns moves to rows, so the table can bound them."""
    table, others = problem.r.base.table.copy(), []
    for index, oracle in problem.r.others:
        if not wanted[index].any():
            others.append((index, oracle))
            continue
        if isinstance(oracle, Summed):
            table[:, index], oracle = oracle.piece.table, oracle.f
        problem = with_rows(problem, picking(index, problem.columns), oracle)
    return replace(problem, r=Separable(problem.columns, others, Piecewise(table)))


def _in_units(problem: Composite, units: Vector) -> Composite:
    if (units == 1).all():
        return problem
    table = problem.r.base.transformed(stretch=units).table
    return replace(
        with_table(problem, table),
        P=problem.P and problem.P.scaled(units, units),
        ridge=problem.ridge * units**2,
        center=problem.center / units,
        q=problem.q * units,
        A=problem.A.scaled(None, units),
        anchor=None if problem.anchor is None else problem.anchor / units,
    )
