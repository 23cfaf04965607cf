"""Which integer to branch on, and which node to take next."""

from __future__ import annotations

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_model.integers.mixed import Bounds
from iadmm_model.integers.rows import LARGEST_INTEGER

INTEGRAL = 1e-6
"""The distance from an integer within which rounding is tried. It proves nothing."""
_QUEUE_BYTES, _NODE_BYTES = 2e8, 600  # for the open nodes; and of one, without its bounds
_LEAST_GAIN = 1e-6  # of the largest: a side that gains nothing must not hide the other side's gain

DOWN, UP = 0, 1


@dataclass(slots=True)
class Node:
    bounds: Bounds
    bound: float = -math.inf
    branch: tuple[int, int, float] | None = None
    """The integer that was branched on, the direction, and how far that moved it."""
    failures: int = 0
    """How many of its ancestors in a row did not solve."""


class OpenNodes:
    """The lowest bound comes first. Once the queue is full, further nodes go on a stack, which is
    searched depth first, and so holds just one node for each level of the tree."""

    def __init__(self, integers: int) -> None:
        self._capacity = _QUEUE_BYTES / (_NODE_BYTES + 16 * integers)
        self._heap: list[tuple[float, int, Node]] = []
        self._stack: list[Node] = []
        self._serial = itertools.count(0, -1)

    def __len__(self) -> int:
        return len(self._heap) + len(self._stack)

    def push(self, node: Node) -> None:
        if self._stack or len(self._heap) >= self._capacity:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (node.bound, next(self._serial), node))

    def peek(self) -> Node:
        return self._stack[-1] if self._stack else self._heap[0][2]

    def pop(self) -> Node:
        return self._stack.pop() if self._stack else heapq.heappop(self._heap)[2]

    @property
    def bound(self) -> float:
        lowest = self._heap[0][0] if self._heap else math.inf
        return min([lowest, *(node.bound for node in self._stack)])


class PseudoCosts:
    """The mean rise of the bound for a unit move of each integer, down and up."""

    def __init__(self, leverage: Vector) -> None:
        self._leverage = leverage
        self._sums, self._counts = np.zeros((2, 2, leverage.size))

    def record(self, branch: tuple[int, int, float], rise: float) -> None:
        k, direction, distance = branch
        if distance > 0 and math.isfinite(rise):
            self._sums[direction, k] += max(rise, 0.0) / distance
            self._counts[direction, k] += 1

    def choice(self, values: Vector, bounds: Bounds) -> int:
        """The fractional integer with the largest product of the two expected rises."""
        distances = np.abs(values - np.round(values))
        if not (candidates := np.flatnonzero(distances > INTEGRAL)).size:
            return self.leak(distances, bounds)
        totals, counts = self._sums.sum(axis=1), self._counts.sum(axis=1)
        means = np.where(totals > 0, totals / np.maximum(counts, 1), totals.max() or 1.0)[:, None]
        sums, counts = self._sums[:, candidates], self._counts[:, candidates]
        fractions = values[candidates] % 1
        rises = np.where(counts > 0, sums / np.maximum(counts, 1), means)
        rises *= (fractions, 1.0 - fractions)
        rises = np.maximum(rises, _LEAST_GAIN * rises.max())
        return int(candidates[(rises[DOWN] * rises[UP]).argmax()])

    def leak(self, distances: Vector, bounds: Bounds) -> int:
        """Where all look whole, the one whose error a big-M makes the most of."""
        free = np.flatnonzero(bounds[0] < bounds[1])
        errors = (distances * self._leverage)[free]
        return int(free[(errors if errors.any() else self._leverage[free]).argmax()])


def halves(bounds: Bounds, k: int, value: float) -> tuple[Bounds, Bounds]:
    """Down and up. Both are smaller than the whole, also where the value is an integer."""
    lower, upper = bounds
    cut = min(max(math.floor(value), -LARGEST_INTEGER), LARGEST_INTEGER)
    cut = min(max(cut, lower[k]), upper[k] - 1)
    below, above = upper.copy(), lower.copy()
    below[k], above[k] = cut, cut + 1
    return (lower, below), (above, upper)
