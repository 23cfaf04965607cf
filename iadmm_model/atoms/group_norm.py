"""The penalty of the group LASSO."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from numbers import Integral
from typing import Any

import numpy as np

from iadmm_backends.core.arrays import Index
from iadmm_model.atoms.atom import constant
from iadmm_model.atoms.norm2 import Norm2
from iadmm_model.expressions.alignment import reordered
from iadmm_model.expressions.constants import Constant, as_expression
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import Labels, alignment
from iadmm_model.expressions.reductions import sum
from iadmm_model.expressions.selection import Select, meeting
from iadmm_model.expressions.sums import Alias


class GroupNorm(Alias):
    """Each of the `parts` is the numbers of the groups of one length, and their norms."""

    def __init__(self, x: Expression, parts: list[tuple[Index, Norm2]], weights: Expression):
        self.parts, self.count = parts, weights.size
        super().__init__("group_norm", (x,), sum([weights[k] @ norms for k, norms in parts] or 0.0))


def group_norm(x: Any, groups: Any, weights: Any = None) -> Expression:
    """The weighted sum of the Euclidean norms of groups of entries: the group lasso's penalty.

        sum over groups g of  weights[g] * norm2(x[g])

    Parameters
    ----------
    x : Expression or array_like
        A real vector.
    groups : int or sequence
        The common length of consecutive groups, a label for each entry, or a list of index arrays,
        which may overlap.
    weights : array_like or Parameter, optional
        One nonnegative number for each group, 1 by default. Labelled groups are in sorted order.

    Returns
    -------
    Expression
        A scalar. Convex and nonnegative. Increasing where `x >= 0`, and decreasing where `x <= 0`.

    Examples
    --------
    >>> print(im.group_norm([3, 4, -2], ["a", "a", "b"]).value)
    7.0
    >>> print(im.group_norm([3, 4, -2], [[0, 1], [1]], weights=[1, 10]).value)
    45.0
    """
    x = as_expression(x)
    if x.ndim != 1:
        raise ValueError(f"group_norm needs a vector, and {x} has shape {x.shape}")
    groups = list(groups) if isinstance(groups, Iterator) else groups
    members = _members(x, groups)
    weights = np.ones(len(members)) if weights is None else weights
    weights = constant(weights, "the weights of group_norm", scalar=False)
    if weights.shape != (len(members),):
        raise ValueError(f"group_norm has {len(members)} groups, and weights {weights.shape}")
    if isinstance(weights, Constant) and not weights.is_nonneg():
        raise ValueError("the weights of group_norm must be nonnegative")
    whole, weights = _by_labels(x, groups, weights)
    lengths = np.array([group.size for group in members])
    parts = []
    for length in np.unique(lengths[lengths > 0]):
        alike = np.flatnonzero(lengths == length)
        parts.append((alike, Norm2(Select(whole, np.array([members[k] for k in alike])), axis=1)))
    return GroupNorm(x, parts, weights)


def _by_labels(x: Expression, groups: Any, weights: Expression) -> tuple[Expression, Expression]:
    """Where `groups` names each entry's group, a Series of them meets `x`, and the weights go by
    those names."""
    if isinstance(groups, Integral) or not all(map(np.isscalar, groups)):
        return x, weights
    own = weights.labels[0] if weights.labels else None
    if own and own.index is not None:
        names = Labels(sys.modules["pandas"].Index(np.unique(list(groups))))
        if (places := alignment(names, own, "the groups and weights of group_norm")) is not None:
            weights = reordered(weights, 0, places, names)
    return meeting(x, groups), weights


def _members(x: Expression, groups: Any) -> list[Index]:
    if isinstance(groups, Integral):
        if int(groups) < 1 or x.size % int(groups):
            raise ValueError(f"the {x.size} entries of {x} do not form groups of {groups}")
        return list(x.positions.reshape(-1, int(groups)))
    groups = list(groups)
    if all(np.isscalar(label) for label in groups):
        if len(groups) != x.size:
            raise ValueError(f"{x} has {x.size} entries, and there are {len(groups)} labels")
        _, labels, counts = np.unique(groups, return_inverse=True, return_counts=True)
        return np.split(labels.argsort(kind="stable"), counts.cumsum()[:-1])
    try:
        keys = [group if isinstance(group, slice) else list(group) for group in groups]
        return [x.positions[key] for key in keys]
    except (IndexError, TypeError) as error:
        raise ValueError(f"a group of group_norm does not index {x}: {error}") from None
