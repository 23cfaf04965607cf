from typing import Any

class LinearMap:
    rows: int
    columns: int
    def __init__(self, operator: Any) -> None: ...
