from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.curvature.curvature import Curvature

LONGEST_STEP: float

class Cone:
    size: int
    length: int
    degree: int
    extra: int
    step_fraction: float
    def layout(self) -> object: ...

class CurvedCone(Cone):
    count: int
    def __init__(self, widths: Index, shapes: Vector) -> None: ...
    @staticmethod
    def batch(width: int) -> int: ...
    def places(self, first: int, border: int) -> tuple[Index, Index, Vector]: ...
    def curvature(self, shift: float) -> Curvature: ...
