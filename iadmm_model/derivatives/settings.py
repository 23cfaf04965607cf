"""How an atom's function changes with a constant argument, such as the threshold of `huber`."""

from __future__ import annotations

import math
from functools import singledispatch
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp

from iadmm_backends.core.arrays import Vector
from iadmm_model.atoms.atom import Atom, Summed
from iadmm_model.atoms.cox_loss import CoxLoss
from iadmm_model.atoms.dotsort import Dotsort
from iadmm_model.atoms.eigenvalues import LambdaSumLargest
from iadmm_model.atoms.geo_mean import GeoMean
from iadmm_model.atoms.huber import Huber
from iadmm_model.atoms.quantile_loss import Pinball
from iadmm_model.atoms.sorted_l1 import SortedL1
from iadmm_model.atoms.sum_largest import SumLargest
from iadmm_model.derivatives.subgradients import ranking, signs, subgradient
from iadmm_model.errors import UnsupportedError
from iadmm_model.passes.fusing import Fused

_BEYOND = 1e-9  # relative: a multiplier that exceeds a slope by more is not that slope


class Rates(NamedTuple):
    """Matrices with a row for each entry of the operand, and a column for each of the setting.

    After a change `ds`, the subgradients at `v` are the old ones at `v + shift ds`, plus
    `slope ds`. Each group's value changes by its sum of `value ds`.
    """

    value: Any
    shift: Any
    slope: Any


@singledispatch
def rates(atom: Atom, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    """In setting `k`, on the side of its change `ds`. Ties in the operand `v` are broken by `y`,
    which for a term of the model is its subgradient."""
    raise UnsupportedError(f"{atom.title} has no derivative in {atom.settings[k]}")


def diagonal(entries: Any) -> Any:
    return sp.diags_array(np.ravel(entries), format="csr")


def by_group(entries: Vector, width: int) -> Any:
    """The matrix whose rows hold runs of `width` entries, each in its own columns."""
    size = entries.size
    starts = np.arange(0, size + 1, width)
    return sp.csr_array((np.array(entries), np.arange(size), starts), (size // width, size))


def _columns(*columns: Vector) -> Rates:
    return Rates(*(sp.csr_array(column[:, None]) for column in columns))


def _of_weights(slope: Any, v: Vector) -> Rates:
    return Rates(diagonal(v) @ slope, sp.csr_array(slope.shape), slope)


@rates.register
def _summed(atom: Summed, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    return rates(atom.inner, k, settings, ds, v, y)


@rates.register
def _huber(atom: Huber, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    """The corners of the graph, at `(M, 2 M)` and opposite, move along its middle part."""
    M = settings[0].item()
    share = np.clip(v / M, -1.0, 1.0) if M else np.sign(v)
    return _columns(2.0 * np.maximum(np.abs(v) - M, 0.0), -share, 2.0 * share)


@rates.register
def _pinball(atom: Pinball, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    return _columns(v, np.zeros(v.size), np.ones(v.size))


@rates.register(SumLargest)
@rates.register(LambdaSumLargest)
def _count(atom: Atom, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    """The count is the weight of the entry that is counted in part."""
    count, groups = settings[0].item(), v.size // atom.width
    whole = math.ceil(count) - 1 if ds.item() < 0 else math.floor(count)
    more, fewer = (
        subgradient(atom.oracle(groups, np.float64(n)), v, y) if n else 0.0
        for n in (whole + 1, whole)
    )
    return _of_weights(sp.csr_array(np.reshape(more - fewer, (-1, 1))), v)


@rates.register(SortedL1)
@rates.register(Dotsort)
def _weights(atom: Any, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    ranks, sign = ranking(atom.oracle(v.size // atom.width, *settings), v, y)
    places = np.arange(atom.width)[::-1]
    if isinstance(atom, Dotsort):
        padded = [np.pad(np.ravel(w), (0, atom.width - ds.size)) for w in (ds, settings[0])]
        places = np.lexsort(padded)
    slope = sp.csr_array((sign, (np.arange(v.size), places[ranks])), (v.size, atom.width))
    return _of_weights(slope[:, : ds.size], v)


@rates.register
def _exponents(atom: GeoMean, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    """Of a power cone. Its mean is `exp(w' log(v) / sum(w))`, and on a face it stays zero."""
    f, rows = atom.oracle(v.size // atom.width, *settings), v.reshape(-1, atom.width)
    w, rows = np.resize(settings[0], rows.shape), np.where(rows > 0, rows, 1.0)
    mean, total = f.values(v)[:, None], w.sum(axis=1, keepdims=True)
    logs = (np.log(rows) - (f.weights * np.log(rows)).sum(axis=1, keepdims=True)) / total
    g, order = mean * f.weights / rows, np.arange(v.size)
    slope = by_group(g.ravel(), atom.width).T @ by_group((logs - 1.0 / total).ravel(), atom.width)
    shared = sp.csr_array((np.ones(v.size), (order, order % ds.size)))
    value, slope = diagonal(mean * logs) @ shared, (slope + diagonal(g / w)) @ shared
    return Rates(value, sp.csr_array(slope.shape), slope)


@rates.register
def _cox(atom: CoxLoss, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    """Only the order of the times counts."""
    time, event, ds = (np.ravel(array) for array in (*settings, ds))
    if k and ds.any():
        raise UnsupportedError("cox_loss has no derivative in its events, which are 0 or 1")
    order = np.argsort(time)
    parting = (np.diff(time[order]) == 0) & (np.diff(ds[order]) != 0)
    if np.isin(time[order][1:][parting], time[event == 1]).any():
        raise UnsupportedError("cox_loss has no derivative in tied times: it jumps when they part")
    return _of_weights(sp.csr_array((v.size, ds.size)), v)


@rates.register
def _fused(atom: Fused, k: int, settings: list[Any], ds: Any, v: Vector, y: Vector) -> Rates:
    """On each side of zero, it is the outer atom at `stretch * v + settings[0]`. It is only ever
    a cost, whose value does not move the solution."""
    count = 1 + len(atom.inner.settings)
    if 0 < k < count:
        return rates.dispatch(Atom)(atom, k, settings, ds, v, y)
    left, right = atom.inner.slopes(*settings[1:count])
    stretch = atom.factor * np.where(signs(v, y) > 0, right, left)
    inverse = np.divide(1.0, stretch, out=np.zeros(v.size), where=stretch != 0)
    inside, follows = stretch * v + np.resize(settings[0], v.size), v != 0
    if k:
        outer = rates(atom.outer, k - count, settings[count:], ds, inside, y * inverse)
        shift, slope = diagonal(follows * inverse), diagonal(follows * stretch)
        return Rates(None, shift @ outer.shift, slope @ outer.slope)
    # An entry leaves zero if the outer atom's slope falls below what holds it there.
    f = atom.outer.oracle(v.size, *settings[count:])
    holding = stretch * subgradient(f, inside, np.resize(ds, v.size))
    follows |= np.abs(holding) < (1.0 - _BEYOND) * np.abs(y)
    rows = np.arange(v.size)
    shift = sp.csr_array((follows * inverse, (rows, rows % ds.size)), (v.size, ds.size))
    return Rates(None, shift, sp.csr_array(shift.shape))
