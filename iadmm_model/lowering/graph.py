"""The graph of terms and variables, and its independent components."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from typing import TYPE_CHECKING, Any

import numpy as np

from iadmm_backends.driver.by_parts import are_many
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.lowering.cutting import Lowering
from iadmm_model.lowering.linear import are_equal
from iadmm_model.lowering.terms import QUADRATIC, Term

if TYPE_CHECKING:
    import networkx as nx

_TINY = 30  # variables and rows of a component that is not worth a solve of its own

Part = tuple[list[Term], list[Expression]]


def incidence(terms: Iterable[tuple[Any, Iterable[Expression]]]) -> nx.Graph:
    """The bipartite graph of `(term, its variables)` pairs.

    A node is the `id` of its `item`, since `==` on expressions makes a constraint. Its `kind` is
    "term" or "variable".
    """
    import networkx as nx

    graph = nx.Graph()
    for term, leaves in terms:
        graph.add_node(id(term), item=term, kind="term")
        for leaf in leaves:
            graph.add_node(id(leaf), item=leaf, kind="variable")
            graph.add_edge(id(term), id(leaf))
    return graph


def components(model: Lowering) -> list[Part]:
    """The terms and the unknowns of each part that can be solved alone. Tiny parts share one."""
    leaves = model.in_order(model.unknowns)
    supports = {term.form.leaves for term in model.terms}
    sizes = {leaf: leaf.size for leaf in leaves}
    whole = [(model.terms, leaves)]
    if len(leaves) == 1 or max(map(len, supports), default=0) == len(leaves):
        return whole
    for term in model.terms:
        for leaf in term.form.leaves if term.form.linear.rows is not None else ():
            sizes[leaf] += term.operand.size  # rows count towards one of their variables
            break
    if sum(sizes.values()) <= 2 * _TINY:
        return whole

    import networkx as nx

    graph = incidence((support, support) for support in supports)
    labels: dict[Expression, int] = {}
    for label, nodes in enumerate(nx.connected_components(graph), 1):
        data = [graph.nodes[node] for node in nodes]
        own = [node["item"] for node in data if node["kind"] == "variable"]
        if sum(sizes[leaf] for leaf in own) > _TINY and any(leaf.size for leaf in own):
            labels.update(dict.fromkeys(own, label))
    if not any(leaf.size for leaf in leaves if leaf not in labels):
        labels = {leaf: labels.get(leaf) or next(iter(labels.values())) for leaf in leaves}
    parts: dict[int, Part] = {}
    for leaf in leaves:
        parts.setdefault(labels.get(leaf, 0), ([], []))[1].append(leaf)
    for term in model.terms:
        parts[labels.get(next(iter(term.form.leaves), leaves[0]), 0)][0].append(term)
    return _batched(list(parts.values()), model)


def _batched(parts: list[Part], model: Lowering) -> list[Part]:
    """Many parts with one matrix are one component, which the back end solves as a batch."""
    kinds: dict[Hashable, list[Part]] = {}
    for terms, leaves in parts if are_many(len(parts), model.forms.width) else ():
        sizes = tuple(leaf.size for leaf in leaves)
        shape = tuple((t.role, t.operand.size, len(t.form.linear.blocks)) for t in terms)
        kinds.setdefault((sizes, shape), []).append((terms, leaves))
    for like in kinds.values():
        terms = [term for own, _ in like for term in own]
        leaves = [leaf for _, own in like for leaf in own]
        is_large = are_many(len(like), sum(leaf.size for leaf in leaves))
        is_plain = not any(x.discrete for x in leaves if isinstance(x, Variable))
        is_plain &= all(term.role != QUADRATIC for term in like[0][0])
        if is_large and is_plain and _share_matrices(like):
            gone = {id(part[0]) for part in like}
            parts = [part for part in parts if id(part[0]) not in gone]
            parts.append((terms, model.in_order(leaves)))
    return parts


def _share_matrices(parts: list[Part]) -> bool:
    first = [term.form.linear for term in parts[0][0]]
    return all(
        np.array_equal(term.form.linear.values, linear.values)
        and all(
            are_equal(a[2], b[2])
            for a, b in zip(term.form.linear.blocks, linear.blocks, strict=True)
        )
        for terms, _ in parts[1:]
        for term, linear in zip(terms, first, strict=True)
    )
