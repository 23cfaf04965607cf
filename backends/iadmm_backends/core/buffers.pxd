# Between the pointers of the compiled loops and the arrays of Python code.

from libc.string cimport memcpy

from iadmm_backends.core.views cimport Flat, Int, Out


cdef inline object copied(const double* v, Int size):
    # A new array, since Python code may keep its argument.
    import numpy as np

    array = np.empty(size)
    cdef Out view = array
    if size:
        memcpy(&view[0], v, size * sizeof(double))
    return array


cdef inline int store(object array, double* out, Int size) except -1:
    import numpy as np

    cdef Flat view = np.ascontiguousarray(array, float)
    if view.shape[0] != size:
        raise ValueError(f"expected {size} numbers, and got {view.shape[0]}")
    if size:
        memcpy(out, &view[0], size * sizeof(double))
    return 0
