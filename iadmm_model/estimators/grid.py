"""The weights of a path: from the least that leaves the penalty at its minimum, downwards."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_model.estimators.program import Program
from iadmm_model.expressions.data import as_data

_COUNT = 100
_LOWEST_TALL, _LOWEST_WIDE = 1e-3, 1e-2  # of the largest weight; wide data is interpolated sooner
_UP, _DOWN, _MOST_UP, _MOST_DOWN, _MOST_ROUNDS = 30.0, 3.0, 8, 40, 12
_SAME, _SLIGHT = 1e-5, 1e-3  # relative changes of the loss: none, and one that barely shows
_CLOSE = 1e-3  # relative, between two weights
_EXACT = 1e-9


class _Fit(NamedTuple):
    alpha: float
    loss: float
    penalty: float


def grid(largest: Callable[[], tuple[float, bool]], shape: tuple[int, int], alphas: Any) -> Vector:
    """`alphas` is None, a count, or the weights themselves. `largest` answers as `largest_weight`
    does, for features of this `shape`."""
    if alphas is None or isinstance(alphas, Integral):
        count = _COUNT if alphas is None else int(alphas)
        if count < 1:
            raise ValueError(f"alphas must be a positive count or a list of weights, not {alphas}")
        lowest = _LOWEST_TALL if shape[0] > shape[1] else _LOWEST_WIDE
        top, is_reached = largest()
        return top * np.geomspace(1.0, lowest if is_reached else lowest**2, count)
    weights = np.array(as_data(alphas))
    if weights.ndim != 1 or not weights.size or not ((weights >= 0) & (weights < np.inf)).all():
        raise ValueError(f"alphas must be a count or a list of nonnegative weights, not {alphas!r}")
    return weights


def largest_weight(program: Program) -> tuple[float, bool]:
    """Found by solves alone, and so for any loss, penalty and constraints. Also whether the
    penalty reaches its minimum: if it is smooth, the loss has just begun to fall at that weight."""

    def fit(alpha: float) -> _Fit:
        return _Fit(alpha, *program.terms_at(alpha))

    samples = program.samples
    start = top = fit(float(samples.operator.column_norms(np.sqrt(samples.weights)).max()) or 1.0)
    seen = [start]
    for _ in range(_MOST_UP):
        start, top = top, fit(_UP * top.alpha)
        seen.append(start)
        if top.loss - start.loss <= _SAME * abs(top.loss):
            break

    def gain(found: _Fit) -> float:
        return (top.loss - found.loss) / (abs(top.loss) or 1.0)

    for _ in range(_MOST_DOWN):
        if gain(low := min(seen)) > _SLIGHT:
            low = max(found for found in seen if gain(found) > _SLIGHT)
            break
        seen.append(fit(low.alpha / _DOWN))
    if not (gain(low) > _SAME and low.penalty > top.penalty):
        return start.alpha, True  # the weight has no effect
    found = _threshold(fit, low, top, seen)
    return found or _DOWN * low.alpha, found is not None


def _threshold(
    fit: Callable[[float], _Fit], low: _Fit, top: _Fit, seen: list[_Fit]
) -> float | None:
    """The weight from which the penalty is that of `top`, from below; None if it keeps falling."""
    least = top.penalty + _EXACT * (low.penalty - top.penalty)
    high = min(found.alpha for found in (*seen, top) if found.penalty <= least)
    before: _Fit | None = None
    for _ in range(_MOST_ROUNDS):
        # Where the objective of `low` meets that of `top`: never too high, and exact for an LP.
        floor = max((top.loss - low.loss) / (low.penalty - top.penalty), low.alpha)
        if high <= (1 + 2 * _CLOSE) * floor:
            return high
        alpha = (1 + _CLOSE) * floor
        if before and before.penalty > low.penalty:  # exact for squares, on the path's last piece
            rate = (low.alpha - before.alpha) / (before.penalty - low.penalty)
            secant = (low.alpha + rate * (low.penalty - top.penalty)) * (1 + _EXACT)
            alpha = secant if secant > floor else alpha
        if alpha > (1 - _CLOSE) * high:
            alpha = (1 - _CLOSE) * high if alpha < (1 + _CLOSE) * high else (floor * high) ** 0.5
        if (found := fit(alpha)).penalty <= least:
            high = alpha
        else:
            before, low = low, found
    return high if high <= _DOWN * low.alpha else None
