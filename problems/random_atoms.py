"""The rarer atoms and cones, for the `Writer` of random expressions. Each list holds ways to write
one, which cost nothing until they are called."""

import math

import numpy as np

CONVEX, AFFINE, CONCAVE = 1, 0, -1


def by_entry(writer, shape, depth):
    """Convex expressions of this shape."""
    cp, pick = writer.cp, writer.pick

    def positive(curvature=AFFINE):
        return writer.positive(curvature, shape, depth)

    def affine(shape=shape):
        return writer.affine(shape)

    def constant():
        return writer.data(shape, True)

    return [
        lambda: cp.xexp(cp.pos(writer.moderate(CONVEX, shape, depth))),
        lambda: cp.rel_entr(positive(), positive(CONCAVE)),
        lambda: cp.kl_div(positive(), pick(positive, constant)()),
        lambda: cp.kl_div(constant(), positive()),
        lambda: -cp.entr(positive()),
        lambda: cp.scalene(affine(), 0.5, 2.0),
        lambda: cp.cummax(writer.moderate(CONVEX, shape, depth)) if shape else cp.ptp(affine((3,))),
        lambda: cp.abs(complex_affine(writer, shape)),
        lambda: writer.reduced(shape, pick(cp.ptp, cp.std, cp.var), affine),
    ]


def scalars(writer, depth):
    """Convex scalars."""
    cp, pick, n = writer.cp, writer.pick, writer.length()

    def convex():
        return writer.moderate(CONVEX, (n,), depth)

    return [
        lambda: cp.norm(writer.signed((n,), depth), pick(1.25, 1.5, 3, 4)),
        lambda: cp.inv_prod(writer.positive(CONCAVE, (2,), depth)),
        lambda: cp.cvar(convex(), pick(0.0, 0.3, 0.5)),
        lambda: cp.dotsort(convex(), writer.data((n - 1,), True)),
        lambda: cp.dotsort(writer.affine((n,)), writer.rng.normal(size=n)),
        lambda: _perspective(writer),
        lambda: pick(cp.normNuc, cp.sigma_max)(_matrix(writer, (2, 3))),
        lambda: cp.lambda_max(_hermitian(writer)),
        lambda: cp.lambda_sum_largest(_hermitian(writer), 2),
        lambda: cp.tr_inv(_definite(writer, 0.0)),
        lambda: cp.matrix_frac(writer.affine((3,)), _definite(writer, 0.0)),
        lambda: pick(cp.norm1, cp.norm, cp.norm_inf, cp.sum_squares)(complex_affine(writer, (n,))),
    ]


def means(writer, shape, depth):
    """Concave expressions of this shape."""
    cp, pick = writer.cp, writer.pick

    def positive(shape=(3,)):
        return writer.positive(CONCAVE, shape, depth)

    found = [
        lambda: writer.reduced(shape, cp.geo_mean, positive),
        lambda: -cp.logistic(-writer.moderate(CONCAVE, shape, depth)),
    ]
    if not shape:
        found += [
            lambda: cp.geo_mean(positive(), pick([1, 2, 5], [3, 0, 1])),
            lambda: cp.lambda_min(_hermitian(writer)),
            lambda: cp.lambda_sum_smallest(_hermitian(writer), 2),
            lambda: pick(cp.log_det, cp.von_neumann_entr)(_definite(writer, 0.0)),
            lambda: cp.log_det(_definite(writer)),
            lambda: cp.harmonic_mean(positive()),
            lambda: cp.pnorm(positive(), pick(0.25, 0.5, -0.5, -2)),
        ]
    return found


def _perspective(writer):
    """Of a function of a variable, with a scale that a square keeps near 1."""
    cp, pick = writer.cp, writer.pick
    x, s = cp.Variable(2, name="u"), cp.Variable(name="s", nonneg=True)
    x.value, s.value = np.ones(2), 1.0
    f = pick(
        lambda: cp.sum(pick(cp.exp, cp.square, cp.huber, cp.logistic, cp.inv_pos)(x + 0.5)),
        lambda: pick(cp.log_sum_exp, cp.norm, cp.sum_squares, cp.max)(2 * x - 1),
        lambda: -cp.sum(pick(cp.log, cp.entr, cp.sqrt)(x + 1)),
    )()
    return cp.perspective(f, s) + cp.sum_squares(x - writer.affine((2,))) + 9 * cp.square(s - 1)


def _matrix(writer, shape, complex_share=0.3):
    return complex_affine(writer, shape) if writer.chance(complex_share) else writer.affine(shape)


def _hermitian(writer, complex_share=0.3):
    M = _matrix(writer, (3, 3), complex_share)
    wrap = writer.cp.hermitian_wrap if M.is_complex() else writer.cp.symmetric_wrap
    return wrap((M + M.H) / 4)


def _definite(writer, complex_share=0.3):
    M = _hermitian(writer, complex_share)
    least = np.round(np.linalg.eigvalsh(M.value)[0] + 1e-7, 2)
    return M + (0.7 - least) * np.eye(3)


def complex_affine(writer, shape):
    cp, size = writer.cp, math.prod(shape)
    z = writer.affine((size,)) + 1j * writer.affine((size,))
    turn = writer.rng.normal(size=(size, size)) + 1j * writer.rng.normal(size=(size, size))
    return cp.reshape(writer.pick(z, cp.conj(z) - 1j, turn / size @ z), shape, order="C")


def affine(writer, shape):
    cp, size, entries = writer.cp, math.prod(shape), writer.entries

    def data(*shape):
        return writer.rng.normal(size=shape) / 2

    flat = writer.pick(
        lambda: cp.einsum("ijk,kj->i", data(size, 2, 3), entries((3, 2))),
        lambda: data(size, 1, 2) @ entries((size, 2, 1)),
        lambda: cp.concatenate([cp.stack([entries(()), entries(())]), entries((size,))])[1:-1],
        lambda: cp.swapaxes(entries((2, 1, size)), 0, 2)[:, 0, 1],
        lambda: (
            cp.vdot(data(2, 2), cp.partial_trace(entries((4, 4)), (2, 2), 1)) + entries((size,))
        ),
        lambda: data(size, 4) @ cp.partial_transpose(entries((4, 4)), (2, 2))[1],
        lambda: data(size, 2) @ cp.vec_to_upper_tri(entries((3,)))[:, 1],
        lambda: writer.pick(cp.real, cp.imag)((0.5 - 1j) * (entries((size,)) + 1j * entries(()))),
    )()
    return cp.reshape(flat, shape, order="C")


def cone(writer, slack):
    """A cone that holds the anchor, if the slack is positive."""
    cp, shape = writer.cp, (writer.pick(1, 3),)
    x, y, z = (writer.positive(AFFINE, shape, 0) for _ in range(3))
    a, b, c = map(writer.at_anchor, (x, y, z))
    kind, alpha = writer.pick("exp", "power", "wide", "matrix"), writer.pick(0.25, 0.5, 0.7)
    if kind == "matrix":
        return _definite(writer) >> (0.7 - slack) * np.eye(3)
    if kind == "exp":
        return cp.ExpCone(x + (b * np.log(c / b) - a - slack), y, z)
    z = writer.pick(1, -1) * (z + (a**alpha * b ** (1 - alpha) * (1 - slack) - c))
    if kind == "power":
        return cp.PowCone3D(x, y, z, alpha)
    weights = np.outer([alpha / 2, 1 - alpha, alpha / 2], np.ones(shape))
    return cp.PowConeND(cp.vstack([x, y, x]), z, weights)
