"""Reducing certificates: proofs that all feasible points, or all multipliers, lie on one face.

Either kind is a vector `v = (a, Ea)`, not zero, in a product `K` of lines, half-lines and
semidefinite cones. Each feasible `s` in the dual of `K` has `v's = -v[-1]`. So if the last entry,
the margin, is zero, then `s` vanishes wherever `v` is positive, and each of its matrices vanishes
on the range of that of `v`. If the margin is positive, nothing is feasible.

Like the certificates of `certificates.py`, one must hold for data within rounding, entry by entry.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse as sp

from iadmm_backends.certify.certificates import EXACT
from iadmm_backends.core.arrays import TINY, Index, Matrix, Vector, largest, norm, scattered
from iadmm_backends.core.triangles import layout, order_of, packed, unpacked
from iadmm_backends.functions.eigenvalues import SemidefiniteCone
from iadmm_backends.linalg.dense import substitute, upper_factor
from iadmm_backends.operators.sparse import Sparse

FREE, ZERO, SIGNED, DIAGONAL, OFF_DIAGONAL = range(5)
"""What `K` asks of an entry. The last two are those of a packed matrix."""

_IN_MATRICES = DIAGONAL, OFF_DIAGONAL
_SIGNIFICANT = 1e-6  # of the largest: a smaller weight or eigenvalue might be held up by rounding
_NOISE = 1e-13  # of the largest: such an entry is meant to be zero
_RANK = 1e-9  # of a matrix with a unit diagonal: the least eigenvalue that is not its rounding
_GAP, _MOST_CUTS = 20.0, 3  # the ratio of two neighbours at which a rough certificate may end
_ROUGH = 1e-2  # of the largest sum: a candidate that misses by more is not worth a factorisation
_NUDGE, _SAME = 1e-5, 1e-12  # of a root, and of the face that it comes back to
_ROUNDS, _DAMPING = 12, 1e-13
_MOST_UNKNOWNS, _MOST_ENTRIES = 3000, 2e7  # of a dense Gauss-Newton system, and of its Jacobian
# Each guess at a simple basis: the largest denominator, and how far an entry may move.
_COARSE, _FINE = (1, 1e-2), (12, 1e-6)


class Face(NamedTuple):
    """The matrices `V W V'`, where `V[keep] = I`, `V[drop] = N`, and `W` is semidefinite."""

    keep: Index
    drop: Index
    N: Matrix

    @staticmethod
    def exposed_by(root: Matrix) -> Face:
        """The one that is orthogonal to `root root'`. Pivoting keeps `N` small."""
        order, rank = root.shape
        pivots = scipy.linalg.qr(root.T, mode="r", pivoting=True)[1]
        keep, drop = np.sort(pivots[rank:]), np.sort(pivots[:rank])
        N = -np.linalg.solve(root[drop].T, root[keep].T) if rank < order else np.empty((rank, 0))
        return Face(keep, drop, N * (np.abs(N) > _NOISE))

    def basis(self) -> sp.csr_array:
        """`V`."""
        stacked = sp.vstack((sp.eye_array(self.keep.size), sp.csr_array(self.N)), format="csr")
        return stacked[np.append(self.keep, self.drop).argsort()]

    def complement(self) -> Matrix:
        """The `U` with `U'V = 0` and `U[drop] = I`."""
        stacked = np.vstack((-self.N.T, np.eye(self.drop.size)))
        return stacked[np.append(self.keep, self.drop).argsort()]

    def is_clear(self) -> bool:
        """Whether each entry of its basis is zero, or too large to be the error in a zero."""
        return not self.N[np.abs(self.N) <= _RANK].any()

    def simplified(self, denominators: int, slack: float) -> Face | None:
        """With each entry zero, or a small fraction times a power of two, which units may add."""
        N = self.N * (np.abs(self.N) > slack)
        mantissas, exponents = np.frexp(N)
        simple = np.full(N.shape, np.nan)
        for q in range(2 * denominators, 0, -2):
            near = np.rint(mantissas * q) / q
            simple = np.where(np.abs(near - mantissas) <= slack, near, simple)
        return None if np.isnan(simple).any() else self._replace(N=np.ldexp(simple, exponents))


class Certificate(NamedTuple):
    v: Vector
    faces: dict[int, Face]
    """By the number of the cone, for those in which `v` is not zero."""
    is_sharp: bool
    """Whether the faces are known to rounding. A face that an iteration has found may be off by
    the root of that, unless it has a simple basis or is a simple root."""

    @property
    def margin(self) -> float:
        return float(self.v[-1])


def congruence(left: sp.sparray, right: sp.sparray) -> sp.csr_array:
    """The map from the entries of `X`, by rows, to the packed symmetric part of `left X right'`."""
    return _packing(left.shape[0]) @ sp.kron(left, right, format="csr")


def _packing(order: int) -> sp.csr_array:
    """Its transpose unpacks."""
    at = layout(order)
    places = at.places.ravel(), np.arange(order * order)
    return sp.csr_array((at.shrinks.ravel(), places), shape=(at.rows.size, order * order))


def packed_congruence(V: sp.sparray) -> sp.csr_array:
    """The map from the packed `W` to the packed `V W V'`."""
    return congruence(V, V) @ _packing(V.shape[1]).T


def matrix_of(v: Vector) -> Matrix:
    return unpacked(v, order_of(v.size))[0]


@dataclass(frozen=True, eq=False)
class Alternative:
    """The system `(a, Ea) in K`. `E` is given by its `entries`: rows, columns and values."""

    width: int
    """Of `a`."""
    entries: tuple[Index, Index, Vector]
    kinds: Index
    cones: list[Index]

    @cached_property
    def E(self) -> sp.csr_array:
        rows, columns, values = self.entries
        shape = self.kinds.size - self.width, self.width
        return sp.csr_array((values, (rows, columns)), shape=shape)

    def completed(self, a: Vector) -> Vector:
        return np.concatenate((a, self.E @ a))

    def singles(self) -> Vector:
        """The signs with which single entries of `a` may be certificates by themselves, as a zero
        on a diagonal is, or an equation `<A, X> = 0` with a semidefinite `A`. It reads each entry
        of `E` a few times, and decomposes nothing."""
        (rows, columns, values), k = self.entries, self.width
        own, kinds = self.kinds[:k], self.kinds[k:][rows]

        def count(weights: Vector) -> Vector:
            return np.bincount(columns, weights, k)

        ordered = values * ((kinds == SIGNED) | (kinds == DIAGONAL))
        total, off = count(ordered), count((kinds == OFF_DIAGONAL) * values * values)
        signs = np.where(own == FREE, np.sign(total), (own == SIGNED) | (own == DIAGONAL))
        breaks = (ordered * signs[columns] < 0) | ((kinds == ZERO) & (values != 0))
        # A semidefinite matrix is no longer than its trace, and empty beside a zero diagonal.
        diagonal, beside = (count((kinds == kind) & (values != 0)) for kind in _IN_MATRICES)
        may_be = (off <= total * total) & (2 * beside <= diagonal * (diagonal - 1))
        return signs * ((count(breaks) == 0) & may_be)

    def evident(self) -> Certificate | None:
        """The sum of all the certificates that have a single entry in `a`."""
        signs, (rows, columns, values), k = self.singles(), self.entries, self.width
        if not signs.any():
            return None
        is_full = np.bincount(columns, self.kinds[k:][rows] == OFF_DIAGONAL, k) > 0
        by_columns = self.E.tocsc()
        for j in np.flatnonzero(is_full & (signs != 0)):
            v = np.append(np.zeros(k), signs[j] * by_columns[:, [j]].toarray())
            for cone in self._touched(v):
                M = matrix_of(v[self.cones[cone]])
                used = np.flatnonzero(M.any(axis=1))
                block = packed(M[np.ix_(used, used)][None])
                signs[j] *= SemidefiniteCone(1, used.size).value(block) == 0
        lengths = np.sqrt(np.bincount(columns, values * values, k))
        v = self.completed(np.ldexp(signs, -np.frexp(lengths)[1]))
        roots = {cone: _root(matrix_of(v[self.cones[cone]])) for cone in self._touched(v)}
        v = self._with_matrices(v, roots)
        if not (signs.any() and self._holds(*self._residual(v, roots))):
            return None
        return Certificate(v, {cone: Face.exposed_by(R) for cone, R in roots.items()}, True)

    def polished(self, a: Vector) -> Certificate | None:
        """From a rough one, such as a point far along the interior-point path."""
        if not 0 < largest(a) < np.inf:
            return None
        for v, roots in self._truncations(self.completed(a / largest(a))):
            found = self._on_simple_faces(v, roots, *_COARSE)
            if not found and (exact := self._refined(v, roots, {})):
                v, roots = exact
                found = self._on_simple_faces(v, roots, *_FINE) or self._significant(v, roots)
                if found and not found.is_sharp:
                    found = found._replace(is_sharp=self._is_stable(v, roots))
            if found:
                return found
        return None

    @cached_property
    def _owners(self) -> Index:
        owners = np.full(self.kinds.size, -1)
        for cone, index in enumerate(self.cones):
            owners[index] = cone
        return owners

    def _touched(self, v: Vector) -> list[int]:
        return np.unique(self._owners[(v != 0) & (self.kinds >= DIAGONAL)]).tolist()

    def _truncations(self, v: Vector) -> Iterator[tuple[Vector, dict[int, Matrix]]]:
        """Without the weights and eigenvalues below a gap, the widest first; or else whole."""
        spectra = [np.linalg.eigh(matrix_of(v[index])) for index in self.cones]
        signed = self.kinds == SIGNED
        sizes = -np.sort(-np.concatenate([v[signed], *(values for values, _ in spectra)]))
        if not sizes[0] > 0:
            return
        floor = max(-sizes[-1], largest(v[self.kinds == ZERO]), _NOISE * sizes[0])
        sizes = np.maximum(np.append(sizes, 0.0), floor)
        gaps = sizes[:-1] / sizes[1:] * (sizes[:-1] > _SIGNIFICANT * sizes[0])
        cuts = [sizes[k + 1] for k in np.argsort(-gaps)[:_MOST_CUTS] if gaps[k] > _GAP]
        for cut in cuts + [0.0] * bool(v[-1] > _ROUGH * sizes[0]):
            roots = {
                cone: U[:, values > cut] * np.sqrt(values[values > cut])
                for cone, (values, U) in enumerate(spectra)
                if values[-1] > cut
            }
            yield v * ((self.kinds == FREE) | (signed & (v > cut))), roots

    def _on_simple_faces(
        self, v: Vector, roots: dict[int, Matrix], denominators: int, slack: float
    ) -> Certificate | None:
        faces = {}
        for cone, R in roots.items():
            if not (face := Face.exposed_by(R).simplified(denominators, slack)):
                return None
            faces[cone] = face
        bases = {cone: face.complement() for cone, face in faces.items()}
        start = {cone: bases[cone] @ roots[cone][face.drop] for cone, face in faces.items()}
        found = (exact := self._refined(v, start, bases)) and self._significant(*exact)
        return Certificate(found.v, faces, True) if found else None

    def _is_stable(self, v: Vector, roots: dict[int, Matrix]) -> bool:
        """Whether the steps lead back to the same faces from a nudge, as at a simple root."""
        nudged = {k: R + _NUDGE * scattered(R.size).reshape(R.shape) for k, R in roots.items()}
        if not (again := self._refined(v, nudged, {})):
            return False
        pairs = ((Face.exposed_by(R).basis(), again[1][cone]) for cone, R in roots.items())
        return all(largest((V.T @ R).ravel()) <= _SAME * largest(R.ravel()) for V, R in pairs)

    def _significant(self, v: Vector, roots: dict[int, Matrix]) -> Certificate | None:
        """A proof of a conflict needs only its margin."""
        signed = v[(self.kinds == SIGNED) & (v != 0)]
        sizes = np.concatenate([signed, *(scipy.linalg.svdvals(R) ** 2 for R in roots.values())])
        least = _SIGNIFICANT * largest(v)
        if v[-1] > least:
            return Certificate(v, {}, True)
        if not (sizes.size and sizes.min() > least):
            return None
        return Certificate(v, {cone: Face.exposed_by(R) for cone, R in roots.items()}, False)

    def _with_matrices(self, v: Vector, roots: dict[int, Matrix]) -> Vector:
        v = v * (self.kinds < DIAGONAL)
        for cone, R in roots.items():
            v[self.cones[cone]] = packed((R @ R.T)[None])
        return v

    def _residual(self, v: Vector, roots: dict[int, Matrix]) -> tuple[Vector, Vector]:
        """Of `Ea`, with the terms of each entry. A matrix rounds as its diagonal does."""
        sizes, k = np.abs(v), self.width
        for cone, R in roots.items():
            lengths = np.linalg.norm(R, axis=1)
            sizes[self.cones[cone]] = packed(np.outer(lengths, lengths)[None])
        residual = (self.E @ v[:k] - v[k:]) * (self.kinds[k:] != FREE)
        return residual, abs(self.E) @ sizes[:k] + sizes[k:]

    @staticmethod
    def _holds(residual: Vector, terms: Vector) -> bool:
        return bool((np.abs(residual) <= EXACT / 4 * terms).all())

    def _refined(
        self, v: Vector, roots: dict[int, Matrix], bases: dict[int, Matrix]
    ) -> tuple[Vector, dict[int, Matrix]] | None:
        """Gauss-Newton steps on the square roots of the weights and matrices, which keep `v` in
        `K`. A root stays in the range of its basis, if it has one."""
        if sum(len(R) * R.size for R in roots.values()) > _MOST_ENTRIES:
            return None
        k, last = self.width, np.inf
        loose = np.flatnonzero(self.kinds[k:] != FREE)
        both = sp.hstack((self.E, -sp.eye_array(self.E.shape[0])), format="csr")[loose]
        for _ in range(_ROUNDS):
            top = max([largest(v), *(largest(R.ravel()) ** 2 for R in roots.values())])
            roots = {
                cone: R * (np.abs(R) > _NOISE * top**0.5).any(axis=1, keepdims=True)
                for cone, R in roots.items()
            }
            v = self._with_matrices(v * (np.abs(v) > _NOISE * top), roots)
            residual, terms = self._residual(v, roots)
            if self._holds(residual, terms):
                return v, roots
            if not largest(residual) < min(_ROUGH * largest(terms), max(0.5 * last, EXACT * top)):
                return None
            last = largest(residual)
            free, signed = self.kinds == FREE, (self.kinds == SIGNED) & (v > 0)
            scalars = np.flatnonzero(free | signed)
            slopes = np.where(free, top**0.5, 2 * np.sqrt(v * signed))[scalars]
            spans = {
                cone: sp.csr_array(bases[cone] if bases else np.eye(len(R))[:, R.any(axis=1)])
                for cone, R in roots.items()
            }
            blocks = [both[:, scalars] @ sp.diags_array(slopes)]
            for cone, R in roots.items():
                moves = congruence(spans[cone], sp.csr_array(2 * R))
                blocks.append(both[:, self.cones[cone]] @ moves)
            weights = 1.0 / (terms[loose] + _ROUGH * largest(terms))
            J = sp.diags_array(weights) @ sp.hstack(blocks, format="csr")
            if (step := _least_squares(J, -weights * residual[loose])) is None:
                return None
            first, *rest = np.split(step, np.cumsum([block.shape[1] for block in blocks])[:-1])
            v[scalars] += slopes * first + signed[scalars] * first * first
            roots = {
                cone: R + spans[cone] @ move.reshape(-1, R.shape[1])
                for (cone, R), move in zip(roots.items(), rest, strict=True)
            }
        return None


def _root(M: Matrix) -> Matrix:
    """Of a semidefinite matrix, in the units of its diagonal, so that a small row counts too."""
    used = np.flatnonzero(M.diagonal() > 0)
    units = np.sqrt(M.diagonal()[used])[:, None]
    values, U = np.linalg.eigh(M[np.ix_(used, used)] / units / units.T)
    R = np.zeros((len(M), np.count_nonzero(values > _RANK)))
    R[used] = units * U[:, values > _RANK] * np.sqrt(values[values > _RANK])
    return R


def _least_squares(J: sp.csr_array, target: Vector) -> Vector | None:
    """The shortest solution, from the smaller Gram matrix. None if that is too large."""
    used = np.flatnonzero(np.diff(J.indptr))
    J, target = J[used], target[used]
    if not 0 < min(J.shape) <= _MOST_UNKNOWNS:
        return None
    is_wide = J.shape[0] <= J.shape[1]
    B = J if is_wide else J.T
    gram = Sparse(B.T).gram(np.ones(B.shape[1]))
    gram[np.diag_indices_from(gram)] += _DAMPING * gram.diagonal().max() + TINY
    if (U := upper_factor(gram)) is None:
        return None
    step = substitute(U, target if is_wide else B @ target)
    return (J.T @ step if is_wide else step) if norm(step) < np.inf else None
