/* The sums and updates of streaming kernels, on `n` consecutive entries. */
#pragma once
#include <Python.h>
#include <stdint.h>

/* Compiles a function for AVX2 and AVX-512 as well, and lets the loader choose. */
#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__)
#define DISPATCHED __attribute__((target_clones("avx512f", "avx2", "default")))
#else
#define DISPATCHED
#endif

/* A compiler may not reorder a sum, so these keep LANES partial sums. The bits of the result are
   then the same for every instruction set. Fewer terms than that do not repay a call. */
#define SUM(name, real, LANES, A, B, term)                                                         \
    DISPATCHED static inline real name##_lanes(Py_ssize_t n, const A *a, const B *b, const B *c) { \
        real sums[LANES] = {0}, total = 0;                                                         \
        Py_ssize_t first = 0;                                                                      \
        for (; first + LANES <= n; first += LANES)                                                 \
            for (int k = 0; k < LANES; k++) {                                                      \
                Py_ssize_t i = first + k;                                                          \
                sums[k] += term;                                                                   \
            }                                                                                      \
        for (Py_ssize_t i = first; i < n; i++) total += term;                                      \
        for (int k = 0; k < LANES / 2; k++) sums[k] += sums[k + LANES / 2];                        \
        for (int k = 0; k < LANES / 4; k++) sums[k] += sums[k + LANES / 4];                        \
        for (int k = 0; k < LANES / 4; k++) total += sums[k];                                      \
        return total;                                                                              \
    }                                                                                              \
    static inline real name(Py_ssize_t n, const A *a, const B *b, const B *c) {                    \
        if (n >= LANES) return name##_lanes(n, a, b, c);                                           \
        real total = 0;                                                                            \
        for (Py_ssize_t i = 0; i < n; i++) total += term;                                          \
        return total;                                                                              \
    }

SUM(simd_dot2, double, 16, double, double, a[i] * b[i])
SUM(simd_dot3, double, 16, double, double, a[i] * b[i] * c[i])
SUM(simd_squares2, double, 16, double, double, (a[i] * b[i]) * (a[i] * b[i]))
SUM(simd_single2, double, 16, float, double, a[i] * b[i])
SUM(simd_dot3_single, double, 16, float, double, a[i] * b[i] * c[i])
SUM(simd_bytes2, float, 32, int8_t, float, a[i] * b[i])
#define simd_dot(n, a, b) simd_dot2(n, a, b, NULL)
#define simd_dot_squares(n, a, b) simd_squares2(n, a, b, NULL)
#define simd_dot_single(n, a, b) simd_single2(n, a, b, NULL)
#define simd_dot_bytes(n, a, b) simd_bytes2(n, a, b, NULL)

#define UPDATE(name, A, term)                                                                     \
    DISPATCHED static inline void name##_lanes(Py_ssize_t n, double f, const A *a, double *out) { \
        for (Py_ssize_t i = 0; i < n; i++) out[i] += term;                                        \
    }                                                                                             \
    static inline void name(Py_ssize_t n, double f, const A *a, double *out) {                    \
        if (n >= 8) name##_lanes(n, f, a, out);                                                   \
        else for (Py_ssize_t i = 0; i < n; i++) out[i] += term;                                   \
    }

UPDATE(simd_axpy, double, f * a[i])
UPDATE(simd_axpy_single, float, f * a[i])
UPDATE(simd_axpy_squares, double, a[i] * a[i] * f)
