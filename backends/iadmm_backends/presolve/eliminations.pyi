from iadmm_backends.core.arrays import Vector
from iadmm_backends.operators.sparse import Lines

class Eliminations:
    stays: Vector
    z: Vector
    constant: float
    has_conflict: bool
    def __init__(
        self,
        by_rows: Lines,
        by_columns: Lines,
        lower: Vector,
        upper: Vector,
        b: Vector,
        q: Vector,
        plain: Vector,
        linear: Vector,
    ) -> None: ...
    def restore(self, x: Vector, multiplier: Vector, gradient: Vector, b: Vector) -> None: ...
