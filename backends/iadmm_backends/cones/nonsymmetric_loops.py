"""The barrier method's loops on the exponential and the power cone."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    EPSILON,
    Bool,
    Int,
    Out2,
    Out3,
    Real,
    View,
    View2,
    View3,
)
from cython.cimports.libc.math import exp, expm1, log, log1p, sqrt

from iadmm_backends.cones.symmetric_loops import LONGEST
from iadmm_backends.core.arrays import Matrix

_LONGEST = LONGEST
_CENTRAL = 1e-8  # nearer to the central path than this, the shadows show only rounding


def _shorter(length: float) -> float:
    """The next length to try. They lie closest near 1, where the last steps gain most."""
    return 1.01 if length > 1.02 else max(length - 0.002 - 0.2 * abs(1.0 - length), 0.9 * length)


def _third_of_log(
    psi: float, g: float, ga: float, gb: float, Ha: float, Hb: float, aHb: float, Tab: float
) -> float:
    """An entry of the third derivative of `-log(psi)` along `a` and `b`, from those of `psi`."""
    return ((Ha * gb + Hb * ga + g * aHb - 2.0 * g * ga * gb / psi) / psi - Tab) / psi


def _dot(u: View2, v: View2, k: Int) -> float:
    return u[k, 0] * v[k, 0] + u[k, 1] * v[k, 1] + u[k, 2] * v[k, 2]


def _cross(u: View2, v: View2, k: Int) -> tuple[float, float, float]:
    return (
        u[k, 1] * v[k, 2] - u[k, 2] * v[k, 1],
        u[k, 2] * v[k, 0] - u[k, 0] * v[k, 2],
        u[k, 0] * v[k, 1] - u[k, 1] * v[k, 0],
    )


def _set_roots(roots: Out3, k: Int, across: float, first: float, determinant: float) -> None:
    """Turn the first two rows `T` into the roots of `T' M^-1 T`, for a 2 x 2 matrix `M`."""
    for j in range(3):
        roots[k, 1, j] = (roots[k, 1, j] - across / first * roots[k, 0, j]) * sqrt(
            first / determinant
        )
        roots[k, 0, j] /= sqrt(first)


def through(rows: View3, v: View2) -> Matrix:
    """`R'R v`, in two products so that the small eigenvalues survive."""
    result: Out2 = np.zeros((v.shape[0], v.shape[1]))
    for k in range(len(v)):
        for i in range(3):
            along = rows[k, i, 0] * v[k, 0] + rows[k, i, 1] * v[k, 1] + rows[k, i, 2] * v[k, 2]
            for j in range(3):
                result[k, j] += along * rows[k, i, j]
    return result.base


@cython.locals(square=Real)
def scale(
    s: View2, d: View2, of_d: View2, of_s: View2, roots: View3, damping: float
) -> tuple[Matrix, Matrix]:
    """The scaling as three rows `R`, and `R'R + damping`."""
    factors: Out3 = np.empty((roots.shape[0], roots.shape[1], roots.shape[2]))
    blocks: Out3 = np.zeros((roots.shape[0], roots.shape[1], roots.shape[2]))
    ds: Out2 = np.empty((s.shape[0], s.shape[1]))
    dd: Out2 = np.empty((s.shape[0], s.shape[1]))
    for k in range(len(s)):
        mu = _dot(s, d, k) / 3.0
        for j in range(3):
            ds[k, j], dd[k, j] = s[k, j] - mu * of_d[k, j], d[k, j] - mu * of_s[k, j]
        astray = _dot(ds, dd, k)
        a, b = _cross(s, ds, k), _cross(d, dd, k)
        square = 0.0
        for i in range(3):
            square += (roots[k, i, 0] * a[0] + roots[k, i, 1] * a[1] + roots[k, i, 2] * a[2]) ** 2
        third = sqrt(square / mu) / (3.0 * mu * astray)  # the divisor is a'b
        for j in range(3):
            if astray > _CENTRAL * mu:
                factors[k, 0, j] = s[k, j] / sqrt(3.0 * mu)
                factors[k, 1, j] = ds[k, j] / sqrt(astray)
                factors[k, 2, j] = b[j] * third
            else:
                for i in range(3):
                    factors[k, i, j] = roots[k, i, j] / sqrt(mu)
        for i in range(3):
            for j in range(3):
                for row in range(3):
                    blocks[k, i, j] += factors[k, row, i] * factors[k, row, j]
            blocks[k, i, i] = blocks[k, i, i] * (1.0 + 4.0 * EPSILON) + damping
    return factors.base, blocks.base


def _mean(alpha: float, u: float, v: float) -> float:
    return v * (u / v) ** alpha


@cython.locals(u=Real, v=Real)
def exponential_room(point: View, move: View, dual: Bool) -> float:
    t = _LONGEST
    for i in range(0, len(point), 3):
        while t > 1e-8:
            u, v = point[i] + t * move[i], point[i + 1] + t * move[i + 1]
            w = point[i + 2] + t * move[i + 2]
            u, v = (u - v, -u) if dual else (u, v)  # a linear map takes the dual cone to this one
            if v > 0 and w > 0 and v * log(w / v) > u:
                break
            t = _shorter(t)
    return t if t > 1e-8 else 0.0


def exponential_derivatives(slacks: View2) -> tuple[Matrix, Matrix]:
    shadows: Out2 = np.empty((slacks.shape[0], slacks.shape[1]))
    roots: Out3 = np.zeros((len(slacks), 3, 3))
    for k in range(len(slacks)):
        u, v, w = slacks[k, 0], slacks[k, 1], slacks[k, 2]
        logarithm = log(w / v)
        psi = v * logarithm - u
        bend = v / psi
        shadows[k, 0], shadows[k, 1] = -1.0 / psi, (logarithm - 1.0) / psi + 1.0 / v
        shadows[k, 2] = (bend + 1.0) / w
        # With `u` eliminated, the Hessian in relative moves of `v` and `w` is 2 x 2.
        roots[k, 0, 0], roots[k, 0, 1] = v * (logarithm - 1.0), v
        roots[k, 1, 0], roots[k, 1, 2], roots[k, 2, 0] = v, w, psi
        _set_roots(roots, k, -bend, 1.0 + bend, 1.0 + 2.0 * bend)
    return shadows.base, roots.base


@cython.locals(y=Real)
def exponential_shadows(duals: View2) -> Matrix:
    """With `y = psi / v`, the equations reduce to `y + log(1 + y) = depth`."""
    slacks: Out2 = np.empty((duals.shape[0], duals.shape[1]))
    for k in range(len(duals)):
        rate, last = -duals[k, 0], duals[k, 2]
        depth = duals[k, 1] / rate + 1.0 + log(last / rate)
        y = 0.5 * depth
        for _ in range(20):
            rise = (depth - y - log1p(y)) * (1.0 + y) / (2.0 + y)
            y += rise
            if not rise > 1e-8 * y:
                break
        v, w = 1.0 / (rate * y), (1.0 / y + 1.0) / last
        slacks[k, 0], slacks[k, 1], slacks[k, 2] = v * log(w / v) - 1.0 / rate, v, w
    return slacks.base


def exponential_third(slacks: View2, a: View2, b: View2) -> Matrix:
    result: Out2 = np.empty((slacks.shape[0], slacks.shape[1]))
    for k in range(len(slacks)):
        u, v, w = slacks[k, 0], slacks[k, 1], slacks[k, 2]
        logarithm = log(w / v)
        psi, gv, gw = v * logarithm - u, logarithm - 1.0, v / w
        ga, gb = gv * a[k, 1] + gw * a[k, 2] - a[k, 0], gv * b[k, 1] + gw * b[k, 2] - b[k, 0]
        av, aw, bv, bw = a[k, 1] / v, a[k, 2] / w, b[k, 1] / v, b[k, 2] / w
        qa, qb = av - aw, bv - bw
        aHb, Tv, Tw = -v * qa * qb, av * qb + bv * qa - qa * qb, -gw * (aw * qb + bw * qa)
        result[k, 0] = _third_of_log(psi, -1.0, ga, gb, 0.0, 0.0, aHb, 0.0)
        result[k, 1] = _third_of_log(psi, gv, ga, gb, -qa, -qb, aHb, Tv) - 2.0 * av * bv / v
        result[k, 2] = _third_of_log(psi, gw, ga, gb, gw * qa, gw * qb, aHb, Tw) - 2.0 * aw * bw / w
    return result.base


@cython.locals(u=Real, v=Real)
def power_room(alphas: View, point: View, move: View, dual: Bool) -> float:
    t = _LONGEST
    for k in range(len(alphas)):
        alpha, i = alphas[k], 3 * k
        while t > 1e-8:
            u, v = point[i] + t * move[i], point[i + 1] + t * move[i + 1]
            u, v = (u / alpha, v / (1.0 - alpha)) if dual else (u, v)
            if u > 0 and v > 0 and _mean(alpha, u, v) > abs(point[i + 2] + t * move[i + 2]):
                break
            t = _shorter(t)
    return t if t > 1e-8 else 0.0


def power_derivatives(alphas: View, slacks: View2) -> tuple[Matrix, Matrix]:
    shadows: Out2 = np.empty((slacks.shape[0], slacks.shape[1]))
    roots: Out3 = np.zeros((len(slacks), 3, 3))
    for k in range(len(slacks)):
        u, v, w, alpha, beta = slacks[k, 0], slacks[k, 1], slacks[k, 2], alphas[k], 1.0 - alphas[k]
        p = _mean(alpha, u, v)
        psi, total = (p - w) * (p + w), p * p + w * w
        steep, flat = 2.0 * p * p / psi, 2.0 * p * p / total
        shadows[k, 0], shadows[k, 1] = (alpha * steep + beta) / u, (beta * steep + alpha) / v
        shadows[k, 2] = -2.0 * w / psi
        # With `w` eliminated, the Hessian in relative moves of `u` and `v` is 2 x 2.
        roots[k, 0, 0], roots[k, 0, 2] = u, flat * w * alpha
        roots[k, 1, 1], roots[k, 1, 2] = v, flat * w * beta
        roots[k, 2, 2] = psi / sqrt(2.0 * total)
        bend, first, across = steep * alpha * beta, flat * alpha**2 + beta, flat * alpha * beta
        determinant = first * (flat * beta**2 + alpha) - across**2 + bend * (flat + 1.0)
        _set_roots(roots, k, across - bend, first + bend, determinant)
    return shadows.base, roots.base


def power_shadows(alphas: View, duals: View2) -> Matrix:
    """Newton's method on the logarithm of `y = psi / w^2`, where the equation is nearly linear."""
    slacks: Out2 = np.empty((duals.shape[0], duals.shape[1]))
    for k in range(len(duals)):
        alpha, beta, last = alphas[k], 1.0 - alphas[k], duals[k, 2]
        A, B = 0.5 * (1.0 + alpha) / alpha, 0.5 * (1.0 + beta) / beta
        depth = 2.0 * log(_mean(alpha, duals[k, 0] / alpha, duals[k, 1] / beta) / abs(last))
        y = expm1(0.5 * depth)
        for _ in range(50 if depth < 80.0 else 0):
            value = 2.0 * (alpha * log1p(A * y) + beta * log1p(B * y)) - log1p(y)
            rate = (1.0 + alpha) / (1.0 + A * y) + (1.0 + beta) / (1.0 + B * y) - 1.0 / (1.0 + y)
            rise = (depth - value) / (rate * y)
            y *= exp(rise)
            if not abs(rise) > 1e-8:
                break
        steep = 2.0 + 2.0 / y
        u, v = (alpha * steep + beta) / duals[k, 0], (beta * steep + alpha) / duals[k, 1]
        slacks[k, 0], slacks[k, 1], slacks[k, 2] = u, v, -last * _mean(alpha, u, v) ** 2 / steep
    return slacks.base


@cython.locals(on_u=Real, on_v=Real)
def power_third(alphas: View, slacks: View2, a: View2, b: View2) -> Matrix:
    result: Out2 = np.empty((slacks.shape[0], slacks.shape[1]))
    for k in range(len(slacks)):
        u, v, w, alpha, beta = slacks[k, 0], slacks[k, 1], slacks[k, 2], alphas[k], 1.0 - alphas[k]
        p = _mean(alpha, u, v)
        au, av, bu, bv = a[k, 0] / u, a[k, 1] / v, b[k, 0] / u, b[k, 1] / v
        qa, qb, bend = au - av, bu - bv, -alpha * beta * p
        aHb, Ha, Hb = bend * qa * qb, bend * qa, bend * qb
        Tu, Tv = alpha * aHb - au * Hb - bu * Ha, beta * aHb + av * Hb + bv * Ha
        on_u, on_v, on_w = -2.0 * beta * au * bu, -2.0 * alpha * av * bv, 0.0
        for side in range(2):
            sign = 2.0 * side - 1.0
            psi = p + sign * w
            ga = p * (alpha * au + beta * av) + sign * a[k, 2]
            gb = p * (alpha * bu + beta * bv) + sign * b[k, 2]
            on_u += _third_of_log(psi, p * alpha, ga, gb, Ha, Hb, aHb, Tu)
            on_v += _third_of_log(psi, p * beta, ga, gb, -Ha, -Hb, aHb, Tv)
            on_w += _third_of_log(psi, sign, ga, gb, 0.0, 0.0, aHb, 0.0)
        result[k, 0], result[k, 1], result[k, 2] = on_u / u, on_v / v, on_w
    return result.base
