from iadmm_backends.core.arrays import Matrix, Vector

FIGURES: tuple[str, ...]
EVENTS: tuple[str, ...]

class StepLog:
    count: int
    idle: int
    width: int
    kept: int
    recent: int
    error: float
    pause_at: int
    patience: int
    test_below: float
    deadline: float
    beta: float
    least_beta: float
    most_beta: float
    sigma: float
    event: int
    def __init__(self, tol: float, width: int, kept: int, recent: int) -> None: ...
    def add(self, primal: float, dual: float, error: float, state: Vector) -> int: ...
    @property
    def figures(self) -> Matrix: ...
    def state(self, step: int) -> Vector | None: ...
