from iadmm_backends.core.kkt_solver import KKTSolver
from iadmm_backends.operators.operator import Operator

class SpectralSolver(KKTSolver):
    order: int
    def __init__(self, P: Operator | None, A: Operator) -> None: ...
