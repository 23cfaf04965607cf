"""The graph of a model's terms and variables, coloured by block."""

from __future__ import annotations

import textwrap
from typing import TYPE_CHECKING, Any

from iadmm_model import compatibility
from iadmm_model.explanation.facts import Entry, Facts, largest_first
from iadmm_model.explanation.text import plain
from iadmm_model.expressions.expression import Expression
from iadmm_model.plot.style import BLUE, GREY, ORANGE, axes, literal
from iadmm_model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_NODES = 7  # in a column
_MOST_PARTS = 4

Node = tuple[str, set[Expression]]
"""A label, and the unknowns that it stands for or touches."""


def graph(problem: Problem, ax: Axes | None = None, **keywords: Any) -> Axes:
    """Draw the terms of `f` and `g`, with an edge to each of their variables. Nothing is solved.

    Parameters
    ----------
    problem : Problem
        The model to draw.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    **keywords : optional
        Those of `Problem.solve` that set the method.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import plot
    >>> x = im.Variable(2)
    >>> plot.graph(im.Problem(im.Minimize(im.sum_squares(x) + im.norm1(x[0] - x[1])))).get_title()
    'IADMM on the primal'
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a problem, not {type(problem).__name__}")
    model, options = problem._lowered(), compatibility.options_from(keywords, False)
    parts = [Facts(model, options, k) for k in largest_first(model)[:_MOST_PARTS]]
    unknowns = _fewer(
        [(_variable(facts, x), {x}) for facts in parts for x in facts.unknowns], "variables"
    )
    ax = axes(ax)
    heights = _heights(unknowns)
    _draw(ax, unknowns, 0.0, "center", GREY)
    for block, side, colour in (("f", -1.0, BLUE), ("g", 1.0, ORANGE)):
        terms = _terms([e for facts in parts for e in facts.entries if e.block == block])
        for (_, touched), height in zip(terms, _heights(terms), strict=True):
            for (_, own), other in zip(unknowns, heights, strict=True):
                if touched & own:
                    ax.plot([0.4 * side, 0.0], [height, other], color=colour, lw=1.5)
        _draw(ax, terms, 0.4 * side, "left" if side > 0 else "right", colour)
        conjugated = ", conjugated" if all(facts.is_dual for facts in parts) else ""
        ax.text(0.68 * side, 1.03, f"block {block}{conjugated}", ha="center", weight="bold")
    ax.text(0.0, 1.03, "variables", ha="center", weight="bold")
    title = "; ".join(dict.fromkeys(f"{f.plan.method} on the {f.plan.route}" for f in parts))
    if len(parts) < len(model.components):
        title += f" (the largest {len(parts)} of {len(model.components)} independent parts)"
    ax.set(xlim=(-1.15, 1.15), ylim=(0, 1.12), title=title)
    ax.set_axis_off()
    return ax


def _variable(facts: Facts, x: Expression) -> str:
    name = plain(x) if facts.model.is_declared(x) else f"for {getattr(x, 'title', 'a copy')}"
    axes = zip(x.shape, x.labels or (None,) * x.ndim, strict=True)
    sizes = [
        f"{plain(own.name)}: {n}" if own and own.name is not None else str(n) for n, own in axes
    ]
    return f"{name} ({' x '.join(sizes) or 'scalar'})"


def _terms(entries: list[Entry]) -> list[Node]:
    """One node for each term as it was written or, if those are many, for each kind."""
    is_many = len({id(entry.written) for entry in entries}) > _MOST_NODES
    groups: dict[Any, list[Entry]] = {}
    for entry in entries:
        groups.setdefault(entry.record.oracle if is_many else id(entry.written), []).append(entry)
    nodes = []
    for group in groups.values():
        more = len({id(entry.written) for entry in group}) - 1
        label = textwrap.shorten(group[0].text, 45, placeholder=" ...") if more else group[0].text
        touched = {x for entry in group for x in entry.record.variables}
        nodes.append((label + f" and {more:,} more" * bool(more), touched))
    return _fewer(nodes, "kinds of term")


def _fewer(nodes: list[Node], what: str) -> list[Node]:
    if len(nodes) <= _MOST_NODES:
        return nodes
    rest = nodes[_MOST_NODES - 1 :]
    merged = set().union(*(touched for _, touched in rest))
    return [*nodes[: _MOST_NODES - 1], (f"{len(rest):,} more {what}", merged)]


def _heights(nodes: list[Node]) -> list[float]:
    return [1 - (k + 0.5) / len(nodes) for k in range(len(nodes))]


def _draw(ax: Axes, nodes: list[Node], position: float, align: str, colour: str) -> None:
    box = {"boxstyle": "round,pad=0.4", "facecolor": "white", "edgecolor": colour, "lw": 2}
    for (label, _), height in zip(nodes, _heights(nodes), strict=True):
        text = textwrap.fill(
            label, 16 if align == "center" else 26, max_lines=3, placeholder=" ..."
        )
        ax.text(position, height, literal(text), ha=align, va="center", size=9, bbox=box)
