"""The cliques of a chordal extension of a sparse symmetric pattern.

On a chordal pattern, a sparse matrix is positive semidefinite exactly if it is a sum of such
matrices on the cliques (Agler), and a partial matrix has such a completion exactly if its block on
each clique is positive semidefinite (Grone). Vandenberghe and Andersen (2015) survey both.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cache
from itertools import chain

import numpy as np

from iadmm_backends import settings
from iadmm_backends.core import costs
from iadmm_backends.core.arrays import EPSILON, Index, Matrix, Places
from iadmm_backends.linalg.symbolic import Tree, dissected

_CALLS_A_STEP = 100
_ROUNDING = 256 * EPSILON  # of a block's norm: a shift that leaves it a safe factor


@dataclass(frozen=True)
class CliqueTree:
    """Clique `k` is `nodes[starts[k]:starts[k + 1]]`, and comes before its `parent`, which is -1
    for a root. Its first `owned[k]` nodes are in no later clique. The rest, its separator, are in
    the parent too."""

    order: int
    nodes: Index
    starts: Index
    owned: Index
    parent: Index
    is_optional: bool
    """Whether the whole matrix is affordable too."""

    @property
    def sizes(self) -> Index:
        return np.diff(self.starts)

    def by_size(self) -> Iterator[tuple[Index, Index]]:
        """The numbers of the cliques of each size, and their nodes, a row for each."""
        sizes = self.sizes
        for size in np.unique(sizes):
            cliques = np.flatnonzero(sizes == size)
            yield cliques, self.nodes[self.starts[cliques, None] + np.arange(size)]

    def completed(self, partial: Matrix) -> Matrix:
        """The matrix that agrees with the Hermitian `partial` on the cliques, and has the largest
        determinant once its diagonal is shifted by about what the cliques lack of being definite.

        So it is as nearly positive semidefinite as they are.
        """
        M, shifts = partial.copy(), np.zeros(self.order)
        if not np.isfinite(M).all():
            return M
        for _, nodes in self.by_size():
            values = np.linalg.eigvalsh(M[nodes[:, :, None], nodes[:, None, :]])
            lacks = 2.0 * np.maximum(-values[:, :1], 0.0) + _ROUNDING * np.abs(values[:, -1:])
            np.maximum.at(shifts, nodes, lacks)
        shifts[shifts == 0] = 1.0  # such a row is zero, and stays so
        for k in reversed(range(self.parent.size)):
            clique = self.nodes[self.starts[k] : self.starts[k + 1]]
            own, shared = clique[: self.owned[k]], clique[self.owned[k] :]
            known = partial[np.ix_(own, clique)]
            block = M[np.ix_(shared, shared)] + np.diag(shifts[shared])
            # The columns of cliques that are still to come get their values in their own turn.
            rows = np.linalg.solve(block, known[:, own.size :].conj().T).conj().T @ M[shared]
            rows[:, clique] = known
            M[own], M[:, own] = rows, rows.conj().T
            M[np.ix_(own, own)] = known[:, : own.size]
        return M


def is_large(order: int) -> bool:
    """Whether cliques may pay at this order."""
    return order >= settings.CHORDAL_FROM


def most_entries(size: int) -> float:
    """Of a matrix with so many, in a pattern that is worth an analysis."""
    return settings.CHORDAL_DENSITY * size


def decomposition(order: int, places: Places, unknowns: int, copies: int = 1) -> CliqueTree | None:
    """The cliques, if the steps on them would be much cheaper than on the whole matrix.

    `places` are the entries above the diagonal, and `unknowns` is the order of the whole matrix's
    Schur complement. A node stands for `copies` rows of a real matrix.
    """
    schur = costs.calls(_CALLS_A_STEP) + costs.dense_factor(unknowns)
    whole = (schur + costs.cone_step(copies * order)) / settings.CHORDAL_GAIN
    cost = cache(lambda size: costs.clique_step(copies * size))
    tree = Tree(order, places)
    top, seconds = _merged(tree, cost)
    if (
        copies * tree.counts.max() >= settings.DISSECTED_FROM
        and seconds < settings.DISSECTION_GAIN * whole
    ):
        other = dissected(places, tree)
        if other is not tree and (found := _merged(other, cost))[1] < seconds:
            tree, (top, seconds) = other, found
    # The connected components share no entries, so the Schur complement takes them as it is.
    roots = _merged(tree, lambda size: 0.0)[0]
    orders, counts = np.unique(np.unique(roots, return_counts=True)[1], return_counts=True)
    apart = schur + sum(
        count * costs.cone_step(copies * n) for n, count in zip(orders, counts, strict=True)
    )
    if apart < seconds:
        top, seconds = roots, apart
    if not (seconds < whole and len(set(top)) > 1):
        return None
    return _cliques(tree, top, places, whole < settings.WHOLE_SECONDS)


def _merged(tree: Tree, cost: Callable[[int], float]) -> tuple[list[int], float]:
    """For each pivot, the last pivot of its clique; and the cost of all cliques.

    A pivot's column is a clique. From the leaves up, a clique joins its parent if that is cheaper
    than the two apart, as it always is if it holds all of the parent.
    """
    parent, sizes = tree.parent.tolist(), tree.counts.tolist()
    owned, top = [1] * len(parent), list(range(len(parent)))
    children: list[list[int]] = [[] for _ in parent]
    total = 0.0
    for j, above in enumerate(parent):
        for child in sorted(children[j], key=lambda k: owned[k] - sizes[k]):
            if cost(sizes[j] + owned[child]) <= cost(sizes[j]) + cost(sizes[child]):
                sizes[j], owned[j], top[child] = sizes[j] + owned[child], owned[j] + owned[child], j
            else:
                total += cost(sizes[child])
        if above < 0:
            total += cost(sizes[j])
        else:
            children[above].append(j)
    for j in reversed(range(len(top))):
        top[j] = top[top[j]]
    return top, total


def _cliques(tree: Tree, top: list[int], places: Places, is_optional: bool) -> CliqueTree:
    """A separator holds the later neighbours of the clique's pivots, and of its children."""
    order, position = len(top), tree.order.argsort()
    tops, owner = np.unique(top, return_inverse=True)
    parent = np.where(tree.parent[tops] < 0, -1, owner[tree.parent[tops]])
    first, second = np.sort(position[np.array(places)], axis=0)
    members: list[set[int]] = [set() for _ in tops]
    for k, j in zip(owner[first].tolist(), second.tolist(), strict=True):
        members[k].add(j)
    for j, k in enumerate(owner.tolist()):
        members[k].add(j)
    for own, last, above in zip(members, tops.tolist(), parent.tolist(), strict=True):
        if above >= 0:
            members[above].update([j for j in own if j > last])
    nodes = tree.order[list(chain.from_iterable(map(sorted, members)))]
    starts = np.append(0, np.cumsum(list(map(len, members))))
    return CliqueTree(order, nodes, starts, np.bincount(owner), parent, is_optional)
