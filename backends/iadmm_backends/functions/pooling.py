"""Proxes that pool runs of entries: isotonic regression, total variation and Cox's risk sets."""

from __future__ import annotations

import cython
import numpy as np
from cython.cimports.iadmm_backends.core.views import (
    Bool,
    Int,
    Ints,
    Ints2,
    Out,
    Out2,
    OutInts,
    Real,
    View,
    View2,
    check_signals,
)
from cython.cimports.libc.math import INFINITY, exp, sqrt

from iadmm_backends.core.arrays import Index, Matrix, Vector
from iadmm_backends.curvature.low_rank import LowRank
from iadmm_backends.curvature.structured import Structured


@cython.locals(mean=Real, weight=Real)
def isotonic(rows: View2, steps: View2) -> Matrix:
    groups, width = rows.shape[0], rows.shape[1]
    result: Out2 = np.empty((groups, width))
    weights: Out = np.empty(width)
    starts: OutInts = np.empty(width, np.intp)
    with cython.nogil:
        for k in range(groups):
            # Pool `j` starts at `j` or later, so the means can share the result's row.
            means, pools = result[k], 0
            for i in range(width):
                mean, weight, start = rows[k, i], steps[k, 0] / steps[k, i], i
                while pools > 0 and means[pools - 1] > mean:
                    pools -= 1
                    weight, start = weight + weights[pools], starts[pools]
                    mean += (means[pools] - mean) * (weights[pools] / weight)
                means[pools], weights[pools], starts[pools] = mean, weight, start
                pools += 1
            end = width
            for pool in range(pools - 1, -1, -1):
                mean = means[pool]
                for i in range(starts[pool], end):
                    result[k, i] = mean
                end = starts[pool]
    return result.base


def averages(rows: View2, order: Ints2, weights: View, signs: View | None) -> Structured:
    """The mean over each run that ties in this `order`. With `signs`, the rows are magnitudes."""
    groups, width = rows.shape[0], rows.shape[1]
    diagonal: Out = np.empty(groups * width)
    values: Out = np.empty(groups * width)
    entries: OutInts = np.empty(groups * width, np.intp)
    labels: OutInts = np.empty(groups * width, np.intp)
    used: Int = 0
    count: Int = 0
    pinned: Bool
    pooled: Bool
    for k in range(groups):
        start = 0
        while start < width:
            level, end = rows[k, order[k, start]], start + 1
            while end < width and rows[k, order[k, end]] == level:
                end += 1
            pinned = signs is not None and level == 0.0 and weights[end - 1] > 0.0
            # Entries that tie under equal weights do so by chance, and move freely.
            pooled = not pinned and weights[start] < weights[end - 1]
            root = sqrt(end - start)
            for i in range(start, end):
                entry = k * width + order[k, i]
                diagonal[entry] = 0.0 if pinned or pooled else 1.0
                if pooled:
                    entries[used], labels[used] = entry, count
                    values[used] = (-1.0 if signs is not None and signs[entry] < 0 else 1.0) / root
                    used += 1
            count += pooled
            start = end
    runs = LowRank(entries.base[:used], labels.base[:used], values.base[:used], count)
    return Structured(diagonal.base, runs if count else None)


@cython.locals(total=Real, low=Real, high=Real, falls=Bool, rises=Bool)
def tv_scan(rows: View2, steps: View) -> tuple[Matrix, Index]:
    """The prox, and the groups that were left unfinished for taking more than linear work."""
    groups, width = rows.shape[0], rows.shape[1]
    p: Out2 = np.empty((groups, width))
    abandoned: OutInts = np.empty(groups, np.intp)
    count = 0
    with cython.nogil:
        for k in range(groups):
            start, carried, work = 0, 0.0, 0
            while start < width and work <= 5 * start + width + 64:
                # The running sum of `v - p` stays within the step, which bounds the run's value.
                base, total, low, high = rows[k, start], carried, -INFINITY, INFINITY
                i = low_end = high_end = start
                while True:
                    total += rows[k, i] - base
                    slack, share = steps[k] if i < width - 1 else 0.0, 1.0 / (i + 1 - start)
                    least, most = (total - slack) * share, (total + slack) * share
                    if most < low or least > high or i == width - 1:
                        break
                    low_end = i if least >= low else low_end
                    high_end = i if most <= high else high_end
                    low, high = max(low, least), min(high, most)
                    i += 1
                work += i + 1 - start
                falls, rises = most < low, least > high
                end = low_end if falls else high_end if rises else i
                value = base + (low if falls else high if rises else least)
                for j in range(start, end + 1):
                    p[k, j] = value
                start, carried = end + 1, steps[k] if falls else -steps[k]
            if start < width:
                abandoned[count] = k
                count += 1
    return p.base, abandoned.base[:count]


def tv_programme(rows: View2, steps: View) -> Matrix:
    """The prox by dynamic programming.

    The least cost of the first entries, as a function of the last of them, has a piecewise linear
    derivative. Passing to the next entry clips that derivative to `[-step, step]`, which adds one
    knot at each end and removes those beyond. A knot is removed once at most.
    """
    groups, width = rows.shape[0], rows.shape[1]
    result: Out2 = np.empty((groups, width))
    knots: Out = np.empty(2 * width)
    bends: Out = np.empty(2 * width)
    ceilings: Out = np.empty(width)
    with cython.nogil:
        for k in range(groups):
            last = _sweep(rows[k], steps[k], knots, bends, result[k], ceilings)
            _fill_runs(rows[k], steps[k], last, result[k], ceilings)
    return result.base


def _sweep(v: View, step: float, knots: Out, bends: Out, floors: Out, ceilings: Out) -> float:
    """The last entry of the prox. Entry `i` is the next one, clipped to its floor and ceiling."""
    first, last = len(v) - 1, len(v)
    floors[0] = knots[first] = v[0] - step
    ceilings[0] = knots[last] = v[0] + step
    bends[first], bends[last] = 1.0, -1.0
    for i in range(1, len(v)):
        # Each root solves `slope * x = total` on the piece that the search has reached.
        rise = step if i == len(v) - 1 else 0.0
        slope, total = 1.0, v[i] + rise
        while first <= last and slope * knots[first] < total:
            slope += bends[first]
            total += bends[first] * knots[first]
            first += 1
        if first > last:
            slope, total = 1.0, v[i] + rise - 2.0 * step
        first -= 1
        floors[i] = knots[first] = total / slope
        bends[first] = slope

        right_slope, right_total = 1.0, v[i]
        while last > first and right_slope * knots[last] > right_total:
            right_slope -= bends[last]
            right_total -= bends[last] * knots[last]
            last -= 1
        if last == first:
            right_slope, right_total = slope, total + 2.0 * step
        last += 1
        ceilings[i] = knots[last] = right_total / right_slope
        bends[last] = -right_slope
    return floors[len(v) - 1]


def _fill_runs(v: View, step: float, level: float, floors: Out, ceilings: View) -> None:
    """Overwrite `floors` with the prox. Each run's value is summed afresh, to shed rounding."""
    end, total, jump_after = len(v), 0.0, 0.0
    for i in range(len(v) - 1, -1, -1):
        total += v[i] - v[end - 1]
        if i == 0:
            jump = 0.0
        elif level > ceilings[i - 1]:
            jump, level = 1.0, ceilings[i - 1]
        elif level < floors[i - 1]:
            jump, level = -1.0, floors[i - 1]
        else:
            continue
        value = v[end - 1] + (total + step * (jump_after - jump)) / (end - i)
        for j in range(i, end):
            floors[j] = value
        end, total, jump_after = i, 0.0, jump


def falling_caps(v: View, starts: Ints, amounts: View, groups: Int) -> Vector:
    """A cap for each stage, such that they fall with time and cut these `amounts` from `v`.

    A run of stages shares one cap, unless that cuts too much from its first ones: then it splits.
    """
    caps: Out = np.empty(len(amounts))
    length = len(amounts) // max(groups, 1)
    ends: OutInts = np.empty(len(amounts), np.intp)
    first: Int = 0
    for g in range(groups if length else 0):
        ends[g * length] = (g + 1) * length
    while first < len(amounts):
        check_signals()
        end, amount = ends[first], 0.0
        for k in range(first, end):
            amount += amounts[k]
        cap = _cap(v, starts[first], starts[end], amount)
        excess, most, split = 0.0, 0.0, first
        for k in range(first, end - 1):
            taken = 0.0
            for i in range(starts[k], starts[k + 1]):
                taken += max(v[i] - cap, 0.0)
            excess += taken - amounts[k]
            if excess > most:
                most, split = excess, k + 1
        if split > first:
            ends[first], ends[split] = split, end
        else:
            caps[first:end] = cap
            first = end
    return caps.base


def _cap(v: View, first: Int, end: Int, amount: float) -> float:
    """The level above which these entries hold this amount."""
    cap: float = -INFINITY
    while True:
        total, count, least, most = 0.0, 0, INFINITY, -INFINITY
        for i in range(first, end):
            if v[i] > cap:
                total, count = total + v[i], count + 1
                least, most = min(least, v[i]), max(most, v[i])
        cap = (total - amount) / count
        if not least <= cap < most:
            return cap


def risks(v: View, stages: Ints, counts: View, groups: Int) -> tuple[Vector, Vector, Vector]:
    """Each stage's sums are kept relative to its highest score at risk, so that none overflows."""
    count, length = len(counts), len(counts) // max(groups, 1)
    tops: Out = np.full(count, -INFINITY)
    sums: Out = np.zeros(count)
    for i in range(len(v)):
        tops[stages[i]] = max(tops[stages[i]], v[i])
    for k in range(count - 2, -1, -1):
        if (k + 1) % length:
            tops[k] = max(tops[k], tops[k + 1])
    for i in range(len(v)):
        sums[stages[i]] += exp(v[i] - tops[stages[i]])
    lasting: Out = np.zeros(count)
    hazards: Out = np.array(counts.base)
    for k in range(count - 2, -1, -1):
        if (k + 1) % length:
            later = sums[k + 1] * exp(tops[k + 1] - tops[k])
            sums[k] += later
            lasting[k] = later / sums[k]
    for k in range(1, count):
        hazards[k] += lasting[k - 1] * hazards[k - 1]
    logs = v.base - tops.base[stages.base] - np.log(sums.base)[stages.base]
    return logs, lasting.base, hazards.base
