from cpython.buffer cimport PyBUF_WRITE
from cpython.memoryview cimport PyMemoryView_FromMemory
from libc.math cimport copysign, exp, log, log1p, sin

from iadmm_backends.core.views cimport Int

cdef enum:
    NUMPY_FROM = 1000  # entries; numpy takes many at once, which the C library does not


cdef inline int by_numpy(str name, double* v, Int size) except -1:
    import numpy as np

    array = np.frombuffer(PyMemoryView_FromMemory(<char*> v, size * sizeof(double), PyBUF_WRITE))
    getattr(np, name)(array, out=array)
    return 0


cdef inline int exp_in_place(double* v, Int size) except -1 nogil:
    if size >= NUMPY_FROM:
        with gil:
            return by_numpy("exp", v, size)
    for i in range(size):
        v[i] = exp(v[i])
    return 0


cdef inline int log1p_in_place(double* v, Int size) except -1 nogil:
    if size >= NUMPY_FROM:
        with gil:
            return by_numpy("log1p", v, size)
    for i in range(size):
        v[i] = log1p(v[i])
    return 0


cdef inline double wright_omega(double z) noexcept nogil:
    # The root `w` of `w + log(w) = z`, by two steps of Fritsch, Shafer and Crowley.
    if not -50.0 < z < 1e20:
        return exp(z) if z < 0 else z
    cdef double w = exp(z if z < -2.0 else (z - 1.0) / 1.5) if z < 1.0 else z - log(z) * (1 - 1 / z)
    cdef double residual, q
    for _ in range(2):
        residual = z - w - log(w)
        q = 2.0 * (1.0 + w) * (1.0 + w + residual / 1.5)
        w += w * (residual / (1.0 + w) * (q - residual) / (q - 2.0 * residual))
    return w


cdef inline double scattered(Int i, Int phase) noexcept nogil:
    # Entry `i` of the probe of that name in core/arrays.py.
    cdef double wave = sin((2.4 + phase) * ((i + 1.0) * (i + 1.0)))
    return 0.5 * (wave + copysign(1.0, wave))
