from typing import Any

class KKTSolver:
    rows: int
    columns: int
    def __init__(self, system: Any) -> None: ...
