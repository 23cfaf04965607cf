from iadmm_backends.core.arrays import Vector
from iadmm_backends.core.function import Function
from iadmm_backends.functions.oracle import Oracle

class EpigraphFunction(Function):
    def __init__(self, oracle: Oracle, two_sided: bool = False) -> None: ...
    def projection_and_roots(self, v: Vector) -> tuple[Vector, Vector]: ...
