"""Conjugates of elementwise functions, in forms that Newton steps can take."""

from __future__ import annotations

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, spread
from iadmm_backends.functions.conjugate import Conjugate
from iadmm_backends.functions.entropy import NegEntropy
from iadmm_backends.functions.exp import Exp
from iadmm_backends.functions.oracle import Oracle, Transformed
from iadmm_backends.functions.piecewise import Piecewise, box
from iadmm_backends.functions.summed import Summed, tilted

_STEEPEST = 1e12  # a second derivative; at a flat spot of the function it would be infinite
_FAR = 300.0  # in the units of an equilibrated problem


def tabled_conjugate(f: Piecewise) -> tuple[Piecewise, Vector]:
    """The conjugate up to a constant, and the entries for which that is right: the parabolas, the
    kinks without bounds, and the bounds without kinks."""
    is_square, is_straight = f.smooth & (f.ridge > 0), (f.ridge == 0) & (f.left == f.right)
    is_kink = (f.ridge == 0) & ~f.bounded
    has_floor, has_cap = f.lower > -np.inf, f.upper < np.inf
    is_box = is_straight & f.bounded
    floor, cap = np.where(has_floor, f.lower, f.upper), np.where(has_cap, f.upper, f.lower)
    conjugate = Piecewise.of(
        f.size,
        ridge=is_square / np.where(is_square, f.ridge, 1.0),
        kink=np.where(is_kink, 0.0, f.left),
        left=np.where(is_box, floor, f.kink),
        right=np.where(is_box, cap, f.kink),
        lower=np.where(is_square | has_floor, -np.inf, f.left),
        upper=np.where(is_square | has_cap, np.inf, f.right),
    )
    return conjugate, is_square | is_kink | is_box


def smooth_conjugate(f: Oracle, ridge: Vector, center: Vector) -> Oracle | None:
    """Of `f(x) + ridge/2 (x - center)^2` for an elementwise `f`, up to a constant. None unless that
    takes each slope at just one point, which is then the conjugate's gradient."""
    if f.width > 1:
        return None
    if ridge.all():
        return RidgeConjugate(f, ridge, center)
    smooth, bounds = f, box(f.size)
    if isinstance(f, Summed) and f.piece.is_indicator:
        smooth, bounds = f.f, f.piece
    ones, domain = np.ones(f.size), smooth.domain()
    if ridge.any() or isinstance(f, Piecewise) or smooth.witness(ones, ones) is None:
        return None
    if isinstance(domain, Piecewise) and (bounds.lower <= domain.lower).all():
        core = smooth if isinstance(smooth, Transformed) else Transformed(smooth, 1.0, 1.0, 0.0)
        is_plain = not core.shifts and (bounds.upper >= domain.upper).all()
        if is_plain and isinstance(core.inner, NegEntropy):
            return Exp(f.size).transformed(core.weight, 1.0 / (core.weight * core.stretch), -1.0)
    return InverseConjugate.of(f, smooth, bounds)


class RidgeConjugate(Conjugate):
    """Its gradient is a prox of `f`."""

    has_derivatives = True

    def __init__(self, f: Oracle, ridge: Vector, center: Vector) -> None:
        super().__init__(tilted(f, 0.0, ridge, center))
        self._f, self._step, self._center = f, 1.0 / ridge, center

    def derivatives(self, v: Vector) -> tuple[Vector, PerEntry]:
        argument = self._center + self._step * v
        x = self._f.prox(argument, self._step)
        return x, self._step * self._f.jacobian(argument, self._step, x).diagonal_entries()

    def take(self, entries: Index) -> Oracle:
        return RidgeConjugate(self._f.take(entries), 1 / self._step[entries], self._center[entries])


class InverseConjugate(Conjugate):
    """Its gradient is the inverse of the slope of a `smooth` function, kept within `bounds`.

    A function such as `-log` takes only some slopes, and its conjugate is infinite at the others.
    So it is continued as a parabola far beyond any likely solution, where it has the `slopes`.
    """

    has_derivatives = True

    def __init__(self, f: Oracle, smooth: Oracle, bounds: Piecewise, slopes: Matrix) -> None:
        super().__init__(f)
        self._smooth, self._bounds, self._ends = smooth, bounds, slopes

    @staticmethod
    def of(f: Oracle, smooth: Oracle, bounds: Piecewise) -> InverseConjugate | None:
        if (far := smooth.recession()) is None:
            return None
        slopes = np.empty((2, f.size))
        for k, side in enumerate((-1.0, 1.0)):
            is_linear = np.isfinite(far.values(np.full(f.size, side)))
            slopes[k] = side * np.inf
            if is_linear.any():
                x = smooth.nearest_finite(np.zeros(f.size)) + side * _FAR
                first, second = (spread(a, f.size) for a in smooth.derivatives(x))
                if not (second[is_linear] > 1.0 / _STEEPEST).all():
                    return None
                slopes[k, is_linear] = first[is_linear]
        return InverseConjugate(f, smooth, bounds, slopes)

    def derivatives(self, v: Vector) -> tuple[Vector, PerEntry]:
        taken = np.clip(v, *self._ends)
        x = self._smooth.witness(taken, taken)
        assert x is not None
        second = np.minimum(1.0 / spread(self._smooth.derivatives(x)[1], x.size), _STEEPEST)
        x += second * (v - taken)
        inside = self._bounds.clip(x)
        return inside, second * (inside == x)
