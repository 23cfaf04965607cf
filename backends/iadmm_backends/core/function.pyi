from typing import Any

class Function:
    size: int
    def __init__(self, oracle: Any) -> None: ...
