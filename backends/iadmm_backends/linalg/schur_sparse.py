"""The interior-point method's linear system with many semidefinite cones that overlap little.

A general sparse factor would first eliminate the unknowns that tie the cones together. They have no
weight but the regularisation, and its inverse would swamp the small eigenvalues of the scalings. So
they go exactly, in one of two ways, which leave one unknown for each entry of a chordal pattern:

- A cone whose rows are single unknowns is eliminated, and adds `A' H^-1 A` to their columns.
- A *share* is a free column with two entries in the rows of other cones. It ties their multipliers,
  `y = T v + y0`, so those rows merge, with the scaling `T' H T`.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import Index, Vector, as_index
from iadmm_backends.core.triangles import SHRINK, layout
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.congruence_products import congruent
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.linalg.clique_assembly import assembled
from iadmm_backends.linalg.ldl import Pattern
from iadmm_backends.linalg.supernodal import SupernodalLDL
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator

_CALLS_A_FACTOR, _CALLS_A_SOLVE, _CALLS_A_BATCH = 100, 60, 10
_DIAGONAL_REG = 2e-15  # of each diagonal entry: about its rounding, so that no pivot is only noise


class SparseSchur(System):
    """`like` has the structure of the rows' scalings, in order. Only `free` columns are shares."""

    name = "sparse Schur complement"

    def __init__(
        self, P: Operator | None, A: Operator, like: Sequence[Curvature], free: Vector
    ) -> None:
        super().__init__(P, A)
        matrix = sp.csr_array(A.to_sparse(), copy=True)
        matrix.eliminate_zeros()
        ends = np.cumsum([0] + [part.size for part in like])
        self._spans = list(map(slice, ends[:-1], ends[1:]))
        is_cone = np.array([isinstance(part, Congruence) for part in like])
        part_of = np.arange(len(like)).repeat(np.diff(ends))

        by_columns = matrix.tocsc()
        pairs = np.flatnonzero(free & (np.diff(by_columns.indptr) == 2))
        links = by_columns.indices[by_columns.indptr[pairs] + np.arange(2)[:, None]]
        goes = is_cone & (np.bincount(part_of, np.diff(matrix.indptr) > 1, len(like)) == 0)
        while (tied := goes[part_of[links]] & (is_cone & ~goes)[part_of[links[::-1]]]).any():
            goes[part_of[links[tied]]] = False
        kinds = goes, is_cone & ~goes, ~is_cone
        self._gone, self._merged, self._others = (np.flatnonzero(k).tolist() for k in kinds)
        is_share = (is_cone & ~goes)[part_of[links]].all(axis=0)
        self._forest = forest = _Forest(by_columns, pairs[is_share], links[:, is_share])
        self.damped = damped = np.ones(A.shape[1])
        damped[forest.shares] = 0.0
        self._loose = loose = np.flatnonzero(damped)

        # The unknown that each row goes to, and its factor there.
        is_gone, matrix = goes[part_of], matrix[:, loose]
        stays = np.flatnonzero(~is_gone)
        self._targets = targets = np.full(part_of.size, -1)
        roots, merged = np.unique(forest.roots[stays], return_inverse=True)
        targets[stays], scales = loose.size + merged, forest.ratios()
        self._T = sp.csr_array((scales[stays], (stays, merged)), (part_of.size, roots.size))
        self._T_transposed = sp.csr_array(self._T.T)
        picks = np.flatnonzero(is_gone & (np.diff(matrix.indptr) == 1))
        at = matrix.indptr[picks]
        targets[picks], scales[picks] = matrix.indices[at], matrix.data[at]

        G = (self._T_transposed @ matrix).tocoo()
        self._fixed = [(G.col, loose.size + G.row, G.data)]
        if P:
            upper = sp.triu(sp.csr_array(P.to_sparse())[loose][:, loose], format="coo")
            self._fixed.append((upper.row, upper.col, upper.data))
        self._size = loose.size + roots.size
        self._cones = _Cones(like, self._spans, goes, targets, scales, self._size)
        self._analyse(*self._plain_entries(np.ones(A.shape[1]), like)[::2])

    def _plain_entries(self, columns: Vector, parts: Sequence[Curvature]) -> tuple[Any, ...]:
        """The places and the values of all but the semidefinite scalings, and the pivots' signs."""
        loose, size = np.arange(self._loose.size), self._size
        entries = [*self._fixed, (loose, loose, columns[self._loose])]
        signs = [np.ones(loose.size), -np.ones(size - loose.size)]
        for k in self._others:
            diagonal, border, above = parts[k].bordered()
            at = np.append(self._targets[self._spans[k]], size + np.arange(border.size))
            entries.append((at, at, -np.append(diagonal, border)))
            entries += [(at[i], at[j], -values) for i, j, values in above]
            size += border.size
            signs.append(-np.sign(border))
        i, j, values = map(np.concatenate, zip(*entries, strict=True))
        return np.minimum(i, j).astype(int) * size + np.maximum(i, j), values, np.concatenate(signs)

    def _analyse(self, keys: Index, signs: Vector) -> None:
        size, self._keys = signs.size, keys
        plain = sp.csr_array((np.ones(keys.size, bool), np.divmod(keys, size)), (size, size))
        upper = plain + self._cones.pattern(size)
        upper.sort_indices()
        self._lines = as_index(upper.indptr), as_index(upper.indices)
        rows = np.arange(size).repeat(np.diff(upper.indptr))
        self._slots = (rows * size + upper.indices).searchsorted(keys)
        self._pattern = pattern = Pattern(rows, self._lines[1], signs)
        self._ldl: SupernodalLDL | None = None
        batches = costs.calls(_CALLS_A_BATCH * len(self._spans))
        self.factor_seconds = pattern.factor_seconds + costs.gathers(self._cones.entries)
        self.factor_seconds += costs.calls(_CALLS_A_FACTOR) + batches
        self.solve_seconds = pattern.solve_seconds + costs.passes(50, sum(self.A.shape))
        self.solve_seconds += costs.calls(_CALLS_A_SOLVE) + batches

    def factor_scalings(self, columns: Curvature, parts: Sequence[Curvature]) -> None:
        self.forget()
        keys, plain, signs = self._plain_entries(columns.diagonal_entries(), parts)
        if not np.array_equal(keys, self._keys):
            self._analyse(keys, signs)
        self._blocks: dict[int, Any] = {k: parts[k].explicit_inverse() for k in self._gone}
        self._blocks |= {k: parts[k] for k in self._merged}
        values = self._cones.values(*self._lines, [self._blocks[k].W for k in sorted(self._blocks)])
        np.add.at(values, self._slots, plain)
        values[self._lines[0][:-1]] *= 1.0 + _DIAGONAL_REG
        self._ldl = self._ldl or self._pattern.new_factor()
        if not self._ldl.factor(values):
            raise np.linalg.LinAlgError("the LDL' factorisation met a zero or non-finite pivot")
        self.columns = columns

    def _applied(self, numbers: list[int], v: Vector) -> Vector:
        """The blocks of these parts on their rows of `v`, and zeros elsewhere. They act by their
        factors, so that refinement sees the small eigenvalues that the matrix has lost."""
        result = np.zeros(v.size)
        for k in numbers:
            root, span = self._blocks[k].root, self._spans[k]
            result[span] = congruent(root, congruent(root, v[span]), True)
        return result

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        assert self._ldl
        A, forest, n = self.A, self._forest, self._loose.size
        y = forest.multipliers(rhs)
        rest = rhs + A.rmatvec(self._applied(self._gone, target) - y)
        below = self._T_transposed @ (target + self._applied(self._merged, y))
        border = np.zeros(self._pattern.signs.size - self._size)
        both = self._ldl.solve(np.concatenate((rest[self._loose], below, border)))
        x = np.zeros(rhs.size)
        x[self._loose] = both[:n]
        y += self._T @ both[n : self._size]
        excess = A @ x - target
        if forest.shares.size:
            x[forest.shares] = forest.moves(self._applied(self._merged, y) - excess)
        return x, y + self._applied(self._gone, excess)


class _Forest:
    """Each of the `columns` links two rows. Those of a spanning forest are the `shares`.

    With a unit column for each root, they make a triangular matrix `Q`.
    """

    def __init__(self, matrix: Any, columns: Index, links: Index) -> None:
        self._rows = m = matrix.shape[0]
        self.shares, self.roots = columns, np.arange(m)
        if not columns.size:
            return
        graph = sp.csr_array((np.ones(columns.size), tuple(links)), (m + 1, m + 1))
        labels = csgraph.connected_components(graph, directed=False)[1][:m]
        firsts = np.unique(labels, return_index=True)[1]
        self.roots = firsts[labels]
        graph += sp.csr_array((np.ones(firsts.size), (0 * firsts + m, firsts)), graph.shape)
        order, above = csgraph.breadth_first_order(graph, m, directed=False)
        self._order, edges = order[1:], np.full(m, -1)
        for child, parent in (links, links[::-1]):
            is_edge = above[child] == parent
            edges[child[is_edge]] = columns[is_edge]
        edges = edges[self._order]  # the roots come first
        self._count, self.shares = firsts.size, edges[firsts.size :]
        Q = sp.hstack([sp.eye_array(m, firsts.size), matrix[:, self.shares][self._order]], "csc")
        self._Q = splu(Q, permc_spec="NATURAL", diag_pivot_thresh=0.0, panel_size=1, relax=1)

    def _downwards(self, at_roots: float, at_shares: Vector) -> Vector:
        y = np.full(self._rows, at_roots)
        if self.shares.size:
            y[self._order] = self._Q.solve(np.append(y[: self._count], at_shares), "T")
        return y

    def ratios(self) -> Vector:
        """Of each row's multiplier to that of its root, where they cancel on each share."""
        return self._downwards(1.0, np.zeros(self.shares.size))

    def multipliers(self, rest: Vector) -> Vector:
        """Those that meet this right-hand side on the shares, and are zero at the roots."""
        return self._downwards(0.0, rest[self.shares])

    def moves(self, rows: Vector) -> Vector:
        """Those of the shares that make up these rows, but for the roots."""
        return self._Q.solve(rows[self._order])[self._count :]


class _Cones:
    """The sum of the cones' blocks, where row `r` goes to the unknown `targets[r]`, if any."""

    def __init__(
        self,
        like: Sequence[Curvature],
        spans: Sequence[slice],
        goes: Vector,
        targets: Index,
        scales: Vector,
        size: int,
    ) -> None:
        tables, count, offset = [], 0, 0
        for part, span, is_gone in zip(like, spans, goes, strict=True):
            if isinstance(part, Congruence):
                n, at = part.order, layout(part.order)
                own, e = np.divmod(np.arange(part.size), part.width)
                i, j, W = at.rows[e], at.columns[e], offset + own * n * n
                rows, signs = span.start + np.arange(part.size), np.full(e.size, 2 * is_gone - 1)
                tables.append(np.array([rows, count + own, i, j, W + i * n, W + j * n, signs]))
                count, offset = count + part.groups, offset + part.groups * n * n
        table = np.concatenate(tables, axis=1)
        table = table[:, targets[table[0]] >= 0]
        keys = table[1] * size + targets[table[0]]
        order = keys.argsort()
        keys, (rows, cones, i, j, *rest) = keys[order], table[:, order]
        targets, ends = targets[rows], cones.searchsorted(cones, "right")
        owners = np.column_stack((np.arange(keys.size), keys.searchsorted(keys), ends, *rest))
        self._owners = owners[targets.argsort(kind="stable")]
        self._entries = targets, i, j, scales[rows] * np.where(i == j, SHRINK, 1.0)
        self._cones, self.entries = cones, float((owners[:, 2] - owners[:, 1]).sum())

    def pattern(self, size: int) -> Any:
        """The upper triangle, in a matrix of this order."""
        targets = self._entries[0]
        self._starts = np.append(0, np.bincount(targets, minlength=size).cumsum())
        shape = size, self._cones.max(initial=0) + 1
        members = sp.csr_array((np.ones(targets.size, bool), (targets, self._cones)), shape)
        whole = members @ members.T
        whole.data = whole.indices >= np.arange(size, dtype=whole.indices.dtype).repeat(
            np.diff(whole.indptr)
        )
        whole.eliminate_zeros()
        return whole

    def values(self, indptr: Index, indices: Index, stacks: Sequence[Any]) -> Vector:
        W = np.concatenate([stack.ravel() for stack in stacks])
        return assembled(indptr, indices, self._starts, self._owners, *self._entries, W)
