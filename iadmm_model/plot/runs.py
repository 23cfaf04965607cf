"""Pictures of the history of a solve."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.results import Step
from iadmm_model.plot.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEASURES = {
    "residual": "larger of the two relative residuals",
    "primal_residual": "relative primal residual",
    "dual_residual": "relative dual residual",
    "gap": "relative duality gap",
    "objective": "objective",
    "beta": r"penalty $\beta$",
}
_EVENTS = {
    "outer": ("PPPM outer step", PURPLE, "^"),
    "restart": ("restart", RED, "D"),
    "extrapolation": ("extrapolation", GREY, "."),
    "start": ("new run of IADMM", GREY, "s"),
}


def residuals(run: Any, ax: Axes | None = None) -> Axes:
    """Draw the primal and dual residuals by step, and the gap where it was measured.

    Parameters
    ----------
    run : Problem, SolverStats or list of Step
        A solved problem, its `solver_stats`, or a history.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import plot
    >>> x = im.Variable(2)
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + 2 * x[1] >= 2])
    >>> _ = problem.solve(finish=False)
    >>> plot.residuals(problem).get_ylabel()
    'relative error'
    """
    steps, ax = history_of(run), axes(ax)
    k, dots = _column(steps, "iteration"), "." if len(steps) < 40 else ""
    for name, colour in (("primal_residual", BLUE), ("dual_residual", ORANGE)):
        ax.plot(k, _positive(steps, name), color=colour, marker=dots, label=name.replace("_", " "))
    ax.plot(k, _positive(steps, "gap"), "o", color=GREEN, ms=4, label="duality gap, where tested")
    _shade_finish(ax, steps)
    return _by_step(ax, "relative error")


def penalty(run: Any, ax: Axes | None = None) -> Axes:
    """Draw the penalty in its interval, with restarts, PPPM's outer steps and the finish.

    Parameters
    ----------
    run : Problem, SolverStats or list of Step
        A solved problem, its `solver_stats`, or a history.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import plot
    >>> x = im.Variable(2)
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + 2 * x[1] >= 2])
    >>> _ = problem.solve(finish=False)
    >>> plot.penalty(problem).get_xlabel()
    'step'
    """
    steps, ax = history_of(run), axes(ax)
    k, beta = _column(steps, "iteration"), _column(steps, "beta")
    low, high = _column(steps, "interval").T
    edges = (k[:, None] + [-0.5, 0.5]).ravel()
    band = {"color": BLUE, "alpha": 0.2, "lw": 0, "label": "allowed interval"}
    ax.fill_between(edges, low.repeat(2), high.repeat(2), **band)  # type: ignore[arg-type]
    ax.plot(edges, beta.repeat(2), color=BLUE, label=r"penalty $\beta$")
    for event, (label, colour, marker) in _EVENTS.items():
        if at := [i for i, step in enumerate(steps) if i and step.event == event]:
            ax.plot(k[at], beta[at], marker, color=colour, ms=5, label=label)
    _shade_finish(ax, steps)
    _by_step(ax, _MEASURES["beta"])
    if not np.fmax.reduce(beta) > 10 * np.fmin.reduce(beta):
        ax.set_yscale("linear")  # a logarithmic axis would have one tick
    return ax


def compare(
    runs: Mapping[str, Any],
    ax: Axes | None = None,
    *,
    measure: str = "residual",
    against: str = "iteration",
) -> Axes:
    """Draw one line for each of several runs.

    Parameters
    ----------
    runs : dict
        From each label to a solved problem, its `solver_stats`, or a history.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    measure : str, default "residual"
        "primal_residual", "dual_residual", "residual" for the larger of those, "gap", "objective"
        or "beta".
    against : {"iteration", "seconds"}, default "iteration"
        The horizontal axis.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import plot
    >>> x, runs = im.Variable(2), {}
    >>> problem = im.Problem(im.Minimize(im.sum_squares(x)), [x[0] + 2 * x[1] >= 2])
    >>> for rule in ("adaptive", "fixed"):
    ...     _ = problem.solve(penalty=rule, finish=False, warm_start=False)
    ...     runs[rule] = problem.solver_stats
    >>> len(plot.compare(runs).lines)
    2
    """
    if not isinstance(runs, Mapping) or not runs:
        raise TypeError("runs must be a dict from labels to solved problems, stats or histories")
    if measure not in _MEASURES:
        raise ValueError(f"measure must be one of {tuple(_MEASURES)}, not {measure!r}")
    if against not in ("iteration", "seconds"):
        raise ValueError(f"against must be 'iteration' or 'seconds', not {against!r}")
    histories = [history_of(run) for run in runs.values()]
    ax, lines = axes(ax), []
    for i, steps in enumerate(histories):
        values = (_column if measure == "objective" else _positive)(steps, measure)
        known = np.isfinite(values)
        x, style = _column(steps, against)[known], ("-", "--", "-.", ":")[i % 4]
        lines += ax.plot(x, values[known], style, marker="." if known.sum() < 40 else "")
    _by_step(ax, _MEASURES[measure], legend=False)
    ax.set(xlabel="step" if against == "iteration" else "seconds")
    if measure == "objective":
        ax.set_yscale("linear")
    ax.legend(lines, [literal(label) for label in runs])
    return ax


def history_of(run: Any) -> list[Step]:
    stats = getattr(run, "solver_stats", run)
    if stats is None:
        raise ValueError("there is no history to draw: solve the problem first")
    steps = getattr(stats, "history", stats)
    if not (isinstance(steps, list | tuple) and all(isinstance(step, Step) for step in steps)):
        raise TypeError(
            f"expected a solved problem, its solver_stats or a history, not {type(run).__name__}"
        )
    if not steps:
        raise ValueError("there is no history to draw: the solve took no step")
    return list(steps)


def _column(steps: list[Step], name: str) -> Vector:
    if name == "residual":
        return np.maximum(_column(steps, "primal_residual"), _column(steps, "dual_residual"))
    return np.array([getattr(step, name) for step in steps], dtype=float)


def _positive(steps: list[Step], name: str) -> Vector:
    """For a logarithmic axis, on which an exact zero is drawn at the level of rounding."""
    values = _column(steps, name)
    return np.where(values <= 0, 1e-16, values)


def _shade_finish(ax: Axes, steps: list[Step]) -> None:
    newton = np.array([False, *(step.kind == "newton" for step in steps), False])
    for i, (first, after) in enumerate(np.flatnonzero(np.diff(newton)).reshape(-1, 2)):
        span = steps[first].iteration - 0.5, steps[after - 1].iteration + 0.5
        ax.axvspan(*span, color=GREY, alpha=0.15, lw=0, label=None if i else "Newton finish")


def _by_step(ax: Axes, ylabel: str, legend: bool = True) -> Axes:
    ax.set(xlabel="step", ylabel=ylabel, yscale="log")
    ax.locator_params(axis="x", integer=True)
    ax.grid(alpha=0.25)
    if legend:
        ax.legend()
    return ax
