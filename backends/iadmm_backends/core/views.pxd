# The types of a kernel's arguments. A digit is the number of axes.

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int8_t, int32_t, uint8_t

ctypedef double Real  # for `cython.locals`; in an annotation, `float` means the same
ctypedef Py_ssize_t Int
ctypedef bint Bool

# To read, with any strides. These and the next take read-only arrays too.
ctypedef const double[:] View
ctypedef const double[:, :] View2
ctypedef const double[:, :, :] View3
ctypedef const Py_ssize_t[:] Ints
ctypedef const Py_ssize_t[:, :] Ints2
ctypedef const uint8_t[:] Mask

# To read, in C order, which a loop needs if it is to vectorise.
ctypedef const double[::1] Flat
ctypedef const double[:, ::1] Flat2
ctypedef const double[:, :, ::1] Flat3
ctypedef const int32_t[::1] Ints32

# To write, in C order.
ctypedef double[::1] Out
ctypedef double[:, ::1] Out2
ctypedef double[:, :, ::1] Out3
ctypedef Py_ssize_t[::1] OutInts
ctypedef Py_ssize_t[:, ::1] OutInts2
ctypedef int32_t[::1] OutInts32
ctypedef uint8_t[::1] OutMask
ctypedef float[::1] OutSingles
ctypedef int8_t[:, ::1] OutBytes2

cdef extern from "<float.h>":
    const double EPSILON "DBL_EPSILON"


cdef inline int check_signals() except -1 nogil:
    # Raises KeyboardInterrupt after Ctrl-C, and else returns zero. It waits for the GIL, so leave
    # some milliseconds of work between two calls.
    with gil:
        return PyErr_CheckSignals()
