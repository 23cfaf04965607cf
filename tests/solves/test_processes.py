"""What needs a process of its own: a memory cap, a read-only install."""

import os
import subprocess
import sys
from importlib import resources

import pytest

import iadmm_backends
import iadmm_model

START = "import sys, numpy as np, scipy.sparse as sp, iadmm_model as im\n"
START += "rng = np.random.default_rng(0)\n"
NO_EDITABLE_INSTALL = """import sys
sys.meta_path = [finder for finder in sys.meta_path if "Mesonpy" not in repr(finder)]
"""


def run(script, folder=None, first="", **variables):
    env = os.environ | {"OPENBLAS_NUM_THREADS": "1"} | variables
    command = [sys.executable, "-c", first + START + script]
    done = subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


@pytest.mark.skipif(sys.platform != "linux", reason="caps the address space")
def test_under_a_memory_cap_large_models_iterate_or_are_refused():
    run("""
import resource, pytest
from scipy.sparse.linalg import lsqr
resource.setrlimit(resource.RLIMIT_AS, (2**31, 2**31))
n = 30_000  # a dense factor would take 7 GB, and a sparse one fills in
places = rng.integers(n, size=(2, 8 * n))
A, b = sp.csr_array((rng.normal(size=8 * n), places), shape=(n, n)), rng.normal(size=n)
x = im.Variable(n)
im.Problem(im.Minimize(im.sum_squares(A @ x - b) + im.sum_squares(x))).solve()
assert abs(x.value - lsqr(A, b, damp=1, atol=1e-12, btol=1e-12)[0]).max() < 1e-5

wide = A[: n // 3]
im.Problem(im.Minimize(im.sum_squares(x)), [wide @ x == wide @ b]).solve()
assert abs(x.value - lsqr(wide, wide @ b, atol=1e-12, btol=1e-12)[0]).max() < 1e-5

with pytest.raises(MemoryError, match="GB"):
    im.Problem(im.Minimize(im.sum_squares(im.reshape(x, (n, 1), order="C") - b[None]))).solve()
""")


def copy_files(source, target):
    if source.is_file():
        target.write_bytes(source.read_bytes())
    elif source.name != "__pycache__":
        target.mkdir()
        for child in source.iterdir():
            copy_files(child, target / child.name)


def test_an_install_with_nowhere_to_write(tmp_path):
    """A file in the place of each cache folder stops even a user who may write anywhere."""
    for package in (iadmm_backends, iadmm_model):
        copy_files(resources.files(package), tmp_path / package.__name__)
    for folder in [path for path in tmp_path.rglob("*") if path.is_dir()]:
        (folder / "__pycache__").touch()
    (blocked := tmp_path / "blocked").touch()
    before = set(tmp_path.rglob("*"))
    script = f"""
assert im.__file__.startswith({str(tmp_path)!r})
x = im.Variable(2)
im.Problem(im.Minimize(im.sum_squares(x - [0, 3]) + im.tv(x))).solve()
assert np.allclose(x.value, [0.5, 2.5])
"""
    run(script, tmp_path, NO_EDITABLE_INSTALL, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert set(tmp_path.rglob("*")) == before
