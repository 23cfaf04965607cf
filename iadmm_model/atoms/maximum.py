"""The larger and the smaller of several expressions, by entry."""

from __future__ import annotations

from functools import cached_property, reduce
from typing import Any

import numpy as np

from iadmm_backends.functions.sum_largest import Max
from iadmm_model.atoms.atom import Atom, Reader, Terms
from iadmm_model.atoms.pos import Neg, Pos
from iadmm_model.atoms.quantile_loss import Pinball
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.products import Multiply, multiply
from iadmm_model.expressions.selection import broadcast_to, hstack, reshaped
from iadmm_model.expressions.sums import Alias, Sum, broadcast_shape, scale, unwrapped
from iadmm_model.expressions.traits import INCREASING, NONNEG, NONPOS
from iadmm_model.expressions.traversal import same


class Maximum(Atom):
    title, slope = "maximum", INCREASING
    is_polyhedral = True

    def __init__(self, args: list[Expression]) -> None:
        widest = args[0]
        for arg in args[1:]:
            widest = broadcast_to(widest, broadcast_shape(widest, arg))
        self.width = len(args)
        super().__init__(widest.shape, tuple(args))

    def oracle(self, groups: int, *settings: Any) -> Max:
        return Max(groups, self.width)

    @cached_property
    def operand(self) -> Expression:  # type: ignore[override]
        return hstack([reshaped(broadcast_to(a, self.shape), (self.size, 1)) for a in self.args])

    def compute(self, *values: Any) -> Any:
        return reduce(np.maximum, map(dense, values))

    def sign_from(self, *signs: int) -> int:
        return NONNEG * any(s & NONNEG for s in signs) + NONPOS * all(s & NONPOS for s in signs)

    def add_bound(self, model: Terms, level: Expression) -> Reader:
        terms = [model.inequality(arg - level) for arg in self.args]
        return lambda multipliers: sum(term(multipliers) for term in terms)


def maximum(first: Any, second: Any, *others: Any) -> Expression:
    """The largest of several arguments, entry by entry.

    Parameters
    ----------
    first, second, *others : Expression or array_like
        Real, of shapes that broadcast.

    Returns
    -------
    Expression
        Of the broadcast shape. Convex and increasing. It is nonnegative if any argument is, and
        nonpositive if all are.

    Examples
    --------
    >>> im.maximum([1, 5], 2).value
    array([2., 5.])
    """
    args = [as_expression(arg) for arg in (first, second, *others)]
    kinked = None if others else _kinked(*args)
    return Maximum(args) if kinked is None else Alias("maximum", args, kinked)


def minimum(first: Any, second: Any, *others: Any) -> Expression:
    """The smallest of several arguments, entry by entry.

    Parameters
    ----------
    first, second, *others : Expression or array_like
        Real, of shapes that broadcast.

    Returns
    -------
    Expression
        Of the broadcast shape. Concave and increasing. It is nonpositive if any argument is, and
        nonnegative if all are.

    Examples
    --------
    >>> im.minimum([1, 5], 2).value
    array([1., 2.])
    """
    args = [as_expression(arg) for arg in (first, second, *others)]
    flipped = [arg.with_data(-arg.compute()) if isinstance(arg, Constant) else -arg for arg in args]
    return Alias("minimum", args, -maximum(*flipped))


def _kinked(a: Expression, b: Expression) -> Expression | None:
    """The maximum as a function of one expression, where it has a kink at zero."""
    for x, other in ((a, b), (b, a)):
        if isinstance(other, Constant) and not other.shape and other.data == 0:
            return Pos(x) if x.is_convex() else None
    (first, u), (second, v) = unwrapped(a), unwrapped(b)
    if _is_reversed(u, v):
        second, v = -second, u
    if first * second < 0 and u.is_affine() and same(u, v):
        spread = abs(first - second)
        return scale(spread, Pinball(u, Constant(max(first, second) / spread)))
    (left, u), (right, v) = _weighted(a), _weighted(b)
    opposed = (left * right < 0).all() and np.isfinite(left * right).all()
    if opposed and u.is_affine() and u.shape == a.shape == b.shape and same(u, v):
        rising, falling = np.maximum(left, right), -np.minimum(left, right)
        return multiply(rising, Pos(u)) + multiply(falling, Neg(u))
    return None


def _is_reversed(u: Expression, v: Expression) -> bool:
    """Whether they are `a - b` and `b - a`."""
    are_differences = all(isinstance(x, Sum) and x.weights == (1.0, -1.0) for x in (u, v))
    return are_differences and all(map(same, u.args, v.args[::-1]))


def _weighted(x: Expression) -> tuple[Any, Expression]:
    """`x` as numbers, by entry, times an expression."""
    factor, node = unwrapped(x)
    if isinstance(node, Multiply):
        for weights, rest in (node.args, node.args[::-1]):
            if (
                isinstance(weights, Constant)
                and isinstance(weights.data, np.ndarray)
                and not node.labels
            ):
                return factor * weights.data, rest
    return np.array(factor), node
