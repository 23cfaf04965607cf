from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.core.step_log import StepLog
from iadmm_backends.methods.iadmm.steps import Step
from iadmm_backends.paper.split import Iterate

MOST_RESTARTS: int
MOST_WEIGHINGS: int

class Loop:
    def __init__(
        self,
        y_step: Step,
        z_step: Step,
        b: Vector,
        start: Iterate,
        rule: str,
        sigma_g: float,
        sigma: float = 0.0,
    ) -> None: ...
    def allow_restarts(self) -> None: ...
    def allow_weights(self, groups: Index, weights: Vector | None, period: float) -> None: ...
    def allow_extrapolation(self, stride: int) -> None: ...
    def run(self, log: StepLog, first: int = 0) -> None: ...
    @property
    def iterate(self) -> Iterate: ...
    @property
    def weights(self) -> Vector | None: ...
