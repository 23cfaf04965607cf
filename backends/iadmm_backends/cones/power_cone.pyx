"""The power cone `|w| <= p`, where `p = u^alpha v^(1 - alpha)`.

Its barrier is Chares's, `-log(p - w) - log(p + w) - (1 - alpha) log(u) - alpha log(v)`.
"""

cimport cython
from libc.math cimport INFINITY, exp, expm1, log, log1p, pow, sqrt

from iadmm_backends.cones.interface cimport zeros
from iadmm_backends.cones.nonsymmetric cimport Nonsymmetric, set_roots, third_of_log
from iadmm_backends.core.views cimport Flat, Int


@cython.final
cdef class Power(Nonsymmetric):
    cdef Flat alphas
    cdef double* last_roots  # of each cone's equation for a dual's shadow; they start the next

    def __init__(self, widths, shapes):
        cdef Int k
        super().__init__(widths, shapes)
        self.alphas, self.last_roots = shapes, zeros(self.arrays, 2 * self.count)
        for k in range(self.count):
            axis = self.axis + 3 * k
            axis[0], axis[1] = sqrt(1.0 + self.alphas[k]), sqrt(2.0 - self.alphas[k])

    cdef bint contains(self, Int k, const double* point, bint is_dual) noexcept nogil:
        cdef double alpha = self.alphas[k], u = point[0], v = point[1], w = abs(point[2])
        if is_dual:
            u, v = u / alpha, v / (1.0 - alpha)
        return u > 0 and v > 0 and (min(u, v) > w or _mean(alpha, u, v) > w)

    cdef void derivatives(self, Int k, const double* s, double* shadow, double* R) noexcept nogil:
        cdef double u = s[0], v = s[1], w = s[2], alpha = self.alphas[k], beta = 1.0 - alpha
        p = _mean(alpha, u, v)
        psi, total = (p - w) * (p + w), p * p + w * w
        steep, flat = 2.0 * p * p / psi, 2.0 * p * p / total
        shadow[0], shadow[1] = (alpha * steep + beta) / u, (beta * steep + alpha) / v
        shadow[2] = -2.0 * w / psi
        if R == NULL:
            return
        # With `w` eliminated, the Hessian in relative moves of `u` and `v` is 2 x 2.
        R[0], R[1], R[2] = u, 0.0, flat * w * alpha
        R[3], R[4], R[5] = 0.0, v, flat * w * beta
        R[6], R[7], R[8] = 0.0, 0.0, psi / sqrt(2.0 * total)
        hess, first, across = steep * alpha * beta, flat * alpha * alpha + beta, flat * alpha * beta
        determinant = first * (flat * beta * beta + alpha) - across * across + hess * (flat + 1.0)
        set_roots(R, across - hess, first + hess, determinant)

    cdef void shadow_of_dual(self, Int k, const double* d, double* shadow) noexcept nogil:
        """Newton's method on the logarithm of `y = psi / w^2`, in which it is nearly linear."""
        cdef double alpha = self.alphas[k], beta = 1.0 - alpha, y, rise
        cdef double* last = self.last_roots + 2 * k  # the depth, and its root
        A, B = 0.5 * (1.0 + alpha) / alpha, 0.5 * (1.0 + beta) / beta
        depth = 2.0 * log(_mean(alpha, d[0] / alpha, d[1] / beta) / abs(d[2]))
        y = last[1] if abs(depth - last[0]) < 1e-3 * depth else expm1(0.5 * depth)
        for _ in range(50 if depth < 80.0 else 0):
            value = 2.0 * (alpha * log1p(A * y) + beta * log1p(B * y)) - log1p(y)
            rate = (1.0 + alpha) / (1.0 + A * y) + (1.0 + beta) / (1.0 + B * y) - 1.0 / (1.0 + y)
            rise = (depth - value) / (rate * y)
            y *= exp(rise)
            if not abs(rise) > 1e-8:
                break
        last[0], last[1] = depth if 0 < y < INFINITY else 0.0, y
        steep = 2.0 + 2.0 / y
        u, v = (alpha * steep + beta) / d[0], (beta * steep + alpha) / d[1]
        p = _mean(alpha, u, v)
        shadow[0], shadow[1], shadow[2] = u, v, -d[2] * p * p / steep

    cdef void third(
        self, Int k, const double* s, const double* a, const double* b, double* out
    ) noexcept nogil:
        cdef double u = s[0], v = s[1], alpha = self.alphas[k], beta = 1.0 - alpha
        cdef double p = _mean(alpha, u, v), on_u, on_v, on_w = 0.0, sign
        au, av, bu, bv = a[0] / u, a[1] / v, b[0] / u, b[1] / v
        qa, qb, hess = au - av, bu - bv, -alpha * beta * p
        aHb, Ha, Hb = hess * qa * qb, hess * qa, hess * qb
        Tu, Tv = alpha * aHb - au * Hb - bu * Ha, beta * aHb + av * Hb + bv * Ha
        on_u, on_v = -2.0 * beta * au * bu, -2.0 * alpha * av * bv
        for sign in (-1.0, 1.0):
            psi = p + sign * s[2]
            ga = p * (alpha * au + beta * av) + sign * a[2]
            gb = p * (alpha * bu + beta * bv) + sign * b[2]
            on_u += third_of_log(psi, p * alpha, ga, gb, Ha, Hb, aHb, Tu)
            on_v += third_of_log(psi, p * beta, ga, gb, -Ha, -Hb, aHb, Tv)
            on_w += third_of_log(psi, sign, ga, gb, 0.0, 0.0, aHb, 0.0)
        out[0], out[1], out[2] = on_u / u, on_v / v, on_w


cdef inline double _mean(double alpha, double u, double v) noexcept nogil:
    return v * pow(u / v, alpha)
