"""Atoms from a user's own value and prox."""

from __future__ import annotations

import math
from collections.abc import Callable
from numbers import Real
from typing import Any

from iadmm_model.custom.atom import CustomAtom, checked_name
from iadmm_model.custom.user_oracles import UserCode, UserOracle
from iadmm_model.expressions.data import Shape
from iadmm_model.expressions.traits import DECREASING, INCREASING, UNKNOWN

_SLOPES = {None: UNKNOWN, "increasing": INCREASING, "decreasing": DECREASING}


class ProxAtom(CustomAtom):
    def __init__(self, code: UserCode, slope: int) -> None:
        self.code, self.slope = code, slope
        self.name, self.elementwise, self.nonneg = code.name, code.elementwise, code.nonneg
        self.strong_convexity, self.smoothness = code.strong_convexity, code.smoothness
        self.has_jacobian = code.jacobian is not None

    def oracle(self, groups: int, shape: Shape) -> UserOracle:
        return UserOracle(self.code, groups, shape)

    def slope_on(self, sign: int) -> int:
        return self.slope


def prox_atom(
    value: Callable[..., Any] | None,
    prox: Callable[..., Any],
    *,
    name: str = "custom",
    elementwise: bool = False,
    jacobian: Callable[..., Any] | None = None,
    strong_convexity: float = 0.0,
    smoothness: float = math.inf,
    nonneg: bool = False,
    monotone: str | None = None,
) -> CustomAtom:
    """Make an atom from the value and the prox of a closed convex function.

    Parameters
    ----------
    value : callable or None
        `value(v)` is one number, and +inf outside the domain. None stands for the indicator of the
        set that `prox` projects on.
    prox : callable
        `prox(v, step)` is the `p` that minimises `value(p) + |p - v|^2 / (2 step)`.
    name : str, default "custom"
        What the atom prints as.
    elementwise : bool, default False
        The function acts on each entry. Then `v` and `step` are vectors of any length, and `value`
        returns a vector too.
    jacobian : callable, optional
        `jacobian(v, step)` is the derivative of the prox: a number, a diagonal in the shape of `v`,
        or `(diagonal, weight, u)` for `diag(diagonal) + weight * u u'`. Without it, Newton steps
        use an estimate.
    strong_convexity : float, default 0
        A true lower bound on the modulus.
    smoothness : float, default inf
        A true upper bound on the Lipschitz constant of the gradient.
    nonneg : bool, default False
        The DCP rules may assume that it is nonnegative.
    monotone : {"increasing", "decreasing"}, optional
        The DCP rules may assume that it is so.

    Returns
    -------
    CustomAtom
        Test it with `check_atom`.

    Examples
    --------
    >>> ball = im.prox_atom(None, lambda v, step: v / max(1, np.linalg.norm(v)), name="ball")
    >>> x = im.Variable(2)
    >>> _ = im.Problem(im.Minimize(im.sum_squares(x - [3, 4]) + ball(x))).solve()
    >>> x.value.round(2)
    array([0.6, 0.8])
    """
    for role, function in (("value", value), ("prox", prox), ("jacobian", jacobian)):
        if not callable(function) and (function is not None or role == "prox"):
            raise TypeError(f"{role} must be a function, not {function!r}")
    if not (isinstance(strong_convexity, Real) and 0 <= strong_convexity < math.inf):
        raise ValueError(f"strong_convexity must be finite and >= 0, not {strong_convexity!r}")
    if not (isinstance(smoothness, Real) and smoothness >= strong_convexity):
        raise ValueError(f"smoothness must be at least strong_convexity, not {smoothness!r}")
    if monotone not in tuple(_SLOPES):
        raise ValueError(f"monotone must be one of {tuple(_SLOPES)}, not {monotone!r}")
    code = UserCode(
        checked_name(name),
        value,
        prox,
        jacobian,
        bool(elementwise),
        float(strong_convexity),
        float(smoothness),
        bool(nonneg) or value is None,
    )
    return ProxAtom(code, _SLOPES[monotone])
