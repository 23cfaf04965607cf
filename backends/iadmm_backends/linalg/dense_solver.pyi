from iadmm_backends.core.arrays import Matrix
from iadmm_backends.core.kkt_solver import KKTSolver

class DenseSolver(KKTSolver):
    def __init__(self, P: Matrix | None, A: Matrix, may_turn: bool) -> None: ...
