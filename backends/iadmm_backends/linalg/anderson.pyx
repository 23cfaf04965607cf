"""Anderson's extrapolation of a fixed-point iteration. The caller safeguards it.

With the recent differences of the moves as the columns of `D`, and of the states as those of `S`,
the next state is `state - S c`, where `c` minimises `|move - D c|^2 + damping |move|^2 |c|^2`.
"""

import numpy as np

cimport cython
from libc.math cimport sqrt

from iadmm_backends.core.simd cimport axpy, dot
from iadmm_backends.core.views cimport Flat, Int, Out


@cython.final
cdef class Anderson:
    def __init__(self, Int move_size, Int state_size, double damping=0.0):
        self.move_size, self.state_size, self.damping = move_size, state_size, damping
        # After the differences comes the last vector itself.
        self.moves = np.empty((MEMORY + 1) * move_size + 1)
        self.states = np.empty((MEMORY + 1) * state_size + 1)

    def extrapolate(self, state, Flat move):
        cdef Out result = np.array(state, float)
        self.mix(&result[0], &move[0])
        return result.base

    cdef void clear(self) noexcept nogil:
        self.count, self.has_last = 0, False

    cdef bint mix(self, double* state, const double* move) noexcept nogil:
        """Returns whether it has changed the state. An entry that stood still is exact."""
        cdef Int m = self.move_size, n = self.state_size, slot = self.count % MEMORY, used, k
        cdef double* moves = &self.moves[0]
        cdef double* states = &self.states[0]
        cdef double c[MEMORY]
        _remember(move, moves + MEMORY * m, moves + slot * m if self.has_last else NULL, m)
        _remember(state, states + MEMORY * n, states + slot * n if self.has_last else NULL, n)
        if not self.has_last:
            self.has_last = True
            return False
        self.count += 1
        used = min(self.count, <Int>MEMORY)
        for k in range(used):
            self.gram[slot][k] = self.gram[k][slot] = dot(m, moves + k * m, moves + slot * m)
            c[k] = dot(m, moves + k * m, move)
        self.gram[slot][slot] *= 1 + 1e-10
        if not _solve(self.gram, self.damping * dot(m, move, move), c, used):
            self.clear()
            return False
        for k in range(used):
            axpy(n, -c[k], states + k * n, state)
        return True


cdef void _remember(const double* new, double* last, double* difference, Int size) noexcept nogil:
    for i in range(size if difference != NULL else 0):
        difference[i] = new[i] - last[i]
    for i in range(size):
        last[i] = new[i]


cdef bint _solve(double[MEMORY][MEMORY] gram, double shift, double* c, Int order) noexcept nogil:
    """By Cholesky's method. At this order LAPACK would take longer to enter."""
    cdef double L[MEMORY][MEMORY]
    cdef double pivot
    cdef Int i, j
    for i in range(order):
        for j in range(i):
            L[i][j] = (gram[i][j] - dot(j, L[i], L[j])) / L[j][j]
        pivot = gram[i][i] + shift - dot(i, L[i], L[i])
        if not pivot > 0:
            return False
        L[i][i] = sqrt(pivot)
        c[i] = (c[i] - dot(i, L[i], c)) / L[i][i]
    for i in range(order - 1, -1, -1):
        c[i] /= L[i][i]
        axpy(i, -c[i], L[i], c)
    return True
