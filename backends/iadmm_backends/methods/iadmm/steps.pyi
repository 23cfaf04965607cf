from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.linalg.system import System
from iadmm_backends.operators.operator import Operator
from iadmm_backends.paper.split import Block, Subproblem

class Step:
    rows: int
    columns: int
    name: str
    seconds: float
    q_bound: float
    tolerated_imbalance: float
    holds_penalty: bool
    @property
    def bound(self) -> float: ...
    def bind(self, F: Block) -> None: ...

class InterpretedStep(Step):
    def __init__(self, subproblem: Subproblem) -> None: ...

class ProxStep(Step):
    def __init__(self, size: int, negated: bool = False) -> None: ...

class LinearisedStep(Step):
    def __init__(self, M: Operator, squares: Vector | None = None) -> None: ...

class FactoredStep(Step):
    weights: Vector | None
    factor_seconds: float
    def __init__(
        self, system: System, copies: Index | None = None, transposed: bool = False
    ) -> None: ...
