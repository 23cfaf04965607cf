from collections.abc import Sequence

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.core.kkt_solver import KKTSolver
from iadmm_backends.curvature.curvature import Entries
from iadmm_backends.linalg.ldl import Pattern

class SparseSolver(KKTSolver):
    pattern: Pattern
    pivots: bool
    def __init__(
        self,
        shape: tuple[int, int],
        P: Entries | None,
        A: Entries,
        extra: Sequence[tuple[Index, Index]] = ...,
        border_signs: Vector | None = ...,
    ) -> None: ...
    def take_entries(self, P: Entries | None, A: Entries) -> bool: ...
    def pivot(self, wanted: bool) -> bool: ...
    def factor_entries(self, root: Vector, diagonal: Vector, extra: Vector) -> None: ...
    def substitute(self, rhs: Vector, target: Vector, border: Vector) -> tuple[Vector, Vector]: ...
