"""An oracle's exact subgradients, by type of oracle.

On a kink, the rule picks the subgradient `g` that maximises `g'd`. Then `g'd` is the derivative
along `d`, so that one rule serves gradients and one-sided derivatives alike.
"""

from __future__ import annotations

from functools import singledispatch

import numpy as np

from iadmm_backends.core.arrays import EPSILON, Index, Matrix, Vector, spread
from iadmm_backends.functions.after_kink import AfterKink
from iadmm_backends.functions.elementwise import Elementwise
from iadmm_backends.functions.geo_mean import NegGeoMean
from iadmm_backends.functions.norm2 import Norm2
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.ordered import OrderedWeights
from iadmm_backends.functions.piecewise import Piecewise
from iadmm_backends.functions.quad_over_lin import QuadOverLin
from iadmm_backends.functions.regrouped import Regrouped
from iadmm_backends.functions.rel_entr import RelEntr
from iadmm_backends.functions.spectral import Spectral
from iadmm_backends.functions.total_variation import TotalVariation
from iadmm_model.errors import UnsupportedError
from iadmm_model.expressions.triangle import pack, unpack

_ROUNDING = 8 * EPSILON
_STEP_CUTS, _PROX_STEPS = 20, 30  # tenfold cuts of a prox's step, and iterations with each
_DISTINCT = 1e-6  # relative: two subgradients that differ by more mark a kink


@singledispatch
def subgradient(f: Oracle, v: Vector, d: Vector) -> Vector:
    """At `v`, and extreme along `d`. An entry is not finite where the function has no slope."""
    if f.has_derivatives:
        return spread(f.derivatives(v)[0], f.size)
    g = _from_prox(f, v, np.zeros(f.size))
    if not d.any():
        return g
    reach = _sizes(f, g, 1.0) * (1.0 + f.width)
    if f.width == 1:
        return _from_prox(f, v, g + reach * np.sign(d) / _DISTINCT)
    push = reach * d / _sizes(f, d, 1.0)
    gap = _from_prox(f, v, g + push) - _from_prox(f, v, g - push)
    if (np.abs(gap) > _DISTINCT * reach).any():
        raise UnsupportedError(
            "an atom that is given by its prox has a kink at its argument, and a prox does not "
            "determine the derivative there"
        )
    return g


def _sizes(f: Oracle, v: Vector, of_zero: float = 0.0) -> Vector:
    """For each entry, the largest of its group."""
    sizes = np.abs(f.rows(v)).max(axis=1)
    return np.where(sizes > 0, sizes, of_zero).repeat(f.width)


def _from_prox(f: Oracle, v: Vector, g: Vector) -> Vector:
    """Solves `prox(v + step g) = v`, which holds just for the subgradients, whatever the step.
    A long step keeps more digits, and a short one converges sooner."""
    size, step = _sizes(f, v, 1.0), np.ones(f.size)
    for _ in range(3):
        step = size / _sizes(f, (v - f.prox(v, step)) / step, 1.0)
    is_open = np.ones(f.size, bool)
    for _ in range(_STEP_CUTS):
        for _ in range(_PROX_STEPS):
            miss = v - f.prox(v + step * g, step)
            g = np.where(is_open, g + miss / step, g)
            is_open &= _sizes(f, miss) > _ROUNDING * (size + step * _sizes(f, g))
            if not is_open.any():
                return g
        step = np.where(is_open, 0.1 * step, step)
    return np.where(is_open, np.nan, g)


def _side(left: Vector | float, right: Vector | float, d: Vector) -> Vector:
    return np.where(d > 0, right, np.where(d < 0, left, np.clip(0.0, left, right)))


def signs(v: Vector, d: Vector) -> Vector:
    """Just beyond `v`, along `d`."""
    return np.sign(np.where(v == 0, d, v))


def off_apex(rows: Matrix, d: Matrix) -> Matrix:
    """A homogeneous function has one gradient along a ray, so at zero it takes that at `d`."""
    return np.where(rows.any(axis=1, keepdims=True), rows, d)


def ranking(f: OrderedWeights, v: Vector, d: Vector) -> tuple[Index, Vector]:
    """Just beyond `v`: each entry's rank in its group, from the least, and its sign."""
    sign = signs(v, d) if f.absolute else np.ones(f.size)
    order = np.lexsort((f.rows(sign * d), f.rows(sign * v)))
    return order.argsort(axis=1).ravel(), sign


@subgradient.register
def _piecewise(f: Piecewise, v: Vector, d: Vector) -> Vector:
    return f.ridge * (v - f.kink) + _side(f.left, f.right, signs(v - f.kink, d))


@subgradient.register
def _elementwise(f: Elementwise, v: Vector, d: Vector) -> Vector:
    g = spread(f.derivatives(v)[0], f.size)
    for point, left, right in f.kinks:
        g = np.where(v == point, _side(left, right, d), g)
    return g


@subgradient.register
def _regrouped(f: Regrouped, v: Vector, d: Vector) -> Vector:
    return subgradient(f.inner, v, d)


@subgradient.register
def _transformed(f: Transformed, v: Vector, d: Vector) -> Vector:
    return f.weight * f.stretch * subgradient(f.inner, f.argument(v), f.stretch * d)


@subgradient.register
def _after_kink(f: AfterKink, v: Vector, d: Vector) -> Vector:
    slopes = _side(f.left, f.right, signs(v, d))
    return slopes * subgradient(f.outer, slopes * v, slopes * d)


@subgradient.register
def _ordered(f: OrderedWeights, v: Vector, d: Vector) -> Vector:
    ranks, sign = ranking(f, v, d)
    return f.scale * f.weights[ranks] * sign


@subgradient.register
def _total_variation(f: TotalVariation, v: Vector, d: Vector) -> Vector:
    rises = signs(np.diff(f.rows(v)), np.diff(f.rows(d)))
    return -np.diff(rises, prepend=0.0, append=0.0).ravel()


@subgradient.register
def _norm2(f: Norm2, v: Vector, d: Vector) -> Vector:
    v = off_apex(f.rows(v), f.rows(d)).ravel()
    lengths = f.values(v)
    return v / np.where(lengths > 0, lengths, 1.0).repeat(f.width)


@subgradient.register
def _geo_mean(f: NegGeoMean, v: Vector, d: Vector) -> Vector:
    rows = off_apex(f.rows(v), f.rows(d))
    return (f.values(rows.ravel())[:, None] * f.weights / rows).ravel()


@subgradient.register
def _quad_over_lin(f: QuadOverLin, v: Vector, d: Vector) -> Vector:
    rows = off_apex(f.rows(v), f.rows(d))
    ratios = rows[:, :-1] / rows[:, -1:]
    return np.column_stack((2.0 * ratios, -np.square(ratios).sum(axis=1))).ravel()


@subgradient.register
def _rel_entr(f: RelEntr, v: Vector, d: Vector) -> Vector:
    x, y = off_apex(f.rows(v), f.rows(d)).T
    return np.column_stack((np.log(x / y) + 1.0, -x / y)).ravel()


@subgradient.register
def _spectral(f: Spectral, v: Vector, d: Vector) -> Vector:
    """That of the spectrum, in the matrix's own vectors. Where values tie, `d` picks those."""
    if isinstance(f.sides, int):
        shape = (f.groups, f.sides, f.sides)
        matrices, moves, frame = unpack(v, shape), unpack(d, shape), _eigenvectors
    else:
        matrices, moves, frame = v.reshape(-1, *f.sides), d.reshape(-1, *f.sides), _singular_vectors
    tie = _ROUNDING * f.order if f.is_homogeneous else 0.0  # the others are smooth
    frames = [frame(X, D, tie) for X, D in zip(matrices, moves, strict=True)]
    U, values, rates, V = map(np.array, zip(*frames, strict=True))
    g = subgradient(f.inner, values.ravel(), rates.ravel()).reshape(f.groups, 1, f.order)
    G = (U * g) @ V.swapaxes(1, 2)
    return (pack(G) if isinstance(f.sides, int) else G).ravel()


def _eigenvectors(X: Matrix, D: Matrix, tie: float) -> tuple[Matrix, Vector, Vector, Matrix]:
    values, U = np.linalg.eigh(X)
    return _aligned(U, values, U.copy(), D, tie)


def _singular_vectors(X: Matrix, D: Matrix, tie: float) -> tuple[Matrix, Vector, Vector, Matrix]:
    U, values, Vt = np.linalg.svd(X, full_matrices=False)
    rank = np.count_nonzero(values > tie * values[0])
    U, _, rates, V = _aligned(U, values, Vt.T, D, tie)
    if idle := values.size - rank:  # these rise as the singular values of what `D` adds
        rest = D - U[:, :rank] @ (U[:, :rank].T @ D)
        rest -= (rest @ V[:, :rank]) @ V[:, :rank].T
        left, found, right = np.linalg.svd(rest, full_matrices=False)
        U[:, rank:], V[:, rank:], values[rank:] = left[:, :idle], right[:idle].T, 0.0
        rates[rank:] = np.where(found[:idle] > tie * np.linalg.norm(D), found[:idle], 0.0)
    return U, values, rates, V


def _aligned(
    U: Matrix, values: Vector, V: Matrix, D: Matrix, tie: float
) -> tuple[Matrix, Vector, Vector, Matrix]:
    """Turns the vectors of tied values in place so that `D` is diagonal in them, and gives the
    rates at which the values part."""
    rates = np.zeros(values.size)
    cuts = np.flatnonzero(np.abs(np.diff(values)) > tie * np.abs(values).max()) + 1
    for run in np.split(np.arange(values.size), cuts):
        if run.size > 1:
            block = U[:, run].T @ D @ V[:, run]
            rates[run], turn = np.linalg.eigh(0.5 * (block + block.T))
            U[:, run], V[:, run], values[run] = U[:, run] @ turn, V[:, run] @ turn, values[run[0]]
    return U, values, rates, V
