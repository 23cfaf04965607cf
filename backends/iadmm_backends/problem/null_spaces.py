"""Linearised optimality conditions that tell a null direction from one that is merely weak."""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Vector, largest
from iadmm_backends.linalg.accelerated import Accelerated
from iadmm_backends.linalg.rank_revealing import RankRevealing
from iadmm_backends.linalg.tangent import Tangent
from iadmm_backends.operators.operator import Operator
from iadmm_backends.problem.linearised import Jacobian, Linearised, Picks

_DAMPED_OUT = 1e-7  # of a random vector: if no more outlasts the iteration, all is resolved
# The image of a vector with entries near 1: that is rounding, and that no null vector exceeds.
_ROUNDING, _NULL = 1e-11, 1e-7


class WithNullSpaces(Linearised):
    """The iteration of a `Tangent` leaves null and weak directions alike unresolved."""

    tangent: Any
    is_weak = False
    """Whether some direction is too weak even for GMRES, and the system too large for more."""
    _sample: tuple[Vector, Vector] | None = None

    def __init__(
        self, P: Operator | None, A: Operator, picks: Picks, ridges: Vector, J: Jacobian
    ) -> None:
        """`ridges` are the curvatures of the quadratic rows. Small ones are rounded away in `J`."""
        self._ridges = ridges
        slopes = np.where(ridges > 0, np.minimum(J.diagonal, 1.0 - EPSILON), J.diagonal)
        super().__init__(P, A, picks, J._replace(diagonal=slopes))

    def reveal(self) -> WithNullSpaces:
        """Find such directions. If some may be weak, change to a solver that resolves them."""
        if self._sample is None:
            tangent, rng = self.tangent, np.random.default_rng(0)
            dx, dy = rng.normal(size=self.free.size), rng.normal(size=self._rows.size)
            flat, idle, _ = tangent._null_part(dx, dy)
            is_left = dx.size and not largest(np.append(flat, idle)) <= _DAMPED_OUT
            if is_left and not (image := _image(tangent, flat, idle)) <= _ROUNDING:
                if RankRevealing.is_affordable(tangent):
                    own = self._ridges[self._bent.rows]
                    self._hessian = np.where(own > 0, own, self._hessian)
                    ridge = self._gathered(self._hessian * self._bent.stretch)[self.free]
                    self.tangent = exact = RankRevealing(tangent, ridge, self._ridges[self._rows])
                    flat, idle = exact.flat_part(dx), exact.idle_part(dy)
                elif not image <= _NULL:
                    self.tangent = Accelerated(tangent)
                    flat, idle, _ = self.tangent.null_part(dx, dy)
                    self.is_weak = not _image(tangent, flat, idle) <= _NULL
            self._sample = flat, idle
        return self

    @property
    def is_decomposed(self) -> bool:
        return isinstance(self.tangent, RankRevealing)

    @property
    def flat_sample(self) -> Vector:
        """A random move of the `free` variables that costs nothing, with entries near 1."""
        assert self._sample
        return self._sample[0]

    def idle_sample(self) -> Vector:
        """Likewise, multipliers of redundant rows that cancel each other."""
        assert self._sample
        return self._completed(self._sample[1])

    def conflict(self, shift: Vector) -> Vector:
        """Such multipliers, of the rows that `shift` moves apart."""
        held, dx = self._held, np.zeros(self.A.shape[1])
        dx[held.columns] = -shift[held.rows] / held.stretch
        gaps = (shift + self.A @ dx)[self._rows]
        if not isinstance(self.tangent, Tangent):
            return self._completed(self.tangent.idle_part(gaps))
        return self._completed(self.tangent._null_part(np.zeros(self.free.size), gaps).dy)

    def _completed(self, idle: Vector) -> Vector:
        """With the multipliers of the rows that fix a variable."""
        held, dy = self._held, np.zeros(self.A.shape[0])
        dy[self._rows] = idle
        if held.rows.size and largest(idle) > 0:
            dy[held.rows] -= self.A.rmatvec(dy)[held.columns] / held.stretch
        return dy


def _image(tangent: Tangent, flat: Vector, idle: Vector) -> float:
    """The size of their images, under a square root of the curvature and under the held rows."""
    weights = np.maximum(tangent.W.diagonal_entries(), EPSILON)
    rows = tangent.W.apply(tangent.A @ flat) / np.sqrt(weights * np.maximum(weights, 1.0))
    bent = abs(flat @ (tangent.P @ flat)) / max(flat.dot(flat), 1.0) if tangent.P else 0.0
    images = rows, np.sqrt(tangent.ridge) * flat, tangent.A.rmatvec(idle)
    return largest(np.concatenate(([bent**0.5], *images)))
