from iadmm_backends.methods.newton.active_set import ActiveSetSteps
from iadmm_backends.operators.by_columns import Columns
from iadmm_backends.problem.composite import Composite

class UpdatedSteps(ActiveSetSteps):
    def __init__(self, problem: Composite, P: Columns, A: Columns, capacity: int) -> None: ...
    def screen(self, wanted: bool) -> bool: ...
