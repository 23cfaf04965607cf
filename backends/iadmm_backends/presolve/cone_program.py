"""A problem with its semidefinite cones in plain sight, and its restriction to a face of them."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import lapack, solve_triangular

from iadmm_backends.certify.certificates import EXACT
from iadmm_backends.certify.faces import (
    DIAGONAL,
    FREE,
    OFF_DIAGONAL,
    SIGNED,
    ZERO,
    Alternative,
    Certificate,
    packed_congruence,
)
from iadmm_backends.core.arrays import Index, Matrix, Vector, largest
from iadmm_backends.core.triangles import layout, order_of
from iadmm_backends.functions.eigenvalues import SemidefiniteCone
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.piecewise import LEFT, LOWER, RIDGE, RIGHT, UPPER, Piecewise
from iadmm_backends.functions.separable import Part, Separable
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.sparse import Sparse
from iadmm_backends.problem.composite import Composite

_DEPENDENT = 1e-6  # of its terms: what the other equations may leave of one that repeats them
_CONTRADICTS = 1e-5  # the same for its right-hand side, beyond which it stays
_CLEAR = 1e-9  # of its terms: a smaller sum may be what the error of a face has left of a zero
_MOST_COMPARED = 4000  # equations, whose Gram matrix is dense


def is_semidefinite(oracle: Oracle) -> bool:
    return isinstance(oracle.inner if isinstance(oracle, Transformed) else oracle, SemidefiniteCone)


class Side(NamedTuple):
    """The certificates for the points, which are multipliers; or those for the multipliers, which
    are moves. Entry `places[i]` of one, times `signs[i]`, belongs to `z[i]`."""

    is_primal: bool
    system: Alternative
    places: Index
    signs: Vector
    edges: Vector
    """The bound that each entry of `z` would be at."""

    def on_z(self, v: Vector) -> Vector:
        return self.signs * v[self.places]

    def from_z(self, values: Vector) -> Vector:
        """With no margin."""
        v = np.zeros(values.size + 1)
        v[self.places] = self.signs * values
        return v


class Substitution(NamedTuple):
    """The old `x` is `T x + origin`, and the new rows are `R` times the old, but for an offset."""

    T: sp.csr_array
    origin: Vector
    R: sp.csr_array
    kept: Index
    """The place in the old `z` of each entry of the new one."""
    is_clear: bool
    """Whether each new number is either zero or far above its rounding."""


@dataclass(frozen=True, eq=False)
class ConeProgram:
    """`min x'Px/2 + q'x + constant + f(z)` for `z = (x, Ax + b)`. `f` is the piecewise `table`
    plus the `others`, and requires each `z[cone]` to be a packed semidefinite matrix."""

    entries: tuple[Index, Index, Vector]
    """Those of `A`."""
    b: Vector
    b_terms: Vector
    """The size of what has been added up to make each entry of `b`."""
    P: sp.sparray | None
    q: Vector
    constant: float
    table: Matrix
    cones: list[Index]
    others: list[Part]

    @staticmethod
    def of(problem: Composite) -> tuple[ConeProgram, Vector, Vector]:
        """With the `stretch` and the `shift` that turn the problem's `z` into its own."""
        n, size = problem.columns, problem.columns + problem.rows
        stretch, shift, cones, others = np.ones(size), np.zeros(size), [], []
        for index, f in problem.r.others + [(n + index, f) for index, f in problem.h.others]:
            if not is_semidefinite(f):
                others.append((index, f))
                continue
            cones += list(f.rows(index))
            if isinstance(f, Transformed):
                stretch[index], shift[index] = f.stretch, f.shift
        rows, columns, values = problem.A.nonzeros()
        entries = rows, columns, values * stretch[n:][rows] / stretch[columns]
        origin, b, terms = -shift[:n] / stretch[:n], problem.b, np.abs(problem.b)
        if origin.any():
            b, terms = b + problem.A @ origin, terms + problem.A.row_norms(origin)
        b, terms = stretch[n:] * b + shift[n:], np.abs(stretch[n:]) * terms + np.abs(shift[n:])
        value, gradient = problem.quadratic(origin)
        P = None
        if problem.P or problem.ridge.any():
            P, units = sp.diags_array(problem.ridge), sp.diags_array(1.0 / stretch[:n])
            P = units @ (P + problem.P.to_sparse() if problem.P else P) @ units
        table = np.concatenate((problem.r.base.table, problem.h.base.table), axis=1)
        q, constant = gradient / stretch[:n], problem.constant + value
        return ConeProgram(entries, b, terms, P, q, constant, table, cones, others), stretch, shift

    @cached_property
    def A(self) -> sp.csr_array:
        rows, columns, values = self.entries
        return sp.csr_array((values, (rows, columns)), shape=(self.b.size, self.q.size))

    def composite(self) -> Composite:
        n, P = self.q.size, self.P
        by_shape: dict[tuple[bool, int], list[Index]] = {}
        for index in self.cones:
            by_shape.setdefault((index[0] < n, index.size), []).append(index)
        parts = self.others + [
            (np.concatenate(like), SemidefiniteCone(len(like), order_of(width)))
            for (_, width), like in by_shape.items()
        ]
        r, h = (
            Separable(
                stop - start,
                [(index - start, f) for index, f in parts if start <= index[0] < stop],
                Piecewise(self.table[:, start:stop].copy()),
            )
            for start, stop in ((0, n), (n, n + self.b.size))
        )
        ridge, coupling = np.zeros(n), None
        if P is not None and P.count_nonzero() == np.count_nonzero(P.diagonal()):
            ridge = P.diagonal()
        elif P is not None:
            coupling = compact(Sparse(P))
        A = compact(Sparse(self.A))
        return Composite(coupling, ridge, np.zeros(n), self.q, r, A, self.b, h, self.constant)

    def gradient(self, x: Vector) -> Vector:
        return self.q if self.P is None else self.q + self.P @ x

    @cached_property
    def _in_matrices(self) -> Index:
        kinds = np.zeros(self.table.shape[1], int)
        for index in self.cones:
            kinds[index] = OFF_DIAGONAL
            kinds[index[layout(order_of(index.size)).places.diagonal()]] = DIAGONAL
        return kinds

    @cached_property
    def _in_others(self) -> Vector:
        mask = np.zeros(self.table.shape[1], bool)
        for index, _ in self.others:
            mask[index] = True
        return mask

    @cached_property
    def _has_cost(self) -> Vector:
        """Which entries have more than a linear cost, bounds and semidefinite cones."""
        costly = np.abs(self.table[[RIDGE, LEFT, RIGHT]]).sum(axis=0) + self._in_others > 0
        if self.P is not None:
            costly[: self.q.size] |= self.P.diagonal() != 0
        return costly

    def primal_side(self, x: Vector | None = None) -> Side:
        """Multipliers `(y, w = -A'y)`. Of two bounds, each uses the one that `x` is nearer to."""
        (rows, columns, values), n, m = self.entries, self.q.size, self.b.size
        (lower, upper), in_matrices = self.table[[LOWER, UPPER]], self._in_matrices
        for index, f in self.others:
            if isinstance(box := f.domain(), Piecewise):
                lower[index], upper[index] = box.lower, box.upper
        z = 0.0 if x is None else np.concatenate((x, self.A @ x + self.b))
        is_upper = upper - z < z - lower
        edges = np.where(is_upper, upper, lower)
        is_bounded = np.isfinite(edges)
        edges, signs = np.where(is_bounded, edges, 0.0), np.where(is_upper, 1.0, -1.0)
        kinds = np.where(lower == upper, FREE, np.where(is_bounded, SIGNED, ZERO))
        kinds = np.where(in_matrices > 0, in_matrices, kinds)
        parts = values * edges[columns]
        terms = np.bincount(rows, np.abs(parts), m) + self.b_terms + np.abs(edges[n:])
        margins = _cancelled(np.bincount(rows, parts, m) + self.b - edges[n:], terms)
        entries = (
            np.append(columns, np.full(m, n)),
            np.append(rows, np.arange(m)),
            np.append(-values * signs[columns] * signs[n:][rows], margins * signs[n:]),
        )
        places = np.concatenate((np.arange(m, m + n), np.arange(m)))
        kinds = np.concatenate((kinds[n:], kinds[:n], [SIGNED]))
        system = Alternative(m, entries, kinds, [places[index] for index in self.cones])
        return Side(True, system, places, signs, edges)

    def dual_side(self) -> Side:
        """Moves `(d, Ad)` that stay feasible and cost nothing."""
        (rows, columns, values), n, m = self.entries, self.q.size, self.b.size
        has_lower, has_upper = np.isfinite(self.table[[LOWER, UPPER]])
        kinds = np.where(self._in_matrices > 0, self._in_matrices, SIGNED * (has_lower | has_upper))
        kinds[self._has_cost | (has_lower & has_upper)] = ZERO
        # The entries of a matrix move together, so a cost on one holds all.
        cones = [index for index in self.cones if not self._has_cost[index].any()]
        if len(cones) < len(self.cones):
            moving = np.concatenate([rows[:0], *cones])
            kinds[np.setdiff1d(np.flatnonzero(self._in_matrices), moving)] = ZERO
        signs = np.where(has_upper, -1.0, 1.0)
        edges = np.where(has_upper, self.table[UPPER], np.where(has_lower, self.table[LOWER], 0.0))
        entries = (
            np.append(rows, np.full(n, m)),
            np.append(columns, np.arange(n)),
            np.append(values * signs[columns] * signs[n:][rows], -self.q * signs[:n]),
        )
        system = Alternative(n, entries, np.append(kinds, SIGNED), cones)
        return Side(False, system, np.arange(n + m), signs, edges)

    def on_face(self, side: Side, certificate: Certificate) -> tuple[ConeProgram, Substitution]:
        """With `V W V' = (W, C W)`, split into the entries that a cone keeps and those it drops:

        the points' face replaces `z[drop]` with `z[drop] - C z[keep]`, which must vanish, and
        the multipliers' replaces `z[keep]` with `z[keep] + C' z[drop]`, and frees `z[drop]`.
        """
        n, size = self.q.size, self.table.shape[1]
        exposed = (side.system.kinds == SIGNED)[side.places] & (side.on_z(certificate.v) != 0)
        exposed &= ~self._in_others  # which keep their own bounds
        cones, table = {int(index[0]): index for index in self.cones}, self.table.copy()
        shear = [(np.empty(0, int), np.empty(0, int), np.empty(0))]
        entry_of = np.append(side.places, size).argsort()
        for number, face in certificate.faces.items():
            index = cones.pop(int(entry_of[side.system.cones[number][0]]))
            at, keep = layout(order_of(index.size)), face.keep
            kept = at.places[keep[:, None], keep][np.triu_indices(keep.size)]
            dropped = np.setdiff1d(np.arange(index.size), kept)
            exposed[index[dropped]] = True
            if face.N.any():
                C = packed_congruence(face.basis())[dropped].tocoo()
                i, j = index[dropped][C.row], index[kept][C.col]
                shear.append((i, j, -C.data) if side.is_primal else (j, i, C.data))
            if keep.size == 1:
                table[LOWER, index[kept]] = 0.0
            elif keep.size:
                cones[int(index[kept[0]])] = index[kept]
        table[LOWER, exposed] = side.edges[exposed] if side.is_primal else -np.inf
        table[UPPER, exposed] = side.edges[exposed] if side.is_primal else np.inf
        i, j, values = map(np.concatenate, zip(*shear, strict=True))
        S, identity = sp.csr_array((values, (i, j)), shape=(size, size)), sp.eye_array(size)
        T, R = (identity - S).tocsr()[:n, :n], (identity + S).tocsr()[n:, n:]  # since S S = 0
        return replace(self, table=table, cones=list(cones.values()))._in(T, R, side.is_primal)

    def _in(
        self, T: sp.csr_array, R: sp.csr_array, is_primal: bool
    ) -> tuple[ConeProgram, Substitution]:
        """In new columns and rows, without those that are fixed, free or repeat others."""
        n, (lower, upper) = self.q.size, self.table[[LOWER, UPPER]]
        plain = (self._in_matrices == 0) & ~self.table[[RIDGE, LEFT, RIGHT]].any(axis=0)
        plain &= ~self._in_others
        is_fixed, is_free = plain & (lower == upper), plain & (lower == -np.inf) & (upper == np.inf)
        stays = ~np.append(is_fixed[:n], is_free[n:])
        stays[0] |= not stays[:n].any()  # a problem needs a variable
        origin = T @ np.where(stays[:n], 0.0, lower[:n])
        T = T @ sp.diags_array(stays[:n].astype(float))
        terms = abs(R) @ (abs(self.A) @ abs(T))
        A = R @ (self.A @ T)
        A = sp.csr_array(A.multiply(abs(A) > EXACT * terms))
        b_terms = abs(R) @ (abs(self.A) @ np.abs(origin) + self.b_terms)
        b, gradient = _cancelled(R @ (self.A @ origin + self.b), b_terms), self.gradient(origin)
        is_clear = (abs(A) > _CLEAR * terms).nnz == A.count_nonzero()
        is_clear &= not b[np.abs(b) <= _CLEAR * b_terms].any()
        q_terms = abs(T.T) @ np.abs(gradient)
        q = _cancelled(T.T @ gradient, q_terms)
        if is_primal:
            rows = np.flatnonzero(is_fixed[n:])
            sizes = b_terms[rows] + np.abs(lower[n + rows])
            stays[n + rows] = _independent(A[rows], terms[rows], (b - lower[n:])[rows], sizes)
        else:
            free = np.flatnonzero((is_free & ~self._has_cost)[:n])
            B, lengths = (sp.csr_array(M[stays[n:]][:, free].T) for M in (A, terms))
            stays[free] = _independent(B, lengths, q[free], q_terms[free])
            stays[0] |= not stays[:n].any()
        inside = (np.diff(A.indptr) == 0) & plain[n:] & (lower[n:] <= b) & (b <= upper[n:])
        stays[n:] &= ~inside
        kept, place = np.flatnonzero(stays), np.cumsum(stays) - 1
        T, A = T[:, stays[:n]], A[stays[n:]][:, stays[:n]].tocoo()
        program = ConeProgram(
            (A.row.astype(int), A.col.astype(int), A.data),
            b[stays[n:]],
            b_terms[stays[n:]],
            None if self.P is None else T.T @ self.P @ T,
            q[stays[:n]],
            self.constant + 0.5 * origin.dot(self.q + gradient),
            self.table[:, kept],
            [place[index] for index in self.cones],
            [(place[index], f) for index, f in self.others],
        )
        return program, Substitution(T, origin, R[stays[n:]], kept, is_clear)


def _cancelled(sums: Vector, terms: Vector) -> Vector:
    return sums * (np.abs(sums) > EXACT * terms)


def _independent(B: sp.csr_array, terms: sp.csr_array, rhs: Vector, rhs_terms: Vector) -> Vector:
    """Which of the equations `Bx = rhs` to keep: a basis, and one that contradicts it if any does.

    To leave one out only relaxes the problem, so a wrong rank can cost an answer but not make one.
    """
    lengths = np.sqrt(terms.multiply(terms).sum(axis=1))
    units = 1.0 / np.where(lengths > 0, lengths, 1.0)
    B, rhs, rhs_terms = sp.csr_array(sp.diags_array(units) @ B), units * rhs, units * rhs_terms
    keeps = np.sqrt(B.multiply(B).sum(axis=1)) > _DEPENDENT
    misses, used = np.abs(rhs) * ~keeps, np.flatnonzero(keeps)
    if 1 < used.size <= _MOST_COMPARED:
        gram = Sparse(B[used].T).gram(np.ones(B.shape[1]))
        U, pivots, rank, _ = lapack.dpstrf(gram, tol=_DEPENDENT**2)
        basis, rest = used[pivots[:rank] - 1], used[pivots[rank:] - 1]
        implied = U[:rank, rank:].T @ solve_triangular(U[:rank, :rank], rhs[basis], trans="T")
        keeps[rest], misses[rest] = False, np.abs(rhs[rest] - implied)
    if largest(misses) > _CONTRADICTS * largest(rhs_terms):
        keeps[misses.argmax()] = True
    return keeps
