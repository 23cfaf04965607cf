"""Finds a total variation that was written as absolute values, as in `norm1(D @ x)`.

Where all other terms act on single entries, its own prox then solves the model in one step.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, as_index
from iadmm_backends.operators.sparse import Sparse
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.tv import TV
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.selection import Select
from iadmm_model.lowering import row_scans
from iadmm_model.lowering.forms import Forms
from iadmm_model.lowering.terms import COST, INEQUALITY, Multipliers, Term

_FEWEST = 30  # jumps; with fewer, the pivots of a re-solve are worth more than the prox


class Jumps(NamedTuple):
    """Row `links[k, i]` of the `term` is `scale` times the fall after entry `i` of chain `k`."""

    term: Term
    atom: TV
    links: Index
    scale: Vector


def of_jumps(variation: Term, links: Index, scale: Vector, multipliers: Multipliers) -> Vector:
    """The multipliers of the absolute values, from those of their total variation."""
    found = np.empty(scale.size)
    found[links] = multipliers(variation).reshape(len(links), -1).cumsum(axis=1)[:, :-1]
    return found / scale


def jumps(terms: Sequence[Term], forms: Forms) -> Jumps | None:
    on_rows = (term for term in terms if term.form.linear.simplified().rows is not None)
    term = next(on_rows, None)
    if not (term and term.role == COST and type(term.atom) is Abs) or next(on_rows, None):
        return None
    form, size = term.form, term.operand.size
    if size < _FEWEST or form.may_change or len(form.leaves) != 1:
        return None
    others = [other for other in terms if other is not term and other.role != INEQUALITY]
    if not all(other.role == COST and other.atom.width == 1 for other in others):
        return None
    if not any(other.atom.is_square for other in others):
        return None
    stored = [b for b in form.linear.blocks if isinstance(b[2], Sparse) and b[2].cost <= 2 * size]
    rows = form.linear.absorbed(stored)
    is_shifted = form.offset is not None and dense(form.offset).any()
    if rows.blocks or rows.values.size != 2 * size or is_shifted:
        return None
    entries = as_index(rows.row_index()), as_index(rows.columns), rows.values
    ends = np.full(size, -np.inf), np.zeros(size)
    columns, links, scale, _ = row_scans.chains(*entries, *ends, forms.width)
    if links.size != size or (scale != scale[0]).any():
        return None
    (x,) = form.leaves
    return Jumps(term, TV(Select(x, columns - forms.columns[x].start), axis=1), links, scale)
