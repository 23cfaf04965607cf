"""A function of one variable beside its prox and its Moreau envelope."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from iadmm_model.expressions.constants import Constant
from iadmm_model.expressions.expression import Expression
from iadmm_model.expressions.leaves import Variable
from iadmm_model.expressions.objective import Minimize
from iadmm_model.expressions.selection import hstack
from iadmm_model.plot.style import BLUE, GREEN, GREY, ORANGE, axes, literal
from iadmm_model.problem import Problem

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_POINTS = 241


def atom(
    function: Callable[[Any], Expression],
    ax: Axes | None = None,
    *,
    step: float = 1.0,
    limits: tuple[float, float] = (-3.0, 3.0),
) -> Axes:
    """Draw a function of one variable, with its prox and its Moreau envelope.

    Parameters
    ----------
    function : callable
        An atom, or any function from a vector of one entry to a convex expression. Of a concave
        one, the negative is drawn.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    step : float, default 1
        That of the prox and the envelope.
    limits : (float, float), default (-3, 3)
        The interval to draw.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import plot
    >>> plot.atom(im.abs, step=0.5).get_title()
    'f(v) = abs(v)'
    """
    if not 0 < step < math.inf:
        raise ValueError(f"step must be a positive number, not {step!r}")
    if not -math.inf < limits[0] < limits[1] < math.inf:
        raise ValueError(f"limits must be two finite numbers in rising order, not {limits!r}")
    sample = function(Variable(1, name="v"))
    if not (isinstance(sample, Expression) and sample.size == 1):
        raise TypeError(f"the function must map one entry to one expression, not to {sample!r}")
    sign = -1.0 if sample.is_concave() and not sample.is_convex() else 1.0

    # One model holds the proxes at all points.
    v, p = np.linspace(*limits, _POINTS), Variable(_POINTS)
    terms = sign * hstack([function(p[k : k + 1]) for k in range(_POINTS)])
    Problem(Minimize(terms.sum() + ((p - v) ** 2).sum() / (2 * step))).solve()
    envelope = terms.value + (p.value - v) ** 2 / (2 * step)
    values = sign * np.array([function(Constant([point])).value.item() for point in v])
    # A formula may have a value outside the domain, but only inside is it above the envelope.
    inside = np.isfinite(values) & (values >= envelope - 1e-4 * (1 + np.abs(envelope)))

    ax = axes(ax)
    ax.plot(v, np.where(inside, values, np.nan), color=BLUE, lw=2.5, label="$f(v)$")
    ax.plot(v, envelope, "--", color=ORANGE, lw=2, label="Moreau envelope")
    ax.plot(v, p.value, color=GREEN, label=f"prox, with step {step:g}")
    if not inside.all():
        band = {"color": GREY, "alpha": 0.12, "lw": 0, "transform": ax.get_xaxis_transform()}
        ax.fill_between(v, 0, 1, ~inside, label=r"$f = +\infty$", **band)  # type: ignore[arg-type]
    low, high = ax.get_ylim()
    top = max(envelope.max(), p.value.max())
    ax.set_ylim(low, min(high, top + 0.6 * (top - low)))  # a pole must not flatten the rest
    ax.set(xlabel="$v$", xlim=limits, title=literal(f"f(v) = {sample if sign > 0 else -sample}"))
    ax.grid(alpha=0.25)
    ax.legend()
    return ax
