"""The step for a block with an oracle and a general matrix: semismooth Newton on its dual."""

from __future__ import annotations

from functools import cached_property, partial

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.arrays import EPSILON, Index, Vector, norm, spread
from iadmm_backends.core.line_search import search
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.linalg.bounds import gram_bound
from iadmm_backends.linalg.choice import any_system
from iadmm_backends.linalg.dense import Cholesky, eigen_root
from iadmm_backends.operators.blocks import Blocks
from iadmm_backends.operators.convert import compact
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.operator import Operator
from iadmm_backends.paper.split import Block, Subproblem

_TYPICAL_STEPS, _MOST_STEPS = 3, 50
_GATHER_FROM, _GATHER_SLOWDOWN = 1e5, 8  # entries; and a copied one beside a streamed one


class NewtonStep(Subproblem):
    """With `Q = damping I`; some damping is needed where the block has no ridge.

    With `d` the ridge and the damping, the minimiser is `v(u) = prox_{oracle/d}(c - M'u / d)` at
    the root of `u / beta + target - M v(u)`. The Newton matrix is `I / beta + M (J / d) M'`, and
    the Jacobian `J` keeps only the active columns. A matrix `P = R'R` adds the rows `R` below `M`,
    with a weight of 1 in place of `beta`.

    A y-step must have `beta_k P_k` never rising, so there the damping `fades` as `1 / beta^2`.
    """

    name = "semismooth Newton"

    def __init__(
        self, M: Operator, damping: float = 0.0, P: Operator | None = None, fades: bool = False
    ) -> None:
        self.M, self.q_bound, self.damping, self.fades = M, damping, damping, fades
        self.rows = M if P is None else _with_root_below(M, P)
        self.system = any_system(None, self.rows.T, well_conditioned=True)
        self.system.tolerance = 1e-3
        self.seconds = _TYPICAL_STEPS * (
            costs.calls(100) + self.system.factor_seconds + self.system.solve_seconds
        )
        self.reset()

    def reset(self) -> None:
        self._first_beta = 0.0
        self._dual: tuple[Vector, Vector] | None = None
        """The last `u`, and `M'u`."""
        self._gathered: tuple[Index, Operator] | None = None

    @cached_property
    def bound(self) -> float:  # type: ignore[override]
        return (gram_bound(self.M) + self.damping) or 1.0

    def __call__(
        self, F: Block, target: Vector, beta: float, previous: Vector, image: Vector
    ) -> tuple[Vector, Vector]:
        M, (m, n) = self.rows, self.M.shape
        if self.fades:
            self._first_beta = self._first_beta or beta
            self.q_bound = self.damping * (self._first_beta / beta) ** 2
        oracle = F.oracle or Piecewise.of(n)
        step = 1.0 / spread(F.ridge + beta * self.q_bound, n)
        scaling = np.full(M.shape[0], 1.0 / beta)
        if M is not self.M:
            scaling[m:] = 1.0
            target, image = np.append(target, np.zeros(M.shape[0] - m)), M @ previous

        if self._dual is None:
            u = (image - target) / scaling
            self._dual = u, M.rmatvec(u)
        u, Mtu = self._dual
        argument = step * (beta * self.q_bound * previous - F.linear - Mtu)
        v = oracle.prox(argument, step)
        Mv = self._product(v)
        for _ in range(_MOST_STEPS):
            gradient = scaling * u + target - Mv
            if norm(gradient) <= 1e-4 * norm(Mv - image) + 1e-12 * max(norm(Mv), norm(target)):
                break
            du = self._direction(oracle.jacobian(argument, step, v).times(step), scaling, gradient)
            slope, curvature = gradient.dot(du), du.dot(scaling * du)
            if not slope < 0:
                break
            back = M.rmatvec(du)
            line = partial(_along, oracle, argument, v, step, back, slope, curvature)
            t, (argument, v) = search(line, slope)
            u, Mtu, Mv = u + t * du, Mtu + t * back, self._product(v)
        self._dual = u, Mtu
        return v, Mv[:m]

    def _few_columns(self, v: Vector) -> tuple[Index, Operator] | None:
        """Where `v` is not zero, and those columns, if a copy of them costs less than a product."""
        M, index = self.rows, np.flatnonzero(v)
        if M.is_sparse or not M.explicit or M.cost < _GATHER_FROM:
            return None
        if not 0 < _GATHER_SLOWDOWN * index.size < v.size:
            return None
        if self._gathered is None or not np.array_equal(index, self._gathered[0]):
            self._gathered = index, compact(M.columns(index))
        return self._gathered

    def _product(self, v: Vector) -> Vector:
        few = self._few_columns(v)
        return few[1] @ v[few[0]] if few else self.rows @ v

    def _direction(self, active: Curvature, scaling: Vector, gradient: Vector) -> Vector:
        system = self.system
        if active.is_diagonal and (few := self._few_columns(active.diagonal_entries())):
            system = Cholesky(None, few[1].T)
            active = Structured(active.diagonal_entries()[few[0]])
        system.factor(Structured(scaling), active)
        return system.solve_reduced(-gradient)


def _along(
    oracle: Oracle,
    argument: Vector,
    v: Vector,
    step: Vector,
    back: Vector,
    slope: float,
    curvature: float,
    t: float,
) -> tuple[float, tuple[Vector, Vector]]:
    """The dual's slope a length `t` along the Newton direction, and the prox there."""
    moved = argument - t * step * back
    p = oracle.prox(moved, step)
    return slope + t * curvature - back.dot(p - v), (moved, p)


def _with_root_below(M: Operator, P: Operator) -> Operator:
    R, (m, n) = Dense(eigen_root(P.to_dense(), EPSILON)), M.shape
    return compact(Blocks((m + R.shape[0], n), [(0, 0, M), (m, 0, R)]))
