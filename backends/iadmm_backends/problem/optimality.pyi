from typing import Any

from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point
from iadmm_backends.problem.residual_scales import ResidualScales

class OptimalityCheck:
    lowest: float
    def __init__(self, problem: Composite, scales: ResidualScales, tol: float) -> None: ...
    def figures(
        self, point: Point, Ax: Vector | None, Aty: Vector | None, move: Vector | None
    ) -> tuple[Vector, Vector, Vector, dict[str, Any]]: ...
    def value_and_violations(self, x: Vector) -> tuple[float, float, float]: ...
    def falls_far_out(self, x: Vector, direction: Vector) -> bool: ...
