from iadmm_backends.core.arrays import Index, Matrix, Vector

def relax(
    H: Matrix, slope: Vector, x: Vector, low: Vector, high: Vector, tolerance: float, sweeps: int
) -> float: ...
def follow(
    H: Matrix, slope: Vector, x: Vector, low: Vector, high: Vector, free: Index, direction: Vector
) -> None: ...
def sweep(
    starts: Index,
    places: Index,
    data: Vector,
    weights: Vector | None,
    factor: float,
    *vectors_and_full: Vector | bool,
) -> tuple[float, float]: ...
