"""What atoms from formulas and atoms from code share, and the check of either."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from iadmm_backends.functions.contract import check_oracle
from iadmm_backends.functions.oracle import Oracle
from iadmm_model.atoms.atom import Elementwise, Reduction
from iadmm_model.expressions.data import Shape, as_data, as_shape, dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.traits import NONNEG, UNKNOWN


class CustomAtom(ABC):
    """An atom from `prox_atom` or `symbolic_atom`. Call it on an expression, like any other.

    Attributes
    ----------
    name : str
        What it prints as.
    elementwise : bool
        Whether it acts on each entry, or gives one number for its whole argument.
    strong_convexity, smoothness : float
        A lower bound on the modulus, and an upper bound on the gradient's Lipschitz constant.

    Methods
    -------
    prox
        Its proximal operator.

    Examples
    --------
    >>> ramp = im.prox_atom(np.abs, lambda v, step: v - v.clip(-step, step), elementwise=True)
    >>> print(ramp([-3, 1]).value, ramp.prox([-3, 1], step=2))
    [3. 1.] [-1.  0.]
    """

    name: str
    elementwise: bool
    nonneg: bool
    strong_convexity: float
    smoothness: float
    has_jacobian = True

    @abstractmethod
    def oracle(self, groups: int, shape: Shape) -> Oracle:
        """The function of `groups` arguments of this shape, which is () if it is elementwise."""

    @abstractmethod
    def slope_on(self, sign: int) -> int:
        """The monotonicity on arguments of this sign."""

    def __call__(self, x: Any) -> Expression:
        return ByEntry(self, x) if self.elementwise else OfWhole(self, x)

    def prox(self, v: Any, step: float = 1.0) -> Any:
        """The minimiser of `f(p) + |p - v|^2 / (2 step)`, for an array `v` and a `step > 0`."""
        if not 0 < step < math.inf:
            raise ValueError(f"the step must be a positive number, not {step!r}")
        if not isinstance(v, np.ndarray) or v.dtype != float:
            v = dense(as_data(v))
        return self.oracle_for(v.shape).prox(v.ravel(), float(step)).reshape(v.shape)[()]

    def oracle_for(self, shape: Shape) -> Oracle:
        return self.oracle(math.prod(shape), ()) if self.elementwise else self.oracle(1, shape)

    def __repr__(self) -> str:
        return f"<atom {self.name}>"


class Applied:
    """A custom atom applied to an expression."""

    args: tuple[Expression, ...]
    group_shape: Shape

    def __init__(self, custom: CustomAtom, x: Any) -> None:
        self.custom, self.title = custom, custom.name
        self.own_sign = NONNEG if custom.nonneg else UNKNOWN
        super().__init__(x)  # type: ignore[call-arg]
        self.group_shape = () if custom.elementwise else self.args[0].shape

    def oracle(self, groups: int, *settings: Any) -> Oracle:
        return self.custom.oracle(groups, self.group_shape)

    def merge_key(self) -> tuple[Any, ...]:
        return self.custom, self.group_shape

    def monotonicity(self, k: int) -> int:
        return self.custom.slope_on(self.args[k].sign_bits)


class ByEntry(Applied, Elementwise):
    pass


class OfWhole(Applied, Reduction):
    pass


def checked_name(name: Any) -> str:
    if not isinstance(name, str) or not name:
        raise TypeError(f"the name of an atom must be a string that is not empty, not {name!r}")
    return name


def check_atom(atom: CustomAtom, shape: Any = 5, *, seed: int = 0) -> None:
    """Test a custom atom at random arguments. Passing is evidence, and not proof.

    The prox must minimise what it should and be firmly nonexpansive. The Jacobian, the moduli, the
    sign and the monotonicity must be as declared.

    Parameters
    ----------
    atom : CustomAtom
        From `prox_atom` or `symbolic_atom`.
    shape : int or tuple of int, default 5
        That of the arguments.
    seed : int, default 0
        Of the random numbers.

    Raises
    ------
    ValueError
        A test failed. The message shows the point.

    Examples
    --------
    >>> def shrink(v, step):
    ...     return v - v.clip(-step, step)
    >>> im.check_atom(im.prox_atom(np.abs, shrink, elementwise=True))
    >>> try:
    ...     im.check_atom(im.prox_atom(np.square, shrink, elementwise=True))
    ... except ValueError:
    ...     print("that is not the prox of a square")
    that is not the prox of a square
    """
    if not isinstance(atom, CustomAtom):
        raise TypeError(f"check_atom takes an atom from prox_atom or symbolic_atom, not {atom!r}")
    oracle = atom.oracle_for(as_shape(shape))
    if not oracle.size:
        raise ValueError(f"check_atom needs a shape with at least one entry, not {shape!r}")
    check_oracle(oracle, jacobian=atom.has_jacobian, seed=seed)
    _check_declarations(atom, oracle, np.random.default_rng(seed))


def _check_declarations(atom: CustomAtom, oracle: Oracle, rng: np.random.Generator) -> None:
    """The DCP rules trust these, so a false one gives a wrong model."""
    slope = atom.slope_on(UNKNOWN)
    direction, word = (-1.0, "increasing") if slope & NONNEG else (1.0, "decreasing")
    for scale in (0.1, 1.0, 10.0) * 8:
        p = oracle.prox(scale * rng.standard_normal(oracle.size), 1.0)
        other = p + direction * scale * rng.random(p.size) ** 4
        here, there = oracle.values(p), oracle.values(other)
        if atom.nonneg and here.min() < -1e-9:
            raise ValueError(f"{atom.name} is declared nonnegative, but is {here} at {p}")
        if slope and (there > here + 1e-9 * (1 + np.abs(here))).any():
            raise ValueError(
                f"{atom.name} is declared {word}, but is {here} at {p} and {there} at {other}"
            )
