"""The cone of positive semidefinite matrices, with Nesterov and Todd's scaling.

That is the `W = FF'` with `W dual W = slack`. Both `F' dual F` and `G slack G'`, for `G = F^-1`,
are then the diagonal matrix of the numbers that are called `scaled` here.
"""

from __future__ import annotations

import numpy as np
from scipy.linalg import lapack

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form
from iadmm_backends.cones.interface import LONGEST_STEP, InterpretedCone
from iadmm_backends.core import triangles
from iadmm_backends.core.arrays import Index, Matrix, Vector, norm
from iadmm_backends.core.triangles import diagonals, layout, packed, turned, unpacked
from iadmm_backends.curvature.congruence import Congruence
from iadmm_backends.curvature.curvature import Curvature

_LANCZOS_FROM = 90  # the order from which a few products find a step's length sooner than LAPACK
_MOST_LANCZOS_STEPS, _LANCZOS_ERROR = 40, 5e-3


def semidefinite(form: Form, v: Affine, order: int) -> None:
    """Require each packed matrix in `v` to be positive semidefinite."""
    form.require(Semidefinite, v.size // triangles.width_of(order), v)


def identities(t: Affine, order: int) -> Affine:
    """A packed multiple of the identity for each entry of `t`."""
    at = layout(order)
    return t.repeat(at.rows.size) * np.tile(at.rows == at.columns, t.size).astype(float)


def diagonal_of(v: Affine, order: int) -> Affine:
    at = layout(order)
    return v[np.flatnonzero(np.resize(at.rows == at.columns, v.size))]


def bordered_semidefinite(
    form: Form, top: Affine, corner: Affine, bottom: Affine, shape: tuple[int, int]
) -> None:
    """Require it of each `[[top, corner], [corner', bottom]]`. The corners are stored by rows."""
    (m, n), count = shape, corner.size // (shape[0] * shape[1])
    places = layout(m + n).places
    blocks = [places[:m, :m][np.triu_indices(m)], places[:m, m:].ravel()]
    blocks.append(places[m:, m:][np.triu_indices(n)])
    starts = triangles.width_of(m + n) * np.arange(count)[:, None]
    order = np.concatenate([(starts + block).ravel() for block in blocks]).argsort()
    semidefinite(form, Affine.joined((top, corner / triangles.SHRINK, bottom))[order], m + n)


class Semidefinite(InterpretedCone):
    def __init__(self, widths: Index, shapes: Vector) -> None:
        self.order = triangles.order_of(int(widths[0]))
        super().__init__(widths, shapes, widths.size * self.order)
        self.step_fraction = 0.98
        self._identity = np.eye(self.order)[None].repeat(self.count, axis=0)
        self._scaling = Congruence(self._identity, self._identity)

    def _stack(self, v: Vector) -> Matrix:
        return unpacked(v, self.order)

    def margins(self, z: Vector, y: Vector) -> tuple[Vector, Vector]:
        """How deep each matrix of a start is inside, and the size of its multiplier."""
        depths = np.linalg.eigvalsh(self._stack(z))[:, 0]
        return depths, np.abs(y).reshape(self.count, -1).max(axis=1)

    def start(
        self, z: Vector, y: Vector, primal: float, dual: float, mu: float, far: float
    ) -> tuple[Vector, Vector]:
        """Multiples of the identity: a rough start says little of the eigenvectors."""
        s, d = (np.linalg.norm(v.reshape(self.count, -1), axis=1) / self.order**0.5 for v in (z, y))
        s, d = s + primal, d + dual
        d = np.where(s < far, d, mu / s)
        return packed(self._identity * s[:, None, None]), packed(self._identity * d[:, None, None])

    def scale(self, slacks: Vector, duals: Vector) -> None:
        L = np.linalg.cholesky(self._stack(slacks))
        pulled = turned(L) @ self._stack(duals)
        squares, Q = np.linalg.eigh(pulled @ L)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("a matrix has reached the boundary of its cone")
        self.scaled, root = np.sqrt(squares), squares[:, None, :] ** 0.25
        self.F, self.G = L @ (Q / root), turned(Q / root**3) @ pulled
        self._scaling = Congruence(self.F, turned(self.G))

    def curvature(self, shift: float) -> Curvature:
        return self._scaling

    def correction(self, goal: float, slack_move: Vector, dual_move: Vector) -> Vector:
        """What the combined direction adds to the shifts."""
        F, G, scaled = self.F, self.G, self.scaled
        change = (G @ self._stack(slack_move)) @ (
            turned(G) @ (turned(F) @ self._stack(dual_move) @ F)
        )
        diagonals(change)[:] -= goal
        change *= -2.0 / (scaled[:, :, None] + scaled[:, None, :])
        return packed(F @ change @ turned(F))

    def step_lengths(self, slack_move: Vector, dual_move: Vector) -> tuple[float, float]:
        root = np.sqrt(self.scaled)[:, :, None]
        frames = np.concatenate((self.G / root, turned(self.F) / root))
        moves = self._stack(np.concatenate((slack_move, dual_move)))
        if self.order < _LANCZOS_FROM:
            lowest = np.linalg.eigvalsh(frames @ moves @ turned(frames))[:, 0]
        else:
            lowest = np.array(list(map(_lowest_by_lanczos, frames, moves)))
        primal, dual = 1.0 / np.maximum(-lowest.reshape(2, -1).min(axis=1), 1.0 / LONGEST_STEP)
        return primal, dual

    def contains(self, slacks: Vector, duals: Vector) -> bool:
        """A step length is an estimate, and near the end rounding counts too."""
        return triangles.has_factor(self._stack(np.concatenate((slacks, duals))))


def _lowest_by_lanczos(T: Matrix, M: Matrix) -> float:
    """The least eigenvalue of `T M T'`, less the error that is likely left in it."""
    v, previous, length = np.cos(np.arange(len(M)) ** 2.0), 0.0, 0.0
    v /= norm(v)
    diagonal, beside = np.empty((2, _MOST_LANCZOS_STEPS))
    for k in range(_MOST_LANCZOS_STEPS):
        w = T @ (M @ (v @ T)) - length * previous
        diagonal[k] = w.dot(v)
        w -= diagonal[k] * v
        beside[k] = length = norm(w)
        if k % 8 == 7 or not length > 1e-9:
            values, vectors, _ = lapack.dstev(diagonal[: k + 1], beside[: max(k, 1)])
            error = length * abs(vectors[-1, 0])
            if not error > _LANCZOS_ERROR * max(-values[0], 1.0):
                break
        previous, v = v, w / length
    return float(values[0] - error)
