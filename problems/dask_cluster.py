"""Regressions on a dask array, and a local cluster to solve them on."""

from contextlib import contextmanager
from unittest import mock

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster

import iadmm_model as im
from iadmm_backends.operators.cluster import Chunks

FEATURES = 20
MODELS = {
    "LASSO": lambda fit, b, x: im.sum_squares(fit - b) / b.size + 0.1 * im.norm1(x),
    "l1 logistic": lambda fit, b, x: (
        im.mean(im.logistic(-im.multiply(np.sign(b), fit))) + 0.02 * im.norm1(x)
    ),
    "elastic-net SVM": lambda fit, b, x: (
        im.hinge(im.multiply(np.sign(b), fit)) / b.size
        + 0.03 * im.norm1(x)
        + 0.01 * im.sum_squares(x)
    ),
    "ridge": lambda fit, b, x: im.sum_squares(fit - b) / b.size + 0.1 * im.sum_squares(x),
}


@contextmanager
def two_workers(memory_limit=1.5e9):
    """A client of two worker processes, which listen on the loopback interface only."""
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        memory_limit=int(memory_limit),
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},  # the port of the health checks
    )
    with cluster, Client(cluster) as client:
        yield client


def round_trips():
    """A context whose `call_count` is the number of round trips made in it."""
    return mock.patch.object(Chunks, "_run", autospec=True, side_effect=Chunks._run)


def regression(m, n, chunks):
    A = da.random.default_rng(0).standard_normal((m, n), chunks=(-(-m // chunks), n))
    return A, 2.0 * np.random.default_rng(1).standard_normal(m)


def model(name, A, b):
    x = im.Variable(A.shape[1])
    return im.Problem(im.Minimize(MODELS[name](A @ x + im.Variable(), b, x)))
