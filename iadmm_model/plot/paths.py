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
    """Draw an estimator's coefficients against the weight of its penalty.

    The five that enter first are coloured and named.

    Parameters
    ----------
    found : Path
        What the estimator's `path` returned.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.
    names : sequence, optional
        Those of the features. By default, the columns of the DataFrame that was fitted.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import estimators, plot
    >>> found = estimators.ElasticNetGLM().path(np.eye(3), [1, 2, 6], alphas=5)
    >>> plot.path(found, names=["a", "b", "c"]).get_ylabel()
    'coefficient'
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
    """Draw the mean held-out loss against the weight, with its standard error and the choice.

    Parameters
    ----------
    fitted : CrossValidated
        After its `fit`.
    ax : matplotlib.axes.Axes, optional
        Where to draw. By default, in a new figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from iadmm_model import estimators, plot
    >>> search = estimators.CrossValidated(estimators.ElasticNetGLM(), alphas=5, cv=2)
    >>> plot.cross_validation(search.fit([[0], [1], [2], [3]], [0, 2, 3, 7])).get_ylabel()
    'held-out loss'
    """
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
