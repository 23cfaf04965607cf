"""The barrier's linear system with semidefinite cones, as one dense Schur complement.

A cone whose rows are affine in a few unknowns is eliminated with its rows, which leaves a matrix
on those unknowns. A cone that holds a matrix variable is eliminated with that variable, which
leaves a matrix on the other rows that read it. Both have the entries `<A_i, W A_j W>`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from iadmm_backends.core import costs, packing
from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.linalg.dense import cholesky, substitute
from iadmm_backends.linalg.sandwich import Sandwich
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.operator import Operator
from iadmm_backends.operators.sparse import Sparse

_PRODUCTS_A_SOLVE, _PRODUCTS_A_STEP = 4, 25  # of two matrices of a cone's order
_CALLS_A_CONE = 30


class Block(NamedTuple):
    """Some rows that are eliminated alike, from the scaling number `part`."""

    part: int
    rows: Index
    within: Index | slice = slice(None)
    """Which entries of that scaling they are: all, unless it is diagonal."""
    columns: Index = np.empty(0, int)
    stretch: Vector = np.empty(0)
    """For cones that hold variables, the rows are `stretch * x[columns]`."""


class Schur(System):
    """`like` has the structure of the rows' scalings, in order. Only the `free` columns can be
    held by a cone, and the `equal` rows have too small a scaling to be eliminated."""

    name = "Schur complement"

    def __init__(
        self,
        P: Operator | None,
        A: Operator,
        like: Sequence[Curvature],
        free: Vector,
        equal: Vector,
    ) -> None:
        super().__init__(P, A)
        self._entries = A.nonzeros()
        self._starts = self._entries[0].searchsorted(np.arange(A.shape[0] + 1))
        self.needs_static_reg = not all(H.is_diagonal or isinstance(H, Congruence) for H in like)
        ends = np.cumsum([0] + [part.size for part in like])
        spans = [np.arange(ends[k], ends[k + 1]) for k in range(len(like))]
        self.like, self.held = like, self._holders(like, spans, free)
        if self.held and self._arrange(spans, equal) >= A.shape[1] + np.count_nonzero(equal):
            self.held = []
        order = self._arrange(spans, equal)
        self.least_seconds = costs.dense_factor(order)
        """Of a factor, without the entries of its matrix. Their price takes an analysis."""
        self.solve_seconds = costs.dense_solve(order) + 2 * costs.product(A)
        for part in like:
            if isinstance(part, Congruence):
                product = part.groups * costs.matrix_product(part.order)
                self.least_seconds += costs.calls(_CALLS_A_CONE) + _PRODUCTS_A_STEP * product
                self.solve_seconds += costs.calls(_CALLS_A_CONE) + _PRODUCTS_A_SOLVE * product

    @cached_property
    def factor_seconds(self) -> float:  # type: ignore[override]
        if self.least_seconds == np.inf:
            return np.inf
        grams = sum(rows.gram_cost() for rows in self._operators.values())
        for block in self.gone:
            _, terms = self.like[block.part].low_rank() or (None, ())
            grams += sum(0.5 * term.count * self.loose.size**2 for _, term in terms)
        others = costs.dense_factor(0, grams) if grams else 0.0
        return self.least_seconds + others + sum(s.seconds for s in self.sandwiches.values())

    def _holders(self, like: Sequence[Curvature], spans: list[Index], free: Vector) -> list[Block]:
        """The blocks of cones whose rows are variables that no other such cone reads."""
        _, columns, values = self._entries
        cones = [k for k, part in enumerate(like) if isinstance(part, Congruence)]
        entries = [slice(*self._starts[[spans[k][0], spans[k][-1] + 1]]) for k in cones]
        read = np.concatenate([columns[at] for at in entries])
        own = free & (np.bincount(read, minlength=free.size) == 1)
        lengths = np.diff(self._starts)
        return [
            Block(k, spans[k], columns=columns[at], stretch=values[at])
            for k, at in zip(cones, entries, strict=True)
            if (lengths[spans[k]] == 1).all() and own[columns[at]].all()
        ]

    def _arrange(self, spans: list[Index], equal: Vector) -> int:
        """Choose the rows that stay in the dense matrix, and return its order."""
        self.damped = damped = np.ones(self.A.shape[1])
        for block in self.held:
            damped[block.columns] = 0.0
        stays = equal.copy()
        if self.held:
            stays[self._entries[0][damped[self._entries[1]] == 0]] = True
        self.kept: list[Block] = []
        self.gone: list[Block] = []
        for k in sorted(set(range(len(spans))) - {block.part for block in self.held}):
            rows = spans[k]
            if not self.like[k].is_diagonal:
                (self.kept if stays[rows].any() else self.gone).append(Block(k, rows))
                continue
            for blocks, chosen in ((self.kept, stays[rows]), (self.gone, ~stays[rows])):
                if chosen.any():
                    blocks.append(Block(k, rows[chosen], np.flatnonzero(chosen)))
        self.loose = np.flatnonzero(self.damped)
        self.staying = np.concatenate([np.empty(0, int)] + [block.rows for block in self.kept])
        return self.loose.size + self.staying.size

    def _within(self, rows: Index, columns: Index) -> tuple[Index, Index, Vector]:
        """The entries of that part of the matrix, numbered within it, row by row."""
        counts = self._starts[rows + 1] - self._starts[rows]
        i = np.arange(rows.size).repeat(counts)
        at = np.arange(i.size) + (self._starts[rows + 1] - counts.cumsum())[i]
        j, values = self._entries[1][at], self._entries[2][at]
        numbers = np.full(self.A.shape[1], -1)
        numbers[columns] = np.arange(columns.size)
        kept = (j := numbers[j]) >= 0
        return (i, j, values) if kept.all() else (i[kept], j[kept], values[kept])

    def dense(self, rows: Index, columns: Index) -> Matrix:
        i, j, values = self._within(rows, columns)
        part = np.zeros((rows.size, columns.size))
        part[i, j] = values
        return part

    @cached_property
    def sandwiches(self) -> dict[int, Sandwich]:
        found = {}
        for block in self.gone + self.held:
            if isinstance(part := self.like[block.part], Congruence):
                if block.columns.size:
                    matrices, places, values = self._within(self.staying, block.columns)
                    values = values / block.stretch[places]
                else:
                    places, matrices, values = self._within(block.rows, self.loose)
                found[block.part] = Sandwich(part.groups, part.order, matrices, places, values)
        return found

    @cached_property
    def _operators(self) -> dict[int, Operator]:
        """The other rows that go."""
        found = {}
        for block in self.gone:
            if block.part not in self.sandwiches:
                i, j, values = self._within(block.rows, self.loose)
                lines = i.searchsorted(np.arange(block.rows.size + 1)), j, values
                found[block.part] = compact(Sparse.of_rows(self.loose.size, lines))
        return found

    @cached_property
    def dense_P(self) -> Matrix | float:
        return self.P.columns(self.loose).rows(self.loose).to_dense() if self.P else 0.0

    @cached_property
    def border(self) -> Matrix:
        return self.dense(self.staying, self.loose)

    def scaling(self, block: Block) -> Curvature:
        part = self.parts[block.part]
        return Structured(part.diagonal_entries()[block.within]) if part.is_diagonal else part

    def column_matrix(self, columns: Curvature) -> Matrix:
        """That of the loose columns, with the rows that go."""
        self.weights = [self.scaling(block).explicit_inverse() for block in self.gone]
        M = np.diag(columns.diagonal_entries()[self.loose])
        if self.P:
            M += self.dense_P
        for block, weight in zip(self.gone, self.weights, strict=True):
            if isinstance(weight, Congruence):
                self.sandwiches[block.part].add(weight, M)
            else:
                M += weight.normal(self._operators[block.part])
        packing.mirror(M)
        return M

    def row_matrix(self) -> Matrix:
        """The scaling of the rows that stay."""
        N, start = np.zeros((self.staying.size,) * 2), 0
        for block in self.kept:
            own, at = self.scaling(block), np.arange(start, start + block.rows.size)
            if own.is_diagonal:
                N[at, at] = own.diagonal_entries()
            else:
                N[np.ix_(at, at)] = own.to_dense()
            start += at.size
        return N

    def factor_scalings(self, columns: Curvature, parts: Sequence[Curvature]) -> None:
        self.forget()
        self.parts = parts
        M, N = self.column_matrix(columns), self.row_matrix()
        for block in self.held:
            self.sandwiches[block.part].add(parts[block.part], N)  # type: ignore[arg-type]
        packing.mirror(N)
        if M.size and N.size:
            whole = np.block([[M, self.border.T], [self.border, -N]])
            self.inverse, self.is_shifted = _indefinite(whole), False
        else:
            self.inverse, self.is_shifted = _definite(M, 1.0) if M.size else _definite(N, -1.0)
        self.columns = columns

    def solve(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]:
        A, n = self.A, self.loose.size
        x, y = np.zeros(A.shape[1]), np.zeros(A.shape[0])
        self._fill_held(rhs, target, x, y)
        below = (target - A @ x if self.held else target)[self.staying]
        both = self.inverse(np.concatenate((self.pulled(rhs, target), below)))
        y[:], x[self.loose] = 0.0, both[:n]
        y[self.staying] = both[n:]
        if self.held:
            self._fill_held(rhs - A.rmatvec(y), target, x, y)
        self.fill_gone(x, target, y)
        return x, y

    def pulled(self, rhs: Vector, target: Vector) -> Vector:
        """The right-hand side of the loose columns, with that of the rows that go."""
        y = np.zeros(target.size)
        for block, weight in zip(self.gone, self.weights, strict=True):
            if (part := target[block.rows]).any():
                y[block.rows] = weight.apply(part)
        return (rhs + self.A.rmatvec(y) if self.gone else rhs)[self.loose]

    def fill_gone(self, x: Vector, target: Vector, y: Vector) -> None:
        """The multipliers of the rows that went."""
        excess = self.A @ x - target if self.gone else target
        for block, weight in zip(self.gone, self.weights, strict=True):
            y[block.rows] = weight.apply(excess[block.rows])

    def _fill_held(self, rhs: Vector, target: Vector, x: Vector, y: Vector) -> None:
        """The held variables, and their cones' multipliers, that meet a right-hand side."""
        for block in self.held:
            y[block.rows] = own = rhs[block.columns] / block.stretch
            move = target[block.rows] + self.parts[block.part].apply(own)
            x[block.columns] = move / block.stretch


def _definite(M: Matrix, sign: float) -> tuple[Callable[[Vector], Vector], bool]:
    """The inverse of `sign * M`, and whether rounding has made a shift necessary."""
    if not M.size:
        return np.copy, False
    U, failed = lapack.dpotrf(M.T, clean=False)  # SciPy's, as are all the products of a step
    if failed or not np.isfinite(U[-1, -1]):
        shifted = cholesky(M)
        return lambda rhs: sign * shifted(rhs), True
    return lambda rhs: sign * substitute(U, rhs), False


def _indefinite(K: Matrix) -> Callable[[Vector], Vector]:
    """Either diagonal block may be nearly singular, so this pivots, on rows of one size."""
    units = 1.0 / np.sqrt(np.abs(K).max(axis=1))
    factors, pivots, singular = lapack.dgetrf((K * units * units[:, None]).T, True)
    if singular or not np.isfinite(factors[-1, -1]):
        raise np.linalg.LinAlgError("the Newton matrix is singular")
    solve = partial(lapack.dgetrs, factors, pivots)
    return lambda rhs: units * solve(units * rhs)[0]
