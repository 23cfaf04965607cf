"""Reads a proof of infeasibility: which constraints take part in it, and at which entries."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import connected_components

from iadmm_backends.core.arrays import Index, Vector, largest
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.results import INFEASIBLE, Solution
from iadmm_model.expressions.comparisons import Comparison
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import entry_text
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.traversal import postorder
from iadmm_model.lowering.boxes import Boxes
from iadmm_model.lowering.component import Component
from iadmm_model.lowering.multipliers import Shares
from iadmm_model.lowering.terms import BALL, COST, EPIGRAPH, Term

NEGLIGIBLE = 1e-6  # of the largest part of a certificate
_CUTS = (0.5, 1e-1, 1e-2, 1e-3, 1e-4, 1e-5)  # of that part: the rows above one may be a proof too
_UNCANCELLED = 1e-5  # of the terms of a sum: what a certificate's own error may leave of it
_SEARCHED = 5_000_000  # entries of a matrix, up to which a copy of its pattern is cheap
_ENTRIES = 6  # that are named for one constraint


class Conflicts(list[Any]):
    """The constraints, bounded variables and atoms that take part in a proof of infeasibility."""

    entries: list[str]
    """For each, the entries that take part, with the strongest first. Empty for a scalar."""
    face: Conflicts | None = None
    """If the conflict shows only on a face of the cones, those that force the points onto it."""


def conflicts(component: Component, shares: Shares) -> Conflicts:
    found = _taking_part(component, shares)
    found.face = forcing(component, shares.solution)
    return found


def forcing(component: Component, solution: Solution) -> Conflicts | None:
    """What weights the face on which a status was proved."""
    if solution.face is None:
        return None
    proof = replace(solution, status=INFEASIBLE, y=solution.face[0], w=solution.face[1])
    return _taking_part(component, Shares(component, proof))


def _taking_part(component: Component, shares: Shares) -> Conflicts:
    width, weights = component.columns.width, {}
    for stack in component.stacks:
        # A multiplier counts by what its row adds to the sum that cancels, whatever the units.
        lengths = stack.linear.operator(width).row_norms(np.ones(width))
        y = np.concatenate([shares.of_terms[term] for term in stack.terms])
        weights[stack] = y, np.where(lengths > 0, lengths, 1.0)
    sizes = {stack: np.abs(y) * lengths for stack, (y, lengths) in weights.items()}
    least = NEGLIGIBLE * max(map(largest, sizes.values()), default=0.0)
    sizes = {stack: np.where(own > least, own, 0.0) for stack, own in sizes.items()}
    boxes = None if shares.solution.face else component.boxes
    if boxes and (core := _core(boxes, *weights[boxes], width)) is not None:
        sizes = {stack: core if stack is boxes else 0.0 * own for stack, own in sizes.items()}
    of_terms = {term: own[term.rows] for stack, own in sizes.items() for term in stack.terms}
    by_source: dict[int, list[Term]] = {}
    for term in component.terms:
        if of_terms[term].any():
            by_source.setdefault(id(term.source), []).append(term)
    found = Conflicts(terms[0].source for terms in by_source.values())
    found.entries = [_entries(terms, of_terms) for terms in by_source.values()]
    return found


def _core(boxes: Boxes, y: Vector, lengths: Vector, width: int) -> Vector | None:
    """The weights of a short proof among the linear rows, if their largest multipliers hold one.

    A method that stays in the interior gives every row some multiplier, also where nothing is
    amiss. Rows `Ax + b` prove a conflict if `y'(Ax + b) > 0` all over the variables' bounds.
    """
    linear, b = boxes.linear, boxes.offset
    rows, columns, values = linear.single_entries()
    is_bound = np.zeros(y.size, bool)
    is_bound[rows] = True
    weights = np.where(is_bound | ~np.isfinite(b), 0.0, np.abs(y) * lengths)
    # For each side of each variable, its tightest bound: `side * x >= edge`, from this row.
    edges, setters = np.full((2, width), -np.inf), np.zeros((2, width), int)
    for k, side in enumerate((1.0, -1.0)):
        own = np.flatnonzero((side * values < 0) | boxes.equal[rows])
        levels = -side * b[rows[own]] / values[own]
        np.maximum.at(edges[k], columns[own], levels)
        tight = own[levels == edges[k, columns[own]]]
        setters[k, columns[tight]] = rows[tight]
    if (crossed := edges.sum(axis=0) > _UNCANCELLED * np.abs(edges).min(axis=0)).any():
        return np.bincount(setters[:, crossed].ravel(), minlength=y.size).astype(float)
    A, found = linear.operator(width), np.zeros(y.size)
    for cut in _CUTS if weights.any() else ():
        kept = np.where(weights > cut * weights.max(), y, 0.0)
        Aty, used = A.rmatvec(kept), np.flatnonzero(kept)
        held = np.flatnonzero(np.abs(Aty) > _UNCANCELLED * A.column_norms(np.abs(kept)))
        sides = (Aty[held] < 0).astype(int)
        terms = np.concatenate((kept[used] * b[used], np.abs(Aty[held]) * edges[sides, held]))
        # Rows that share no variable, as separate hours may, are each a proof or not.
        parts, places = _parts(A, used, held), np.concatenate((used, setters[sides, held]))
        is_proof = np.bincount(parts, terms) > _UNCANCELLED * np.bincount(parts, np.abs(terms))
        is_new = np.bincount(parts[: used.size], found[used], is_proof.size) == 0
        amounts = np.concatenate((weights[used], np.abs(Aty[held])))
        found += np.bincount(places, amounts * (is_proof & is_new)[parts], y.size)
    return found if found.any() else None


def _parts(A: Operator, rows: Index, columns: Index) -> Index:
    """For these rows and then these columns, their components in the graph of those rows."""
    if not A.explicit or (A.cost if A.is_stored_sparsely else rows.size * A.shape[1]) > _SEARCHED:
        return np.zeros(rows.size + columns.size, int)
    (i, j, _), size = A.rows(rows).nonzeros(), rows.size + A.shape[1]
    graph = sp.csr_array((np.ones(i.size), (i, rows.size + j)), (size, size))
    parts = connected_components(graph, directed=False)[1]
    return np.concatenate((parts[: rows.size], parts[rows.size + columns]))


def _entries(terms: list[Term], weights: dict[Term, Vector]) -> str:
    whole = _whole(terms)
    if whole is None or whole.size < 2:
        return ""
    total = np.zeros(whole.size)
    for term in terms:
        if _runs_along(term, whole):
            total += weights[term].reshape(whole.size, -1).max(axis=1)
    used = np.flatnonzero(total)
    # Rounded, so that entries of like strength stay in their own order.
    used = used[np.argsort(-np.round(total[used] / largest(total), 2), kind="stable")]
    named = ", ".join(entry_text(whole.shape, whole.labels, k) for k in used[:_ENTRIES])
    return named + f" (and {used.size - _ENTRIES:,} more entries)" * (used.size > _ENTRIES)


def _whole(terms: list[Term]) -> Expression | None:
    """The expression whose entries are those of the terms' source."""
    source = terms[0].source
    if isinstance(source, Comparison):
        return source.expr
    if isinstance(source, Variable):
        return source
    return terms[0].atom if terms[0].role in (COST, EPIGRAPH) else None


def _runs_along(term: Term, whole: Expression) -> bool:
    """Whether its rows go through the entries in turn. Those of a nested atom need not."""
    source, operand = term.source, term.operand
    if operand is whole or term.role == BALL or getattr(term, "atom", None) is whole:
        return not operand.size % whole.size
    if isinstance(source, Variable):
        return operand.shape == whole.shape
    if not isinstance(source, Comparison) or operand.size % whole.size:
        return False
    is_direct = not set(source.args).isdisjoint(postorder([operand]))
    return is_direct and not whole.is_affine()
