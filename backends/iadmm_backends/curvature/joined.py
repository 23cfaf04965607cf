"""Curvatures of any kinds on disjoint entries of one vector."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from iadmm_backends.core.arrays import Index, Matrix, PerEntry, Vector, pick
from iadmm_backends.curvature.curvature import NO_BORDER, Bordered, Curvature, RowWeights
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured
from iadmm_backends.operators.operator import Operator

Part = tuple[Index | slice, Curvature]
"""The entries of a curvature, in its own order, and the curvature."""


def joined(diagonal: Vector, parts: Sequence[Part]) -> Curvature:
    """`diag(diagonal)`, with the parts in place of it on their entries. It takes the array over."""
    if len(parts) == 1 and isinstance(parts[0][0], slice) and parts[0][1].size == diagonal.size:
        return parts[0][1]
    simple = [(index, part) for index, part in parts if isinstance(part, Structured)]
    for index, part in simple:
        diagonal[index] = part.diagonal
    others = [(index, part) for index, part in parts if not isinstance(part, Structured)]
    for index, _ in others:
        diagonal[index] = 0.0
    if all(part.is_diagonal for _, part in simple):
        rest = Structured(diagonal)
    else:
        everything = np.arange(diagonal.size)
        plus = LowRank.joined([(everything[index], part.plus) for index, part in simple])
        minus = LowRank.joined([(everything[index], part.minus) for index, part in simple])
        rest = Structured(diagonal, plus, minus)
    return Joined(rest, others) if others else rest


def stacked(parts: Sequence[Curvature]) -> Curvature:
    """The parts, each on the entries after those of the one before."""
    if len(parts) == 1:
        return parts[0]
    placed, size = [], 0
    for part in parts:
        placed.append((slice(size, size + part.size), part))
        size += part.size
    return joined(np.empty(size), placed)


def less(whole: Curvature, low_rank: LowRank) -> Curvature:
    """`whole - low_rank`, for a result of `joined`. The vectors may cross its parts."""
    H = whole.rest if isinstance(whole, Joined) else whole
    assert isinstance(H, Structured)
    everything = np.arange(H.size)
    minus = LowRank.joined([(everything, H.minus), (everything, low_rank)]) if H.minus else low_rank
    H = Structured(H.diagonal, H.plus, minus)
    return Joined(H, whole.parts) if isinstance(whole, Joined) else H


class Joined(Curvature):
    """A sum. `rest` spans the vector, and its `diagonal` is zero on the entries of the `parts`."""

    def __init__(self, rest: Structured, parts: Sequence[Part]) -> None:
        self.rest, self.parts, self.size = rest, parts, rest.size

    def apply(self, v: Vector) -> Vector:
        result = self.rest.apply(v)
        for index, part in self.parts:
            result[index] += part.apply(v[index])
        return result

    def diagonal_entries(self) -> Vector:
        result = self.rest.diagonal.copy()
        for sign, low_rank in self.rest.low_rank()[1]:
            result += sign * low_rank.diagonal_entries(self.size)
        for index, part in self.parts:
            result[index] += part.diagonal_entries()
        return np.maximum(result, 0.0)

    def _each(self, rest: Structured, change: Callable[..., Curvature]) -> Joined:
        for index, _ in self.parts:
            rest.diagonal[index] = 0.0
        return Joined(rest, [(index, change(index, part)) for index, part in self.parts])

    def times(self, factor: PerEntry) -> Joined:
        return self._each(self.rest.times(factor), lambda i, part: part.times(pick(factor, i)))

    def shifted(self, amount: PerEntry) -> Joined:
        return self._each(self.rest.shifted(amount), lambda i, part: part.shifted(pick(amount, i)))

    def complement(self) -> Joined:
        return self._each(self.rest.complement(), lambda _, part: part.complement())

    def explicit_inverse(self) -> Joined:
        with np.errstate(divide="ignore"):
            rest = self.rest.explicit_inverse()
        return self._each(rest, lambda _, part: part.explicit_inverse())

    def normal(self, A: Operator) -> Matrix:
        M = self.rest.normal(A)
        for index, part in self.parts:
            M += part.normal_on(A, np.arange(self.size)[index])
        return M

    def bordered(self) -> Bordered:
        return self._placed(self.rest.bordered(), [part.bordered() for _, part in self.parts])

    def as_rows(self) -> RowWeights:
        rest, forms = self.rest.as_rows(), [part.as_rows() for _, part in self.parts]
        everything = np.arange(self.size)
        added = [(everything, rest.added)]
        for (index, _), form in zip(self.parts, forms, strict=True):
            rest.root[index] = form.root
            added.append((everything[index], form.added))
        inverse = self._placed(rest.inverse, [form.inverse for form in forms])
        return RowWeights(rest.root, inverse, LowRank.joined(added), needs_refinement=True)

    def _placed(self, rest: Bordered, forms: list[Bordered]) -> Bordered:
        diagonal, border, above = rest.diagonal.copy(), rest.border, list(rest.above)
        for (index, _), form in zip(self.parts, forms, strict=True):
            diagonal[index] = form.diagonal
            if isinstance(index, slice) and form.border is NO_BORDER:
                above += [(i + index.start, j + index.start, values) for i, j, values in form.above]
                continue
            extra = self.size + border.size + np.arange(form.border.size)
            places = np.concatenate((np.arange(self.size)[index], extra))
            for i, j, values in form.above:
                i, j = places[i], places[j]
                above.append((np.minimum(i, j), np.maximum(i, j), values))
            border = np.concatenate((border, form.border))
        return Bordered(diagonal, border, above)
