"""The exponential cone `v exp(u / v) <= w`.

Its barrier is `-log(psi) - log(v) - log(w)`, where `psi = v log(w / v) - u`.
"""

cimport cython
from libc.math cimport log, log1p

from iadmm_backends.cones.interface cimport zeros
from iadmm_backends.cones.nonsymmetric cimport Nonsymmetric, set_roots, third_of_log
from iadmm_backends.core.views cimport Int


@cython.final
cdef class Exponential(Nonsymmetric):
    cdef double* last_roots  # of each cone's equation for a dual's shadow; they start the next

    def __init__(self, widths, shapes):
        cdef Int k
        super().__init__(widths, shapes)
        self.last_roots = zeros(self.arrays, self.count)
        for k in range(self.count):
            axis = self.axis + 3 * k
            axis[0], axis[1], axis[2] = -0.827838399, 0.805102005, 1.290927713

    cdef bint contains(self, Int k, const double* point, bint is_dual) noexcept nogil:
        cdef double u = point[0], v = point[1], w = point[2]
        if is_dual:  # a linear map takes the dual cone to this one
            u, v = u - v, -u
        return v > 0 and w > 0 and v * log(w / v) > u

    cdef void derivatives(self, Int k, const double* s, double* shadow, double* R) noexcept nogil:
        cdef double v = s[1], w = s[2], logarithm = log(w / v)
        cdef double psi = v * logarithm - s[0], ratio = v / psi
        shadow[0], shadow[1] = -1.0 / psi, (logarithm - 1.0) / psi + 1.0 / v
        shadow[2] = (ratio + 1.0) / w
        if R != NULL:  # with `u` eliminated, the Hessian in relative moves of `v` and `w` is 2 x 2
            R[0], R[1], R[2] = v * (logarithm - 1.0), v, 0.0
            R[3], R[4], R[5] = v, 0.0, w
            R[6], R[7], R[8] = psi, 0.0, 0.0
            set_roots(R, -ratio, 1.0 + ratio, 1.0 + 2.0 * ratio)

    cdef void shadow_of_dual(self, Int k, const double* d, double* shadow) noexcept nogil:
        """With `y = psi / v`, the equations reduce to `y + log(1 + y) = depth`."""
        cdef double rate = -d[0], depth = d[1] / rate + 1.0 + log(d[2] / rate), rise
        cdef double y = max(0.5 * depth, min(depth, self.last_roots[k]))
        for _ in range(20):
            rise = (depth - y - log1p(y)) * (1.0 + y) / (2.0 + y)
            y += rise
            if not abs(rise) > 1e-8 * y:
                break
        self.last_roots[k] = y if y > 0 else 0.0
        v, w = 1.0 / (rate * y), (1.0 / y + 1.0) / d[2]
        shadow[0], shadow[1], shadow[2] = v * log(w / v) - 1.0 / rate, v, w

    cdef void third(
        self, Int k, const double* s, const double* a, const double* b, double* out
    ) noexcept nogil:
        cdef double v = s[1], w = s[2], logarithm = log(w / v)
        psi, gv, gw = v * logarithm - s[0], logarithm - 1.0, v / w
        ga, gb = gv * a[1] + gw * a[2] - a[0], gv * b[1] + gw * b[2] - b[0]
        av, aw, bv, bw = a[1] / v, a[2] / w, b[1] / v, b[2] / w
        qa, qb = av - aw, bv - bw
        aHb, Tv, Tw = -v * qa * qb, av * qb + bv * qa - qa * qb, -gw * (aw * qb + bw * qa)
        out[0] = third_of_log(psi, -1.0, ga, gb, 0.0, 0.0, aHb, 0.0)
        out[1] = third_of_log(psi, gv, ga, gb, -qa, -qb, aHb, Tv) - 2.0 * av * bv / v
        out[2] = third_of_log(psi, gw, ga, gb, gw * qa, gw * qb, aHb, Tw) - 2.0 * aw * bw / w
