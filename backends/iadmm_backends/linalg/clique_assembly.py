"""The loop that adds the scalings of many semidefinite cones into a sparse matrix."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import Flat, Int, Ints, Ints2, Out, Real

from iadmm_backends.core.arrays import Vector


@cython.locals(a=Int, b=Int, factor=Real)
def assembled(
    indptr: Ints,
    indices: Ints,
    starts: Ints,
    owners: Ints2,
    targets: Ints,
    first: Ints,
    second: Ints,
    scales: Flat,
    W: Flat,
) -> Vector:
    """The values of an upper triangle, row by row.

    Entry `e` of a cone is at `(first[e], second[e])`, and goes to the unknown `targets[e]`. Those
    of unknown `i` are the `owners` from `starts[i]`. Each has its `e`, the range of its cone's
    entries that go to no earlier unknown, the places of its two rows of `W`, and its cone's sign.
    """
    values: Out = np.empty(len(indices))
    row: Out = np.zeros(len(indptr))
    with cython.nogil:
        for i in range(indptr.shape[0] - 1):
            for k in range(starts[i], starts[i + 1]):
                a, b, factor = owners[k, 3], owners[k, 4], owners[k, 5] * scales[owners[k, 0]]
                for e in range(owners[k, 1], owners[k, 2]):
                    p, q = first[e], second[e]
                    row[targets[e]] += (
                        factor * scales[e] * (W[a + p] * W[b + q] + W[a + q] * W[b + p])
                    )
            for k in range(indptr[i], indptr[i + 1]):
                values[k], row[indices[k]] = row[indices[k]], 0.0
    return values.base
