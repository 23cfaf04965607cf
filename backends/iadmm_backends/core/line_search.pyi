from collections.abc import Callable
from typing import TypeVar

State = TypeVar("State")

def search(trial: Callable[[float], tuple[float, State]], slope: float) -> tuple[float, State]: ...
def expanding_search(
    trial: Callable[[float], tuple[float, State]], slope: float
) -> tuple[float, State]: ...
