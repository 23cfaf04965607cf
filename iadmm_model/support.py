"""Which entries or groups of a norm's argument a solution leaves non-zero."""

from __future__ import annotations

import sys
from collections.abc import Sequence
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Matrix, largest
from iadmm_model.atoms.abs import Abs
from iadmm_model.atoms.atom import Atom, Summed
from iadmm_model.atoms.group_norm import GroupNorm
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.atoms.norm_inf import NormInf
from iadmm_model.atoms.sorted_l1 import SortedL1
from iadmm_model.atoms.tv import TV
from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.data import dense
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import Axes, Labels
from iadmm_model.expressions.selection import Meeting
from iadmm_model.expressions.tables import as_pandas, flat_index
from iadmm_model.expressions.traversal import postorder, same
from iadmm_model.lowering.prox_side import ProxSide
from iadmm_model.lowering.terms import EPIGRAPH

_NORMS = (Abs, SortedL1, TV, Norm2, NormInf)
_NOISE = 1e-7  # of the largest entry: a multiplier at the edge of its kink lets so much through
_UNSURE = 1e-6  # the same for a norm that became linear constraints, and has no prox to ask


class Supports:
    """Of one solve. `nodes` are all those of the model."""

    def __init__(self, nodes: Sequence[Expression], sides: Sequence[ProxSide]) -> None:
        self._atoms = [node for node in nodes if isinstance(node, _NORMS)]
        self._operands = {
            _inner(term.atom): (side, term)
            for side in sides
            for batch in side.batches
            for term in batch.terms
        }
        self._present = set(self._atoms)

    def of(self, term: Any) -> Any:
        if not isinstance(term, Expression):
            raise TypeError(f"support needs a norm of the model, and got {term!r}")
        parts = _norms(term)
        if not parts or not all(isinstance(part, (*_NORMS, GroupNorm)) for part in parts):
            raise ValueError(f"support needs a norm or a sum of norms, and {term} is neither")
        masks = [self._mask(part) for part in parts]
        whole = masks[0] if len(masks) == 1 else np.concatenate([mask.ravel() for mask in masks])
        if not any(
            x.labels and not x.args and not isinstance(x, Constant) for x in postorder([term])
        ):
            return whole
        axes = list(map(_labels, parts))
        if not any(axes):
            return whole
        if len(masks) == 1:
            return as_pandas(whole, axes[0])
        keys = [
            (k, label)
            for k, (mask, own) in enumerate(zip(masks, axes, strict=True))
            for label in (flat_index(mask.shape, own) if mask.shape else [0])
        ]
        index = sys.modules["pandas"].MultiIndex.from_tuples(keys, names=["term", None])
        return as_pandas(whole, (Labels(index),))

    def _mask(self, norm: Expression) -> Any:
        if isinstance(norm, GroupNorm):
            mask = np.zeros(norm.count, bool)
            for groups, norms in norm.parts:
                mask[groups] = self._mask(norms)
            return mask
        atom = self._in_model(norm)
        rows, noise = self._operand(atom)
        if isinstance(atom, TV):
            return (np.abs(np.diff(rows)) > noise * largest(np.diff(rows))).ravel()
        moved = np.abs(rows) > noise * largest(rows)
        if isinstance(atom, Norm2 | NormInf):
            return moved.any(axis=1).reshape(atom.shape)
        return moved.reshape(atom.args[0].shape)

    def _in_model(self, norm: Expression) -> Atom:
        """The norm itself, or one that was written in the same way."""
        for atom in [norm] if norm in self._present else self._atoms:
            if isinstance(atom, Atom) and same(atom, norm):
                return atom
        raise ValueError(f"{norm} is not a term of this model")

    def _operand(self, atom: Atom) -> tuple[Matrix, float]:
        """One group a row, and the share of the largest entry that counts as zero."""
        if atom in self._operands:
            side, term = self._operands[atom]
            if (found := side.operand(term)) is not None:
                if term.role == EPIGRAPH:
                    found = found.reshape(term.atom.size, -1)[:, :-1]
                return found.reshape(atom.size, -1), 0.0 if side.is_exact(term) else _NOISE
        return dense(atom.operand.value).reshape(atom.size, -1), _UNSURE


def _labels(norm: Expression) -> Axes | None:
    """Those of its mask. A difference has the label of its later entry, as in pandas."""
    if isinstance(norm, GroupNorm):
        named = norm.parts[0][1].args[0].args[0] if norm.parts else None
        if not isinstance(named, Meeting):
            return None
        return (Labels(sys.modules["pandas"].Index(np.unique(named.entries))),)
    if isinstance(norm, Norm2 | NormInf):
        return norm.labels
    axes = norm.args[0].labels
    if isinstance(norm, TV) and axes and axes[0]:
        return (axes[0].take(np.arange(1, norm.width)),)
    return axes


def _inner(atom: Atom) -> Atom:
    return atom.inner if isinstance(atom, Summed) else atom


def _norms(term: Expression) -> list[Expression]:
    """The atoms under the term's sums and weights, in the order in which they were written."""
    found: dict[Expression, None] = {}
    waiting = [term]
    while waiting:
        node = waiting.pop()
        if isinstance(node, Atom | GroupNorm) and not isinstance(node, Summed):
            found[node] = None
        else:
            waiting += [arg for arg in reversed(node.args) if not arg.is_affine()]
    return list(found)
