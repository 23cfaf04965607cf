"""The iterates of a problem in two unknowns, over its level curves and its feasible set."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from iadmm_model.atoms.soc import SOC
from iadmm_model.expressions.comparisons import Comparison, Equality
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.labels import entry_text
from iadmm_model.expressions.traversal import evaluate, postorder
from iadmm_model.plot.runs import history_of
from iadmm_model.plot.style import BLUE, GREY, ORANGE, PURPLE, RED, axes, literal
from iadmm_model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GRID = 48


def iterates(problem: Problem, ax: Axes | None = None) -> Axes:
    """Draw the path of a solve in two unknowns, over the level curves and the feasible set.

    Parameters
    ----------
    problem : Problem
        A solved problem, whose variables have two entries in all.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import plot
    >>> x = im.Variable(2, name="x")
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + 2 * x[1] >= 2])
    >>> _ = problem.solve(finish=False)
    >>> plot.iterates(problem).get_xlabel()
    'x[0]'
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"expected a solved problem, not {type(problem).__name__}")
    variables = problem.variables()
    if (size := sum(x.size for x in variables)) != 2:
        raise ValueError(f"iterates draws problems in two unknowns, and this one has {size}")
    steps: list[Any] = [step for step in history_of(problem) if step.x is not None]
    if not steps:
        raise ValueError("the history kept no iterates, since the problem has too many rows")
    path = np.array([np.concatenate([np.ravel(s.value(x)) for x in variables]) for s in steps])
    low, high = path.min(axis=0), path.max(axis=0)
    margin = 0.3 * ((high - low).max() or 1.0) + 0.15 * np.abs(path[-1]).max()
    first, second = np.linspace(low - margin, high + margin, _GRID).T

    def on_grid(expression: Expression) -> Any:
        """One layer for each entry."""
        nodes, layers = postorder([expression]), []
        for point in np.stack(np.meshgrid(first, second), axis=-1).reshape(-1, 2):
            parts = zip(variables, np.split(point, [variables[0].size]), strict=False)
            layers.append(np.ravel(evaluate(nodes, {x: v.reshape(x.shape) for x, v in parts})))
        return np.transpose(layers).reshape(-1, _GRID, _GRID)

    ax = axes(ax)
    objective = np.ma.masked_invalid(on_grid(problem.objective.expr)[0])
    if objective.count() and np.ptp(objective.compressed()):
        levels = np.unique(np.quantile(objective.compressed(), np.linspace(0.02, 0.98, 10)))
        ax.contour(first, second, objective, levels, colors=GREY, linewidths=0.6, linestyles="-")
        ax.plot([], [], color=GREY, lw=0.6, label="level curves")
    excess = [np.nan_to_num(on_grid(e), nan=1.0, posinf=1.0) for e in _at_most_zero(problem)]
    excess += [2.0 * np.ma.getmaskarray(objective)[None] - 1] * bool(np.ma.is_masked(objective))
    # Each constraint is drawn alone, which keeps the corners between them sharp.
    layers = [layer for group in excess for layer in group if layer.max() > 0]
    for layer in layers if len(layers) <= 50 else [np.max(layers, axis=0)]:
        ax.contourf(first, second, layer, [0, np.inf], colors=["0.88"])
    if layers:
        ax.fill([], [], color="0.88", label="infeasible")
    equalities = [on_grid(c.expr) for c in problem.constraints if isinstance(c, Equality)]
    for layer in (layer for group in equalities for layer in group):
        ax.contour(first, second, layer, [0], colors=PURPLE)
    if equalities:
        ax.plot([], [], color=PURPLE, label="equality")

    ax.plot(*path.T, color=BLUE, lw=1)
    for kind, colour, label in (("iadmm", BLUE, "IADMM steps"), ("newton", ORANGE, "Newton steps")):
        if own := [k for k, step in enumerate(steps) if step.kind == kind]:
            ax.plot(*path[own].T, "o", color=colour, ms=4, label=label)
    ax.plot(*path[0], "s", color=BLUE, mfc="white", ms=8, label="first step")
    ax.plot(*path[-1], "*", color=RED, ms=14, label="last step")
    names = [
        f"{x}{entry_text(x.shape, x.labels, k)}" if x.size > 1 or x.labels else str(x)
        for x in variables
        for k in range(x.size)
    ]
    ax.set(xlabel=literal(names[0]), ylabel=literal(names[1]))
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1))
    return ax


def _at_most_zero(problem: Problem) -> Iterator[Expression]:
    for constraint in problem.constraints:
        if isinstance(constraint, SOC):
            yield constraint.lengths - constraint.args[0]
        elif isinstance(constraint, Comparison) and not isinstance(constraint, Equality):
            yield constraint.expr
    for x in problem.variables():
        lower, upper = x.bounds
        yield from [-x] * x.is_nonneg() + [x] * x.is_nonpos()
        yield from [] if lower is None else [lower - x]
        yield from [] if upper is None else [x - upper]
