"""Sparse semidefinite programs

The cut bounds are matrix inequalities, which Clarabel also decomposes. Power flow has a Hermitian
matrix variable, which neither peer does. Clarabel's factor of such a cone is dense, so the peer is
SCS. At 600 buses it is stopped long before its answer, and so shows no peak of memory.
"""

from functools import partial

import iadmm_model as im
from benchmarks import jobs
from benchmarks.rows import Row
from problems import sparse_semidefinite as sparse


def _matrix(pattern, order):
    edges = pattern(order)
    return sparse.laplacian(edges) if pattern is sparse.ring else sparse.signed_laplacian(edges)


def _cut(model, pattern, order, **fields):
    name = f"{model.__name__.replace('_', ' ')} of a {pattern.__name__}, order {order:,}"
    return Row(name, jobs.ours(model), data=lambda: [_matrix(pattern, order)], **fields)


def _growth(order):
    def side(index):
        return lambda *matrices: jobs.solve(im, sparse.cut_bound, matrices[index])

    return Row(
        f"a band of order {10 * order:,}",
        side(0),
        {"a tenth": side(1)},
        data=lambda: [_matrix(sparse.band, n) for n in (10 * order, order)],
        tolerance=None,
        yardstick=True,
        target=15,
        memory=15,
        cap=10,
    )


def _power_flow(buses, **fields):
    model = partial(sparse.power_flow, n=buses)
    peers = jobs.by_default(model, "SCS")
    name = f"power flow, {buses} buses"
    return Row(name, jobs.ours(model), peers, tolerance=1e-4, target=0.3, **fields)


def rows(quick):
    order = 100 if quick else 1000
    clarabel = jobs.by_default(sparse.cut_bound)
    for pattern in (sparse.ring, sparse.grid, sparse.band):
        yield _cut(sparse.cut_bound, pattern, order, peers=clarabel, target=0.7)
    yield _growth(order)
    yield _power_flow(20 if quick else 60, memory=1, cap=25)
    if not quick:
        yield _power_flow(600, memory=True, cap=6)
