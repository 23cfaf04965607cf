import os
import signal
from pathlib import Path

import numpy as np
import pytest

import iadmm_model as im
from iadmm_model.atoms import convolve, cumsum, quad_form
from iadmm_model.expressions import data, definiteness, ownership
from iadmm_model.lowering import boxes, graph, linear, matrix_products, quadratic, stand_in

SIZE_THRESHOLDS = {
    boxes: ["SMALL", "_READ_SPARSE"],
    convolve: ["_STORED_FOR_A_SIGNAL", "_STORED_FOR_AN_IMAGE"],
    cumsum: ["_SHORT"],
    data: ["SMALL"],
    definiteness: ["_DENSE_SIZE"],
    graph: ["_TINY"],
    linear: ["SMALL", "_COPIED_ROWS"],
    matrix_products: ["_TINY", "_WRITTEN_OUT"],
    ownership: ["COPIED"],
    quad_form: ["_ROOTED"],
    quadratic: ["SMALL"],
    stand_in: ["_WRITTEN_OUT"],
}


@pytest.fixture(params=["small", "large"])
def either_path(request, monkeypatch):
    """Runs a test twice; the second time, small models are lowered the way that large ones are."""
    if request.param == "large":
        for module, names in SIZE_THRESHOLDS.items():
            for name in names:
                monkeypatch.setattr(module, name, 0)


@pytest.fixture
def warns_of_a_status():
    """For a test in which some solve must end other than optimal, and say so."""
    with pytest.warns(im.StatusWarning):
        yield


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public data sets that IADMM_DATA names."""
    if not (folder := os.environ.get("IADMM_DATA")):
        pytest.skip("IADMM_DATA is not set")
    return Path(folder).resolve()


@pytest.fixture
def ctrl_c():
    """Python's own handler: a background process starts with SIGINT ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    assert signal.signal(signal.SIGINT, before) is signal.default_int_handler


@pytest.fixture
def no_windows(monkeypatch):
    """Figures are drawn in memory, and closed after the test."""
    import matplotlib.pyplot as plt

    plt.switch_backend("agg")
    monkeypatch.setattr(plt, "show", lambda: None)
    yield
    plt.close("all")
