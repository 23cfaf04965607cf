from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.function import Function

class PowerConeFunction(Function): ...

class EpigraphFunction(Function):
    def projection_and_roots(self, v: Vector) -> tuple[Vector, Vector]: ...
