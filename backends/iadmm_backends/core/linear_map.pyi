from typing import Any

from iadmm_backends.core.arrays import Vector

class LinearMap:
    rows: int
    columns: int
    def __init__(self, operator: Any) -> None: ...
    def product(self, v: Vector, transposed: bool = False) -> Vector: ...
    def norms(self, v: Vector, of_columns: bool = False) -> Vector: ...
