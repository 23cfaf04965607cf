from typing import Any

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.core.linear_map import LinearMap

class StoredMap(LinearMap):
    def unit_column_norms(self) -> Vector: ...

class DenseMap(StoredMap):
    def __init__(self, operator: Any, array: Matrix) -> None: ...

class SparseMap(StoredMap):
    def __init__(
        self, operator: Any, by_rows: bool, starts: Index, places: Index, data: Vector
    ) -> None: ...

class ScaledMap(LinearMap):
    def __init__(self, inner: LinearMap, left: Vector | None, right: Vector | None) -> None: ...

class ProductMap(LinearMap):
    def __init__(self, operator: Any, left: LinearMap, right: LinearMap) -> None: ...

class BlockMap(LinearMap):
    def __init__(
        self, shape: tuple[int, int], blocks: list[tuple[int, int, LinearMap]]
    ) -> None: ...
