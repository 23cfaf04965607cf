"""An elementwise atom of a kinked one, as in `square(pos(e))` or `pos(abs(e) - width)`.

In the objective the pair is one function with a prox of its own, which saves a variable an entry.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from iadmm_backends.functions.after_kink import AfterKink
from iadmm_model.atoms.atom import Atom, Elementwise, Terms
from iadmm_model.atoms.kinked import Kinked
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.selection import broadcast_to
from iadmm_model.expressions.sums import Sum, scale, unwrapped

_MOST_LAYERS = 3
_FEWEST_ENTRIES = 30  # shorter terms come from loops, and merge better as constraints


class Fused(Elementwise):
    """`outer` at `factor * inner + shift`. By the DCP rules, it rises with `inner`."""

    title = "fused"

    def __init__(self, outer: Elementwise, factor: float, inner: Kinked, shift: Expression) -> None:
        self.outer, self.factor, self.inner = outer, factor, inner
        self.own_curvature = outer.own_curvature
        super().__init__(inner.operand, shift, *inner.settings, *outer.settings)

    def merge_key(self) -> tuple[Any, ...]:
        return *super().merge_key(), self.outer.merge_key(), self.factor, self.inner.merge_key()

    def oracle(self, groups: int, *settings: Any) -> AfterKink:
        shift, count = settings[0], 1 + len(self.inner.settings)
        shift = np.resize(shift, groups) if shift.ndim else float(shift)
        outer = self.outer.oracle(groups, *settings[count:]).transformed(1.0, self.factor, shift)
        kink = self.inner.oracle(1, *settings[1:count])
        return AfterKink(outer, kink.left.item(), kink.right.item())


def fused(atom: Atom, model: Terms) -> Atom:
    """A term of the objective, with the kinked atoms straight inside it taken in."""
    if not isinstance(atom, Elementwise):
        return atom
    for _ in range(_MOST_LAYERS if atom.size >= _FEWEST_ENTRIES else 0):
        parts = None if atom.operand.is_affine() else _around_kink(atom.operand)
        if parts is None or not (
            model.is_finite(atom.operand) and model.is_finite(parts[1].operand)
        ):
            break
        settings = [dense(model.value(setting)) for setting in atom.settings]
        if not all(np.isfinite(s).all() for s in settings) or atom.oracle(1, *settings).domain():
            break
        atom = Fused(atom, *parts)
    return atom


def _around_kink(x: Expression) -> tuple[float, Kinked, Expression] | None:
    """`x` as a number times a kinked atom of its shape, plus a constant."""
    factor, node = unwrapped(x)
    shift: Expression = Constant(0.0)
    if isinstance(node, Sum) and any(arg.is_constant() for arg in node.args):
        k = int(node.args[1].is_constant())
        shift, weight = node.args[k], factor * node.weights[k]
        if type(shift) is Constant and not shift.shape:  # like terms then merge
            shift = Constant(weight * shift.data)
        else:
            shift = scale(weight, broadcast_to(shift, x.shape))
        inside, rest = unwrapped(node.args[1 - k])
        factor, node = factor * node.weights[1 - k] * inside, rest
    if isinstance(node, Kinked) and node.shape == x.shape and 0 < abs(factor) < np.inf:
        return factor, node, shift
    return None
