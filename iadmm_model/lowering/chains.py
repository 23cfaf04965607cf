"""Finds the chains in a box: rows that each keep one variable below the next."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from iadmm_backends.core.arrays import Index, Vector, as_index
from iadmm_backends.functions.monotone import Monotone
from iadmm_backends.functions.oracle import Oracle
from iadmm_backends.functions.piecewise import box as bounds
from iadmm_backends.functions.summed import Summed
from iadmm_model.lowering import row_scans
from iadmm_model.lowering.boxes import Box


class Chains(NamedTuple):
    """Row `links[k, i]` of the box is its `scale` times the fall after `columns[k, i]`."""

    columns: Index
    links: Index
    scale: Vector
    oracle: Oracle

    def multipliers(self, w: Vector) -> tuple[Vector, Vector]:
        """A normal `w` to the chains, as one to the bounds on their ends and one to the rows."""
        totals, rest, of_rows = w[self.columns].cumsum(axis=1), w.copy(), np.empty(self.scale.size)
        floors = np.minimum(totals.min(axis=1), 0.0)
        rest[self.columns] = 0.0
        rest[self.columns[:, 0]], rest[self.columns[:, -1]] = floors, totals[:, -1] - floors
        of_rows[self.links] = totals[:, :-1] - floors[:, None]
        return rest, of_rows / self.scale


def chains(box: Box, ridge: Vector, is_one_prox: bool) -> Chains | None:
    """The box's rows, if they form disjoint chains of one length.

    Only the ends of a chain may have bounds that matter. Unless the model `is_one_prox`, the
    `ridge` must be even along each chain.
    """
    rows, first = box.layout.linear, ridge.size + 1
    if rows.blocks or not rows.size or rows.values.size != 2 * rows.size:
        return None
    entries = as_index(rows.row_index()), as_index(rows.columns), rows.values
    columns, links, scale, gaps = row_scans.chains(
        *entries, box.lower[first:], box.upper[first:], ridge.size
    )
    if not links.size:
        return None
    if not (is_one_prox or (ridge[columns] == ridge[columns[:, :1]]).all()):
        return None
    oracle: Oracle = Monotone(*columns.shape)
    is_bounded = box.lower[: first - 1].max() > -np.inf or box.upper[: first - 1].min() < np.inf
    if is_bounded:
        lower, upper = box.lower[columns], box.upper[columns]
        floor, cap, width = lower[:, :1], upper[:, -1:], columns.shape[1]
        if gaps.any() or (lower > floor).any() or (upper < cap).any() or (floor > cap).any():
            return None
        oracle = Summed(oracle, bounds(oracle.size, floor.repeat(width), cap.repeat(width)))
    elif gaps.any():
        heights = np.column_stack((np.zeros(len(links)), gaps[links].cumsum(axis=1)))
        oracle = oracle.transformed(shift=-heights.ravel())
    return Chains(columns, links, scale, oracle)
