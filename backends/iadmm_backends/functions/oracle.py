"""What the methods need to know of a convex function."""

from __future__ import annotations

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np

from iadmm_backends.cones.affine import Affine
from iadmm_backends.cones.form import Form, Level, NoConicForm
from iadmm_backends.core.arrays import (
    Index,
    Matrix,
    PerEntry,
    Vector,
    pick,
    spread,
)
from iadmm_backends.core.congruences import congruence_in
from iadmm_backends.core.function import Function
from iadmm_backends.curvature.curvature import Curvature
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.functions.calculus import TransformedFunction


class Oracle(ABC):
    """A closed convex function of a flat vector, known by its value and its prox.

    It is a sum over `groups` runs of `width` entries: an elementwise function has width 1, and a
    norm of each row of a matrix has a group for each row. A per-entry argument, such as a step, is
    one number or a vector that is constant within each group. Oracles are immutable, and never
    write to their arguments. A subclass defines `values`, `prox` and `jacobian`.

    Parameters
    ----------
    groups : int
        The number of consecutive groups of entries.
    width : int, default 1
        The entries in each group.

    Attributes
    ----------
    groups, width, size : int
        The `size` is `groups * width`.
    strong_convexity, smoothness : float
        A lower bound on the modulus, and an upper bound on the gradient's Lipschitz constant.
    is_indicator : bool
        Whether the function is zero on its whole domain.
    has_derivatives : bool
        Whether it is finite and differentiable, and defines `derivatives`.

    Methods
    -------
    values, value, prox, jacobian, derivatives
        The function, its prox, and their derivatives.
    infima, domain, recession, level, dual_norms
        Optional facts, which sharpen the optimality check.
    take, transformed
        Other oracles made from this one.
    rows, per_group
        Helpers for a subclass.

    Examples
    --------
    >>> from iadmm_backends import l1
    >>> f, v = l1(2).transformed(weight=2.0), np.array([3.0, -1.0])
    >>> print(f.value(v), f.prox(v, 0.25))
    8.0 [ 2.5 -0.5]
    """

    strong_convexity: float = 0.0
    """A true lower bound on the modulus."""
    smoothness: float = math.inf
    """A true upper bound on the gradient's Lipschitz constant."""
    is_indicator: bool = False
    """Whether the function is zero on its whole domain."""
    has_derivatives: bool = False
    """Whether the function is finite and differentiable, and defines `derivatives`."""
    is_homogeneous: bool = False
    """Whether it is known that `f(t v) = t f(v)` for positive `t`."""
    decomposition_seconds: float = 0.0
    """For a function of a matrix's spectrum, the modelled time of a prox. For any other, zero."""
    conic_copies: int = 1
    """About how many times its conic form holds each entry."""
    congruent_order: int = 0
    """If positive, each group starts with a packed symmetric matrix of this order, and the function
    ignores the changes of `core/congruences.py`. A stretch may then hold one."""

    def __init__(self, groups: int, width: int = 1) -> None:
        self.groups = groups
        self.width = width
        self.size = groups * width

    @property
    def is_smooth_inside(self) -> bool:
        """Whether `derivatives` and `hessian` hold inside the domain, and the slope grows without
        bound towards its boundary, so that no minimum lies there."""
        return self.has_derivatives

    @abstractmethod
    def values(self, v: Vector) -> Vector:
        """Each group's value at `v`: +inf outside the domain, but finite at a result of `prox`."""

    @abstractmethod
    def prox(self, v: Vector, step: PerEntry) -> Vector:
        """The minimiser of `f(p) + |p - v|^2 / (2 step)`, as a new array."""

    @abstractmethod
    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        """An element of the generalised Jacobian of the prox at `v`, where `p = prox(v, step)`."""

    def compile(self) -> Function:
        """The function as compiled loops call it."""
        return Function(self)

    def derivatives(self, v: Vector) -> tuple[PerEntry, PerEntry]:
        """The first and second derivative in each entry of `v`."""
        raise NotImplementedError

    def hessian(self, v: Vector) -> Curvature:
        """All second derivatives. A function that couples the entries of a group overrides this."""
        return Structured(spread(self.derivatives(v)[1], self.size))

    def witness(self, s: Vector, near: Vector) -> Vector | None:
        """A point at which `s`, or the nearest slope to it, is a subgradient; None if not known.

        It is only a guess, which the check checks by a prox. Entries may be infinite or NaN.
        """
        return np.zeros(self.size) if self.recession() is self else None

    def tangent(self, s: Vector) -> tuple[Vector, Vector] | None:
        """A point and a true subgradient there that is near `s`, in closed form; or None.

        It spares the check a search by proxes, where those are expensive.
        """
        return None

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        """Add to `form` what makes the value of each group of `v` at most `level`.

        Only the barrier method reads this. Without it, a model keeps semismooth Newton steps.
        """
        raise NoConicForm(type(self).__name__)

    def value(self, v: Vector) -> float:
        """The sum of `values(v)`."""
        return float(self.values(v).sum())

    def infima(self) -> PerEntry:
        """A lower bound on each group's value. A tight one makes the duality gap a true bound."""
        return 0.0 if self.is_indicator else -math.inf

    def domain(self) -> Oracle | None:
        """The indicator of the closure of the domain, or None when the domain is everything."""
        return self if self.is_indicator else None

    def nearest_finite(self, v: Vector) -> Vector:
        """`v`, but for the groups outside the domain, which move just inside it."""
        return self.compile().moved_inside(v)

    def recession(self) -> Oracle | None:
        """The limit of `f(v + t d) / t` as a function of `d`, or None when it is not known."""
        return self if self.is_homogeneous else None

    def level(self, v: Vector) -> PerEntry:
        """A part of `v` that can be taken from any argument without a change in the value."""
        return 0.0

    def dual_norms(self, s: Vector) -> Vector | None:
        """For a norm, the dual norm of each group of `s`. For any other function, None."""
        return None

    def take(self, entries: Index) -> Oracle:
        """The function of some whole groups. An oracle with data for each group overrides this.

        Parameters
        ----------
        entries : ndarray of int
            Those of the groups, in order.
        """
        part = copy.copy(self)
        part.size, part.groups = entries.size, entries.size // self.width
        return part

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Oracle:
        """`v -> weight * f(stretch * v + shift)`, for weight > 0, stretch != 0 and any shift."""
        return Transformed(self, weight, stretch, shift)

    def rows(self, v: Vector) -> Matrix:
        """A view of `v` with one group a row."""
        return v.reshape(self.groups, self.width)

    def per_group(self, value: PerEntry) -> PerEntry:
        """A per-entry `value` as one number, or as a vector with one for each group."""
        return value[:: self.width] if isinstance(value, np.ndarray) and value.ndim else value


class Compiled(Oracle):
    """An oracle whose arithmetic is in the compiled class that a subclass names as `native`."""

    @property
    @abstractmethod
    def native(self) -> Callable[[Oracle], Function]: ...

    def compile(self) -> Function:
        return self.native(self)

    def values(self, v: Vector) -> Vector:
        return self.compile().values_of(v)

    def prox(self, v: Vector, step: PerEntry) -> Vector:
        return self.compile().prox_of(v, step)

    def derivatives(self, v: Vector) -> tuple[Vector, Vector]:
        return self.compile().derivatives_of(v)

    def witness(self, s: Vector, near: Vector) -> Vector | None:
        return self.compile().witness_of(s, near)

    def dual_norms(self, s: Vector) -> Vector | None:
        return self.compile().dual_norms_of(s)

    def infima(self) -> PerEntry:
        return self.compile().infima_of()


class Transformed(Compiled):
    """`weight * f(stretch * v + shift)`: the scaling and shift rules, once for all oracles."""

    native = TransformedFunction

    def __init__(self, inner: Oracle, weight: PerEntry, stretch: PerEntry, shift: PerEntry) -> None:
        super().__init__(inner.groups, inner.width)
        self.congruent_order = order = inner.congruent_order
        if order and isinstance(stretch, np.ndarray) and np.ptp(stretch):
            factors = congruence_in(stretch, order, self.width)
            stretch, shift = stretch / factors, shift / factors
        self.inner, self.weight, self.stretch, self.shift = inner, weight, stretch, shift
        self.curvature = weight * stretch * stretch
        self.shifts = bool(np.count_nonzero(shift))
        self.moves = self.shifts or bool(np.count_nonzero(stretch != 1.0))
        self.is_indicator, self.has_derivatives = inner.is_indicator, inner.has_derivatives
        self.decomposition_seconds = inner.decomposition_seconds
        self.conic_copies = inner.conic_copies
        if self.size and inner.strong_convexity:
            self.strong_convexity = inner.strong_convexity * float(np.min(self.curvature))
        if self.size and inner.smoothness < math.inf:
            self.smoothness = inner.smoothness * float(np.max(self.curvature))

    @property
    def is_smooth_inside(self) -> bool:
        return self.inner.is_smooth_inside

    def argument(self, v: Vector) -> Vector:
        if not self.moves:
            return v
        result = self.stretch * v
        result += self.shift
        return result

    def jacobian(self, v: Vector, step: PerEntry, p: Vector) -> Curvature:
        argument, inner_step = self.argument(v), step * self.curvature
        # A shifted `p` has lost the exact ties and zeros that the inner Jacobian reads.
        inner_p = self.inner.prox(argument, inner_step) if self.shifts else self.argument(p)
        return self.inner.jacobian(argument, inner_step, inner_p)

    def hessian(self, v: Vector) -> Curvature:
        return self.inner.hessian(self.argument(v)).times(self.curvature)

    def conic(self, form: Form, v: Affine, level: Level) -> None:
        argument = v * self.stretch + self.shift if self.moves else v
        self.inner.conic(form, argument, level.over(self.per_group(self.weight)))

    def domain(self) -> Oracle | None:
        domain = self.inner.domain()
        return domain and domain.transformed(1.0, self.stretch, self.shift)

    def recession(self) -> Oracle | None:
        recession = self.inner.recession()
        return recession and recession.transformed(self.weight, self.stretch)

    def level(self, v: Vector) -> PerEntry:
        return self.inner.level(self.argument(v)) / self.stretch

    def take(self, entries: Index) -> Oracle:
        weight, stretch, shift = (pick(a, entries) for a in (self.weight, self.stretch, self.shift))
        return Transformed(self.inner.take(entries), weight, stretch, shift)

    def transformed(
        self, weight: PerEntry = 1.0, stretch: PerEntry = 1.0, shift: PerEntry = 0.0
    ) -> Oracle:
        return Transformed(
            self.inner,
            self.weight * weight,
            self.stretch * stretch,
            self.stretch * shift + self.shift,
        )
