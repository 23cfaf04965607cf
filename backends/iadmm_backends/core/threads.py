"""A few threads that share the passes of one run, and end with it."""

from __future__ import annotations

import os
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any

_SHARE = 150_000  # entries: a pass over fewer takes about as long as waking a thread
_MOST = 4  # more threads only wait for the same memory


def available() -> int:
    """The cores that this process may use, and at most `OMP_NUM_THREADS`, as for BLAS."""
    asked = os.environ.get("OMP_NUM_THREADS", "")
    if asked == "1":
        return 1
    from joblib import cpu_count  # slow to import, and only large problems ask

    return min(cpu_count(), _MOST, int(asked) if asked.isdecimal() and int(asked) else _MOST)


class Team:
    """Threads start on first need, and belong to the process that started them."""

    def __init__(self, size: int | None = None) -> None:
        self.size = size or available()
        self._pool: ThreadPoolExecutor | None = None
        self._process = 0

    def share(self, kernel: Callable[..., None], count: int, work: float, *arguments: Any) -> None:
        """Call `kernel(first, last, *arguments)` on runs that together make `range(count)`.

        The runs must write to distinct places. `work` is the entries that all of them read.
        """
        shares = min(self.size, count, int(work // _SHARE))
        if shares <= 1:
            kernel(0, count, *arguments)
            return
        if self._pool is None or self._process != os.getpid():
            self._pool, self._process = ThreadPoolExecutor(self.size - 1), os.getpid()
        cuts = [count * k // shares for k in range(shares + 1)]
        try:
            others = [
                self._pool.submit(kernel, *cuts[k : k + 2], *arguments) for k in range(1, shares)
            ]
        except RuntimeError as error:
            raise MemoryError("no thread could start; set OMP_NUM_THREADS=1") from error
        kernel(0, cuts[1], *arguments)
        for other in others:
            other.result()

    def close(self) -> None:
        if self._pool and self._process == os.getpid():
            self._pool.shutdown()
        self._pool = None


ALONE = Team(1)
