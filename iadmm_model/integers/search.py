"""Branch and bound. A node is closed only by a proved bound or a proved conflict."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from iadmm_backends.core.arrays import Vector
from iadmm_backends.problem.results import INFEASIBLE, OPTIMAL, UNBOUNDED
from iadmm_model.integers.branching import (
    DOWN,
    INTEGRAL,
    UP,
    Node,
    OpenNodes,
    PseudoCosts,
    halves,
)
from iadmm_model.integers.budget import Budget
from iadmm_model.integers.incumbent import Incumbent
from iadmm_model.integers.mixed import Bounds, Mixed
from iadmm_model.integers.relaxations import Relaxation, Relaxed

_PLUNGE = 0.5  # of the gap: a child whose bound is within it goes next, for the sake of hot starts
_FIRST_DIVE, _DIVE_GROWTH = 100, 3  # nodes before the first dive below the root, and between dives
_MOST_FAILURES = 20  # ancestors in a row that did not solve, after which a node is left open
_SPARE_FAILURES = 200  # by which the nodes that did not solve may outnumber those that did
_OF_A_REDUCED_COST = 0.99  # that is relied on, since a multiplier is only within the tolerance

Watcher = Callable[["Search"], object]
"""Hears of each node. A true result stops the search."""


class Search:
    """One tree. The `incumbent` and the `budget` may outlive it."""

    def __init__(
        self,
        mixed: Mixed,
        relaxation: Relaxation,
        incumbent: Incumbent,
        budget: Budget,
        watcher: Watcher | None = None,
        bound: float = -math.inf,
    ) -> None:
        self.mixed, self.relaxation, self.incumbent = mixed, relaxation, incumbent
        self.budget, self._watcher = budget, watcher
        self.open, self._costs = OpenNodes(mixed.integers.size), PseudoCosts(mixed.leverage)
        self._current: Node | None = Node(mixed.bounds, bound)
        self._closed = math.inf
        """The lowest bound of the nodes that are no longer open, solved or not."""
        self._rounds_up = self._by_size = np.zeros(mixed.integers.size, bool)
        self._next_dive, self._spare_failures = _FIRST_DIVE, _SPARE_FAILURES
        self.is_doubtful = False

    @property
    def bound(self) -> float:
        """No integer point is better."""
        current = self._current.bound if self._current else math.inf
        return min(self._closed, self.open.bound, current, self.incumbent.value)

    def prefer_on(self, booleans: Vector, is_subset: bool) -> None:
        """To switch a variable on decides more than to switch one off, so dives do that. For a
        best subset, to branch on the largest switch takes half the nodes that pseudo-costs do."""
        self._rounds_up, self._by_size = booleans, booleans & is_subset

    def run(self, root: Relaxed | None = None) -> None:
        """`root` is the relaxation of the whole problem, if that has been solved."""
        while (node := self._current) and not self.is_doubtful:
            if node.bound >= self.incumbent.cutoff:
                self._closed = min(self._closed, node.bound)
                self._advance(None)
                continue
            if self.budget.is_spent() and not root:
                return
            self._advance(self._process(node, root))
            root = None
            if self._watcher and self._watcher(self):
                self.budget.halted = "callback"

    def _advance(self, node: Node | None) -> None:
        """A node is current before it leaves the queue, so an interrupt cannot lose its bound."""
        self._current = node or (self.open.peek() if self.open else None)
        if self.open and not node:
            self.open.pop()

    def _process(self, node: Node, found: Relaxed | None) -> Node | None:
        """Closes the node or branches on it. Returns the node to take next, if it has a choice."""
        self.budget.nodes += 1
        if not (bounds := self.mixed.propagated(node.bounds)):
            return None
        if (bounds[0] == bounds[1]).all():
            self._close_leaf(node, bounds[0])
            return None
        found = found or self.relaxation.solve(bounds)
        values = self._values(found, bounds)
        if found.status == OPTIMAL and node.branch:
            self._costs.record(node.branch, found.bound - node.bound)
        if found.status == OPTIMAL and found.solution:
            self.incumbent.note(found.solution)
        node.bound, node.branch = max(node.bound, found.bound), None
        if found.x is not None and node.bound < self.incumbent.cutoff and _is_integral(values):
            self.incumbent.offer(np.round(values))
        if node.bound >= self.incumbent.cutoff or found.is_partial or found.is_doubtful:
            self.is_doubtful = found.is_doubtful
            return node
        if found.status != OPTIMAL:
            return self._unsolved(node, bounds, values)
        self._spare_failures += 1
        if self.budget.nodes >= self._next_dive and found.w is not None:
            self._next_dive = _DIVE_GROWTH * self.budget.nodes
            self.dive(bounds, found)
        bounds = self._fixed_by_reduced_costs(bounds, found, values)
        if (bounds[0] == bounds[1]).all():
            return Node(bounds, node.bound)
        return self._branch(Node(bounds, node.bound), values.clip(*bounds))

    def _close_leaf(self, node: Node, values: Vector) -> None:
        found = self.incumbent.offer(values)
        bound = max(node.bound, found.bound)
        if found.status == OPTIMAL:  # it is within `tol` of its own value, and that is no better
            bound = max(bound, self.incumbent.cutoff)
        elif found.status != INFEASIBLE:
            self._count_failure()
        self._closed = min(self._closed, bound)

    def _unsolved(self, node: Node, bounds: Bounds, values: Vector) -> Node | None:
        """It keeps its parent's bound, and smaller problems may do better."""
        if self.budget.is_spent():
            return node
        self._count_failure()
        if node.failures >= _MOST_FAILURES:
            self._closed = min(self._closed, node.bound)
            return None
        return self._branch(Node(bounds, node.bound, None, node.failures + 1), values)

    def _count_failure(self) -> None:
        self._spare_failures -= 1
        if self._spare_failures < 0:
            self.budget.halted = self.budget.halted or "stalled"

    def _values(self, found: Relaxed, bounds: Bounds) -> Vector:
        if found.x is None:
            return np.zeros(bounds[0].size).clip(*bounds)
        values = found.x[self.mixed.integers]
        return np.where(np.isfinite(values), values, 0.0).clip(*bounds)

    def _branch(self, node: Node, values: Vector) -> Node | None:
        sizes = values * (self._by_size & (values < 1.0 - INTEGRAL))
        k = int(sizes.argmax())
        k = k if sizes[k] > INTEGRAL else self._costs.choice(values, node.bounds)
        down, up = halves(node.bounds, k, values[k])
        children = [
            Node(down, node.bound, (k, DOWN, values[k] - down[1][k]), node.failures),
            Node(up, node.bound, (k, UP, up[0][k] - values[k]), node.failures),
        ]
        goes_up = self._rounds_up[k] or values[k] - down[1][k] >= 0.5
        lowest, value = min(self.open.bound, node.bound), self.incumbent.value
        self.open.push(children[not goes_up])
        if not node.bound - lowest > _PLUNGE * (value - lowest):
            return children[bool(goes_up)]
        self.open.push(children[bool(goes_up)])
        return None

    def _fixed_by_reduced_costs(self, bounds: Bounds, found: Relaxed, values: Vector) -> Bounds:
        """An integer on its bound cannot move so far that its multiplier alone would bring the
        objective up to the incumbent's."""
        gap, integers = self.incumbent.value - found.bound, self.mixed.integers
        if found.w is None or not 0 < gap < math.inf:
            return bounds
        (lower, upper), w = bounds, found.w[integers]
        w = np.where(self.mixed.problem.r.sloped[integers], 0.0, _OF_A_REDUCED_COST * w)
        reach = np.floor(gap / np.maximum(np.abs(w), 1e-15 * gap))
        capped, floored = (w < 0) & (values - lower <= INTEGRAL), (w > 0)
        floored &= upper - values <= INTEGRAL
        return (
            np.where(floored, np.maximum(lower, upper - reach), lower),
            np.where(capped, np.minimum(upper, lower + reach), upper),
        )

    def dive(self, bounds: Bounds, found: Relaxed) -> None:
        """Round one integer after another, solving in between, in the hope of an incumbent."""
        for _ in range(2 * bounds[0].size):
            if found.status != OPTIMAL or found.bound >= self.incumbent.cutoff:
                return
            values = self._values(found, bounds)
            distances = np.abs(values - np.round(values))
            if _is_integral(values):
                is_feasible = self.incumbent.offer(np.round(values)).status in (OPTIMAL, UNBOUNDED)
                if (is_feasible and not distances.any()) or (bounds[0] == bounds[1]).all():
                    return
                if found.bound >= self.incumbent.cutoff:
                    return
                k = self._costs.leak(distances, bounds)
                goes_up = values[k] >= np.round(values[k])  # the way in which it leaks
            else:
                moves = np.where(self._rounds_up, 1.0 - values, distances)
                k = int(np.where(distances > INTEGRAL, moves, np.inf).argmin())
                goes_up = self._rounds_up[k] or values[k] % 1 >= 0.5
            for half in halves(bounds, k, values[k])[:: -1 if goes_up else 1]:
                if self.budget.is_spent():
                    return
                if inner := self.mixed.propagated(half):
                    if (inner[0] == inner[1]).all():
                        found = self.incumbent.offer(inner[0])
                    else:
                        found = self.relaxation.solve(inner)
                    if found.status != INFEASIBLE:
                        break
            if not inner:
                return
            bounds = inner

    def round(self, bounds: Bounds, found: Relaxed) -> None:
        """A dive with no solves: the surest integer goes first, and the rows decide others."""
        values = self._values(found, bounds)
        nearest = np.round(values)
        targets = np.where(self._rounds_up & (values > INTEGRAL * values.max()), 1.0, nearest)
        # Zeros go last, since the others may need them to be something else.
        for k in np.argsort(np.abs(targets - values) + (targets == 0), kind="stable"):
            if bounds[0][k] == bounds[1][k]:
                continue
            if self.budget.is_spent():
                return
            first = min(max(targets[k], bounds[0][k]), bounds[1][k])
            second = first + 1 if first < values[k] or first == bounds[0][k] else first - 1
            for value in (first, second):
                lower, upper = bounds[0].copy(), bounds[1].copy()
                lower[k] = upper[k] = value
                if inner := self.mixed.propagated((lower, upper)):
                    break
            if not inner:
                return
            bounds = inner
        self.incumbent.offer(bounds[0])


def _is_integral(values: Vector) -> bool:
    return bool(np.abs(values - np.round(values)).max(initial=0.0) <= INTEGRAL)
