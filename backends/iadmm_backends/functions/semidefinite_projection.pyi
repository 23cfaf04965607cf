from iadmm_backends.core.function import Function
from iadmm_backends.functions.oracle import Oracle

class SemidefiniteProjection(Function):
    def __init__(self, oracle: Oracle) -> None: ...
