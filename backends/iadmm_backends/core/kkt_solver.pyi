from typing import Any

from iadmm_backends.core.arrays import Vector

class KKTSolver:
    rows: int
    columns: int
    def __init__(self, system: Any) -> None: ...
    def factor_weights(self, columns: Vector, rows: Vector) -> None: ...
    def solution(self, rhs: Vector, target: Vector) -> tuple[Vector, Vector]: ...
