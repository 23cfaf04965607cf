"""What the library does to the process around it, and what it leaves alone."""

import gc
import subprocess
import sys
import threading
import warnings

import numpy as np
import pytest
from scipy.sparse.linalg import LinearOperator

import iadmm_model as im
from iadmm_model.estimators import SqrtLasso


def run(script):
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


def test_a_library_that_is_imported_after_the_variable_still_passes_its_operators_on():
    run("""
import importlib.resources, importlib.util, subprocess, sys, iadmm_model as im
x = im.Variable(2, value=[1, 2])
assert importlib.util.find_spec("pandas").loader.is_package("pandas")
assert "pandas" not in sys.modules
import pandas as pd, polars as pl, xarray as xr
assert (pd.DataFrame([[3, 4]]) @ x).value == (pl.Series([3, 4]) @ x).value == 11
assert (xr.DataArray([3, 4]) - x).value.tolist() == [2, 2]
assert pd.Series([3, 4]) @ pd.Series([1, 2]) == 11
assert type(pd.__loader__) is type(pd.__spec__.loader) is type(subprocess.__loader__)
assert importlib.resources.files("pandas").is_dir()
""")


@pytest.mark.skipif(sys.platform == "win32", reason="needs faulthandler.register")
def test_a_solve_puts_back_an_interrupt_handler_that_was_set_from_c():
    done = run("""
import faulthandler, signal, iadmm_model as im
signal.signal(signal.SIGINT, signal.default_int_handler)
faulthandler.register(signal.SIGINT)
im.Problem(im.Minimize(im.square(im.Variable() - 1))).solve()
signal.raise_signal(signal.SIGINT)
""")
    assert "most recent call first" in done.stderr


def test_the_collector_stays_on_for_other_threads():
    seen = []

    def product(v):
        seen.append(gc.isenabled())
        return v

    cost = im.sum_squares(
        LinearOperator((2, 2), product, product, dtype=float) @ im.Variable(2) - 1
    )
    thread = threading.Thread(target=im.Problem(im.Minimize(cost)).solve)
    thread.start()
    thread.join()
    assert seen
    assert all(seen)


def test_a_fit_does_not_touch_the_warning_filters(monkeypatch):
    """They are shared by all threads, so a fit in one would silence the solves of another."""
    seen, lowered = [], im.Problem._lowered

    def watched(*args, **keywords):
        seen.append(list(warnings.filters))
        return lowered(*args, **keywords)

    monkeypatch.setattr(im.Problem, "_lowered", watched)
    X = np.random.default_rng(0).normal(size=(20, 3))
    SqrtLasso(0.1).fit(X, X[:, 0])
    assert seen == [warnings.filters]
