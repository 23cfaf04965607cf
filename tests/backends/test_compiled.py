"""The compiled modules: their list, their layers, and the arrays that reach them."""

import importlib
import re
import tomllib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path

import numpy as np
import pytest
import scipy.sparse as sp

import iadmm_backends as backends
from iadmm_backends.operators.dense import Dense
from iadmm_backends.operators.sparse import Sparse

ROOT = Path(__file__).parents[2]
PACKAGES = ROOT / "backends" / "iadmm_backends", ROOT / "iadmm_model"
CIMPORT = re.compile(r"^from (?:cython\.cimports\.(\S+) import|(\S+) cimport)", re.MULTILINE)


def sources(*suffixes):
    for package in PACKAGES:
        for file in package.rglob("*"):
            if file.suffix in suffixes:
                yield file, file.relative_to(package.parent).with_suffix("").parts


def cimports(file):
    return [(a or b).split(".") for a, b in CIMPORT.findall(file.read_text("utf-8"))]


def test_every_cython_source_is_built():
    names = [".".join(parts) for file, parts in sources(".py", ".pyx") if cimports(file)]
    assert names
    for name in names:
        assert importlib.import_module(name).__file__.endswith(tuple(EXTENSION_SUFFIXES))


def test_compiled_code_keeps_to_the_layers():
    """import-linter reads neither a cimport nor a `.pyx` file."""
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["tool"]["importlinter"]
    (layers,) = (
        c["layers"] for c in settings["contracts"] if c.get("containers") == [PACKAGES[0].name]
    )
    depth = {name: k for k, layer in enumerate(layers) for name in layer.split(" | ")}
    for file, (package, own, *_) in sources(".py", ".pyx", ".pxd"):
        used = cimports(file)
        if file.suffix == ".pyx":
            used += [
                m.split(".") for m in re.findall(r"^from (\S+)", file.read_text("utf-8"), re.M)
            ]
        for other, layer, *_ in (parts for parts in used if parts[0].startswith("iadmm_")):
            if package == "iadmm_backends":
                assert other == package and (layer == own or depth[layer] > depth[own]), file
            elif other != package:
                assert layer in ("core", "functions", "operators"), file


def read_only(v):
    v = v.copy()
    v.flags.writeable = False
    return v


FORMS = {
    "integers": lambda v: v.astype(int),
    "single": lambda v: v.astype(np.float32),
    "strided": lambda v: v.repeat(2)[::2],
    "reversed": lambda v: v[::-1].copy()[::-1],
    "read-only": read_only,
}
ORACLES = {
    "l1": backends.l1(6),
    "hinge": backends.hinge(6),
    "box": backends.box(6, -9, 3),
    "norm": backends.Norm2(2, 3),
    "tv": backends.TotalVariation(1, 6),
    "rank": backends.RankLoss(1, 6),
    "conjugate": backends.Conjugate(backends.Norm2(2, 3)),
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ORACLES)
def test_public_oracles_take_any_array(name, form):
    f, v = ORACLES[name], np.array([3.0, -1, 4, 1, -5, 9])
    given, p = FORMS[form](v), f.prox(v, 2.0)
    np.testing.assert_allclose(f.prox(given, 2), p, atol=1e-6)
    assert f.value(given) == pytest.approx(f.value(v))
    image = f.jacobian(given, 2, read_only(p)).apply(given)
    np.testing.assert_allclose(image, f.jacobian(v, 2.0, p).apply(v), atol=1e-5)


@pytest.mark.parametrize("kind", [np.int32, np.int64])
@pytest.mark.parametrize("layout", [sp.csr_array, sp.csc_array])
def test_sparse_loops_take_any_arrays(layout, kind):
    rng = np.random.default_rng(0)
    dense = rng.normal(size=(40, 30)) * (rng.random((40, 30)) < 0.05)
    matrix, index = layout(dense), np.array([7, 2, 29], kind)
    matrix.data = FORMS["strided"](matrix.data)
    matrix.indices, matrix.indptr = (
        read_only(v.astype(kind)) for v in (matrix.indices, matrix.indptr)
    )
    A, v, w = Sparse(matrix), read_only(rng.normal(size=30)), read_only(rng.random(40))
    np.testing.assert_allclose(A @ v, dense @ v)
    np.testing.assert_allclose(A.rmatvec(w), w @ dense)
    np.testing.assert_allclose(A.gram(w), dense.T @ (w[:, None] * dense))
    np.testing.assert_allclose(A.unit_column_norms, np.linalg.norm(dense, axis=0))
    assert np.array_equal(A.columns(index).to_dense(), dense[:, index])


@pytest.mark.parametrize("width", [1, 15, 16, 17, 100])
def test_vectorised_sums_take_every_term(width):
    rng = np.random.default_rng(width)
    dense = rng.normal(size=(41_000 // width, width))
    dense.flags.writeable = False
    v, w = rng.normal(size=width), rng.normal(size=len(dense))
    np.testing.assert_allclose(Dense(dense).row_norms(v), np.linalg.norm(dense * v, axis=1))
    np.testing.assert_allclose(Dense(dense).column_norms(w), np.linalg.norm(dense.T * w, axis=1))
