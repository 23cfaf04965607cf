"""Public cone programs and hard LPs, as models in either language.

A file means `min c'x + offset` with `b - Ax` in a product of cones: first `zero` equalities, then
`nonneg` inequalities, second-order cones of the lengths `soc`, semidefinite cones of the orders
`psd`, `exp` exponential cones, and power cones with the exponents `pow`.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

ACCURACY = 1e-4


class ConeProgram(NamedTuple):
    c: np.ndarray
    offset: float
    A: sp.csr_array
    b: np.ndarray
    zero: int
    nonneg: int
    soc: np.ndarray
    psd: np.ndarray
    exp: int
    pow: np.ndarray

    @staticmethod
    def read(path):
        with np.load(path) as file:
            c, b, arrays = (
                file["c"],
                file["b"],
                (file[f"A_{k}"] for k in ("data", "indices", "indptr")),
            )
            A = sp.csr_array(tuple(arrays), shape=(b.size, c.size))
            counts = int(file["zero"]), int(file["nonneg"])
            curved = file["soc"], file["psd"], int(file["exp"]), file["pow"]
            return ConeProgram(c, float(file["offset"]), A, b, *counts, *curved)

    def cones(self):
        """For each length of second-order cone, an array with the rows of one cone in each line."""
        heads = self.zero + self.nonneg + np.cumsum(self.soc) - self.soc
        return [heads[self.soc == k, None] + np.arange(k) for k in np.unique(self.soc)]

    def matrices(self, s):
        """The semidefinite blocks of the slack `s`, each with its rows."""
        start = self.zero + self.nonneg + int(self.soc.sum())
        for n in self.psd:
            (i, j), rows = np.triu_indices(n), np.empty((n, n), int)
            rows[i, j] = rows[j, i] = start + np.arange(i.size)
            start += i.size
            scale = sp.diags_array(np.where(np.eye(n), 1.0, 0.5**0.5).ravel())
            yield (scale @ s(rows.ravel())).reshape((n, n), order="C"), rows

    def triples(self):
        """The rows of the exponential and of the power cones, with one cone in each line."""
        rows = np.arange(self.b.size - 3 * (self.exp + self.pow.size), self.b.size)
        return np.split(rows.reshape(-1, 3), [self.exp])

    def model(self, cp):
        x, A, b = cp.Variable(self.c.size), self.A, self.b
        equal, signed = slice(self.zero), slice(self.zero, self.zero + self.nonneg)
        rules = [A[equal] @ x == b[equal]] if self.zero else []
        rules += [A[signed] @ x <= b[signed]] if self.nonneg else []
        for rows in self.cones():
            heads, tails = rows[:, 0], rows[:, 1:].ravel()
            vectors = cp.reshape(b[tails] - A[tails] @ x, (len(rows), rows.shape[1] - 1), order="C")
            rules.append(cp.SOC(b[heads] - A[heads] @ x, vectors, axis=1))
        rules += [X >> 0 for X, _ in self.matrices(lambda rows: b[rows] - A[rows] @ x)]
        for rows, cone in zip(
            self.triples(), (cp.ExpCone, partial(cp.PowCone3D, alpha=self.pow)), strict=True
        ):
            rules += [cone(*(b[k] - A[k] @ x for k in rows.T))] if rows.size else []
        return cp.Problem(cp.Minimize(self.c @ x + self.offset), rules), x

    def violation(self, x):
        """The worst of any cone, over 1 plus the largest term in its rows."""
        image = self.A @ x
        s, sizes = self.b - image, 1 + np.maximum(np.abs(self.b), np.abs(image))
        linear = np.append(np.abs(s[: self.zero]), -s[self.zero : self.zero + self.nonneg])
        found = [linear / sizes[: linear.size]]
        for rows in self.cones():
            outside = np.linalg.norm(s[rows[:, 1:]], axis=1) - s[rows[:, 0]]
            found.append(outside / sizes[rows].max(axis=1))
        for X, rows in self.matrices(s.take):
            found.append(-np.linalg.eigvalsh(X)[:1] / sizes[rows].max())
        return np.concatenate(found).max(initial=0.0) if self._near_triples(s, sizes) else np.inf

    def _near_triples(self, s, sizes):
        """Whether a move of `ACCURACY` towards the axis puts each of these cones' slacks inside."""
        (u, v, w), (x, y, z) = (
            (s[rows] + ACCURACY * np.outer(sizes[rows].max(axis=1), axis)).T
            for rows, axis in zip(self.triples(), ((-1, 1, 1), (1, 1, 0)), strict=True)
        )
        if min(part.min(initial=1.0) for part in (v, w, x, y)) <= 0:
            return False
        return (u <= v * np.log(w / v)).all() and (
            abs(z) <= x**self.pow * y ** (1 - self.pow)
        ).all()


def is_right(expected, status, standing):
    """Of an answer to a line of `expected.csv`. `standing()` gives its objective and violation."""
    if status != "optimal" or expected["status"] != "optimal":
        return status == expected["status"]
    (value, violation), optimum = standing(), float(expected["objective"])
    error = abs(value - optimum) / max(1.0, abs(optimum))
    return error <= ACCURACY + float(expected["uncertainty"]) and violation <= ACCURACY
