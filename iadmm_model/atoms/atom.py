"""What all atoms share. A new atom subclasses `Elementwise` or `Reduction` and gives `oracle`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, singledispatch
from typing import Any, Protocol

import numpy as np

from iadmm_backends.core.arrays import Index, Vector
from iadmm_backends.functions.epigraph import Epigraph
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.regrouped import Regrouped
from iadmm_backends.functions.spectral import Spectral
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.constraints import Constraint
from iadmm_model.expressions.data import Shape, dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.reductions import Total, reduced, with_axis
from iadmm_model.expressions.selection import Select
from iadmm_model.expressions.sums import call_text
from iadmm_model.expressions.traits import AFFINE, CONCAVE, CONVEX, INCREASING, REAL, UNKNOWN

BY_SIGN = -1
"""The slope of a function that falls towards zero from both sides."""

Reader = Callable[[Any], Any]
"""Finds a dual value from a solution's multipliers. That of one term gives the subgradient of the
term's function at its operand."""


class Terms(Protocol):
    """What an atom may ask of the model that it is in. An operand may hold further atoms."""

    def variable(self, shape: Shape, **attributes: bool) -> Expression:
        """A new unknown."""

    def indicator(self, atom: Atom) -> Reader:
        """Require the oracle of `atom`, which is an indicator, to be zero."""

    def cliques(self, X: Expression) -> Reader | None:
        """Require `X >> 0` by a chordal decomposition, if that may pay."""

    def symmetric(self, X: Expression) -> None:
        """Require a matrix to be symmetric, unless it is so anyway."""

    def inequality(self, operand: Expression) -> Reader:
        """Require `operand <= 0`."""

    def equality(self, operand: Expression) -> Reader:
        """Require `operand == 0`."""

    def epigraph(self, atom: Atom, level: Expression) -> Reader:
        """Require the oracle of `atom` to be at most `level`."""

    def ball(self, atom: Atom, level: Expression, reads_level: bool = False) -> Reader | None:
        """Require `atom <= level` by the atom's own ball, if the level is a positive constant."""

    def cost(self, owner: Atom, atom: Atom, factors: Vector | None = None) -> None:
        """Add `atom`, with the weights that the objective gives to the entries of `owner`."""

    def quadratic(self, owner: Atom, operand: Expression, matrix: Expression) -> None:
        """Add `operand' matrix operand`, weighted likewise, for an operand that `picks_entries`."""

    def value(self, constant: Expression) -> Any:
        """At the Parameters' present values."""

    def is_finite(self, x: Expression) -> bool:
        """Whether the constant part of `x` is."""

    def picks_entries(self, x: Expression) -> bool:
        """Whether each entry of `x` reads just one entry of the unknowns."""


class AtomConstraint(Constraint):
    """A constraint that is no comparison, such as a cone."""

    def add_terms(self, model: Terms) -> Reader:
        raise NotImplementedError


class Atom(Expression):
    """A nonlinear function: each entry is the oracle's value on `width` entries of `operand`.

    Atoms of one class with equal settings are merged into one oracle. A class whose instances
    differ in anything else extends `merge_key`.
    """

    is_nonlinear = True
    title = ""
    own_curvature = CONVEX
    own_sign = UNKNOWN
    slope = UNKNOWN
    """INCREASING, DECREASING, BY_SIGN or UNKNOWN."""
    width = 1
    settings: tuple[Expression, ...] = ()
    """The constant arguments, whose values `oracle` receives."""
    is_square = False
    is_spectral = False
    is_polyhedral = False
    """Whether `add_bound` writes linear constraints."""

    def __init__(self, shape: Shape, args: tuple[Expression, ...]) -> None:
        Expression.__init__(self, shape, args)
        if not self.traits & REAL and self.own_curvature != AFFINE:
            culprit = next(arg for arg in args if arg.is_complex())
            raise ValueError(
                f"{self.title} takes real arguments, and {culprit} is complex; "
                "take its real(), imag() or abs()"
            )

    def oracle(self, groups: int, *settings: Any) -> Oracle:
        """The function, or minus it if it is concave, of `groups` runs of `width` entries."""
        raise NotImplementedError

    def epigraph(self, oracle: Oracle) -> Oracle:
        """The indicator of `oracle <= level`, with the level last in each group."""
        return oracle.epigraph() if isinstance(oracle, Spectral) else Epigraph(oracle)

    def ball(self, levels: Vector) -> Oracle:
        """The indicator of `self <= levels`, for an atom that asks the model for a ball."""
        raise NotImplementedError

    @property
    def has_oracle(self) -> bool:
        return type(self).oracle is not Atom.oracle

    @property
    def operand(self) -> Expression:
        return self.args[0]

    @property
    def orientation(self) -> float:
        """The sign that makes this atom convex."""
        return -1.0 if self.own_curvature == CONCAVE else 1.0

    def merge_key(self) -> tuple[Any, ...]:
        """Equal for atoms whose oracles are the same."""
        numbers = [
            s.data if isinstance(s, Constant) and not s.shape else str(id(s)) for s in self.settings
        ]
        return type(self), self.width, *numbers

    def add_cost(self, model: Terms) -> bool:
        """Add the terms for this atom in the objective. False asks for a variable in its place."""
        return self._weighed_by(self, model)

    def _weighed_by(self, owner: Atom, model: Terms) -> bool:
        # An infinite offset, as in `pos(x - inf)`, is a missing bound, which constraints can take.
        if self.is_polyhedral and not model.is_finite(self.operand):
            return False
        model.cost(owner, self)
        return True

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        """Require `orientation * self <= level`, and say how to read the multiplier."""
        term = model.epigraph(self, level)
        return lambda multipliers: 0.0 - term(multipliers)[self.width :: self.width + 1]

    def add_definition(self, model: Terms) -> None:
        """Tie the variable that stands for this atom to the atom's arguments."""
        self.add_bound(model, self if self.orientation > 0 else -self)

    def compute(self, *values: Any) -> Any:
        flat = np.ascontiguousarray(self.arranged(dense(values[0])), float).ravel()
        if not flat.size:
            return np.zeros(self.shape)[()]
        found = self.oracle(self.size, *values[1:]).values(flat)
        return (self.orientation * found + 0.0).reshape(self.shape)[()]

    def arranged(self, value: Any) -> Any:
        """The first argument's entries in the order of the operand."""
        return value

    def monotonicity(self, k: int) -> int:
        return self.args[k].sign_bits if self.slope == BY_SIGN else self.slope

    def sign_from(self, *signs: int) -> int:
        return self.own_sign

    def matches(self, other: Any) -> bool:
        return self.merge_key() == other.merge_key()

    @property
    def shown(self) -> Sequence[Any]:
        """The arguments, as a call would be written."""
        return self.args

    def format(self, depth: int) -> str:
        return call_text(self.title, self.shown, depth)


def constant(value: Any, what: str, scalar: bool = True) -> Expression:
    """A setting of an atom, which may be a Parameter."""
    setting = as_expression(value)
    if not setting.is_constant() or (scalar and setting.size != 1):
        raise ValueError(f"{what} must be a {'scalar ' * scalar}constant, and {setting} is not")
    return setting


class Elementwise(Atom):
    """A function of each entry."""

    def __init__(self, x: Any, *settings: Expression) -> None:
        x, self.settings = as_expression(x), settings
        super().__init__(x.shape, (x, *settings))

    def total(self) -> Expression:
        return summed(self)


@singledispatch
def summed(atom: Elementwise) -> Expression:
    """The sum of all entries. An atom that is the sum of another registers itself here."""
    return Summed(atom)


class Summed(Atom):
    """The sum of the entries of an elementwise atom, which needs one bound and not one an entry."""

    title = "sum"
    own_curvature = AFFINE
    slope = INCREASING

    def __init__(self, inner: Elementwise) -> None:
        self.inner, self.settings, self.width = inner, inner.settings, inner.size
        super().__init__((), (inner,))

    def oracle(self, groups: int, *settings: Any) -> Oracle:
        return Regrouped(self.inner.oracle(groups * self.width, *settings), self.width)

    @property
    def operand(self) -> Expression:
        return self.inner.operand

    @property
    def orientation(self) -> float:
        return self.inner.orientation

    def merge_key(self) -> tuple[Any, ...]:
        return type(self), self.width, self.inner.merge_key()

    def add_cost(self, model: Terms) -> bool:
        return self.inner._weighed_by(self, model)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        if self.inner.is_polyhedral or not self.width:
            return model.inequality(self.orientation * Total(self.inner, None, False) - level)
        return super().add_bound(model, level)

    def compute(self, *values: Any) -> Any:
        return dense(values[0]).sum()

    def sign_from(self, *signs: int) -> int:
        return signs[0]


class Reduction(Atom):
    """A function of all entries, or of those along an axis."""

    def __init__(
        self, x: Any, *settings: Expression, axis: Any = None, keepdims: bool = False
    ) -> None:
        x, self.settings, self.axis = as_expression(x), settings, axis
        self.axes, shape = reduced(x, axis, keepdims)
        super().__init__(shape, (x, *settings))
        self.width = x.size // max(self.size, 1)
        if self.size and not x.size and not x.is_constant():
            raise ValueError(f"{self} is not defined, since {x} is empty")

    def arranged(self, value: Any) -> Any:
        others = [k for k in range(np.ndim(value)) if k not in self.axes]
        return np.transpose(value, (*others, *self.axes))

    @cached_property
    def operand(self) -> Expression:  # type: ignore[override]
        x = self.args[0]
        in_order = self.size == 1 or self.axes == tuple(range(x.ndim - len(self.axes), x.ndim))
        return x if in_order else Select(x, self.arranged(x.positions))

    def spread(self, level: Expression) -> Expression:
        """`level`, of this atom's shape, repeated for each entry of the operand."""
        groups: Index = np.arange(self.size).repeat(self.width)
        return Select(level, groups.reshape(self.operand.shape))

    def pooled(self, multipliers: Vector) -> Vector:
        """The sum over each group."""
        return multipliers.reshape(self.size, self.width).sum(axis=1)

    def matches(self, other: Any) -> bool:
        return self.axes == other.axes and super().matches(other)

    @property
    def shown(self) -> Sequence[Any]:
        return with_axis(self.args, self.axis)
