from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.methods.newton.active_set import ActiveSetSteps
from iadmm_backends.methods.newton.updated_inverse import UpdatedSteps
from iadmm_backends.presolve.scaling import Scaling
from iadmm_backends.problem.batch import BatchData, Optima
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.results import Solution

class Instance:
    problem: Composite
    scaling: Scaling
    def __init__(
        self, problem: Composite, scaling: Scaling, matrix_varies: bool = False
    ) -> None: ...
    def take(self, problem: Composite) -> bool: ...
    def take_batch(self, batch: BatchData) -> None: ...
    def updated_steps(self, capacity: int) -> UpdatedSteps: ...

class Resolver:
    steps: ActiveSetSteps
    def __init__(self, instance: Instance, steps: ActiveSetSteps, most_steps: int) -> None: ...
    def solve(self, tol: float, deadline: float) -> tuple[Solution, int] | None: ...
    def solve_batch(self, tol: float, found: Optima, most_rebuilt: int) -> int: ...

def solve_on_pieces(
    instance: Instance,
    steps: UpdatedSteps,
    pieces: Index,
    units: Matrix,
    found: Optima,
    is_sure: Vector,
) -> None: ...
