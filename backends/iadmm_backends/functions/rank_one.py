"""The compiled functions of a group whose prox has the Jacobian `diagonal + ray ray'`."""

from __future__ import annotations

from abc import abstractmethod

from iadmm_backends.core.arrays import PerEntry, Vector, spread
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.group_proxes import RankOne
from iadmm_backends.functions.oracle import Compiled


class RankOneOracle(Compiled):
    @property
    @abstractmethod
    def native(self) -> type[RankOne]: ...

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Structured:
        steps = spread(self.per_group(step), self.groups)
        diagonal, rays, has_ray = self.native(self).jacobian_of(v, steps, p)
        return Structured(diagonal, LowRank.of_rows(rays, has_ray))
