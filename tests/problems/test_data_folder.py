"""`make data`, on small files in each public format. Nothing is downloaded."""

import gzip
import io
import itertools

import cvxpy as cp
import numpy as np
import pytest
import scipy.io
import scipy.sparse as sp

from problems import datasets
from problems.data import formats, references, sources
from problems.data.build import PARTS, Builder

# min -x - 2y + 5 with 1 <= x + y <= 4, x - y = -1, 0 <= x <= 3 and y free: at (1.5, 2.5).
MPS = b"""NAME SMALL
ROWS
 N COST
 L SUM
 E GAP
COLUMNS
 X COST -1 SUM 1
 X GAP 1
 Y COST -2 SUM 1
 Y GAP -1
RHS
 B SUM 4 GAP -1
 B COST -5
RANGES
 R SUM 3
BOUNDS
 UP D X 3
 FR D Y
ENDATA
"""
SDPA = """* A diagonal block after a full one
2 = variables
2 = blocks
(3, -1)
{1.0, 2.0}
0 1 1 3 -1.0
1 1 1 1 1.0
1 1 2 3 4.0
2 1 3 3 1.0
2 1 2 2 7.0
0 2 1 1 0.5
2 2 1 1 1.0
"""
# max 1 - a - b - c + d + e with a >= exp(1), 2 b 2 >= 3^2, c >= |(3, 4)|, 16^(1/4) >= d, e <= 0.
CBF = """# One cone of each kind
VER\n3\nOBJSENSE\nMAX\nPOWCONES\n1 2\n2\n1\n3\nVAR\n5 2\nF 4\nL- 1\nINT\n1\n0
CON\n12 4\nEXP 3\nQR 3\nQ 3\n@0:POW 3
OBJACOORD\n5\n0 -1\n1 -1\n2 -1\n3 1\n4 1\nOBJBCOORD\n1
ACOORD\n4\n0 0 1\n3 1 1\n6 2 1\n11 3 1
BCOORD\n8\n1 1\n2 1\n4 2\n5 3\n7 3\n8 4\n9 16\n10 1
"""
rng = np.random.default_rng(0)
FEATURES, TARGETS = rng.uniform(-1, 1, (12, 2)).round(3), rng.standard_normal(12).round(3)
LIBSVM = "".join(f"{y} 1:{a} 2:{b}\n" for y, (a, b) in zip(TARGETS, FEATURES, strict=True))


def served(url):
    if url.endswith(".mat"):
        file, one = io.BytesIO(), sp.csc_array([[1.0]])
        scipy.io.savemat(file, {"P": 2 * one, "q": 0, "r": 1, "A": one, "l": 3, "u": 1e20})
        return file.getvalue()
    by_ending = {
        ".mps": MPS.replace(b"UP D X 3", b"LO D X 3"),
        ".mps.gz": gzip.compress(MPS),
        ".cbf.gz": gzip.compress(CBF.encode()),
        ".dat-s": SDPA.encode(),
        "README.QP": b"NAME M N NZ QN QNZ OPT\n\ncvxqp1s 1 1 1 1 0 1.0000000e+01\n",
        "README.md": b"infd1 is odd\nmcp100 2 4 2.26e+02 8\ninfd1 2 4 dual infeasible 6\n",
    }
    return next((v for k, v in by_ending.items() if url.endswith(k)), LIBSVM.encode())


@pytest.fixture
def few(monkeypatch, tmp_path):
    lists = {"LPS": "afiro box1", "HARDER_LPS": "agg", "QPS": "CVXQP1_S HUESTIS"}
    lists |= {"CONIC": "nb_relaxed", "SDPS": "mcp100 infd1", "RANK_LASSO": {"mpg": (2, 0.05)}}
    for name, value in lists.items():
        monkeypatch.setattr(sources, name, value)
    monkeypatch.setenv("IADMM_DATA", str(tmp_path))
    return tmp_path


def test_the_benchmarks_read_what_is_built(few):
    builder = Builder(few, served)
    for part in PARTS:
        builder.build(part)
    assert builder.failures == []

    lp, program = datasets.expected("lp"), datasets.program("lp", "afiro")
    assert (float(lp["afiro"]["optimum"]), lp["box1"]["status"]) == (-1.5, "infeasible")
    assert program.objective(np.array([1.5, 2.5])) == -1.5
    assert program.lower.tolist() == [1, -1, 0, -np.inf]
    assert program.upper.tolist() == [4, -1, 3, np.inf]
    optima = [float(row["optimum"]) for row in datasets.expected("qp").values()]
    assert optima == pytest.approx([10, 10])

    conic = datasets.table(few / "cones/conic/expected.csv")["nb_relaxed"]
    assert float(conic["objective"]) == pytest.approx(np.e + 9 / 4 + 5 - 2 - 1)
    assert conic["cones"] == "nonneg 1; soc 2; exp 1; pow 1"
    sdp = datasets.table(few / "cones/sdp/expected.csv")
    assert float(sdp["mcp100"]["uncertainty"]) == 1 / 226 and sdp["infd1"]["status"] == "unbounded"
    assert datasets.classification("heart_scale")[0].shape == (12, 2)

    (A, b), known = datasets.polynomial_regression("mpg"), datasets.rank_lasso_optima()["mpg"]
    x, pairs = cp.Variable(6), list(itertools.combinations(range(12), 2))
    loss = sum(cp.abs(b[i] - b[j] - (A[i] - A[j]) @ x) for i, j in pairs) / len(pairs)
    optimum = cp.Problem(cp.Minimize(loss + 0.05 * cp.norm1(x))).solve("CLARABEL")
    assert [float(known["lower"]), float(known["upper"])] == pytest.approx([optimum] * 2)


def test_a_linear_program_keeps_its_optimum_as_cones():
    cones = formats.cones_of_program(formats.from_mps(MPS)[0])
    assert (cones["zero"], cones["nonneg"]) == (1, 4)
    assert references.by_clarabel(cones) == ("optimal", pytest.approx(-1.5))


def test_sdpa_blocks_become_scaled_lower_triangles():
    file = formats.from_sdpa(SDPA)
    A = sp.csr_array((file["A_data"], file["A_indices"], file["A_indptr"]), shape=(7, 2))
    assert (file["nonneg"], file["psd"].tolist(), file["c"].tolist()) == (1, [3], [1, 2])
    slack = [3 - 0.5, 2, 0, 2**0.5, 21, 8 * 2**0.5, 3]
    assert file["b"] - A @ [2.0, 3.0] == pytest.approx(slack)


@pytest.mark.parametrize("fault", [OSError("refused"), b"<html>moved</html>"])
def test_a_failure_is_named_and_only_it_is_tried_again(few, fault):
    asked = []

    def flaky(url):
        asked.append(url)
        if "box1" in url and len(asked) == 2:
            if isinstance(fault, OSError):
                raise fault
            return fault
        return served(url)

    builder = Builder(few, flaky)
    builder.build("lp")
    assert list(datasets.expected("lp")) == ["afiro"] and builder.failures[0].startswith("box1: ")
    builder.build("lp")
    assert list(datasets.expected("lp")) == ["afiro", "box1"] and len(asked) == 3
