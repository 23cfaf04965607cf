"""Pictures of an estimator's weights: its path, and its cross-validation curve."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from iadmm_model.plot.style import BLUE, GREEN, GREY, ORANGE, PURPLE, RED, axes, literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE)


def path(found: Any, ax: Axes | None = None, names: Sequence[Any] | None = None) -> Axes:
    """The coefficients against the weight, for a result of `estimator.path`.

    The five that enter first are coloured, and named by the features' `names`, which by default are
    the columns of the DataFrame that was fitted.
    """
    if not hasattr(found, "coefs"):
        raise TypeError(f"expected a result of estimator.path, not {found!r}")
    names = getattr(found, "names", None) if names is None else names
    width, order = found.coefs.shape[-1], np.argsort(-found.alphas)
    if names is not None and len(names) != width:
        raise ValueError(f"there are {width} features, and {len(names)} names")
    alphas, coefs = found.alphas[order], found.coefs[order].reshape(order.size, -1)
    used, ax = np.flatnonzero(coefs.any(axis=0)), axes(ax)
    used = used[np.lexsort((-np.abs(coefs[-1, used]), (coefs[:, used] != 0).argmax(axis=0)))]
    if (others := used[len(_COLOURS) :]).size:
        ax.plot(alphas, coefs[:, others], color=GREY, linewidth=0.6, alpha=0.5)
    lines, labels = [], []
    for k, colour in zip(used, _COLOURS, strict=False):
        name = f"feature {k % width}" if names is None else literal(list(names)[k % width])
        labels.append(name if coefs.shape[1] == width else f"{name}, model {k // width}")
        lines += ax.plot(alphas, coefs[:, k], color=colour)
    if lines:
        ax.legend(lines, labels)
    return _by_weight(ax, alphas, "coefficient")


def cross_validation(fitted: Any, ax: Axes | None = None) -> Axes:
    """The mean held-out loss of a fitted `CrossValidated`, its standard error, and the choice."""
    if not hasattr(fitted, "losses_"):
        raise TypeError(f"expected a fitted CrossValidated, not {fitted!r}")
    order, ax = np.argsort(fitted.alphas_), axes(ax)
    alphas, losses = fitted.alphas_[order], fitted.losses_[order]
    mean, error = losses.mean(axis=1), losses.std(axis=1) / max(losses.shape[1] - 1, 1) ** 0.5
    ax.plot(alphas, mean, color=BLUE, label="mean of the folds")
    ax.fill_between(alphas, mean - error, mean + error, color=BLUE, alpha=0.2, linewidth=0)
    ax.axvline(fitted.alpha_, color=RED, linestyle="--", label=f"chosen: {fitted.alpha_:.3g}")
    ax.legend()
    return _by_weight(ax, alphas, "held-out loss")


def _by_weight(ax: Axes, alphas: Any, label: str) -> Axes:
    ax.set(xscale="log" if alphas.min() > 0 else "linear", xlabel="alpha", ylabel=label)
    return ax
