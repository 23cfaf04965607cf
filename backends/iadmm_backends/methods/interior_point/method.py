"""A primal-dual interior-point method, for problems whose functions all have conic forms.

On degenerate problems and at curved constraints, semismooth Newton changes its active set a few
entries at a time. A barrier smooths all kinks, bounds and cones, and vanishes in 10 to 40 steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from iadmm_backends.core import costs
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.linalg.kkt import SparseKKT
from iadmm_backends.linalg.system import System
from iadmm_backends.methods.interior_point.lifting import Lifted, lift
from iadmm_backends.methods.interior_point.path_following import PathFollowing
from iadmm_backends.methods.interior_point.systems import conic_system
from iadmm_backends.methods.method import Method, Start
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

_SNAP = 1e-2  # the step of the prox that decides which entries rest on a kink or a bound
_LONG_SNAP = 1.0  # finds more zeros, but may take entries that are not at rest, or move a group
_SOLVES_A_STEP = 4
_CALLS_A_STEP, _PASSES_A_STEP = 5, 60


class InteriorPoint(Method):
    """Everything is made on first use. A piecewise problem needs no lifting, and takes the system
    of its own matrices from `shared`, if that is given."""

    name = "interior_point"

    def __init__(
        self, problem: Composite, shared: Callable[[], System | None] | None = None
    ) -> None:
        self.problem, self._shared = problem, shared
        self._path: PathFollowing | None = None
        self._last: object = None
        self._earlier: object = None
        """The last points for the present data, and for those before."""
        self._analysed: tuple[object, SparseKKT] | None = None

    def update(self, problem: Composite) -> None:
        """Take new data. The analysis of the system serves again, and the last point as a start."""
        self.problem, self._earlier, self._last = problem, self._last, None
        for name in ("_lifted", "system"):
            vars(self).pop(name, None)

    @staticmethod
    def applies(problem: Composite) -> bool:
        """A function without a conic form shows only in the `cost`, as too many entries do."""
        P, A = problem.P, problem.A
        return problem.is_piecewise or ((P is None or P.explicit) and A.entries < math.inf)

    @cached_property
    def _lifted(self) -> Lifted | None:
        return lift(self.problem)

    @cached_property
    def system(self) -> System | None:
        """None where the method does not apply, or no factorisation is affordable."""
        if self.problem.is_piecewise and self._shared:
            return self._shared()
        if not (lifted := self._lifted):
            return None
        layout = lifted.A.shape, [cone.layout() for cone in lifted.cones]
        known, self._analysed = self._analysed, None
        fits = known and known[0] == layout and known[1].take_matrices(lifted.P, lifted.A)
        system = known[1] if known and fits else conic_system(lifted)
        if isinstance(system, SparseKKT):
            self._analysed = layout, system
        return system

    def cost(self) -> float:
        """This analyses the system."""
        if not (system := self.system):
            return math.inf
        overhead = costs.calls(_CALLS_A_STEP) + costs.passes(_PASSES_A_STEP, sum(system.A.shape))
        return overhead + system.factor_seconds + _SOLVES_A_STEP * system.solve_seconds

    def start(self, start: Start) -> int:
        lifted, point, n = self._lifted, start.point, self.problem.columns
        assert lifted and self.system
        x, multiplier = point.x, np.concatenate((point.w, point.y))
        if lifted.rows:
            extra, y = (
                np.zeros(lifted.q.size - n),
                lifted.rows.weights_for(multiplier - lifted.slopes),
            )
            x = np.concatenate((x, extra))
            multiplier = np.concatenate((point.w * self.problem.r.in_base, extra, y))
        is_curved = bool(lifted.cones) and not self.problem.decomposition_seconds
        self._path = PathFollowing(lifted, self.system, start.tight and is_curved)
        self._path.start(x, multiplier, self._earlier)
        self._earlier = None
        return n

    def run(self, log: StepLog) -> bool:
        assert self._path
        return self._path.run(log)

    def stop(self) -> None:
        if self._path:
            self._last, self._path = self._path.release(), None

    def candidates(self) -> Iterator[Point]:
        """First with the entries that are all but on a kink or a bound put exactly there."""
        problem, lifted = self.problem, self._lifted
        assert lifted and self._path
        z, multiplier = self._path.balanced()
        n, columns, r = problem.columns, lifted.q.size, problem.r.base
        x, u, w, y = z[:n], z[columns:], r.nearest_slope(multiplier[:n]), multiplier[columns:]
        if lifted.rows:
            both = lifted.rows.gradient(y, n + problem.rows) + lifted.slopes
            for index, oracle in problem.r.others:
                x[index] = oracle.nearest_finite(x[index])
            u, w, y = problem.A @ x + problem.b, w + both[:n], both[n:]
        inside = last = r.clip(x)
        faces = [(index, f) for index, f in problem.r.others if _has_faces(f)]
        has_zeros = faces or (r.left < r.right).any()
        for step in (_LONG_SNAP, _SNAP) if has_zeros else (_SNAP,):
            snapped = r.prox(x + step * w, step)
            pinned = (snapped == r.kink) | (snapped == r.lower) | (snapped == r.upper)
            near = np.where(pinned & problem.r.in_base, snapped, inside)
            for index, oracle in faces:
                near[index] = oracle.prox(x[index] + step * w[index], step)
            if (near != inside).any() and (near != last).any():
                yield Point(last := near, w, u, y, interior=True)
        yield Point(inside, w, u, y, interior=True)


def _has_faces(oracle: Oracle) -> bool:
    """Whether a cheap prox may put a point on a face."""
    return oracle.width > 1 and not (oracle.has_derivatives or oracle.decomposition_seconds)
