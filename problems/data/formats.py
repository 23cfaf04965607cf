"""Converts the public formats to ours.

A cone program is `min c'x + offset` with `b - Ax` in a product of cones. Its rows come in the order
`zero`, `nonneg`, `soc`, `psd` (lower triangles by columns, off the diagonal times sqrt(2)), `exp`
(`v exp(u / v) <= w`) and `pow` (`u^a v^(1-a) >= |w|`).
"""

import re
import tempfile
from decimal import Decimal
from pathlib import Path

import highspy
import numpy as np
import scipy.sparse as sp

KINDS = ("zero", "nonneg", "soc", "psd", "exp", "pow")
_INFINITY = 1e20


def from_mps(text):
    """A program in the layout of `datasets.Program`, and HiGHS's status and optimum for it."""
    highs = highspy.Highs()
    highs.silent()
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "program.mps")).write_bytes(text)
        if highs.readModel(str(path)) == highspy.HighsStatus.kError or not highs.getNumCol():
            raise ValueError("not an MPS file")
    lp, sign = highs.getLp(), 1 if highs.getLp().sense_ == highspy.ObjSense.kMinimize else -1
    n, matrix = lp.num_col_, lp.a_matrix_
    A = sp.csc_array((matrix.value_, matrix.index_, matrix.start_), shape=(lp.num_row_, n))
    program = {
        "P": sp.csc_array((n, n)),
        "q": sign * np.array(lp.col_cost_),
        "r": sign * lp.offset_,
        "A": sp.vstack([A, sp.eye_array(n)], "csc"),
        "l": np.maximum(np.append(lp.row_lower_, lp.col_lower_), -_INFINITY),
        "u": np.minimum(np.append(lp.row_upper_, lp.col_upper_), _INFINITY),
    }
    highs.run()
    status = highs.modelStatusToString(highs.getModelStatus()).lower()
    if status not in ("optimal", "infeasible", "unbounded"):
        raise ValueError(f"HiGHS gives no reference: {status}")
    return program, status, sign * highs.getObjectiveValue() if status == "optimal" else ""


def cones_of_program(program):
    A, lower, upper = sp.csr_array(program["A"]), program["l"], program["u"]
    equal = lower == upper
    capped, floored = ~equal & (upper < _INFINITY), ~equal & (lower > -_INFINITY)
    blocks = [
        ("zero", None, -A[equal], upper[equal]),
        ("nonneg", None, -A[capped], upper[capped]),
        ("nonneg", None, A[floored], -lower[floored]),
    ]
    return _assembled(program["q"], program["r"], blocks)


def from_sdpa(text):
    """SDPA's sparse format: `min c'x` with `sum(x[i] F[i]) - F[0]` positive semidefinite."""
    lines = [line for line in text.splitlines() if line.strip() and line.lstrip()[0] not in '"*']
    lines = [re.sub(r"[,(){}]|=.*", " ", line).split() for line in lines]
    n, count = int(lines[0][0]), int(lines[1][0])
    numbers = np.array([word for line in lines[3:] for word in line], float)
    entries, blocks = numbers[n:].reshape(-1, 5), []
    for number, order in enumerate(map(int, lines[2][:count]), 1):
        own = entries[entries[:, 1] == number]
        matrix, (i, j) = own[:, 0].astype(int), np.sort(own[:, 2:4].astype(int) - 1).T
        if is_diagonal := order < 2:
            size, rows = abs(order), i
        else:
            size, rows = order * (order + 1) // 2, i * order - i * (i + 1) // 2 + j
        values = own[:, 4] * np.where(i == j, 1, np.sqrt(2))
        F = sp.csc_array((values, (rows, matrix)), shape=(size, n + 1))
        blocks.append(("nonneg" if is_diagonal else "psd", order, F[:, 1:], -F[:, [0]].toarray()))
    return _assembled(numbers[:n], 0.0, blocks)


def from_cbf(text):
    """The Conic Benchmark Format, without matrix cones. Integrality is dropped."""
    lines = iter(w for line in text.splitlines() if (w := line.split("#")[0].split()))
    found, sign, offset = {}, 1, 0.0
    for keyword, *_ in lines:
        head = next(lines)
        if keyword == "OBJSENSE":
            sign = -1 if head == ["MAX"] else 1
        elif keyword == "OBJBCOORD":
            offset = float(head[0])
        elif keyword in ("VAR", "CON"):
            found[keyword] = [next(lines) for _ in range(int(head[1]))]
        elif keyword in ("INT", "OBJACOORD", "ACOORD", "BCOORD"):
            found[keyword] = [next(lines) for _ in range(int(head[0]))]
        elif keyword == "POWCONES":
            found[keyword] = [
                [float(next(lines)[0]) for _ in range(int(next(lines)[0]))]
                for _ in range(int(head[0]))
            ]
        elif keyword != "VER":
            raise ValueError(f"the CBF section {keyword} is not supported")
    n, m = (sum(int(size) for _, size in found.get(key, [])) for key in ("VAR", "CON"))

    def filled(keyword, *shape):
        *index, values = np.array(found.get(keyword, []), float).reshape(-1, len(shape) + 1).T
        return sp.coo_array((values, tuple(i.astype(int) for i in index)), shape=shape)

    G = sp.vstack([filled("ACOORD", m, n), sp.eye_array(n)], "csr")
    h, start, blocks = np.append(filled("BCOORD", m).toarray(), np.zeros(n)), 0, []
    for name, size in found.get("CON", []) + found["VAR"]:
        rows, start = slice(start, start + int(size)), start + int(size)
        if name != "F":
            kind, setting, turn = _cbf_cone(name, int(size), found.get("POWCONES"))
            blocks.append((kind, setting, turn @ G[rows], turn @ h[rows]))
    return _assembled(sign * filled("OBJACOORD", n).toarray(), sign * offset, blocks)


def _cbf_cone(name, size, powers):
    """Our cone, its setting, and the matrix that takes CBF's cone to it."""
    same = sp.eye_array(size, format="csr")
    if name in ("L=", "L+", "L-"):
        return "zero" if name == "L=" else "nonneg", None, -same if name == "L-" else same
    if name == "Q":
        return "soc", size, same
    if name == "QR":
        rotation = np.array([[1, 1], [1, -1]]) / np.sqrt(2)
        return "soc", size, sp.block_diag([rotation, sp.eye_array(size - 2)], "csr")
    if name == "EXP":
        return "exp", None, same[::-1]
    if (power := re.fullmatch(r"@(\d+):POW", name)) and size == 3 == 1 + len(powers[int(power[1])]):
        first, second = powers[int(power[1])]
        return "pow", first / (first + second), same
    raise ValueError(f"the CBF cone {name} of size {size} is not supported")


def _assembled(c, offset, blocks):
    """From blocks `(kind, setting, G, h)`, each of which asks for `Gx + h` in its cone."""
    blocks = sorted(blocks, key=lambda block: KINDS.index(block[0]))
    A = sp.csr_array(-sp.vstack([G for _, _, G, _ in blocks]))
    rows = {kind: sum(h.size for k, _, _, h in blocks if k == kind) for kind in KINDS}
    settings = {kind: [setting for k, setting, _, _ in blocks if k == kind] for kind in KINDS}
    return {
        "c": c,
        "offset": offset,
        "b": np.concatenate([h.ravel() for _, _, _, h in blocks]),
        **{f"A_{part}": getattr(A, part) for part in ("data", "indices", "indptr")},
        "zero": rows["zero"],
        "nonneg": rows["nonneg"],
        "soc": np.array(settings["soc"], int),
        "psd": np.array(settings["psd"], int),
        "exp": rows["exp"] // 3,
        "pow": np.array(settings["pow"], float),
    }


def published(table, name, column):
    """The status, the optimum and its last digit's relative size, from a table in a README."""

    def plain(word):
        return re.sub(r"[^a-z0-9]", "", word.lower())

    for words in map(str.split, table.splitlines()):
        if len(words) > column and plain(words[0]) == plain(name) and words[1].isdigit():
            if words[column] in ("primal", "dual"):
                return "infeasible" if words[column] == "primal" else "unbounded", "", ""
            value, digit = float(words[column]), 10.0 ** Decimal(words[column]).as_tuple().exponent
            return "optimal", value, digit / max(abs(value), 1.0)
    raise ValueError("the table of published optima does not list it")
