"""A candidate solution, and the subgradient pairs that can be derived from what it claims."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import (
    PerEntry,
    Vector,
    row_maxima,
)
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.problem import subgradients


@dataclass(slots=True)
class Point:
    """What a method claims: `w` is a subgradient of `r` at `x`, and `y` one of `h` at `u`.

    An `interior` point keeps away from kinks and bounds, so its multipliers are subgradients only
    at some other place. The check looks for that from `u`, and from the `hint` or else `x`.
    """

    x: Vector
    w: Vector
    u: Vector
    y: Vector
    interior: bool = False
    hint: Vector | None = None


class Pair(NamedTuple):
    """The `slope` is a subgradient at the `witness`."""

    witness: Vector
    slope: Vector


def exact_pair(oracle: Oracle, v: Vector, s: Vector, step: PerEntry) -> Pair:
    """A point near `v` and a subgradient there near `s`; the same two if they already fit."""
    argument = v + step * s
    p = oracle.prox(argument, step)
    return Pair(p, (argument - p) / step)


def derived_pair(oracle: Oracle, v: Vector, s: Vector, search: bool) -> Pair:
    """A true pair, whatever `v` and `s` are. It keeps `s` in each group where that is a subgradient
    at `v` or, with `search`, at any place that a few proxes find."""
    return Pair(*subgradients.derived(oracle.compile(), v, s, search))


def group_largest(oracle: Oracle, v: Vector) -> Vector:
    """For each entry, the largest magnitude in its group."""
    sizes = np.abs(v)
    return sizes if oracle.width == 1 else row_maxima(oracle.rows(sizes)).repeat(oracle.width)
