from iadmm_backends.core.step_log import StepLog
from iadmm_backends.linalg.system import System
from iadmm_backends.problem.composite import Composite
from iadmm_backends.problem.point import Point

class SemismoothSteps:
    def __init__(
        self, problem: Composite, system: System, start: Point, penalty: float
    ) -> None: ...
    def run(self, log: StepLog) -> bool: ...
    def point(self) -> Point: ...
