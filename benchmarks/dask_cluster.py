"""Solves on a 4 GB matrix on two worker processes, against the same solves in memory.

Needs about 7 GB. The driver is a process of its own, whose peak memory includes the interpreter and
the cluster's scheduler.
"""

import multiprocessing
import threading
import time
from concurrent.futures import ProcessPoolExecutor

import dask.array as da
import numpy as np
import psutil
from distributed import wait

from benchmarks.report import duration, header, row, verdict
from problems.dask_cluster import FEATURES, MODELS, model, regression, round_trips, two_workers


def _timed(name, A, b):
    few = slice(None, None, b.size // 2000)
    model(name, A[few, :300], b[few]).solve()  # every worker loads the compiled kernels
    with round_trips() as trips:
        start = time.perf_counter()
        problem = model(name, A, b)
        problem.solve()
        seconds = time.perf_counter() - start
    assert problem.status == "optimal", (name, problem.status)
    return seconds, problem.value, trips.call_count


def _on_the_cluster(m, n):
    """The targets, each model's figures, and this process's peak memory."""
    sizes, done = [], threading.Event()

    def watch():  # the system's own figure for the peak counts the parent's too
        while not done.wait(0.005):
            sizes.append(psutil.Process().memory_info().rss)

    threading.Thread(target=watch, daemon=True).start()
    lazy, noise = regression(m, n, chunks=32)
    with two_workers(memory_limit=1e9 + lazy.nbytes):
        A = lazy.persist()
        wait(A)
        b = A[:, :FEATURES].sum(axis=1).compute() + noise
        figures = {name: _timed(name, A, b) for name in MODELS}
    done.set()
    return b, figures, max(sizes)


def compare(m, n):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as driver:
        b, remote, peak = driver.submit(_on_the_cluster, m, n).result()
    A = np.empty((m, n))
    da.store(regression(m, n, chunks=32)[0], A, lock=False)

    header(
        f"Two Dask workers, {m:,} x {n:,} ({A.nbytes / 1e9:.2g} GB), with the time to build",
        *("model", "in memory", "cluster", "round trips", "objectives differ by", "ratio"),
        "at most 3, at 4 GB",
    )
    for name, (seconds, value, trips) in remote.items():
        local_seconds, local_value, _ = _timed(name, A, b)
        ratio, error = seconds / local_seconds, abs(value / local_value - 1)
        assert error <= 1e-6
        times = duration(local_seconds), duration(seconds)
        row(name, *times, trips, f"{error:.0e}", f"{ratio:.2f}", verdict(ratio <= 3))
    header("The driver's memory", "peak", "share of the matrix", "under 0.25, at 4 GB")
    row(f"{peak / 1e9:.2f} GB", f"{peak / A.nbytes:.2f}", verdict(peak < A.nbytes / 4))


def main(quick: bool = False) -> None:
    compare(31_250 if quick else 250_000, 2_000)


if __name__ == "__main__":
    main()
