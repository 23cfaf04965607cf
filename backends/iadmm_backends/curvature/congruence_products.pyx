"""Products with a stack of square matrices. They share the BLAS of the semidefinite cone, since two
libraries whose threads take turns slow each other down."""

import numpy as np

from iadmm_backends.core.function cimport address
from iadmm_backends.core.symmetric cimport congruence, gram, pack, unpack
from iadmm_backends.core.views cimport Flat, Flat3, Int, Out, Out3


def congruent(Flat3 stack, Flat v, bint transposed=False):
    """Each packed `T V T'`, or `T' V T`. `v` may go through the stack several times."""
    cdef Int n = stack.shape[1], width = n * (n + 1) // 2, k
    cdef Out out = np.empty(v.shape[0]), work = np.empty(2 * n * n)
    with nogil:
        for k in range(v.shape[0] // width):
            unpack(n, address(v) + k * width, &work[0])
            congruence(n, &stack[k % stack.shape[0], 0, 0], transposed, &work[0], &work[n * n])
            pack(n, &work[0], &out[k * width])
    return out.base


def squares(Flat3 stack):
    """Each `T' T`."""
    cdef Int n = stack.shape[1], k
    cdef Out3 out = np.empty((stack.shape[0], n, n))
    with nogil:
        for k in range(stack.shape[0]):
            gram(n, &stack[k, 0, 0], &out[k, 0, 0])
    return out.base
