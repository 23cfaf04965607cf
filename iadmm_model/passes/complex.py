"""Complex expressions as pairs of real ones, in the real vectors that variables store.

Lowering asks for a node only when it meets one, so a real model pays nothing. The way back is
`Stored.save` for values, and `joined` for the duals of equalities.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np

from iadmm_model.expressions.complex import Conj, Part, imag, real
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Leaf, Stored, Variable
from iadmm_model.expressions.products import Product
from iadmm_model.expressions.selection import Scatter, broadcast_to
from iadmm_model.expressions.sums import Sum, scale
from iadmm_model.expressions.traversal import postorder

Parts = tuple[Expression | None, Expression | None]
"""The real and the imaginary part. None is zero."""


class Splitter:
    """Splits each node once, however many terms share it. `stored` takes the place of what some
    variables store themselves."""

    def __init__(self, stored: Iterable[Stored] = ()) -> None:
        self._stored = {x.whole: x for x in stored}
        self._parts: dict[Expression, Parts] = {
            x.whole: _of_stored(x) for x in self._stored.values()
        }

    def written_out(self, node: Expression) -> Expression:
        """What a node that `is_shorthand` stands for."""
        if isinstance(node, Variable):
            return _or_zeros(_of_stored(self._stored.get(node, node.stored))[0], node)
        assert isinstance(node, Part)
        parts = [_or_zeros(part, node) for part in self.parts(node.args[0])]
        part, other = parts if node.title == "real" else parts[::-1]
        return part + 0.0 * other if part.is_constant() else part  # its variables still need values

    def parts(self, root: Expression) -> Parts:
        done = self._parts
        for node in postorder([root], lambda x: x in done or x.is_real() or x.is_constant()):
            done[node] = _of_node(node, [self._known(arg) for arg in node.args])
        return self._known(root)

    def _known(self, node: Expression) -> Parts:
        if node not in self._parts:
            self._parts[node] = (node, None) if node.is_real() else _of_constant(node)
        return self._parts[node]


def joined(pair: Any) -> Any:
    """The complex vector whose two parts lie end to end."""
    first, second = np.reshape(pair, (2, -1))
    return first + 1j * second


def _or_zeros(part: Expression | None, like: Expression) -> Expression:
    return Constant(np.zeros(like.shape)) if part is None else part


def _of_constant(node: Expression) -> Parts:
    first = real(node)
    is_imaginary = isinstance(first, Constant) and first.is_zero()
    is_imaginary |= isinstance(node, Leaf) and node.layout is not None and not node.layout.real
    return None if is_imaginary else first, imag(node)


def _of_stored(x: Stored) -> Parts:
    first, second = (p and Scatter(x, x.whole.shape, p) for p in (x.map.real, x.map.imag))
    return first, second


def _of_node(node: Expression, args: list[Parts]) -> Parts:
    if isinstance(node, Variable):
        return _of_stored(node.stored)
    if isinstance(node, Conj):
        return args[0][0], _sum(node, (-1.0, args[0][1]))
    if isinstance(node, Product):
        ac, ad, bc, bd = (
            None if left is None or right is None else type(node)(node.shape, left, right)
            for left in args[0]
            for right in args[1]
        )
        return _sum(node, (1.0, ac), (-1.0, bd)), _sum(node, (1.0, ad), (1.0, bc))
    first, second = (_linear(node, [parts[k] for parts in args]) for k in range(2))
    return first, second


def _linear(node: Expression, args: list[Expression | None]) -> Expression | None:
    """An operation with real coefficients acts on each part alone."""
    if all(arg is None for arg in args):
        return None
    if isinstance(node, Sum):
        return _sum(node, *zip(node.weights, args, strict=True))
    return node.rebuilt(tuple(map(_or_zeros, args, node.args)))


def _sum(like: Expression, *terms: tuple[float, Expression | None]) -> Expression | None:
    kept = [x if weight == 1 else scale(weight, x) for weight, x in terms if x is not None]
    if len(kept) == 2:
        return Sum(like.shape, tuple(kept), (1.0, 1.0))
    return broadcast_to(kept[0], like.shape) if kept else None
