from typing import Any

def gemm(
    transposed: bool, rows: int, columns: int, terms: int, alpha: float,
    A: Any, lda: int, B: Any, ldb: int, beta: float, C: Any, ldc: int,
) -> None: ...  # fmt: skip
