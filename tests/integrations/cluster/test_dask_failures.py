"""Losing workers in mid-solve gives the right answer or a clear error."""

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, wait

from iadmm_backends.operators.cluster import ClusterError
from problems.dask_cluster import model, regression

LAZY, NOISE = regression(800, 10, chunks=8)
LOCAL = LAZY.compute(scheduler="synchronous")
B = LOCAL[:, 0] + NOISE


def solve_with(A, accident):
    """Solve, with the accident at the second step."""
    steps = []

    def callback(step):
        steps.append(step)
        if len(steps) == 2:
            accident()

    value = model("l1 logistic", A, B).solve(callback=callback)
    assert len(steps) > 2
    return value


def solve_and_kill_a_worker(client, A):
    """The worker's nanny starts a new, empty one."""
    client.wait_for_workers(2)
    A = A.persist()
    chunk = client.futures_of(A)[0]
    wait(A)
    (holder,) = client.who_has([chunk])[chunk.key]
    cluster = client.cluster
    (nanny,) = [nanny for nanny in cluster.workers.values() if nanny.worker_address == holder]

    async def crash():
        await nanny.process.process.kill()

    return solve_with(A, lambda: cluster.sync(crash))


def test_lost_chunks_are_computed_again(client):
    expected = model("l1 logistic", LOCAL, B).solve()
    assert solve_and_kill_a_worker(client, LAZY) == pytest.approx(expected, rel=1e-6)


def test_chunks_that_cannot_be_computed_again(client):
    client.wait_for_workers(2)
    futures = client.scatter(np.split(LOCAL, 8))
    A = da.concatenate([da.from_delayed(future, (100, 10), float) for future in futures])
    with pytest.raises(ClusterError, match="lost chunks"):
        solve_and_kill_a_worker(client, A)


def test_chunks_that_come_back_changed(client):
    A = LAZY.map_blocks(lambda block: np.random.default_rng().permutation(block))
    with pytest.raises(ClusterError, match="other values"):
        solve_and_kill_a_worker(client, A)


def test_a_closed_client(client):
    second = Client(client.cluster, set_as_default=False)
    with second, pytest.raises(ClusterError, match="closed"):
        solve_with(second.persist(LAZY), second.close)


def test_losing_every_worker(client):
    client.wait_for_workers(2)
    impatient = dask.config.set({"distributed.comm.timeouts.connect": "1s"})
    with impatient, pytest.raises(ClusterError, match="no worker"):
        solve_with(LAZY, lambda: client.cluster.scale(0))
