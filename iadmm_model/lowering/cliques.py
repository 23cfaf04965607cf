"""Chordal decomposition: a large semidefinite cone becomes a small one on each clique.

A sparse inequality `S >> 0` says that `S` is a sum of semidefinite blocks. A new unknown moves a
share of each entry of a separator from the parent's block to the child's. The multipliers of the
blocks then agree, and their completion is the dual matrix.

A matrix variable of which the model reads few entries keeps only those of the cliques. Its value is
their completion, and its dual matrix is the sum of the blocks' multipliers.

Both forms are equivalent to the whole cone, so the optimality check and the certificates hold for
it. They are made here, and not in the back end's presolve, so that it never sees all the entries.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Index, Matrix, Vector, spread
from iadmm_backends.core.triangles import MERGE, layout, width_of
from iadmm_backends.presolve.chordal import CliqueTree, decomposition, most_entries
from iadmm_model.atoms.atom import Reader, Terms
from iadmm_model.atoms.semidefinite import InCone, require_whole
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.layouts import Layout
from iadmm_model.expressions.leaves import Stored, Variable
from iadmm_model.expressions.products import MatMul
from iadmm_model.expressions.selection import Select, hstack, reshaped
from iadmm_model.expressions.triangle import unpack
from iadmm_model.lowering.forms import Forms
from iadmm_model.lowering.sparsity import Summand, sparse_summands


def _graph(places: Index, n: int) -> tuple[Index, Index]:
    """The entries above the diagonal, each once, of these places and their mirror images."""
    rows, columns = np.divmod(places, n)
    return np.divmod(np.unique(_keys(rows, columns, n)[rows != columns]), n)


def _keys(rows: Index, columns: Index, n: int) -> Index:
    """The same number for an entry and its mirror image."""
    return np.minimum(rows, columns) * n + np.maximum(rows, columns)


class CliqueShares(Variable):
    """The unknowns that move parts of the separators' entries from block to block."""


class SparseInequality:
    def __init__(self, tree: CliqueTree, summands: list[Summand]) -> None:
        self.tree, self._summands = tree, summands

    @staticmethod
    def of(S: Expression, forms: Forms) -> SparseInequality | None:
        """None if the real matrix is better left whole."""
        n = S.shape[0]
        if not (summands := sparse_summands(S, forms, most_entries(S.size))):
            return None
        graph = _graph(np.concatenate([summand.places for summand in summands]), n)
        if 2 * graph[0].size > most_entries(S.size):
            return None
        leaves = frozenset().union(*[forms.of(summand.source).leaves for summand in summands])
        unknowns = min(sum(leaf.size for leaf in leaves), n + graph[0].size)
        tree = decomposition(n, graph, unknowns)
        return SparseInequality(tree, summands) if tree else None

    def add_terms(self, model: Terms) -> Reader:
        groups = [nodes for _, nodes in self.tree.by_size()]
        sources = {s.source: reshaped(s.source, (s.source.size,)) for s in self._summands}
        of_entries, of_shares = self._maps(list(sources))
        shares = CliqueShares(of_shares.shape[1], "shares")
        matrix = sp.hstack([of_entries, of_shares], format="csr")
        z = hstack([*sources.values(), shares])
        readers, start = [], 0
        for nodes in groups:
            count, order = nodes.shape
            shape = count, width_of(order)
            rows, start = matrix[start : start + count * shape[1]], start + count * shape[1]
            blocks = reshaped(MatMul((rows.shape[0],), Constant(rows), z), shape)
            readers.append(model.indicator(InCone(blocks)))
        return partial(_completed_dual, self.tree, readers)

    def _maps(self, sources: list[Expression]) -> tuple[Any, Any]:
        """To the packed blocks, size by size: from the sources end to end, and from the shares."""
        tree, n, parts = self.tree, self.tree.order, []
        for cliques, nodes in tree.by_size():
            at = layout(nodes.shape[1])
            keys = _keys(nodes[:, at.rows], nodes[:, at.columns], n).ravel()
            is_owned = (at.rows < tree.owned[cliques, None]).ravel()
            parts.append((keys, cliques.repeat(at.rows.size), is_owned))
        keys, cliques, is_owned = map(np.concatenate, zip(*parts, strict=True))
        owned, shared = np.flatnonzero(is_owned), np.flatnonzero(~is_owned)

        starts = dict(zip(sources, np.cumsum([0] + [x.size for x in sources]), strict=False))
        i, j = np.divmod(np.concatenate([s.places for s in self._summands]), n)
        columns = np.concatenate([starts[s.source] + s.picks for s in self._summands])
        values = np.concatenate([spread(s.factors, s.places.size) for s in self._summands])
        entries = values * np.where(i == j, 1.0, MERGE)
        rows = owned[_found(_keys(i, j, n), keys[owned])]
        shape = keys.size, sum(x.size for x in sources)

        above = _found(tree.parent[cliques[shared]] * n * n + keys[shared], cliques * n * n + keys)
        places = np.append(shared, above), np.tile(np.arange(shared.size), 2)
        signs = np.repeat([1.0, -1.0], shared.size)
        return (
            sp.csr_array((entries, (rows, columns)), shape=shape),
            sp.csr_array((signs, places), shape=(keys.size, shared.size)),
        )


def _found(wanted: Index, keys: Index) -> Index:
    """Where each of the wanted numbers is among the keys."""
    order = keys.argsort()
    return order[keys[order].searchsorted(wanted)]


def _completed_dual(tree: CliqueTree, readers: Sequence[Reader], multipliers: Any) -> Matrix:
    """An entry of several blocks has their mean."""
    totals, counts = np.zeros((2, tree.order, tree.order))
    for (_, nodes), reader in zip(tree.by_size(), readers, strict=True):
        blocks = unpack(reader(multipliers), (*nodes.shape, nodes.shape[1]))
        np.subtract.at(totals, (nodes[:, :, None], nodes[:, None, :]), blocks)
        np.add.at(counts, (nodes[:, :, None], nodes[:, None, :]), 1.0)
    return tree.completed(np.divide(totals, counts, out=totals, where=counts > 0))


def may_be_partial(X: Variable) -> bool:
    """Whether it is a full symmetric or Hermitian matrix."""
    if not X.layout or X.discrete:
        return False
    kinds = X.layout.kinds.keys()
    return kinds == {"symmetric"} or kinds - {"complex"} == {"hermitian"}


class PartialMatrix(Stored):
    """The entries of a matrix variable on the cliques."""

    def __init__(self, whole: Variable, tree: CliqueTree) -> None:
        assert whole.layout
        places = np.concatenate([_places(nodes, tree).ravel() for _, nodes in tree.by_size()])
        kinds = {**whole.layout.kinds, "sparsity": np.divmod(places, tree.order)}
        super().__init__(whole, Layout(whole.shape, kinds, whole.name()))
        self.tree = tree

    @staticmethod
    def of(X: Variable, is_read: Vector, rows: int) -> PartialMatrix | None:
        """`is_read` says of each stored number whether any of the model's `rows` needs it. None if
        the variable is better left whole."""
        if np.count_nonzero(is_read) > most_entries(is_read.size):
            return None
        assert X.layout
        n, placings = X.shape[0], filter(None, (X.layout.real, X.layout.imag))
        graph = _graph(np.concatenate([p.places[is_read[p.sources]] for p in placings]), n)
        tree = decomposition(n, graph, min(rows, int(is_read.sum())), 1 + X.is_complex())
        return PartialMatrix(X, tree) if tree else None

    def expanded(self, value: Vector) -> Any:
        return self.tree.completed(super().expanded(value))

    def save(self, value: Any) -> None:
        self.whole.save(None if value is None else partial(self.expanded, value))

    def add_terms(self, model: Terms) -> Reader:
        places = [_places(nodes, self.tree) for _, nodes in self.tree.by_size()]
        readers = [require_whole(model, Select(self.whole, at)) for at in places]
        return partial(_summed_dual, self.whole, places, readers)


def _places(nodes: Index, tree: CliqueTree) -> Index:
    return nodes[:, :, None] * tree.order + nodes[:, None, :]


def _summed_dual(
    X: Variable, places: Sequence[Index], readers: Sequence[Reader], multipliers: Any
) -> Any:
    dual = np.zeros(X.size, complex if X.is_complex() else float)
    for at, reader in zip(places, readers, strict=True):
        np.add.at(dual, at, reader(multipliers))
    return dual.reshape(X.shape)
