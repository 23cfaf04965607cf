# Pass `address(view[i])`. A build with bounds checks tests that entry, so `n` must not be zero.

from libc.stdint cimport int8_t

from iadmm_backends.core.views cimport Int


cdef extern from "iadmm_backends/core/simd.h" nogil:
    # As the return type of a `cdef` function, in place of `void`: compile it for AVX as well.
    ctypedef void Dispatched "DISPATCHED void"

    # The sums of `a b`, of `a b c`, and of `(a b)^2`.
    double dot "simd_dot"(Int n, const double* a, const double* b)
    double dot3 "simd_dot3"(Int n, const double* a, const double* b, const double* c)
    double dot_squares "simd_dot_squares"(Int n, const double* a, const double* b)
    double dot_single "simd_dot_single"(Int n, const float* a, const double* b)
    double dot3_single "simd_dot3_single"(Int n, const float* a, const double* b, const double* c)
    float dot_bytes "simd_dot_bytes"(Int n, const int8_t* a, const float* b)

    # `out += f a`, and `out += f a^2`.
    void axpy "simd_axpy"(Int n, double f, const double* a, double* out)
    void axpy_single "simd_axpy_single"(Int n, double f, const float* a, double* out)
    void axpy_squares "simd_axpy_squares"(Int n, double f, const double* a, double* out)
