"""Checks a batch, and spreads its instances over threads or over a Dask cluster."""

from __future__ import annotations

import pickle
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from numbers import Integral
from typing import Any

from iadmm_backends.problem.options import Options
from iadmm_model.expressions import data
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.leaves import Parameter
from iadmm_model.extras import require
from iadmm_model.many.instances import Instances
from iadmm_model.many.result import Records, Solutions
from iadmm_model.many.worker import Job, Worker

_HEAVY = 200_000  # entries of data, from which a solve spends its time outside the interpreter
_FEWEST_EACH = 4  # instances for a thread, which must pay for a first, cold solve
_CHUNKS_EACH = 4  # for each thread of a cluster, so that a slow chunk holds up little

Advance = Callable[[int], object]
"""Hears how many more instances are done."""


def solve_many(
    problem: Any,
    values: Mapping[Parameter, Any],
    options: Options,
    warm_start: bool = True,
    verbose: bool = False,
    workers: int | None = None,
    client: Any = None,
    differentiated: tuple[int, ...] | None = None,
    shared: Mapping[Parameter, Any] | None = None,
) -> Solutions:
    """The `shared` values take the place of the Parameters' own."""
    if options.callback is not None:
        raise TypeError("solve_many takes no callback; verbose=True shows its progress")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise ValueError(f"workers must be a positive integer, not {workers!r}")
    if client is not None and not (hasattr(client, "submit") and hasattr(client, "nthreads")):
        raise TypeError(f"client must be a Dask client, not {client!r}")
    instances = Instances.of(problem.parameters(), values, shared or {})
    _ = problem._rewritten  # raises for a model that is not convex
    problem._check_labels(instances.labels)
    problem._keep_matrices()  # before there are threads, which share the constants
    whole, job = Records(instances.index), Job(options, warm_start, differentiated)
    names = instances.names
    instances = instances.in_order() if warm_start else instances
    with _progress(len(instances), verbose) as advance:
        if not instances:
            parts = []
        elif client is not None:
            parts = _on_cluster(problem, instances, job, advance, client)
        else:
            parts = on_threads(problem, instances, job, advance, workers)
    for part in parts:
        whole.absorb(part)
    origin = differentiated and (instances, job)
    return Solutions([*problem.variables(), *problem.constraints], whole, origin, names)


@contextmanager
def _progress(total: int, is_shown: bool) -> Iterator[Advance]:
    if not is_shown:
        yield lambda count: None
        return
    from tqdm import tqdm

    style = "{l_bar}{bar}| {n_fmt}/{total_fmt} instances [{elapsed}<{remaining}]"
    with tqdm(total=total, file=sys.stdout, bar_format=style) as bar:

        def advance(count: int) -> None:
            with bar.get_lock():
                bar.update(count)

        yield advance


def _threads(problem: Any, instances: Instances) -> int:
    stored = (n.data if isinstance(n, Constant) else None for n in problem._nodes())
    entries = sum(getattr(data.stored(value), "size", 0) for value in stored if value is not None)
    if entries + sum(p.size for p in problem.parameters()) < _HEAVY:
        return 1
    from joblib import cpu_count

    return max(min(cpu_count(), len(instances) // _FEWEST_EACH), 1)


def on_threads(
    problem: Any,
    instances: Instances,
    job: Job,
    advance: Advance | None = None,
    count: int | None = None,
) -> list[Records]:
    """The caller's thread takes the first chunk, and so hears Ctrl-C."""
    chunks, stop = instances.chunks(count or _threads(problem, instances)), threading.Event()
    workers, problem._workers = problem._workers or [], None  # another call must not share them
    workers += [Worker.for_copy_of(problem) for _ in chunks[len(workers) :]]

    def tick(done: int) -> bool:
        if advance:
            advance(done)
        return stop.is_set()

    def work(worker: Worker, chunk: Instances) -> Records:
        try:
            return worker.run(chunk, job, tick)
        except BaseException:
            stop.set()
            raise

    with ThreadPoolExecutor(len(chunks)) as pool:
        try:
            futures = [
                pool.submit(work, *both) for both in zip(workers[1:], chunks[1:], strict=False)
            ]
            parts = [workers[0].run(chunks[0], job, tick), *(future.result() for future in futures)]
        finally:
            stop.set()
    problem._workers = workers
    return parts


def _on_cluster(
    problem: Any, instances: Instances, job: Job, advance: Advance, client: Any
) -> list[Records]:
    pickler = require("cloudpickle", "dask", "solve_many on a cluster")
    threads = max(sum(client.nthreads().values()), 1)
    chunks = instances.chunks(
        max(min(_CHUNKS_EACH * threads, len(instances) // _FEWEST_EACH), threads)
    )
    model = client.scatter(pickler.dumps(problem), hash=False)
    futures = [client.submit(_remotely, model, chunk, job, pure=False) for chunk in chunks]
    parts = []
    try:
        for future in futures:
            parts.append(future.result())
            advance(parts[-1].index.size)
    finally:
        client.cancel(futures)
    return parts


def _remotely(model: bytes, instances: Instances, job: Job) -> Records:
    """Each task unpickles a problem of its own, since a worker's threads share their inputs."""
    return Worker(pickle.loads(model)).run(instances, job)
