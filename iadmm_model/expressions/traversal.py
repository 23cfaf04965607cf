"""Walks over expressions. None recurses, and each visits a shared node once."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any, TypeVar

import numpy as np

Node = TypeVar("Node")
"""Anything with `args`: one of our expressions, or one of CVXPY's."""


def postorder(roots: Iterable[Node], skip: Callable[[Node], bool] | None = None) -> list[Node]:
    """Each node after its arguments, leaving out what lies only under a node to `skip`."""
    order: list[Node] = []
    seen: set[Node] = set()
    stack: list[Any] = list(roots)[::-1]
    while stack:
        node = stack.pop()
        if node is None:  # all arguments of the node below this marker are done
            order.append(stack.pop())
        elif node not in seen:
            seen.add(node)
            if not (skip and skip(node)):
                stack += (node, None, *node.args[::-1])
    return order


def evaluate(nodes: list[Any], given: Mapping[Any, Any] | None = None) -> Any:
    """The value of the last of `nodes`, a postorder; None if a leaf has none, here or `given`."""
    values: dict[Any, Any] = {}
    with np.errstate(all="ignore"):
        for node in nodes:
            if given and node in given:
                value = given[node]
            else:
                value = node.compute(*[values[arg] for arg in node.args])
            if value is None:
                return None
            values[node] = value
    return value


def same(left: Any, right: Any) -> bool:
    """Whether two expressions are the same operations on the same variables and data."""
    pairs, seen = [(left, right)], set()
    while pairs:
        a, b = pairs.pop()
        if a is not b and (key := (id(a), id(b))) not in seen:
            seen.add(key)
            alike = type(a) is type(b) and a.shape == b.shape and len(a.args) == len(b.args)
            if not (alike and a.matches(b)):
                return False
            pairs += zip(a.args, b.args, strict=True)
    return True


def substituted(root: Any, values: Mapping[Any, Any]) -> Any:
    """`root` with expressions in place of some leaves. A value may hold earlier such leaves."""
    done: dict[Any, Any] = {}
    for leaf, value in (*values.items(), (root, root)):
        for node in postorder([value], done.__contains__):
            args = tuple(done[arg] for arg in node.args)
            is_same = all(new is old for new, old in zip(args, node.args, strict=True))
            done[node] = node if is_same else node.rebuilt(args)
        done[leaf] = done[value]
    return done[root]
