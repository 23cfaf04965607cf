"""SDPLIB's problems, as matrix inequalities and with matrix variables.

A file means `min c'x` with `b - Ax` in a product of cones: `nonneg` inequalities, and then packed
semidefinite matrices of the orders `psd`. Its dual has those matrices as variables.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.triangles import layout, width_of


class Program(NamedTuple):
    """`blocks` holds each cone's `A` and `b`, with a row for each entry of its full matrix."""

    c: np.ndarray
    A: sp.csr_array
    b: np.ndarray
    blocks: list

    @staticmethod
    def read(path):
        with np.load(path) as file:
            c, b, start, blocks = file["c"], file["b"], int(file["nonneg"]), []
            arrays = tuple(file[f"A_{k}"] for k in ("data", "indices", "indptr"))
            A = sp.csr_array(arrays, shape=(b.size, c.size))
            linear = A[:start], b[:start]
            for n in file["psd"].tolist():
                rows, scale = start + layout(n).places.ravel(), layout(n).shrinks.ravel()
                blocks.append((n, sp.csr_array(sp.diags_array(scale) @ A[rows]), scale * b[rows]))
                start += width_of(n)
        return Program(c, *linear, blocks)

    def inequalities(self, cp):
        """The model, and a function that gives its objective and its violation."""
        x = cp.Variable(self.c.size)
        rules = [self.A @ x <= self.b] if self.b.size else []
        rules += [cp.reshape(b - A @ x, (n, n), order="C") >> 0 for n, A, b in self.blocks]
        return cp.Problem(cp.Minimize(self.c @ x), rules), lambda: self.standing(x.value)

    def standing(self, x):
        """The objective, and the worst cone's violation over 1 plus its largest term."""
        worst = ((self.A @ x - self.b) / (1 + np.maximum(abs(self.b), abs(self.A @ x)))).max(
            initial=0
        )
        for n, A, b in self.blocks:
            lowest = np.linalg.eigvalsh((b - A @ x).reshape(n, n))[0]
            worst = max(worst, -lowest / (1 + max(abs(b).max(), abs(A @ x).max())))
        return self.c @ x, worst

    def variables(self, cp):
        """The same for the dual."""
        matrices = [cp.Variable((n, n), PSD=True) for n, _, _ in self.blocks]
        parts = [
            (A, b, cp.vec(Y, order="C")) for (_, A, b), Y in zip(self.blocks, matrices, strict=True)
        ]
        if self.b.size:
            parts.append((self.A, self.b, cp.Variable(self.b.size, nonneg=True)))
        cost, force = sum(b @ y for _, b, y in parts), sum(A.T @ y for A, _, y in parts)

        def standing():
            lowest = min(np.linalg.eigvalsh(Y.value)[0] for Y in matrices)
            return -cost.value, max(
                -lowest, abs(force.value + self.c).max() / (1 + abs(self.c).max())
            )

        return cp.Problem(cp.Minimize(cost), [force == -self.c]), standing
