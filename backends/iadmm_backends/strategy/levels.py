"""How much a factor would fill in: from the pattern, without the cost of ordering it."""

from __future__ import annotations

import math

import numpy as np
import scipy.sparse as sp
from scipy.sparse.csgraph import breadth_first_order

from iadmm_backends.core.arrays import Index

_HUB = 10.0  # times the root of the order: the entries from which an ordering sets a line aside


def middle_level(A: sp.sparray) -> tuple[int, int, int]:
    """The levels of a breadth-first search over rows and columns, and the sizes of the widest of
    each kind. Such a level cuts the graph in two, and a factor is about dense on it."""
    m, n = A.shape
    rows, columns = A.tocsr(), A.tocsc()
    starts = np.append(columns.indptr, columns.nnz + rows.indptr[1:].astype(np.intp))
    places = np.append(n + columns.indices, rows.indices)
    graph = sp.csr_array((np.ones(places.size), places, starts), (m + n, m + n))
    degrees = np.diff(graph.indptr)
    if (hubs := degrees > _HUB * math.sqrt(m + n)).any():
        kept = sp.diags_array(1.0 * ~hubs)
        graph = sp.csr_array(kept @ graph @ kept)
    source = int(np.diff(graph.indptr)[:n].argmax())
    order, parents = breadth_first_order(graph, source)
    widths = np.bincount(_depths(order, parents))
    return widths.size // 2, int(widths[::2].max()), int(widths[1::2].max(initial=0))


def _depths(order: Index, parents: Index) -> Index:
    """Of the nodes that were reached, by jumps that double in length."""
    above = np.where(parents < 0, order[0], parents)
    depths = (parents >= 0).astype(np.intp)
    while above[order[-1]] != order[0]:
        depths, above = depths + depths[above], above[above]
    return depths[order]
